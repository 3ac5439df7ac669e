"""Operations on geocentric observations that need their stations' local frames."""

from dataclasses import replace

import numpy as np

from setka.engine.model.frame import ellipsoid_of
from setka.engine.start.baselines import carried_along_baselines
from setka.geometry.earth import in_frames
from setka.geometry.flat_equivalents import rough_coordinates
from setka.geometry.placed_points import PlacedPoints
from setka.network.kinds import IS_GEOCENTRIC, Kind, Role, Surface
from setka.network.sigmas import missing_sigma, observation_sigmas
from setka.network.tables import Tables
from setka.network.triples import runs_of, with_errors_mapped
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Indices
from setka.support.errors import InputError
from setka.support.phrases import phrase
from setka.support.wording import counted


def roughly_placed(tables: Tables, options: Options, xyz: Floats) -> PlacedPoints:
    """Every point at a rough position, derived from the coordinates that are known so far."""
    geometry = ellipsoid_of(tables, options)
    observations = tables.observations
    observations = observations.take(np.flatnonzero(observations.role != Role.OFF))
    if np.isnan(xyz.sum(axis=1)).all():
        xyz = np.column_stack([xyz[:, :2], xyz[:, 0] * 0 + (options.mean_height or 0.0)])
    return geometry.placed(rough_coordinates(observations, carried_along_baselines(geometry, observations, xyz)))


def with_local_factors(tables: Tables, options: Options) -> Tables:
    """Apply the factors by which a file scales the sigmas of geocentric vectors and positions north, east and up."""
    observations = tables.observations
    if (observations.local_factor == 1).all():
        return tables
    runs = np.vstack([runs_of(observations, first) for first in (Kind.ECEF_DX, Kind.ECEF_X)])
    runs = runs[(observations.local_factor[runs] != 1).any(axis=1)]
    frames = roughly_placed(tables, options, tables.points.xyz).frames[observations.start[runs[:, 0]]]
    matrices = frames.transpose(0, 2, 1) @ (observations.local_factor[runs][:, :, None] * frames)
    return with_errors_mapped(tables, runs, matrices).with_columns(local_factor=np.ones_like(observations.local_factor))


def split_baselines(tables: Tables, options: Options, xyz: Floats) -> Tables:
    """For the option `only`: turn each baseline into a chord, an azimuth and a height difference, at the start
    values.
    """
    runs = runs_of(tables.observations, Kind.ECEF_DX)
    if len(runs):
        tables = _split(tables, options, xyz, runs)
    observations = tables.observations
    remaining = np.flatnonzero(IS_GEOCENTRIC[observations.kind] & (observations.role != Role.OFF))
    if len(remaining):
        raise InputError(tables.observation_problem(remaining[0], "--only cannot split a single geocentric row"))
    return tables


def _split(tables: Tables, options: Options, xyz: Floats, runs: Indices) -> Tables:
    """Replace the three rows of each baseline in `runs`, and transform their covariance to match."""
    observations = tables.observations
    placed = roughly_placed(tables, options, xyz)
    start = observations.start[runs[:, 0]]
    end = observations.end[runs[:, 0]]
    is_designed = np.isnan(observations.value[runs])
    lines = np.where(is_designed, placed.marks[end] - placed.marks[start], observations.value[runs])
    tables = _with_sigmas(tables, options, runs, lines)

    end_normals, end_heights = placed.earth.geodetic(placed.marks[start] + lines)
    north, east, _ = in_frames(placed.frames[start], lines).T
    chord = np.linalg.norm(placed.earth.geocentric(end_normals, 0.0) - placed.feet[start], axis=1)
    azimuth = np.arctan2(east, north) % (2 * np.pi)
    rise = end_heights - placed.geoid[end] - placed.xyz[start, 2]
    columns = {name: getattr(observations, name).copy() for name in ("kind", "value", "surface")}
    columns["kind"][runs] = [Kind.CHORD, Kind.AZIMUTH, Kind.DH]
    columns["surface"][runs] = Surface.GROUND
    columns["value"][runs] = np.where(is_designed, np.nan, np.column_stack([chord, azimuth, rise]))

    # The derivatives of the chord, the azimuth and the rise by the components north, east and up.
    jacobians = np.zeros((len(runs), 3, 3))
    jacobians[:, 0, :2] = np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    jacobians[:, 1, :2] = np.column_stack([-np.sin(azimuth), np.cos(azimuth)]) / np.maximum(chord, 1e-6)[:, None]
    jacobians[:, 2, 2] = 1.0
    tables = with_errors_mapped(tables, runs, jacobians @ placed.frames[start]).with_columns(**columns)
    statement = phrase(
        "{baselines} split into a chord, an azimuth and a height difference", baselines=counted(len(runs), "baseline")
    )
    tables = replace(tables, statements=(*tables.statements, statement))
    return tables.with_notes(_warnings_of_unknown_places(tables, options, xyz, start))


def _warnings_of_unknown_places(tables: Tables, options: Options, xyz: Floats, starts: Indices) -> list[str]:
    """Warnings for baselines that were split at a position or a height that nothing gives."""
    doubts = []
    if np.isnan(tables.points.xyz[:, 2]).all() and options.mean_height is None and options.only == "plan":
        doubts.append(
            "the baselines are reduced as if measured at height 0; each 100 m is 16 ppm: give z, or --mean-height"
        )
    if len(unplaced := np.unique(starts[np.isnan(xyz[starts, 0])])):
        doubts.append(
            f"nothing places {tables.names(unplaced, 5)}, whose baselines are split at a neighbour's position; each "
            "100 m between the two tilts them by 16 mm in a kilometre: give approximate coordinates"
        )
    return doubts


def _with_sigmas(tables: Tables, options: Options, runs: Indices, lines: Floats) -> Tables:
    """Give the baselines that lack sigmas those of their instrument, since the sigmas are about to be rotated."""
    observations = tables.observations
    sigma = tables.observations.sigma.copy()
    line_of_row = np.repeat(lines, 3, axis=0)
    sigma[runs.ravel()] = observation_sigmas(
        tables.instruments, options.instrument, observations.take(runs.ravel()), line_of_row, line_of_row
    )
    if len(lacking := runs[np.isnan(sigma[runs]) & (observations.role[runs] == Role.MEASURED)]):
        raise InputError(tables.observation_problem(lacking[0], missing_sigma(options.instrument, Kind.ECEF_DX)))
    return tables.with_columns(sigma=sigma)
