"""The attitude of an instrument that is not levelled.

The instrument sees the line of sight l in its own axes, as u = Qᵀ·l. It reads

    direction = atan2(u_y, u_x) - orientation          zenith angle = atan2(√(u_x² + u_y²), u_z)

Its tilt is the shortest rotation that takes the vertical to its standing axis. The two parameters (a, b) are the
components of that angle towards x and y, so the rotation vector is w = (-b, a, 0), and Q = exp([w]×). They have
no singularity at 90°, as Euler's angles have, but they do at 180°. So an instrument that is nearer to upside down
than to upright is *inverted*: its Q = exp([w]×)·F, where F is half a turn about x.

A small change δw turns the instrument by J·δw. With τ = |w|, that Jacobian is

    J = I + (1 - cos τ)/τ²·[w]× + (τ - sin τ)/τ³·[w]×²
"""

from typing import NamedTuple

import numpy as np

from setka.support.arrays import Floats, Indices, Mask, group_medians

_HALF_TURN = np.array([1.0, -1.0, -1.0])
_TO_ROTATION_VECTOR = np.array([[0.0, -1.0], [1.0, 0.0], [0.0, 0.0]])  # from (a, b)
_REWEIGHTINGS = 4
_OUTLIER = 4.0  # times the median misfit of its fit


class Attitudes(NamedTuple):
    rotation: Floats  # (n, 3, 3): Q, from the instrument's axes to the levelled ones
    by_tilt: Floats  # (n, 3, 2): the small rotation that a unit of a, and of b, adds


def attitudes(tilts: Floats, inverted: Mask) -> Attitudes:
    """The rotations of instruments with these tilts (n, 2), in radians, by Rodrigues's formula."""
    vector = tilts @ _TO_ROTATION_VECTOR.T
    angle = np.linalg.norm(vector, axis=1)[:, None, None]
    cross = np.cross(np.eye(3), vector[:, None, :])
    square = cross @ cross
    sine = np.sinc(angle / np.pi)  # sin τ/τ
    versine = np.sinc(angle / (2 * np.pi)) ** 2 / 2  # (1 - cos τ)/τ²
    remainder = np.where(angle > 1e-4, (1 - sine) / np.maximum(angle, 1e-4) ** 2, 1 / 6)
    rotation = np.eye(3) + sine * cross + versine * square
    jacobian = np.eye(3) + versine * cross + remainder * square
    return Attitudes(rotation * np.where(inverted[:, None, None], _HALF_TURN, 1.0), jacobian @ _TO_ROTATION_VECTOR)


def tilts_of(standing_axes: Floats, inverted: Mask) -> Floats:
    """The tilts (n, 2) that give these standing axes (n, 3)."""
    axes = np.where(inverted[:, None], -standing_axes, standing_axes)
    sine = np.hypot(axes[:, 0], axes[:, 1])
    factor = np.divide(np.arctan2(sine, axes[:, 2]), sine, out=np.ones(len(axes)), where=sine > 0)
    return np.asarray(axes[:, :2] * factor[:, None])


def changes_under_rotation(attitude: Attitudes, rotations: Floats) -> Floats:
    """How a, b and the orientation must change, for the readings to stay as they are when the network turns.

    Both `rotations` and the result are (n, 3, number of rotations).
    """
    standing_axis = attitude.rotation[:, :, 2:]
    return np.linalg.solve(np.concatenate([attitude.by_tilt, standing_axis], axis=2), rotations)


def unit_rays(direction: Floats, zenith: Floats) -> Floats:
    """The unit vectors (n, 3) of sights in the instrument's axes, from their readings in face one."""
    return np.column_stack([np.sin(zenith) * np.cos(direction), np.sin(zenith) * np.sin(direction), np.cos(zenith)])


class FittedRotations(NamedTuple):
    rotation: Floats  # (fits, 3, 3)
    width: Floats  # the vectors' extent across their main direction, relative to that along it; 0 if they are in line
    weight: Floats  # of each vector, from 1 for one that fits to 0 for a blunder


def fit_rotations(
    fit: Indices, count: int, seen: Floats, placed: Floats, prefer_upright: bool = False
) -> FittedRotations:
    """For each of `count` fits, find the rotation Q that brings its vectors `seen` nearest to its vectors `placed`.

    `fit` gives the fit that each pair of vectors belongs to. This is W. Kabsch's solution by singular values,
    reweighted so that one wrong vector does not spoil a fit. With `prefer_upright`, the instrument is taken as level
    wherever the vectors leave its tilt open, or fix it no better than they fit each other.
    """
    weight = np.ones(len(fit))
    upright_weight: Floats = np.zeros(count)
    for _ in range(_REWEIGHTINGS):
        products = np.zeros((count, 3, 3))
        np.add.at(products, fit, weight[:, None, None] * placed[:, :, None] * seen[:, None, :])
        singular_values = np.linalg.svd(products, compute_uv=False)
        products[:, 2, 2] += upright_weight
        left, _, right = np.linalg.svd(products)
        left[:, :, 2] *= np.linalg.det(left @ right)[:, None]  # This rules out a reflection.
        rotation = left @ right
        misfit = np.linalg.norm(np.einsum("nij,nj->ni", rotation[fit], seen) - placed, axis=1)
        typical = np.nan_to_num(group_medians(fit, misfit, count))
        weight = 1 / (1 + (misfit / (_OUTLIER * typical[fit] + 1e-4)) ** 2)
        if prefer_upright:
            upright_weight = 10 * typical**2 + 1e-10
    width = np.sqrt(singular_values[:, 1] / np.maximum(singular_values[:, 0], 1e-300))
    return FittedRotations(rotation, width, weight)
