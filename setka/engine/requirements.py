"""What an adjustment requires of its input: values, sigmas, and exact values that agree with each other."""

import numpy as np

from setka.engine import diagnosis
from setka.engine.model.equations import misclosures
from setka.engine.model.positionless import geometric_form, sight_lines
from setka.engine.model.scope import Scope
from setka.engine.solve.solution import Solution
from setka.network.amounts import amount
from setka.network.kinds import ANGULAR, IS_HELD, LINEAR, NEEDS_HEIGHT, Role
from setka.network.sigmas import missing_sigma, observation_sigmas
from setka.support.arrays import Floats, Indices, Mask
from setka.support.errors import InputError
from setka.units import deg

_NEARLY_LEVEL = 1 * deg


_SIGHT_TO_MARK = 1000.0  # m, for the sake of the next


_CONTRADICTION = 1e-3  # m; exact values from a catalogue are rounded to about this


def lacking_coordinates(scope: Scope) -> Mask:
    """Points that a plan cannot do without. Levelling needs no heights."""
    observations = scope.rows()[1].with_tilts_in_space()
    xyz = scope.tables.points.xyz
    if not np.isnan(xyz[:, 0]).any() and not NEEDS_HEIGHT[observations.kind].any():
        return np.zeros(len(xyz), bool)
    spatial = observations.take(np.flatnonzero(~LINEAR[observations.kind])).needed_components(len(xyz))[:, 1]
    sights = geometric_form(observations, scope.planless)
    in_plan = (
        sights.needed_components(len(xyz))[:, 0]
        | observations.take(np.flatnonzero(sights.kind != observations.kind)).needed_components(len(xyz))[:, 0]
    )
    return np.asarray(in_plan & np.isnan(xyz[:, 0]) | spatial & np.isnan(xyz[:, 2]))


def require_complete_input(scope: Scope, planned: bool) -> None:
    tables = scope.tables
    numbers, observations = scope.rows()
    if not len(tables.observations):
        raise InputError("the network has no observations")
    if planned:  # where there are values after all, they give the missing coordinates
        missing = lacking_coordinates(scope)
        if missing.any():
            measured = observations.take(np.flatnonzero(~np.isnan(observations.value) & (observations.end >= 0)))
            missing &= ~measured.needed_components(len(missing)).any(axis=1) & np.isnan(observations.value).any()
        problems = [tables.point_problem(p, "a plan needs its coordinates") for p in np.flatnonzero(missing)[:1000]]
    else:
        cause = "it has no value; a plan without values is for `design`"
        problems = [tables.observation_problem(row, cause) for row in numbers[np.isnan(observations.value)][:1000]]
    if scope.options.instrument is None:
        problems += [
            _sigma_problem(scope, row)
            for row in numbers[
                np.isnan(observations.sigma) & ~IS_HELD[observations.role] & (observations.instrument < 0)
            ][:1000]
        ]
    if problems:
        raise InputError(*problems)
    sights = geometric_form(observations, scope.planless)
    diagnosis.require_distinct_ends(tables, numbers, sights.with_tilts_in_space())
    scope.geometry.require_valid(tables, sights)


def _sigma_problem(scope: Scope, row: int) -> str:
    return scope.tables.observation_problem(
        row, missing_sigma(scope.options.instrument, scope.tables.observations.kind[row])
    )


def fill_sigmas(scope: Scope, xyz: Floats) -> None:
    """Rows that are left out get theirs too, for the loops and listings that show them."""
    observations = scope.tables.observations
    own = scope.tables.instruments
    usual = scope.options.instrument
    if not (own or usual) or not (wanted := np.isnan(observations.sigma) & ~IS_HELD[observations.role]).any():
        return
    sigma = np.where(
        wanted,
        observation_sigmas(own, usual, observations, *sight_lines(observations, xyz, scope.planless)),
        observations.sigma,
    )
    if len(silent := np.flatnonzero(wanted & scope.active & np.isnan(sigma))):
        raise InputError(*(_sigma_problem(scope, row) for row in silent[:1000]))
    scope.tables = scope.tables.with_columns(sigma=sigma)


def require_agreement(solution: Solution, repeated: Indices) -> None:
    """An exact value that was left out as a repetition must agree with what it repeats."""
    scope = solution.scope
    xyz = solution.fit.xyz
    observations = scope.tables.observations.take(repeated)
    off = misclosures(observations, solution.computed(observations))
    sight = np.hypot(*(xyz[observations.end] - xyz[observations.start])[:, :2].T)
    length = np.where(ANGULAR[observations.kind], np.nan_to_num(sight, nan=_SIGHT_TO_MARK), 1.0)
    problems = [
        scope.tables.observation_problem(
            repeated[i],
            f"it is fixed, but differs by {amount(observations.kind[i], off[i])} from what the other held data give",
        )
        for i in np.flatnonzero((np.abs(off) * length > _CONTRADICTION) & (observations.role == Role.FIXED))
    ]
    if problems:
        raise InputError(*problems)


def require_refraction_estimable(solution: Solution) -> None:
    """The term of refraction acts on zenith angles alone, which holds only for an instrument that is nearly level."""
    model = solution.model
    if not model.equations.tilt_term or not model.parameters.named("refraction").any():
        return
    is_steep = np.abs(solution.fit.parameters[model.parameters.named("tilt")]).max() > _NEARLY_LEVEL
    if is_steep or len(solution.scope.extras.inverted_setups):
        raise InputError("refraction cannot be estimated where a set-up is tilted by over 1°; give --refraction")
