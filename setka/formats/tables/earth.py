"""The columns that place a point on the ellipsoid."""

from functools import partial

import numpy as np

from setka.formats.tables import numbers
from setka.formats.tables.block import Block
from setka.network.points import LABEL, VELOCITY, VELOCITY_SIGMA, earth_columns
from setka.support.arrays import Floats, Mask
from setka.support.wording import listing
from setka.units import arcsec, deg, gon, mm

_COLUMNS = {
    "latitude",
    "longitude",
    "ellipsoidal_height",
    "ecef_x",
    "ecef_y",
    "ecef_z",
    "geoid_height",
    "xi",
    "eta",
    "ecef_vx",
}
_FASTEST = 1.0  # m a year


def on_earth(block: Block, xyz: Floats) -> Floats:
    """The array `Points.earth` for a table of points.

    Plane coordinates take precedence over latitude and longitude, and those over geocentric ones. A cell of a later
    form is not even read, so a table of results can be read back.
    """
    _warn_of_labelled_grid_points(block, xyz)
    if not _COLUMNS & block.header.columns.keys():
        return np.zeros((len(block), 0))
    lacks_xy = np.isnan(xyz[:, 0])
    angles = [_angles(block, name, letters, lacks_xy) for name, letters in (("latitude", "NS"), ("longitude", "EW"))]
    geodetic = np.column_stack([*angles, block.lengths("ellipsoidal_height", np.isnan(xyz[:, 2]))])
    geocentric = np.column_stack([block.lengths(f"ecef_{axis}", lacks_xy & np.isnan(angles[0])) for axis in "xyz"])
    geoid = [block.lengths("geoid_height"), *(block.numbers(name, arcsec, angular=True) for name in ("xi", "eta"))]
    block.fault(
        ~np.isnan(geocentric[:, 0]) & ~np.isnan(xyz[:, 2]) & ~block.faulty,
        "geocentric coordinates give the height already; leave z empty, or give latitude and longitude",
    )
    earth = earth_columns(xyz, geodetic, geocentric, np.column_stack(geoid))
    has_position = lacks_xy & ~np.isnan(np.fmax(angles[0], geocentric[:, 0]))
    labels = block.labels(has_position)
    velocities = np.column_stack([block.numbers(f"ecef_v{axis}") for axis in "xyz"])
    has_velocity = ~np.isnan(velocities).all(axis=1)
    block.fault(
        has_velocity & (np.isnan(velocities).any(axis=1) | ~has_position) & ~block.faulty,
        "a velocity needs ecef_vx, ecef_vy and ecef_vz, and a geocentric or geodetic position",
    )
    block.fault(
        (np.abs(velocities) > _FASTEST).any(axis=1), "its velocity is over 1 m a year; for mm write 'ecef_vx (mm)'"
    )
    if earth.size:
        earth[:, LABEL] = np.where(labels >= 0, labels, np.nan)
        earth[:, VELOCITY] = velocities
        earth[:, VELOCITY_SIGMA] = block.numbers("velocity_sigma", mm, np.asarray(has_velocity))
    return earth


def _warn_of_labelled_grid_points(block: Block, xyz: Floats) -> None:
    """Say that a frame beside x and y is not applied, since it does not name the grid that they are on."""
    if "frame" not in block:
        return
    frames = sorted(set(block.names("frame")[~np.isnan(xyz[:, 0])]) - {""})
    if frames:
        block.reading.notes.append(
            f"{block.reading.files[block.file]}: x and y are never transformed, so those labelled {listing(frames, 5)} "
            "are taken to be in the working frame; to have them transformed, give latitude and longitude"
        )


def _angles(block: Block, name: str, letters: str, where: Mask) -> Floats:
    """Latitudes or longitudes in radians.

    Bare numbers are degrees, unless the header or --angles says D.MMSS or radians.
    """
    values = np.full(len(block), np.nan)
    if name in block:
        chosen_unit = None if block.reading.angles == gon else block.reading.angles
        unit = block.header.columns[name].angle_unit or chosen_unit or deg
        rows = np.flatnonzero(where & block.filled(name))
        plain = block.plain_numbers(name, rows) if unit > 0 else None
        if plain is not None:
            values[rows] = plain * unit
        else:
            for row, value in block.parsed(
                name, rows, partial(numbers.latitude_or_longitude, unit=unit, letters=letters)
            ):
                values[row] = value
    return values
