"""Which start values to try: the given ones completed, and fresh ones where the given ones fit badly."""

from dataclasses import dataclass, field, replace

import numpy as np

from setka._arrays import Array
from setka.engine.scope import Scope
from setka.engine.start.derive import Derivation
from setka.engine.start.misfit import gross_misfits
from setka.network.kinds import HALF_OF_AXIS, IS_COORDINATE, LINEAR, Kind
from setka.network.tables import Observations

_RETRIES = 16
_RETRY_ROWS = 200_000  # all retries together look at about this many rows


@dataclass(frozen=True)
class Start:
    xyz: Array
    unplaced: Array | None = None  # (points, 2)
    reasons: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def starts(scope: Scope) -> list[Start]:
    """One or two sets of start values, the more promising first."""
    tables, rows = scope.tables, scope.rows()[1]
    given, needed = tables.points.xyz, rows.touched(len(tables.points))
    nothing = np.full_like(given, np.nan)
    first = _derived(scope, rows, given, nothing) if (needed & np.isnan(given[:, [0, 2]])).any() else Start(given)
    control = scope.held.copy()
    coordinates = IS_COORDINATE[rows.kind]
    control[rows.start[coordinates], rows.kind[coordinates] - Kind.X] = True
    control[:, :2] = control[:, :2].any(axis=1, keepdims=True)
    approximate = needed[:, HALF_OF_AXIS] & ~control & ~np.isnan(given)
    if LINEAR[rows.kind].all() or not approximate.any() or not (misfits := gross_misfits(rows, first.xyz).sum()):
        return [first]
    second = _derived(scope, rows, np.where(approximate, np.nan, given), given)
    if second.unplaced is not None and (first.unplaced is None or second.unplaced.sum() > first.unplaced.sum()):
        return [first, second]
    return [second, first] if gross_misfits(rows, second.xyz).sum() < misfits else [first, second]


def _derived(scope: Scope, rows: Observations, known: Array, hints: Array) -> Start:
    """Start values built on a blunder contradict many rows. Then try again without some rows at random."""

    def attempt(first_use: Array | None) -> tuple[tuple[int, int], Array, Derivation]:
        xyz = known if first_use is None else Derivation(rows.take(first_use), known, hints).run(carefully=True).xyz
        derivation = Derivation(rows, xyz, hints).run()
        gross = gross_misfits(rows, derivation.xyz) & ~LINEAR[rows.kind]
        return (int(derivation.missing().sum()), int(gross.sum())), gross, derivation

    score, gross, best = attempt(None)
    rng = np.random.default_rng(0)
    for retry in range(min(_RETRIES, _RETRY_ROWS // len(rows))):
        if score[1] <= 1:
            break
        near = rows.touching(rows.take(np.flatnonzero(gross)).touched(len(known)))
        chance = np.where(near, 0.25, 0.0) if retry % 2 == 0 else 0.15
        other = attempt(np.flatnonzero(rng.random(len(rows)) >= chance))
        if other[0] < score:
            score, gross, best = other
    return _described(scope, best.xyz, best.missing(), best.ambiguous, best.guessed, best.mirror_is_arbitrary)


def _described(scope: Scope, xyz: Array, missing: Array, ambiguous: Array, guessed: Array, mirror: bool) -> Start:
    start = Start(xyz)
    if guessed.any():
        start.warnings.append(
            f"the observations at hand left two mirror positions for {scope.tables.names(np.flatnonzero(guessed))}; "
            "the side was chosen so that figures do not overlap. Check it, or give approximate coordinates"
        )
    if mirror:
        start.warnings.append(
            "distances alone cannot tell this network from its mirror image; "
            "approximate coordinates of three points would settle it"
        )
    if not missing.any():
        return start
    causes = (
        "its observations cannot determine it, or not without approximate coordinates",
        "its observations fit two mirror positions equally well; give approximate coordinates or one more observation",
    )
    reasons = {point: causes[int(ambiguous[point])] for point in np.flatnonzero(missing.any(axis=1)).tolist()}
    return replace(start, unplaced=missing, reasons=reasons)
