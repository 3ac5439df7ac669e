"""The contents of one raw file, as its reader finds them: set-ups, sights, staff readings and coordinates.

Readers convert to metres and radians. The recorder keeps the state that all formats share, such as the current station.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from setka.fieldbook.accounting import Lost, SettingWarning, Table, Unused, warning_for_key
from setka.fieldbook.choices import Choices
from setka.fieldbook.geodetic import GeodeticRecords
from setka.fieldbook.staffs import Staffs
from setka.network.angles import TURN, wrap_signed
from setka.network.kinds import Role, Surface
from setka.network.omissions import LostRecords
from setka.network.routes import Route
from setka.support.errors import InputError
from setka.support.phrases import joined, phrase
from setka.support.wording import counted
from setka.units import arcsec, deg

Record = TypeVar("Record")
NONE = math.nan  # a value that was not recorded
_MOST_DAMAGED = 200  # beyond this, the file is not what it seemed
_MOST_CAUSES_OF_DAMAGE = 8  # in one file; further damaged lines share one warning
_BECOME_OBSERVATIONS = ("sight", "observation", "vector")  # so they are listed as left out, if they are excluded
_SAME_READING = 60 * arcsec
STAND_IN_FOR_A_BACKSIGHT = "the set has no sight to its backsight, so the circle's setting serves as one"


class Damaged(Exception):
    """A record that cannot be read. It is named in a warning and passed over."""


class Broken(Damaged):
    """A damaged record that later ones depend on, such as a station record. The whole file is refused."""


class Sight(NamedTuple):
    """One pointing of a total station. A reading that was not taken is NaN."""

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


class WholeObservation(NamedTuple):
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
    setup_count: float = NONE


class Position(NamedTuple):
    """Coordinates that a file stores for a point."""

    line: int
    xyz: tuple[float, ...]
    held: tuple[bool, ...] = (False, False, False)


class InstrumentCoordinates(NamedTuple):
    """What the instrument computed from one of its sights."""

    sight: Sight
    station_xyz: tuple[float, ...]
    target_xyz: tuple[float, ...]


@dataclass
class Setup:
    """One set-up of the instrument on a station."""

    station: str  # '' if the file names none
    line: int
    excluded: bool = False
    is_doubtful: bool = False  # only a new instrument height shows it, so the user may name another station


@dataclass
class Recorder:
    """Collects what a reader finds in one file, together with the warnings about it."""

    name: str
    format: str
    file: int
    choices: Choices
    line: int = 0  # the line of the record that is being read
    setups: list[Setup] = field(default_factory=list)
    sights: list[Sight] = field(default_factory=list)
    whole_observations: list[WholeObservation] = field(default_factory=list)
    positions: dict[str, list[Position]] = field(default_factory=dict)  # by name; the best comes last
    descriptions: dict[str, str] = field(default_factory=dict)  # the code or the description of each point
    routes: list[Route] = field(default_factory=list)  # the traverses that the file lists
    staffs: Staffs = field(default_factory=Staffs)
    geodetic: GeodeticRecords = field(default_factory=GeodeticRecords)
    off: dict[int, str] = field(default_factory=dict)  # lines whose observations are left out, and why
    instrument_height: float = NONE
    target_height: float = NONE
    statements: list[str] = field(default_factory=list)
    has_typed_coordinates: bool = False  # a person gave them, so they are no guesses of an instrument
    station_hint: str = ""  # another way in which the format may name a station
    record_counts: Counter[str] = field(default_factory=Counter)
    notes: dict[str, list[int]] = field(default_factory=dict)  # warnings, each with its lines
    setting_warnings: dict[SettingWarning, list[int]] = field(
        default_factory=dict
    )  # settings that are not applied, likewise
    label: str = ""  # the shortest end of its path that no other file of the job has
    instrument_coordinates: list[InstrumentCoordinates] = field(default_factory=list)
    station_xyz: tuple[float, ...] | None = None  # where the instrument took itself to be, if the sights say so
    scale_factor: float = 1.0  # the factor that the instrument applied to its own coordinates
    curvature_line: int = 0  # where the file asks for curvature and refraction; 0 if it does not
    refraction: float = NONE  # the coefficient that it names
    _damaged: list[tuple[int, str]] = field(default_factory=list)
    _first_lines: dict[str, int] = field(default_factory=dict)  # of each kind of lost record
    excluded: bool = False  # whether --exclude names the record that is being read
    _set: int = 0
    _set_start: int = 0  # the position in `sights` where the current set begins
    _backsight: Sight | None = None  # the circle's setting on the backsight of the current set

    def read_records(self, records: Iterable[tuple[int, Record]], read: Callable[[Record], str]) -> None:
        """Pass each record to `read`, and count it under the kind that `read` returns. `records` yields (line, record).

        Damaged records are counted too. The file is refused if any is `Broken`, or if too many are damaged.
        """
        fatal = []
        for self.line, record in records:
            self.excluded = bool(self.choices.excluded) and self.choices.excludes(self.name, self.line)
            try:
                kind = read(record)
            except Damaged as cause:
                kind = Lost("damaged line")
                if isinstance(cause, Broken) and not self.excluded:
                    fatal.append(f"{self.source}: {cause}")
                elif not self.excluded:
                    self._damaged.append((self.line, str(cause)))
                if len(fatal) + len(self._damaged) > _MOST_DAMAGED:
                    limit = f"{self.name}: over {_MOST_DAMAGED} lines cannot be read as {self.format}"
                    damaged = (f"{self.name}, line {line}: {text}" for line, text in self._damaged)
                    raise InputError(limit, *fatal, *damaged) from None
            if self.excluded:
                self.off[self.line] = "--exclude names its line"
                is_listed = kind in _BECOME_OBSERVATIONS
                kind = Unused("excluded line") if is_listed else Lost("line named by --exclude")
            self.record_counts[kind] += 1
            if isinstance(kind, Lost):
                self._first_lines.setdefault(kind, self.line)
        self._note_damage()
        self._damaged.clear()
        self.new_set()
        self.staffs.end_line()
        for line, text in self.staffs.remarks:
            self.note(text, line)
        for line in self.staffs.unpaired:
            self.lose("staff reading", "set-up with one staff reading", 1, line)
        if fatal:
            raise InputError(*fatal)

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
        """Add a warning about a line, by default the current one. A repeated text is given once, with all its lines."""
        self.notes.setdefault(text, []).append(line or self.line)

    def note_once(self, text: str) -> None:
        self.notes.setdefault(text, [self.line])

    def account_for(self, table: Table, noun: str, key: str, value: str = "") -> None:
        """Look a key of the file up in its reader's table, and warn unless it is applied or harmless."""
        if warning := warning_for_key(table, noun, key, value):
            self.not_applied(warning)

    def not_applied(self, warning: SettingWarning, line: int | None = None) -> None:
        """Warn of a setting that is not applied, unless it stands in the current record and that is excluded."""
        if line or not self.excluded:
            self.setting_warnings.setdefault(warning, []).append(line or self.line)

    def not_read(self, what: str, kind: str = "record of another type") -> Lost:
        """Warn of a record that may hold measurements. `what` is a plural, such as 'records of type 25'."""
        self.note(f"{what} are not read")
        return Lost(kind)

    def asks_for_curvature(self, refraction: float = NONE) -> None:
        """Note that the instrument corrected its heights for curvature and refraction, but recorded raw zenith
        angles.
        """
        if not self.curvature_line:
            self.curvature_line = self.line
            self.refraction = refraction

    def set_up(self, station: str, instrument_height: float = NONE) -> None:
        """Begin a set-up on a station."""
        self.new_set()
        self.station_xyz = None
        self.setups.append(Setup(station, self.line, self.excluded))
        self.instrument_height = instrument_height

    def new_set(self) -> None:
        """End the current set of directions, because the circle may have been turned."""
        if self._backsight and len(self.sights) > self._set_start and self._reading_on(self._backsight.target) is None:
            self.sights.insert(self._set_start, self._backsight)
            self.note(STAND_IN_FOR_A_BACKSIGHT, self._backsight.line)
        self._set += 1
        self._set_start = len(self.sights)
        self._backsight = None

    def orient(self, backsight: str, reading: float, *, observed: bool = True, anew: bool = False) -> None:
        """Record that the circle was set to `reading` on a backsight.

        This starts a new set, unless the current one has that reading already and `anew` is False. If the backsight was
        `observed`, the setting can later stand in for a missing sight to it.
        """
        before = self._reading_on(backsight)
        is_unchanged = before is not None and abs(wrap_signed(2 * (before - reading))) < 2 * _SAME_READING
        if is_unchanged and not anew:
            return
        self.new_set()
        if observed and backsight not in ("", self.station) and not math.isnan(reading) and not self.excluded:
            self._backsight = self._sight(backsight, reading, NONE, NONE, NONE, NONE)

    def check_backsight(self, backsight: str) -> None:
        """Take the last sight as a check on the backsight.

        Its reading overrules a circle setting that it contradicts.
        """
        if len(self.sights) <= self._set_start or not self._backsight or self._backsight.target != backsight:
            return
        check = self.sights[-1]
        reading = check.direction - math.pi if check.zenith > math.pi else check.direction
        difference = float(wrap_signed(reading - self._backsight.direction))
        if abs(difference) > _SAME_READING and self._reading_on(backsight) is None:
            self.note(
                f"the circle's setting on {backsight} differs by {difference / deg:.4f}° from the check shot "
                f"{check.target} on line {check.line}; the setting is stale, and the check's reading orients the set",
                self._backsight.line,
            )
            self._backsight = self._backsight._replace(direction=reading)

    def _reading_on(self, target: str) -> float | None:
        """The first direction to a target in the current set, if there is one."""
        directions = (sight.direction for sight in self.sights[self._set_start :] if sight.target == target)
        return next((direction for direction in directions if not math.isnan(direction)), None)

    def heights(self, instrument: float = NONE, target: float = NONE) -> None:
        """Record an instrument height or a target height. Each stays in force until it is changed."""
        if not math.isnan(instrument) and not self.excluded:
            self.instrument_height = instrument
        if not math.isnan(target) and not self.excluded:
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
        """Record a sight from the current station, and return the kind of the record.

        `distance` is horizontal, and `rise` is the height difference. A distance of 0 means that none was measured.
        Values that the instrument only derived from the others are dropped, so that nothing counts twice.
        """
        if not target:
            raise Damaged("the sight has no target")
        if slope < 0 or distance < 0:
            raise Damaged("its distance is negative")
        if zenith < 0 or zenith > TURN:
            raise Damaged("its zenith angle is impossible")
        slope = slope or NONE
        distance = distance or NONE
        has_zenith = not math.isnan(zenith)
        if has_zenith and not math.isnan(slope):
            distance = rise = NONE
        elif has_zenith or math.isnan(distance):
            rise = NONE
        else:
            slope = NONE
            if not math.isnan(rise) and abs(self.instrument_height - self.target_height) > 0:
                self.note("the file does not say whether this height difference is between the marks; it is not used")
                rise = NONE
        if not has_zenith and math.isnan(direction) and math.isnan(slope) and math.isnan(distance):
            return Unused("empty sight")
        self.sights.append(self._sight(target, direction, zenith, slope, distance, rise))
        return "sight"

    def _sight(self, target: str, direction: float, zenith: float, slope: float, distance: float, rise: float) -> Sight:
        if not self.setups:
            self.setups.append(Setup("", self.line))
        readings = direction, zenith, slope, distance, rise, self.instrument_height, self.target_height
        return Sight(self.line, len(self.setups) - 1, self._set, target, *readings)

    def position(self, name: str, x: float, y: float, z: float, *, computed: bool = False) -> str:
        """Record stored coordinates.

        Those that the instrument `computed` from a sight count only if there are no others.
        """
        if math.isnan(x) or math.isnan(y):
            x = y = NONE
        if computed:
            self.computed_from_last_sight(name, (x, y, z))
        is_empty = math.isnan(x) and math.isnan(z)
        if name and not self.excluded and not is_empty and not (computed and name in self.positions):
            self.positions.setdefault(name, []).append(Position(self.line, (x, y, z)))
        return "stored point"

    def describe(self, name: str, text: str) -> None:
        """Keep the first code or description that the file gives a point."""
        if name and text.strip() and not self.excluded:
            self.descriptions.setdefault(name, " ".join(text.split()))

    def computed_from_last_sight(self, name: str, xyz: tuple[float, ...]) -> None:
        """Keep the instrument's coordinates of the point that it has just sighted, as a check on that sight."""
        if not self.sights or (sight := self.sights[-1]).target != name or sight.setup != len(self.setups) - 1:
            return
        if self.instrument_coordinates and self.instrument_coordinates[-1].sight is sight:
            return
        if self.station_xyz is None and self.station in self.positions:
            self.station_xyz = self.positions[self.station][-1].xyz
        if self.station_xyz is not None:
            self.instrument_coordinates.append(InstrumentCoordinates(sight, self.station_xyz, xyz))

    def staff(self, which: str, point: str, reading: float, distance: float, slot: object = None) -> str:
        """Record a staff reading. `which` is 'back', 'fore' or 'side'.

        A reading replaces an earlier one in the same `slot` of its set-up, as when the crew repeats a measurement.
        """
        if math.isnan(reading):
            raise Damaged("its staff reading is empty")
        if not self.excluded and not self.staffs.read(which, point, reading, distance, self.line, slot):
            return Lost("staff reading outside a line")
        return "staff reading"

    def lose(self, read_as: str, kind: str, count: int, line: int) -> None:
        """Count records as lost, under `kind`, that were first counted under `read_as` but turned out to be of
        no use.
        """
        self.record_counts -= Counter({read_as: count})
        self.record_counts[Lost(kind)] += count
        self._first_lines.setdefault(kind, line)

    def losses(self) -> list[LostRecords]:
        return [
            LostRecords(self.name, str(kind), count, self._first_lines[kind])
            for kind, count in self.record_counts.items()
            if isinstance(kind, Lost)
        ]

    def account(self) -> str:
        """A statement that accounts for every record of the file, by what became of it."""
        used: list[str] = []
        unused: list[str] = []
        for kind, count in self.record_counts.most_common():
            (unused if isinstance(kind, Unused) else used).append(
                phrase("{kind} {count:,}", kind=phrase(str(kind)), count=count)
            )
        statement = phrase(
            "{file} ({format}), {records}. Read: {kinds}",
            file=self.name,
            format=self.format,
            records=counted(self.record_counts.total(), "record"),
            kinds=joined(", ", used) or phrase("none"),
        )
        return phrase("{read}. Not used: {kinds}", read=statement, kinds=joined(", ", unused)) if unused else statement
