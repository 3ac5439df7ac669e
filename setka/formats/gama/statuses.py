"""Gama's rules for which points take part, put into Setka's terms."""

from dataclasses import replace

import numpy as np

from setka.network.kinds import AXES, COMPONENT_OF_AXIS, LINEAR, NEEDS_HEIGHT, NEEDS_POSITION, Kind, Role
from setka.network.tables import Tables
from setka.support.arrays import Texts
from setka.support.wording import suggestion

_MOST_SUGGESTIONS = 20


def apply_statuses(tables: Tables, status: Texts, like_gama: bool) -> Tables:
    """Mark the points as fixed, datum or unknown, and switch off the observations of points that take no part.

    `status` is by point and component: 'fixed', 'adjusted', 'datum', or '' for a component that takes no part.
    """
    points = tables.points
    observations = tables.observations
    # A zenith angle may use horizontal coordinates that take no part otherwise. They are then fixed.
    sighted = observations.take(np.flatnonzero(observations.kind == Kind.ZENITH)).needed_components(len(points))[:, 0]
    unused = status == ""
    borrowed = unused & np.column_stack([sighted & ~np.isnan(points.xyz[:, 0]), np.zeros(len(points), bool)])
    off = np.where(
        observations.kind == Kind.ZENITH,
        observations.needing_components(unused & ~borrowed),
        observations.needing_components(unused),
    )

    hints: dict[int, str] = {}
    reasons = {}
    for row in np.flatnonzero(off).tolist():
        needs = np.array([NEEDS_POSITION[observations.kind[row]], NEEDS_HEIGHT[observations.kind[row]]])
        point = next(end[row] for end in observations.ends if end[row] >= 0 and (unused[end[row]] & needs).any())
        name = points.ids[point]
        if points.file[point] >= 0:
            axes = "xy" if unused[point, 0] and needs[0] else "z"
            reasons[row] = f"the {axes} of point {name} is in neither 'fix' nor 'adj'"
            continue
        if point not in hints and len(hints) < _MOST_SUGGESTIONS:
            hints[point] = suggestion(name, points.ids[points.file >= 0].tolist())
        reasons[row] = f"no <point> declares '{name}'{hints.get(point, '')}"

    marked = replace(
        points,
        fixed=((status == "fixed") | borrowed)[:, COMPONENT_OF_AXIS],
        datum=status == "datum",
        declared_unknown=(status == "adjusted") | (status == "datum"),
    )
    tables = tables.with_columns(role=np.where(off, Role.OFF, observations.role).astype(np.int8))
    return replace(tables, points=marked, off_reasons=reasons, notes=tables.notes + _sign_note(tables, like_gama))


def _sign_note(tables: Tables, like_gama: bool) -> tuple[str, ...]:
    """A warning if the file has covariances of y that Gama would read with the wrong sign."""
    kind = tables.observations.kind
    pairs = tables.correlations
    along_y = LINEAR[kind] & AXES[kind, tables.settings.axis_order[1]]
    if (
        like_gama
        or tables.settings.angles_turn_from_x_to_y
        or not (along_y[pairs.first] != along_y[pairs.second]).any()
    ):
        return ()
    return (
        f"{tables.files[0]}: with these axes and angles, Gama gives the covariances of y the wrong sign. Setka takes "
        "them as written; --like-gama repeats Gama's reading",
    )
