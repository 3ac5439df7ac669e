"""Choose the start values to try: the given ones completed, and fresh ones if the given ones fit badly."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from setka.engine.model.partition import label_bodies
from setka.engine.model.positionless import for_start_values
from setka.engine.model.scope import Scope
from setka.engine.start.baselines import carried_along_baselines
from setka.engine.start.derive import Derivation
from setka.engine.start.effort import Budget
from setka.engine.start.misfit import gross_misfits, grossness, misfits
from setka.engine.start.sights import as_directions
from setka.engine.start.tilted_setups import as_if_levelled
from setka.geometry.flat_equivalents import nearest_placed
from setka.network.kinds import COMPONENT_OF_AXIS, HORIZONTAL, LINEAR, VERTICAL, Kind
from setka.network.observations import Observations
from setka.parameters.table import PARAMETERS, StartFrom
from setka.support.arrays import Floats, Mask

_RETRIES = 16
_RETRY_ROWS = 200_000  # all retries together look at about this many rows


@dataclass(frozen=True)
class Start:
    """One set of approximate coordinates."""

    xyz: Floats
    unplaced: Mask | None = None  # (points, 2): the components for which no start value was found
    reasons: dict[int, str] = field(default_factory=dict)  # why, for each such point
    warnings: list[str] = field(default_factory=list)
    fallback: "Start | None" = None  # the same without the points that were guessed


def starts(scope: Scope) -> list[Start]:
    """The sets of start values to try, with the more promising first."""
    _, observations = scope.active_observations()
    has_planned_observations = bool(np.isnan(observations.value).any())
    if has_planned_observations:
        observations = _with_values(observations)
    given = carried_along_baselines(scope.geometry, observations, scope.tables.points.xyz)
    if scope.geometry.steps_are_local and LINEAR[observations.kind].all():
        is_complete = not (np.isnan(given).any() and observations.needing_axes(np.isnan(given)).any())
        if is_complete:  # The costly conversion to a flat frame would add nothing.
            return [Start(given)]

    observations, given, height_scale = _in_a_flat_frame(scope, observations, given)
    guesses = np.full_like(given, np.nan) if scope.tables.guesses is None else scope.tables.guesses
    candidates = _flat_starts(scope, observations, given, guesses)
    with_unknown_north = _with_unknown_north(scope, observations)
    if with_unknown_north is not observations and gross_misfits(observations, candidates[0].xyz).any():
        candidates = _flat_starts(scope, with_unknown_north, given, guesses) + candidates
    candidates = [_in_the_geometry(scope, start, observations, height_scale) for start in candidates]
    if scope.extras.has_tilts or has_planned_observations:
        return [_without_unreached(scope, start) for start in candidates]
    return candidates


def constructed(scope: Scope) -> Floats:
    """Coordinates from plain constructions alone, which cost far less than a full start. They are NaN where those fail.

    They are built on the control where that is possible, since approximate coordinates may be far off.
    """
    observations = _with_values(scope.active_observations()[1])
    given = scope.tables.points.xyz
    xyz = np.where(_control_axes(scope, observations), given, np.nan)
    if np.isnan(xyz[:, 0]).all():
        xyz[:, :2] = given[:, :2]
    for _ in range(2):
        flat_observations, known, height_scale = _in_a_flat_frame(
            scope, observations, carried_along_baselines(scope.geometry, observations, xyz)
        )
        hints = given * [1.0, 1.0, height_scale]
        derived = Derivation(flat_observations, known, hints, scope.positionless).run(constructions_only=True).xyz
        start = _in_the_geometry(scope, Start(derived), flat_observations, height_scale)
        if start.unplaced is not None:
            start.xyz[start.unplaced[:, 0], :2] = np.nan
        xyz = np.where(np.isnan(start.xyz), given, start.xyz)
    return xyz


def _with_values(observations: Observations) -> Observations:
    return observations.take(np.flatnonzero(~np.isnan(observations.value)))


def _without_unreached(scope: Scope, start: Start) -> Start:
    """Mark as unplaced the points that only planned observations, or tilted angles that could not be levelled, need."""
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
    """The given coordinates, completed. If those contradict the observations, also a start from the control alone."""
    needed = observations.needed_components(len(given))
    needed[scope.positionless, HORIZONTAL] = False
    is_incomplete = (needed & np.isnan(given[:, [0, 2]])).any()
    completed = _derived(scope, observations, given, guesses) if is_incomplete else Start(given)

    is_approximate = needed[:, COMPONENT_OF_AXIS] & ~_control_axes(scope, observations) & ~np.isnan(given)
    is_linear = LINEAR[observations.kind].all() and not scope.extras.still_estimated
    if is_linear or not is_approximate.any():
        return [completed]
    misfit_count = gross_misfits(observations, completed.xyz).sum()
    if not misfit_count:
        return [completed]

    control = np.where(is_approximate, np.nan, given)
    fresh = _derived(scope, observations, control, hints=np.where(np.isnan(given), guesses, given))
    places_fewer = fresh.unplaced is not None and (
        completed.unplaced is None or fresh.unplaced.sum() > completed.unplaced.sum()
    )
    if not places_fewer and gross_misfits(observations, fresh.xyz).sum() < misfit_count:
        return [fresh, completed]
    return [completed, fresh]


def quick_misfits(scope: Scope, observations: Observations) -> tuple[Floats, int]:
    """How well these observations fit the points that plain constructions give from the control.

    Returns each misfit in units of a gross one, and the number of components that stay unplaced.
    """
    observations, given, _ = _in_a_flat_frame(scope, observations, scope.tables.points.xyz)
    observations = _with_unknown_north(scope, observations)
    control = np.where(_control_axes(scope, observations), given, np.nan)
    derivation = Derivation(observations, control, given, scope.positionless).run(constructions_only=True)
    sizes = np.nan_to_num(grossness(observations, misfits(observations, derivation.xyz)))
    return sizes, int(derivation.missing().sum())


def _in_a_flat_frame(scope: Scope, observations: Observations, given: Floats) -> tuple[Observations, Floats, float]:
    """The observations and the given coordinates as a flat frame has them, and that frame's scale of heights.

    Azimuth marks lose their coordinates, and tilted instruments are levelled.
    """
    if scope.options.estimate:
        observations = observations.take(np.flatnonzero(observations.kind != Kind.PRIOR))
    observations, height_scale = scope.geometry.on_plane(
        for_start_values(observations, given, scope.positionless), given
    )
    if scope.positionless.any() or height_scale != 1:
        given = given * [1.0, 1.0, height_scale]
        given[scope.positionless & observations.needed_components(len(given))[:, 0], :2] = np.nan
    if scope.extras.has_tilts:
        observations = as_if_levelled(
            observations, np.where(_control_axes(scope, observations), given, np.nan), given, scope.positionless
        )
    return observations, given, height_scale


def _with_unknown_north(scope: Scope, observations: Observations) -> Observations:
    """Turn the azimuths and vectors whose north is to be estimated into a set of directions.

    That north may be far off.
    """
    for number in scope.extras.still_estimated:
        if PARAMETERS[scope.extras.estimates[number].name].start in (StartFrom.MISCLOSURES, StartFrom.VECTORS):
            rows = scope.extras.affected_rows(number, observations)
            affected = observations.take(rows)
            observations = as_directions(
                observations, rows, scope.extras.keys(0, affected.start) + observations.set.max(initial=-1) + 1
            )
    return observations


def _in_the_geometry(scope: Scope, start: Start, observations: Observations, height_scale: float) -> Start:
    """Convert a start from the flat frame back to the geometry.

    Heights get their own scale back. Those of a body without any given height are centred on the geometry's usual
    height.
    """
    if scope.geometry.is_flat:
        return start
    given = scope.tables.points.xyz[:, 2]
    z = start.xyz[:, 2]
    z = np.where(z == given * height_scale, given, z / height_scale)
    if scope.geometry.usual_height is not None:
        body = label_bodies(observations, observations.needed_components(len(z)))[:, 1]
        without_given_height = np.flatnonzero((body >= 0) & ~np.isnan(z) & ~np.isin(body, body[~np.isnan(given)]))
        _, body_number = np.unique(body[without_given_height], return_inverse=True)
        z[without_given_height] += (
            scope.geometry.usual_height
            - (np.bincount(body_number, z[without_given_height]) / np.bincount(body_number))[body_number]
        )
    fallback = start.fallback and _in_the_geometry(scope, start.fallback, observations, height_scale)
    start = replace(start, xyz=np.column_stack([start.xyz[:, :2], z]), fallback=fallback)
    return _without_unlocated_parts(scope, start, observations) if scope.geometry.has_geodetic_coordinates else start


def _without_unlocated_parts(scope: Scope, start: Start, observations: Observations) -> Start:
    """Mark as unplaced the parts that are tied to no known position.

    They could lie anywhere in a plane, but not on the Earth.
    """
    count = len(start.xyz)
    needed = observations.needed_components(count)
    is_unlocated = (
        needed[:, HORIZONTAL] & ~scope.positionless & (nearest_placed(observations, scope.tables.points.xyz) < 0)
    )
    if not is_unlocated.any():
        return start
    is_levelled = observations.take(np.flatnonzero(observations.kind == Kind.DH)).needed_components(count)[:, VERTICAL]
    unplaced = np.zeros((count, 2), bool) if start.unplaced is None else start.unplaced.copy()
    unplaced[is_unlocated, HORIZONTAL] = True
    unplaced[is_unlocated & needed[:, VERTICAL] & ~is_levelled, VERTICAL] = True
    reason = "no observation ties it to a point whose position on the Earth is known"
    reasons = start.reasons | dict.fromkeys(np.flatnonzero(is_unlocated).tolist(), reason)
    return replace(start, unplaced=unplaced, reasons=reasons)


def _control_axes(scope: Scope, observations: Observations) -> Mask:
    """A mask (points, 3) of the coordinates that are more than approximate. A point's x and y go together."""
    control = scope.held | observations.given_axes(len(scope.held))
    control[:, :2] = control[:, :2].any(axis=1, keepdims=True)
    return np.asarray(control)


