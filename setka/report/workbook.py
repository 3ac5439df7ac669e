"""A translated report as a workbook, with a sheet for the verdict and one for each of its tables."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from setka.formats.tables.xlsx_writer import write_xlsx
from setka.planning.table import Table
from setka.report.document import Document
from setka.report.language import cell_value, language_named
from setka.support.arrays import Array
from setka.support.phrases import phrase

_LONGEST_NAME = 31  # characters of a sheet's name


def write_report_workbook(document: Document, path: Path) -> None:
    """Write the figures as they are shown, but as numbers. The paragraphs go on the first sheet."""
    say = language_named(document.language)
    lines = [f"{label}: {text}" for label, text in document.title_block]
    lines += [document.description, document.headline, *document.findings, *document.warnings]
    sheets: dict[str, Table] = {}
    for section in document.sections:
        if section.text:
            lines += ["", section.title, *section.text]
        if (grid := section.grid) and grid.rows:
            over = [title for title, count in grid.above for _ in range(count)] or [""] * len(grid.header)
            columns: dict[str, Array] = {}
            for above, title, cells, is_numeric in zip(
                over, grid.header, zip(*grid.rows, strict=True), grid.numeric, strict=True
            ):
                values = [cell_value(cell, say) for cell in cells] if is_numeric else cells
                columns[_unused(f"{above} {title}".strip(), columns, 255)] = np.array(values, object)
            sheets[_unused(re.sub(r"[][:*?/\\']", " ", section.title), sheets, _LONGEST_NAME)] = Table(columns)
    write_xlsx(path, {say(phrase("Summary")): Table({document.title: np.array(lines, object)}), **sheets})


def _unused(name: str, taken: Collection[str], longest: int) -> str:
    """The name, cut at a word to its `longest` length, and with a number if it is taken."""
    if len(name) > longest:
        name = name[: longest + 1].rpartition(" ")[0] or name[:longest]
    taken = {other.lower() for other in taken}
    number = 1
    unused = name
    while unused.lower() in taken:
        number += 1
        unused = f"{name[: longest - 4]} {number}"
    return unused
