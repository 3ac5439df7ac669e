"""The numbers that the papers print, as they stand there."""

import csv
from importlib.resources import files

import numpy as np

from setka.planning.table import Table

_TEXT_COLUMNS = ("quantity", "function")


def printed(name: str) -> Table:
    header, *rows = csv.reader(files(__name__).joinpath(f"{name}.csv").read_text("utf-8").splitlines())
    columns = zip(header, zip(*rows, strict=True), strict=True)
    return Table({title: np.array(cells, object if title in _TEXT_COLUMNS else float) for title, cells in columns})
