"""Find out why a network, or a part of it, cannot be solved, and say so in a surveyor's words."""

import numpy as np

from setka.engine.model.model import Model
from setka.engine.model.partition import label_bodies
from setka.engine.model.scope import Scope
from setka.engine.solve.datum import Datum
from setka.engine.start.misfit import coincident_sights
from setka.network.kinds import COMPONENT_OF_AXIS, HORIZONTAL, IS_COORDINATE, VERTICAL
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices, Mask
from setka.support.errors import DatumError, InputError
from setka.support.wording import counted

_ROUND_OFF = 1e-6  # of the largest move in a null vector; less is round-off
_CORE_TRIALS = 60
_REMEDIES = {
    "shift in x": "fix the position of one point",
    "shift in y": "fix the position of one point",
    "shift in height": "fix the height of one point",
    "rotation": "fix a second point or give an azimuth",
    "scale": "fix a second point or measure a distance",
    "tilt": "fix three heights or measure zenith angles or height differences",
}


def require_distinct_ends(tables: Tables, rows: Indices, observations: Observations) -> None:
    """Refuse sights between points whose given positions coincide. `rows` locates the `observations` in the tables."""
    ids = tables.points.ids
    remedy = "correct them, or leave approximate coordinates empty"
    problems = [
        tables.observation_problem(rows[sight], f"points {ids[start]} and {ids[end]} coincide in plan; {remedy}")
        for sight, start, end in np.transpose(coincident_sights(observations, tables.points.xyz))[:1000]
    ]
    if problems:
        raise InputError(*problems)


def drop_islands(scope: Scope, datum: Datum, lacks_datum: Mask) -> None:
    """Leave out the bodies that lack a datum, provided that other bodies have one. Otherwise raise a `DatumError`."""
    model = datum.model
    points = model.tables.points
    is_unknown = model.layout.unknown_components
    is_adrift = lacks_datum[model.bodies.of_component] & (model.bodies.of_component >= 0)
    has_sound_part = np.count_nonzero(is_unknown & ~is_adrift, axis=0) > 0
    is_given = ~np.isnan(points.xyz[:, [0, 2]]) & ~points.guessed
    for component in (HORIZONTAL, VERTICAL):
        if has_sound_part[component] or not is_adrift[:, component].any():
            continue
        # Heights that nobody gave a value for do not stop a sound horizontal network, and the other way round.
        if (is_adrift & is_given)[:, component].any() or not has_sound_part.any():
            raise _datum_error(scope, datum, np.flatnonzero(lacks_datum))

    reasons: dict[int, str] = {}
    for body, members in _points_by_label(np.where(is_adrift & is_unknown, model.bodies.of_component, -1)).items():
        if len(members) == 1:
            reason = "its observations cannot determine it: they tie it to too little control"
        else:
            reason = (
                f"it is in an island ({model.tables.names(members, 6)}) that no observation ties to the rest, and "
                "whose "
                f"own control leaves {_joined_with_and(datum.defect_names(body))} free"
            )
        reasons |= dict.fromkeys(members.tolist(), reason)
    scope.drop_points(is_adrift & is_unknown, reasons)


def _datum_error(scope: Scope, datum: Datum, bodies: Indices) -> DatumError:
    """The error for these bodies' defects. It begins with whatever was left out before, which may be the real cause."""
    lines = [_describe_defect(scope, datum, body) for body in bodies[:10]]
    if len(bodies) > 10:
        lines.append(f"… and {len(bodies) - 10} more parts")
    left_out = scope.first_causes + [exclusion for exclusion in scope.exclusions if exclusion.point is not None]
    if not left_out:
        return DatumError("\n".join(lines))
    causes = [str(exclusion) for exclusion in left_out[:10]]
    if len(left_out) > 10:
        causes.append(f"  … and {len(left_out) - 10} more")
    return DatumError("\n".join([*causes, f"Without that there is a {lines[0]}", *lines[1:]]))


def _describe_defect(scope: Scope, datum: Datum, body: int) -> str:
    """Say which datum parameters of a body are free, what control it has, and how to remove the defect."""
    model = datum.model
    names = model.tables.names
    defects = datum.defect_names(body)
    in_body = model.bodies.of_component == body
    observations = model.sights
    is_control = (in_body[:, COMPONENT_OF_AXIS] & scope.held).any(axis=1)
    is_control[observations.start[IS_COORDINATE[observations.kind] & (model.bodies.observations.labels == body)]] = True
    control = (
        f"the only control is {names(np.flatnonzero(is_control), 5)}" if is_control.any() else "there is no control"
    )

    remedies = "; ".join(dict.fromkeys(_REMEDIES[name] for name in defects))
    if model.tables.settings.has_raw_files:
        remedies += " (--fix holds points of a raw file)"
    datum_points = np.flatnonzero((scope.datum & in_body).any(axis=1))
    if len(datum_points):
        alternative = f"choose more datum points than {names(datum_points, 5)}"
    else:
        alternative = "adjust it as a free network (--free, or --datum with point ids)"
    subject = "the network" if model.bodies.count == 1 else "the part"
    points = names(np.flatnonzero(in_body.any(axis=1)), 6)
    return (
        f"datum defect of {int(datum.is_defect[body].sum())}: nothing prevents {_joined_with_and(defects)} of "
        f"{subject} "
        f"({points}); {control}.\n  To remove it: {remedies}. Or {alternative}."
    )


