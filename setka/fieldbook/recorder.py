"""One raw file as its reader finds it: set-ups, sights, staff readings and coordinates, in metres and radians."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from setka.fieldbook.accounting import Finding, Lost, Table, Unused, finding_for
from setka.fieldbook.choices import Choices
from setka.fieldbook.geodetic import Geodetic
from setka.fieldbook.staffs import Staffs
from setka.network.angles import TURN, wrap_signed
from setka.network.kinds import Role, Surface
from setka.network.omissions import LostRecords
from setka.support.errors import InputError
from setka.support.wording import counted
from setka.units import arcsec, deg

Record = TypeVar("Record")
NONE = math.nan
_MOST_DAMAGED = 200  # beyond this, the file is not what it seemed
_MOST_CAUSES_OF_DAMAGE = 8  # in one file; further damaged lines share one warning
_BECOME_OBSERVATIONS = ("sight", "observation", "vector")  # so they are listed as left out, if they are excluded
_SAME_READING = 60 * arcsec


class Damaged(Exception):
    """A record that cannot be read. It is named and passed over."""


class Broken(Damaged):
    """The same, for a record that later ones depend on: the file is refused."""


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


class OwnCoordinates(NamedTuple):
    """What the instrument computed from one of its sights."""

    sight: Sight
    station_xyz: tuple[float, ...]
    target_xyz: tuple[float, ...]


@dataclass
class Setup:
    station: str  # '' if the file names none
    line: int
    excluded: bool = False
    is_doubtful: bool = False  # only a new instrument height shows it, so the user may name another station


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
    notes: dict[str, list[int]] = field(default_factory=dict)  # warnings, each with its lines
    findings: dict[Finding, list[int]] = field(default_factory=dict)  # settings that are not applied, likewise
    label: str = ""  # the shortest end of its path that no other file of the job has
    own_coordinates: list[OwnCoordinates] = field(default_factory=list)
    stands_at: tuple[float, ...] | None = None  # where the instrument took itself to be, if the sights say so
    scale_factor: float = 1.0  # that the instrument applied to its own coordinates
    curvature_line: int = 0  # where the file asks for curvature and refraction; 0 if it does not
    refraction: float = NONE  # the coefficient that it names
    _damaged: list[tuple[int, str]] = field(default_factory=list)
    _first_lines: dict[str, int] = field(default_factory=dict)  # of each kind of lost record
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
                verdict = Lost("damaged line")
                if isinstance(cause, Broken) and not self.excluded:
                    broken.append(f"{self.source}: {cause}")
                elif not self.excluded:
                    self._damaged.append((self.line, str(cause)))
                if len(broken) + len(self._damaged) > _MOST_DAMAGED:
                    limit = f"{self.name}: over {_MOST_DAMAGED} lines cannot be read as {self.format}"
                    damaged = (f"{self.name}, line {line}: {text}" for line, text in self._damaged)
                    raise InputError(limit, *broken, *damaged) from None
            if self.excluded:
                self.off[self.line] = "--exclude names its line"
                is_listed = verdict in _BECOME_OBSERVATIONS
                verdict = Unused("excluded line") if is_listed else Lost("line named by --exclude")
            self.verdicts[verdict] += 1
            if isinstance(verdict, Lost):
                self._first_lines.setdefault(verdict, self.line)
        self._note_damage()
        self.new_set()
        self.staffs.end_line()
        for line, text in self.staffs.remarks:
            self.note(text, line)
        for line in self.staffs.unpaired:
            self.lose("staff reading", "set-up with one staff reading", 1, line)
        if broken:
            raise InputError(*broken)

    def _note_damage(self) -> None:
        causes = list(dict.fromkeys(cause for _, cause in self._damaged))
        for line, cause in self._damaged:
            is_named = cause in causes[:_MOST_CAUSES_OF_DAMAGE]
            self.note(f"{cause if is_named else 'it is damaged too'}; the line is not used", line)

    @property
    def source(self) -> str:
        return f"{self.name}, line {self.line}"

    @property
    def station(self) -> str:
        return self.setups[-1].station if self.setups else ""

    def note(self, text: str, line: int | None = None) -> None:
        """A warning. The same text is given once, with its lines."""
        self.notes.setdefault(text, []).append(line or self.line)

    def note_once(self, text: str) -> None:
        self.notes.setdefault(text, [self.line])

    def account_for(self, table: Table, noun: str, key: str, value: str = "") -> None:
        """Look a key of the file up in its reader's table, and warn unless it is applied or harmless."""
        if finding := finding_for(table, noun, key, value):
            self.not_applied(finding)

    def not_applied(self, finding: Finding, line: int | None = None) -> None:
        if line or not self.excluded:
            self.findings.setdefault(finding, []).append(line or self.line)

    def not_read(self, what: str, kind: str = "record of another type") -> Lost:
        """Warn of a record that may hold measurements. `what` is a plural, such as 'records of type 25'."""
        self.note(f"{what} are not read")
        return Lost(kind)

    def asks_for_curvature(self, refraction: float = NONE) -> None:
        """The instrument corrected its own heights for curvature and refraction, but recorded raw zenith angles."""
        if not self.curvature_line:
            self.curvature_line = self.line
            self.refraction = refraction

    def set_up(self, station: str, instrument_height: float = NONE) -> None:
        self.new_set()
        self.stands_at = None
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

    def check_backsight(self, backsight: str) -> None:
        """The last sight was a check on the backsight. Its reading overrules a circle setting that it contradicts."""
        if len(self.sights) <= self._set_start or not self._backsight or self._backsight.target != backsight:
            return
        check = self.sights[-1]
        reading = check.direction - math.pi * (check.zenith > math.pi)
        difference = float(wrap_signed(reading - self._backsight.direction))
        if abs(difference) > _SAME_READING and self._reading_on(backsight) is None:
            self.note(
                f"the circle's setting on {backsight} differs by {difference / deg:.4f}° from the check shot "
                f"{check.target} on line {check.line}; the setting is stale, and the check's reading orients the set",
                self._backsight.line,
            )
            self._backsight = self._backsight._replace(direction=reading)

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
        slope = slope or NONE
        distance = distance or NONE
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
        if computed:
            self.computed_from_last_sight(name, (x, y, z))
        if name and not self.excluded and (x == x or z == z) and not (computed and name in self.positions):
            self.positions.setdefault(name, []).append(Position(self.line, (x, y, z)))
        return "stored point"

    def computed_from_last_sight(self, name: str, xyz: tuple[float, ...]) -> None:
        """Keep the instrument's coordinates of the point that it has just sighted, as a check on that sight."""
        if not self.sights or (sight := self.sights[-1]).target != name or sight.setup != len(self.setups) - 1:
            return
        if self.own_coordinates and self.own_coordinates[-1].sight is sight:
            return
        if self.stands_at is None and self.station in self.positions:
            self.stands_at = self.positions[self.station][-1].xyz
        if self.stands_at is not None:
            self.own_coordinates.append(OwnCoordinates(sight, self.stands_at, xyz))

    def staff(self, which: str, point: str, reading: float, distance: float, slot: object = None) -> str:
        """`which` is 'back', 'fore' or 'side'. A reading replaces an earlier one in the same `slot` of its set-up."""
        if reading != reading:
            raise Damaged("its staff reading is empty")
        if not self.excluded and not self.staffs.read(which, point, reading, distance, self.line, slot):
            return Lost("staff reading outside a line")
        return "staff reading"

    def lose(self, verdict: str, kind: str, count: int, line: int) -> None:
        """Count records as lost that were read as `verdict`, but turn out to be of no use."""
        self.verdicts -= Counter({verdict: count})
        self.verdicts[Lost(kind)] += count
        self._first_lines.setdefault(kind, line)

    def losses(self) -> list[LostRecords]:
        return [
            LostRecords(self.name, str(kind), count, self._first_lines[kind])
            for kind, count in self.verdicts.items()
            if isinstance(kind, Lost)
        ]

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
