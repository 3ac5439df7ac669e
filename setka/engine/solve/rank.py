"""Whether the geometry leaves something free to move, beyond the datum."""

import numpy as np
from scipy.sparse import vstack

from setka.engine.model.model import Model
from setka.engine.solve.similarity import unit_rows
from setka.linalg.solvers import Analysis
from setka.linalg.sparse_qr import orthogonal_factor
from setka.support.arrays import Floats, Indices, Sparse

# QR of unit rows leaves 1e-13 or so for a dependent column; a chain of 100,000 figures leaves 3e-8.
_DEPENDENT = 1e-9
_WORTH_A_SHORTCUT = 2e5  # entries of the factor
_SHIFT = 1e-12
_UNSEEN = 1e-13
_ROUNDS = 4
_UNCLEAR = (1e-9, 1e-5)  # moves of this size, beside the largest, may be those of a part that is only weak


class Undetermined(Exception):
    """`motion` moves unknowns without changing any observation."""

    def __init__(self, motion: Floats, xyz: Floats) -> None:
        self.motion = motion
        self.xyz = xyz


def require_rank(
    model: Model, analysis: Analysis, xyz: Floats, design: Sparse, pins: Indices, may_overwrite: bool
) -> None:
    """`may_overwrite` says that the analysis's last factor is needed no more."""
    geometry = vstack([unit_rows(model, design), model.layout.selector(pins)], format="csr")
    extra = model.layout.parameter_column[model.parameters.shared]
    sizes = np.ones(model.layout.size)
    if len(extra):  # so that their units do not matter
        sizes[extra] = np.sqrt(np.bincount(geometry.indices, geometry.data**2, len(sizes))[extra])
        geometry.data /= np.where(sizes > 0, sizes, 1.0)[geometry.indices]
    rows = geometry[:, model.layout.unknown]
    if may_overwrite and analysis.entries > _WORTH_A_SHORTCUT and (motion := _plain_motion(rows, analysis)) is not None:
        raise Undetermined(motion, xyz)
    factor, dead = orthogonal_factor(rows, analysis, _DEPENDENT)
    if len(dead):
        mixture = np.zeros(model.layout.unknowns)
        mixture[dead] = np.random.default_rng(0).uniform(1, 2, len(dead))
        raise Undetermined(factor.solve(mixture, forward=False), xyz)


def _plain_motion(rows: Sparse, analysis: Analysis) -> Floats | None:
    """A null vector for the price of a Cholesky factor, if one stands out clearly.

    With F = AᵀA shifted by a trifle, x - F⁻¹AᵀA·x keeps of x only what A does not see, or barely does.
    """
    values = analysis.pattern.gram(rows)
    diagonal = analysis.pattern.diagonal
    stiffness = np.maximum(values[diagonal], 1.0)
    values[diagonal] += _SHIFT * stiffness
    if (factor := analysis.factorise(values)) is None:
        return None
    motion = np.random.default_rng(0).uniform(1, 2, rows.shape[1]) / np.sqrt(stiffness)
    seen = rows @ motion
    for _ in range(_ROUNDS):
        motion -= factor.solve(rows.T @ seen)
        seen = rows @ motion
        largest = np.abs(motion).max()
        shares = np.abs(motion) / largest
        if np.linalg.norm(seen) < _UNSEEN * largest and not ((shares > _UNCLEAR[0]) & (shares < _UNCLEAR[1])).any():
            return np.asarray(motion)
    return None
