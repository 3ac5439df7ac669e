"""The observation equations: what the geometry gives for each row, and then the terms of the parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from setka.engine.model.extras import Extras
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
from setka.support.arrays import Array, Floats, Indices, Mask, Sparse, group_medians

_AGREEING_DIRECTIONS = 0.01  # rad; within this, a mean is as good a start as a median


class State(NamedTuple):
    """The values of all unknowns, or a step in them."""

    xyz: Array
    parameters: Array


class FittedTilts(NamedTuple):
    setups: Array
    tilts: Array  # (set-ups, 2)
    inverted: Array


@dataclass(frozen=True)
class Columns:
    """Where the derivatives go."""

    of_coordinate: Indices  # (points, 3)
    of_parameter: Indices
    count: int


@dataclass(frozen=True)
class Equations:
    rows: Observations
    sights: Observations  # the same rows as the geometry sees them
    geometry: Geometry
    terms: tuple[Term, ...]
    parameters: Parameters
    extras: Extras | None

    @classmethod
    def of(
        cls,
        observations: Observations,
        geometry: Geometry = FLAT,
        planless: Mask | None = None,
        extras: Extras | None = None,
        parameters: Parameters | None = None,
    ) -> Self:
        """With the `parameters` of other equations, a row that needs one more is computed as NaN."""
        directions = np.flatnonzero(observations.set >= 0)
        orientations = Added("orientation", directions, observations.set[directions], -1.0)
        terms = [*line_terms(observations, planless, geometry.bending), orientations]
        if extras:
            terms = sorted(terms + extras.terms(observations, geometry.sense), key=lambda term: ORDER[term.name])
        terms = [term for term in terms if len(term.rows)]
        sights = geometric_form(observations.with_tilts_in_space(), planless)
        if turned := [term.rows for term in terms if isinstance(term, Turned)]:
            sights = replace(sights, kind=sights.kind.copy())
            sights.kind[np.concatenate(turned)] = Kind.TURNED
        return cls(
            observations,
            sights,
            geometry,
            tuple(terms),
            Parameters.of(terms) if parameters is None else parameters,
            extras,
        )

    @cached_property
    def parameter_numbers(self) -> list[Indices]:
        """For each term, the parameter of each of its rows."""
        return [self.parameters.find(term) for term in self.terms]

    @cached_property
    def _slots(self) -> tuple[Indices | int, list[Indices]]:
        """How many parameters each row has; and for each term, how far from a row's end its derivatives are."""
        counts = np.zeros(len(self.rows) if self.terms else 0, np.int8)
        places: list[Indices] = []
        for term in self.terms:
            counts[term.rows] += term.width
            places.append(counts[term.rows])
        return counts if self.terms else 0, places

    @cached_property
    def tilt_term(self) -> Tilted | None:
        return next((term for term in self.terms if isinstance(term, Tilted)), None)

    def values(self, xyz: Floats, parameters: Floats) -> Floats:
        computed = self.geometry.values(self.sights, xyz)
        known = np.append(parameters, np.nan)
        lines = _Lines(self, State(xyz, known))
        for term, numbers in zip(self.terms, self.parameter_numbers, strict=True):
            computed[term.rows] = term.apply(computed[term.rows], known[numbers], lines).value
        return computed

    def linearise(
        self, xyz: Floats, parameters: Floats, columns: Columns, rigid: Mask | None = None
    ) -> tuple[Floats, Sparse]:
        """The computed values and the design matrix."""
        spare, places = self._slots
        wanted = Derivatives(columns.of_coordinate, columns.count, spare, rigid)
        computed, design = self.geometry.linearise(self.sights, xyz, wanted)
        lines = _Lines(self, State(xyz, parameters), rigid)
        for term, numbers, place in zip(self.terms, self.parameter_numbers, places, strict=True):
            effect = term.apply(computed[term.rows], parameters[numbers], lines)
            computed[term.rows] = effect.value
            if effect.by_line is not None:  # such a row's entries: x of start and end, then their y
                entries = design.indptr[term.rows, None] + np.arange(4)
                design.data[entries] = effect.by_line[:, [0, 0, 1, 1]] * [-1, 1, -1, 1]
            if effect.by_ends is not None:
                entries = design.indptr[term.rows, None] + np.arange(6)
                ends = np.column_stack([self.rows.start[term.rows], self.rows.end[term.rows]])
                design.indices[entries] = columns.of_coordinate[ends].reshape(-1, 6)
                design.data[entries] = effect.by_ends.reshape(-1, 6)
            if effect.by_value is not None:  # the chain rule
                factors = np.ones(len(computed))
                factors[term.rows] = effect.by_value
                design.data *= np.repeat(factors, np.diff(design.indptr))
            slots = design.indptr[1:][term.rows] - place
            if term.width > 1:
                slots = slots[:, None] + np.arange(term.width)
            design.indices[slots] = columns.of_parameter[numbers]
            design.data[slots] = effect.by_parameter
        return computed, design

    def moved(self, state: State, step: State) -> State:
        return State(self.geometry.moved(state.xyz, step.xyz), state.parameters + step.parameters)

    def step_between(self, origin: State, state: State) -> State:
        return State(self.geometry.step_between(origin.xyz, state.xyz), state.parameters - origin.parameters)

    def size(self, step: State) -> float:
        """In metres."""
        largest = float(np.abs(step.xyz).max())
        if self.extras and self.extras.options.estimate:
            largest = max(largest, float(np.abs(step.parameters * self.parameters.reach).max(initial=0)))
        return largest

    def strain(self, state: State, step: State) -> float:
        """The largest change of any sight, as a share of its length: how far the derivatives go stale."""
        largest = self.geometry.relative_step(self.sights, state.xyz, step.xyz)
        if (lengths := self.parameters.named("length")).any():
            observations = self.sights.take(self.parameters.first_row[lengths])
            change = np.hypot(step.parameters[lengths], step.xyz[observations.end, 2] - step.xyz[observations.start, 2])
            largest = max(largest, float((change / np.abs(state.parameters[lengths])).max()))
        if self.tilt_term:
            largest = max(largest, float(np.abs(step.parameters[self.parameters.named("tilt")]).max()))
        for term, (start, end, longest) in self._multiplying:
            change = np.abs(step.xyz.ravel()[end] - step.xyz.ravel()[start]).max(initial=0) / longest
            largest = max(
                largest, float(change), float(np.abs(step.parameters[self.parameters.named(term.name)]).max())
            )
        return largest

    @cached_property
    def _multiplying(self) -> list[tuple[Term, tuple[Indices, Indices, float]]]:
        """Terms that multiply a line make even a linear row curved. With each: such rows' coordinates, and size."""
        found: list[tuple[Term, tuple[Indices, Indices, float]]] = []
        for term in (term for term in self.terms if isinstance(term, Scaled | Turned)):
            rows = term.rows[LINEAR[self.rows.kind[term.rows]]]
            axis = AXES.argmax(axis=1)[self.rows.kind[rows]]
            longest = np.abs(self.rows.value[rows]).max(initial=0)
            found.append((term, (3 * self.rows.start[rows] + axis, 3 * self.rows.end[rows] + axis, longest or 1.0)))
        return found

    def _differences(self, rows: Indices, xyz: Floats) -> Floats:
        return np.asarray(xyz.take(self.rows.end[rows], axis=0) - xyz.take(self.rows.start[rows], axis=0))

    def start_values(self, xyz: Floats) -> Floats:
        """Of the parameters: a length as measured, and an angle as most of its rows have it; else its prior, or 0."""
        values = np.full(len(self.parameters), np.nan)
        usual = np.zeros(len(self.parameters))
        if (lengths := self.parameters.named("length")).any():
            values[lengths] = line_lengths(self.rows, xyz)[self.parameters.first_row[lengths]]
        if self.tilt_term:
            values[self.parameters.named("tilt")] = self.fitted_tilts(xyz).tilts.ravel()
        self._start_angles(xyz, values)
        if self.extras and len(extra := self.parameters.shared):
            self._start_rotations(xyz, values)
            usual[extra] = self.extras.start_values(self.parameters)
            values[extra] = usual[extra] + wrap_signed(values[extra] - usual[extra])
        return np.where(np.isnan(values), usual, values)

    def fitted_tilts(self, xyz: Floats) -> FittedTilts:
        """Of the tilted set-ups among the parameters, from the rays that fit these points."""
        assert self.extras is not None
        setups = self.parameters.key[self.parameters.named("tilt")][::2] // 2
        inverted = np.isin(setups, self.extras.inverted_setups)
        return FittedTilts(setups, tilts_of(standing_axes(self.rows, self.geometry, xyz)[setups], inverted), inverted)

    def _start_angles(self, xyz: Floats, values: Floats) -> None:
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
            computed[tilted.rows] = tilted.apply(computed[tilted.rows], tilts, _Lines(self, State(xyz, values))).value
        unexplained = self.rows.value - computed
        # A mark's bearing may follow from an orientation, or an orientation from a bearing: so several passes.
        for term, numbers in angles * len(angles):
            rest = unexplained.copy() if len(angles) > 1 else unexplained
            for other, own in angles:
                if other is not term:
                    rest[other.rows] -= other.offset + other.sign * values[own]
            estimates = (rest[term.rows] - term.offset) * term.sign
            usable = np.flatnonzero(~np.isnan(estimates) & np.isnan(values)[numbers])
            np.fmin(values, _typical_angles(numbers[usable], estimates[usable], len(values)), out=values)

    def _start_rotations(self, xyz: Floats, values: Floats) -> None:
        for term, numbers in zip(self.terms, self.parameter_numbers, strict=True):
            if isinstance(term, Turned) and _starts_from(term, StartFrom.VECTORS):
                north, east, _ = self._differences(term.rows, xyz).T * self.rows.value[term.rows]
                cos, sin = (np.bincount(numbers, np.where(term.is_dy, *own)) for own in ((east, north), (north, -east)))
                values[numbers] = term.sense * np.arctan2(sin, cos)[numbers]


