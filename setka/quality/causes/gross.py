"""Mistakes of a set-up that are too large for the linear model, such as a station under another point's name.

Each candidate is allowed for in turn, and kept if plain constructions then contradict no observation.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations, islice

import numpy as np

from setka.engine.model.scope import Scope
from setka.engine.stages import stage
from setka.engine.start.choice import quick_misfits
from setka.network.kinds import Kind
from setka.network.observations import Observations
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
from setka.quality.causes.remedies import Job, with_names_swapped, without_relying_on
from setka.support.arrays import Floats, Indices, Mask, split_into_groups
from setka.support.errors import SetkaError

# The work is counted in observations looked at, with this many more for each candidate's overhead.
_OVERHEAD = 1000
_WORK = 400_000
_MOST_KEPT = 8


def gross_hypotheses(job: Job, removed: Mapping[int, str]) -> list[Hypothesis]:
    """The mistakes whose correction removes all gross misfits, the best first.

    The `removed` observations take no part.
    """
    initial_misfits = _misfits(job, removed)
    if initial_misfits is None or not (initial_misfits > 1).any():
        return []
    candidates = _Candidates(job, removed, initial_misfits > 1)
    fitting: list[tuple[int, float, int, Hypothesis]] = []
    for hypothesis in islice(candidates.likeliest_first(), _WORK // (len(initial_misfits) + _OVERHEAD)):
        if hypothesis.cause != Cause.NAMES_SWAPPED and any(earlier.is_telling for *_, earlier in fitting):
            break
        if hypothesis.cause == Cause.NAMES_SWAPPED:
            tables = with_names_swapped(job.tables, hypothesis.rows)
        else:
            tables = without_relying_on(job.tables, hypothesis, may_add_points=True)
        misfits = _misfits(job._replace(tables=tables), removed)
        if misfits is not None and misfits.max() <= 1:
            fitting.append((hypothesis.rank, float(misfits.max()), len(fitting), hypothesis))
    return [hypothesis for *_, hypothesis in sorted(fitting)[:_MOST_KEPT]]


def _misfits(job: Job, removed: Mapping[int, str]) -> Floats | None:
    """The misfit of every observation to plain constructions, in units of a gross one.

    None if the job cannot be set up.
    """
    misfits = np.zeros(len(job.tables.observations))
    with stage("blunder search"):
        try:
            scope = Scope.without(job.tables, job.options, removed)
            rows, observations = scope.active_observations()
            is_observation = observations.kind != Kind.PRIOR
            quick = quick_misfits(scope, observations)[0]
        except SetkaError:
            return None
    if len(quick) == is_observation.sum():
        misfits[rows[is_observation]] = quick
    else:  # the start values use some observations in another form, so only the largest misfit can be passed on
        misfits[:] = quick.max(initial=0.0)
    return misfits


class _Candidates:
    """Lists the gross mistakes that are worth trying, given which observations misfit."""

    def __init__(self, job: Job, removed: Mapping[int, str], misfits: Mask) -> None:
        self.observations: Observations = job.tables.observations
        self.is_held = job.tables.points.fixed
        self.is_sighted = is_from_a_total_station(self.observations)
        self.is_sighted[list(removed)] = False
        self.sighted = np.flatnonzero(self.is_sighted)
        self.misfits = misfits
        ends = np.concatenate([points[misfits] for points in self.observations.ends])
        self.suspicion = np.bincount(ends[ends >= 0], minlength=len(self.is_held))
        self.recurs = recurring_points(self.observations, self.is_held)

    def likeliest_first(self) -> Iterator[Hypothesis]:
        """Wrong stations, reused names, swapped names and disturbed tripods, near the misfits first."""
        stations = self._by_suspicion(occupations_among(self.observations, self.sighted))
        setups = self._by_suspicion(setups_among(self.observations, self.sighted))
        for rows in stations[:12]:
            yield self._on_another_point(Cause.STATION, rows, int(self.observations.start[rows[0]]))
        for point in np.argsort(-self.suspicion)[: min(6, np.count_nonzero(self.suspicion))].tolist():
            yield from self._reused(point)
        for setup in setups[:6]:
            yield from self._swapped(setup)
        for setup in setups[:3]:
            if self.misfits[setup].any():
                yield from self._disturbed(setup)
        for rows in stations[12:]:
            yield self._on_another_point(Cause.STATION, rows, int(self.observations.start[rows[0]]))

    def _by_suspicion(self, groups: list[Indices]) -> list[Indices]:
        """Sort groups of rows by the misfits in them and at their points, and drop those with none.

        A wrong set-up may fit the start values that were built on it, and leave the misfits to its neighbours.
        """

        def suspicion(rows: Indices) -> float:
            points = np.union1d(self.observations.start[rows], self.observations.end[rows])
            return float(2 * self.misfits[rows].sum() + self.suspicion[points].sum() / 2)

        scores = [suspicion(rows) for rows in groups]
        return [groups[number] for number in np.argsort(scores, kind="stable")[::-1] if scores[number] > 0]

    def _on_another_point(self, cause: Cause, rows: Indices, point: int) -> Hypothesis:
        has_height = is_vertical(self.observations.take(rows)).any()
        return Hypothesis(cause, rows, point, rank=2 + int(has_height))

    def _reused(self, point: int) -> Iterator[Hypothesis]:
        """Hypotheses that a name means another point in a later file, or from a later set-up on."""
        observations = self.observations
        uses = self.sighted[np.equal(observations.take(self.sighted).ends, point).any(axis=0)]
        files = split_into_groups(uses, observations.file[uses])
        firsts = sorted(int(setup[0]) for setup in setups_among(observations, uses))
        groups = [*files[1:], *(uses[uses >= first] for first in firsts[1:7])]
        for rows in {rows.tobytes(): rows for rows in groups}.values():
            is_occupied = observations.start[rows] == point
            if not is_occupied.all() and len(np.unique(observations.start[rows])) > 1:
                yield self._on_another_point(Cause.NAME_REUSED, rows, point)

    def _disturbed(self, setup: Indices) -> Iterator[Hypothesis]:
        """Hypotheses that the tripod turned or moved between two of a set-up's checks."""
        station = int(self.observations.start[setup[0]])
        gaps = disturbances(self.observations, setup, self.recurs[self.observations.end[setup]])
        # The likeliest gap is one where the observations begin or cease to misfit.
        gaps.sort(key=lambda gap: -abs(np.sum(self.misfits[gap[0]] - self.misfits[setup].mean())))
        for later, between in gaps[:16]:
            yield Hypothesis(Cause.TRIPOD_TURNED, later, station, between)
        for later, between in gaps[:8]:
            yield Hypothesis(Cause.TRIPOD_MOVED, later, station, between, rank=4)

    def _swapped(self, setup: Indices) -> Iterator[Hypothesis]:
        """Hypotheses that two of a set-up's targets have each other's names."""
        end = self.observations.end[setup]
        targets = sorted(np.unique(end[self.recurs[end]]).tolist(), key=lambda target: -self.suspicion[target])
        station = int(self.observations.start[setup[0]])
        for pair in combinations(targets[:8], 2):
            yield Hypothesis(Cause.NAMES_SWAPPED, setup[np.isin(end, pair)], station, is_telling=True)
