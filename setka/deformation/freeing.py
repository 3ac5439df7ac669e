"""An epoch's network made ready for comparison: without control, and with the other epochs' start values."""

from dataclasses import replace

import numpy as np

from setka.network.kinds import COMPONENT_OF_AXIS, IS_CONTROL, IS_COORDINATE, OF_ONE_POINT, Kind, Role
from setka.network.tables import Tables
from setka.support.arrays import Complexes, Floats, Mask
from setka.support.wording import listing


def released(tables: Tables) -> tuple[Tables, list[str]]:
    """Held control would hide its own movement. Also names the control that was released.

    An epoch of positions alone, such as a SINEX solution, keeps them as its measurements.
    """
    points = tables.points
    observations = tables.observations
    is_control = IS_CONTROL[observations.role]
    if OF_ONE_POINT[observations.kind[observations.role != Role.OFF]].all():
        role = np.where(is_control & ~np.isnan(observations.sigma), np.int8(Role.MEASURED), observations.role)
        tables = tables.with_columns(role=role)
        is_control = IS_CONTROL[role]
    xyz = points.xyz.copy()
    own = observations.take(np.flatnonzero(is_control & IS_COORDINATE[observations.kind]))
    cell = own.start, own.kind - Kind.X
    xyz[cell] = np.where(np.isnan(xyz[cell]), own.value, xyz[cell])
    lines = [tables.label(row) for row in np.flatnonzero(is_control & ~OF_ONE_POINT[observations.kind])]
    control = points.fixed | own.given_axes(len(points))
    if is_control.any():
        tables = tables.only_observations(np.flatnonzero(~is_control))
    observed = tables.observations.needed_components(len(points))[:, COMPONENT_OF_AXIS]
    # Control that nothing observes stays as it is, or it would be reported as a lost point.
    points = replace(points, xyz=xyz, fixed=control & ~observed, datum=np.ones_like(points.datum))
    return replace(tables, points=points), [*points.ids[(control & observed).any(axis=1)], *lines]


def release_statement(names: list[str]) -> tuple[str, ...]:
    return (f"Control is released, as it would hide its own movement: {listing(dict.fromkeys(names))}.",) * bool(names)


def started_from(tables: Tables, known: Floats) -> Tables:
    """A free datum hangs on the start values. `known` is (points, 3), or NaN; other points are carried along."""
    points = tables.points
    observations = tables.observations
    if (OF_ONE_POINT[observations.kind] & (observations.role != Role.OFF)).any():  # observed positions place it
        return tables
    xyz = points.xyz.copy()
    shared = ~np.isnan(known + points.xyz)
    if not np.isnan(known[:, 0]).all():
        old, new = (own[:, 0] + 1j * own[:, 1] for own in (xyz, known))
        carried = _carried(old, new, shared[:, 0] & ~points.guessed[:, 0])
        xyz[:, 0] = carried.real
        xyz[:, 1] = carried.imag
    if not np.isnan(known[:, 2]).all():
        xyz[:, 2] += np.median((known - xyz)[shared[:, 2], 2]) if shared[:, 2].any() else np.nan
    xyz = np.where(np.isnan(known), xyz, known)
    xyz = np.where(points.fixed & np.isnan(xyz), points.xyz, xyz)
    return replace(tables, points=replace(points, xyz=xyz, guessed=points.guessed & np.isnan(known[:, 1:])))


def _carried(old: Complexes, new: Complexes, shared: Mask) -> Complexes:
    """By the similarity that fits the shared points; NaN if they do not give one."""
    if shared.sum() < 2 or not np.ptp(np.abs(old[shared] - old[shared][0])):
        return np.full(len(old), complex(np.nan, np.nan))
    old = old - old[shared].mean()
    centre = new[shared].mean()
    factor = np.vdot(old[shared], new[shared] - centre) / np.vdot(old[shared], old[shared])
    return np.asarray(centre + factor * old)
