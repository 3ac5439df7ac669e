"""A report before it has a form. The same document becomes terminal text, a text file, a page or data files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from setka.planning.table import Table
from setka.support.arrays import Texts

_SYMBOLS = {"tau": "τ", "tau0": "τ₀", "mu": "μ", "alpha": "α", "kappa": "κ", "gamma": "γ", "M2": "M²"}
_UNITS = {"m": "m", "mm": "mm", "km": "km", "arcsec": "″", "deg": "°", "ppm": "ppm"}


@dataclass(frozen=True)
class Grid:
    """A table as it is shown."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    marks: list[str]  # a class for each row, or ''
    above: tuple[tuple[str, int], ...] = ()  # headings over runs of columns, each with its number of columns


@dataclass(frozen=True)
class Chart:
    name: str  # of its file
    caption: str
    draw: Callable[[Any], None]  # on a Matplotlib figure
    size: tuple[float, float] = (9.0, 4.0)


@dataclass(frozen=True)
class Section:
    title: str
    text: list[str] = field(default_factory=list)
    grid: Grid | None = None
    chart: Chart | None = None
    map: Any = None  # a MapContent or a MovementMap, which only a page shows
    brief: bool = False  # part of the terminal's summary


@dataclass(frozen=True)
class Document:
    title: str
    headline: str
    findings: list[str]
    sections: list[Section]
    passed: bool | None = None
    description: str = ""
    warnings: list[str] = field(default_factory=list)
    tables: Mapping[str, Table] = field(default_factory=dict)  # the data at full precision, the main table first
    facts: Mapping[str, Any] = field(default_factory=dict)  # single figures, for JSON

    @property
    def charts(self) -> list[Chart]:
        return [section.chart for section in self.sections if section.chart]


def figure(value: float, style: str) -> str:
    if value != value:
        return ""
    text = "∞" if value in (np.inf, -np.inf) else format(value, style)
    return format(0.0, style) if text.startswith("-") and not text.strip("-0.") else text


def grid(columns: Mapping[str, Any], marks: Texts | None = None) -> Grid:
    """A column is a sequence of texts, or (values, format); the format '' marks texts that are numbers.

    Columns with nothing in them are dropped.
    """
    header = []
    cells = []
    numeric = []
    for title, column in columns.items():
        values, style = column if isinstance(column, tuple) else (column, None)
        listed = values.tolist() if isinstance(values, np.ndarray) else list(values)
        texts = [figure(value, style) for value in listed] if style else list(map(str, listed))
        if any(texts):
            header.append(title)
            cells.append(texts)
            numeric.append(style is not None)
    rows = [list(row) for row in zip(*cells, strict=True)]
    return Grid(header, rows, numeric, [""] * len(rows) if marks is None else list(marks))


def heading(column: str) -> str:
    """'m_alpha_arcsec' becomes 'm_α, ″'."""
    words = [_SYMBOLS.get(word, word) for word in column.split("_")]
    unit = f", {_UNITS[words.pop()]}" if len(words) > 1 and words[-1] in _UNITS else ""
    subscripted = len(words) > 1 and len(words[0]) == len(words[1]) == 1
    return " ".join(words).replace(" ", "_", subscripted) + unit


def table_grid(table: Table, most: int = 200, style: str = ".3f") -> Grid:
    """The first rows of a data table, under its own column names."""
    styles = {"f": style, "i": "d"}
    return grid(
        {
            heading(name): (column[:most], styles[column.dtype.kind]) if column.dtype.kind in styles else column[:most]
            for name, column in table.items()
        }
    )


def grouped(own: Grid, *titles: str) -> Grid:
    """Headings that begin with one of these titles share it."""
    over = [next((title for title in titles if name.startswith(f"{title} ")), "") for name in own.header]
    header = [name.removeprefix(title).strip() for name, title in zip(own.header, over, strict=True)]
    return replace(own, header=header, above=tuple((title, len(list(run))) for title, run in groupby(over)))


def first_rows_note(table: Table, most: int = 200) -> list[str]:
    return [f"The first {most} of {table.row_count:,} rows; the CSV file has all."] * (table.row_count > most)
