"""The content of a report, apart from its form.

The same document becomes terminal text, a text file, a page or data files.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from setka.planning.table import Table
from setka.support.arrays import Texts
from setka.support.phrases import Phrase, phrase

_SYMBOLS = {"tau": "τ", "tau0": "τ₀", "mu": "μ", "alpha": "α", "kappa": "κ", "gamma": "γ", "M2": "M²"}
_UNITS = {"m": "m", "mm": "mm", "km": "km", "arcsec": "″", "deg": "°", "ppm": "ppm"}


@dataclass(frozen=True)
class Grid:
    """A table as it is shown, with all its cells formatted. `numeric` says which columns are aligned right."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    marks: list[str]  # a CSS class for each row, or ''
    above: tuple[tuple[str, int], ...] = ()  # headings over runs of columns, each with its number of columns


@dataclass(frozen=True)
class Chart:
    """A plot that has not been drawn yet. `size` is in inches."""

    name: str  # of its file
    caption: str
    draw: Callable[[Any], None]  # on a Matplotlib figure
    size: tuple[float, float] = (9.0, 4.0)
    # Writes the plot for a page without Matplotlib, given a function that translates its labels.
    as_svg: Callable[[Callable[[str], str]], str] | None = None


class Link(NamedTuple):
    """The points that a row of a table is about, and its observation if it shows one."""

    points: Sequence[str]
    observation: int = -1


@dataclass(frozen=True)
class Section:
    """A titled part of a report, with paragraphs and perhaps a table, a chart or a map."""

    title: str
    text: list[str] = field(default_factory=list)
    grid: Grid | None = None
    chart: Chart | None = None
    map: Any = None  # a MapContent or a MovementMap, which only a page shows
    timeline: Any = None  # a Comparison, any of whose points a page can plot against time
    brief: bool = False  # whether the terminal shows it too
    # What a translated report shows in this section's place, since the usual forms keep these tables apart.
    sheets: tuple["Section", ...] = ()
    links: Sequence[Link] = ()  # what each row of the table is about


@dataclass(frozen=True)
class Document:
    """A report. `passed` is None if there is nothing to judge, or if the verdict is in doubt."""

    title: str
    headline: str
    findings: list[str]
    sections: list[Section]
    passed: bool | None = None
    description: str = ""
    warnings: list[str] = field(default_factory=list)
    tables: Mapping[str, Table] = field(default_factory=dict)  # the data at full precision, the main table first
    figures: Mapping[str, Any] = field(default_factory=dict)  # single figures, for JSON
    title_block: list[tuple[str, str]] = field(default_factory=list)  # each label with its text
    language: str = "en"

    @property
    def charts(self) -> list[Chart]:
        return [section.chart for section in self.sections if section.chart]


class SmallUnit(NamedTuple):
    """The unit in which a report shows the sigmas and residuals of lengths."""

    size: float = 1e-3  # in metres
    name: str = phrase("mm")
    extra_decimals: int = 0  # beyond those that millimetres would have

    def style(self, decimals: int = 1, sign: str = "") -> str:
        return f"{sign}.{decimals + self.extra_decimals}f"


MILLIMETRES = SmallUnit()


def source_words(source: str) -> str:
    """A source such as 'a.csv, line 3', as a phrase to translate."""
    file, has_line, line = source.rpartition(", line ")
    return file + phrase(", line {line}", line=line) if has_line else source


def terms(words: Iterable[str]) -> list[str]:
    """Setka's own words in a column of data, such as kinds and statuses, as phrases to translate."""
    listed = words.tolist() if isinstance(words, np.ndarray) else list(words)
    return list(
        map({word: word if isinstance(word, Phrase) else phrase(word) for word in set(listed)}.__getitem__, listed)
    )


def figure(value: float, style: str) -> str:
    """Format a number. NaN is an empty cell, and a number that rounds to zero has no minus sign."""
    if math.isnan(value):
        return ""
    text = "∞" if value in (np.inf, -np.inf) else format(value, style)
    return format(0.0, style) if text.startswith("-") and not text.strip("-0.") else text


def grid(columns: Mapping[str, Any], marks: Texts | None = None) -> Grid:
    """Format columns, given by their headings, as a table. Columns with nothing in them are dropped.

    A column is a sequence of texts, or a pair of values and their format. The format '' marks numbers that are texts
    already. `marks` gives each row a CSS class.
    """
    header = []
    cells = []
    numeric = []
    for title, column in columns.items():
        values, style = column if isinstance(column, tuple) else (column, None)
        listed = values.tolist() if isinstance(values, np.ndarray) else list(values)
        texts = [figure(value, style) for value in listed] if style else list(map(str, listed))
        if any(texts):
            header.append(title if isinstance(title, Phrase) else phrase(title))
            cells.append(texts)
            numeric.append(style is not None)
    rows = [list(row) for row in zip(*cells, strict=True)]
    return Grid(header, rows, numeric, [""] * len(rows) if marks is None else list(marks))


def heading(column: str) -> str:
    """The heading for a column of data: 'm_alpha_arcsec' becomes 'm_α, ″'."""
    words = [_SYMBOLS.get(word, word) for word in column.split("_")]
    unit = ", " + phrase(_UNITS[words.pop()]) if len(words) > 1 and words[-1] in _UNITS else ""
    subscripted = len(words) > 1 and len(words[0]) == len(words[1]) == 1
    return phrase(" ".join(words).replace(" ", "_", subscripted)) + unit


def table_grid(table: Table, most: int = 200, style: str = ".3f") -> Grid:
    """The first rows of a data table, under its own column names."""
    styles = {"f": style, "i": "d"}
    return grid(
        {
            heading(name): (column[:most], styles[column.dtype.kind])
            if column.dtype.kind in styles
            else terms(map(str, column[:most].tolist()))
            for name, column in table.items()
        }
    )


def grouped(table: Grid, *titles: str) -> Grid:
    """Put each of these titles once above the columns whose headings begin with it."""
    over = [next((title for title in titles if name.startswith(f"{title} ")), "") for name in table.header]
    header = [_without_title(name, title) for name, title in zip(table.header, over, strict=True)]
    return replace(
        table,
        header=header,
        above=tuple((title and phrase(str.__str__(title)), len(list(run))) for title, run in groupby(over)),
    )


def _without_title(name: str, title: str) -> str:
    return phrase(name.removeprefix(title).strip()) if title else name


def first_rows_note(table: Table, most: int = 200) -> list[str]:
    """A sentence that says that a table of data is cut short, if it is."""
    if table.row_count <= most:
        return []
    return [
        phrase("The first {most} of {row_count:,} rows; the CSV file has all.", most=most, row_count=table.row_count)
    ]


def selection_note(which: str, shown: int, total: int) -> list[str]:
    """A sentence such as 'The first 15 of 200.', or none if all are shown."""
    return (
        [phrase("The {which} {shown:,} of {total:,}.", which=which, shown=shown, total=total)] if shown < total else []
    )
