"""Make an epoch's network ready for comparison: release its control, and give it the other epochs' start values."""

from dataclasses import replace

import numpy as np

from setka.network.kinds import COMPONENT_OF_AXIS, IS_CONTROL, IS_COORDINATE, OF_ONE_POINT, Kind, Role
from setka.network.tables import Tables
from setka.support.arrays import Complexes, Floats, Mask
from setka.support.phrases import phrase
from setka.support.wording import listing


def released(tables: Tables) -> tuple[Tables, list[str]]:
    """The network without its control, which would hide its own movement, and the names of what was released.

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
    coordinates = observations.take(np.flatnonzero(is_control & IS_COORDINATE[observations.kind]))
    cell = coordinates.start, coordinates.kind - Kind.X
    xyz[cell] = np.where(np.isnan(xyz[cell]), coordinates.value, xyz[cell])
    lines = [tables.label(row) for row in np.flatnonzero(is_control & ~OF_ONE_POINT[observations.kind])]
    control = points.fixed | coordinates.given_axes(len(points))
    if is_control.any():
        tables = tables.only_observations(np.flatnonzero(~is_control))
    observed = tables.observations.needed_components(len(points))[:, COMPONENT_OF_AXIS]
    # Control that nothing observes stays as it is, or it would be reported as a lost point.
    points = replace(points, xyz=xyz, fixed=control & ~observed, datum=np.ones_like(points.datum))
    return replace(tables, points=points), [*points.ids[(control & observed).any(axis=1)], *lines]


def release_statement(names: list[str]) -> tuple[str, ...]:
    """A sentence for the report that names the released control, if there is any."""
    if not names:
        return ()
    return (
        phrase("Control is released, as it would hide its own movement: {names}.", names=listing(dict.fromkeys(names))),
    )


def started_from(tables: Tables, known: Floats) -> Tables:
    """The network with the `known` coordinates (points, 3) as its start values, on which a free datum depends.

    Points whose `known` coordinates are NaN are carried along by a similarity transformation.
    """
    points = tables.points
    observations = tables.observations
    if (OF_ONE_POINT[observations.kind] & (observations.role != Role.OFF)).any():  # observed positions place it
        return tables
    xyz = points.xyz.copy()
    shared = ~np.isnan(known + points.xyz)
    if not np.isnan(known[:, 0]).all():
        old, new = (coordinates[:, 0] + 1j * coordinates[:, 1] for coordinates in (xyz, known))
        transformed = _transformed_like(old, new, shared[:, 0] & ~points.guessed[:, 0])
        xyz[:, 0] = transformed.real
        xyz[:, 1] = transformed.imag
    if not np.isnan(known[:, 2]).all():
        xyz[:, 2] += np.median((known - xyz)[shared[:, 2], 2]) if shared[:, 2].any() else np.nan
    xyz = np.where(np.isnan(known), xyz, known)
    xyz = np.where(points.fixed & np.isnan(xyz), points.xyz, xyz)
    return replace(tables, points=replace(points, xyz=xyz, guessed=points.guessed & np.isnan(known[:, 1:])))


def _transformed_like(old: Complexes, new: Complexes, shared: Mask) -> Complexes:
    """Transform the `old` positions by the similarity that takes the shared ones to the `new`. NaN if there is none."""
    if shared.sum() < 2 or not np.ptp(np.abs(old[shared] - old[shared][0])):
        return np.full(len(old), complex(np.nan, np.nan))
    old = old - old[shared].mean()
    centre = new[shared].mean()
    factor = np.vdot(old[shared], new[shared] - centre) / np.vdot(old[shared], old[shared])
    return np.asarray(centre + factor * old)


def without_missed_points(tables: Tables, is_expected: Mask) -> Tables:
    """Drop the listed points that other epochs observe and this one does not name, so that they give no warning here.

    `is_expected` marks the points that any epoch observes. The verdict names such a point if the newest epoch has
    missed it.
    """
    is_named = np.isin(np.arange(len(tables.points)), np.concatenate(tables.observations.ends))
    missed = np.flatnonzero(is_expected & ~is_named)
    return tables.without_points(missed) if len(missed) else tables
