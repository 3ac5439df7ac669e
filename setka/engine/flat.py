"""The observation equations: each row's computed value and its derivatives by the coordinates."""

import math

import numpy as np
from scipy.sparse import csr_array

from setka._arrays import Array, Sparse
from setka._compile import inner, kernel
from setka.network.angles import TURN
from setka.network.kinds import AXES, LINEAR, Kind
from setka.network.tables import Observations

_DISTANCE, _DIRECTION, _ANGLE, _AZIMUTH, _SLOPE, _ZENITH = (
    int(Kind[name]) for name in ("DISTANCE", "DIRECTION", "ANGLE", "AZIMUTH", "SLOPE", "ZENITH")
)
_AXIS_COUNT = AXES.sum(axis=1).astype(np.int8)


def evaluate(
    rows: Observations,
    xyz: Array,
    columns: tuple[Array, int] | None = None,
    spare: Array | int = 0,
    along_marks: bool = False,
) -> tuple[Array, Sparse]:
    """Computed values, and their derivatives as a sparse matrix. A direction is computed as an azimuth.

    `columns` holds the column of each coordinate (points, 3), and the number of columns. By default
    coordinate j of point i is column 3·i + j. Each row ends in `spare` entries for the caller to fill.
    `along_marks` takes the derivatives of slope distances and zenith angles between the marks, not along
    the line of sight. A bearing to the point -1 counts as 0.
    """
    column, size = columns or (np.arange(xyz.size, dtype=np.int32).reshape(-1, 3), xyz.size)
    # Entries are written even when zero, so that the pattern never changes.
    points = np.int8(1) + (rows.end >= 0) + (rows.back >= 0)
    indptr = np.zeros(len(rows) + 1, np.int32)
    np.cumsum(_AXIS_COUNT[rows.kind] * points + spare, out=indptr[1:])
    computed, indices, data = np.empty(len(rows)), np.empty(indptr[-1], np.int32), np.zeros(indptr[-1])
    sights = (rows.kind, rows.start, rows.end, rows.back, rows.value, rows.start_height, rows.end_height)
    _fill(*sights, AXES, np.ascontiguousarray(xyz), column, along_marks, computed, indptr, indices, data)
    return computed, csr_array((data, indices, indptr), shape=(len(rows), size))


def strain(rows: Observations, xyz: Array, move: Array) -> float:
    """The largest change of any sight, as a share of its length: how far the derivatives go stale."""
    return _strain(rows.kind, rows.start, rows.end, rows.back, LINEAR, AXES, xyz, move)


@inner
def _distance(dx: float, dy: float, dz: float) -> tuple[float, float, float, float]:
    length = math.sqrt(dx * dx + dy * dy + dz * dz)
    return length, dx / length, dy / length, dz / length


@inner
def _azimuth(dx: float, dy: float) -> tuple[float, float, float, float]:
    square = dx * dx + dy * dy
    return math.atan2(dy, dx), -dy / square, dx / square, 0.0


@inner
def _zenith(dx: float, dy: float, dz: float) -> tuple[float, float, float, float]:
    flat = math.sqrt(dx * dx + dy * dy)
    square = flat * flat + dz * dz
    return math.atan2(flat, dz), dx * dz / (flat * square), dy * dz / (flat * square), -flat / square


@kernel
def _fill(
    kinds: Array,
    start: Array,
    end: Array,
    back: Array,
    observed: Array,
    start_height: Array,
    end_height: Array,
    axes: Array,
    xyz: Array,
    column: Array,
    along_marks: bool,
    computed: Array,
    indptr: Array,
    indices: Array,
    data: Array,
) -> None:
    for row in range(len(kinds)):
        kind, a, b, c, at = kinds[row], start[row], end[row], back[row], indptr[row]
        dx, dy, dz = xyz[b, 0] - xyz[a, 0], xyz[b, 1] - xyz[a, 1], xyz[b, 2] - xyz[a, 2]
        hx = hy = 0.0  # g is the gradient by the end point, h that by the backsight
        if kind == _DISTANCE:
            value, gx, gy, gz = _distance(dx, dy, 0.0)
        elif kind in (_DIRECTION, _AZIMUTH, _ANGLE):
            value, gx, gy, gz = _azimuth(dx, dy) if b >= 0 else (0.0, 0.0, 0.0, 0.0)
            if c >= 0:
                behind, hx, hy, _ = _azimuth(xyz[c, 0] - xyz[a, 0], xyz[c, 1] - xyz[a, 1])
                value, hx, hy = value - behind, -hx, -hy
        elif kind in (_SLOPE, _ZENITH):
            rise = dz + end_height[row] - start_height[row]
            value, gx, gy, gz = _distance(dx, dy, rise) if kind == _SLOPE else _zenith(dx, dy, rise)
            if along_marks:
                _, gx, gy, gz = _distance(dx, dy, dz) if kind == _SLOPE else _zenith(dx, dy, dz)
            if kind == _ZENITH and observed[row] > math.pi:
                value, gx, gy, gz = TURN - value, -gx, -gy, -gz
        else:  # linear: one coordinate, or its difference
            axis = 0 if axes[kind, 0] else 1 if axes[kind, 1] else 2
            value = xyz[a, axis] if b < 0 else xyz[b, axis] - xyz[a, axis]
            gx = gy = gz = -1.0 if b < 0 else 1.0
        computed[row] = value
        for axis, g, h in ((0, gx, hx), (1, gy, hy), (2, gz, 0.0)):
            if axes[kind, axis]:
                for point, derivative in ((a, -g - h), (b, g), (c, h)):
                    if point >= 0:
                        indices[at], data[at] = column[point, axis], derivative
                        at += 1


@kernel
def _strain(
    kinds: Array, start: Array, end: Array, back: Array, linear: Array, axes: Array, xyz: Array, move: Array
) -> float:
    largest = 0.0
    for row in range(len(kinds)):
        if linear[kinds[row]]:
            continue
        for target in (end[row], back[row]):
            if target >= 0:
                length = change = 0.0
                for axis in range(3 if axes[kinds[row], 2] else 2):
                    length += (xyz[target, axis] - xyz[start[row], axis]) ** 2
                    change += (move[target, axis] - move[start[row], axis]) ** 2
                if change > largest * length:
                    largest = change / length
    return math.sqrt(largest)
