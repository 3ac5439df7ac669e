"""The error budget of a function: how much of its variance comes from each group of measurements, and from control."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import vstack

from setka.engine.model.weights import correlation_root
from setka.engine.solve.solution import Solution
from setka.network.kinds import IS_CONTROL, IS_COORDINATE, Kind, Role
from setka.network.tables import Correlations
from setka.support.arrays import Floats, Sparse


@dataclass(frozen=True)
class Budget:
    """Shares of a variance, in m² or rad². They add up to `total`."""

    groups: dict[str, float]
    """The share of each group of measurements."""
    initial_data: dict[str, float]
    """The share of each weighted or considered control value, such as 'x of A' or 'azimuth A → B'."""

    @property
    def measurements(self) -> float:
        return sum(self.groups.values())

    @property
    def control(self) -> float:
        return sum(self.initial_data.values())

    @property
    def total(self) -> float:
        return self.measurements + self.control


def influences(solution: Solution, function: Sparse) -> tuple[Floats, Floats]:
    """A function's derivatives by the value of every observation, and by every held coordinate (points, 3)."""
    model = solution.model
    on_rows = solution.covariance.influence(function)
    on_columns = function.toarray()[0] - solution.fit.system.design.T @ on_rows
    by_coordinate = model.layout.by_point(on_columns, model.layout.held, otherwise=np.nan)
    observations = model.tables.observations
    by_row = np.zeros(len(observations))
    held = np.flatnonzero(IS_COORDINATE[observations.kind] & (observations.role != Role.OFF))
    by_row[held] = np.nan_to_num(by_coordinate[observations.start[held], observations.kind[held] - Kind.X])
    by_row[model.network_rows] = on_rows
    return by_row, by_coordinate


def sensitivities(solution: Solution, function: Sparse) -> dict[str, float]:
    """A function's derivative by each control value, under that value's label."""
    tables = solution.model.tables
    by_row, by_coordinate = influences(solution, function)
    # Labels name the file's axes, so the derivatives are by those too.
    order = tables.settings.axis_order
    signs = tables.settings.axis_signs
    in_file = by_coordinate[:, order] * signs
    by_label = {
        f"{'xyz'[axis]} of {tables.points.ids[point]}": float(in_file[point, axis])
        for point, axis in zip(*np.nonzero(~np.isnan(in_file)), strict=True)
    }
    observations = solution.model.observations
    for row in solution.model.network_rows[IS_CONTROL[observations.role]]:
        kind = tables.observations.kind[row]
        sign = signs[list(order).index(kind - Kind.X)] if IS_COORDINATE[kind] else 1.0
        by_label[tables.label(row)] = by_label.get(tables.label(row), 0.0) + float(sign * by_row[row])
    return by_label


def _correlations(solution: Solution) -> Correlations:
    """The correlations of the weights, which a robust fit weakens, and those of the considered control."""
    model = solution.model
    held = model.tables.correlations.among(model.considered, len(model.tables.observations))
    both = (model.network_rows, solution.problem.weights.correlations), (model.considered, held)
    return Correlations.joined(
        [Correlations(rows[pairs.first], rows[pairs.second], pairs.value) for rows, pairs in both]
    )


def budget(solution: Solution, functions: Sparse, variance_factor: float) -> Budget:
    """The budget of the summed variances of some functions.

    Two correlated observations split their cross term evenly.
    """
    model = solution.model
    tables = solution.model.tables
    observations = tables.observations
    sigma = np.zeros(len(observations))
    sigma[model.network_rows] = np.where(
        solution.adjustable, solution.problem.weights.sigma * variance_factor**0.5, 0.0
    )
    sigma[model.considered] = observations.sigma[model.considered]
    lower = correlation_root(_correlations(solution), len(observations))
    shares = np.zeros(len(observations))
    for number in range(functions.shape[0]):
        effect = influences(solution, functions[[number]])[0] * sigma
        shares += effect * (lower @ (lower.T @ effect))
    measured = (sigma > 0) & ~IS_CONTROL[observations.role]
    control = (sigma > 0) & IS_CONTROL[observations.role]
    by_group = np.bincount(observations.group, shares * measured, len(tables.groups))
    initial_data: dict[str, float] = {}
    for row in np.flatnonzero(control):
        initial_data[tables.label(row)] = initial_data.get(tables.label(row), 0.0) + float(shares[row])
    return Budget(
        {tables.groups[group]: float(by_group[group]) for group in np.unique(observations.group[measured])},
        initial_data,
    )


def joint_terms(solution: Solution, function: Sparse, variance_factor: float) -> tuple[float, float, float]:
    """The three terms of formula (7) in I. F. Monin's paper on joint adjustment (see the manual's references).

    The first is the variance that would be left if the weighted control were exact. The third is the control's share of
    the budget, and the second is the rest of the measurements' share.
    """
    weighted = np.flatnonzero(solution.model.observations.role == Role.WEIGHTED)
    joint = solution.covariance.matrices(vstack([function, solution.fit.system.design[weighted]], format="csr"))[0]
    scale = solution.problem.weights.sigma[weighted]
    cross = joint[1:, 0] / scale
    of_control = joint[1:, 1:] / np.outer(scale, scale)
    first = variance_factor * max(float(joint[0, 0] - cross @ np.linalg.pinv(of_control, hermitian=True) @ cross), 0.0)
    shares = budget(solution, function, variance_factor)
    return first, shares.measurements - first, shares.control
