"""Corrections that a user makes to a job's files without editing them, and the places that they apply to."""

import fnmatch
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from setka.support.arrays import Indices, Integers, Mask
from setka.support.errors import InputError
from setka.support.wording import listing

_LINES = re.compile(r"(?:(.*):)?([0-9]{1,9})(?:-([0-9]{1,9}))?")
_LAST_LINE = 2**31 - 1


@dataclass(frozen=True)
class Place:
    """A file, or a range of lines, or both: 'day1.gsi', '12-20', 'day1.gsi:12'."""

    file: str = ""
    first: int = 0
    last: int = _LAST_LINE

    @classmethod
    def parse(cls, text: str, file: str = "") -> Self:
        """Read a place. If the text gives only lines, they are in `file`."""
        if not (match := _LINES.fullmatch(text.strip())):
            return cls(text.strip())
        first = int(match[2])
        last = int(match[3] or match[2])
        if last < first:
            raise InputError(f"'{text}': a range of lines runs upwards")
        return cls(match[1] or file, first, last)

    def __str__(self) -> str:
        if self.last == _LAST_LINE:
            return self.file
        lines = f"{self.first}" if self.first == self.last else f"{self.first}-{self.last}"
        return f"{self.file}:{lines}" if self.file else lines

    def in_file(self, name: str) -> bool:
        """Whether this place may be in the named file.

        The end of a path is enough, and a workbook covers its sheets.
        """
        ending = "/" + self.file.replace("\\", "/").removeprefix("./")
        paths = ("/" + form.replace("\\", "/") for form in (name, name.rpartition(" [")[0]))
        return not self.file or any(path.endswith(ending) for path in paths)

    def covers(self, files: Sequence[str], file: Indices, line: Integers) -> Mask:
        """Mark the records that lie in this place, given the file number and the line of each."""
        named = np.array([*map(self.in_file, files), not self.file])  # The last entry is for records without a file.
        return np.asarray(named[file] & (line >= self.first) & (line <= self.last))

    def require_file(self, flag: str, files: Sequence[str]) -> None:
        """Raise an `InputError` if no file matches, or if lines are given and several files match."""
        matches = {name for name in files if self.in_file(name)}
        if not matches:
            raise InputError(f"{flag} {self}: no such file was read; there are {listing(files)}")
        if len(matches) > 1 and self.last != _LAST_LINE:
            raise InputError(f"{flag} {self}: say which file, as FILE:LINE; there are {listing(sorted(matches))}")


@dataclass(frozen=True)
class Alias:
    """At `place`, the point that the files call `name` is really `true_name`."""

    name: str
    true_name: str
    place: Place


@dataclass(frozen=True)
class Choices:
    """The values of --station, --station-code, --alias, --exclude, --turning-points, --fix and --release."""

    stations: Sequence[tuple[str, Place]] = ()
    station_codes: Sequence[str] = ()
    aliases: Sequence[Alias] = ()
    excluded: Sequence[Place] = ()
    turning_points: Sequence[str] = ()
    fix: Sequence[str] = ()
    release: Sequence[str] = ()
    used: set[Place] = field(default_factory=set)  # the excluded places at which something was found

    def excludes(self, file: str, line: int) -> bool:
        """Whether --exclude names this line. The places that name it are noted as used."""
        matches = {place for place in self.excluded if place.first <= line <= place.last and place.in_file(file)}
        self.used.update(matches)
        return bool(matches)

    def is_turning_point(self, name: str) -> bool:
        """Whether --turning-points covers this name. A rule is 'all', 'none', 'numbers', or a pattern such as 'TP*'."""
        words = {"all": True, "none": False, "numbers": name.isdecimal()}
        return any(words.get(rule, fnmatch.fnmatchcase(name, rule)) for rule in self.turning_points)


def parse_places(texts: Iterable[str]) -> list[Place]:
    """Read the places of --exclude. Lines without a file belong to the file before them, as in 'a.rw5:547', '548'."""
    places: list[Place] = []
    for text in texts:
        places.append(Place.parse(text, places[-1].file if places else ""))
    return places


def parse_stations(texts: Iterable[str]) -> list[tuple[str, Place]]:
    """Read the values of --station, which have the form NAME or NAME@PLACE."""
    stations = []
    for text in texts:
        name, _, place = text.partition("@")
        stations.append((name.strip(), Place.parse(place)))
    if not all(name for name, _ in stations):
        raise InputError("--station needs a name, as in S1 or S1@day1.gsi:120")
    return stations


def parse_aliases(given: Iterable[str]) -> list[Alias]:
    """Read the values of --alias, which have the form NAME=TRUE_NAME or NAME=TRUE_NAME@PLACE."""
    aliases = []
    for text in given:
        names, _, place = text.partition("@")
        name, _, true_name = map(str.strip, names.partition("="))
        if not name or not true_name or name == true_name:
            raise InputError(f"--alias '{text}': write it like 1087=103, or for some lines only like I=H@day1.gsi:815")
        aliases.append(Alias(name, true_name, Place.parse(place)))
    return aliases
