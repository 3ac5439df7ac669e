"""The set-ups whose tilt is estimated: which they are, their priors, and their terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from setka.fieldbook.companions import companions, in_face_one
from setka.fieldbook.setups import whole_setups
from setka.geometry.protocol import Geometry
from setka.network.kinds import IS_CONTROL, Kind, Role
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.parameters.attitude import fit_rotations, unit_rays
from setka.parameters.estimate import Estimate, as_estimates
from setka.parameters.members import members
from setka.parameters.terms import Observed, Term, Tilted
from setka.support.arrays import Floats, Indices
from setka.support.errors import InputError

PRIOR_GROUPS = ("prior of the tilt towards x", "prior of the tilt towards y")


def tilt_estimates(options: Options) -> list[Estimate]:
    return [estimate for estimate in as_estimates(options.estimate) if estimate.name == "tilt"]


def with_tilted_setups(tables: Tables, options: Options) -> Tables:
    """Number the set-ups that the options name as tilted, and give their directions the heights that they now need."""
    observations = tables.observations
    estimates = tilt_estimates(options)
    if not estimates:
        is_marked = observations.tilted_setup.max(initial=-1) >= 0  # as simulated data may be
        return tables.with_columns(tilted_setup=np.full(len(observations), -1, np.int32)) if is_marked else tables
    if options.only:
        raise InputError("a tilt cannot be estimated with --only, as it ties positions and heights together")
    setup = np.where(IS_CONTROL[observations.role], -1, whole_setups(observations))
    named = np.any([members(tables, estimate, estimates, observations) for estimate in estimates], axis=0)
    in_use = observations.role != Role.OFF
    has_zeniths = np.isin(setup, setup[in_use & (observations.kind == Kind.ZENITH)])
    is_named = np.isin(setup, setup[named & in_use]) & (setup >= 0)
    tilted = is_named & has_zeniths

    numbers = np.full(len(observations), -1, np.int32)
    numbers[tilted] = np.unique(setup[tilted], return_inverse=True)[1]
    tables = tables.with_columns(tilted_setup=numbers)
    _refuse_reduced_values(tables)
    if len(stations := np.unique(observations.start[is_named & ~has_zeniths])):
        tables = tables.with_notes(
            [f"without zenith angles, the set-ups on {tables.names(stations)} are taken as level"]
        )
    elif not tilted.any():
        tables = tables.with_notes(["--estimate tilt changes no number: it names no set-up with zenith angles"])
    return _with_directions_in_space(tables)


def _refuse_reduced_values(tables: Tables) -> None:
    """Refuse angles, horizontal distances and height differences from a tilted instrument. They are in its own axes."""
    observations = tables.observations
    tilted = observations.is_tilted
    records = observations.file.astype(np.int64) << 32 | observations.line
    in_tilted_record = np.isin(records, records[tilted & (observations.file >= 0)])
    is_angle = (observations.kind == Kind.ANGLE) & np.isin(observations.start, observations.start[tilted])
    is_reduced = np.isin(observations.kind, [Kind.DISTANCE, Kind.DH]) & in_tilted_record
    refused = np.flatnonzero((is_angle | is_reduced) & (observations.role == Role.MEASURED))
    cause = (
        "a tilted set-up takes only directions, zenith angles and slope distances; give those, or name the set-ups "
        "that have them, as in --estimate tilt:GROUP"
    )
    if len(refused):
        raise InputError(*(tables.observation_problem(row, cause) for row in refused[:20]))


def _with_directions_in_space(tables: Tables) -> Tables:
    """A tilted direction needs the heights of instrument and target, which are recorded with its zenith angle."""
    observations = tables.observations
    directions = np.flatnonzero(observations.is_tilted & (observations.kind == Kind.DIRECTION))
    zeniths = companions(observations, directions, Kind.ZENITH, observations.tilted_setup)
    paired = directions[zeniths >= 0]
    lone = directions[zeniths < 0]
    zeniths = zeniths[zeniths >= 0]
    columns = {name: getattr(observations, name).copy() for name in ("start_height", "end_height", "sight_zenith")}
    columns["start_height"][paired] = observations.start_height[zeniths]
    columns["end_height"][paired] = observations.end_height[zeniths]
    columns["sight_zenith"][paired] = in_face_one(observations.value[zeniths])
    instrument_heights = np.zeros(len(observations))
    instrument_heights[observations.tilted_setup[zeniths]] = observations.start_height[zeniths]
    columns["start_height"][lone] = instrument_heights[observations.tilted_setup[lone]]

    in_use = observations.take(np.flatnonzero(observations.role != Role.OFF))
    has_height = tables.points.fixed[:, 2] | in_use.needed_components(len(tables.points))[:, 1]
    reason = "its set-up is tilted, so it needs its target's height, which nothing gives"
    return tables.with_columns(**columns).switched_off(lone[~has_height[observations.end[lone]]], reason)


def with_tilt_priors(tables: Tables, options: Options) -> Tables:
    """Append two observations for each set-up with a prior. They say that it was level, within the prior's sigma."""
    observations = tables.observations
    estimates = tilt_estimates(options)
    tilted = np.flatnonzero(observations.is_tilted)
    first = tilted[np.unique(observations.tilted_setup[tilted], return_index=True)[1]]
    sigma = np.full(len(observations), np.nan)  # by set-up
    for estimate in estimates:
        if estimate.sigma is not None:
            applies = members(tables, estimate, estimates, observations) & observations.is_tilted
            sigma[observations.tilted_setup[applies]] = estimate.sigma
    first = first[~np.isnan(sigma[observations.tilted_setup[first]])]
    if not len(first):
        return tables
    setups = np.repeat(observations.tilted_setup[first], 2)
    priors = Observations.of(
        len(setups),
        kind=Kind.PRIOR,
        start=np.repeat(observations.start[first], 2),
        tilted_setup=setups,
        value=0.0,
        sigma=sigma[setups],
        role=Role.WEIGHTED,
        group=len(tables.groups) + np.tile([0, 1], len(first)),
    )
    groups = (*tables.groups, *PRIOR_GROUPS)
    return replace(tables, observations=Observations.joined([observations, priors]), groups=groups)


