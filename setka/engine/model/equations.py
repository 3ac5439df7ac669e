"""The observation equations of an adjustment: the value that the geometry gives, and then the parameters' terms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from setka.engine.model.extras import ExtraUnknowns
from setka.engine.model.parameters import Parameters
from setka.engine.model.positionless import geometric_form, line_lengths, line_terms
from setka.engine.model.tilts import standing_axes
from setka.geometry.flat import FLAT
from setka.geometry.protocol import Derivatives, Geometry, LinesOfSight
from setka.network.angles import wrap_signed
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.kinds import ANGULAR, AXES, LINEAR, Kind
from setka.network.observations import Observations
from setka.parameters.attitude import tilts_of
from setka.parameters.table import ORDER, PARAMETERS, StartFrom
from setka.parameters.terms import Added, Scaled, Term, Tilted, Turned, UnknownLength
from setka.support.arrays import Floats, Indices, Mask, Sparse, group_medians

_AGREEING_DIRECTIONS = 0.01  # rad; within this, a mean is as good a start as a median


class State(NamedTuple):
    """The values of all unknowns, or a step in them."""

    xyz: Floats
    parameters: Floats


class FittedTilts(NamedTuple):
    """The attitudes of the tilted set-ups that best fit some coordinates."""

    setups: Indices
    tilts: Floats  # (set-ups, 2)
    inverted: Mask


@dataclass(frozen=True)
class Columns:
    """The columns of the design matrix that belong to the coordinates and to the parameters."""

    of_coordinate: Indices  # (points, 3)
    of_parameter: Indices
    count: int


@dataclass(frozen=True)
class Equations:
    """Computes the observations, and their derivatives, from coordinates and parameters."""

    observations: Observations
    sights: Observations  # the same observations, with the kinds and the ends that the geometry computes
    geometry: Geometry
    terms: tuple[Term, ...]
    parameters: Parameters
    extras: ExtraUnknowns | None

    @classmethod
    def of(
        cls,
        observations: Observations,
        geometry: Geometry = FLAT,
        positionless: Mask | None = None,
        extras: ExtraUnknowns | None = None,
        parameters: Parameters | None = None,
    ) -> Self:
        """Set up the equations of these observations. `positionless` marks the azimuth marks and the height-only
        points.

        If the `parameters` of other equations are given, an observation that would need a further one is computed as
        NaN.
        """
        directions = np.flatnonzero(observations.set >= 0)
        orientations = Added("orientation", directions, observations.set[directions], -1.0)
        terms = [*line_terms(observations, positionless, geometry.bending), orientations]
        if extras:
            terms = sorted(terms + extras.terms(observations, geometry.sense), key=lambda term: ORDER[term.name])
        terms = [term for term in terms if len(term.rows)]
        sights = geometric_form(observations.with_tilts_in_space(), positionless)
        if turned := [term.rows for term in terms if isinstance(term, Turned)]:
            sights = replace(sights, kind=sights.kind.copy())
            sights.kind[np.concatenate(turned)] = Kind.TURNED
        if parameters is None:
            parameters = Parameters.of(terms)
        return cls(observations, sights, geometry, tuple(terms), parameters, extras)

    @cached_property
    def parameter_numbers(self) -> list[Indices]:
        """For each term, the parameter that each of its observations depends on."""
        return [self.parameters.find(term) for term in self.terms]

    @cached_property
    def _parameter_entries(self) -> tuple[Indices | int, list[Indices]]:
        """The number of parameters in each row, and for each term how far from a row's end its derivatives lie."""
        counts = np.zeros(len(self.observations) if self.terms else 0, np.int8)
        from_row_end: list[Indices] = []
        for term in self.terms:
            counts[term.rows] += term.width
            from_row_end.append(counts[term.rows])
        return counts if self.terms else 0, from_row_end

    @cached_property
    def tilt_term(self) -> Tilted | None:
        return next((term for term in self.terms if isinstance(term, Tilted)), None)

    def values(self, xyz: Floats, parameters: Floats) -> Floats:
        """What each observation would read, in metres and radians."""
        computed = self.geometry.values(self.sights, xyz)
        known = np.append(parameters, np.nan)
        lines = _CurrentLines(self, State(xyz, known))
        for term, numbers in zip(self.terms, self.parameter_numbers, strict=True):
            computed[term.rows] = term.apply(computed[term.rows], known[numbers], lines).value
        return computed

    def linearise(
        self, xyz: Floats, parameters: Floats, columns: Columns, rigid: Mask | None = None
    ) -> tuple[Floats, Sparse]:
        """The computed values and the design matrix."""
        spare, from_row_end = self._parameter_entries
        wanted = Derivatives(columns.of_coordinate, columns.count, spare, rigid)
        computed, design = self.geometry.linearise(self.sights, xyz, wanted)
        lines = _CurrentLines(self, State(xyz, parameters), rigid)
        for term, numbers, distance_from_end in zip(self.terms, self.parameter_numbers, from_row_end, strict=True):
            effect = term.apply(computed[term.rows], parameters[numbers], lines)
            computed[term.rows] = effect.value
            if effect.by_line is not None:  # These rows hold x of the start and the end, and then their y.
                entries = design.indptr[term.rows, None] + np.arange(4)
                design.data[entries] = effect.by_line[:, [0, 0, 1, 1]] * [-1, 1, -1, 1]
            if effect.by_ends is not None:
                entries = design.indptr[term.rows, None] + np.arange(6)
                ends = np.column_stack([self.observations.start[term.rows], self.observations.end[term.rows]])
                design.indices[entries] = columns.of_coordinate[ends].reshape(-1, 6)
                design.data[entries] = effect.by_ends.reshape(-1, 6)
            if effect.by_value is not None:  # the chain rule
                factors = np.ones(len(computed))
                factors[term.rows] = effect.by_value
                design.data *= np.repeat(factors, np.diff(design.indptr))
            entries_of_parameter = design.indptr[1:][term.rows] - distance_from_end
            if term.width > 1:
                entries_of_parameter = entries_of_parameter[:, None] + np.arange(term.width)
            design.indices[entries_of_parameter] = columns.of_parameter[numbers]
            design.data[entries_of_parameter] = effect.by_parameter
        return computed, design

    def moved(self, state: State, step: State) -> State:
        return State(self.geometry.moved(state.xyz, step.xyz), state.parameters + step.parameters)

    def step_between(self, origin: State, state: State) -> State:
        return State(self.geometry.step_between(origin.xyz, state.xyz), state.parameters - origin.parameters)

    def step_size(self, step: State) -> float:
        """The largest move in a step, in metres. A parameter counts by about how far it would move a point."""
        largest = float(np.abs(step.xyz).max())
        if self.extras and self.extras.options.estimate:
            largest = max(largest, float(np.abs(step.parameters * self.parameters.metres_per_unit).max(initial=0)))
        return largest

    def relative_step(self, state: State, step: State) -> float:
        """The largest change that a step makes to any sight, as a share of its length.

        This measures how much the derivatives change, and so whether the linear model and an old factor still hold.
        """
        largest = self.geometry.relative_step(self.sights, state.xyz, step.xyz)
        if (lengths := self.parameters.named("length")).any():
            observations = self.sights.take(self.parameters.first_row[lengths])
            change = np.hypot(step.parameters[lengths], step.xyz[observations.end, 2] - step.xyz[observations.start, 2])
            largest = max(largest, float((change / np.abs(state.parameters[lengths])).max()))
        if self.tilt_term:
            largest = max(largest, float(np.abs(step.parameters[self.parameters.named("tilt")]).max()))
        for term, (start, end, longest) in self._multiplied_lines:
            change = np.abs(step.xyz.ravel()[end] - step.xyz.ravel()[start]).max(initial=0) / longest
            largest = max(
                largest, float(change), float(np.abs(step.parameters[self.parameters.named(term.name)]).max())
            )
        return largest

    @cached_property
    def _multiplied_lines(self) -> list[tuple[Term, tuple[Indices, Indices, float]]]:
        """The terms that multiply a line, which makes even a vector's equation non-linear.

        With each come the start and the end coordinate of its vectors, as indices of the flattened `xyz`, and the
        longest value.
        """
        lines: list[tuple[Term, tuple[Indices, Indices, float]]] = []
        for term in (term for term in self.terms if isinstance(term, Scaled | Turned)):
            rows = term.rows[LINEAR[self.observations.kind[term.rows]]]
            axis = AXES.argmax(axis=1)[self.observations.kind[rows]]
            longest = np.abs(self.observations.value[rows]).max(initial=0)
            lines.append(
                (
                    term,
                    (3 * self.observations.start[rows] + axis, 3 * self.observations.end[rows] + axis, longest or 1.0),
                )
            )
        return lines

    def _differences(self, rows: Indices, xyz: Floats) -> Floats:
        return np.asarray(
            xyz.take(self.observations.end[rows], axis=0) - xyz.take(self.observations.start[rows], axis=0)
        )

    def start_values(self, xyz: Floats) -> Floats:
        """Approximate values of the parameters, for these coordinates.

        A length starts as it was measured, and an angle as most of its observations have it. Anything else starts at
        its prior value, or at 0.
        """
        values = np.full(len(self.parameters), np.nan)
        usual = np.zeros(len(self.parameters))
        if (lengths := self.parameters.named("length")).any():
            values[lengths] = line_lengths(self.observations, xyz)[self.parameters.first_row[lengths]]
        if self.tilt_term:
            values[self.parameters.named("tilt")] = self.fitted_tilts(xyz).tilts.ravel()
        self._start_angles(xyz, values)
        if self.extras and len(extra := self.parameters.shared):
            self._start_rotations(xyz, values)
            usual[extra] = self.extras.start_values(self.parameters)
            values[extra] = usual[extra] + wrap_signed(values[extra] - usual[extra])
        return np.where(np.isnan(values), usual, values)

    def fitted_tilts(self, xyz: Floats) -> FittedTilts:
        """The tilt of each tilted set-up, from the rotation that fits its rays to these points."""
        assert self.extras is not None
        setups = self.parameters.key[self.parameters.named("tilt")][::2] // 2
        inverted = np.isin(setups, self.extras.inverted_setups)
        return FittedTilts(
            setups, tilts_of(standing_axes(self.observations, self.geometry, xyz)[setups], inverted), inverted
        )

    def _start_angles(self, xyz: Floats, values: Floats) -> None:
        """Fill `values` with orientations, bearings and a gyro's error, from what their observations leave
        unexplained.
        """
        pairs = zip(self.terms, self.parameter_numbers, strict=True)
        angles = [
            (term, numbers)
            for term, numbers in pairs
            if isinstance(term, Added) and _starts_from(term, StartFrom.MISCLOSURES)
        ]
        if not angles:
            return
        computed = self.geometry.values(self.sights, xyz)
        if tilted := self.tilt_term:
            tilts = values[self.parameters.find(tilted)]
            computed[tilted.rows] = tilted.apply(
                computed[tilted.rows], tilts, _CurrentLines(self, State(xyz, values))
            ).value
        unexplained = self.observations.value - computed
        # A mark's bearing may follow from an orientation, or an orientation from a bearing, so this takes several
        # passes.
        for term, numbers in angles * len(angles):
            remainder = unexplained.copy() if len(angles) > 1 else unexplained
            for other, other_numbers in angles:
                if other is not term:
                    remainder[other.rows] -= other.offset + other.sign * values[other_numbers]
            estimates = (remainder[term.rows] - term.offset) * term.sign
            usable = np.flatnonzero(~np.isnan(estimates) & np.isnan(values)[numbers])
            np.fmin(values, _typical_angles(numbers[usable], estimates[usable], len(values)), out=values)

    def _start_rotations(self, xyz: Floats, values: Floats) -> None:
        """Fill `values` with the rotation that best fits each group of vectors to the points."""
        for term, numbers in zip(self.terms, self.parameter_numbers, strict=True):
            if isinstance(term, Turned) and _starts_from(term, StartFrom.VECTORS):
                north, east, _ = self._differences(term.rows, xyz).T * self.observations.value[term.rows]
                cos = np.bincount(numbers, np.where(term.is_dy, east, north))
                sin = np.bincount(numbers, np.where(term.is_dy, north, -east))
                values[numbers] = term.sense * np.arctan2(sin, cos)[numbers]


