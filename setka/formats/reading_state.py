"""The choices, warnings and faults that are common to all the files of one job."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from setka.fieldbook.choices import Choices
from setka.formats import limits
from setka.formats.tables.vocabulary import FEET
from setka.network.feet import LENGTH_UNITS
from setka.network.frames import Label
from setka.network.omissions import LostRecords, UnappliedSetting
from setka.support.errors import InputError


@dataclass
class Reading:
    """What the user chose for reading a job's files, and what the readers have to report so far."""

    angles: float | None = None  # the unit of bare decimal angles, in radians, or `PACKED`
    decimal: str | None = None  # the decimal mark
    length_unit: str | None = None  # the unit of bare lengths; it also says which foot is meant by 'feet'
    choices: Choices = field(default_factory=Choices)

    coordinate_unit: str = ""  # of the first table that has coordinates
    bare_coordinates: bool = False  # whether that table names no unit
    assumed_metres: bool = False  # whether any column of lengths was read in metres for want of a unit
    files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # warnings
    losses: list[LostRecords] = field(default_factory=list)
    unapplied: list[UnappliedSetting] = field(default_factory=list)
    remarks: list[tuple[str, str]] = field(default_factory=list)  # the place and the text of titles and comments
    descriptions: dict[str, str] = field(default_factory=dict)  # of the points that tables list
    frames: Counter[tuple[str, str]] = field(default_factory=Counter)  # geocentric records, by frame and epoch
    labels: dict[Label, int] = field(default_factory=dict)  # the number of each of those
    faults: list[tuple[int, int, str]] = field(default_factory=list)  # file, line and message

    def label_number(self, frame: str, epoch: str, count: int = 1) -> int:
        """Count records that name this frame and epoch, and return their label's number.

        It is -1 if they name neither.
        """
        self.frames[frame, epoch] += count
        if not frame and not epoch:
            return -1
        if len(self.labels) >= limits.MOST_LABELS and (frame, epoch) not in self.labels:
            raise InputError(
                f"{self.files[-1]}: a job is limited to {limits.MOST_LABELS:,} different frames and epochs"
            )
        return self.labels.setdefault(Label(frame, epoch), len(self.labels))

    def size_of(self, unit: float) -> float:
        """A unit of length in metres. For `FEET` it is the foot that the user chose, or NaN if none was chosen."""
        if unit != FEET:
            return unit
        return LENGTH_UNITS[self.length_unit] if self.length_unit in ("ift", "usft") else np.nan

    def fault(self, file: int, line: int, cause: str) -> None:
        """Note an error in a line, unless the user excluded that line. Reading goes on, to find the other errors."""
        if self.choices.excludes(self.files[file], line):
            return
        self.faults.append((file, line, f"{self.files[file]}, line {line}: {cause}"))
        if len(self.faults) >= limits.MOST_PROBLEMS:
            raise InputError(*self.problems())

    def problems(self) -> list[str]:
        """The messages of the faults, in the order of the files and lines."""
        return [message for _, _, message in sorted(self.faults, key=lambda fault: fault[:2])]
