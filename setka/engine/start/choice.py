"""Which start values to try: the given ones completed, and fresh ones where the given ones fit badly."""

from dataclasses import dataclass, field, replace

import numpy as np

from setka.engine.model.partition import label_bodies
from setka.engine.model.positionless import for_start_values
from setka.engine.model.scope import Scope
from setka.engine.start.baselines import carried
from setka.engine.start.derive import Derivation
from setka.engine.start.effort import Budget
from setka.engine.start.levelling import levelled
from setka.engine.start.misfit import gross_misfits, grossness, misfits
from setka.engine.start.sights import as_directions
from setka.geometry.flat_equivalents import nearest_placed
from setka.network.kinds import COMPONENT_OF_AXIS, LINEAR, Kind
from setka.network.observations import Observations
from setka.parameters.table import PARAMETERS, StartFrom
from setka.support.arrays import Floats, Indices, Mask

_RETRIES = 16
_RETRY_ROWS = 200_000  # all retries together look at about this many rows


@dataclass(frozen=True)
class Start:
    xyz: Floats
    unplaced: Mask | None = None  # (points, 2)
    reasons: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    fallback: "Start | None" = None  # the same without the points that were guessed


def starts(scope: Scope) -> list[Start]:
    """Sets of start values, the more promising first. They are derived in a flat frame."""
    observations = scope.active_observations()[1]
    given = scope.tables.points.xyz
    has_planned_rows = bool(np.isnan(observations.value).any())
    if has_planned_rows:
        observations = _with_values(observations)
    given = carried(scope.geometry, observations, given)
    if scope.geometry.steps_are_local and LINEAR[observations.kind].all():
        is_complete = not (np.isnan(given).any() and observations.needing_axes(np.isnan(given)).any())
        if is_complete:  # the costly passage through a flat frame would add nothing
            return [Start(given)]
    observations, given, height_scale = _in_a_flat_frame(scope, observations, given)
    guesses = np.full_like(given, np.nan) if scope.tables.guesses is None else scope.tables.guesses
    found = _flat_starts(scope, observations, given, guesses)
    if (freed := _with_own_north(scope, observations)) is not observations and gross_misfits(
        observations, found[0].xyz
    ).any():
        found = _flat_starts(scope, freed, given, guesses) + found
    found = [_in_the_geometry(scope, start, observations, height_scale) for start in found]
    if scope.extras.has_tilts or has_planned_rows:
        return [_without_unreached(scope, start) for start in found]
    return found


def constructed(scope: Scope) -> Floats:
    """Coordinates by plain constructions alone, at a small part of a start's cost; NaN where those do not reach.

    They are built on the control where that is possible, since approximate coordinates may be far off.
    """
    observations = _with_values(scope.active_observations()[1])
    given = scope.tables.points.xyz
    xyz = np.where(_control_axes(scope, observations), given, np.nan)
    if np.isnan(xyz[:, 0]).all():
        xyz[:, :2] = given[:, :2]
    for _ in range(2):
        flat_rows, known, height_scale = _in_a_flat_frame(
            scope, observations, carried(scope.geometry, observations, xyz)
        )
        hints = given * [1.0, 1.0, height_scale]
        derived = Derivation(flat_rows, known, hints, scope.positionless).run(constructions_only=True).xyz
        start = _in_the_geometry(scope, Start(derived), flat_rows, height_scale)
        if start.unplaced is not None:
            start.xyz[start.unplaced[:, 0], :2] = np.nan
        xyz = np.where(np.isnan(start.xyz), given, start.xyz)
    return xyz


def _with_values(observations: Observations) -> Observations:
    return observations.take(np.flatnonzero(~np.isnan(observations.value)))


def _without_unreached(scope: Scope, start: Start) -> Start:
    """A planned row, or a tilted angle that could not be levelled, places nothing but needs its points."""
    sights = scope.sights().take(np.flatnonzero(scope.active))
    needed = sights.needed_components(len(start.xyz))
    needed[:, 1] = sights.take(np.flatnonzero(~LINEAR[sights.kind])).needed_components(len(needed))[:, 1]
    unplaced = needed & np.isnan(start.xyz[:, [0, 2]])
    if not unplaced.any():
        return start
    reason = "no start values were found for it; give approximate coordinates"
    reasons = dict.fromkeys(np.flatnonzero(unplaced.any(axis=1)).tolist(), reason) | start.reasons
    return replace(start, unplaced=unplaced if start.unplaced is None else unplaced | start.unplaced, reasons=reasons)


