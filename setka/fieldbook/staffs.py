"""Staff readings, gathered into set-ups and lines of levels.

    height difference = mean backsight - mean foresight        length = mean distance back + mean distance fore

An intermediate sight shares its set-up's backsight. The level's own heights serve only as a check.
"""

import math
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from setka.units import mm


class Reading(NamedTuple):
    point: str
    value: float
    distance: float
    line: int


class Step(NamedTuple):
    line: int
    start: str
    end: str
    rise: float
    length: float


@dataclass
class LevelLine:
    line: int
    whole: bool  # by default it is one section; otherwise each set-up is
    steps: list[Step] = field(default_factory=list)
    sides: list[tuple[int, Step]] = field(default_factory=list)  # each with the number of its step


@dataclass
class Staffs:
    lines: list[LevelLine] = field(default_factory=list)
    remarks: list[tuple[int, str]] = field(default_factory=list)
    unpaired: list[int] = field(default_factory=list)  # the lines of set-ups that lack a backsight or a foresight
    current: LevelLine | None = None
    _readings: dict[str, dict[object, Reading]] = field(default_factory=lambda: {"back": {}, "fore": {}})
    _last_back: Reading | None = None
    _height: float = math.nan  # the level's own, carried on by the readings

    def start_line(self, line: int, whole: bool, resumed: LevelLine | None = None) -> None:
        self.end_line()
        self.current = resumed or LevelLine(line, whole)
        self.lines += [self.current] * (resumed is None)

    def end_line(self) -> None:
        self.end_setup()
        self.current = None
        self._last_back = None
        self._height = math.nan

    @property
    def in_setup(self) -> bool:
        return any(self._readings.values())

    def read(self, which: str, point: str, value: float, distance: float, line: int, slot: object) -> bool:
        """False if it belongs to no line."""
        if self.current is None:
            return False
        reading = Reading(point, value, abs(distance), line)
        back, fore = map(_mean, self._readings.values())
        if which == "side":
            if not (behind := back or self._last_back):
                return False
            self.current.sides.append((len(self.current.steps) - (back is None), _step(behind, reading, line)))
            return True
        # A set-up whose closing record is missing ends where the staffs move on.
        if back and fore and point != (back if which == "back" else fore).point:
            self.end_setup()
        self._readings[which][line if slot is None else slot] = reading
        return True

    def end_setup(self) -> None:
        back, fore = map(_mean, self._readings.values())
        if back and fore and self.current:
            step = _step(back, fore, min(back.line, fore.line))
            self.current.steps.append(step)
            self._height = self._height + step.rise
            self._last_back = back
            if any(len({reading.point for reading in own.values()}) > 1 for own in self._readings.values()):
                self.remarks.append((step.line, "the readings on one staff have different names; the last counts"))
        elif lone := back or fore:
            self.remarks.append(
                (lone.line, f"the set-up has no {'foresight' if back else 'backsight'}, and gives no step")
            )
            has_sides = self.current is not None and any(at == len(self.current.steps) for at, _ in self.current.sides)
            if not (back and has_sides):
                self.unpaired.append(lone.line)
            self._last_back = back
        for readings in self._readings.values():
            readings.clear()

    def check_height(self, height: float, resolution: float, line: int) -> None:
        """Against the readings since the level's last height."""
        if abs(off := height - self._height) > 3 * resolution:
            self.remarks.append(
                (
                    line,
                    (
                        f"the level's own height differs by {off / mm:+.2f} mm from the readings, which are used; "
                        "was the file edited?"
                    ),
                )
            )
        self._height = height


def _mean(readings: dict[object, Reading]) -> Reading | None:
    if not (own := list(readings.values())):
        return None
    return Reading(own[-1].point, fmean(r.value for r in own), fmean(r.distance for r in own), own[0].line)


def _step(back: Reading, fore: Reading, line: int) -> Step:
    return Step(line, back.point, fore.point, back.value - fore.value, (back.distance + fore.distance) or math.nan)
