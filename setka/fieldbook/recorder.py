"""One raw file as its reader finds it: set-ups, sights, staff readings and coordinates, in metres and radians."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from setka._errors import InputError, counted, listing
from setka.fieldbook.choices import Choices
from setka.fieldbook.geodetic import Geodetic
from setka.fieldbook.staffs import Staffs
from setka.network.angles import TURN, wrap_signed
from setka.network.kinds import Role, Surface
from setka.units import arcsec

Record = TypeVar("Record")
NONE = math.nan
_MOST_DAMAGED = 200  # beyond this, the file is not what it seemed
_SAME_READING = 60 * arcsec


class Damaged(Exception):
    """A record that cannot be read. It is named and passed over."""


class Broken(Damaged):
    """The same, for a record that later ones depend on: the file is refused."""


class Unused(str):
    """What a record is, if it is of no use; a reader's other verdicts are plain text."""


class Sight(NamedTuple):
    line: int
    setup: int
    set: int
    target: str
    direction: float
    zenith: float
    slope: float
    distance: float
    rise: float  # from mark to mark
    instrument_height: float
    target_height: float


class Row(NamedTuple):
    """An observation that its file gives whole, with a sigma or an instrument."""

    line: int
    kind: int
    start: str
    end: str
    back: str = ""
    value: float = NONE
    sigma: float = NONE
    role: int = Role.MEASURED
    start_height: float = 0.0
    end_height: float = 0.0
    length: float = NONE
    set: int = -1
    instrument: int = -1
    surface: int = Surface.BY_ROLE


class Position(NamedTuple):
    line: int
    xyz: tuple[float, ...]
    held: tuple[bool, ...] = (False, False, False)


@dataclass
class Setup:
    station: str  # '' if the file names none
    line: int
    excluded: bool = False


