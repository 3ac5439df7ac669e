"""What an adjustment requires of its input: values, sigmas, and exact values that agree with each other."""

import numpy as np

from setka.engine import diagnosis
from setka.engine.model.equations import misclosures
from setka.engine.model.positionless import geometric_form, sight_lines
from setka.engine.model.scope import Scope
from setka.engine.solve.solution import Solution
from setka.network.amounts import amount
from setka.network.kinds import ANGULAR, HORIZONTAL, IS_HELD, LINEAR, NEEDS_HEIGHT, VERTICAL, Role
from setka.network.sigmas import missing_sigma, observation_sigmas
from setka.support.arrays import Floats, Indices, Mask
from setka.support.errors import InputError
from setka.units import deg

_NEARLY_LEVEL = 1 * deg


_SIGHT_TO_MARK = 1000.0  # m; the length that is assumed for a sight to an azimuth mark, to express an angle in metres


_CONTRADICTION = 1e-3  # m; exact values from a catalogue are rounded to about this


def lacking_coordinates(scope: Scope) -> Mask:
    """Mark the points that lack coordinates which a design needs. Levelling needs no heights."""
    _, observations = scope.active_observations()
    observations = observations.with_tilts_in_space()
    xyz = scope.tables.points.xyz
    count = len(xyz)
    if not np.isnan(xyz[:, 0]).any() and not NEEDS_HEIGHT[observations.kind].any():
        return np.zeros(count, bool)
    needs_height = observations.take(np.flatnonzero(~LINEAR[observations.kind])).needed_components(count)[:, VERTICAL]
    sights = geometric_form(observations, scope.positionless)
    # A sight to a height-only point has become a height difference, but a design still needs its length.
    recast = observations.take(np.flatnonzero(sights.kind != observations.kind))
    needs_position = (sights.needed_components(count) | recast.needed_components(count))[:, HORIZONTAL]
    return np.asarray((needs_position & np.isnan(xyz[:, 0])) | (needs_height & np.isnan(xyz[:, 2])))


def require_complete_input(scope: Scope, planned: bool) -> None:
    """Refuse a network that lacks values, sigmas or (in a design) coordinates, or whose geometry is impossible."""
    tables = scope.tables
    rows, observations = scope.active_observations()
    if not len(tables.observations):
        raise InputError("the network has no observations")
    if planned:  # If a design has observed values after all, they can give the missing coordinates.
        missing = lacking_coordinates(scope)
        if missing.any():
            measured = observations.take(np.flatnonzero(~np.isnan(observations.value) & (observations.end >= 0)))
            missing &= ~measured.needed_components(len(missing)).any(axis=1) & np.isnan(observations.value).any()
        problems = [
            tables.point_problem(point, "a plan needs its coordinates") for point in np.flatnonzero(missing)[:1000]
        ]
    else:
        cause = "it has no value; a plan without values is for `design`"
        problems = [tables.observation_problem(row, cause) for row in rows[np.isnan(observations.value)][:1000]]
    if scope.options.instrument is None:
        has_no_sigma = np.isnan(observations.sigma) & ~IS_HELD[observations.role] & (observations.instrument < 0)
        problems += [_sigma_problem(scope, row) for row in rows[has_no_sigma][:1000]]
    if problems:
        raise InputError(*problems)
    sights = geometric_form(observations, scope.positionless)
    diagnosis.require_distinct_ends(tables, rows, sights.with_tilts_in_space())
    scope.geometry.require_valid(tables, sights)


def _sigma_problem(scope: Scope, row: int) -> str:
    return scope.tables.observation_problem(
        row, missing_sigma(scope.options.instrument, scope.tables.observations.kind[row])
    )


def fill_sigmas(scope: Scope, xyz: Floats) -> None:
    """Give the scope's observations the sigmas that their instruments specify for sights at these coordinates.

    Observations that are left out get theirs too, because loops and listings show them.
    """
    observations = scope.tables.observations
    instruments = scope.tables.instruments
    default = scope.options.instrument
    if not instruments and not default:
        return
    lacks_sigma = np.isnan(observations.sigma) & ~IS_HELD[observations.role]
    if not lacks_sigma.any():
        return
    specified = observation_sigmas(
        instruments, default, observations, *sight_lines(observations, xyz, scope.positionless)
    )
    sigma = np.where(lacks_sigma, specified, observations.sigma)
    still_lacking = np.flatnonzero(lacks_sigma & scope.active & np.isnan(sigma))
    if len(still_lacking):
        raise InputError(*(_sigma_problem(scope, row) for row in still_lacking[:1000]))
    scope.tables = scope.tables.with_columns(sigma=sigma)


def require_agreement(solution: Solution, repeated: Indices) -> None:
    """Refuse a fixed value that was left out because other exact data imply it, if it disagrees with them."""
    scope = solution.scope
    xyz = solution.fit.xyz
    observations = scope.tables.observations.take(repeated)
    misclosure = misclosures(observations, solution.computed(observations))
    sight = np.hypot(*(xyz[observations.end] - xyz[observations.start])[:, :2].T)
    length = np.where(ANGULAR[observations.kind], np.nan_to_num(sight, nan=_SIGHT_TO_MARK), 1.0)
    problems = [
        scope.tables.observation_problem(
            repeated[i],
            f"it is fixed, but differs by {amount(observations.kind[i], misclosure[i])} from what the other held data "
            "give",
        )
        for i in np.flatnonzero((np.abs(misclosure) * length > _CONTRADICTION) & (observations.role == Role.FIXED))
    ]
    if problems:
        raise InputError(*problems)


def require_refraction_estimable(solution: Solution) -> None:
    """Refuse to estimate refraction beside a steep tilt.

    Its term acts on zenith angles alone, as for a level instrument.
    """
    model = solution.model
    if not model.equations.tilt_term or not model.parameters.named("refraction").any():
        return
    is_steep = np.abs(solution.fit.parameters[model.parameters.named("tilt")]).max() > _NEARLY_LEVEL
    if is_steep or len(solution.scope.extras.inverted_setups):
        raise InputError("refraction cannot be estimated where a set-up is tilted by over 1°; give --refraction")
