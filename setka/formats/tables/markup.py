"""Read the markup of a workbook: errors, uncalculated formulas, and merged or hidden cells.

The fast reader of workbooks gives only the cells' values, and there an error looks like an empty cell.
"""

import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree
from xml.parsers import expat

_YES = ("1", "true")
_WORTH_READING = re.compile(rb"""t=["']e["']|<(?:\w+:)?(?:f[\s>/]|mergeCell\s)|hidden=["'][1t]""")
_REFERENCE = re.compile(r"\$?([A-Z]{1,3})\$?([0-9]{1,8})")
_UNCALCULATED = "holds a formula that was never calculated; open the workbook in a spreadsheet, and save it"


@dataclass
class Markup:
    """The markup of one sheet. Lines count from 1, and columns from 0."""

    hidden: bool = False
    hidden_lines: list[int] = field(default_factory=list)
    broken: list[tuple[int, int, str]] = field(default_factory=list)  # line, column, cause
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)  # first line and column, then the last


def sheet_markups(archive: zipfile.ZipFile) -> dict[str, Markup]:
    """The markup of each sheet, by its title."""
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {item.get("Id"): posixpath.join("/xl", item.get("Target", "")).lstrip("/") for item in relations}
    # Programs that cannot calculate store a result of 0, and ask the spreadsheet to calculate on loading.
    zeros_are_stand_ins = any(item.get("fullCalcOnLoad") in _YES for item in book.iterfind("{*}calcPr"))
    markups = {}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        markup = markups[sheet.get("name", "")] = Markup(hidden=sheet.get("state", "visible") != "visible")
        relation = next((value for name, value in sheet.items() if name.endswith("}id")), None)
        content = archive.read(posixpath.normpath(parts[relation]))
        if _WORTH_READING.search(content):
            _Scanner(markup, zeros_are_stand_ins).scan(content)
    return markups


def _place(reference: str) -> tuple[int, int]:
    """Line and column of a cell like 'G4'."""
    if not (match := _REFERENCE.fullmatch(reference.upper())):
        raise ValueError(f"'{reference[:20]}' is no cell")
    return int(match[2]), sum((ord(letter) - 64) * 26**power for power, letter in enumerate(match[1][::-1])) - 1


class _Scanner:
    """Fills a `Markup` from a sheet's XML, in which <c> is a cell, <v> or <is> its value, and <f> its formula."""

    def __init__(self, markup: Markup, zeros_are_stand_ins: bool) -> None:
        self._markup = markup
        self._zeros_are_stand_ins = zeros_are_stand_ins
        self._line, self._column = 0, -1  # rows and cells need not name their place
        self._type = ""
        self._has_formula = False
        self._in_value = False
        self._value: str | None = None

    def scan(self, content: bytes) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._opened
        parser.EndElementHandler = self._closed
        parser.CharacterDataHandler = self._text
        parser.Parse(content, True)

    def _opened(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        if name == "c":
            self._column = _place(attributes["r"])[1] if "r" in attributes else self._column + 1
            self._type = attributes.get("t", "n")
            self._has_formula = False
            self._value = None
        elif name in ("v", "is"):
            self._value = ""
            self._in_value = True
        elif name == "f":
            self._has_formula = True
        elif name == "row":
            self._line = int(attributes.get("r", self._line + 1))
            self._column = -1
            if attributes.get("hidden") in _YES:
                self._markup.hidden_lines.append(self._line)
        elif name == "mergeCell":
            first, _, last = attributes["ref"].partition(":")
            self._markup.merged.append((*_place(first), *_place(last or first)))

    def _text(self, piece: str) -> None:
        if self._in_value:
            self._value = (self._value or "") + piece[:40]

    def _closed(self, name: str) -> None:
        self._in_value = False
        if name.rpartition(":")[2] == "c" and (cause := self._fault()):
            self._markup.broken.append((self._line, self._column, cause))

    def _fault(self) -> str | None:
        """What is wrong with the cell that has just been read, or None."""
        if self._type == "e":
            return f"holds the error {(self._value or 'value')[:20]}"
        if not self._has_formula or (self._type in ("str", "inlineStr") and self._value is not None):
            return None
        return _UNCALCULATED if not self._value or (self._value == "0" and self._zeros_are_stand_ins) else None
