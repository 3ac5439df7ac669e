"""The floor of a job's time, and an independent check of its variances.

The floor is the time of one bare Cholesky factorisation of the normal matrix. Its factor also gives a few variances
by plain solves, which the job computes in another way.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csc_matrix, vstack
from scipy.sparse.linalg import LinearOperator, cg

from setka.adjustment.result import Result
from setka.engine.model.weights import scale_rows
from setka.engine.solve.normal import point_diagonal
from setka.engine.solve.solution import Solution
from setka.linalg.factor import Factor
from setka.linalg.pattern import Pattern
from setka.linalg.solvers import solver_class
from setka.network.kinds import Role
from setka.support.arrays import Array, Floats, Indices, Sparse

_SAMPLES = 6

Solve = Callable[[Array], Array]


@dataclass(frozen=True)
class Sample:
    """A job's normal matrix, and the variances of a few coordinates with all that is needed to compute them again."""

    pattern: Pattern
    values: Floats
    order: Indices  # the job's order of the unknowns
    variances: Floats
    right: Floats  # a right-hand side for each variance
    exact: Sparse  # the constraints, whitened
    control: Sparse  # carries a solution to the effects of the control's errors
    control_in_exact: Sparse  # the same for the constraints' multipliers
    orthogonal: Factor | None  # the job's factor, where Cholesky cannot be trusted

    @classmethod
    def of(cls, result: Result, solution: Solution) -> Self:
        model = solution.model
        layout = solution.model.layout
        system = solution.fit.system
        whitened = system.weights.whiten_rows(system.design)
        values = system.pattern.gram(whitened)
        constrained = solution.problem.minimal_constraints
        values[system.pattern.diagonal[constrained]] += point_diagonal(model, values[system.pattern.diagonal])[
            constrained
        ]
        columns = np.random.default_rng(0).choice(layout.column[layout.is_unknown], _SAMPLES)
        right = layout.selector(columns)[:, layout.unknown].T.toarray()
        solution.problem.datum.s_transformation(system.xyz).apply(right, transposed=True)
        sigmas = layout.by_column(result.points.sigmas)
        uncertain = np.flatnonzero(model.observations.role == Role.CONSIDER)
        observation_errors = scale_rows(system.weights.whitener_columns(uncertain), model.observations.sigma[uncertain])
        errors = vstack([whitened[:, layout.held].multiply(sigmas[layout.held]).T, observation_errors], format="csr")
        return cls(
            system.pattern,
            values,
            system.factor.shape.order,
            sigmas[columns] ** 2,
            right,
            whitened[model.constraints][:, layout.unknown],
            (errors @ whitened)[:, layout.unknown],
            errors[:, model.constraints],
            system.factor if system.orthogonal else None,
        )

    def floor(self, choice: str | None, ordered: bool = False) -> tuple[float, Solve | None]:
        """The seconds of one bare analysis and factorisation, with the job's threads; and solves with that factor.

        The columns are ordered by minimum degree (AMD), or else come `ordered` as the job had them.
        """
        if solver_class(choice).name != "CHOLMOD":
            began = time.perf_counter()
            factor = solver_class(choice)(self.pattern, self.order if ordered else None).factorise(self.values)
            return time.perf_counter() - began, _by_columns(factor) if factor else None
        from sksparse.cholmod import CholmodNotPositiveDefiniteError

        from setka.linalg.cholmod import analyse, without_openmp

        pattern, source = self.pattern.permuted(self.order) if ordered else (self.pattern, slice(None))
        matrix = csc_matrix(pattern.matrix(self.values[source]))
        began = time.perf_counter()
        try:
            with without_openmp():
                bare = analyse(matrix, "natural" if ordered else "amd")
                bare.cholesky_inplace(matrix)
        except CholmodNotPositiveDefiniteError:
            bare = None
        return time.perf_counter() - began, None if ordered else bare

    def deviation(self, solve: Solve | None) -> float:
        """The largest relative difference between the job's variances and those from direct solves."""
        solve = _by_columns(self.orthogonal) if self.orthogonal else solve
        assert solve is not None
        multipliers = self._multipliers(solve)
        solved = solve(self.right + self.exact.T @ multipliers)
        effects = self.control @ solved - self.control_in_exact @ multipliers
        direct = np.sum(self.right * solved, axis=0) + np.sum(effects**2, axis=0)
        return float(np.abs(self.variances / direct - 1).max())

    def _multipliers(self, solve: Solve) -> Array:
        """The Lagrange multipliers of the exact constraints.

        They are found by conjugate gradients, which the engine does not use.
        """
        shape = (self.exact.shape[0], _SAMPLES)
        if not shape[0]:
            return np.zeros(shape)

        def product(multipliers: Array) -> Array:
            return np.ravel(self.exact @ solve(self.exact.T @ multipliers.reshape(shape)))

        gaps = -np.ravel(self.exact @ solve(self.right))
        return np.reshape(cg(LinearOperator((len(gaps),) * 2, product, dtype=float), gaps, rtol=1e-9)[0], shape)


def _by_columns(factor: Factor) -> Solve:
    return lambda right: np.stack([factor.solve(column) for column in right.T], axis=1)
