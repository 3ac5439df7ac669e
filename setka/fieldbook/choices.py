"""What a user says about a job's files without editing them, and the places in those files that it applies to."""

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
    """'day1.gsi:12', 'day1.gsi:12-20', 'day1.gsi', or lines alone."""

    file: str = ""
    first: int = 0
    last: int = _LAST_LINE

    @classmethod
    def parse(cls, text: str, file: str = "") -> Self:
        if not (match := _LINES.fullmatch(text.strip())):
            return cls(text.strip())
        first = int(match[2])
        last = int(match[3] or match[2])
        if last < first:
            raise InputError(f"'{text}': a range of lines runs upwards")
        return cls(match[1] or file, first, last)

    def __str__(self) -> str:
        lines = f"{self.first}" + f"-{self.last}" * (self.last != self.first)
        return ":".join(filter(None, [self.file, lines * (self.last != _LAST_LINE)]))

    def in_file(self, name: str) -> bool:
        """A file is named by the end of its path; a workbook stands for all its sheets."""
        wanted = "/" + self.file.replace("\\", "/").removeprefix("./")
        paths = ("/" + own.replace("\\", "/") for own in (name, name.rpartition(" [")[0]))
        return not self.file or any(path.endswith(wanted) for path in paths)

    def covers(self, files: Sequence[str], file: Indices, line: Integers) -> Mask:
        named = np.array([*map(self.in_file, files), not self.file])
        return np.asarray(named[file] & (line >= self.first) & (line <= self.last))

    def require_file(self, flag: str, files: Sequence[str]) -> None:
        found = {name for name in files if self.in_file(name)}
        if not found:
            raise InputError(f"{flag} {self}: no such file was read; there are {listing(files)}")
        if len(found) > 1 and self.last != _LAST_LINE:
            raise InputError(f"{flag} {self}: say which file, as FILE:LINE; there are {listing(sorted(found))}")


@dataclass(frozen=True)
class Alias:
    name: str
    true_name: str
    place: Place


@dataclass(frozen=True)
class Choices:
    stations: Sequence[tuple[str, Place]] = ()
    station_codes: Sequence[str] = ()
    aliases: Sequence[Alias] = ()
    excluded: Sequence[Place] = ()
    turning_points: Sequence[str] = ()
    fix: Sequence[str] = ()
    used: set[Place] = field(default_factory=set)  # the excluded places at which something was found

    def excludes(self, file: str, line: int) -> bool:
        found = {place for place in self.excluded if place.first <= line <= place.last and place.in_file(file)}
        self.used.update(found)
        return bool(found)

    def is_turning_point(self, name: str) -> bool:
        words = {"all": True, "none": False, "numbers": name.isdecimal()}
        return any(words.get(rule, fnmatch.fnmatchcase(name, rule)) for rule in self.turning_points)


def parse_places(texts: Iterable[str]) -> list[Place]:
    """Lines without a file are in the file before them: 'a.rw5:547', '548'."""
    places: list[Place] = []
    for text in texts:
        places.append(Place.parse(text, places[-1].file if places else ""))
    return places


def parse_stations(texts: Iterable[str]) -> list[tuple[str, Place]]:
    stations = [(name.strip(), Place.parse(place)) for name, _, place in (text.partition("@") for text in texts)]
    if not all(name for name, _ in stations):
        raise InputError("--station needs a name, as in S1 or S1@day1.gsi:120")
    return stations


def parse_aliases(given: Iterable[str]) -> list[Alias]:
    aliases = []
    for text in given:
        names, _, place = text.partition("@")
        name, _, true_name = map(str.strip, names.partition("="))
        if not name or not true_name or name == true_name:
            raise InputError(f"--alias '{text}': write it like 1087=103, or for some lines only like I=H@day1.gsi:815")
        aliases.append(Alias(name, true_name, Place.parse(place)))
    return aliases
