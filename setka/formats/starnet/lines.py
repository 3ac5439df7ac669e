"""Read the lines of a STAR*NET data file: `code names values [sigmas] [HI/HT] ['description]`.

In place of a sigma, ! means fixed, * means free (not used), and & means the default.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from setka.fieldbook.accounting import Lost, NotApplied, not_applied_warning
from setka.fieldbook.recorder import NONE, Broken, Position, Recorder, WholeObservation
from setka.formats.intake import Intake
from setka.formats.raw.fields import number
from setka.formats.starnet.geodetic import Vectors, position
from setka.formats.starnet.modes import Modes
from setka.network.angles import wrap_positive
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.kinds import ANGULAR, IS_LENGTH, IS_SIGHTED, LINEAR, Kind, Role, Surface
from setka.network.routes import Route
from setka.units import arcsec

_SYMBOLS = re.compile(r"[!*&]+")
_KEYS = {Kind.SLOPE: "distance", Kind.DH: "level"}  # of the project's sigmas, where not the kind's name
_NEARLY_EXACT = 0.001 * arcsec  # for a fixed direction, as in STAR*NET; its circle has no known zero
_LEVEL_CODES = ("C", "E", "CH", "EH", "L")


class Value(NamedTuple):
    kind: Kind
    value: float
    sigma: str  # as typed


@dataclass(frozen=True)
class _Measurement:
    """The values of one line, with the instrument and target heights in metres."""

    values: list[Value]
    heights: tuple[float, float]
    is_planned: bool = False  # its line has no value at all, as in a preanalysis


@dataclass(frozen=True)
class _Leg:
    """A T line of a traverse. Its target is known only when the next line has been read."""

    book: Recorder
    line: int
    station: str
    measurement: _Measurement


class DoubtfulName(NamedTuple):
    """A backsight or closing target such as 112.5, which is a bearing if the job has no such point."""

    book: Recorder
    line: int
    station: str
    name: str
    bearing: float


def fixed_bearing(line: int, station: str, bearing: float) -> WholeObservation:
    """A bearing in place of a point becomes a fixed azimuth to an azimuth mark."""
    mark = f"bearing at {station} ({line})"
    return WholeObservation(line, Kind.AZIMUTH, station, mark, "", wrap_positive(bearing), role=Role.FIXED)


class LineReader:
    """Reads data lines into the `book` of the current file. Each method returns what kind of record it read."""

    book: Recorder

    def __init__(self, modes: Modes, intake: Intake) -> None:
        self.modes = modes
        self._intake = intake
        self.side_shots: list[tuple[Recorder, int, str]] = []
        self.doubtful_names: list[DoubtfulName] = []
        self._bearings_of_names: dict[str, float] = {}
        self.refraction: float | None = None  # of the job: that of its first zenith angle
        self._station = ""
        self._set = 0
        self._set_line = 0
        self._backsight: str | float | None = None  # of the traverse that is open; a number is a bearing
        self._leg: _Leg | None = None
        self._route = Route(())  # the traverse that is open
        self._vectors = Vectors()
        self._readers: dict[str, Callable[[str, list[str]], str]] = {
            **dict.fromkeys(("C", "CH", "E", "EH"), self._point),
            **dict.fromkeys(("A", "M", "SS"), self._angle_line),
            **dict.fromkeys(("D", "B", "V", "DV", "BM"), self._two_point_line),
            **dict.fromkeys(("DB", "DN", "DM", "DE"), self._direction_set),
            **dict.fromkeys(("TB", "T", "TE"), self._traverse),
            "L": self._levelled,
            **dict.fromkeys(("P", "PH"), self._position),
            **dict.fromkeys(
                ("G0", "G1", "G2", "G3"), lambda code, words: self._vectors.read(self.book, self.modes, code, words)
            ),
        }

    @property
    def open_block(self) -> str:
        """The name of the vector, set or traverse that has been started and not ended, or ''."""
        if self._vectors.is_open:
            return "vector"
        return "direction set" if self._station else "traverse" if self._backsight is not None else ""

    def read(self, code: str, words: list[str], description: str = "") -> str:
        """Read one data line by its code, and return what kind of record it was."""
        if code not in self._readers:
            raise Broken(f"lines with the code {code[:20]} are not supported")
        if not words and code not in ("DE", "TB", "G0"):
            raise Broken(f"the {code} line is empty")
        if self.modes.project.dimension == "lev" and code not in _LEVEL_CODES:
            self.book.note("a level project uses no line of this code")
            return Lost("line that is not levelling")
        count = len(self.book.whole_observations)
        kind = self._readers[code](code, words)
        # A description belongs to the line's own point if it has one, and otherwise to its target.
        if description and code in ("C", "CH", "E", "EH", "P", "PH", "T", "TE", "DB"):
            self.book.describe(self.modes.name(words[0]), description)
        elif description and len(self.book.whole_observations) > count:
            self.book.describe(self.book.whole_observations[-1].end, description)
        return kind

    def _sigmas(self, words: list[str], count: int) -> list[str]:
        """One sigma or symbol for each of `count` values. Symbols may be written together, as in '!!*'."""
        sigmas = [piece for word in words for piece in (word if _SYMBOLS.fullmatch(word) else [word])]
        if len(sigmas) not in (0, count):
            layout = "3D" if self.modes.spatial else "2D"
            raise Broken(f"in {layout} it has {count} values, and so takes {count} sigmas or none, not {len(sigmas)}")
        return sigmas or ["&"] * count

    def _measurement(self, kinds: list[Kind], words: list[str]) -> _Measurement:
        """Parse the values of these kinds, their sigmas and the heights. A line without values is a planned one."""
        modes = self.modes
        heights = (0.0, 0.0)
        if words and words[-1].count("/") == 1:
            if not modes.spatial and not modes.project.dimension:
                raise Broken("in 2D a line has no instrument and target heights")
            instrument_height, target_height = (modes.length(word) for word in words.pop().split("/"))
            if math.isnan(instrument_height + target_height):
                raise Broken("its HI/HT lacks a height")
            heights = instrument_height, target_height
        if modes.reduces_to_2d and modes.project.dimension != "2d" and Kind.ZENITH in kinds:
            option = NotApplied("the option .3REDUCE", "these lines also give heights here")
            self.book.not_applied(not_applied_warning(option, ""))
        if all(_SYMBOLS.fullmatch(word) for word in words):
            words = ["?"] * len(kinds) + words
        if len(words) < len(kinds):
            raise Broken(
                f"in {'3D' if modes.spatial else '2D'} it needs {len(kinds)} values; write ? for a missing one"
            )
        readers = [
            modes.azimuth if kind == Kind.AZIMUTH else modes.angle if ANGULAR[kind] else modes.length for kind in kinds
        ]
        sigmas = self._sigmas(words[len(kinds) :], len(kinds))
        values = [
            Value(kind, read(word), sigma)
            for kind, read, word, sigma in zip(kinds, readers, words, sigmas, strict=False)
        ]
        return _Measurement(self._reduced(values), heights, all(word == "?" for word in words[: len(kinds)]))

    def _line_kinds(self, vertical: bool = True) -> list[Kind]:
        """The kinds of the distance and, in 3D with `vertical`, of the vertical value that follows it."""
        modes = self.modes
        kinds = [Kind.DISTANCE, Kind.DH] if modes.delta or not modes.spatial else [Kind.SLOPE, Kind.ZENITH]
        return kinds if vertical and modes.spatial else kinds[:1]

    def _reduced(self, values: list[Value]) -> list[Value]:
        """Apply the scale factor, which acts on the horizontal distance alone.

        The adjustment has one coefficient of refraction for the job. A zenith angle under another is corrected to it.
        """
        modes = self.modes
        by_kind = {value.kind: value.value for value in values}
        factor = modes.scale
        slope = by_kind.get(Kind.SLOPE) or NONE
        zenith = by_kind.get(Kind.ZENITH, NONE)
        if not math.isnan(zenith):
            self.refraction = modes.refraction if self.refraction is None else self.refraction
            if modes.refraction != self.refraction:
                if math.isnan(slope):
                    raise Broken("a zenith angle under a second coefficient of refraction needs its distance")
                zenith += (modes.refraction - self.refraction) * slope * math.sin(zenith) / (2 * MEAN_RADIUS)
                by_kind[Kind.ZENITH] = zenith
        if factor != 1 and not math.isnan(slope) and not math.isnan(zenith):
            horizontal = factor * slope * math.sin(zenith)
            up = slope * math.cos(zenith)
            by_kind |= {Kind.SLOPE: math.hypot(horizontal, up), Kind.ZENITH: wrap_positive(math.atan2(horizontal, up))}
        else:
            by_kind |= {kind: value * factor for kind, value in by_kind.items() if IS_LENGTH[kind]}
        return [value._replace(value=by_kind[value.kind]) for value in values]

    def _add(self, measurement: _Measurement, start: str, end: str, back: str = "", leg: _Leg | None = None) -> str:
        """Record the observations of a measurement. With a `leg`, they belong to that earlier line."""
        book, line = (leg.book, leg.line) if leg else (self.book, self.book.line)
        instrument_height, target_height = measurement.heights
        distance = next((value.value for value in measurement.values if value.kind == Kind.DISTANCE), NONE)
        for kind, value, sigma in measurement.values:
            if (math.isnan(value) and not measurement.is_planned) or (IS_LENGTH[kind] and value == 0):
                continue
            observation = WholeObservation(line, kind, start, end, back if kind == Kind.ANGLE else "", value)
            if kind == Kind.DH:
                observation = observation._replace(
                    value=value + instrument_height - target_height,
                    sigma=self._rise_sigma(distance),
                    length=distance or NONE,
                )
            elif IS_SIGHTED[kind]:
                observation = observation._replace(start_height=instrument_height, end_height=target_height)
            elif ANGULAR[kind]:
                observation = observation._replace(
                    value=wrap_positive(value), set=self._set if kind == Kind.DIRECTION else -1
                )
            book.whole_observations.append(self._weighted(observation, sigma, by_instrument=kind != Kind.DH))
        return "observation"

    def _rise_sigma(self, distance: float) -> float:
        """The default sigma of a height difference by total station over this distance, in metres."""
        if not (defaults := self.modes.defaults) or "delta_elev" not in defaults.given:
            return NONE
        constant, per_length, height = defaults.rise
        return math.sqrt((constant + per_length * (distance if not math.isnan(distance) else 0)) ** 2 + 2 * height**2)

    def _weighted(self, observation: WholeObservation, sigma: str, by_instrument: bool = True) -> WholeObservation:
        """Give an observation its sigma or role from what was typed. A typed sigma is final.

        On a map grid, a bearing is a grid bearing, whereas even a fixed distance is a ground distance.
        """
        modes = self.modes
        kind = Kind(observation.kind)
        if kind == Kind.AZIMUTH:
            observation = observation._replace(surface=Surface.GRID)
        elif sigma == "!" and not LINEAR[kind]:
            observation = observation._replace(surface=Surface.GROUND)
        if sigma == "*":
            return observation._replace(role=Role.OFF)
        if sigma == "!":
            return (
                observation._replace(sigma=_NEARLY_EXACT)
                if kind == Kind.DIRECTION
                else observation._replace(role=Role.FIXED, sigma=NONE)
            )
        if sigma != "&":
            return observation._replace(sigma=number(sigma) * modes.sigma_unit(bool(ANGULAR[kind])))
        if by_instrument and modes.defaults and _KEYS.get(kind, kind.name.lower()) in modes.defaults.given:
            return observation._replace(instrument=self._intake.instrument_number(modes.defaults.instrument))
        return observation

    def _point(self, code: str, words: list[str]) -> str:
        """Read a line of coordinates (C) or a height (E). With H the height is ellipsoidal."""
        modes = self.modes
        book = self.book
        name = self.modes.name(words[0])
        axes = [2] if code.startswith("E") else [1, 0] if modes.east_first else [0, 1]
        if code.startswith("C") and modes.spatial:
            lacking = len(words) == 3 or (len(words) > 3 and bool(_SYMBOLS.fullmatch(words[3])))
            if not lacking or not modes.project.dimension:
                axes.append(2)
        if len(words) <= len(axes):
            raise Broken(f"in {'3D' if modes.spatial else '2D'} it needs {len(axes)} values after its name")
        if code.startswith("C") and modes.east_first is None:
            book.note_once("nothing gives the order of coordinates; north first is assumed, or write .ORDER EN")
        sigmas = self._sigmas(words[1 + len(axes) :], len(axes))
        typed = len(words) > 1 + len(axes)
        xyz = [NONE] * 3
        fixed = [False] * 3
        is_ellipsoidal = code.endswith("H") or modes.heights_are_ellipsoidal
        for axis, word, sigma in zip(axes, words[1:], sigmas, strict=False):
            if modes.project.dimension == "lev" and axis < 2:
                continue
            xyz[axis] = modes.length(word)
            if axis == 2 and is_ellipsoidal:
                xyz[axis] -= modes.project.geoid
            fixed[axis] = sigma == "!"
            if typed and sigma == "&":
                raise Broken("a coordinate has no default sigma; give a number, ! or *")
            if sigma not in "!*&":
                book.whole_observations.append(
                    self._weighted(
                        WholeObservation(book.line, Kind.X + axis, name, "", value=xyz[axis], role=Role.WEIGHTED), sigma
                    )
                )
        if not book.excluded:
            book.positions.setdefault(name, []).append(Position(book.line, tuple(xyz), tuple(fixed)))
        return "point"

    def _position(self, code: str, words: list[str]) -> str:
        has_height = self.modes.spatial and len(words) > 3 and not _SYMBOLS.fullmatch(words[3])
        count = 3 if has_height else 2
        if len(words) < 3:
            raise Broken("it needs a latitude and a longitude")
        return position(self.book, self.modes, code, words[: 1 + count], self._sigmas(words[1 + count :], count))

    def _angle_line(self, code: str, words: list[str]) -> str:
        """Read a line with three points: an angle (A), or an angle with a distance (M, and SS for a side shot)."""
        station, back, target = self.modes.names(words[0], 3)
        kinds = [Kind.ANGLE] if code == "A" else [Kind.ANGLE, *self._line_kinds()]
        measurement = self._measurement(kinds, words[1:])
        if code == "SS":
            self.side_shots.append((self.book, self.book.line, target))
        return self._add(measurement, station, target, back)

    def _two_point_line(self, code: str, words: list[str]) -> str:
        """Read a distance (D), a bearing (B), a vertical value (V), or a combination of them (DV, BM)."""
        if "V" in code and not self.modes.spatial:
            raise Broken(f"a {code} line needs the mode .3D")
        kinds = {
            "D": self._line_kinds(vertical=False),
            "B": [Kind.AZIMUTH],
            "V": self._line_kinds()[1:],
            "DV": self._line_kinds(),
            "BM": [Kind.AZIMUTH, *self._line_kinds()],
        }
        start, end = self.modes.names(words[0], 2)
        return self._add(self._measurement(kinds[code], words[1:]), start, end)

    def _direction_set(self, code: str, words: list[str]) -> str:
        """Read a line of a set: its begin (DB), a direction (DN), a direction with a distance (DM), or its end (DE)."""
        if code == "DB":
            if self._station or len(words) > 1:
                self._station = self.modes.name(words[0])
                raise Broken("a DB line names the station alone" if words[1:] else "the set before it has no DE line")
            self._station = self.modes.name(words[0])
            self._set += 1
            self._set_line = self.book.line
            return "station"
        if not self._station:
            raise Broken(f"a {code} line needs a DB line before it")
        if code == "DE":
            self._station = ""
            return "end of a set"
        if self._set_line in self.book.off:
            self.book.off[self.book.line] = "--exclude names its station's line"
        kinds = [Kind.DIRECTION, *self._line_kinds()] if code == "DM" else [Kind.DIRECTION]
        measurement = self._measurement(kinds, words[1:])
        return self._add(measurement, self._station, self.modes.name(words[0]))

    def _traverse(self, code: str, words: list[str]) -> str:
        """Read a line of a traverse: its begin with the backsight (TB), a station (T), or its end with the
        closing angle (TE).
        """
        modes = self.modes
        if code == "TB":
            was_open = self._backsight is not None
            self._leg = None
            self._backsight = self._reference(words[0]) if words else ""
            backsight = self._backsight if isinstance(self._backsight, str) else ""
            self._route = Route((), backsight, source=self.book.source)
            if was_open or len(words) > 1:
                raise Broken(
                    "a TB line has a backsight or a bearing alone"
                    if words[1:]
                    else "the traverse before it has no TE line"
                )
            return "start of a traverse"
        if self._backsight is None:
            raise Broken(f"a {code} line needs a TB line before it")
        station = modes.name(words[0])
        back = self._backsight
        self._route = self._route._replace(points=(*self._route.points, station))
        if leg := self._leg:
            self._add_traverse_angle(leg.measurement, leg.station, station, back, leg)
            back = leg.station
        self._backsight = back
        self._leg = None
        if code == "T":
            kinds = [Kind.AZIMUTH if modes.map_mode else Kind.ANGLE, *self._line_kinds()]
            self._leg = _Leg(self.book, self.book.line, station, self._measurement(kinds, words[1:]))
            return "observation"
        self._backsight = None
        if len(words) == 2:
            raise Broken("a closing angle needs its target, or a bearing")
        foresight = self._reference(words[2]) if len(words) > 2 else ""
        if len(words) > 2:
            self._add_traverse_angle(self._measurement([Kind.ANGLE], [words[1], *words[3:]]), station, foresight, back)
        self.book.routes.append(self._route._replace(foresight=foresight if isinstance(foresight, str) else ""))
        return "end of a traverse"

    def _reference(self, word: str) -> str | float:
        """The name of a point, or a bearing."""
        if (bearing := self.modes.bearing_in_place_of_a_name(word)) is not None:
            return bearing
        name = self.modes.name(word)
        if name == word and (bearing := self.modes.name_as_a_bearing(word)) is not None:
            self._bearings_of_names[name] = bearing
        return name

    def _add_traverse_angle(
        self, measurement: _Measurement, station: str, target: str | float, back: str | float, leg: _Leg | None = None
    ) -> None:
        """Record a measurement at a traverse's station. The target and the backsight are each a name or a bearing."""
        book, line = (leg.book, leg.line) if leg else (self.book, self.book.line)

        def point(reference: str | float) -> str:
            if not isinstance(reference, str):
                book.whole_observations.append(fixed_bearing(line, station, reference))
                return book.whole_observations[-1].end
            if reference in self._bearings_of_names:
                bearing = self._bearings_of_names.pop(reference)
                self.doubtful_names.append(DoubtfulName(book, line, station, reference, bearing))
            return reference

        has_angle = measurement.values[0].kind == Kind.ANGLE
        if has_angle and back == "":
            if not math.isnan(measurement.values[0].value):
                book.note("the traverse has no backsight, so its first angle is not used", line)
            measurement = replace(measurement, values=measurement.values[1:])
        self._add(measurement, station, point(target), point(back) if has_angle else "", leg)

    def _levelled(self, code: str, words: list[str]) -> str:
        """Read an L line: a levelled height difference, and its length or its number of turns."""
        modes = self.modes
        start, end = self.modes.names(words[0], 2)
        if len(words) == 1:  # planned, so its length comes from the coordinates
            observation = WholeObservation(self.book.line, Kind.DH, start, end)
            self.book.whole_observations.append(self._weighted(observation, "&"))
            return "observation"
        if len(words) not in (3, 4):
            raise Broken("an L line has a height difference, a length and perhaps a sigma")
        rise, size, sigma = [*words[1:], "&"][:3]
        if _SYMBOLS.fullmatch(size) and len(words) == 3:
            size, sigma = "?", size
        per_turn = modes.defaults.per_turn if modes.defaults else None
        observation = WholeObservation(self.book.line, Kind.DH, start, end, value=modes.length(rise))
        if per_turn is None:
            observation = observation._replace(length=modes.length(size) or NONE)
        elif size != "?":
            turns = abs(number(size))
            observation = observation._replace(sigma=per_turn * math.sqrt(turns), setup_count=turns)
        if sigma == "&" and math.isnan(observation.length) and math.isnan(observation.sigma):
            raise Broken("it needs a length, or a sigma")
        self.book.whole_observations.append(self._weighted(observation, sigma, by_instrument=per_turn is None))
        return "observation"
