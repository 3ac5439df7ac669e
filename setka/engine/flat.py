"""The observation equations: each row's computed value and its derivatives by the coordinates."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from setka._arrays import Array, Sparse, median_by
from setka._compile import inner, kernel
from setka.network.angles import TURN, wrap_signed
from setka.network.kinds import ANGULAR, AXES, LINEAR, POINT_COUNT, Kind
from setka.network.tables import Observations

_DISTANCE, _DIRECTION, _ANGLE, _AZIMUTH, _SLOPE, _ZENITH = (
    int(Kind[name]) for name in ("DISTANCE", "DIRECTION", "ANGLE", "AZIMUTH", "SLOPE", "ZENITH")
)
# Entries in a row of each kind. They are written even when zero, so the pattern never changes.
_ENTRIES = (AXES.sum(axis=1) * POINT_COUNT + (np.arange(len(Kind)) == Kind.DIRECTION)).astype(np.int32)
_AGREEING_DIRECTIONS = 0.01  # rad; within this, a mean is as good a start as a median


def evaluate(
    rows: Observations,
    xyz: Array,
    orientation: Array | None = None,
    columns: tuple[Array, Array, int] | None = None,
    along_marks: bool = False,
) -> tuple[Array, Sparse]:
    """Computed values and the design matrix.

    `columns` holds the column of each coordinate (points, 3), that of each set, and their number. By
    default coordinate j of point i is column 3·i + j, and the sets follow. `along_marks` takes the
    derivatives of slope distances and zenith angles between the marks, not along the line of sight.
    """
    if orientation is None:
        orientation = np.zeros(rows.set.max(initial=-1) + 1)
    if columns is None:
        numbers = np.arange(xyz.size + len(orientation), dtype=np.int32)
        columns = numbers[: xyz.size].reshape(-1, 3), numbers[xyz.size :], len(numbers)
    indptr = np.zeros(len(rows) + 1, np.int32)
    np.cumsum(_ENTRIES[rows.kind], out=indptr[1:])
    computed, indices, data = np.empty(len(rows)), np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    sights = (rows.kind, rows.start, rows.end, rows.back, rows.set, rows.value, rows.start_height, rows.end_height)
    state: tuple[Any, ...] = (
        AXES,
        np.ascontiguousarray(xyz),
        orientation,
        columns[0],
        columns[1],
        along_marks,
        computed,
        indices,
        data,
    )
    _fill(*sights, *state)
    return computed, csr_array((data, indices, indptr), shape=(len(rows), columns[2]))


def misclosures(rows: Observations, computed: Array) -> Array:
    """Observed minus computed, with angles brought to within half a turn."""
    difference = rows.value - computed
    angular = np.flatnonzero(ANGULAR[rows.kind])
    difference[angular] = wrap_signed(difference[angular])
    return np.asarray(difference)


def orientations(rows: Observations, xyz: Array, count: int) -> Array:
    """The azimuth of each circle's zero: a median, so that one wrong reading does not turn the set."""
    directions = np.flatnonzero(rows.set >= 0)
    line = xyz[rows.end[directions]] - xyz[rows.start[directions]]
    zero = np.arctan2(line[:, 1], line[:, 0]) - rows.value[directions]
    sets, zero = rows.set[directions][~np.isnan(zero)], zero[~np.isnan(zero)]
    mean = np.arctan2(np.bincount(sets, np.sin(zero), count), np.bincount(sets, np.cos(zero), count))
    scatter = wrap_signed(zero - mean[sets])
    if np.abs(scatter).max(initial=0) > _AGREEING_DIRECTIONS:
        mean += np.nan_to_num(median_by(sets, scatter, count))
    return np.asarray(mean, float)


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
    sets: Array,
    observed: Array,
    start_height: Array,
    end_height: Array,
    axes: Array,
    xyz: Array,
    orientation: Array,
    column: Array,
    set_column: Array,
    along_marks: bool,
    computed: Array,
    indices: Array,
    data: Array,
) -> None:
    at = 0
    for row in range(len(kinds)):
        kind, a, b, c = kinds[row], start[row], end[row], back[row]
        dx, dy, dz = xyz[b, 0] - xyz[a, 0], xyz[b, 1] - xyz[a, 1], xyz[b, 2] - xyz[a, 2]
        hx = hy = 0.0  # g is the gradient by the end point, h that by the backsight
        if kind == _DISTANCE:
            value, gx, gy, gz = _distance(dx, dy, 0.0)
        elif kind in (_DIRECTION, _AZIMUTH, _ANGLE):
            value, gx, gy, gz = _azimuth(dx, dy)
            if kind == _ANGLE:
                behind, hx, hy, _ = _azimuth(xyz[c, 0] - xyz[a, 0], xyz[c, 1] - xyz[a, 1])
                value, hx, hy = value - behind, -hx, -hy
            elif kind == _DIRECTION:
                value -= orientation[sets[row]]
                indices[at], data[at] = set_column[sets[row]], -1.0
                at += 1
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
