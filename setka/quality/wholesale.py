"""Check what a search for blunders has removed.

A search that removes a large share of a job, or most of a set-up, has not found blunders. It has hidden a common cause.
"""

from typing import NamedTuple

import numpy as np

from setka.engine.model.scope import Finding
from setka.engine.solve.solution import Solution
from setka.quality.causes.hypotheses import is_from_a_total_station, setups_among
from setka.quality.statistics import ObservationTests
from setka.support.arrays import Indices, group_labels
from setka.support.wording import listing

_LARGE_SHARE = 0.1
_LEAST_LINES = 4  # a few blunders are a large share of a small job


class Wholesale(NamedTuple):
    findings: list[Finding]
    unsound: Indices  # what remains of the set-ups that have lost their checks


def wholesale_removals(solution: Solution, removed: Indices) -> Wholesale:
    """Findings about excessive removals. `solution` is the adjustment without the `removed` observations."""
    tables = solution.model.tables
    observations = tables.observations
    findings = []
    if not len(removed):
        return Wholesale([], removed)
    checked = solution.model.network_rows[ObservationTests(solution).checked]
    lines = len(np.unique(group_labels(observations.start[removed], observations.end[removed])))
    share = len(removed) / (len(removed) + len(solution.model.observations))
    if share > _LARGE_SHARE and lines >= _LEAST_LINES:
        text = (
            f"the search set aside {100 * share:.0f} % of the observations, which is too many for blunders: "
            "look for a common cause, or for sigmas that are too small"
        )
        findings.append(Finding(text, casts_doubt=True))

    is_affected = is_from_a_total_station(observations) & np.isin(observations.start, observations.start[removed])
    unsound = [removed[:0]]
    stations = []
    for setup in setups_among(observations, np.flatnonzero(is_affected)):
        lost = np.intersect1d(setup, removed)
        kept = np.intersect1d(setup, checked)
        if len(lost) > len(kept) and len(np.unique(observations.end[lost])) > 1:
            stations.append(tables.points.ids[observations.start[setup[0]]])
            unsound.append(np.intersect1d(setup, solution.model.network_rows))
    if stations:
        text = (
            f"the search set aside most of what checks the set-up at {listing(dict.fromkeys(stations), 6)}, so these "
            "are no single blunders: check its instrument height, its prism constant, and its name (--alias)"
        )
        findings.append(Finding(text, casts_doubt=True))
    return Wholesale(findings, np.concatenate(unsound))
