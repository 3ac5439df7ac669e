"""Read gama-local's input (.gkf)."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from setka.fieldbook.faces import settle_faces
from setka.formats.gama.elements import Element, Problems, parse
from setka.formats.gama.statuses import apply_statuses
from setka.formats.intake import Intake
from setka.formats.registry import Source
from setka.formats.remarks import with_remark
from setka.formats.safe_xml import xml_source
from setka.network.builder import Builder
from setka.network.kinds import ANGULAR, Kind, Role
from setka.network.observations import Observations
from setka.network.omissions import Omissions, UnappliedSetting, places_in_files
from setka.network.settings import AXES_NAMES, GAMA_CONVENTIONS, Settings
from setka.network.tables import Correlations, Tables
from setka.network.validation import problems as network_problems
from setka.support.arrays import Floats
from setka.support.errors import InputError
from setka.units import arcsec, cc, gon, km, mm

SIGHTS = {
    "direction": Kind.DIRECTION,
    "distance": Kind.DISTANCE,
    "angle": Kind.ANGLE,
    "s-distance": Kind.SLOPE,
    "z-angle": Kind.ZENITH,
    "azimuth": Kind.AZIMUTH,
}
_DEFAULT_SIGMA = {"s-distance": "distance-stdev", "z-angle": "zenith-angle-stdev"}
_GROUPS = ("obs", "height-differences", "coordinates", "vectors")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_SEXAGESIMAL = re.compile(r"([+-]?)([0-9]{1,9})-([0-9]{1,9})-([0-9]{1,9}\.?[0-9]*)")
_STATUS = re.compile(r"(xy|XY)?(z|Z)?")
_COLUMNS = ("kind", "start", "end", "back", "value", "sigma", "start_height", "end_height", "length", "set", "line")
_SIGMA = _COLUMNS.index("sigma")


def read(source: Source, intake: Intake) -> None:
    if intake.source_count > 1:
        raise InputError(f"{source.name}: a .gkf file holds a whole network, and is read alone")
    intake.whole_network = read_gkf(source.data, source.name, intake.encoding, intake.like_gama)


def read_gkf(data: bytes, name: str, encoding: str | None = None, like_gama: bool = False) -> Tables:
    reader = _Reader(name, like_gama)
    parse(xml_source(data, name, encoding, reader.notes), reader.problems, reader.opened, reader.closed)
    return reader.tables()


@dataclass
class _Group:
    """An open element that contains observations, which one <cov-mat> may correlate."""

    element: Element
    first_row: int
    units: list[float] = field(
        default_factory=list
    )  # of each row's sigma in the file; negative if its sign was changed
    directions: int = -1  # the number of its set of directions, once it has one
    covariance: Element | None = None


class _Reader:
    """Builds a network from the elements.

    After a fault it goes on with a placeholder, so as to report all the faults.
    """

    def __init__(self, name: str, like_gama: bool) -> None:
        self.problems = Problems(name)
        self.builder = Builder()
        self.notes: list[str] = []
        self._like_gama = like_gama
        self._networks = 0
        self._settings = Settings(
            gon=True, unit_sigma=10.0, scale="aposteriori", conventions=GAMA_CONVENTIONS, along_marks=True
        )
        self._axes = [(0, 1.0), (1, 1.0), (2, 1.0)]  # for x, y and z of the file: Setka's axis, and the sign
        self._rows: list[list[Any]] = []  # one for each observation, with `_COLUMNS`
        self._points: dict[int, dict[str, Any]] = {}
        self._defaults: dict[str, list[float]] = {}  # the default sigmas of <points-observations>
        self._group: _Group | None = None
        self._vectors_with_heights: list[int] = []  # their lines

    def opened(self, element: Element) -> None:
        """Read an element from its start tag, which has all its attributes."""
        name = element.name
        group = self._group
        if group and group.covariance:
            self.problems.add(element.line, f"<{name}> comes after the <cov-mat> of its group")
        elif name in SIGHTS:
            self._sight(element)
        elif name in _GROUPS:
            self._group = _Group(element, len(self._rows))
        elif name == "cov-mat" and group:
            group.covariance = element
        elif name == "points-observations":
            self._defaults = {key: self._numbers(element, text.split()) for key, text in element.attributes.items()}
        elif name in ("network", "parameters", "point", "dh", "vec"):
            getattr(self, f"_{name}")(element)

    def closed(self, element: Element) -> None:
        """Finish an element whose content matters: the description, a comment with Setka's settings, or a group."""
        if element.name == "description":
            title = f"{self._settings.title}\n{''.join(element.text)}".strip()
            self._settings = replace(self._settings, title=title)
        elif element.name == "comment" and element.text[0].startswith("setka: format="):
            remarked = with_remark(self._settings, element.text[0], f"{self.problems.file}, line {element.line}")
            kept = ("conventions", "along_marks", "true_at_any_height")
            self._settings = replace(self._settings, **{name: getattr(remarked, name) for name in kept})
            if remarked != self._settings:
                self.notes.append(
                    f"{self.problems.file}, line {element.line}: a .gkf file takes no option or unit from a comment, "
                    "so this one is applied only in part; give the flags"
                )
        elif element.name in _GROUPS and self._group:
            self._close_group(self._group)
            self._group = None

    def _numbers(self, element: Element, words: list[str]) -> list[float]:
        for word in words:
            if not _NUMBER.fullmatch(word) or not math.isfinite(float(word)):
                hint = "; write decimals with a point" if "," in word else ""
                self.problems.add(element.line, f"<{element.name}>: '{word[:40]}' is not a finite number{hint}")
                return [1.0] * len(words)
        return list(map(float, words))

    def _number(self, element: Element, key: str, default: float | None = None) -> float:
        """The number in an attribute. Without a `default`, the attribute is required."""
        if text := element.attributes.get(key, "").strip():
            return self._numbers(element, [text])[0]
        if default is None:
            self.problems.add(element.line, f"<{element.name}> needs '{key}'")
        return 1.0 if default is None else default

    def _choice(self, element: Element, key: str, choices: tuple[str, ...], default: Any) -> Any:
        """The word in an attribute, which must be one of `choices`."""
        word = element.attributes.get(key, "").strip()
        if word and word not in choices:
            self.problems.add(element.line, f"'{key}' must be one of {', '.join(choices)}, not '{word[:40]}'")
        return word if word in choices else default

    def _id(self, element: Element, *keys: str, inherit: bool = False) -> int:
        """The index of the point that the first of these attributes names.

        With `inherit`, the group's attributes count too.
        """
        sources = [element, self._group.element] if inherit and self._group else [element]
        texts = (" ".join(source.attributes.get(key, "").split()) for source in sources for key in keys)
        name = next(filter(None, texts), "")
        if not name:
            self.problems.add(element.line, f"<{element.name}> needs '{keys[0]}'")
        index = self.builder.index
        return index.setdefault(name or f"({keys[0]}?)", len(index))

    def _network(self, element: Element) -> None:
        self._networks += 1
        if self._networks > 1:
            self.problems.add(element.line, "a file holds one <network>")
        clockwise = self._choice(element, "angles", ("left-handed", "right-handed"), "left-handed") == "left-handed"
        axes = self._choice(element, "axes-xy", AXES_NAMES, "ne")
        self._settings = settings = replace(self._settings, axes=axes, clockwise=clockwise)
        self._axes = list(zip(settings.axis_order.tolist(), settings.axis_signs.tolist(), strict=True))

    def _parameters(self, element: Element) -> None:
        """Read the a-priori unit sigma, the confidence level and the settings for output."""
        old = self._settings
        unit_sigma = self._number(element, "sigma-apr", old.unit_sigma)
        confidence = self._number(element, "conf-pr", 0.5)
        if not 1e-15 < unit_sigma < 1e15 or not 0 < confidence < 1:
            self.problems.add(element.line, "'sigma-apr' must be positive, and 'conf-pr' between 0 and 1")
        for key in ("latitude", "ellipsoid"):
            if element.attributes.get(key, "").strip():
                self.problems.add(element.line, f"'{key}' (Gama's tilt correction) is not supported; see --curvature")
        circle = self._choice(element, "angular" if "angular" in element.attributes else "angles", ("400", "360"), None)
        self._settings = replace(
            old,
            unit_sigma=unit_sigma,
            confidence=confidence if element.attributes.get("conf-pr", "").strip() else old.confidence,
            scale=self._choice(element, "sigma-act", ("apriori", "aposteriori"), old.scale),
            covariance_band=int(self._number(element, "cov-band", old.covariance_band)),
            gon=old.gon if circle is None else circle == "400",
        )

    def _point(self, element: Element) -> None:
        """Read a point's coordinates and status. Inside <coordinates>, the coordinates are also observations."""
        number = self._id(element, "id")
        point = self._points.setdefault(number, {"xyz": [math.nan] * 3, "status": ["", ""], "line": element.line})
        given = [self._number(element, key, math.nan) for key in "xyz"]
        if math.isnan(given[0]) != math.isnan(given[1]):
            self.problems.add(element.line, "<point> needs x and y together")
        if self._group and all(map(math.isnan, given)):
            self.problems.add(element.line, "a <point> among <coordinates> needs x and y, or z")
        for file_axis, ((axis, sign), value) in enumerate(zip(self._axes, given, strict=True)):
            if not math.isnan(value):
                point["xyz"][axis] = sign * value
                if self._group:
                    self._row(element, Kind(Kind.X + axis), (number, -1, -1), sign * value, self._unit(file_axis))
        for key in ("adj", "fix"):
            word = element.attributes.get(key, "").strip()
            if not (status := _STATUS.fullmatch(word.lower() if key == "fix" else word)):
                self.problems.add(
                    element.line, f"'{key}' must be xy, z or xyz (upper case for the datum), not '{word[:40]}'"
                )
                continue
            for component, letters in enumerate(status.groups()):
                if letters:
                    point["status"][component] = (
                        "fixed" if key == "fix" else "datum" if letters.isupper() else "adjusted"
                    )

    def _unit(self, file_axis: int) -> float:
        """The signed unit of the sigmas along an axis of the file.

        If the axes and the angles turn opposite ways, Gama reverses y but not its covariances. `like_gama` repeats
        that.
        """
        forgotten = file_axis == 1 and self._like_gama and not self._settings.angles_turn_from_x_to_y
        return self._axes[file_axis][1] * mm * (-1 if forgotten else 1)

    def _row(
        self,
        element: Element,
        kind: Kind,
        ends: tuple[int, int, int],
        value: float,
        unit: float,
        sigma: float = math.nan,
        heights: tuple[float, float] = (0, 0),
        length: float = math.nan,
    ) -> None:
        """Add an observation. `ends` are its station, target and backsight, and `sigma` is in `unit`."""
        assert self._group
        self._group.units.append(unit)
        direction_set = self._group.directions if kind == Kind.DIRECTION else -1
        self._rows.append([kind, *ends, value, sigma * abs(unit), *heights, length, direction_set, element.line])

    def _sight(self, element: Element) -> None:
        """Read an angular or linear observation.

        Angles are in gon with sigmas in cc, or in d-m-s with sigmas in seconds.
        """
        assert self._group
        kind = SIGHTS[element.name]
        group = self._group
        start = self._id(element, "from", inherit=True)
        if kind == Kind.ANGLE:
            ends = (start, self._id(element, "fs", "rs"), self._id(element, "bs", "to"))
        else:
            ends = (start, self._id(element, "to"), -1)
        if kind == Kind.DIRECTION:
            if start != self._id(group.element, "from"):
                self.problems.add(element.line, "a <direction> is observed from the station of its <obs>")
            if group.directions < 0:
                group.directions = int(self.builder.new_sets([0])[0])
        if ANGULAR[kind] and (parts := _SEXAGESIMAL.fullmatch(element.attributes.get("val", "").strip())):
            value = (int(parts[2]) * 3600 + int(parts[3]) * 60 + float(parts[4])) * (
                -arcsec if parts[1] == "-" else arcsec
            )
            unit = arcsec
        else:
            value = self._number(element, "val") * (gon if ANGULAR[kind] else 1)
            unit = cc if ANGULAR[kind] else mm
        default = self._defaults.get(_DEFAULT_SIGMA.get(element.name, f"{element.name}-stdev")) or [math.nan]
        # The default sigma of a distance is a + b·Dᶜ in mm, with D in km. b is 0 and c is 1 unless they are given.
        constant = default[0]
        factor = default[1] if len(default) > 1 else 0.0
        power = default[2] if len(default) > 2 else 1.0
        if factor and value > 0 and not ANGULAR[kind]:
            constant += factor * math.exp(min(power * math.log(value / km), 700))
        heights = (0.0, 0.0)
        if kind in (Kind.SLOPE, Kind.ZENITH):
            inherited = self._number(group.element, "from_dh", 0.0)
            heights = self._number(element, "from_dh", inherited), self._number(element, "to_dh", 0.0)
        sense = self._settings.sense if ANGULAR[kind] and kind != Kind.ZENITH else 1.0
        self._row(element, kind, ends, sense * value, sense * unit, self._number(element, "stdev", constant), heights)

    def _dh(self, element: Element) -> None:
        """Read a levelled height difference. Its default sigma is the unit sigma times the root of its length in km."""
        length = self._number(element, "dist", 0.0) or math.nan
        default = self._settings.unit_sigma * math.sqrt(length) if length > 0 else math.nan
        ends = (self._id(element, "from"), self._id(element, "to"), -1)
        sigma = self._number(element, "stdev", default)
        self._row(element, Kind.DH, ends, self._number(element, "val"), mm, sigma, length=length * km)

    def _vec(self, element: Element) -> None:
        ends = (self._id(element, "from"), self._id(element, "to"), -1)
        for file_axis, (axis, sign) in enumerate(self._axes):
            value = sign * self._number(element, f"d{'xyz'[file_axis]}")
            self._row(element, Kind(Kind.DX + axis), ends, value, self._unit(file_axis))
        if self._number(element, "from_dh", 0.0) != self._number(element, "to_dh", 0.0):
            self._vectors_with_heights.append(element.line)

    def _close_group(self, group: _Group) -> None:
        """Apply a group's covariance matrix, which replaces the sigmas of its observations."""
        count = len(group.units)
        name = group.element.name
        if group.covariance is None:
            if name in ("coordinates", "vectors") and count:
                self.problems.add(group.element.line, f"<{name}> needs a <cov-mat>")
                for row in self._rows[group.first_row :]:
                    row[_SIGMA] = mm
            return
        element = group.covariance
        size = self._number(element, "dim")
        band = self._number(element, "band")
        words = "".join(element.text).split()
        sigma: Floats = np.full(count, mm)
        if size != count:
            self.problems.add(element.line, f"<cov-mat> has dim = {size:g}, but its group has {count} observations")
        elif not (0 <= band < count and band == int(band)):
            self.problems.add(element.line, f"<cov-mat> needs a whole band from 0 to {count - 1}, not {band:g}")
        elif len(words) != (wanted := int(count * (band + 1) - band * (band + 1) // 2)):
            self.problems.add(element.line, f"<cov-mat> holds {len(words)} numbers; its dim and band need {wanted}")
        else:
            sigma = self._banded(group, int(band), np.array(self._numbers(element, words)))
        for row, value in zip(self._rows[group.first_row :], sigma.tolist(), strict=True):
            row[_SIGMA] = value

    def _banded(self, group: _Group, band: int, numbers: Floats) -> Floats:
        """Record the correlations of a band matrix, given row by row from the diagonal.

        Returns the sigmas, in SI units.
        """
        units = np.array(group.units)
        first, offset = np.nonzero(np.arange(len(units))[:, None] + np.arange(band + 1) < len(units))
        variance = numbers[offset == 0]
        # A negative variance is kept as a negative sigma, which the checks of the network then report.
        sigma = np.sign(variance) * np.sqrt(np.abs(variance))
        divisor = np.where(sigma > 0, sigma, np.inf) * np.sign(units)
        pairs = (offset > 0) & (numbers != 0)
        first, second = first[pairs], (first + offset)[pairs]
        with np.errstate(over="ignore"):
            values = numbers[pairs] / divisor[first] / divisor[second]
        self.builder.correlate(Correlations(first + group.first_row, second + group.first_row, values))
        return np.asarray(sigma * np.abs(units))

    def tables(self) -> Tables:
        """The network that has been read. Raises one `InputError` with all the faults."""
        builder = self.builder
        columns = dict(zip(_COLUMNS, np.array(self._rows, float).reshape(-1, len(_COLUMNS)).T, strict=True))
        observations = Observations.of(len(self._rows), file=0, **columns)
        role = np.where(observations.end < 0, Role.WEIGHTED, Role.MEASURED).astype(np.int8)
        builder.add_observations(replace(observations, group=builder.default_groups(observations.kind), role=role))
        declared = np.array(list(self._points), int)
        xyz = np.array([point["xyz"] for point in self._points.values()]).reshape(-1, 3)
        builder.set_points(declared, xyz=xyz, file=0, line=[point["line"] for point in self._points.values()])
        status = np.full((len(builder.index), 2), "", object)
        status[declared] = np.array([point["status"] for point in self._points.values()], object).reshape(-1, 2)
        tables = replace(
            builder.tables(), files=(self.problems.file,), settings=self._settings, notes=tuple(self.notes)
        )
        if self._vectors_with_heights:
            places = places_in_files([(self.problems.file, self._vectors_with_heights)])
            heights = UnappliedSetting(
                "the heights on a <vec>", f"{places}: heights on a <vec> are ignored, as in Gama"
            )
            tables = tables.with_omissions(Omissions(settings=(heights,)))
        tables = apply_statuses(tables, status, self._like_gama)
        if faults := self.problems.messages + network_problems(tables):
            raise InputError(*faults)
        return settle_faces(tables)
