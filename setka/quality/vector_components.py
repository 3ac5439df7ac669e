"""Variance components of GNSS vectors, horizontally and vertically apart.

Let the errors of a group's vectors be multiplied by h horizontally and by u vertically. The restricted likelihood is
greatest where, for each of the two components, its share of vᵀPv equals its share of the redundancy. The ordinary
variance components find h. This module finds u/h, by adjusting again until those two equations hold.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse import csr_array

from setka.engine.georeferencing.vector_errors import Vectors
from setka.engine.run import solve
from setka.engine.solve.solution import Solution
from setka.network.kinds import Role
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.quality.groups import variance_components
from setka.support.arrays import Floats
from setka.support.phrases import phrase

_LEAST_REDUNDANCY = 1.0
_MOST_ROUNDS = 30
_SETTLED = 1e-3
_LARGEST_STEP = 10.0
_LARGEST_RATIO = 1e3
_SIGNIFICANCE = 0.01


class _Shares(NamedTuple):
    """For each group, the horizontal and the vertical share (groups, 2) of its vectors."""

    squares: Floats  # of vᵀPv
    redundancy: Floats

    @property
    def variance_ratios(self) -> Floats:
        """Each group's vertical variance factor over its horizontal one, or NaN where that cannot be estimated."""
        is_estimable = (self.redundancy >= _LEAST_REDUNDANCY).all(axis=1)
        factors = np.maximum(self.squares, 1e-12) / np.maximum(self.redundancy, _LEAST_REDUNDANCY)
        return np.where(is_estimable, factors[:, 1] / factors[:, 0], np.nan)


def _shares(solution: Solution, vectors: Vectors) -> _Shares:
    model = solution.model
    is_used = np.isin(vectors.runs, model.network_rows).all(axis=1)
    rows = np.searchsorted(model.network_rows, vectors.runs[is_used])
    group = model.observations.group[rows[:, 0]]
    group_count = len(model.tables.groups)
    shares = _Shares(np.zeros((group_count, 2)), np.zeros((group_count, 2)))
    if not len(rows):
        return shares
    # Each row of this matrix takes the vertical component of one vector.
    entries = (vectors.axes[1, is_used, 2].ravel(), (np.arange(rows.size) // 3, rows.ravel()))
    up = csr_array(entries, shape=(len(rows), len(model.observations)))
    absorbed = solution.covariance.from_measurements(
        up @ solution.fit.system.design, up @ solution.weighted_design, estimable=True
    )
    vertical = ((up @ solution.residual) * (up @ solution.weighted_residual), 1 - absorbed)
    whole = (solution.residual * solution.weighted_residual, solution.observation_cofactors.redundancy)
    for share, of_vertical, of_rows in zip(shares, vertical, whole, strict=True):
        share[:, 1] = np.bincount(group, of_vertical, group_count)
        share[:, 0] = np.bincount(group, of_rows[rows].sum(axis=1), group_count) - share[:, 1]
    return shares


def with_vertical_factors(
    tables: Tables, options: Options, removed: Mapping[int, str]
) -> tuple[Tables, Floats, list[str]]:
    """Scale the vectors' vertical errors until one variance factor suits both components of each group.

    Every observation in `tables` must have its sigma. Returns the new tables, each group's factor u/h (NaN for a group
    without one), and warnings.
    """
    vectors = Vectors.of(tables, options)
    group = tables.observations.group[vectors.runs[:, 0]]
    # Errors of held control must not be taken for those of the vectors, so here that control is weighted.
    role = tables.observations.role
    weighted = tables.with_columns(role=np.where(role == Role.CONSIDER, np.int8(Role.WEIGHTED), role))
    options = replace(options, control="weighted") if options.control == "consider" else options
    ratios = np.ones(len(tables.groups))
    warnings = []
    for _ in range(_MOST_ROUNDS):
        solution = solve(vectors.scaled(weighted, 1.0, ratios[group]), options, removed=removed)
        steps = np.sqrt(_shares(variance_components(solution)[0], vectors).variance_ratios)
        changes = np.clip(np.nan_to_num(steps, nan=1.0), 1 / _LARGEST_STEP, _LARGEST_STEP)
        if np.abs(changes - 1).max() < _SETTLED:
            break
        ratios = np.clip(ratios * changes, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
    else:
        warnings.append("the vectors' horizontal and vertical variance components have not settled; do not trust them")
    for number in np.unique(group[np.isnan(steps[group]) & (ratios[group] == 1)]):
        warnings.append(f"too little redundancy to estimate {tables.groups[number]} horizontally and vertically apart")
    is_estimated = ~np.isnan(steps) | (ratios != 1)
    return vectors.scaled(tables, 1.0, ratios[group]), np.where(is_estimated, ratios, np.nan), warnings


def factor_statements(groups: tuple[str, ...], factors: Floats, ratios: Floats) -> tuple[str, ...]:
    """The estimated factors in words."""
    return tuple(
        phrase(
            "variance components multiply the sigmas of {groups} by a further {factors:.3f} horizontally and "
            "{factors_2:.3f} vertically",
            groups=groups[number],
            factors=factors[number],
            factors_2=factors[number] * ratios[number],
        )
        for number in np.flatnonzero(~np.isnan(ratios))
    )


def unequal_component_warnings(solution: Solution) -> list[str]:
    """Advise separate factors where an F test shows that one factor does not suit a group's vectors."""
    tables = solution.model.tables
    if solution.covariance.control:
        return []
    shares = _shares(solution, Vectors.of(tables, solution.scope.options))
    ratios = shares.variance_ratios
    horizontal, vertical = np.maximum(shares.redundancy, _LEAST_REDUNDANCY).T
    below = special.fdtr(vertical, horizontal, np.nan_to_num(ratios, nan=1.0))
    return [
        f"the vertical sigmas of {tables.groups[number]} need {ratios[number] ** 0.5:.2g} times the factor of its "
        "horizontal ones; add --vector-factors 1,1 to estimate the two apart"
        for number in np.flatnonzero(2 * np.minimum(below, 1 - below) < _SIGNIFICANCE)
    ]