@dataclass(frozen=True)
class _CurrentLines:
    """Answers a term's questions about its lines. See `terms.CurrentLines`."""

    equations: Equations
    state: State
    rigid: Mask | None = None

    def of_sight(self, rows: Indices) -> LinesOfSight:
        rigid = None if self.rigid is None else self.rigid[rows]
        return self.equations.geometry.lines_of_sight(self.equations.sights.take(rows), self.state.xyz, rigid)

    def horizontal(self, rows: Indices) -> Floats:
        return self.equations._differences(rows, self.state.xyz)[:, :2]

    def geocentric(self, rows: Indices) -> Floats:
        positions = self.equations.geometry.geocentric(self.state.xyz)
        return np.asarray(
            positions[self.equations.observations.end[rows]] - positions[self.equations.observations.start[rows]]
        )

    def zenith_sines(self, rows: Indices) -> Floats:
        lines = self.equations._differences(rows, self.state.xyz)
        with np.errstate(invalid="ignore"):
            sines = np.hypot(lines[:, 0], lines[:, 1]) / np.linalg.norm(lines, axis=1)
        return np.where(np.isnan(sines), 1.0, sines)

    def centre_angles(self, rows: Indices) -> Floats:
        equations = self.equations
        angles = np.zeros(len(self.equations.observations))
        placed = rows[equations.sights.kind[rows] != Kind.DH]
        angles[placed] = equations.geometry.centre_angles(equations.sights.take(placed), self.state.xyz)
        for term, numbers in zip(equations.terms, equations.parameter_numbers, strict=True):
            if isinstance(term, UnknownLength):
                angles[term.rows] = self.state.parameters[numbers] / MEAN_RADIUS
        return np.asarray(angles[rows])


