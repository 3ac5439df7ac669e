"""Decide whether a network is adjusted on the ellipsoid, and warn about one that looks as if it was meant to be."""

from dataclasses import replace

import numpy as np

from setka.network.given import given_names
from setka.network.kinds import HORIZONTAL, IS_COORDINATE, IS_GEODETIC, Kind, Role
from setka.network.points import GEOCENTRIC, GEOID
from setka.network.tables import Tables
from setka.network.triples import runs_of
from setka.network.validation import off_the_earth
from setka.options.adjusting import Options

_NO_HEIGHT = 12_000.0  # m; a larger z is no height on the Earth
_LONG = 500.0  # m
_STEEP = 0.3  # the sine of a slope that few long lines have


def needs_the_ellipsoid(tables: Tables, options: Options) -> bool:
    """Whether the network is adjusted on the ellipsoid. One in local x and y is not, unless an observation needs it."""
    points = tables.points
    observations = tables.observations
    if tables.settings.on_ellipsoid or (IS_GEODETIC[observations.kind] & (observations.role != Role.OFF)).any():
        return True
    if not points.earth.size and not isinstance(options.geoid, str):
        return False
    if options.crs:
        return bool(points.given[:, 0].any())
    # Without a grid, x and y cannot be related to latitudes. The form that the control is given in decides.
    has_xy = ~np.isnan(points.xyz[:, 0])
    has_geodetic_position = points.given[:, 0] & ~has_xy
    is_control = points.fixed[:, :2].any(axis=1) | observations.given_axes(len(points))[:, 0]
    has_geodetic_control = (is_control & has_geodetic_position).any()
    xy_decides = has_xy & ~points.guessed[:, HORIZONTAL] & (is_control | ~has_geodetic_control)
    return bool(has_geodetic_position.any() and not xy_decides.any())


def as_local_network(tables: Tables, options: Options) -> Tables:
    """The network without the geodetic data that a local frame cannot use, and with warnings that name them."""
    points = tables.points
    observations = tables.observations
    notes = warnings_of_geocentric_values(tables)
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


def warnings_of_geocentric_values(tables: Tables) -> list[str]:
    """Warn if coordinates or vectors that are taken as north, east and up look geocentric."""
    if not tables.settings.conventions.warns_of_geocentric_values:
        return []
    xyz = tables.points.xyz
    observations = tables.observations
    warnings = []
    high = np.flatnonzero(np.abs(xyz[:, 2]) > _NO_HEIGHT)
    if len(high := high[~off_the_earth(np.nan_to_num(xyz[high]))]):
        warnings.append(
            f"x, y and z of {tables.names(high, 5)} look geocentric, but are taken as north, east and up; if they are "
            "geocentric, call the columns ecef_x, ecef_y and ecef_z, and the vectors' type ecef_vector"
        )
    vectors = observations.value[runs_of(observations, Kind.DX)]
    length = np.linalg.norm(vectors, axis=1)
    steep = (np.abs(vectors[:, 2]) > _STEEP * length)[length > _LONG]
    if not warnings and len(steep) and 3 * steep.sum() >= len(steep):
        warnings.append(
            "the vectors are so steep that they look geocentric, but are taken as north, east and up; if they are "
            "geocentric, give them the type ecef_vector"
        )
    return warnings


def warnings_of_forms(tables: Tables, options: Options) -> list[str]:
    """Warn of control whose form suggests that the vectors or the heights are not what the user meant."""
    if tables.working_projection is not None:
        return []
    points = tables.points
    observations = tables.observations
    warnings = []
    baselines = observations.value[runs_of(observations, Kind.ECEF_DX)]
    is_control = points.fixed | observations.given_axes(len(points))
    has_geocentric_control = (is_control[:, 0] & ~np.isnan(points.on_earth(GEOCENTRIC)[:, 0])).any()
    if has_geocentric_control and not len(baselines) and len(runs_of(observations, Kind.DX)):
        warnings.append(
            "the control is geocentric, but vectors of the type vector, gnss or baseline are north, east and up; if "
            "they are geocentric too, give them the type ecef_vector"
        )
    has_geoid = options.geoid or "geoid" in given_names(options) or not np.isnan(points.on_earth(GEOID)[:, 0]).all()
    with_z = np.flatnonzero(is_control[:, 2] & ~np.isnan(points.xyz[:, 2]))
    # With levelling, the geometry has a warning of its own.
    is_long = np.linalg.norm(baselines, axis=1) > _LONG
    if not has_geoid and len(with_z) and is_long.any() and not (observations.kind == Kind.DH).any():
        warnings.append(
            f"the z of {tables.names(with_z, 5)} is above the geoid, whose height is taken as 0. Each 50 m of it "
            "changes the baselines on the ellipsoid by 8 ppm; give --geoid, or an ellipsoidal_height in place of z"
        )
    return warnings
