"""The observation equations: what the geometry gives for each row, and then the terms of the parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from setka._arrays import Array, Sparse, median_by
from setka.engine.model.parameters import Added, Name, Parameters, Term
from setka.engine.model.planless import geometric_form, line_lengths, line_terms
from setka.geometry.flat import FLAT
from setka.geometry.protocol import Derivatives, Geometry
from setka.network.angles import wrap_signed
from setka.network.kinds import ANGULAR
from setka.network.tables import Observations

_AGREEING_DIRECTIONS = 0.01  # rad; within this, a mean is as good a start as a median


class State(NamedTuple):
    """The values of all unknowns, or a step in them."""

    xyz: Array
    parameters: Array


@dataclass(frozen=True)
class Columns:
    """Where the derivatives go."""

    of_coordinate: Array  # (points, 3)
    of_parameter: Array
    count: int


@dataclass(frozen=True)
class Equations:
    rows: Observations
    sights: Observations  # the same rows as the geometry sees them
    geometry: Geometry
    terms: tuple[Term, ...]
    parameters: Parameters

    @classmethod
    def of(
        cls,
        rows: Observations,
        geometry: Geometry = FLAT,
        planless: Array | None = None,
        parameters: Parameters | None = None,
    ) -> Self:
        """With the `parameters` of other equations, a row that needs one more is computed as NaN."""
        directions = np.flatnonzero(rows.set >= 0)
        orientations = Added(Name.ORIENTATION, directions, rows.set[directions], -1.0)
        terms = tuple(term for term in (*line_terms(rows, planless, geometry.bending), orientations) if len(term.rows))
        parameters = Parameters.of(terms) if parameters is None else parameters
        return cls(rows, geometric_form(rows, planless), geometry, terms, parameters)

    @cached_property
    def parameter_numbers(self) -> list[Array]:
        """For each term, the parameter of each of its rows."""
        return [self.parameters.find(term) for term in self.terms]

    @cached_property
    def _slots(self) -> tuple[Array | int, list[Array]]:
        """How many terms each row has; and for each term, how far from their ends its rows keep its derivative."""
        counts, places = np.zeros(len(self.rows) if self.terms else 0, np.int8), []
        for term in self.terms:
            counts[term.rows] += 1
            places.append(counts[term.rows])
        return counts if self.terms else 0, places

    def values(self, xyz: Array, parameters: Array) -> Array:
        computed, known = self.geometry.values(self.sights, xyz), np.append(parameters, np.nan)
        for term, numbers in zip(self.terms, self.parameter_numbers, strict=True):
            computed[term.rows] = term.apply(computed[term.rows], known[numbers]).value
        return computed

    def linearise(
        self, xyz: Array, parameters: Array, columns: Columns, rigid: Array | None = None
    ) -> tuple[Array, Sparse]:
        """The computed values and the design matrix."""
        spare, places = self._slots
        wanted = Derivatives(columns.of_coordinate, columns.count, spare, rigid)
        computed, design = self.geometry.linearise(self.sights, xyz, wanted)
        for term, numbers, place in zip(self.terms, self.parameter_numbers, places, strict=True):
            effect = term.apply(computed[term.rows], parameters[numbers])
            computed[term.rows] = effect.value
            if effect.by_value is not None:  # the chain rule
                factors = np.ones(len(computed))
                factors[term.rows] = effect.by_value
                design.data *= np.repeat(factors, np.diff(design.indptr))
            slots = design.indptr[term.rows + 1] - place
            design.indices[slots], design.data[slots] = columns.of_parameter[numbers], effect.by_parameter
        return computed, design

    def moved(self, state: State, step: State) -> State:
        return State(self.geometry.moved(state.xyz, step.xyz), state.parameters + step.parameters)

    def step_between(self, origin: State, state: State) -> State:
        return State(self.geometry.step_between(origin.xyz, state.xyz), state.parameters - origin.parameters)

    def size(self, step: State) -> float:
        """In metres."""
        return float(np.abs(step.xyz).max())

    def strain(self, state: State, step: State) -> float:
        """The largest change of any sight, as a share of its length: how far the derivatives go stale."""
        largest = self.geometry.strain(self.sights, state.xyz, step.xyz)
        if (lengths := self.parameters.name == Name.LENGTH).any():
            rows = self.sights.take(self.parameters.first_row[lengths])
            change = np.hypot(step.parameters[lengths], step.xyz[rows.end, 2] - step.xyz[rows.start, 2])
            largest = max(largest, float((change / np.abs(state.parameters[lengths])).max()))
        return largest

    def start_values(self, xyz: Array) -> Array:
        """Of the parameters: a length as measured, and an angle as most of its rows have it; else 0."""
        values = np.full(len(self.parameters), np.nan)
        if (lengths := self.parameters.name == Name.LENGTH).any():
            values[lengths] = line_lengths(self.rows, xyz)[self.parameters.first_row[lengths]]
        pairs = zip(self.terms, self.parameter_numbers, strict=True)
        angles = [(term, numbers) for term, numbers in pairs if isinstance(term, Added)]
        unexplained = self.rows.value - self.geometry.values(self.sights, xyz) if angles else values
        # A mark's bearing may follow from an orientation, or an orientation from a bearing: so several passes.
        for term, numbers in angles * len(angles):
            rest = unexplained.copy()
            for other, own in angles:
                rest[other.rows] -= other.offset + (0.0 if other is term else other.sign * values[own])
            estimates = rest[term.rows] * term.sign
            usable = ~np.isnan(estimates) & np.isnan(values[numbers])
            values = np.fmin(values, _typical_angles(numbers[usable], estimates[usable], len(values)))
        return np.asarray(np.nan_to_num(values))


def _typical_angles(labels: Array, angles: Array, count: int) -> Array:
    """A median for each label, so that one wrong reading does not turn its set; NaN for a label with none."""
    mean = np.arctan2(np.bincount(labels, np.sin(angles), count), np.bincount(labels, np.cos(angles), count))
    scatter = wrap_signed(angles - mean[labels])
    if np.abs(scatter).max(initial=0) > _AGREEING_DIRECTIONS:
        return np.asarray(mean + median_by(labels, scatter, count))
    return np.where(np.bincount(labels, minlength=count) > 0, mean, np.nan)


def misclosures(rows: Observations, computed: Array) -> Array:
    """Observed minus computed, with angles brought to within half a turn."""
    difference = rows.value - computed
    angular = np.flatnonzero(ANGULAR[rows.kind])
    difference[angular] = wrap_signed(difference[angular])
    return np.asarray(difference)
