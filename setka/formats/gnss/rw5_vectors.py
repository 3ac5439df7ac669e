"""Read the GNSS vectors of a Carlson RW5 file. They run between phase centres, in metres whatever the job's unit."""

import math
import re
from dataclasses import dataclass, field

from setka.fieldbook.accounting import Lost, Unused
from setka.fieldbook.recorder import Damaged, Recorder
from setka.formats.gnss.vectors import (
    FLOAT_SOLUTION,
    add_start_position,
    add_vector,
    geocentric,
    local_axes,
    mark_to_mark,
    required_numbers,
    symmetric,
)
from setka.formats.raw.fields import angle, needed, number
from setka.formats.tables.vocabulary import PACKED
from setka.support.arrays import Floats

Fields = dict[str, str]
RECORDS = ("BP", "G0", "G1", "G2", "G3", "G4")
_STATUS = re.compile(r"STATUS: *(\w+)")
_DELETED = re.compile(r"--Deleted Point ID\(s\): *(.*)")


@dataclass
class _Shot:
    """The records of one vector, as far as they have come."""

    line: int
    rover_height: float
    fields: Fields = field(default_factory=dict)


class Rw5Vectors:
    """Collects the records of each vector, and adds it once the next one begins."""

    def __init__(self, book: Recorder) -> None:
        self._book = book
        self._bases: dict[str, tuple[Floats, float]] = {}  # each mark's position, and its phase centre's height
        self._shot: _Shot | None = None
        self._lines_by_rover: dict[str, list[int]] = {}
        self._position_lines: dict[str, int] = {}  # of the points that have a GNSS position
        self._rovers: set[str] = set()

    def record(self, kind: str, texts: list[str]) -> str:
        """Read one of the `RECORDS`, and return what kind of record it was."""
        fields = {text.strip()[:2]: text.strip()[2:] for text in texts}
        if kind == "G0":
            return Unused("time of a vector")
        if kind == "BP":
            self.end_shot()
            with needed("base"):
                return self._base(fields)
        if kind == "G1":
            self.end_shot()
            self._shot = _Shot(self._book.line, self._book.target_height, fields)
            self._rovers.add(fields.get("PN", ""))
            return "vector"
        if self._shot is None:
            return Lost("part of a vector that has no G1 record")
        self._shot.fields |= fields
        return "part of a vector"

    def _base(self, fields: Fields) -> str:
        """Read a base. Its position is that of the phase centre, or of the antenna's reference point for ATARP."""
        latitude, longitude = (angle(fields.get(tag, ""), PACKED) for tag in ("LA", "LN"))
        antenna_height = number(fields.get("AG", ""))
        phase_offset = 0.0 if fields.get("AT") == "ARP" else number(fields.get("PA", ""))
        height = antenna_height + phase_offset
        name = fields.get("PN", "")
        self._bases.pop(name, None)
        if math.isnan(height + latitude + longitude) or not fields.get("EL"):
            return Unused("base without a position or an antenna height")
        antenna = geocentric(latitude, longitude, number(fields["EL"]))
        mark = antenna - height * local_axes(antenna)[2]
        earlier = self._book.geodetic.sites.get(name)
        if earlier and (distance := math.dist(earlier.geocentric, mark)) > 10:
            self._book.note(f"the base {name} is {distance:,.0f} m from where it was; if it is another, give --alias")
        self._bases[name] = mark, height
        add_start_position(self._book, name, mark)
        return "base"

    def comment(self, line: str) -> None:
        """Read the state of the last solution, or the withdrawal of a point, from a comment."""
        if (status := _STATUS.search(line)) and self._shot:
            self._shot.fields.setdefault("STATUS", status[1].upper())
        elif deleted := _DELETED.match(line):
            for name in deleted[1].replace(",", " ").split():
                self.withdraw(name)

    def position(self, texts: list[str]) -> None:
        """Note the name of a GNSS position, to find out later whether it has a vector."""
        for text in texts:
            if text.startswith("PN"):
                self._position_lines.setdefault(text[2:].strip(), self._book.line)

    def finish(self) -> None:
        """Add the last vector, and warn of the points that have a position but no vector."""
        self.end_shot()
        for name, line in self._position_lines.items():
            if name not in self._rovers and name not in self._bases:
                self._book.note("this GNSS position has no vector, and is not used", line)
                self._book.lose("GNSS position, which repeats its vector", "GNSS position without a vector", 1, line)

    def withdraw(self, name: str) -> None:
        """Switch off the vectors to a point that the current line deletes."""
        self.end_shot()
        for line in self._lines_by_rover.pop(name, []):
            self._book.off[line] = f"line {self._book.line} deletes its point"

    def end_shot(self) -> None:
        """Add the vector whose records have been collected."""
        shot, self._shot = self._shot, None
        if shot is None:
            return
        try:
            kind = self._add(shot)
        except Damaged as cause:
            self._book.note(f"{cause}; the vector is not used", shot.line)
            kind = Lost("damaged vector")
        if isinstance(kind, Lost):
            self._book.lose("vector", kind, 1, shot.line)

    def _add(self, shot: _Shot) -> str:
        """Record the vector of a shot from its base, and return what kind of record it was."""
        book = self._book
        fields = shot.fields
        base_name = fields.get("BP", "")
        name = fields.get("PN", "")
        if base_name not in self._bases:
            raise Damaged("no BP record gives the position and the antenna height of its base")
        if "ARP" in (fields.get("RV"), fields.get("BV")):
            raise Damaged("it ends at an antenna's reference point, whose height the file does not give")
        base, base_height = self._bases[base_name]
        between_antennas = required_numbers([fields.get(tag, "") for tag in ("DX", "DY", "DZ")], 3, "vector")
        vector = mark_to_mark(base, between_antennas, base_height, shot.rover_height)
        covariance = symmetric(*(number(fields.get(tag, "")) for tag in ("VX", "XY", "XZ", "VY", "YZ", "VZ")))
        status = fields.get("STATUS", "FIXED")
        if "FLOAT" in status:
            book.note(FLOAT_SOLUTION, shot.line)
        elif not status.startswith("FIX"):
            book.note(f"the baseline's solution is '{status[:40]}', and may be no better than a float one", shot.line)
        self._lines_by_rover.setdefault(name, []).append(shot.line)
        add_start_position(book, name, base + vector)
        return add_vector(book, base_name, name, vector, covariance, shot.line)
