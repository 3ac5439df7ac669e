"""Columns as a data frame."""

from typing import Any

from setka.support.arrays import Array
from setka.support.errors import one_of, optional_module


def data_frame(columns: dict[str, Array], library: str) -> Any:
    one_of("library", library, ("pandas", "polars"))
    plain = {name: column.tolist() if column.dtype == object else column.copy() for name, column in columns.items()}
    return optional_module(library, "frames", "a data frame").DataFrame(plain)
