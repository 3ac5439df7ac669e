"""The observation equations in a flat frame, one small function for each kind.

A line runs (dx, dy, dz) from the station to the target, and d = √(dx² + dy²) is its horizontal length:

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
from setka.support.arrays import Floats, Indices, Integers, Mask, Sparse, csr_from_parts
from setka.support.kernels import inner_kernel, kernel

# The kernels compare plain integers.
_DISTANCE = int(Kind.DISTANCE)
_DIRECTION = int(Kind.DIRECTION)
_ANGLE = int(Kind.ANGLE)
_AZIMUTH = int(Kind.AZIMUTH)
_SLOPE = int(Kind.SLOPE)
_ZENITH = int(Kind.ZENITH)
_AXIS_COUNT = AXES.sum(axis=1).astype(np.int8)
_THREADED_ROWS = 100_000
_NONE_RIGID = np.zeros(0, bool)
_UNIT_SCALE = np.zeros(0)

Equation = tuple[float, float, float, float]  # a value, and its derivatives by the target's x, y and z


class _Columns(NamedTuple):
    """The columns of `Observations` that the kernel needs."""

    kind: Integers
    start: Indices
    end: Indices
    back: Indices
    observed: Floats
    start_height: Floats
    end_height: Floats
    line_scale: Floats  # the metres on the ground for one metre of x and y; empty if that is always 1
    rigid: Mask  # as in `Derivatives`; empty if none is marked


class _Matrix(NamedTuple):
    """The arrays of a CSR design matrix that is being filled."""

    column: Indices  # (points, 3): the column of each coordinate
    indptr: Indices
    indices: Indices
    data: Floats


_NO_MATRIX = _Matrix(np.zeros((0, 3), np.int32), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))


def evaluate(
    observations: Observations,
    xyz: Floats,
    wanted: Derivatives | None = None,
    line_scale: Floats = _UNIT_SCALE,
    sense: float = 1.0,
) -> tuple[Floats, Sparse]:
    """The computed values of the observations, and their design matrix.

    By default, coordinate j of point i has the column 3·i + j. The entries of a row run over its axes, and within each
    axis over the station, the target and the backsight. They are stored even when they are zero, so that the pattern of
    the matrix never changes.
    """
    wanted = wanted or Derivatives(np.arange(xyz.size, dtype=np.int32).reshape(-1, 3), xyz.size)
    point_count = np.int8(1) + (observations.end >= 0) + (observations.back >= 0)
    indptr = np.zeros(len(observations) + 1, np.int32)
    np.cumsum(_AXIS_COUNT[observations.kind] * point_count + wanted.spare, out=indptr[1:])
    matrix = _Matrix(wanted.column, indptr, np.empty(indptr[-1], np.int32), np.zeros(indptr[-1]))
    rigid = _NONE_RIGID if wanted.rigid is None else wanted.rigid
    computed = _compute(_columns(observations, line_scale, rigid), len(observations), xyz, sense, matrix)
    return computed, csr_from_parts(matrix.data, matrix.indices, indptr, wanted.column_count)


def values(observations: Observations, xyz: Floats, sense: float = 1.0) -> Floats:
    """The computed values alone, in metres and radians."""
    return _compute(_columns(observations, _UNIT_SCALE, _NONE_RIGID), len(observations), xyz, sense, _NO_MATRIX)


def _compute(columns: _Columns, count: int, xyz: Floats, sense: float, matrix: _Matrix) -> Floats:
    """Return the computed values, and write the derivatives into `matrix` unless that is empty."""
    computed = np.empty(count)
    fill = partial(_evaluate_rows, columns, AXES, np.ascontiguousarray(xyz), sense, computed, matrix)
    over_ranges(fill, count, count > _THREADED_ROWS)
    return computed


def _columns(observations: Observations, line_scale: Floats, rigid: Mask) -> _Columns:
    return _Columns(
        observations.kind,
        *observations.ends,
        observations.value,
        observations.start_height,
        observations.end_height,
        line_scale,
        rigid,
    )


def relative_step(observations: Observations, xyz: Floats, step: Floats) -> float:
    """The largest change that a step makes to any sight, as a share of the sight's length."""
    return _largest_relative_change(
        observations.kind, observations.start, observations.end, observations.back, LINEAR, AXES, xyz, step
    )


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
    horizontal = math.sqrt(dx * dx + dy * dy)
    slope_squared = horizontal * horizontal + dz * dz
    angle = math.atan2(horizontal, dz)
    reading = TURN - angle if in_face_two else angle
    sign = -1.0 if in_face_two else 1.0
    per_horizontal_metre = sign * dz / (horizontal * slope_squared)
    return reading, dx * per_horizontal_metre, dy * per_horizontal_metre, -sign * horizontal / slope_squared


