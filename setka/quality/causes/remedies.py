"""Change a job so that it allows for a mistake. Observations keep their rows, and new points are added last."""

from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from setka.engine.solve.solution import Solution
from setka.network.kinds import IS_SIGHTED, Role
from setka.network.points import GEOCENTRIC, GEODETIC
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.parameters.estimate import Bias, as_estimates
from setka.quality.causes.hypotheses import Cause, Hypothesis
from setka.quality.causes.linear import derivatives_by_constant
from setka.quality.causes.wording import short_name, short_place
from setka.support.arrays import Floats, Indices

PARAMETER_OF = {Cause.INSTRUMENT_HEIGHT: "instrument_height", Cause.CONSTANT: "constant", Cause.INDEX: "index"}
ON_ANOTHER_POINT = (Cause.STATION, Cause.TRIPOD_MOVED, Cause.NAME_REUSED)


class Job(NamedTuple):
    """A network with the options that it is to be adjusted with."""

    tables: Tables
    options: Options

    def as_tested(self) -> "Job":
        """The job with considered control turned into weighted control, which gives the same vᵀPv and is
        cheaper to test.
        """
        role = self.tables.observations.role
        if self.options.control != "consider" and not (role == Role.CONSIDER).any():
            return self
        tables = self.tables.with_columns(role=np.where(role == Role.CONSIDER, np.int8(Role.WEIGHTED), role))
        control = "weighted" if self.options.control == "consider" else self.options.control
        return Job(tables, replace(self.options, control=control))


def corrected(job: Job, hypothesis: Hypothesis, solution: Solution | None, may_add_points: bool) -> Job:
    """The job that is right if the hypothesis is. A `solution` gives the derivatives for a size to be estimated."""
    if hypothesis.cause in PARAMETER_OF and solution is not None:
        return _with_bias(job, hypothesis, solution)
    return job._replace(tables=without_relying_on(job.tables, hypothesis, may_add_points))


def without_relying_on(tables: Tables, hypothesis: Hypothesis, may_add_points: bool, reason: str = "") -> Tables:
    """Tables that are right whether the mistake was made or not. Points that hang on it become undetermined."""
    reason = reason or f"the search found {short_name(tables, hypothesis)}"
    cause = hypothesis.cause
    undecided = hypothesis.undecided
    when_unknown = "the tripod was disturbed, and nothing tells whether before or after this sight"
    if cause in (Cause.TRIPOD_TURNED, Cause.TRIPOD_MOVED):
        tables = _with_own_orientation(tables, hypothesis.rows).switched_off(undecided, when_unknown)
    if cause == Cause.TRIPOD_TURNED:
        return tables
    if may_add_points and cause in ON_ANOTHER_POINT:
        return on_a_new_point(tables, hypothesis.rows, hypothesis.point)
    if may_add_points and cause == Cause.INSTRUMENT_HEIGHT:
        return on_a_new_point(tables, _whole_setups(tables, hypothesis.rows), hypothesis.point)
    return tables.switched_off(hypothesis.rows, reason)


def with_names_swapped(tables: Tables, rows: Indices) -> Tables:
    """Exchange the two targets that the observations in these `rows` have between them."""
    end = tables.observations.end.copy()
    end[rows] = np.unique(end[rows]).sum() - end[rows]
    return tables.with_columns(end=end)


def _whole_setups(tables: Tables, rows: Indices) -> Indices:
    """The rows of all the observations of the set-ups that these rows belong to."""
    observations = tables.observations
    same_station = observations.start == observations.start[rows[0]]
    return np.flatnonzero(
        same_station & np.isin(observations.setup, observations.setup[rows]) & (observations.end >= 0)
    )


def _with_own_orientation(tables: Tables, rows: Indices) -> Tables:
    """Give the directions in these rows a new set for each of their old ones."""
    sets = tables.observations.set.copy()
    directions = rows[sets[rows] >= 0]
    sets[directions] = sets.max() + 1 + np.unique(sets[directions], return_inverse=True)[1]
    return tables.with_columns(set=sets)