def drop_undetermined(scope: Scope, datum: Datum, null_vector: Floats, xyz: Floats, remark: str = "") -> None:
    """Leave out the points that move in a null vector which is no datum parameter. The `remark` ends each reason."""
    model = datum.model
    move = model.layout.padded(null_vector) * model.layout.is_coordinate
    tolerance = _ROUND_OFF * np.abs(move).max()
    is_moving = np.abs(move) > tolerance
    for body in np.unique(model.bodies.columns.labels[is_moving]):
        if datum.is_defect[body].any():
            columns, is_outside = _outside_core(datum, xyz, move, body, tolerance)
            is_moving[columns] = is_outside
    axes = model.layout.by_point(is_moving)
    components = np.stack([axes[:, :2].any(axis=1), axes[:, 2]], axis=1)
    if not components.any():
        raise DatumError("the network is not rigid: part of it can move without changing any observation")
    reasons = _why_undetermined(model, components)
    scope.drop_points(components, {point: reason + remark for point, reason in reasons.items()})


def _outside_core(datum: Datum, xyz: Floats, move: Floats, body: int, tolerance: float) -> tuple[Indices, Mask]:
    """The columns of a free body, and a mask of those outside its rigid core.

    In a free body everything may move. The core is the largest piece that moves rigidly. It is found by trials: the
    datum parameters are fitted to two or three neighbouring points, and the points that follow them are counted.
    """
    model = datum.model
    columns = np.flatnonzero((model.bodies.columns.labels == body) & model.layout.is_coordinate)
    basis = datum.similarity.flattened.basis(xyz)[columns]
    move = move[columns]
    point = model.layout.point[columns]
    sights = model.sights.take(np.flatnonzero((model.bodies.observations.labels == body) & (model.sights.end >= 0)))
    rng = np.random.default_rng(0)
    best = np.ones(len(columns), bool)
    for _ in range(_CORE_TRIALS if len(sights) else 0):
        seed = [sights.start[rng.integers(len(sights))]]
        for _ in range(2):
            neighbours = np.concatenate(
                [sights.end[np.isin(sights.start, seed)], sights.start[np.isin(sights.end, seed)]]
            )
            neighbours = neighbours[~np.isin(neighbours, seed)]
            if len(neighbours):
                seed.append(rng.choice(neighbours))
        for size in (3, 2):
            sample = np.isin(point, seed[:size])
            rigid_move = basis @ np.linalg.lstsq(basis[sample], move[sample])[0]
            is_outside = np.abs(rigid_move - move) > tolerance
            if 0 < len(set(point[is_outside])) < len(set(point[best])):
                best = is_outside
        if best.sum() < 0.1 * len(best):
            break
    return columns, best


def _why_undetermined(model: Model, components: Mask) -> dict[int, str]:
    """A reason for each point with a marked component, from how its cluster is tied to the rest of the network."""
    observations = model.sights.take(np.flatnonzero(model.sights.needing_components(components)))
    cluster = label_bodies(observations, components)
    cluster_of_point = np.append(cluster.max(axis=1), -1)
    cluster_of_observation = np.max([cluster_of_point[end] for end in observations.ends], axis=0)
    order = np.argsort(cluster_of_observation)
    bounds = np.searchsorted(cluster_of_observation[order], np.arange(cluster.max() + 2))
    reasons: dict[int, str] = {}
    for number, points in _points_by_label(cluster).items():
        rows = order[bounds[number] : bounds[number + 1]]
        anchors = np.setdiff1d(np.concatenate([end[rows] for end in observations.ends]), [-1, *points])
        ties = model.tables.names(anchors, 6)
        part = model.tables.names(points, 6)
        if len(points) == 1:
            with_whom = f" (with {ties})" if ties else ""
            reason = f"its {counted(len(rows), 'observation')}{with_whom} cannot determine it"
        elif len(anchors) == 1:
            reason = f"it is in a part ({part}) that swings on a hinge at {ties}; tie that part to a second point"
        else:
            to_whom = f" to {ties}" if ties else ""
            reason = f"it is in a part ({part}) that can move, as its ties{to_whom} do not hold it"
        reasons |= dict.fromkeys(points.tolist(), reason)
    return reasons


def _points_by_label(labels: Indices) -> dict[int, Indices]:
    """The points that carry each label in either of their components. -1 stands for no label."""
    point, component = np.nonzero(labels >= 0)
    pairs = np.unique(np.stack([labels[point, component], point], axis=1), axis=0)
    names, starts = np.unique(pairs[:, 0], return_index=True)
    return dict(zip(names.tolist(), np.split(pairs[:, 1], starts[1:]), strict=True)) if len(pairs) else {}


def _joined_with_and(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