@kernel
def _evaluate_rows(
    columns: _Columns, axes: Mask, xyz: Floats, sense: float, computed: Floats, matrix: _Matrix, first: int, last: int
) -> None:
    """The loop of `_compute` over the observations from `first` up to `last`."""
    kinds, start, end, back, observed, start_height, end_height, line_scales, rigid = columns
    column, indptr, indices, data = matrix
    for row in range(first, last):
        kind = kinds[row]
        station = start[row]
        target = end[row]
        backsight = back[row]
        dx = xyz[target, 0] - xyz[station, 0]
        dy = xyz[target, 1] - xyz[station, 1]
        dz = xyz[target, 2] - xyz[station, 2]
        line_scale = line_scales[row] if len(line_scales) else 1.0
        hx = hy = 0.0  # g is the gradient by the target's coordinates, and h that by the backsight's.
        if kind == _DISTANCE:
            value, gx, gy, gz = _distance(dx, dy, 0.0)
            value *= line_scale
            gx *= line_scale
            gy *= line_scale
        elif kind in (_DIRECTION, _AZIMUTH, _ANGLE):
            value, gx, gy, gz = _bearing(dx, dy, sense) if target >= 0 else (0.0, 0.0, 0.0, 0.0)
            if backsight >= 0:
                back_bearing, hx, hy, _ = _bearing(
                    xyz[backsight, 0] - xyz[station, 0], xyz[backsight, 1] - xyz[station, 1], sense
                )
                value -= back_bearing
                hx = -hx
                hy = -hy
        elif kind in (_SLOPE, _ZENITH):
            in_face_two = observed[row] > math.pi
            rise = dz + end_height[row] - start_height[row]
            sx = dx * line_scale
            sy = dy * line_scale
            value, gx, gy, gz = _distance(sx, sy, rise) if kind == _SLOPE else _zenith(sx, sy, rise, in_face_two)
            gx *= line_scale
            gy *= line_scale
            if len(rigid) and rigid[row]:
                _, gx, gy, gz = _distance(dx, dy, dz) if kind == _SLOPE else _zenith(dx, dy, dz, in_face_two)
        else:  # one coordinate, or its difference
            axis = 0 if axes[kind, 0] else 1 if axes[kind, 1] else 2
            if not axes[kind, axis]:
                value = math.nan  # A prior depends on no coordinate.
            elif target < 0:
                value = xyz[station, axis]
            else:
                value = xyz[target, axis] - xyz[station, axis]
            gx = gy = gz = -1.0 if target < 0 else 1.0
        computed[row] = value
        if not len(indptr):
            continue
        entry = indptr[row]
        for axis, g, h in ((0, gx, hx), (1, gy, hy), (2, gz, 0.0)):
            if axes[kind, axis]:
                for point, derivative in ((station, -g - h), (target, g), (backsight, h)):
                    if point >= 0:
                        indices[entry] = column[point, axis]
                        data[entry] = derivative
                        entry += 1


@kernel
def _largest_relative_change(
    kinds: Integers, start: Indices, end: Indices, back: Indices, linear: Mask, axes: Mask, xyz: Floats, step: Floats
) -> float:
    """The loop of `relative_step`. It compares squares, and takes one root at the end."""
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
