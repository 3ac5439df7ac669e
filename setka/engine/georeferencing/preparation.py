"""Express a network's points and observations in the terms of the geometry that will adjust them."""

from dataclasses import replace

import numpy as np

from setka.engine.georeferencing.baselines import with_local_factors
from setka.engine.georeferencing.choice import (
    as_local_network,
    needs_the_ellipsoid,
    warnings_of_forms,
    warnings_of_geocentric_values,
)
from setka.engine.georeferencing.frames import in_working_frame, unused_frame_options
from setka.engine.georeferencing.positions import on_the_working_projection, with_local_control
from setka.engine.model.frame import require_grid, unit_warnings
from setka.geometry.earth import angles_of
from setka.network.kinds import Kind
from setka.network.points import GEODETIC, ORIGIN
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.support.arrays import Floats


def for_the_geometry(tables: Tables, options: Options) -> Tables:
    """Give a network on the ellipsoid its working projection.

    A local network loses what only the ellipsoid could use.
    """
    tables = tables.with_notes(unit_warnings(tables, options))
    if not needs_the_ellipsoid(tables, options):
        return as_local_network(tables, options).with_notes(unused_frame_options(options))
    tables = tables.with_notes(warnings_of_geocentric_values(tables))
    require_grid(tables, options)
    tables = in_working_frame(tables.with_notes(warnings_of_forms(tables, options)), options)
    tables = on_the_working_projection(tables, options)
    tables = with_local_factors(tables, options)
    return with_local_control(tables, options)


def placed_like(tables: Tables, first: Tables, known: Floats) -> Tables:
    """Make a later epoch follow the `first` one onto the ellipsoid. Call this before `for_the_geometry`.

    An epoch that gives no position of its own takes the `known` coordinates (points, 3), which may be NaN.
    """
    projection = first.working_projection
    if projection is None:
        return tables
    points = tables.points
    settings = replace(tables.settings, on_ellipsoid=True)
    has_position = points.given[:, 0] & (np.isnan(points.xyz[:, 0]) | bool(projection.crs))
    placed = ~np.isnan(known[:, 0])
    if has_position.any() or not placed.any():
        return replace(tables, settings=settings)
    xyz = points.xyz.copy()
    earth = points.on_earth().copy()
    fixed = points.fixed.copy()
    xyz[:, :2] = np.nan
    fixed[:, :2] = False
    earth[placed, GEODETIC.start : GEODETIC.start + 2] = np.column_stack(angles_of(projection.normals(known[placed])))
    observations = tables.observations
    tables = tables.only_observations(np.flatnonzero((observations.kind != Kind.X) & (observations.kind != Kind.Y)))
    return replace(tables, points=replace(points, xyz=xyz, earth=earth, fixed=fixed), settings=settings)


def projected_like(tables: Tables, first: Tables) -> Tables:
    """Move a later epoch's x and y to the working projection of the `first` one. Call this after `for_the_geometry`."""
    projection = first.working_projection
    if projection is None:
        return tables
    if projection.crs:
        return replace(tables, working_projection=projection)
    xyz = tables.points.xyz.copy()
    earth = tables.points.earth.copy()
    for xy in (xyz[:, :2], earth[:, ORIGIN]):
        xy[:] = projection.project(tables.working_projection.normals(xy))
    return replace(tables, points=replace(tables.points, xyz=xyz, earth=earth), working_projection=projection)