@dataclass(frozen=True)
class _Lines:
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
        return np.asarray(positions[self.equations.rows.end[rows]] - positions[self.equations.rows.start[rows]])

    def zenith_sines(self, rows: Indices) -> Floats:
        lines = self.equations._differences(rows, self.state.xyz)
        with np.errstate(invalid="ignore"):
            sines = np.hypot(lines[:, 0], lines[:, 1]) / np.linalg.norm(lines, axis=1)
        return np.where(np.isnan(sines), 1.0, sines)

    def centre_angles(self, rows: Indices) -> Floats:
        equations = self.equations
        angles = np.zeros(len(self.equations.rows))
        placed = rows[equations.sights.kind[rows] != Kind.DH]
        angles[placed] = equations.geometry.centre_angles(equations.sights.take(placed), self.state.xyz)
        for term, numbers in zip(equations.terms, equations.parameter_numbers, strict=True):
            if isinstance(term, UnknownLength):
                angles[term.rows] = self.state.parameters[numbers] / MEAN_RADIUS
        return np.asarray(angles[rows])


def _starts_from(term: Term, source: StartFrom) -> bool:
    return PARAMETERS[term.name].start is source


def _typical_angles(labels: Indices, angles: Floats, count: int) -> Floats:
    """A median for each label, so that one wrong reading does not turn its set; NaN for a label with none."""
    some = np.full(count, np.nan)
    sizes = np.bincount(labels, minlength=count)
    some[labels] = angles
    scatter = wrap_signed(angles - some[labels])
    if np.abs(scatter).max(initial=0) <= _AGREEING_DIRECTIONS:
        return np.asarray(some + np.bincount(labels, scatter, count) / np.maximum(sizes, 1))
    mean = np.arctan2(np.bincount(labels, np.sin(angles), count), np.bincount(labels, np.cos(angles), count))
    return np.asarray(mean + group_medians(labels, wrap_signed(angles - mean[labels]), count))


def misclosures(observations: Observations, computed: Floats) -> Floats:
    """Observed minus computed, with angles brought to within half a turn."""
    difference = observations.value - computed
    beyond = np.flatnonzero(np.abs(difference) >= np.pi)
    beyond = beyond[ANGULAR[observations.kind[beyond]]]
    difference[beyond] = wrap_signed(difference[beyond])
    return np.asarray(difference)
