"""Test many possible mistakes on one adjustment, without adjusting again.

A mistake of the sizes δ changes the observations by G·δ. With the weighted residuals P·v and their covariance
matrix C = P − P·A·Q·Aᵀ·P,

    g = −Gᵀ·P·v,   M = Gᵀ·C·G,   δ = M⁺·g,   gain = gᵀ·M⁺·g.

The gain is what vᵀPv falls by if δ is estimated. Without the mistake it follows χ² with the rank of M. For one
observation it is Baarda's w². See P. J. G. Teunissen, "Testing theory: an introduction".
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from setka.engine.solve.solution import Solution
from setka.network.kinds import IS_LENGTH, Kind
from setka.quality.causes.hypotheses import (
    Cause,
    Hypothesis,
    disturbances,
    is_from_a_total_station,
    is_vertical,
    occupations_among,
    recurring_points,
    setups_among,
)
from setka.quality.statistics import UNCHECKED, ObservationTests
from setka.support.arrays import Floats, Indices, Mask, Sparse, group_labels, run_starts, split_into_groups

_MOST_READINGS = 24
_MOST_FILES = 12
_LEAST_REDUNDANCY = 0.01  # of a mean that is tested


class Effort(NamedTuple):
    """How many of each are tested, the most suspicious first. Each test costs a few solves."""

    stations: int
    sights: int
    disturbances: int  # in each set-up


class _Effect(NamedTuple):
    """A hypothesis with its matrix G, whose `columns` are zero except in these `rows` of the adjustment."""

    hypothesis: Hypothesis
    rows: Indices
    columns: Floats


def hypotheses_for(solution: Solution, effort: Effort) -> list[Hypothesis]:
    """The mistakes that could explain the largest residuals, each with its size and gain."""
    suspects = _Suspects(solution, effort)
    hypotheses = suspects.readings()
    for effects in suspects.batches():
        hypotheses += _test_effects(solution, effects) if effects else []
    return hypotheses


def w_of_repeated_lines(solution: Solution) -> Floats:
    """Baarda's w for the mean of each quantity that a set-up read several times.

    Many rounds hide a mistake that they share, both from the global test and from the test of each reading. Readings
    of the total weight p, whose adjusted value has the cofactor q, give w = Σ(P·v)/√(p − p²·q).
    """
    observations = solution.model.observations
    rows = np.flatnonzero(is_from_a_total_station(observations))
    keys = observations.kind, observations.setup, observations.set, *observations.ends
    line = group_labels(*(key[rows] for key in keys))
    counts = np.bincount(line)
    if not (counts > 1).any():
        return np.zeros(0)
    weight = solution.fit.system.weights.diagonal()[rows]
    cofactor = (weight - solution.observation_cofactors.weighted_residual[rows]) / weight**2
    is_in_face_two = (observations.kind[rows] == Kind.ZENITH) & (observations.value[rows] > np.pi)
    residual_sum = np.bincount(line, np.where(is_in_face_two, -1, 1) * solution.weighted_residual[rows])
    total_weight = np.bincount(line, weight)
    variance = total_weight - total_weight**2 * np.bincount(line, cofactor) / counts
    is_tested = (counts > 1) & (variance > _LEAST_REDUNDANCY * total_weight)
    return np.asarray(residual_sum[is_tested] / np.sqrt(variance[is_tested]))


def derivatives_by_position(solution: Solution, rows: Indices, point: int) -> Floats:
    """The derivatives (rows, 3) of these observations of the adjustment by a point's coordinates."""
    columns = solution.model.layout.column[point]
    return np.asarray(solution.fit.system.design[rows][:, np.maximum(columns, 0)].toarray() * (columns >= 0))


def derivatives_by_constant(solution: Solution, rows: Indices) -> Floats:
    """The derivatives of distances by a prism constant.

    One that was reduced to the horizontal holds only a part of it.
    """
    observations = solution.model.observations
    sine = np.nan_to_num(np.sin(observations.sight_zenith[rows]), nan=1.0)
    return np.where(observations.kind[rows] == Kind.SLOPE, 1.0, sine)


def cofactors_of_constants(solution: Solution, groups: list[Indices]) -> tuple[Floats, Floats]:
    """The numbers Gᵀ·P·G and M, in 1/m², for a constant in each group of the adjustment's distances."""
    effects = [
        _Effect(Hypothesis(Cause.CONSTANT, rows), rows, derivatives_by_constant(solution, rows)[:, None])
        for rows in groups
    ]
    whole, in_residuals = _cofactors(solution, _stacked(effects, len(solution.model.observations)))
    return np.diag(whole), np.diag(in_residuals)