@dataclass
class Recorder:
    name: str
    format: str
    file: int
    choices: Choices
    line: int = 0  # of the record at hand
    setups: list[Setup] = field(default_factory=list)
    sights: list[Sight] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    positions: dict[str, list[Position]] = field(default_factory=dict)  # the best last
    staffs: Staffs = field(default_factory=Staffs)
    geodetic: Geodetic = field(default_factory=Geodetic)
    off: dict[int, str] = field(default_factory=dict)  # lines whose observations are left out, and why
    instrument_height: float = NONE
    target_height: float = NONE
    statements: list[str] = field(default_factory=list)
    has_typed_coordinates: bool = False  # a person gave them, so they are no guesses of an instrument
    station_hint: str = ""  # another way in which the format may name a station
    verdicts: Counter[str] = field(default_factory=Counter)
    _notes: dict[str, list[int]] = field(default_factory=dict)
    _damaged: list[str] = field(default_factory=list)
    excluded: bool = False  # the record at hand
    _set: int = 0
    _set_start: int = 0
    _backsight: Sight | None = None

    def take(self, records: Iterable[tuple[int, Record]], read: Callable[[Record], str]) -> None:
        """`read` says what each record was, so that all are accounted for."""
        broken = []
        for self.line, record in records:
            self.excluded = bool(self.choices.excluded) and self.choices.excludes(self.name, self.line)
            try:
                verdict = read(record)
            except Damaged as cause:
                verdict = Unused("damaged line")
                if isinstance(cause, Broken) and not self.excluded:
                    broken.append(f"{self.source}: {cause}")
                elif not self.excluded:
                    self._damaged.append(f"{self.source}: {cause}; the line is not used")
                if len(broken) + len(self._damaged) > _MOST_DAMAGED:
                    limit = f"{self.name}: over {_MOST_DAMAGED} lines cannot be read as {self.format}"
                    raise InputError(limit, *broken, *self._damaged) from None
            if self.excluded:
                self.off[self.line], verdict = "--exclude names its line", Unused("excluded line")
            self.verdicts[verdict] += 1
        self.new_set()
        self.staffs.end_line()
        if broken:
            raise InputError(*broken)

    @property
    def source(self) -> str:
        return f"{self.name}, line {self.line}"

    @property
    def station(self) -> str:
        return self.setups[-1].station if self.setups else ""

    def note(self, text: str, line: int | None = None) -> None:
        """A warning. The same text is given once, with its lines."""
        self._notes.setdefault(text, []).append(line or self.line)

    def note_once(self, text: str) -> None:
        self._notes.setdefault(text, [self.line])

    def set_up(self, station: str, instrument_height: float = NONE) -> None:
        self.new_set()
        self.setups.append(Setup(station, self.line, self.excluded))
        self.instrument_height = instrument_height

    def new_set(self) -> None:
        """The circle may have been turned."""
        if self._backsight and len(self.sights) > self._set_start and self._reading_on(self._backsight.target) is None:
            self.sights.insert(self._set_start, self._backsight)
            self.note(
                "the set has no sight to its backsight, so the circle's setting serves as one", self._backsight.line
            )
        self._set, self._set_start, self._backsight = self._set + 1, len(self.sights), None

    def orient(self, backsight: str, reading: float, *, observed: bool = True, anew: bool = False) -> None:
        """The circle reads so much on a backsight. The set goes on if it has that reading already."""
        before = self._reading_on(backsight)
        if anew or before is None or not abs(wrap_signed(2 * (before - reading))) < 2 * _SAME_READING:
            self.new_set()
            if observed and backsight not in ("", self.station) and reading == reading and not self.excluded:
                self._backsight = self._sight(backsight, reading, NONE, NONE, NONE, NONE)

    def _reading_on(self, target: str) -> float | None:
        own = (sight.direction for sight in self.sights[self._set_start :] if sight.target == target)
        return next((direction for direction in own if direction == direction), None)

    def heights(self, instrument: float = NONE, target: float = NONE) -> None:
        """Each holds until it is changed."""
        if instrument == instrument and not self.excluded:
            self.instrument_height = instrument
        if target == target and not self.excluded:
            self.target_height = target

    def sight(
        self,
        target: str,
        direction: float = NONE,
        zenith: float = NONE,
        slope: float = NONE,
        distance: float = NONE,
        rise: float = NONE,
    ) -> str:
        """A distance of 0 was not measured. What follows from a slope distance and a zenith angle is dropped."""
        if not target:
            raise Damaged("the sight has no target")
        if zenith < 0 or zenith > TURN or slope < 0 or distance < 0:
            raise Damaged("its distance is negative" if slope < 0 or distance < 0 else "its zenith angle is impossible")
        slope, distance = slope or NONE, distance or NONE
        if slope == slope and zenith == zenith:
            distance = rise = NONE
        elif zenith == zenith or distance != distance:
            rise = NONE
        else:
            slope = NONE
            if rise == rise and abs(self.instrument_height - self.target_height) > 0:
                self.note("the file does not say whether this height difference is between the marks; it is not used")
                rise = NONE
        if direction != direction and zenith != zenith and slope != slope and distance != distance:
            return Unused("empty sight")
        self.sights.append(self._sight(target, direction, zenith, slope, distance, rise))
        return "sight"

    def _sight(self, target: str, direction: float, zenith: float, slope: float, distance: float, rise: float) -> Sight:
        if not self.setups:
            self.setups.append(Setup("", self.line))
        readings = direction, zenith, slope, distance, rise, self.instrument_height, self.target_height
        return Sight(self.line, len(self.setups) - 1, self._set, target, *readings)

    def position(self, name: str, x: float, y: float, z: float, *, computed: bool = False) -> str:
        """Coordinates that the instrument `computed` from a sight count only if there are no others."""
        if x != x or y != y:
            x = y = NONE
        if name and not self.excluded and (x == x or z == z) and not (computed and name in self.positions):
            self.positions.setdefault(name, []).append(Position(self.line, (x, y, z)))
        return "stored point"

    def staff(self, which: str, point: str, reading: float, distance: float, slot: object = None) -> str:
        """`which` is 'back', 'fore' or 'side'. A reading replaces an earlier one in the same `slot` of its set-up."""
        if reading != reading:
            raise Damaged("its staff reading is empty")
        if not self.excluded and not self.staffs.read(which, point, reading, distance, self.line, slot):
            return Unused("staff reading outside a line")
        return "staff reading"

    def verdicts_moved(self, verdict: str, reason: str, count: int) -> None:
        """Records that turn out to be of no use."""
        count = min(count, self.verdicts[verdict])
        self.verdicts += Counter({Unused(reason): count})
        self.verdicts -= Counter({verdict: count})

    def notes(self) -> list[str]:
        for line, text in self.staffs.remarks:
            self.note(text, line)
        lines = {text: listing((f"line {n}" for n in dict.fromkeys(own)), 8) for text, own in self._notes.items()}
        return self._damaged + [f"{self.name}, {where}: {text}" for text, where in lines.items()]

    def account(self) -> str:
        """Every record of the file, by what became of it."""
        used, unused = (
            ", ".join(
                f"{kind} {count:,}" for kind, count in self.verdicts.most_common() if isinstance(kind, Unused) == no
            )
            for no in (False, True)
        )
        total = counted(self.verdicts.total(), "record")
        return f"{self.name} ({self.format}), {total}. Read: {used or 'none'}" + f". Not used: {unused}" * bool(unused)
