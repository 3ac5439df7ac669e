"""What must be done to geocentric rows in their stations' own frames."""

from dataclasses import replace

import numpy as np

from setka.engine.model.frame import ellipsoid_of
from setka.engine.start.baselines import carried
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
from setka.support.wording import counted


def _rough_places(tables: Tables, options: Options, xyz: Floats) -> PlacedPoints:
    """Of every point, from the coordinates that are known so far."""
    geometry = ellipsoid_of(tables, options)
    observations = tables.observations
    observations = observations.take(np.flatnonzero(observations.role != Role.OFF))
    if np.isnan(xyz.sum(axis=1)).all():
        xyz = np.column_stack([xyz[:, :2], xyz[:, 0] * 0 + (options.mean_height or 0.0)])
    return geometry.placed(rough_coordinates(observations, carried(geometry, observations, xyz)))


def with_local_factors(tables: Tables, options: Options) -> Tables:
    """A file may scale the errors of a geocentric vector or position to the north, east and up."""
    observations = tables.observations
    if (observations.local_factor == 1).all():
        return tables
    runs = np.vstack([runs_of(observations, first) for first in (Kind.ECEF_DX, Kind.ECEF_X)])
    runs = runs[(observations.local_factor[runs] != 1).any(axis=1)]
    frames = _rough_places(tables, options, tables.points.xyz).frames[observations.start[runs[:, 0]]]
    matrices = frames.transpose(0, 2, 1) @ (observations.local_factor[runs][:, :, None] * frames)
    return with_errors_mapped(tables, runs, matrices).with_columns(local_factor=np.ones_like(observations.local_factor))


def split_baselines(tables: Tables, options: Options, xyz: Floats) -> Tables:
    """For `only`: each baseline becomes a chord, an azimuth and a height difference, at the start values `xyz`."""
    observations = tables.observations
    if len(runs := runs_of(observations, Kind.ECEF_DX)):
        at = _rough_places(tables, options, xyz)
        start = observations.start[runs[:, 0]]
        end = observations.end[runs[:, 0]]
        lines = np.where(np.isnan(observations.value[runs]), at.marks[end] - at.marks[start], observations.value[runs])
        tables = _with_sigmas(tables, options, runs, lines)
        normals, heights = at.earth.geodetic(at.marks[start] + lines)
        north, east, _ = in_frames(at.frames[start], lines).T
        chord = np.linalg.norm(at.earth.geocentric(normals, 0.0) - at.feet[start], axis=1)
        azimuth = np.arctan2(east, north) % (2 * np.pi)
        rise = heights - at.geoid[end] - at.xyz[start, 2]
        cos = np.cos(azimuth)
        sin = np.sin(azimuth)
        turns = np.zeros((len(runs), 3, 3))
        turns[:, 0, :2] = np.column_stack([cos, sin])
        turns[:, 2, 2] = 1.0
        turns[:, 1, :2] = np.column_stack([-sin, cos]) / np.maximum(chord, 1e-6)[:, None]
        columns = {name: getattr(observations, name).copy() for name in ("kind", "value", "surface")}
        columns["kind"][runs] = [Kind.CHORD, Kind.AZIMUTH, Kind.DH]
        columns["surface"][runs] = Surface.GROUND
        columns["value"][runs] = np.column_stack([chord, azimuth, rise]) + 0 * observations.value[runs]
        statement = f"{counted(len(runs), 'baseline')} split into a chord, an azimuth and a height difference"
        tables = with_errors_mapped(tables, runs, turns @ at.frames[start]).with_columns(**columns)
        tables = replace(tables, statements=(*tables.statements, statement))
        tables = tables.with_notes(_doubts(tables, options, xyz, start))
    observations = tables.observations
    if len(rest := np.flatnonzero(IS_GEOCENTRIC[observations.kind] & (observations.role != Role.OFF))):
        raise InputError(tables.observation_problem(rest[0], "--only cannot split a single geocentric row"))
    return tables


def _doubts(tables: Tables, options: Options, xyz: Floats, starts: Indices) -> list[str]:
    """Warnings for baselines that were split at a place or a height that nothing gives."""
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
    observations = tables.observations
    sigma = tables.observations.sigma.copy()
    each = np.repeat(lines, 3, axis=0)
    sigma[runs.ravel()] = observation_sigmas(
        tables.instruments, options.instrument, observations.take(runs.ravel()), each, each
    )
    if len(silent := runs[np.isnan(sigma[runs]) & (observations.role[runs] == Role.MEASURED)]):
        raise InputError(tables.observation_problem(silent[0], missing_sigma(options.instrument, Kind.ECEF_DX)))
    return tables.with_columns(sigma=sigma)