class _Attempt(NamedTuple):
    derivation: Derivation
    contradicted: Mask  # the observations that its coordinates grossly misfit

    @property
    def faults(self) -> tuple[int, int]:
        """The numbers of unplaced components and of contradicted observations. Fewer is better, in that order."""
        return int(self.derivation.missing().sum()), int(self.contradicted.sum())


def _best_derivation(scope: Scope, observations: Observations, known: Floats, hints: Floats) -> Derivation:
    """Derive the missing coordinates, and try again if they seem to be built on a blunder.

    Such coordinates contradict many observations. Each retry places what it can without a random share of the
    observations, and then completes that with all of them.
    """
    budget = Budget(len(known))

    def attempt(xyz: Floats) -> _Attempt:
        derivation = Derivation(observations, xyz, hints, scope.positionless, budget).run()
        return _Attempt(derivation, gross_misfits(observations, derivation.xyz) & ~LINEAR[observations.kind])

    best = attempt(known)
    rng = np.random.default_rng(0)
    retries = _RETRIES if best.derivation.sure is None else 2
    for retry in range(min(retries, _RETRY_ROWS // max(len(observations), 1))):
        if best.contradicted.sum() <= 1 or budget.is_spent:
            break
        suspect_points = observations.take(np.flatnonzero(best.contradicted)).needed_components(len(known))
        is_near = observations.needing_components(suspect_points)
        chance_of_omission = np.where(is_near, 0.25, 0.0) if retry % 2 == 0 else 0.15
        sample = observations.take(np.flatnonzero(rng.random(len(observations)) >= chance_of_omission))
        other = attempt(Derivation(sample, known, hints, scope.positionless).run(constructions_only=True).xyz)
        if other.faults < best.faults:
            best = other
    return best.derivation


def _derived(scope: Scope, observations: Observations, known: Floats, hints: Floats) -> Start:
    """Start values from the `known` coordinates. If some were guessed, the start has a fallback without those."""
    derivation = _best_derivation(scope, observations, known, hints)
    warnings = _warnings(scope, derivation)
    start = (
        _incomplete_start(derivation, warnings)
        if derivation.missing().any()
        else Start(derivation.xyz, warnings=warnings)
    )
    if derivation.sure is None:
        return start
    unplaced = derivation.missing_in(derivation.sure)
    reason = "its observations contradict each other, or need approximate coordinates to place it"
    fallback = Start(derivation.sure, unplaced, dict.fromkeys(np.flatnonzero(unplaced.any(axis=1)).tolist(), reason))
    return replace(start, fallback=fallback)


def _warnings(scope: Scope, derivation: Derivation) -> list[str]:
    """Warnings about points whose start values may be the wrong one of two solutions."""
    warnings = []
    if derivation.guessed.any():
        warnings.append(
            "the observations at hand left two mirror positions for "
            f"{scope.tables.names(np.flatnonzero(derivation.guessed))}; the side was chosen so that figures do not "
            "overlap. Check it, or give approximate coordinates"
        )
    if derivation.searched.any():
        warnings.append(
            f"{scope.tables.names(np.flatnonzero(derivation.searched))} were placed by a search, and distances alone "
            "may allow a second solution that it missed. Check them, or give approximate coordinates"
        )
    if derivation.mirror_is_arbitrary:
        warnings.append(
            "distances alone cannot tell this network from its mirror image; approximate coordinates of three points "
            "would settle it"
        )
    return warnings


def _incomplete_start(derivation: Derivation, warnings: list[str]) -> Start:
    """The start of a derivation that left points unplaced, with a reason for each."""
    missing = derivation.missing()
    if derivation.was_cut_short:
        usual = "the search for its start values was stopped at its limit; give approximate coordinates"
    else:
        usual = "its observations cannot determine it, or not without approximate coordinates"
    mirrored = (
        "its observations fit two mirror positions equally well; give approximate coordinates or one more observation"
    )
    points = np.flatnonzero(missing.any(axis=1)).tolist()
    reasons = {point: mirrored if derivation.ambiguous[point] else usual for point in points}
    return Start(derivation.xyz, missing, reasons, warnings)