def on_a_new_point(tables: Tables, rows: Indices, point: int) -> Tables:
    """Replace `point` by a new point without coordinates, in the observations of these `rows`."""
    observations = tables.observations
    count = len(tables.points)
    if not np.equal(observations.take(rows).ends, point).any():
        return tables  # a rival hypothesis has moved them already
    points = tables.points.take(np.append(np.arange(count), point))
    points.ids[-1] = _new_name(tables, rows[0], point)
    points.xyz[-1] = np.nan
    points.earth[-1, GEODETIC] = points.earth[-1, GEOCENTRIC] = np.nan
    for flags in (points.fixed, points.datum, points.declared_unknown, points.guessed, points.carried):
        flags[-1] = False
    points.file[-1] = observations.file[rows[0]]
    points.line[-1] = observations.line[rows[0]]
    ends = {}
    for name in ("start", "end", "back"):
        ends[name] = getattr(observations, name).copy()
        ends[name][rows[ends[name][rows] == point]] = count
    guesses = None if tables.guesses is None else np.vstack([tables.guesses, np.full(3, np.nan)])
    return replace(tables.with_columns(**ends), points=points, guesses=guesses)


def _new_name(tables: Tables, row: int, point: int) -> str:
    """An unused name for a new point, made from the old point's name and the place of an observation."""
    file = tables.observations.file[row]
    line = tables.observations.line[row]
    place = f"{PurePath(tables.files[file]).name}:{line}" if file >= 0 else "set-up"
    name = f"{tables.points.ids[point]} ({place})"
    while name in tables.points.index:
        name += "'"
    return name


def _with_bias(job: Job, hypothesis: Hypothesis, solution: Solution) -> Job:
    """The job with one more unknown, for the size of the mistake."""
    tables = job.tables
    model = solution.model
    in_model = np.flatnonzero(np.isin(model.network_rows, hypothesis.rows))
    size = 0.0
    if hypothesis.cause == Cause.INSTRUMENT_HEIGHT:
        # Sights depend on the height in a way that is not linear, so it is corrected first, by what is known.
        size = float(hypothesis.sizes[0])
        tables = _with_instrument_raised(tables, hypothesis.rows, size)
        heights = model.layout.column[model.observations.start[in_model], 2]
        coefficients = np.asarray(solution.fit.system.design[in_model, heights]).ravel()
    elif hypothesis.cause == Cause.CONSTANT:
        coefficients = derivatives_by_constant(solution, in_model)
    else:
        coefficients = np.ones(len(in_model))
    numbers = model.observations.number[in_model]
    order = np.argsort(numbers)
    place = short_place(tables, hypothesis)
    while place in [estimate.group for estimate in as_estimates(job.options.estimate)]:
        place += "'"
    bias = Bias(
        PARAMETER_OF[hypothesis.cause],
        place,
        size,
        numbers=tuple(numbers[order].tolist()),
        coefficients=tuple(coefficients[order].tolist()),
    )
    return Job(tables, replace(job.options, estimate=[*job.options.estimate, bias]))


def _with_instrument_raised(tables: Tables, rows: Indices, rise: float) -> Tables:
    observations = tables.observations
    start_height = observations.start_height.copy()
    value = observations.value.copy()
    is_sighted = IS_SIGHTED[observations.kind[rows]]
    start_height[rows[is_sighted]] += rise
    value[rows[~is_sighted]] += rise  # these are height differences from mark to mark already
    return tables.with_columns(start_height=start_height, value=value)


def size_of_bias(solution: Solution, number: int) -> Floats | None:
    """The value of the solution's estimate with that number, as an array of one. None if it was not determined."""
    extras = solution.scope.extras
    parameters = solution.model.parameters
    if number in extras.undetermined:
        return None
    return np.asarray(solution.fit.parameters[parameters.shared[extras.estimate_of(parameters) == number]])
