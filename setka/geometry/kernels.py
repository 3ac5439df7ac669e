"""The observation equations in a flat frame, one small function for each kind.

A line runs (dx, dy, dz) from the station to the target, and d = √(dx² + dy²) is its length in plan:

    distance = d                 slope distance = √(d² + dz²)
    bearing  = atan2(dy, dx)     zenith angle   = atan2(d, dz)
    angle    = bearing to the target - bearing to the backsight

Each function returns the value and its derivatives by the target's x, y and z. Those by the station's are
the opposite. See C. D. Ghilani, "Adjustment Computations", on trilateration and triangulation.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from setka.geometry.protocol import Derivatives
from setka.linalg.threads import over_ranges
from setka.network.angles import TURN
from setka.network.kinds import AXES, LINEAR, Kind
from setka.network.observations import Observations
from setka.support.arrays import Array, Floats, Indices, Integers, Mask, Sparse, csr_from_parts
from setka.support.compilation import inner_kernel, kernel

_DISTANCE, _DIRECTION, _ANGLE, _AZIMUTH, _SLOPE, _ZENITH = (
    int(Kind[name]) for name in ("DISTANCE", "DIRECTION", "ANGLE", "AZIMUTH", "SLOPE", "ZENITH")
)
_AXIS_COUNT = AXES.sum(axis=1).astype(np.int8)
_THREADED_ROWS = 100_000
_NO_ROWS = np.zeros(0, bool)
_NO_STRETCH = np.zeros(0)

Equation = tuple[float, float, float, float]


class _Sights(NamedTuple):
    kind: Array
    start: Array
    end: Array
    back: Array
    observed: Array
    start_height: Array
    end_height: Array
    stretch: Array  # metres along the sight for each metre in plan; empty for 1
    rigid: Array  # empty for none


class _Matrix(NamedTuple):
    column: Array
    indptr: Array
    indices: Array
    data: Array


_NO_MATRIX = _Matrix(np.zeros((0, 3), np.int32), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))


def evaluate(
    observations: Observations,
    xyz: Floats,
    wanted: Derivatives | None = None,
    stretch: Floats = _NO_STRETCH,
    sense: float = 1.0,
) -> tuple[Floats, Sparse]:
    """Values and derivatives. By default coordinate j of point i has the column 3·i + j.

    A row's entries run over its axes, and within each over station, target and backsight. They are written
    even when zero, so that the pattern never changes.
    """
    wanted = wanted or Derivatives(np.arange(xyz.size, dtype=np.int32).reshape(-1, 3), xyz.size)
    points = np.int8(1) + (observations.end >= 0) + (observations.back >= 0)
    indptr = np.zeros(len(observations) + 1, np.int32)
    np.cumsum(_AXIS_COUNT[observations.kind] * points + wanted.spare, out=indptr[1:])
    matrix = _Matrix(wanted.column, indptr, np.empty(indptr[-1], np.int32), np.zeros(indptr[-1]))
    rigid = _NO_ROWS if wanted.rigid is None else wanted.rigid
    computed = _filled(_sights(observations, stretch, rigid), len(observations), xyz, sense, matrix)
    return computed, csr_from_parts(matrix.data, matrix.indices, indptr, wanted.column_count)


def values(observations: Observations, xyz: Floats, sense: float = 1.0) -> Floats:
    return _filled(_sights(observations, _NO_STRETCH, _NO_ROWS), len(observations), xyz, sense, _NO_MATRIX)


def _filled(sights: _Sights, count: int, xyz: Floats, sense: float, matrix: _Matrix) -> Floats:
    """The values. The derivatives go into `matrix`."""
    computed = np.empty(count)
    fill = partial(_fill, sights, AXES, np.ascontiguousarray(xyz), sense, computed, matrix)
    over_ranges(fill, count, count > _THREADED_ROWS)
    return computed


def _sights(observations: Observations, stretch: Floats, rigid: Mask) -> _Sights:
    return _Sights(
        observations.kind,
        *observations.ends,
        observations.value,
        observations.start_height,
        observations.end_height,
        stretch,
        rigid,
    )


def strain(observations: Observations, xyz: Floats, step: Floats) -> float:
    return _strain(observations.kind, observations.start, observations.end, observations.back, LINEAR, AXES, xyz, step)


@inner_kernel
def _distance(dx: float, dy: float, dz: float) -> Equation:
    length = math.sqrt(dx * dx + dy * dy + dz * dz)
    return length, dx / length, dy / length, dz / length


@inner_kernel
def _bearing(dx: float, dy: float, sense: float) -> Equation:
    square = dx * dx + dy * dy
    return sense * math.atan2(dy, dx), -sense * dy / square, sense * dx / square, 0.0


@inner_kernel
def _zenith(dx: float, dy: float, dz: float, in_face_two: bool) -> Equation:
    flat = math.sqrt(dx * dx + dy * dy)
    square = flat * flat + dz * dz
    angle = math.atan2(flat, dz)
    sign = -1.0 if in_face_two else 1.0
    across = sign * dz / (flat * square)
    return TURN - angle if in_face_two else angle, dx * across, dy * across, -sign * flat / square


@kernel
def _fill(
    sights: _Sights, axes: Mask, xyz: Floats, sense: float, computed: Floats, matrix: _Matrix, first: int, last: int
) -> None:
    kinds, start, end, back, observed, start_height, end_height, stretches, rigid = sights
    column, indptr, indices, data = matrix
    for row in range(first, last):
        kind = kinds[row]
        a = start[row]
        b = end[row]
        c = back[row]
        dx = xyz[b, 0] - xyz[a, 0]
        dy = xyz[b, 1] - xyz[a, 1]
        dz = xyz[b, 2] - xyz[a, 2]
        stretch = stretches[row] if len(stretches) else 1.0
        hx = hy = 0.0  # g is the gradient by the target, h that by the backsight
        if kind == _DISTANCE:
            value, gx, gy, gz = _distance(dx, dy, 0.0)
            value = value * stretch
            gx = gx * stretch
            gy = gy * stretch
        elif kind in (_DIRECTION, _AZIMUTH, _ANGLE):
            value, gx, gy, gz = _bearing(dx, dy, sense) if b >= 0 else (0.0, 0.0, 0.0, 0.0)
            if c >= 0:
                behind, hx, hy, _ = _bearing(xyz[c, 0] - xyz[a, 0], xyz[c, 1] - xyz[a, 1], sense)
                value = value - behind
                hx = -hx
                hy = -hy
        elif kind in (_SLOPE, _ZENITH):
            two = observed[row] > math.pi
            rise = dz + end_height[row] - start_height[row]
            sx = dx * stretch
            sy = dy * stretch
            value, gx, gy, gz = _distance(sx, sy, rise) if kind == _SLOPE else _zenith(sx, sy, rise, two)
            gx = gx * stretch
            gy = gy * stretch
            if len(rigid) and rigid[row]:
                _, gx, gy, gz = _distance(dx, dy, dz) if kind == _SLOPE else _zenith(dx, dy, dz, two)
        else:  # one coordinate, or its difference
            axis = 0 if axes[kind, 0] else 1 if axes[kind, 1] else 2
            value = math.nan if not axes[kind, axis] else xyz[a, axis] if b < 0 else xyz[b, axis] - xyz[a, axis]
            gx = gy = gz = -1.0 if b < 0 else 1.0
        computed[row] = value
        if not len(indptr):
            continue
        at = indptr[row]
        for axis, g, h in ((0, gx, hx), (1, gy, hy), (2, gz, 0.0)):
            if axes[kind, axis]:
                for point, derivative in ((a, -g - h), (b, g), (c, h)):
                    if point >= 0:
                        indices[at] = column[point, axis]
                        data[at] = derivative
                        at += 1


@kernel
def _strain(
    kinds: Integers, start: Indices, end: Indices, back: Indices, linear: Mask, axes: Mask, xyz: Floats, step: Floats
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
                    change += (step[target, axis] - step[start[row], axis]) ** 2
                if change > largest * length:
                    largest = change / length
    return math.sqrt(largest)