def _starts_from(term: Term, source: StartFrom) -> bool:
    return PARAMETERS[term.name].start is source


def _typical_angles(labels: Indices, angles: Floats, count: int) -> Floats:
    """A central angle for each label, or NaN if it has none. One wrong reading does not pull it away."""
    any_angle = np.full(count, np.nan)
    sizes = np.bincount(labels, minlength=count)
    any_angle[labels] = angles
    scatter = wrap_signed(angles - any_angle[labels])
    if np.abs(scatter).max(initial=0) <= _AGREEING_DIRECTIONS:
        return np.asarray(any_angle + np.bincount(labels, scatter, count) / np.maximum(sizes, 1))
    mean = np.arctan2(np.bincount(labels, np.sin(angles), count), np.bincount(labels, np.cos(angles), count))
    return np.asarray(mean + group_medians(labels, wrap_signed(angles - mean[labels]), count))


def misclosures(observations: Observations, computed: Floats) -> Floats:
    """Observed minus computed values. Angles are reduced to within ±180°."""
    difference = observations.value - computed
    beyond = np.flatnonzero(np.abs(difference) >= np.pi)
    beyond = beyond[ANGULAR[observations.kind[beyond]]]
    difference[beyond] = wrap_signed(difference[beyond])
    return np.asarray(difference)
