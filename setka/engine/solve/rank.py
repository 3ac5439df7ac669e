"""Test whether the geometry leaves anything free to move, beyond the datum defect."""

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
_SHIFT = 1e-12  # added to the diagonal, relative to its size
_UNSEEN = 1e-13  # A vector that changes the observations by less than this is a null vector.
_ROUNDS = 4
_UNCLEAR = (1e-9, 1e-5)  # moves of this size, beside the largest, may be those of a part that is only weak


class Undetermined(Exception):
    """The unknowns can move along `null_vector` without changing any observation."""

    def __init__(self, null_vector: Floats, xyz: Floats) -> None:
        self.null_vector = null_vector
        self.xyz = xyz


def require_rank(
    model: Model, analysis: Analysis, xyz: Floats, design: Sparse, minimal_constraints: Indices, may_overwrite: bool
) -> None:
    """Raise `Undetermined` unless the design matrix, with the minimal constraints, has full rank.

    The weights play no part. `may_overwrite` says that the analysis's last factor is no longer needed.
    """
    geometry = vstack([unit_rows(model, design), model.layout.selector(minimal_constraints)], format="csr")
    extra = model.layout.parameter_column[model.parameters.shared]
    sizes = np.ones(model.layout.size)
    if len(extra):  # Scale the extra unknowns' columns, so that their units do not matter.
        sizes[extra] = np.sqrt(np.bincount(geometry.indices, geometry.data**2, len(sizes))[extra])
        geometry.data /= np.where(sizes > 0, sizes, 1.0)[geometry.indices]
    rows = geometry[:, model.layout.unknown]
    if may_overwrite and analysis.entries > _WORTH_A_SHORTCUT:
        null_vector = _obvious_null_vector(rows, analysis)
        if null_vector is not None:
            raise Undetermined(null_vector, xyz)
    factor, dependent = orthogonal_factor(rows, analysis, _DEPENDENT)
    if len(dependent):
        mixture = np.zeros(model.layout.unknowns)
        mixture[dependent] = np.random.default_rng(0).uniform(1, 2, len(dependent))
        raise Undetermined(factor.solve(mixture, forward=False), xyz)


def _obvious_null_vector(rows: Sparse, analysis: Analysis) -> Floats | None:
    """A null vector for the price of one Cholesky factor, or None if none stands out clearly.

    Let F be AᵀA with a tiny shift on its diagonal. Then x - F⁻¹AᵀA·x keeps only the part of x that changes the
    observations little or not at all.
    """
    values = analysis.pattern.gram(rows)
    diagonal = analysis.pattern.diagonal
    stiffness = np.maximum(values[diagonal], 1.0)
    values[diagonal] += _SHIFT * stiffness
    if (factor := analysis.factorise(values)) is None:
        return None
    null_vector = np.random.default_rng(0).uniform(1, 2, rows.shape[1]) / np.sqrt(stiffness)
    changes = rows @ null_vector
    for _ in range(_ROUNDS):
        null_vector -= factor.solve(rows.T @ changes)
        changes = rows @ null_vector
        largest = np.abs(null_vector).max()
        shares = np.abs(null_vector) / largest
        if np.linalg.norm(changes) < _UNSEEN * largest and not ((shares > _UNCLEAR[0]) & (shares < _UNCLEAR[1])).any():
            return np.asarray(null_vector)
    return None
