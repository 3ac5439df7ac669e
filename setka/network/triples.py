"""Rows that together make one vector or position, and linear changes of their errors."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, triu

from setka.network.kinds import Kind
from setka.network.observations import Observations
from setka.network.tables import Correlations, Tables
from setka.support.arrays import Floats, Indices
from setka.support.graph import connected_components


def runs_of(observations: Observations, first: Kind, size: int = 3) -> Indices:
    """(runs, size): adjacent rows of the same points and role, whose kinds count up from `first`."""
    lead = np.flatnonzero(observations.kind[: max(len(observations) - size + 1, 0)] == first)
    for step in range(1, size):
        same = [
            column[lead + step] == column[lead] for column in (observations.start, observations.end, observations.role)
        ]
        lead = lead[(observations.kind[lead + step] == first + step) & np.all(same, axis=0)]
    return np.asarray(lead[:, None] + np.arange(size))


def with_errors_mapped(tables: Tables, runs: Indices, matrices: Floats) -> Tables:
    """The covariance C becomes T·C·Tᵀ, where T has a matrix for each run, and is the identity elsewhere."""
    if not len(runs):
        return tables
    observations = tables.observations
    pairs = tables.correlations
    group = connected_components(len(observations), pairs.first, pairs.second)
    involved = np.isin(group, group[runs])
    numbers = np.flatnonzero(involved)
    place = np.cumsum(involved) - 1
    count = len(numbers)
    own = pairs.among(numbers, len(observations))
    upper = csr_array((own.value, (own.first, own.second)), shape=(count, count))
    correlation = upper + upper.T + diags_array(np.ones(count))

    sigma = np.nan_to_num(observations.sigma[numbers], nan=1.0)
    alone = np.ones(count)
    alone[place[runs]] = 0.0
    i, j = np.broadcast_arrays(place[runs][:, :, None], place[runs][:, None, :])
    mapping = csr_array((matrices.ravel(), (i.ravel(), j.ravel())), shape=(count, count)) + diags_array(alone)
    mapping = mapping @ diags_array(sigma)
    covariance = mapping @ correlation @ mapping.T

    new_sigma = np.sqrt(covariance.diagonal())
    above = triu(covariance, 1, format="coo")
    coefficient = above.data / new_sigma[above.row] / new_sigma[above.col]
    real = np.abs(coefficient) > 1e-14
    others = ~involved[pairs.first]
    new = Correlations(numbers[above.row[real]], numbers[above.col[real]], coefficient[real])
    old = Correlations(pairs.first[others], pairs.second[others], pairs.value[others])
    sigmas = observations.sigma.copy()
    sigmas[numbers] = new_sigma + 0 * sigmas[numbers]
    return replace(tables.with_columns(sigma=sigmas), correlations=Correlations.joined([old, new]))