class _Suspects:
    """Lists the hypotheses. Within this class, observations are numbered as in the adjustment."""

    def __init__(self, solution: Solution, effort: Effort) -> None:
        self.solution = solution
        self.effort = effort
        self.observations = solution.model.observations
        self.tests = ObservationTests(solution)
        self.squares = np.nan_to_num(self.tests.w) ** 2
        self.sighted = np.flatnonzero(is_from_a_total_station(self.observations))

    @cached_property
    def recurs(self) -> Mask:
        return recurring_points(self.observations, self.solution.scope.held)

    def readings(self) -> list[Hypothesis]:
        """A hypothesis for each of the single observations with the largest |w|."""
        count = min(_MOST_READINGS, len(self.squares))
        worst = np.sort(np.argpartition(-self.squares, count - 1)[:count])
        numbers = self.solution.model.network_rows
        return [
            Hypothesis(Cause.READING, numbers[[row]], sizes=self.tests.blunder[[row]], gain=float(self.squares[row]))
            for row in worst
            if self.squares[row] > 0
        ]

    def batches(self) -> Iterator[list[_Effect]]:
        """The mistakes of several observations, in lists that are small enough to test at once."""
        if not len(self.sighted):
            return
        yield list(self._of_sights())
        for station in self._worst(self.observations.start[self.sighted]):
            yield list(self._of_station(station))
        yield [
            effect for target in self._worst(self.observations.end[self.sighted]) for effect in self._of_target(target)
        ]
        yield list(self._of_the_job())

    def _worst(self, points: Indices) -> list[int]:
        """Given a point for each sighted observation, the points whose observations misfit most."""
        sums = np.bincount(points, np.maximum(self.squares[self.sighted] - 1, 0))
        return [point for point in np.argsort(-sums)[: self.effort.stations].tolist() if sums[point] > 0]

    def _effect(self, cause: Cause, rows: Indices, columns: Floats, point: int = -1) -> _Effect:
        hypothesis = Hypothesis(cause, self.solution.model.network_rows[rows], point)
        return _Effect(hypothesis, rows, columns.reshape(len(rows), -1))

    def _heights(self, cause: Cause, rows: Indices, point: int) -> Iterator[_Effect]:
        rows = rows[is_vertical(self.observations.take(rows))]
        if len(rows) > 1:
            yield self._effect(cause, rows, derivatives_by_position(self.solution, rows, point)[:, 2], point)

    def _constant(self, cause: Cause, rows: Indices, point: int = -1) -> Iterator[_Effect]:
        rows = rows[IS_LENGTH[self.observations.kind[rows]]]
        if len(rows) > 1:
            yield self._effect(cause, rows, derivatives_by_constant(self.solution, rows), point)

    def _position(self, cause: Cause, rows: Indices, point: int) -> Iterator[_Effect]:
        if len(rows) > 1:
            yield self._effect(cause, rows, derivatives_by_position(self.solution, rows, point), point)

    def _of_sights(self) -> Iterator[_Effect]:
        """Mistakes in the most suspect sights: a wrong target height, prism, pointing or target."""
        observations = self.observations
        sighted = self.sighted
        worst = sighted[np.argsort(-self.squares[sighted])[: 10 * self.effort.sights]]
        keys = observations.setup, observations.start, observations.end
        sights = list(dict.fromkeys(zip(*(key[worst].tolist() for key in keys), strict=True)))
        for setup, station, target in sights[: self.effort.sights]:
            rows = sighted[observations.end[sighted] == target]
            rows = rows[(observations.start[rows] == station) & (observations.setup[rows] == setup)]
            yield from self._heights(Cause.SIGHT, rows, target)
            yield from self._constant(Cause.SIGHT, rows, target)
            if len(directions := rows[observations.kind[rows] == Kind.DIRECTION]) > 1:
                yield self._effect(Cause.SIGHT, directions, np.ones(len(directions)), target)
            yield from self._position(Cause.SIGHT, rows, target)

    def _of_station(self, station: int) -> Iterator[_Effect]:
        """Mistakes at one station: a wrong instrument height, prism or point, and a disturbed tripod."""
        rows = self.sighted[self.observations.start[self.sighted] == station]
        for occupation in self._most_suspicious(occupations_among(self.observations, rows)):
            yield from self._heights(Cause.INSTRUMENT_HEIGHT, occupation, station)
            yield from self._constant(Cause.CONSTANT, occupation, station)
            yield from self._position(Cause.STATION, occupation, station)
        for setup in self._most_suspicious(setups_among(self.observations, rows))[:2]:
            yield from self._of_tripod(setup, station)

    def _most_suspicious(self, groups: list[Indices]) -> list[Indices]:
        by_misfit = sorted(groups, key=lambda rows: -np.maximum(self.squares[rows] - 1, 0).sum())
        return by_misfit[: 2 * self.effort.stations]

    def _of_tripod(self, setup: Indices, station: int) -> Iterator[_Effect]:
        """A turn, or a turn with a shift, of the instrument in each of the likeliest gaps of a set-up."""
        is_direction = self.observations.kind == Kind.DIRECTION
        can_check = self.tests.checked[setup] & self.recurs[self.observations.end[setup]]
        gaps = disturbances(self.observations, setup, can_check)
        # The weighted residuals of a set sum to 0, and their running sum is largest where the set breaks.
        gaps.sort(key=lambda gap: -abs(self.solution.weighted_residual[gap[0][is_direction[gap[0]]]].sum()))
        by_position = derivatives_by_position(self.solution, setup, station)
        for later, between in gaps[: self.effort.disturbances]:
            turn = is_direction[later].astype(float)
            shift_and_turn = np.column_stack([by_position[len(setup) - len(later) :], turn])
            for cause, columns in ((Cause.TRIPOD_TURNED, turn), (Cause.TRIPOD_MOVED, shift_and_turn)):
                effect = self._effect(cause, later, columns, station)
                undecided = self.solution.model.network_rows[between]
                yield effect._replace(hypothesis=replace(effect.hypothesis, undecided=undecided))

    def _of_target(self, target: int) -> Iterator[_Effect]:
        """Mistakes at one target: a wrong prism, and wrong coordinates if it is held."""
        observations = self.observations
        yield from self._constant(Cause.CONSTANT, self.sighted[observations.end[self.sighted] == target], target)
        if (is_held := self.solution.scope.held[target]).any():
            rows = np.flatnonzero(np.equal(observations.ends, target).any(axis=0))
            if len(rows) > 1:
                columns = derivatives_by_position(self.solution, rows, target) * is_held
                yield self._effect(Cause.CONTROL, rows, columns, target)

    def _of_the_job(self) -> Iterator[_Effect]:
        """Mistakes of the whole job or of one file: a constant, an index error, a scale, and curvature."""
        observations = self.observations
        sighted = self.sighted
        files = split_into_groups(sighted, observations.file[sighted])
        for rows in [sighted, *(files if 1 < len(files) <= _MOST_FILES else [])]:
            yield from self._constant(Cause.CONSTANT, rows)
            zeniths = rows[(observations.kind[rows] == Kind.ZENITH) & ~observations.is_tilted[rows]]
            if len(zeniths) > 2:
                yield self._effect(Cause.INDEX, zeniths, np.ones(len(zeniths)))
        lengths = sighted[IS_LENGTH[observations.kind[sighted]]]
        if len(lengths) > 2:
            yield self._effect(Cause.SCALE, lengths, observations.value[lengths])
        zeniths = sighted[observations.kind[sighted] == Kind.ZENITH]
        if len(zeniths) > 2:
            xy = self.solution.fit.xyz[:, :2]
            distance = np.hypot(*(xy[observations.end[zeniths]] - xy[observations.start[zeniths]]).T)
            in_face_two = observations.value[zeniths] > np.pi
            yield self._effect(Cause.CURVATURE, zeniths, np.nan_to_num(np.where(in_face_two, -distance, distance)))


