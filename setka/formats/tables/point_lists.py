"""Lists of points without a header, as data collectors and CAD programs export them."""

import csv
import re
from collections.abc import Iterable

from setka.formats.tables.sheets import Sheet
from setka.support.errors import InputError

_TITLES = {"P": "id", "N": "x", "E": "y", "Z": "z", "D": "description"}


def column_titles(letters: str, flag: str = "--point-columns") -> list[str]:
    """The titles of the columns for letters such as 'PNEZD'."""
    letters = letters.upper()
    distinct = set(letters)
    if (
        not distinct <= _TITLES.keys()
        or len(distinct) < len(letters)
        or "P" not in distinct
        or ("N" in distinct) != ("E" in distinct)
        or not distinct & {"N", "Z"}
    ):
        raise InputError(
            f"{flag} '{letters[:20]}': give each of P (point), N (northing), E (easting), Z (height) and D "
            "(description) once at most, as in PNEZD or PENZ"
        )
    return [_TITLES[letter] for letter in letters]


def with_header(name: str, lines: Iterable[tuple[int, str]], letters: str) -> Sheet:
    """A list of points as a sheet with a header. A description in the last column may contain delimiters."""
    titles = column_titles(letters)
    numbered = [(line, text) for line, text in lines if not text.startswith("# ")]
    first = numbered[0][1] if numbered else ""
    delimiter = next((mark for mark in "\t;|" if first.count(mark) >= len(titles) - 2 and mark in first), "")
    delimiter = delimiter or ("," if re.match(r"[^,\s]+\s*,|\S+ \S+,[^,]*,", first) else " ")
    rows = []
    for line, text in numbered:
        try:
            cells = (
                text.split()
                if delimiter == " "
                else next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            )
        except csv.Error as error:
            raise InputError(f"{name}, line {line}: {error}") from None
        if titles[-1] == "description" and len(cells) >= len(titles) - 1:
            cells = [*cells[: len(titles) - 1], f"{delimiter} ".join(cells[len(titles) - 1 :]).strip(f" {delimiter}")]
        rows.append(cells)
    return Sheet(name, [titles, *rows], [0, *(line for line, _ in numbered)], delimiter)
