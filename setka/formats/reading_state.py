"""The choices, warnings and faults that are common to all the files of one job."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from setka.fieldbook.choices import Choices
from setka.formats import limits
from setka.formats.tables.vocabulary import FEET
from setka.network.feet import LENGTH_UNITS
from setka.network.omissions import LostRecords, UnappliedSetting
from setka.support.errors import InputError


@dataclass
class Reading:
    """What is common to all the tables of one network."""

    angles: float | None = None
    decimal: str | None = None
    length_unit: str | None = None  # of bare lengths; it also says which feet
    choices: Choices = field(default_factory=Choices)
    coordinate_unit: str = ""  # of the first table that has any
    bare_coordinates: bool = False
    assumed_metres: bool = False  # of any column of lengths
    files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    losses: list[LostRecords] = field(default_factory=list)
    unapplied: list[UnappliedSetting] = field(default_factory=list)
    remarks: list[tuple[str, str]] = field(default_factory=list)  # titles and comments, with their source
    frames: Counter[tuple[str, str]] = field(default_factory=Counter)  # of geocentric records: frame and epoch
    faults: list[tuple[int, int, str]] = field(default_factory=list)

    def size_of(self, unit: float) -> float:
        """NaN for feet that nothing says more about."""
        return (
            unit if unit != FEET else LENGTH_UNITS[self.length_unit] if self.length_unit in ("ift", "usft") else np.nan
        )

    def fault(self, file: int, line: int, cause: str) -> None:
        if self.choices.excludes(self.files[file], line):
            return
        self.faults.append((file, line, f"{self.files[file]}, line {line}: {cause}"))
        if len(self.faults) >= limits.MOST_PROBLEMS:
            raise InputError(*self.problems())

    def problems(self) -> list[str]:
        return [message for _, _, message in sorted(self.faults, key=lambda fault: fault[:2])]
