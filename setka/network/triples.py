"""Find the observations that form one vector or position, and transform their covariance."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, triu

from setka.network.kinds import Kind
from setka.network.observations import Observations
from setka.network.tables import Correlations, Tables
from setka.support.arrays import Floats, Indices, Sparse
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
    rows, covariance = _covariance_around(tables, runs)
    count = len(rows)
    run_positions = np.searchsorted(rows, runs)
    outside_runs = np.ones(count)
    outside_runs[run_positions] = 0.0
    i, j = np.broadcast_arrays(run_positions[:, :, None], run_positions[:, None, :])
    transform = csr_array((matrices.ravel(), (i.ravel(), j.ravel())), shape=(count, count)) + diags_array(outside_runs)
    return _with_covariance(tables, rows, transform @ covariance @ transform.T)


def with_errors_added(tables: Tables, runs: Indices, effects: Sparse) -> Tables:
    """Add B·Bᵀ to the covariance of the observations in `runs`.

    B is `effects`. It has a row for each observation of the network, and a column for each independent error.
    """
    rows, covariance = _covariance_around(tables, runs)
    return _with_covariance(tables, rows, covariance + effects[rows] @ effects[rows].T)


def correlated_groups(tables: Tables) -> Indices:
    """A number for each observation, which it shares with all that are correlated with it."""
    return connected_components(len(tables.observations), tables.correlations.first, tables.correlations.second)


def _covariance_around(tables: Tables, runs: Indices) -> tuple[Indices, Sparse]:
    """The rows of the runs and of all that is correlated with them, and their covariance matrix."""
    group = correlated_groups(tables)
    rows = np.flatnonzero(np.isin(group, group[runs]))
    count = len(rows)
    pairs = tables.correlations.among(rows, len(tables.observations))
    upper = csr_array((pairs.value, (pairs.first, pairs.second)), shape=(count, count))
    sigmas = diags_array(np.nan_to_num(tables.observations.sigma[rows], nan=1.0))
    return rows, sigmas @ (upper + upper.T + diags_array(np.ones(count))) @ sigmas


def _with_covariance(tables: Tables, rows: Indices, covariance: Sparse) -> Tables:
    """The tables with new sigmas and correlations for these rows, which must be correlated with no others."""
    pairs = tables.correlations
    new_sigma = np.sqrt(covariance.diagonal())
    above = triu(covariance, 1, format="coo")
    coefficient = above.data / new_sigma[above.row] / new_sigma[above.col]
    significant = np.abs(coefficient) > 1e-14
    new = Correlations(rows[above.row[significant]], rows[above.col[significant]], coefficient[significant])
    untouched = ~np.isin(pairs.first, rows)
    old = Correlations(pairs.first[untouched], pairs.second[untouched], pairs.value[untouched])
    sigmas = tables.observations.sigma.copy()
    sigmas[rows] = np.where(np.isfinite(sigmas[rows]), new_sigma, np.nan)  # A missing sigma stays missing.
    return replace(tables.with_columns(sigma=sigmas), correlations=Correlations.joined([old, new]))
