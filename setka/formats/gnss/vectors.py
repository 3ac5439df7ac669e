"""What all readers of GNSS baselines share: checks, antenna heights, start positions and the wording of warnings."""

import math
from collections.abc import Sequence

import numpy as np

from setka.fieldbook.accounting import Lost
from setka.fieldbook.geodetic import Site
from setka.fieldbook.recorder import Damaged, Recorder
from setka.formats.raw.fields import number
from setka.geometry.earth import GRS80, local_frames, normals_at
from setka.network.correlation import is_positive_definite
from setka.network.validation import off_the_earth
from setka.support.arrays import Floats

FLOAT_SOLUTION = "the baseline is a float solution, which may be decimetres wrong whatever its sigmas say"
_LONGEST = 1.3e7  # m; the Earth's diameter
_HIGHEST_ANTENNA = 100.0  # m


def required_numbers(texts: Sequence[str], count: int, what: str) -> Floats:
    """Exactly `count` numbers, none of them empty. `what` names them in the error message."""
    values = np.array([number(text) for text in texts])
    if len(values) != count or np.isnan(values).any():
        raise Damaged(f"its {what} must be {count} numbers" if count > 1 else f"its {what} is missing")
    return values


def symmetric(xx: float, xy: float, xz: float, yy: float, yz: float, zz: float) -> Floats:
    """The 3 × 3 matrix with this upper triangle."""
    return np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])


def require_baseline(start: str, end: str, vector: Floats) -> None:
    """Refuse a record that cannot be a baseline."""
    if not start or not end:
        raise Damaged("the baseline lacks the name of a point")
    if not np.linalg.norm(vector) < _LONGEST:
        raise Damaged("the baseline is longer than the Earth is wide")


def add_vector(book: Recorder, start: str, end: str, vector: Floats, covariance: Floats | None, line: int = 0) -> str:
    """Record a geocentric baseline from mark to mark, and return the kind of the record.

    `vector` is in metres and `covariance` in m². The baseline belongs to `line`, or else to the current line.
    """
    require_baseline(start, end, vector)
    if start == end:
        book.note("the baseline runs from a point to itself, and is not used", line)
        return Lost("baseline from a point to itself")
    if covariance is None or not is_positive_definite(covariance):
        book.note("the baseline has no usable covariance matrix, and is not used", line)
        return Lost("baseline without a covariance")
    book.geodetic.add_baseline(line or book.line, start, end, [*vector, *covariance[np.tril_indices(3)]])
    return "vector"


def geocentric(latitude: float, longitude: float, height: float) -> Floats:
    """X, Y and Z on GRS80, from radians and metres."""
    if not abs(latitude) <= math.pi / 2 or not abs(longitude) <= math.tau or not abs(height) < 1e5:
        raise Damaged("its latitude, longitude and height are no place on the Earth")
    return np.asarray(GRS80.geocentric(normals_at(np.array([latitude]), np.array([longitude])), height)[0])


def on_the_earth(position: Floats) -> Floats:
    """The same geocentric position, after a check that it is near the Earth's surface."""
    if off_the_earth(position[None])[0]:
        raise Damaged("its X, Y and Z are no place on the Earth")
    return position


def local_axes(position: Floats) -> Floats:
    """The unit vectors north, east and up at a geocentric position, as the rows of a matrix."""
    return np.asarray(local_frames(GRS80.geodetic(on_the_earth(position)[None])[0])[0])


def mark_to_mark(base: Floats, vector: Floats, base_height: float, rover_height: float) -> Floats:
    """Reduce a vector between two antennas to the marks below them. `base` is a geocentric position at its start."""
    if not max(abs(base_height), abs(rover_height)) < _HIGHEST_ANTENNA or math.isnan(base_height + rover_height):
        raise Damaged("an antenna height is missing or impossible")
    return np.asarray(vector + base_height * local_axes(base)[2] - rover_height * local_axes(base + vector)[2])


def add_start_position(book: Recorder, name: str, position: Floats, line: int = 0) -> None:
    """Keep the first geocentric position that a file gives for a point, as its start value."""
    x, y, z = on_the_earth(position).tolist()
    if name and not book.excluded:
        book.geodetic.sites.setdefault(name, Site(line or book.line, geocentric=(x, y, z)))