def _flat_starts(scope: Scope, observations: Observations, given: Floats, guesses: Floats) -> list[Start]:
    needed = observations.needed_components(len(given))
    needed[scope.positionless, 0] = False
    first = (
        _derived(scope, observations, given, guesses) if (needed & np.isnan(given[:, [0, 2]])).any() else Start(given)
    )
    approximate = needed[:, COMPONENT_OF_AXIS] & ~_control_axes(scope, observations) & ~np.isnan(given)
    linear = LINEAR[observations.kind].all() and not scope.extras.still_estimated
    if linear or not approximate.any() or not (wrong := gross_misfits(observations, first.xyz).sum()):
        return [first]
    second = _derived(
        scope, observations, np.where(approximate, np.nan, given), np.where(np.isnan(given), guesses, given)
    )
    if second.unplaced is not None and (first.unplaced is None or second.unplaced.sum() > first.unplaced.sum()):
        return [first, second]
    return [second, first] if gross_misfits(observations, second.xyz).sum() < wrong else [first, second]


def quick_misfits(scope: Scope, observations: Observations) -> tuple[Floats, int]:
    """How these rows fit the points that plain constructions give from the control, at a small part of a start's cost.

    Returns the misfits, in units of a gross one, and the number of halves that stay unplaced.
    """
    observations, given, _ = _in_a_flat_frame(scope, observations, scope.tables.points.xyz)
    observations = _with_own_north(scope, observations)
    control = np.where(_control_axes(scope, observations), given, np.nan)
    derivation = Derivation(observations, control, given, scope.positionless).run(constructions_only=True)
    return np.nan_to_num(grossness(observations, misfits(observations, derivation.xyz))), int(
        derivation.missing().sum()
    )


def _in_a_flat_frame(scope: Scope, observations: Observations, given: Floats) -> tuple[Observations, Floats, float]:
    """The rows, the given coordinates without those of azimuth marks, and the frame's scale of heights."""
    observations = (
        observations.take(np.flatnonzero(observations.kind != Kind.PRIOR)) if scope.options.estimate else observations
    )
    observations, height_scale = scope.geometry.on_plane(
        for_start_values(observations, given, scope.positionless), given
    )
    if scope.positionless.any() or height_scale != 1:
        given = given * [1.0, 1.0, height_scale]
        given[scope.positionless & observations.needed_components(len(given))[:, 0], :2] = np.nan
    if scope.extras.has_tilts:
        observations = levelled(
            observations, np.where(_control_axes(scope, observations), given, np.nan), given, scope.positionless
        )
    return observations, given, height_scale


def _with_own_north(scope: Scope, observations: Observations) -> Observations:
    """Azimuths and vectors whose north is to be estimated, as a set of directions. It may be far from true north."""
    for number in scope.extras.still_estimated:
        if PARAMETERS[scope.extras.estimates[number].name].start in (StartFrom.MISCLOSURES, StartFrom.VECTORS):
            served = scope.extras.affected_rows(number, observations)
            own = observations.take(served)
            observations = as_directions(
                observations, served, scope.extras.keys(0, own.start) + observations.set.max(initial=-1) + 1
            )
    return observations


def _in_the_geometry(scope: Scope, start: Start, observations: Observations, height_scale: float) -> Start:
    """Heights get their own scale back. Where nobody gave any, they are centred on the geometry's usual one."""
    if scope.geometry.is_flat:
        return start
    given = scope.tables.points.xyz[:, 2]
    z = start.xyz[:, 2]
    z = np.where(z == given * height_scale, given, z / height_scale)
    if scope.geometry.usual_height is not None:
        body = label_bodies(observations, observations.needed_components(len(z)))[:, 1]
        bare = np.flatnonzero((body >= 0) & ~np.isnan(z) & ~np.isin(body, body[~np.isnan(given)]))
        _, own = np.unique(body[bare], return_inverse=True)
        z[bare] += scope.geometry.usual_height - (np.bincount(own, z[bare]) / np.bincount(own))[own]
    fallback = start.fallback and _in_the_geometry(scope, start.fallback, observations, height_scale)
    start = replace(start, xyz=np.column_stack([start.xyz[:, :2], z]), fallback=fallback)
    return _without_nowhere(scope, start, observations) if scope.geometry.has_geodetic_coordinates else start


