"""Find the observations that form one vector or position, and transform their covariance."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, triu

from setka.network.kinds import Kind
from setka.network.observations import Observations
from setka.network.tables import Correlations, Tables
from setka.support.arrays import Floats, Indices
from setka.support.graph import connected_components


def runs_of(observations: Observations, first: Kind, size: int = 3) -> Indices:
    """The rows (runs, size) of adjacent observations with the same points and role, whose kinds count up from
    `first`.
    """
    first_rows = np.flatnonzero(observations.kind[: max(len(observations) - size + 1, 0)] == first)
    for step in range(1, size):
        same = [
            column[first_rows + step] == column[first_rows]
            for column in (observations.start, observations.end, observations.role)
        ]
        first_rows = first_rows[(observations.kind[first_rows + step] == first + step) & np.all(same, axis=0)]
    return np.asarray(first_rows[:, None] + np.arange(size))


def with_errors_mapped(tables: Tables, runs: Indices, matrices: Floats) -> Tables:
    """Transform the covariance C of the observations into T·C·Tᵀ. Their values do not change.

    T has one of the `matrices` (runs, k, k) for the observations of each run (runs, k), and is the identity elsewhere.
    """
    if not len(runs):
        return tables
    observations = tables.observations
    pairs = tables.correlations

    # Only the runs, and the observations that are correlated with them, take part.
    group = connected_components(len(observations), pairs.first, pairs.second)
    is_involved = np.isin(group, group[runs])
    rows = np.flatnonzero(is_involved)
    count = len(rows)
    run_positions = (np.cumsum(is_involved) - 1)[runs]
    involved_pairs = pairs.among(rows, len(observations))
    upper = csr_array((involved_pairs.value, (involved_pairs.first, involved_pairs.second)), shape=(count, count))
    correlation = upper + upper.T + diags_array(np.ones(count))
    sigma = np.nan_to_num(observations.sigma[rows], nan=1.0)

    outside_runs = np.ones(count)
    outside_runs[run_positions] = 0.0
    i, j = np.broadcast_arrays(run_positions[:, :, None], run_positions[:, None, :])
    transform = csr_array((matrices.ravel(), (i.ravel(), j.ravel())), shape=(count, count)) + diags_array(outside_runs)
    transform = transform @ diags_array(sigma)
    covariance = transform @ correlation @ transform.T

    new_sigma = np.sqrt(covariance.diagonal())
    above = triu(covariance, 1, format="coo")
    coefficient = above.data / new_sigma[above.row] / new_sigma[above.col]
    significant = np.abs(coefficient) > 1e-14
    new = Correlations(rows[above.row[significant]], rows[above.col[significant]], coefficient[significant])
    untouched = ~is_involved[pairs.first]
    old = Correlations(pairs.first[untouched], pairs.second[untouched], pairs.value[untouched])
    sigmas = observations.sigma.copy()
    sigmas[rows] = np.where(np.isfinite(sigmas[rows]), new_sigma, np.nan)  # A missing sigma stays missing.
    return replace(tables.with_columns(sigma=sigmas), correlations=Correlations.joined([old, new]))
