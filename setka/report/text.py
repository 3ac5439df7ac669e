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
    header, *rows = (
        ([list(map(spelt, row)) for row in (grid.header, *grid.rows)]) if spelt else (grid.header, *grid.rows)
    )
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    if grid.above:
        each = iter(widths)
        spans = [(title, sum(islice(each, count)) + 2 * (count - 1)) for title, count in grid.above]
        yield "  ".join(f" {title} ".center(width, "-") if title else " " * width for title, width in spans).rstrip()
    for row in (header, ["-" * width for width in widths], *rows):
        cells = (c.rjust(w) if right else c.ljust(w) for c, w, right in zip(row, widths, grid.numeric, strict=True))
        yield "  ".join(cells).rstrip()


def as_text(document: Document, brief: bool = False, spelt: Callable[[str], str] | None = None) -> str:
    """The brief form is for the terminal, where warnings go to stderr instead. Columns are aligned as `spelt`."""
    lines = [document.title, "=" * len(document.title)]
    if document.description:
        lines += [document.description.splitlines()[0] if brief else document.description]
    lines += ["", _paragraph(document.headline), *(_paragraph(finding, "- ") for finding in document.findings)]
    if not brief:
        lines += [_paragraph(warning, "! ") for warning in document.warnings]
    for section in document.sections:
        if (section.brief or not brief) and (section.grid or (section.text and not section.chart and not section.map)):
            lines += ["", section.title, *map(_paragraph, section.text)]
            lines += _grid_lines(section.grid, spelt) if section.grid else []
    return printable("\n".join(lines)) + "\n"