def _test_effects(solution: Solution, effects: list[_Effect]) -> list[Hypothesis]:
    """The hypotheses that the observations can test at all, each with its rank, its sizes and its gain."""
    matrix = _stacked(effects, len(solution.model.observations))
    whole, covariance = _cofactors(solution, matrix)
    right_side = -(matrix.T @ solution.weighted_residual)

    hypotheses = []
    starts = run_starts(np.array([effect.columns.shape[1] for effect in effects]))
    for effect, first, last in zip(effects, starts[:-1], starts[1:], strict=True):
        # In these units an eigenvalue is a redundancy number: the share of the mistake that shows in the residuals.
        size = np.sqrt(np.diag(whole)[first:last])
        size[size == 0] = 1.0
        shares, axes = np.linalg.eigh(covariance[first:last, first:last] / np.outer(size, size))
        axes = axes[:, shares > UNCHECKED]
        shares = shares[shares > UNCHECKED]
        along_axes = axes.T @ (right_side[first:last] / size)
        if len(shares):
            sizes = axes @ (along_axes / shares) / size
            gain = float(np.sum(along_axes**2 / shares))
            hypotheses.append(replace(effect.hypothesis, rank=len(shares), sizes=sizes, gain=gain))
    return hypotheses


def _cofactors(solution: Solution, effects: Sparse) -> tuple[Floats, Floats]:
    """The matrix Gᵀ·P·G, and the part M of it that shows in the residuals."""
    system = solution.fit.system
    weighted = system.weights.weigh_rows(effects)
    whole = (effects.T @ weighted).toarray()
    absorbed, from_control = solution.covariance.matrices((weighted.T @ system.design).tocsr())
    return whole, whole - absorbed + from_control


def _stacked(effects: list[_Effect], row_count: int) -> Sparse:
    """All matrices G side by side, as a sparse array."""
    rows = [effect.rows for effect in effects for _ in range(effect.columns.shape[1])]
    values = np.concatenate([effect.columns.T.ravel() for effect in effects])
    starts = run_starts(np.array([len(column) for column in rows]))
    return csc_array((values, np.concatenate(rows), starts), shape=(row_count, len(rows))).tocsr()
