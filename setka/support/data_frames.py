"""Hand a table of results to pandas or Polars."""

from typing import Any

from setka.support.arrays import Array
from setka.support.errors import optional_module, require_one_of


def data_frame(columns: dict[str, Array], library: str) -> Any:
    """Copy the columns into a data frame of the named library, which is imported only now."""
    require_one_of("library", library, ("pandas", "polars"))
    plain = {name: column.tolist() if column.dtype == object else column.copy() for name, column in columns.items()}
    return optional_module(library, "frames", "a data frame").DataFrame(plain)
