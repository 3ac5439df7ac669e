"""Write gama-local's result XML, in the axes and the sense of angles of the input."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse import vstack

from setka._version import __version__
from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.formats.exports.result_tables import kinds_in_file
from setka.formats.output import write_text, xml_text
from setka.network.angles import wrap_positive
from setka.network.kinds import ANGULAR, IS_COORDINATE, IS_HELD, Kind
from setka.network.observations import Observations
from setka.support.arrays import Floats, Mask, safe_sqrt
from setka.support.errors import InputError
from setka.units import cc, gon, mm

NAMESPACE = "http://www.gnu.org/software/gama/gama-local-adjustment"
# The full matrix is Gama's default, but it is a dense inverse: beyond this size only a band is written.
LARGEST_FULL_MATRIX = 500
_MOST_BAND_ENTRIES = 2e10  # unknowns × entries of L that a band may cost in solves
_TAGS = {
    Kind.DISTANCE: "distance",
    Kind.DIRECTION: "direction",
    Kind.ANGLE: "angle",
    Kind.AZIMUTH: "azimuth",
    Kind.DH: "height-diff",
    Kind.SLOPE: "slope-distance",
    Kind.ZENITH: "zenith-angle",
}
_COUNTS = {
    "distances": [Kind.DISTANCE],
    "directions": [Kind.DIRECTION],
    "angles": [Kind.ANGLE],
    "xyz-coords": [Kind.X, Kind.Y, Kind.Z],
    "h-diffs": [Kind.DH],
    "z-angles": [Kind.ZENITH],
    "s-dists": [Kind.SLOPE],
    "vectors": [Kind.DX],
    "azimuths": [Kind.AZIMUTH],
}


def write_result_xml(result: Result, path: Path) -> None:
    if adjusted_network(result).geometry.has_geodetic_coordinates:
        raise InputError(f"{path}: Gama's result cannot hold a network on the ellipsoid; write .snx or .json")
    if result.tilts:
        raise InputError(f"{path}: Gama's result cannot hold tilted set-ups; write .json")
    write_text(path, (line + "\n" for line in _Document(result).lines()))


def _tag(name: str, content: object) -> str:
    return f"<{name}>{content}</{name}>"


def _number(value: float, decimals: int) -> str:
    """A number as XML Schema spells it. It may be NaN: a design can have a height's variance without the height."""
    return f"{value:.{decimals}f}" if not math.isnan(value) else "NaN"


def _gama_order(name: str) -> tuple[bool, int, bytes]:
    """The key by which Gama sorts points: positive whole numbers first, by value, then other names in byte order."""
    is_number = name.isascii() and name.isdigit() and name[0] != "0"
    return (not is_number, len(name) if is_number else 0, name.encode(errors="replace"))


