"""Why a network, or a piece of it, cannot be solved, in a surveyor's words."""

import numpy as np

from setka.engine.model.model import Model
from setka.engine.model.partition import connected_halves
from setka.engine.model.scope import Scope
from setka.engine.solve.datum import Datum
from setka.engine.start.misfit import coincident_sights
from setka.network.kinds import COMPONENT_OF_AXIS, IS_COORDINATE
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices, Mask
from setka.support.errors import DatumError, InputError
from setka.support.wording import counted

_STILL = 1e-6  # of the largest move in a null vector; less is round-off
_CORE_TRIALS = 60
_REMEDIES = {
    "shift in x": "fix one point in plan",
    "shift in y": "fix one point in plan",
    "shift in height": "fix the height of one point",
    "rotation": "fix a second point or give an azimuth",
    "scale": "fix a second point or measure a distance",
    "tilt": "fix three heights or measure zenith angles or height differences",
}


def require_distinct_ends(tables: Tables, numbers: Indices, observations: Observations) -> None:
    """Of the given coordinates."""
    ids = tables.points.ids
    remedy = "correct them, or leave approximate coordinates empty"
    found = [
        tables.observation_problem(numbers[row], f"points {ids[a]} and {ids[b]} coincide in plan; {remedy}")
        for row, a, b in np.transpose(coincident_sights(observations, tables.points.xyz))[:1000]
    ]
    if found:
        raise InputError(*found)


def drop_islands(scope: Scope, datum: Datum, unsettled: Mask) -> None:
    """Leave out parts without a datum, if other parts have one; otherwise there is a datum defect."""
    model = datum.model
    unknown = model.layout.unknown_halves
    adrift = unsettled[model.bodies.of_half] & (model.bodies.of_half >= 0)
    sound = np.count_nonzero(unknown & ~adrift, axis=0) > 0
    given = ~np.isnan(model.tables.points.xyz[:, [0, 2]]) & ~model.tables.points.guessed
    for half in range(2):
        # Heights that nobody gave a value for do not stop a sound plan network, and the other way round.
        if adrift[:, half].any() and not sound[half] and ((adrift & given)[:, half].any() or not sound.any()):
            bodies = np.flatnonzero(unsettled)
            lines = [_defect(scope, datum, body) for body in bodies[:10]]
            lines += [f"… and {len(bodies) - 10} more parts"] * (len(bodies) > 10)
            if lost := scope.first_causes + [item for item in scope.exclusions if item.point is not None]:
                more = [f"  … and {len(lost) - 10} more"] * (len(lost) > 10)
                lines = [*(f"{item}" for item in lost[:10]), *more, f"Without that there is a {lines[0]}", *lines[1:]]
            raise DatumError("\n".join(lines))
    reasons: dict[int, str] = {}
    for body, points in _members(np.where(adrift & unknown, model.bodies.of_half, -1)).items():
        reason = (
            f"it is in an island ({model.tables.names(points, 6)}) that no observation ties to the rest, and whose "
            f"own control leaves {_and(datum.freedoms(body))} free"
        )
        if len(points) == 1:
            reason = "its observations cannot determine it: they tie it to too little control"
        reasons |= dict.fromkeys(points.tolist(), reason)
    scope.drop_points(adrift & unknown, reasons)


def _defect(scope: Scope, datum: Datum, body: int) -> str:
    model = datum.model
    freedoms = datum.freedoms(body)
    inside = model.bodies.of_half == body
    points = np.flatnonzero(inside.any(axis=1))
    observations = model.sights
    control = (inside[:, COMPONENT_OF_AXIS] & scope.held).any(axis=1)
    control[observations.start[IS_COORDINATE[observations.kind] & (model.bodies.rows.labels == body)]] = True
    held = (
        f"the only control is {model.tables.names(np.flatnonzero(control), 5)}"
        if control.any()
        else "there is no control"
    )
    remedies = "; ".join(dict.fromkeys(_REMEDIES[name] for name in freedoms))
    free = "adjust it as a free network (--free, or --datum with point ids)"
    if (scope.datum & inside).any():
        free = (
            f"choose more datum points than {model.tables.names(np.flatnonzero((scope.datum & inside).any(axis=1)), 5)}"
        )
    whole = "the network" if model.bodies.count == 1 else "the part"
    remedies += " (--fix holds points of a raw file)" * model.tables.settings.has_raw_files
    return (
        f"datum defect of {int(datum.present[body].sum())}: nothing prevents {_and(freedoms)} of {whole} "
        f"({model.tables.names(points, 6)}); {held}.\n  To remove it: {remedies}. Or {free}."
    )


