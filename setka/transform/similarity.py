"""The similarity transformation new = translation + scale · rotation · old.

It is found in two ways: by weighted least squares, and by the direct route of the paper that `scale` cites.

The covariance is kept for small changes at the centroid of the old points: a shift, a rotation about each new axis (one
in 2D), and the scale. About a distant origin, these would be almost fully correlated.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.support.arrays import Floats, safe_sqrt
from setka.support.errors import ConvergenceError

_FLAT = 0.1  # thinner than this share of their width, points give a better normal than a third axis
_ROTATION_GENERATORS = {
    2: np.array([[[0, -1], [1, 0]]], float),
    3: np.array([np.cross(axis, np.eye(3)).T for axis in np.eye(3)]),
}


@dataclass(frozen=True)
class Similarity:
    """A similarity transformation with its accuracy."""

    scale: float
    rotation: Floats
    """The orthonormal rotation matrix."""
    _centre: Floats  # the centroid of the old points
    _image: Floats  # where that lies in the new system
    _covariance: Floats  # of the shift of the image, the small rotations, and the scale

    def apply(self, xyz: Floats) -> Floats:
        """Carry coordinates into the new system.

        Args:
            xyz: (points, axes) in the old one, in metres.

        Returns:
            An array of the same shape, in metres.

        >>> import setka
        >>> old = setka.Coordinates(["A", "B"], [[0, 0], [10, 0]])
        >>> new = setka.Coordinates(["A", "B"], [[5, 5], [5, 25]])
        >>> setka.transform_coordinates(old, new).least_squares.apply([[1, 0]]).round(6)
        array([[5., 7.]])
        """
        return np.asarray(self._image + self.scale * (np.asarray(xyz, float) - self._centre) @ self.rotation.T)

    def _jacobian(self, xyz: Floats) -> Floats:
        """The derivatives (points, axes, parameters) of transformed points by the shift, the rotations and the
        scale.
        """
        turned = (xyz - self._centre) @ self.rotation.T
        shifts = np.broadcast_to(np.eye(xyz.shape[1]), (*xyz.shape, xyz.shape[1]))
        turns = self.scale * np.einsum("kij,pj->pik", _ROTATION_GENERATORS[xyz.shape[1]], turned)
        return np.concatenate([shifts, turns, turned[:, :, None]], axis=2)

    def _transformed_covariance(self, sigma: Floats) -> Floats:
        """The covariance (points, axes, axes) that independent errors of old points have in the new system."""
        return np.asarray(self.scale**2 * (self.rotation * sigma[:, None, :] ** 2) @ self.rotation.T)

    def _sigma_at(self, xyz: Floats, sigma: Floats) -> Floats:
        """The sigmas of transformed points, from their own old sigmas and from the errors of the transformation."""
        jacobian = self._jacobian(xyz)
        own_variance = np.einsum("pii->pi", self._transformed_covariance(sigma))
        return safe_sqrt(np.einsum("pik,kl,pil->pi", jacobian, self._covariance, jacobian) + own_variance)

    @property
    def translation(self) -> Floats:
        """Where the old origin lies in the new system, in metres."""
        return np.asarray(self.apply(np.zeros((1, len(self._centre))))[0])

    @property
    def translation_sigma(self) -> Floats:
        origin = np.zeros((1, len(self._centre)))
        return np.asarray(self._sigma_at(origin, origin)[0])

    @property
    def scale_sigma(self) -> float:
        return float(safe_sqrt(self._covariance[-1, -1]))

    @cached_property
    def angles(self) -> Floats:
        """The rotation in radians. In 2D it is the angle from x towards y.

        In 3D it is the angles about x, y and z, with rotation = Rz·Ry·Rx.
        """
        matrix = self.rotation
        if len(matrix) == 2:
            return np.array([np.arctan2(matrix[1, 0], matrix[0, 0])])
        z = np.arctan2(matrix[1, 0], matrix[0, 0])
        # Undoing the turn about z first keeps the three consistent even where y is a right angle.
        rest = _rotation_matrix(np.array([0.0, 0.0, -z])) @ matrix
        return np.array([np.arctan2(-rest[1, 2], rest[1, 1]), np.arctan2(-rest[2, 0], rest[0, 0]), z])

    @property
    def angles_sigma(self) -> Floats:
        """The standard deviations of `angles`, in radians."""
        axes = len(self.rotation)
        block = self._covariance[axes:-1, axes:-1]
        if axes == 3:
            _, cos_y, cos_z = np.cos(self.angles)
            _, sin_y, sin_z = np.sin(self.angles)
            about_x = np.array([cos_z, sin_z, 0.0]) / cos_y
            rates = np.array([about_x, [-sin_z, cos_z, 0.0], about_x * sin_y + [0, 0, 1]])
            block = rates @ block @ rates.T
        return safe_sqrt(np.diag(block))


def _rotation_matrix(turn: Floats) -> Floats:
    """The matrix of a rotation vector, which has one entry in 2D and three in 3D."""
    from scipy.linalg import expm

    return np.asarray(expm(np.tensordot(turn, _ROTATION_GENERATORS[2 if len(turn) == 1 else 3], 1)))


def nearest_rotation(matrix: Floats) -> Floats:
    """The rotation that is nearest to a matrix, from its singular value decomposition. It is never a reflection."""
    left, _, right = np.linalg.svd(matrix)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return np.asarray(left @ right)


def unweighted(old: Floats, new: Floats) -> Similarity:
    """The fit with equal weights, in S. Umeyama's closed form, which needs no start values however large the
    rotation.
    """
    old_centred = old - old.mean(axis=0)
    new_centred = new - new.mean(axis=0)
    rotation = nearest_rotation(new_centred.T @ old_centred)
    scale = float(np.sum(new_centred * (old_centred @ rotation.T)) / np.sum(old_centred**2))
    return Similarity(scale, rotation, old.mean(axis=0), new.mean(axis=0), np.zeros(0))


def least_squares(old: Floats, new: Floats, old_sigma: Floats, new_sigma: Floats) -> tuple[Similarity, float]:
    """The fit with errors in both systems, as a Gauss-Helmert model, and its vᵀPv."""
    fit = unweighted(old, new)
    adjusted = old
    axes = old.shape[1]
    extent = np.abs(new - new.mean(axis=0)).max()
    for _ in range(200):
        weight = np.linalg.inv(fit._transformed_covariance(old_sigma) + np.eye(axes) * new_sigma[:, None, :] ** 2)
        jacobian = fit._jacobian(adjusted)
        misclosure = new - fit._image - fit.scale * (old - fit._centre) @ fit.rotation.T
        weighted_jacobian = weight @ jacobian
        covariance = np.linalg.inv(np.einsum("pik,pil->kl", jacobian, weighted_jacobian))
        step = covariance @ np.einsum("pik,pi->k", weighted_jacobian, misclosure)
        misclosure -= jacobian @ step
        weighted_residual = np.einsum("pij,pj->pi", weight, misclosure)
        adjusted = old + fit.scale * old_sigma**2 * (weighted_residual @ fit.rotation)
        rotation = _rotation_matrix(step[axes:-1]) @ fit.rotation
        fit = Similarity(fit.scale + float(step[-1]), rotation, fit._centre, fit._image + step[:axes], covariance)
        if np.abs(jacobian @ step).max() < 1e-12 * extent + 1e-15 * np.abs(new).max():
            return fit, float(np.sum(misclosure * weighted_residual))
    raise ConvergenceError("the transformation does not converge: the two lists are not similar figures")


def _direct_rotation(squares: Floats, products: Floats, flat: bool) -> Floats:
    """The rotation nearest to the matrix of an affine fit, from the moments of the centred points.

    If the points are `flat`, the direction in which they have no extent is left out.
    """
    if not flat:
        return nearest_rotation(products @ np.linalg.inv(squares))
    values, vectors = np.linalg.eigh(squares)
    return nearest_rotation(products @ (vectors[:, 1:] / values[1:]) @ vectors[:, 1:].T)


def direct(
    old: Floats, new: Floats, old_sigma: Floats, new_sigma: Floats, scale: float, scale_gradient: Floats
) -> Similarity:
    """The paper's direct route: the mean scale, then a quasi-orthogonal matrix, and then its orthonormalisation.

    The covariance follows from the derivatives of those steps by all the coordinates.
    """
    count, axes = old.shape
    old_centred = old - old.mean(axis=0)
    new_centred = new - new.mean(axis=0)
    moments = np.stack([old_centred.T @ old_centred, new_centred.T @ old_centred])
    values = np.linalg.eigvalsh(moments[0])
    flat = bool(values[0] < _FLAT**2 * values[1])
    rotation = _direct_rotation(moments[0], moments[1], flat)

    # The rotation depends on the points only through the moments, so few differences are needed.
    step = 1e-6 * values[int(flat)]
    by_moments = np.empty((len(_ROTATION_GENERATORS[axes]), *moments.shape))
    for entry in np.ndindex(moments.shape):
        change = np.zeros_like(moments)
        change[entry] = step
        change[0] = (change[0] + change[0].T) / 2
        ahead, behind = (
            _direct_rotation(changed[0], changed[1], flat) for changed in (moments + change, moments - change)
        )
        by_moments[:, *entry] = np.einsum("kij,ij->k", _ROTATION_GENERATORS[axes], (ahead - behind) @ rotation.T) / (
            4 * step
        )
    gradient = np.zeros((count, 2, axes, axes + len(_ROTATION_GENERATORS[axes]) + 1))
    gradient[:, 0, :, :axes] = -scale * rotation.T / count
    gradient[:, 1, :, :axes] = np.eye(axes) / count
    gradient[:, 0, :, axes:-1] = np.einsum("kij,pi->pjk", by_moments[:, 0], 2 * old_centred) + np.einsum(
        "kij,pi->pjk", by_moments[:, 1], new_centred
    )
    gradient[:, 1, :, axes:-1] = np.einsum("kij,pj->pik", by_moments[:, 1], old_centred)
    gradient[..., -1] = scale_gradient
    scaled = (gradient * np.stack([old_sigma, new_sigma], axis=1)[..., None]).reshape(-1, gradient.shape[-1])
    return Similarity(scale, rotation, old.mean(axis=0), new.mean(axis=0), scaled.T @ scaled)
