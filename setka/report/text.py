"""A document as plain text."""

import textwrap
from collections.abc import Callable, Iterator
from itertools import islice

from setka.report.document import Document, Grid
from setka.support.wording import printable

_WIDTH = 110


def _paragraph(text: str, indent: str = "") -> str:
    hanging = " " * len(indent)
    return textwrap.fill(
        text, _WIDTH, initial_indent=indent, subsequent_indent=hanging, break_on_hyphens=False, break_long_words=False
    )


def _grid_lines(grid: Grid, spelt: Callable[[str], str] | None) -> Iterator[str]:
    """The lines of a table, with numbers aligned right."""
    table = [grid.header, *grid.rows]
    if spelt:
        table = [list(map(spelt, row)) for row in table]
    header, *rows = table
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    if grid.above:
        remaining_widths = iter(widths)
        spans = [(title, sum(islice(remaining_widths, count)) + 2 * (count - 1)) for title, count in grid.above]
        yield "  ".join(f" {title} ".center(width, "-") if title else " " * width for title, width in spans).rstrip()
    for row in (header, ["-" * width for width in widths], *rows):
        cells = (
            cell.rjust(cell_width) if right else cell.ljust(cell_width)
            for cell, cell_width, right in zip(row, widths, grid.numeric, strict=True)
        )
        yield "  ".join(cells).rstrip()


def as_text(document: Document, brief: bool = False, spelt: Callable[[str], str] | None = None) -> str:
    """A document as plain text.

    The `brief` form is for the terminal, where warnings go to stderr instead. `spelt` gives the text that a console
    will print for a cell, so that columns stay aligned where it lacks Greek letters.
    """
    lines = [document.title, "=" * len(document.title)]
    lines += [f"{label}: {text}" for label, text in document.title_block]
    if document.description:
        lines += [document.description.splitlines()[0] if brief else document.description]
    lines += ["", _paragraph(document.headline), *(_paragraph(finding, "- ") for finding in document.findings)]
    if not brief:
        lines += [_paragraph(warning, "! ") for warning in document.warnings]
    for section in document.sections:
        if (section.brief or not brief) and (
            section.grid or (section.text and not (section.chart or section.map or section.timeline))
        ):
            lines += ["", section.title, *map(_paragraph, section.text)]
            lines += _grid_lines(section.grid, spelt) if section.grid else []
    return printable("\n".join(lines)) + "\n"
