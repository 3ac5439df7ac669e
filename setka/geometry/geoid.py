"""Geoid heights: a point's own, else from a grid file, else one for all."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from setka.geometry.earth import angles_of
from setka.support.arrays import Floats
from setka.support.errors import InputError
from setka.units import deg


def geoid_heights(own: Floats, normals: Floats, geoid: float | str) -> Floats:
    """NaN for a point that the file does not cover."""
    heights = own.copy()
    wanted = np.isnan(own)
    if not isinstance(geoid, str):
        heights[wanted] = geoid
    elif (wanted := wanted & ~np.isnan(normals[:, 0])).any():
        latitude, longitude = angles_of(normals[wanted])
        found = _grid(geoid).transform(longitude / deg, latitude / deg, np.zeros(len(latitude)))[2]
        heights[wanted] = np.where(np.abs(found) < 1000, found, np.nan)
    return heights


def _grid(name: str) -> Any:
    path = Path(name).resolve()  # PROJ would look for a bare name in its own folders, or on the internet
    if not path.is_file():
        raise InputError(f"--geoid {name}: it is neither a height in metres nor a file")
    if "," in str(path) or '"' in str(path):
        raise InputError(f"{name}: PROJ cannot open a grid whose path has a comma or a quotation mark")
    return _opened(str(path), name)


@lru_cache(maxsize=4)
def _opened(path: str, name: str) -> Any:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_pipeline(f'+proj=vgridshift +grids="{path}" +multiplier=1')
    except ProjError:
        raise InputError(f"{name}: PROJ cannot read it as a grid of geoid heights (GTX or GeoTIFF)") from None
