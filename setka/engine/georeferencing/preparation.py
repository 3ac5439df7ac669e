"""A network's points and observations in the terms of the geometry that will adjust them."""

from dataclasses import replace

import numpy as np

from setka.engine.georeferencing.baselines import with_local_factors
from setka.engine.georeferencing.choice import geocentric_lookalikes, off_the_ellipsoid, on_the_ellipsoid
from setka.engine.georeferencing.positions import on_the_chart, with_local_control
from setka.engine.model.frame import require_grid, unit_warnings
from setka.geometry.earth import angles_of
from setka.network.kinds import Kind
from setka.network.points import GEODETIC, ORIGIN
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.support.arrays import Floats


def for_the_geometry(tables: Tables, options: Options) -> Tables:
    """A network on the ellipsoid gets a working projection. A local one loses what only the ellipsoid could use."""
    tables = tables.with_notes(unit_warnings(tables, options))
    if not on_the_ellipsoid(tables, options):
        return off_the_ellipsoid(tables, options)
    tables = tables.with_notes(geocentric_lookalikes(tables))
    require_grid(tables, options)
    tables = on_the_chart(tables, options)
    tables = with_local_factors(tables, options)
    return with_local_control(tables, options)


def placed_like(tables: Tables, first: Tables, known: Floats) -> Tables:
    """A later epoch, before `for_the_geometry`, made to follow the `first` one onto the ellipsoid.

    An epoch that gives no position of its own takes the `known` coordinates (points, 3), which may be NaN.
    """
    chart = first.working_projection
    if chart is None:
        return tables
    points = tables.points
    settings = replace(tables.settings, on_ellipsoid=True)
    has_position = points.given[:, 0] & (np.isnan(points.xyz[:, 0]) | bool(chart.crs))
    placed = ~np.isnan(known[:, 0])
    if has_position.any() or not placed.any():
        return replace(tables, settings=settings)
    xyz = points.xyz.copy()
    earth = points.on_earth().copy()
    fixed = points.fixed.copy()
    xyz[:, :2] = np.nan
    fixed[:, :2] = False
    earth[placed, GEODETIC.start : GEODETIC.start + 2] = np.column_stack(angles_of(chart.normals(known[placed])))
    observations = tables.observations
    tables = tables.only_observations(np.flatnonzero((observations.kind != Kind.X) & (observations.kind != Kind.Y)))
    return replace(tables, points=replace(points, xyz=xyz, earth=earth, fixed=fixed), settings=settings)


def projected_like(tables: Tables, first: Tables) -> Tables:
    """A later epoch, after `for_the_geometry`, with its x and y on the working projection of the `first` one."""
    chart = first.working_projection
    if chart is None:
        return tables
    if chart.crs:
        return replace(tables, working_projection=chart)
    xyz = tables.points.xyz.copy()
    earth = tables.points.earth.copy()
    for plane in (xyz[:, :2], earth[:, ORIGIN]):
        plane[:] = chart.project(tables.working_projection.normals(plane))
    return replace(tables, points=replace(tables.points, xyz=xyz, earth=earth), working_projection=chart)
