"""The state that the readers of one job's files share."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

from setka.fieldbook.recorder import Recorder
from setka.formats.gnss.bluebook import Bluebook
from setka.formats.limits import MOST_FILES
from setka.formats.reading_state import Reading
from setka.formats.registry import Source
from setka.formats.tables.sheets import Sheet
from setka.network.instrument import Instrument
from setka.network.tables import Tables
from setka.support.arrays import Floats
from setka.support.errors import InputError


@dataclass
class Intake:
    """What the readers have taken in so far. Each file's reader adds to it, and `assemble` makes the network."""

    reading: Reading
    encoding: str | None
    source_count: int = 1
    like_gama: bool = False
    point_columns: str | None = None
    has_grid: bool = False  # whether the user has named the grid of x and y
    sheets: list[list[Sheet]] = field(default_factory=list)  # of each table file; they are read once all are there
    books: list[Recorder] = field(default_factory=list)  # one for each file that is not a table
    whole_network: Tables | None = None  # from a .gkf file, which is read alone
    instruments: dict[Instrument, int] = field(default_factory=dict)  # the number of each instrument
    bluebook: Bluebook = field(default_factory=Bluebook)  # from NGS's files, which refer to each other
    base_positions: dict[str, Floats] = field(default_factory=dict)  # of the bases in RTKLIB's files, by name

    # What the files say about the job. These become its `Settings`, where they are explained.
    options: dict[str, Any] = field(default_factory=dict)
    units_seen: set[str] = field(default_factory=set)
    in_gon: bool = False
    true_at_any_height: bool = False
    on_ellipsoid: bool = False
    needs_grid: str = ""
    has_planned_lines: bool = False

    def recorder(self, source: Source, format_name: str) -> Recorder:
        """Start a new field book for the records of this file."""
        if len(self.books) >= MOST_FILES:
            raise InputError(f"{source.name}: a job is limited to {MOST_FILES:,} raw files")
        self.reading.files.append(source.name)
        file = len(self.reading.files) - 1
        self.books.append(Recorder(source.name, format_name, file, self.reading.choices, label=source.name))
        return self.books[-1]

    def instrument_number(self, instrument: Instrument) -> int:
        return self.instruments.setdefault(instrument, len(self.instruments))

    def blank(self) -> "Intake":
        """An empty intake with the same choices, into which a reader can read a file on trial."""
        reading = replace(
            self.reading, files=[], notes=[], faults=[], frames=Counter(), labels={}, losses=[], unapplied=[]
        )
        return Intake(reading, self.encoding)
