"""Recognise a header row: which table it starts, and what each column holds."""

import re
from dataclasses import dataclass, field

from setka.formats.tables.vocabulary import ANGLE_UNITS, COLUMNS, FALLBACKS, IGNORED, LENGTH_UNITS, key, split_unit


@dataclass(frozen=True)
class Column:
    """A recognised column: its index, its title as written, and the units that the title names."""

    place: int
    title: str
    length_unit: float | None = None
    angle_unit: float | None = None


@dataclass
class Header:
    """A row read as the header of a `table`: 'points', 'observations' or 'correlations'.

    `columns` is by standard name, and `unknown` has the indices of the other columns.
    """

    table: str
    cells: list[str]
    columns: dict[str, Column] = field(default_factory=dict)
    unknown: list[int] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    @property
    def complete(self) -> bool:
        """Whether it has the columns that its table needs."""
        names = self.columns.keys()
        if self.table == "points":
            return "id" in names and bool(names & {"x", "y", "z", "latitude", "ecef_x", "geoid_height"})
        if self.table == "observations":
            return bool(names & {"from", "at"}) and "to" in names
        return names >= {"first", "second"}


def best_header(cells: list[str]) -> Header:
    """Read a row as the header of whichever table fits it best."""
    readings = (_read(table, [cell.strip() for cell in cells]) for table in ("observations", "points", "correlations"))
    return max(readings, key=lambda header: (header.complete, len(header.columns)))


def with_units(titles: list[str], below: list[str]) -> list[str] | None:
    """The titles with the units that a second header row gives; None if that row is not one."""
    units = [cell.strip().strip("()[]") for cell in below] + [""] * len(titles)
    words = [key(word) for unit in units for word in re.split("[,/]", unit) if key(word)]
    if not all(word in LENGTH_UNITS or word in ANGLE_UNITS for word in words) or key(units[0]):
        return None
    return [f"{title} ({unit})" if key(unit) else title for title, unit in zip(titles, units, strict=False)]


def _read(table: str, cells: list[str]) -> Header:
    """Read a row as the header of one table. Titles with one sure meaning are assigned before the ambiguous ones."""
    header = Header(table, cells)
    known = COLUMNS[table]
    fallbacks = FALLBACKS[table]
    named = []
    for place, title in enumerate(cells):
        name = key(title)
        units: list[str] = []
        if name not in known and name not in fallbacks:
            name, units = split_unit(title)
        unknown_units = [
            unit
            for unit in units
            if unit not in LENGTH_UNITS and unit not in ANGLE_UNITS and unit not in ("", "mm²", "mm2", "мм²")
        ]
        # 'x_old' is another column, but 'x (yd)' is x in a unit that must not be mistaken for metres.
        bracketed = any(mark in title for mark in "([,")
        if (name in known or name in fallbacks) and (not unknown_units or bracketed):
            named.append((name in fallbacks, place, name, units, unknown_units))
        else:
            header.unknown.append(place)
    for is_fallback, place, name, units, unknown_units in sorted(named):
        meaning = (
            next((choice for choice in fallbacks[name] if choice not in header.columns), IGNORED)
            if is_fallback
            else known[name]
        )
        if meaning == IGNORED or (meaning in ("description", "code") and meaning in header.columns):
            continue
        if meaning in header.columns:
            header.faults.append(
                f"the columns '{header.columns[meaning].title}' and '{cells[place]}' both mean '{meaning}'"
            )
        # 'X (north)' repeats what x is; 'X (east)' contradicts it.
        if unknown_units := [unit for unit in unknown_units if known.get(unit) != meaning]:
            header.faults.append(
                f"column '{cells[place]}': '{unknown_units[0]}' is not a unit that it can have (m, mm, km, ift, usft, "
                "deg, "
                "gon, dms, ″, cc); x is north and y east"
            )
        length, angle = (
            next((sizes[unit] for unit in units if unit in sizes), None) for sizes in (LENGTH_UNITS, ANGLE_UNITS)
        )
        header.columns.setdefault(meaning, Column(place, cells[place], length, angle))
    return header
