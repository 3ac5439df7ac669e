"""Write a network as gama-local input. What that format cannot express is refused by name."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from setka.fieldbook.guesses import with_guesses_set_aside
from setka.formats.exports.result_tables import kinds_in_file
from setka.formats.gama.elements import NAMESPACE
from setka.formats.gama.reader import SIGHTS
from setka.formats.output import write_text, xml_text
from setka.formats.remarks import settings_remark
from setka.network.angles import wrap_positive
from setka.network.kinds import ANGULAR, DEFAULT_GROUPS, IS_COORDINATE, IS_GEODETIC, IS_HELD, IS_VECTOR, Kind, Role
from setka.network.settings import GAMA_CONVENTIONS
from setka.network.tables import Tables
from setka.options.adjusting import ADJUSTING_OPTIONS
from setka.support.arrays import Indices, Mask, run_starts
from setka.support.errors import InputError
from setka.support.graph import connected_components
from setka.support.wording import counted, listing
from setka.units import cc, gon, km, mm

_ELEMENTS = {kind: name for name, kind in SIGHTS.items()} | {Kind.DH: "dh"}
_CONTAINERS = np.select(
    [IS_COORDINATE, IS_VECTOR, np.arange(len(Kind)) == Kind.DH], ["coordinates", "vectors", "height-differences"], "obs"
)


def write_gkf(tables: Tables, path: Path) -> list[str]:
    """Write a network as a .gkf file. Returns warnings about what the file does not keep."""
    if tables.points.earth.size or IS_GEODETIC[tables.observations.kind].any():
        raise InputError(f"{path}: a .gkf file cannot hold a network on the ellipsoid; write tables")
    writer = _Writer(with_guesses_set_aside(tables))
    write_text(path, [line + "\n" for line in writer.lines()])
    if flags := [ADJUSTING_OPTIONS[name].flag for name in tables.settings.options]:
        return [*writer.warnings, f"a .gkf file does not keep the options; give {listing(flags, 20)} with it"]
    return writer.warnings


class _Writer:
    """Checks that the format can express the network, and then gives the lines of the file."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.observations = tables.observations
        self.settings = tables.settings
        observations = self.observations
        points = tables.points
        self.ids = [xml_text(name) for name in points.ids]
        self.names, signs = kinds_in_file(self.settings)
        self.unit = signs[observations.kind] * np.where(ANGULAR[observations.kind], cc, mm)
        values = signs[observations.kind] * observations.value
        self.values = np.where(ANGULAR[observations.kind], wrap_positive(values) / gon, values) + 0.0

        # A coordinate with the role 'fixed' is written as a fixed point, not as an observation.
        exact = IS_COORDINATE[observations.kind] & (observations.role == Role.FIXED)
        self.xyz = points.xyz.copy()
        held = points.fixed.copy()
        self.xyz[observations.start[exact], observations.kind[exact] - Kind.X] = observations.value[exact]
        held[observations.start[exact], observations.kind[exact] - Kind.X] = True
        self.fixed = held[:, [0, 2]]
        active = (observations.role != Role.OFF) & ~exact
        self.used = observations.take(np.flatnonzero(active)).needed_components(len(points))
        self.element_of = self._element_numbers()
        # Part of a vector can be off only because its points take no part in that component; Gama then drops it too.
        self.written = ~exact & np.isin(self.element_of, self.element_of[active])
        self._refuse(
            self.written & ~active & ~observations.needing_components(~self.used & ~self.fixed),
            "a part of a vector or position cannot be off",
        )
        if len(apart := np.flatnonzero(held[:, 0] != held[:, 1])[:1000]):
            raise InputError(*(tables.point_problem(p, "in a .gkf file x and y cannot be fixed apart") for p in apart))
        cause = "there is no role 'consider', and only coordinates can be fixed"
        self._refuse(active & IS_HELD[observations.role] & np.isnan(observations.sigma), cause)
        self._refuse(active & IS_HELD[observations.role], f"{cause}; see --control")
        self._refuse(self.written & np.isnan(observations.value), "every observation needs a value")
        self._refuse(
            self.written & np.isnan(observations.sigma),
            "every observation needs a sigma; give one, or the instrument's",
        )
        renamed = np.array(tables.groups, object)[observations.group] != DEFAULT_GROUPS[observations.kind]
        losses = {
            f"{counted(int((~self.written & ~exact).sum()), 'row')} switched off": (~self.written & ~exact).any(),
            "the sigmas of fixed points": exact.any(),
            "the names of groups": renamed.any(),
            "costs and 'required'": (observations.cost != 1).any()
            or observations.required.any()
            or not np.isnan(points.cost).all(),
        }
        self.warnings = [f"a .gkf file does not keep {what}" for what, lost in losses.items() if lost]

    def _refuse(self, rows: Mask, cause: str) -> None:
        """Raise an `InputError` for the observations in the mask, if there are any."""
        if rows.any():
            raise InputError(
                *(
                    self.tables.observation_problem(row, f"in a .gkf file {cause}")
                    for row in np.flatnonzero(rows)[:1000]
                )
            )

    def _element_numbers(self) -> Indices:
        """For each observation, the first observation of its XML element.

        The three components of a vector share one element, and so do the observed coordinates of a point.
        """
        observations = self.observations
        count = len(observations)
        element_of = np.arange(count)
        repeats: Counter[object] = Counter()
        first_of_element: dict[object, int] = {}
        for row in np.flatnonzero(observations.kind >= Kind.DX).tolist():
            ends = (observations.start[row], observations.end[row])
            # The second dx between two points belongs with the second dy and dz, and so on.
            repeats[ends, observations.kind[row]] += 1
            element_of[row] = first_of_element.setdefault((ends, repeats[ends, observations.kind[row]]), row)

        is_needed = observations.role != Role.OFF
        element_size = np.bincount(element_of, minlength=count)[element_of]
        self._refuse(is_needed & IS_VECTOR[observations.kind] & (element_size != 3), "a vector needs dx, dy and dz")
        has_x = np.bincount(element_of, observations.kind == Kind.X, count)[element_of]
        has_y = np.bincount(element_of, observations.kind == Kind.Y, count)[element_of]
        self._refuse(is_needed & (has_x != has_y), "a control point needs the sigmas of both x and y")
        return element_of

    def lines(self) -> Iterator[str]:
        settings = self.settings
        yield f'<?xml version="1.0" encoding="UTF-8"?>\n<gama-local xmlns="{NAMESPACE}">'
        yield f'<network axes-xy="{settings.axes}" angles="{"left" if settings.clockwise else "right"}-handed">'
        assumed = replace(settings, conventions=GAMA_CONVENTIONS, along_marks=True, true_at_any_height=False)
        if remark := settings_remark(replace(settings, options={}), assumed):
            yield f"<!-- {remark} -->"
        yield f"<description>{xml_text(settings.title)}</description>"
        yield (
            f'<parameters sigma-apr="{settings.unit_sigma!r}" sigma-act="{settings.scale or "aposteriori"}" '
            f'conf-pr="{settings.confidence or 0.95}" cov-band="{settings.covariance_band}" '
            f'angular="{400 if settings.gon else 360}"/>'
        )
        yield "<points-observations>"
        for (name, key), run in groupby(self._groups(), lambda group: group[0]):
            groups = [members for _, members in run]
            yield from self._container(name, key, np.concatenate(groups))
        # Points come last, as a <point> among <coordinates> overwrites the values given before it.
        yield from map(self._point, range(len(self.ids)))
        yield "</points-observations>\n</network>\n</gama-local>"

    def _point(self, point: int) -> str:
        """A <point> with its coordinates and its status."""
        xyz = self.xyz[point, self.settings.axis_order] * self.settings.axis_signs + 0.0
        points = self.tables.points
        attributes = {"id": self.ids[point]} | {
            axis: repr(value) for axis, value in zip("xyz", xyz.tolist(), strict=True) if not math.isnan(value)
        }
        for component, letters in enumerate(("xy", "z")):
            if self.fixed[point, component]:
                attributes["fix"] = attributes.get("fix", "") + letters
            elif self.used[point, component] or points.declared_unknown[point, component]:
                attributes["adj"] = attributes.get("adj", "") + (
                    letters.upper() if points.datum[point, component] else letters
                )
        return _element("point", attributes)

    def _groups(self) -> Iterator[tuple[tuple[str, int], Indices]]:
        """Yield the observations that must share a container: a set, a vector, or correlated observations.

        Each comes with a key, the container's name and a number. Neighbours with equal keys may share one container.
        """
        observations = self.observations
        count = len(self.observations)
        written = np.flatnonzero(self.written)
        pairs = self.tables.correlations.among(written, count)
        directions = written[observations.set[written] >= 0]
        # The graph has a node for each observation, and after those a node for each set of directions.
        first = np.concatenate([written[pairs.first], written, directions])
        second = np.concatenate([written[pairs.second], self.element_of[written], count + observations.set[directions]])
        group = connected_components(count + observations.set.max(initial=0) + 1, first, second)[written]
        self._place = np.full(count, -1)
        self._pairs = (written[pairs.first], written[pairs.second], pairs.value)
        self._correlated = np.isin(np.arange(count), self._pairs[:2])
        group = np.unique(group, return_inverse=True)[1]
        kinds = observations.kind[written]
        component_names = np.where(kinds >= Kind.DX, self.names[kinds], "")
        order = np.lexsort((component_names, self.element_of[written], group))
        for members in np.split(written[order], run_starts(np.bincount(group))[1:-1]) if len(written) else ():
            containers = set(_CONTAINERS[observations.kind[members]])
            sets = set(observations.set[members]) - {-1}
            if len(containers) > 1 or len(sets) > 1:
                self._refuse(
                    np.arange(count) == members[0], "different kinds of group, or two sets, cannot be correlated"
                )
            yield (str(containers.pop()), int(members[0]) if sets or self._correlated[members].any() else -1), members

    def _container(self, name: str, key: int, members: Indices) -> Iterator[str]:
        """An <obs>, <height-differences>, <coordinates> or <vectors> with these observations."""
        observations = self.observations
        stations = observations.start[members][observations.set[members] >= 0]
        yield f'<{name} from="{self.ids[stations[0]]}">' if len(stations) else f"<{name}>"
        for _, run in groupby(members.tolist(), self.element_of.__getitem__):
            yield "  " + self._observation(list(run))
        if name in ("coordinates", "vectors") or (key >= 0 and self._correlated[members].any()):
            yield from self._covariance(members)
        yield f"</{name}>"

    def _observation(self, members: list[int]) -> str:
        """The XML element for one observation, or for the components of one vector or position."""
        observations = self.observations
        row = members[0]
        kind = Kind(observations.kind[row])
        start = self.ids[observations.start[row]]
        end = self.ids[observations.end[row]]
        if kind >= Kind.DX:
            values = {self.names[observations.kind[member]]: repr(float(self.values[member])) for member in members}
            return (
                _element("vec", {"from": start, "to": end} | values)
                if IS_VECTOR[kind]
                else _element("point", {"id": start} | values)
            )
        attributes = {} if kind == Kind.DIRECTION else {"from": start}
        attributes |= {"bs": self.ids[observations.back[row]], "fs": end} if kind == Kind.ANGLE else {"to": end}
        attributes |= {
            "val": f"{self.values[row]:.15g}",
            "stdev": f"{observations.sigma[row] / abs(self.unit[row]):.14g}",
        }
        extras = {
            "from_dh": observations.start_height[row],
            "to_dh": observations.end_height[row],
            "dist": observations.length[row] / km if kind == Kind.DH else 0.0,
        }
        return _element(
            _ELEMENTS[kind], attributes | {name: f"{value:.15g}" for name, value in extras.items() if abs(value) > 0}
        )

    def _covariance(self, members: Indices) -> Iterator[str]:
        """The <cov-mat> of a container, with the narrowest band that contains its correlations."""
        first, second, value = self._pairs
        self._place[members] = np.arange(len(members))
        is_inside = self._place[first] >= 0
        i, j = np.sort([self._place[first[is_inside]], self._place[second[is_inside]]], axis=0)
        self._place[members] = -1
        sigma = self.observations.sigma[members] / self.unit[members]
        band = int((j - i).max(initial=0))
        banded = np.zeros((len(members), band + 1))
        banded[:, 0] = sigma**2
        banded[i, j - i] = value[is_inside] * sigma[i] * sigma[j]
        yield f'  <cov-mat dim="{len(members)}" band="{band}">'
        for row, numbers in enumerate(banded.tolist()):
            yield "    " + " ".join(f"{number:.15g}" for number in numbers[: len(members) - row])
        yield "  </cov-mat>"


def _element(name: str, attributes: dict[str, str]) -> str:
    return f"<{name} " + " ".join(f'{key}="{value}"' for key, value in attributes.items()) + "/>"