def drop_undetermined(scope: Scope, datum: Datum, motion: Floats, xyz: Floats, remark: str = "") -> None:
    """Leave out what `motion`, a null vector beyond the datum defect, moves. The `remark` ends each reason."""
    model = datum.model
    motion = model.layout.padded(motion) * model.layout.is_coordinate
    still = _STILL * np.abs(motion).max()
    moving = np.abs(motion) > still
    for body in np.unique(model.bodies.columns.labels[moving]):
        if datum.present[body].any():
            columns, astray = _outside_core(datum, xyz, motion, body, still)
            moving[columns] = astray
    axes = model.layout.by_point(moving)
    halves = np.stack([axes[:, :2].any(axis=1), axes[:, 2]], axis=1)
    if not halves.any():
        raise DatumError("the network is not rigid: part of it can move without changing any observation")
    scope.drop_points(halves, {point: reason + remark for point, reason in _looseness(model, halves).items()})


def _outside_core(datum: Datum, xyz: Floats, motion: Floats, body: int, still: float) -> tuple[Indices, Mask]:
    """In a free part everything may move. The core is the largest piece that moves as one body."""
    model = datum.model
    columns = np.flatnonzero((model.bodies.columns.labels == body) & model.layout.is_coordinate)
    basis = datum.motions.flattened.basis(xyz)[columns]
    motion = motion[columns]
    point = model.layout.point[columns]
    observations = model.sights.take(np.flatnonzero((model.bodies.rows.labels == body) & (model.sights.end >= 0)))
    rng = np.random.default_rng(0)
    best = np.ones(len(columns), bool)
    for _ in range(_CORE_TRIALS if len(observations) else 0):
        seed = [observations.start[rng.integers(len(observations))]]
        for _ in range(2):
            near = np.concatenate(
                [
                    observations.end[np.isin(observations.start, seed)],
                    observations.start[np.isin(observations.end, seed)],
                ]
            )
            if len(near := near[~np.isin(near, seed)]):
                seed.append(rng.choice(near))
        for size in (3, 2):
            sample = np.isin(point, seed[:size])
            astray = np.abs(basis @ np.linalg.lstsq(basis[sample], motion[sample])[0] - motion) > still
            if 0 < len(set(point[astray])) < len(set(point[best])):
                best = astray
        if best.sum() < 0.1 * len(best):
            break
    return columns, best


def _looseness(model: Model, halves: Mask) -> dict[int, str]:
    observations = model.sights.take(np.flatnonzero(model.sights.needing_components(halves)))
    cluster = connected_halves(observations, halves)
    label = np.append(cluster.max(axis=1), -1)
    of_row = np.max([label[end] for end in observations.ends], axis=0)
    order = np.argsort(of_row)
    bounds = np.searchsorted(of_row[order], np.arange(cluster.max() + 2))
    reasons: dict[int, str] = {}
    for number, points in _members(cluster).items():
        own = order[bounds[number] : bounds[number + 1]]
        anchors = np.setdiff1d(np.concatenate([end[own] for end in observations.ends]), [-1, *points])
        ties = model.tables.names(anchors, 6)
        piece = model.tables.names(points, 6)
        if len(points) == 1:
            reason = f"its {counted(len(own), 'observation')}{f' (with {ties})' if ties else ''} cannot determine it"
        elif len(anchors) == 1:
            reason = f"it is in a part ({piece}) that swings on a hinge at {ties}; tie that part to a second point"
        else:
            reason = (
                f"it is in a part ({piece}) that can move, as its ties{f' to {ties}' if ties else ''} do not hold it"
            )
        reasons |= dict.fromkeys(points.tolist(), reason)
    return reasons


def _members(labels: Indices) -> dict[int, Indices]:
    """The points that carry each label in either half; -1 is no label."""
    point, half = np.nonzero(labels >= 0)
    pairs = np.unique(np.stack([labels[point, half], point], axis=1), axis=0)
    names, starts = np.unique(pairs[:, 0], return_index=True)
    return dict(zip(names.tolist(), np.split(pairs[:, 1], starts[1:]), strict=True)) if len(pairs) else {}


def _and(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
