"""The normal-orthometric correction of levelling.

Level surfaces converge towards the poles, so a levelled line that runs north or south is corrected by

    -f*·H·sin 2φ·Δφ

H is its mean height, φ its mean latitude, Δφ the change of latitude, and f* the gravity flattening of GRS80. The
correction uses normal gravity. The part that measured gravity would add is not allowed for.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve

from setka.engine.model.frame import geometry_of
from setka.engine.model.scope import Scope
from setka.engine.start.choice import constructed
from setka.geometry.protocol import Geometry
from setka.network.kinds import Kind, Role
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Indices
from setka.support.errors import InputError
from setka.support.graph import connected_components
from setka.support.phrases import phrase
from setka.support.wording import counted
from setka.units import deg, mm

GRAVITY_FLATTENING = 0.00530244


def with_orthometric_correction(tables: Tables, options: Options) -> Tables:
    """Correct the levelled height differences, at the start values of their points."""
    rows = _levelled_rows(tables.observations)
    geometry = geometry_of(tables, options)
    if not len(rows):
        return tables.with_notes(["--orthometric changes no number: there is no levelling"])
    if not geometry.is_georeferenced:
        raise InputError(
            "--orthometric needs the points' latitudes; give those, or name the grid of x and y with --crs"
        )
    lines = tables.observations.take(rows)
    xyz = constructed(Scope.without(tables, replace(options, only=None, estimate=(), strict=False), {}))
    xyz = np.where(np.isnan(xyz), tables.points.xyz, xyz)
    has_height = tables.points.given[:, 2] & ~tables.points.guessed[:, 1]
    if not has_height.any() and not tables.observations.given_axes(len(xyz))[:, 2].any():
        if options.mean_height is None:
            raise InputError("--orthometric needs the height of a point; give one, or --mean-height")
        xyz = xyz + np.array([0.0, 0.0, options.mean_height - np.nanmean(xyz[lines.start, 2])])

    known = _latitudes(geometry, xyz)
    latitudes = _interpolated(known, lines)
    corrections = _corrections(lines, latitudes, xyz[:, 2])
    is_corrected = ~np.isnan(corrections)
    value = tables.observations.value.copy()
    value[rows] += np.nan_to_num(corrections)
    statement = phrase(
        "normal-orthometric correction of {levelled_lines}: up to {largest:.1f} mm",
        levelled_lines=counted(int(is_corrected.sum()), "levelled line"),
        largest=np.abs(np.nan_to_num(corrections)).max() / mm,
    )
    if len(between := np.flatnonzero(np.isnan(known) & ~np.isnan(latitudes))):
        statement += phrase(
            "; the latitudes of {names} are interpolated along the lines", names=tables.names(between, 5)
        )
    tables = replace(tables.with_columns(value=value), statements=(*tables.statements, statement))
    if is_corrected.all():
        return tables
    names = tables.names(np.unique(lines.end[~is_corrected]), 5)
    return tables.with_notes([f"the levelling to {names} has no orthometric correction; give their positions"])


def uncorrected_levelling_warnings(geometry: Geometry, observations: Observations, xyz: Floats) -> list[str]:
    """Warn if the correction is off, although over the network it exceeds both 1 mm and a line's usual sigma."""
    if not geometry.is_georeferenced or not len(rows := _levelled_rows(observations)):
        return []
    points = np.unique([observations.start[rows], observations.end[rows]])
    points = points[~np.isnan(xyz[points]).any(axis=1)]
    if len(points) < 2:
        return []
    latitudes = _latitudes(geometry, xyz[points])
    size = abs(GRAVITY_FLATTENING * np.mean(xyz[points, 2] * np.sin(2 * latitudes)) * np.ptp(latitudes))
    if not size > max(mm, float(np.median(observations.sigma[rows]))):
        return []
    return [
        f"the levelling has no normal-orthometric correction, which is about {size / mm:.0f} mm across the network; "
        "give --orthometric, unless the height differences hold it already"
    ]


def _levelled_rows(observations: Observations) -> Indices:
    return np.flatnonzero((observations.kind == Kind.DH) & (observations.role == Role.MEASURED))


def _latitudes(geometry: Geometry, xyz: Floats) -> Floats:
    """The latitude of each point in radians, or NaN if it has no position."""
    latitudes = np.full(len(xyz), np.nan)
    placed = np.flatnonzero(~np.isnan(xyz[:, 0]))
    if len(placed) and (degrees := geometry.degrees(geometry.map_places(xyz[placed]))) is not None:
        latitudes[placed] = degrees[:, 1] * deg
    return latitudes


def _corrections(lines: Observations, latitudes: Floats, heights: Floats) -> Floats:
    start = latitudes[lines.start]
    end = latitudes[lines.end]
    mean_height = (heights[lines.start] + heights[lines.end]) / 2
    return np.asarray(-GRAVITY_FLATTENING * mean_height * np.sin(start + end) * (end - start))


def _interpolated(latitudes: Floats, lines: Observations) -> Floats:
    """Give the points without a position a latitude between those of their neighbours, by the levelled lengths.

    A part of the network stays NaN unless two of its points have a position.
    """
    count = len(latitudes)
    is_known = ~np.isnan(latitudes)
    part = connected_components(count, lines.start, lines.end)
    unknown = np.flatnonzero(~is_known & (np.bincount(part, is_known)[part] >= 2))
    if not len(unknown):
        return latitudes
    lengths = np.where(lines.length > 0, lines.length, np.nan)
    usual_length = 1.0 if np.isnan(lengths).all() else np.nanmedian(lengths)
    root_weights = np.nan_to_num(lengths, nan=usual_length) ** -0.5
    line = np.tile(np.arange(len(lines)), 2)
    differences = csr_array(
        (np.concatenate([-root_weights, root_weights]), (line, np.concatenate([lines.start, lines.end]))),
        shape=(len(lines), count),
    )
    normal = (differences.T @ differences).tocsr()[unknown]
    interpolated = latitudes.copy()
    interpolated[unknown] = spsolve(normal[:, unknown].tocsc(), -normal @ np.nan_to_num(latitudes))
    return interpolated