def tilt_terms(observations: Observations, groups: Sequence[str], inverted: Indices) -> list[Term]:
    """The terms of the tilts and of their priors.

    Set-up n has the key 2n for its tilt towards x, and 2n + 1 towards y.
    """
    angles = np.flatnonzero(observations.is_tilted)
    setup = observations.tilted_setup[angles]
    is_zenith = observations.kind[angles] == Kind.ZENITH
    face_two = is_zenith & (observations.value[angles] > np.pi)
    priors = np.flatnonzero((observations.tilted_setup >= 0) & (observations.kind == Kind.PRIOR))
    towards_y = np.array([name == PRIOR_GROUPS[1] for name in groups])[observations.group[priors]]
    return [
        Tilted("tilt", angles, 2 * setup[:, None] + np.arange(2), is_zenith, face_two, np.isin(setup, inverted)),
        Observed("tilt", priors, 2 * observations.tilted_setup[priors] + towards_y),
    ]


def standing_axes(observations: Observations, geometry: Geometry, xyz: Floats) -> Floats:
    """The unit vector along each set-up's standing axis, from the rotation that fits its best set of rays to the
    points.

    A set-up whose readings do not tell, as in a design, is taken as level.
    """
    axes = np.tile([0.0, 0.0, 1.0], (observations.tilted_setup.max() + 1, 1))
    has_ray = ~np.isnan(observations.value + observations.sight_zenith)
    rays = observations.take(np.flatnonzero(observations.is_tilted & (observations.kind == Kind.DIRECTION) & has_ray))
    if not len(rays):
        return axes
    lines = geometry.lines_of_sight(rays.with_tilts_in_space(), xyz).seen
    length = np.linalg.norm(lines, axis=1, keepdims=True)
    placed = np.divide(lines, length, out=np.zeros_like(lines), where=length > 0)
    _, first, fit = np.unique(rays.set, return_index=True, return_inverse=True)
    fitted = fit_rotations(fit, len(first), unit_rays(rays.value, rays.sight_zenith), placed, prefer_upright=True)
    best_last = np.argsort(fitted.width)
    axes[rays.tilted_setup[first][best_last]] = fitted.rotation[best_last, :, 2]
    return axes
