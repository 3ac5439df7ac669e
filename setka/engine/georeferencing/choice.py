"""Which networks are adjusted on the ellipsoid, and warnings for those that look as if they were meant to be."""

from dataclasses import replace

import numpy as np

from setka.network.kinds import IS_COORDINATE, IS_GEODETIC, Kind, Role
from setka.network.tables import Tables
from setka.network.triples import runs_of
from setka.network.validation import off_the_earth
from setka.options.adjusting import Options

_NO_HEIGHT = 12_000.0  # m
_LONG, _STEEP = 500.0, 0.3  # m; the sine of a slope that few lines of that length have


def on_the_ellipsoid(tables: Tables, options: Options) -> bool:
    """Local x and y stay local, unless a row needs the ellipsoid."""
    points = tables.points
    observations = tables.observations
    if tables.settings.on_ellipsoid or (IS_GEODETIC[observations.kind] & (observations.role != Role.OFF)).any():
        return True
    if not points.earth.size and not isinstance(options.geoid, str):
        return False
    planar = ~np.isnan(points.xyz[:, 0])
    control = points.fixed[:, :2].any(axis=1) | observations.given_axes(len(points))[:, 0]
    placed = points.given[:, 0] & ~planar
    if options.crs:
        return bool(points.given[:, 0].any())
    return bool(placed.any() and not (planar & ~points.guessed[:, 0] & (control | ~(control & placed).any())).any())


def off_the_ellipsoid(tables: Tables, options: Options) -> Tables:
    """A local network, with what it cannot use named."""
    points = tables.points
    observations = tables.observations
    notes = geocentric_lookalikes(tables)
    if isinstance(options.geoid, str):
        notes.append("--geoid changes no number: a geoid's grid needs --crs, or latitudes and longitudes")
    if points.earth.size:
        unused = np.flatnonzero(~np.isnan(points.earth).all(axis=1))
        notes.append(
            f"the latitudes, geocentric coordinates and geoid values of {tables.names(unused, 5)} are not used, as the "
            "network is a local one; name the grid of x and y with --crs"
        )
        lost = points.given & np.isnan(points.xyz)
        offsets = np.flatnonzero(IS_COORDINATE[observations.kind] & observations.needing_axes(lost))
        tables = tables.switched_off(offsets, "its point has no x and y")
        tables = replace(tables, points=replace(points, earth=points.earth[:, :0], fixed=points.fixed & ~lost))
    if (geodetic := IS_GEODETIC[observations.kind]).any():
        tables = tables.only_observations(np.flatnonzero(~geodetic))
    return tables.with_notes(notes)


def geocentric_lookalikes(tables: Tables) -> list[str]:
    if not tables.settings.conventions.warns_of_geocentric_values:
        return []
    xyz = tables.points.xyz
    observations = tables.observations
    found = []
    high = np.flatnonzero(np.abs(xyz[:, 2]) > _NO_HEIGHT)
    if len(high := high[~off_the_earth(np.nan_to_num(xyz[high]))]):
        found.append(
            f"x, y and z of {tables.names(high, 5)} look geocentric, but are taken as north, east and up; if they are "
            "geocentric, call the columns ecef_x, ecef_y and ecef_z, and the vectors' type ecef_vector"
        )
    vectors = observations.value[runs_of(observations, Kind.DX)]
    length = np.linalg.norm(vectors, axis=1)
    steep = (np.abs(vectors[:, 2]) > _STEEP * length)[length > _LONG]
    if not found and len(steep) and 3 * steep.sum() >= len(steep):
        found.append(
            "the vectors are so steep that they look geocentric, but are taken as north, east and up; if they are "
            "geocentric, give them the type ecef_vector"
        )
    return found
