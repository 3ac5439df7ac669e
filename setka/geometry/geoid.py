"""The height of the geoid above the ellipsoid, from a point's own value, a model in a file, or a constant."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from setka.geometry.earth import angles_of, local_frames, unit
from setka.network.earth_radius import MEAN_RADIUS
from setka.support.arrays import Floats
from setka.support.confinement import require_readable
from setka.support.errors import InputError
from setka.units import deg

_SLOPE_STEP = 500.0  # m; about half a cell of the finest models, so that the slope does not jump at their edges


def geoid_heights(given: Floats, normals: Floats, geoid: float | str) -> Floats:
    """The geoid height of each point in metres, or NaN where the model does not cover it.

    A height that is `given` comes first. Otherwise `geoid` is one height for all points, or the path of a model.
    """
    heights = given.copy()
    lacking = np.isnan(given)
    if not isinstance(geoid, str):
        heights[lacking] = geoid
        return heights
    lacking &= ~np.isnan(normals[:, 0])
    if lacking.any():
        latitude, longitude = angles_of(normals[lacking])
        modelled = _geoid_model(geoid).transform(longitude / deg, latitude / deg, np.zeros(len(latitude)))[2]
        heights[lacking] = np.where(np.abs(modelled) < 1000, modelled, np.nan)
    return heights


def deflections_of(normals: Floats, geoid: str) -> Floats:
    """The deflections of the vertical (points, 2) to the north and east that a model's slope gives, in radians.

    They are ξ = -∂N/∂north and η = -∂N/∂east, by central differences. They are 0 where the model does not reach.
    """
    nothing = np.full(len(normals), np.nan)
    here = geoid_heights(nothing, normals, geoid)
    axes = local_frames(normals)
    deflections = np.zeros((len(normals), 2))
    for axis in (0, 1):
        step = axes[:, axis] * _SLOPE_STEP / MEAN_RADIUS
        ahead, behind = (geoid_heights(nothing, unit(normals + sign * step), geoid) for sign in (1, -1))
        # At the model's edge, the difference is taken on one side.
        rises = np.stack([ahead - here, here - behind])
        deflections[:, axis] = -np.nansum(rises, axis=0) / (np.maximum((~np.isnan(rises)).sum(axis=0), 1) * _SLOPE_STEP)
    return deflections


def _geoid_model(name: str) -> Any:
    """A pyproj transformer that adds the geoid height from a GTX or GeoTIFF file."""
    path = Path(name).resolve()  # PROJ would look for a bare name in its own folders, or on the internet.
    require_readable(path)
    if not path.is_file():
        raise InputError(f"--geoid {name}: it is neither a height in metres nor a file")
    if path.suffix.lower() == ".gsb":
        raise InputError(f"{name}: DynAdjust's NTv2 geoids (.gsb) are not read; give the model as GTX or GeoTIFF")
    if "," in str(path) or '"' in str(path):
        raise InputError(f"{name}: PROJ cannot open a grid whose path has a comma or a quotation mark")
    return _open_with_proj(str(path), name)


@lru_cache(maxsize=4)
def _open_with_proj(path: str, name: str) -> Any:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_pipeline(f'+proj=vgridshift +grids="{path}" +multiplier=1')
    except ProjError:
        raise InputError(f"{name}: PROJ cannot read it as a grid of geoid heights (GTX or GeoTIFF)") from None