def _without_nowhere(scope: Scope, start: Start, observations: Observations) -> Start:
    """A free figure can lie anywhere in a plane, but not on the Earth."""
    nowhere = (
        observations.needed_components(len(start.xyz))[:, 0]
        & ~scope.positionless
        & (nearest_placed(observations, scope.tables.points.xyz) < 0)
    )
    if not nowhere.any():
        return start
    unplaced = np.zeros((len(nowhere), 2), bool) if start.unplaced is None else start.unplaced.copy()
    levelled = observations.take(np.flatnonzero(observations.kind == Kind.DH)).needed_components(len(nowhere))[:, 1]
    unplaced[nowhere, 0] = unplaced[nowhere & ~levelled & observations.needed_components(len(nowhere))[:, 1], 1] = True
    reason = "no observation ties it to a point whose position on the Earth is known"
    return replace(
        start, unplaced=unplaced, reasons=start.reasons | dict.fromkeys(np.flatnonzero(nowhere).tolist(), reason)
    )


def _control_axes(scope: Scope, observations: Observations) -> Mask:
    """(points, 3): the coordinates that are more than approximate. A point's x and y go together."""
    control = scope.held | observations.given_axes(len(scope.held))
    control[:, :2] = control[:, :2].any(axis=1, keepdims=True)
    return np.asarray(control)


def _derived(scope: Scope, observations: Observations, known: Floats, hints: Floats) -> Start:
    """Start values built on a blunder contradict many rows. Then try again without some rows at random."""
    budget = Budget(len(known))

    def attempt(first_use: Indices | None) -> tuple[tuple[int, int], Mask, Derivation]:
        xyz = (
            known
            if first_use is None
            else Derivation(observations.take(first_use), known, hints, scope.positionless)
            .run(constructions_only=True)
            .xyz
        )
        derivation = Derivation(observations, xyz, hints, scope.positionless, budget).run()
        gross = gross_misfits(observations, derivation.xyz) & ~LINEAR[observations.kind]
        return (int(derivation.missing().sum()), int(gross.sum())), gross, derivation

    score, gross, best = attempt(None)
    rng = np.random.default_rng(0)
    for retry in range(min(_RETRIES if best.sure is None else 2, _RETRY_ROWS // max(len(observations), 1))):
        if score[1] <= 1 or budget.is_spent:
            break
        near = observations.needing_components(observations.take(np.flatnonzero(gross)).needed_components(len(known)))
        chance = np.where(near, 0.25, 0.0) if retry % 2 == 0 else 0.15
        other = attempt(np.flatnonzero(rng.random(len(observations)) >= chance))
        if other[0] < score:
            score, gross, best = other
    if best.missing().any():
        start = _partial(best, best.xyz, _warnings(scope, best))
    else:
        start = Start(best.xyz, warnings=_warnings(scope, best))
    if best.sure is None:
        return start
    unplaced = best.missing_in(best.sure)
    reason = "its observations contradict each other, or need approximate coordinates to place it"
    fallback = Start(best.sure, unplaced, dict.fromkeys(np.flatnonzero(unplaced.any(axis=1)).tolist(), reason))
    return replace(start, fallback=fallback)


def _warnings(scope: Scope, derivation: Derivation) -> list[str]:
    found = []
    if derivation.guessed.any():
        found.append(
            "the observations at hand left two mirror positions for "
            f"{scope.tables.names(np.flatnonzero(derivation.guessed))}; the side was chosen so that figures do not "
            "overlap. Check it, or give approximate coordinates"
        )
    if derivation.searched.any():
        found.append(
            f"{scope.tables.names(np.flatnonzero(derivation.searched))} were placed by a search, and distances alone "
            "may allow a second solution that it missed. Check them, or give approximate coordinates"
        )
    if derivation.mirror_is_arbitrary:
        found.append(
            "distances alone cannot tell this network from its mirror image; approximate coordinates of three points "
            "would settle it"
        )
    return found


def _partial(derivation: Derivation, xyz: Floats, warnings: list[str]) -> Start:
    missing = derivation.missing_in(xyz)
    causes = (
        "the search for its start values was stopped at its limit; give approximate coordinates"
        if derivation.was_cut_short
        else "its observations cannot determine it, or not without approximate coordinates",
        "its observations fit two mirror positions equally well; give approximate coordinates or one more observation",
    )
    points = np.flatnonzero(missing.any(axis=1)).tolist()
    return Start(xyz, missing, {point: causes[int(derivation.ambiguous[point])] for point in points}, warnings)