class _Document:
    """The parts of the XML file. The masks `adjusted`, `fixed` and `constrained` are by point and component."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.network = adjusted_network(result)
        self.precision = precision_of(result)
        self.settings = self.network.tables.settings
        self.ids = [xml_text(name) for name in result.points.ids]
        keys = list(map(_gama_order, result.points.ids))
        self.order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
        self.xyz = result.points.xyz[:, self.settings.axis_order] * self.settings.axis_signs + 0.0
        # Considered control is listed as adjusted, since only there can it have a covariance.
        uncertain = np.stack([result.points.plan_status, result.points.height_status], axis=1) == "consider"
        self.adjusted = uncertain | self.network.unknown_components
        self.fixed = self.network.held[:, 1:] & ~self.adjusted
        self.constrained = self.adjusted & self.network.in_datum
        # Without redundancy Gama's a-posteriori sigma is 0, and so are all the sigmas that it scales.
        cannot_scale = result.options.scale == "aposteriori" and not result.dof and not result.planned
        self.zeroed = cannot_scale and self.settings.conventions.scales_by_zero_without_redundancy
        self.factor = 0.0 if self.zeroed else self.precision.variance_factor

    def lines(self) -> Iterator[str]:
        settings = self.settings
        yield '<?xml version="1.0" encoding="UTF-8"?>'
        yield f'<gama-local-adjustment xmlns="{NAMESPACE}">'
        yield _tag("description", xml_text(settings.title))
        estimated = zip(adjusted_network(self.result).estimates, self.result.parameters, strict=True)
        parameters = [
            f"{name} = {parameter.value:.6g} ± {parameter.sigma:.3g} (SI)"
            for name, parameter in estimated
            if not parameter.reason
        ]
        for note in (*self.result.warnings, *map(str, self.result.exclusions), *parameters):
            # A comment may not contain '--', so its hyphens become typographic ones.
            yield f"<!-- {xml_text(note).replace('-', '‐')} -->"
        yield (
            f'<network-general-parameters gama-local-version="Setka {__version__}" '
            f'gama-local-algorithm="{self.result.solver}" gama-local-compiler="Numba" axes-xy="{settings.axes}" '
            f'angles="{"left" if settings.clockwise else "right"}-handed"/>'
        )
        for name, body in (
            ("network-processing-summary", self._summary()),
            ("coordinates", self._coordinates()),
            ("observations", self._observations()),
        ):
            yield f"<{name}>"
            yield from body
            yield f"</{name}>"
        yield "</gama-local-adjustment>"

    def _summary(self) -> Iterator[str]:
        """The counts of points and observations, and the global test."""
        result = self.result
        test = self.result.global_test
        unit = self.settings.unit_sigma
        yield "<coordinates-summary>"
        for status, components in (
            ("adjusted", self.adjusted),
            ("constrained", self.constrained),
            ("fixed", self.fixed),
        ):
            horizontal, vertical = components.T
            masks = {"xyz": horizontal & vertical, "xy": horizontal & ~vertical, "z": ~horizontal & vertical}
            counts = "".join(_tag(f"count-{axes}", mask.sum()) for axes, mask in masks.items())
            yield _tag(f"coordinates-summary-{status}", counts)
        yield "</coordinates-summary>"
        kinds = self.network.observations.kind
        yield _tag(
            "observations-summary", "".join(_tag(name, np.isin(kinds, of).sum()) for name, of in _COUNTS.items())
        )
        equations = {
            "equations": len(kinds),
            "unknowns": result.unknowns,
            "degrees-of-freedom": result.dof,
            "defect": result.defect,
            "sum-of-squares": f"{np.nan_to_num(result.sum_of_squares) * unit**2:.7e}",
        }
        if result.iterations > 1:
            equations["linearization-iterations"] = result.iterations - 1
        body_count = max(len(np.unique(body[body >= 0])) for body in self.network.body.T)
        joined = "<disconnected-network/>" if body_count > 1 else "<connected-network/>"
        yield _tag("project-equations", "".join(_tag(*item) for item in equations.items()) + joined)
        ratio, lower, upper = (test.sigma0, test.lower, test.upper) if test else (0.0, 0.0, 0.0)
        yield "<standard-deviation>"
        yield _tag("apriori", f"{unit:.7e}") + _tag("aposteriori", f"{unit * ratio:.7e}")
        yield _tag("used", "aposteriori" if self.zeroed else result.scale) + _tag(
            "probability", f"{result.confidence:.3f}"
        )
        yield _tag("ratio", f"{ratio:.3f}") + _tag("lower", f"{lower:.3f}") + _tag("upper", f"{upper:.3f}")
        yield f"<{'not-applicable' if test is None else 'passed' if test.passed else 'failed'}/>"
        yield _tag("confidence-scale", f"{self.precision.confidence_factor(1):.7e}")
        yield "</standard-deviation>"

    def _points(self, name: str, components: Mask, decimals: int) -> Iterator[str]:
        """A list of coordinates. Gama writes those that define the datum in upper case."""
        yield f"<{name}>"
        for point in self.order[components[self.order].any(axis=1)].tolist():
            tags = [
                _tag(axis.upper() if self.constrained[point, component] else axis, _number(value, decimals))
                for axis, component, value in zip("xyz", (0, 0, 1), self.xyz[point].tolist(), strict=True)
                if components[point, component]
            ]
            yield _tag("point", _tag("id", self.ids[point]) + "".join(tags))
        yield f"</{name}>"

    def _coordinates(self) -> Iterator[str]:
        """The points, their ellipses, the orientations of the sets, and the covariance matrix."""
        settings = self.settings
        points = self.result.points
        yield from self._points("fixed", self.fixed, 6)
        yield from self._points("approximate", self.adjusted, 6)
        yield from self._points("adjusted", self.adjusted, 10)
        yield "<std-error-ellipses>"
        alpha = wrap_positive(settings.sense * (points.azimuth - settings.x_azimuth), np.pi)
        to_millimetres = 0.0 if self.zeroed else 1 / mm
        for point in self.order[self.adjusted[self.order, 0]].tolist():
            axes = {
                "major": points.major[point] * to_millimetres,
                "minor": points.minor[point] * to_millimetres,
                "alpha": alpha[point],
            }
            yield _tag("ellipse", _tag("id", self.ids[point]) + "".join(_tag(k, f"{v:.10e}") for k, v in axes.items()))
        yield "</std-error-ellipses>"
        yield "<orientation-shifts>"
        x_to_y = settings.sense * (1 if settings.angles_turn_from_x_to_y else -1)
        for station, zero in self.result.orientations:
            shift = f"{wrap_positive(np.nan_to_num(x_to_y * (zero - settings.x_azimuth))) / gon:.6f}"
            yield _tag("orientation", _tag("id", xml_text(station)) + _tag("approx", shift) + _tag("adj", shift))
        yield "</orientation-shifts>"
        yield from self._covariance(x_to_y)

    def _covariance(self, x_to_y: float) -> Iterator[str]:
        """The upper band of the covariance matrix of the coordinates and orientations, in mm and cc, row by row.

        `x_to_y` is the sign of an angle that turns from the x axis to the y axis.
        """
        precision = self.precision
        settings = self.settings
        place, axis = np.nonzero(self.adjusted[self.order][:, [0, 0, 1]])
        coordinates = precision.coordinates(self.order[place], settings.axis_order[axis])
        sets = precision.orientations()
        unknowns = vstack([coordinates, sets], format="csr")
        units = np.concatenate([settings.axis_signs[axis] / mm, np.full(sets.shape[0], x_to_y / cc)])
        size = len(units)
        band = settings.covariance_band
        affordable = size * precision.solve_cost < _MOST_BAND_ENTRIES
        if band < 0:
            band = size - 1 if size <= LARGEST_FULL_MATRIX else 1
        band = min(band, size - 1) if affordable else 0
        first, offset = np.nonzero(np.arange(size)[:, None] + np.arange(band + 1) < size)
        second = first + offset
        if band > 2:
            measured, control = (share[first, second] for share in precision.share_matrices(unknowns))
        else:
            measured, control = precision.shares(unknowns[first], unknowns[second])
        values = (self.factor * measured + control) * units[first] * units[second] + 0.0
        yield "<cov-mat>" + _tag("dim", size) + _tag("band", band)
        yield from (f"<flt>{value:.7e}</flt>" for value in values.tolist())
        yield "</cov-mat>"
        indices = (unknowns @ np.arange(1, unknowns.shape[1] + 1)).astype(int)
        yield _tag("original-index", "".join(_tag("ind", index) for index in indices.tolist()))

    def _shown_values(self, observations: Observations) -> tuple[Floats, Floats, list[str]]:
        """The observed values as Gama shows them, from mark to mark; the sign of each residual; and each one's
        XML tag.
        """
        precision = self.precision
        settings = self.settings
        level = np.zeros(len(observations))
        computed = precision.computed(replace(observations, start_height=level, end_height=level))
        value = computed if self.result.planned else observations.value + computed - precision.computed(observations)
        no_height = np.isnan(self.result.points.xyz[:, 2])  # a design of levelling uses made-up heights
        value = np.where(observations.needing_components(np.outer(no_height, [False, True])), np.nan, value)
        names, signs = kinds_in_file(settings)
        tags = [_TAGS.get(kind, f"coordinate-{names[kind]}" if IS_COORDINATE[kind] else names[kind]) for kind in Kind]
        return (
            signs[observations.kind] * value,
            signs[observations.kind],
            [tags[kind] for kind in observations.kind.tolist()],
        )

    def _observations(self) -> Iterator[str]:
        """Each observation with its adjusted value and Gama's figures for it.

        qrr is the cofactor of the residual. f is the percentage by which the adjustment reduced the sigma. err-obs and
        err-adj are the estimated errors of the observed and the adjusted value.
        """
        observations = self.network.observations
        results = self.result.observations
        numbers = self.network.network_rows
        value, sign, tags = self._shown_values(observations)
        angular = ANGULAR[observations.kind]
        residual = sign * np.nan_to_num(results.residual[numbers])
        observed, adjusted = (np.where(angular, wrap_positive(v) / gon, v) for v in (value, value + residual))
        unit = np.where(angular, cc, mm)
        sigma = results.sigma[numbers]
        cofactors = self.precision.observation_cofactors
        scale = self.settings.unit_sigma
        variance_ratio = np.clip(
            np.divide(cofactors.measured, sigma**2, out=np.ones(len(observations)), where=~IS_HELD[observations.role]),
            0,
            1,
        )
        control = 100 * (1 - np.sqrt(variance_ratio))
        blunder = -sign * self.precision.blunders / unit
        test = np.abs(results.w[numbers]) / (self.factor**0.5 or np.nan)
        stdev = safe_sqrt(self.factor * cofactors.measured + cofactors.control) / unit
        qrr = np.nan_to_num((1 - variance_ratio) * (sigma / unit / scale) ** 2)
        critical = self.precision.confidence_factor(1)
        for row, tag in enumerate(tags):
            if observations.kind[row] == Kind.PRIOR:
                continue
            start = self.ids[observations.start[row]]
            end = self.ids[observations.end[row]]
            ends = _tag("id", start) if IS_COORDINATE[observations.kind[row]] else _tag("from", start) + _tag("to", end)
            if observations.back[row] >= 0:
                ends = _tag("from", start) + _tag("left", self.ids[observations.back[row]]) + _tag("right", end)
            text = (
                f"<obs>{observed[row]:.10f}</obs><adj>{adjusted[row]:.10f}</adj>" if np.isfinite(observed[row]) else ""
            )
            text += f"<stdev>{stdev[row]:.10f}</stdev><qrr>{qrr[row]:.3f}</qrr><f>{control[row]:.3f}</f>"
            if control[row] >= 0.1 and np.isfinite(test[row]):
                text += f"<std-residual>{test[row]:.3f}</std-residual>"
                if control[row] >= 5 or test[row] > critical:
                    text += _tag("err-obs", f"{blunder[row]:.3f}")
                    text += _tag("err-adj", f"{blunder[row] - residual[row] / unit[row]:.3f}")
            yield _tag(tag, ends + text)
