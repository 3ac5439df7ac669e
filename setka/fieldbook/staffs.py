"""Staff readings, gathered into set-ups and lines of levels.

    height difference = mean backsight - mean foresight        length = mean distance back + mean distance fore

An intermediate sight shares its set-up's backsight. The level's own heights are used only as a check.
"""

import math
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from setka.units import mm


class Reading(NamedTuple):
    """One reading of a staff, and the distance to it, in metres."""

    point: str
    value: float
    distance: float
    line: int


class Step(NamedTuple):
    """The height difference that one set-up gives, or the sum of several, and the levelled length, in metres."""

    line: int
    start: str
    end: str
    rise: float
    length: float
    setup_count: int = 1


@dataclass
class LevelLine:
    """A line of levels, which begins at this `line` of the file."""

    line: int
    whole: bool  # If True, numbered points are turning points by default. Otherwise each set-up is a section.
    steps: list[Step] = field(default_factory=list)
    sides: list[tuple[int, Step]] = field(default_factory=list)  # intermediate sights, each with the number of its step


@dataclass
class Staffs:
    """Collects the staff readings of a file as they come, and closes set-ups and lines."""

    lines: list[LevelLine] = field(default_factory=list)
    remarks: list[tuple[int, str]] = field(default_factory=list)
    unpaired: list[int] = field(default_factory=list)  # the lines of set-ups that lack a backsight or a foresight
    current: LevelLine | None = None
    _readings: dict[str, dict[object, Reading]] = field(default_factory=lambda: {"back": {}, "fore": {}})
    _last_back: Reading | None = None
    _height: float = math.nan  # the level's own, carried on by the readings

    def start_line(self, line: int, whole: bool, resumed: LevelLine | None = None) -> None:
        """Begin a line of levels, or go on with the line `resumed`."""
        self.end_line()
        self.current = resumed or LevelLine(line, whole)
        if resumed is None:
            self.lines.append(self.current)

    def end_line(self) -> None:
        self.end_setup()
        self.current = None
        self._last_back = None
        self._height = math.nan

    @property
    def in_setup(self) -> bool:
        return any(self._readings.values())

    def read(self, which: str, point: str, value: float, distance: float, line: int, slot: object) -> bool:
        """Add a reading to the current set-up. Return False if it belongs to no line of levels."""
        if self.current is None:
            return False
        reading = Reading(point, value, abs(distance), line)
        back, fore = map(_mean, self._readings.values())
        if which == "side":
            if not (backsight := back or self._last_back):
                return False
            # Without a backsight of its own, the sight belongs to the set-up that has just ended.
            step_number = len(self.current.steps) if back else len(self.current.steps) - 1
            self.current.sides.append((step_number, _step(backsight, reading, line)))
            return True
        # A set-up whose closing record is missing ends where the staffs move on.
        if back and fore and point != (back if which == "back" else fore).point:
            self.end_setup()
        self._readings[which][line if slot is None else slot] = reading
        return True

    def end_setup(self) -> None:
        """Turn the current set-up's readings into a step, or remark on what they lack."""
        back, fore = map(_mean, self._readings.values())
        if back and fore and self.current:
            step = _step(back, fore, min(back.line, fore.line))
            self.current.steps.append(step)
            self._height += step.rise
            self._last_back = back
            if any(len({reading.point for reading in staff.values()}) > 1 for staff in self._readings.values()):
                self.remarks.append((step.line, "the readings on one staff have different names; the last counts"))
        elif lone := back or fore:
            self.remarks.append(
                (lone.line, f"the set-up has no {'foresight' if back else 'backsight'}, and gives no step")
            )
            has_sides = self.current is not None and any(
                step_number == len(self.current.steps) for step_number, _ in self.current.sides
            )
            if not (back and has_sides):
                self.unpaired.append(lone.line)
            self._last_back = back
        for readings in self._readings.values():
            readings.clear()

    def check_height(self, height: float, resolution: float, line: int) -> None:
        """Compare a height that the level computed with the readings since its last one. All are in metres."""
        difference = height - self._height
        if abs(difference) > 3 * resolution:
            remark = (
                f"the level's own height differs by {difference / mm:+.2f} mm from the readings, which are used; "
                "was the file edited?"
            )
            self.remarks.append((line, remark))
        self._height = height


def _mean(readings: dict[object, Reading]) -> Reading | None:
    """The mean of the readings on one staff, under the last name that they have. None if there are none."""
    repeats = list(readings.values())
    if not repeats:
        return None
    value = fmean(reading.value for reading in repeats)
    distance = fmean(reading.distance for reading in repeats)
    return Reading(repeats[-1].point, value, distance, repeats[0].line)


def _step(back: Reading, fore: Reading, line: int) -> Step:
    return Step(line, back.point, fore.point, back.value - fore.value, (back.distance + fore.distance) or math.nan)
