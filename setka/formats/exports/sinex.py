"""Write a result as a SINEX 2.02 solution: geocentric positions with their full covariance."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from scipy.sparse import vstack

from setka._version import __version__
from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.formats.dynadjust.records import MOST_MEMBERS
from setka.formats.output import write_text
from setka.formats.sinex import POSITION_PARAMETERS
from setka.geometry.earth import local_frames, normals_at
from setka.support.arrays import Floats, Indices, safe_sqrt
from setka.support.errors import InputError
from setka.units import arcsec


def write_sinex(result: Result, path: Path) -> None:
    """Write the points that were adjusted in all three coordinates on the ellipsoid."""
    points = result.points
    chosen = np.flatnonzero(~np.isnan(points.geocentric[:, 0] + points.sigmas.sum(axis=1)))
    if not len(chosen) or result.planned:
        raise InputError(f"{path}: SINEX needs points that were adjusted in all three coordinates on the ellipsoid")
    if len(chosen) > MOST_MEMBERS:
        raise InputError(f"{path}: {len(chosen):,} points are over the limit of {MOST_MEMBERS:,} for a full covariance")
    lines = _lines(result, chosen, _geocentric_covariance(result, chosen))
    write_text(path, (line + "\n" for line in lines))


def _geocentric_covariance(result: Result, chosen: Indices) -> Floats:
    """The covariance matrix of X, Y and Z of the first point, then of the second and so on, in m²."""
    precision = precision_of(result)
    count = len(chosen)
    local = precision.covariance(vstack([precision.coordinates(chosen, axis) for axis in range(3)], format="csr"))
    frames = local_frames(normals_at(*result.points.geodetic[chosen, :2].T))
    # p and q are points, a and b their local axes, and i and j the geocentric axes.
    covariance = np.einsum("pai,apbq,qbj->piqj", frames, local.reshape(3, count, 3, count), frames, optimize=True)
    return np.asarray(covariance.reshape(3 * count, -1))


def _site_codes(names: list[str]) -> list[str]:
    """A code of up to four characters for each point. A name that does not fit is replaced by a number."""
    fitting = {name for name in names if re.fullmatch(r"[!-~]{1,4}", name)}
    spare = (code for number in range(1, 10_000) if (code := f"{number:04}") not in fitting)
    return [name if name in fitting else next(spare) for name in names]


def _lines(result: Result, chosen: Indices, covariance: Floats) -> Iterator[str]:
    """The lines of the file, block by block."""
    points = result.points
    names = points.ids[chosen].tolist()
    codes = _site_codes(names)
    sigmas = safe_sqrt(np.diag(covariance))
    now = datetime.now(UTC)
    created = f"{now:%y:%j}:{now.hour * 3600 + now.minute * 60 + now.second:05}"
    epoch = _epoch(adjusted_network(result).tables.settings.epoch)

    yield f"%=SNX 2.02 --- {created} --- {epoch} {epoch} C {len(sigmas):05} 1 S"
    yield from _block("FILE/REFERENCE", [f" {'SOFTWARE':<18} Setka {__version__}"])
    # The reader takes the full names back from these comments.
    renamed = [
        f" Site {code} is {' '.join(name.split())}" for code, name in zip(codes, names, strict=True) if code != name
    ]
    if renamed:
        yield from _block("FILE/COMMENT", renamed)
    yield from _block("SITE/ID", map(_site_line, codes, names, points.geodetic[chosen].tolist()))
    yield from _block("SOLUTION/EPOCHS", [f" {code:<4}  A    1 C {epoch} {epoch} {epoch}" for code in codes])
    figures = {"NUMBER OF DEGREES OF FREEDOM": result.dof, "VARIANCE FACTOR": precision_of(result).variance_factor}
    yield from _block("SOLUTION/STATISTICS", [f" {name:<30} {figure:22.15g}" for name, figure in figures.items()])
    yield from _block("SOLUTION/ESTIMATE", _estimate_lines(codes, points.geocentric[chosen], sigmas, epoch))
    yield from _block("SOLUTION/MATRIX_ESTIMATE L COVA", _matrix_lines(covariance))
    yield "%ENDSNX"


def _block(title: str, lines: Iterable[str]) -> Iterator[str]:
    yield f"+{title}"
    yield from lines
    yield f"-{title}"


def _epoch(date: str) -> str:
    """A date dd.mm.yyyy as year, day and second. Zeros mean that the epoch is unknown."""
    try:
        return f"{datetime.strptime(date, '%d.%m.%Y'):%y:%j}:00000"
    except ValueError:
        return "00:000:00000"


def _site_line(code: str, name: str, geodetic: list[float]) -> str:
    latitude, longitude, height = geodetic
    description = re.sub("[^ -~]", "?", name)
    return (
        f" {code:<4}  A --------- C {description:<22.22} {_dms(longitude % (2 * np.pi))} {_dms(latitude)} {height:7.1f}"
    )


def _estimate_lines(codes: list[str], positions: Floats, sigmas: Floats, epoch: str) -> Iterator[str]:
    for index, coordinate in enumerate(positions.ravel().tolist()):
        site, axis = divmod(index, 3)
        constraint = 1 if sigmas[index] > 0 else 0  # SINEX's codes for a significant and a tight constraint
        yield (
            f" {index + 1:5} {POSITION_PARAMETERS[axis]:<6} {codes[site]:<4}  A    1 {epoch} m    {constraint} "
            f"{coordinate:21.14E} {sigmas[index]:11.5E}"
        )


def _matrix_lines(covariance: Floats) -> Iterator[str]:
    """The lower triangle, with three entries to a line."""
    for row in range(len(covariance)):
        entries = covariance[row, : row + 1].tolist()
        for column in range(0, row + 1, 3):
            yield f" {row + 1:5} {column + 1:5}" + "".join(f" {entry:21.14E}" for entry in entries[column : column + 3])


def _dms(angle: float) -> str:
    """An angle in radians as degrees, minutes and seconds, to a tenth of a second."""
    minutes, tenths = divmod(round(abs(angle) / arcsec * 10), 600)
    sign = "-" if angle < 0 else ""
    return f"{sign + str(minutes // 60):>3} {minutes % 60:2} {tenths / 10:4.1f}"
