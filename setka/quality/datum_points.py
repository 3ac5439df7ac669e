"""A free network is not tested against the coordinates of its datum points, so a wrong name among them goes unseen."""

import numpy as np

from setka.engine.model.scope import Finding
from setka.engine.solve.solution import Solution
from setka.network.kinds import HORIZONTAL

_GROSS_SHARE, _GROSS = 0.05, 1.0  # of the datum points' extent, and in metres; approximate coordinates are better


def misplaced_datum_points(solution: Solution) -> list[Finding]:
    """Only where the user has chosen some points for the datum, which says that their coordinates mean something."""
    scope = solution.scope
    points = solution.model.tables.points
    if not scope.options.datum or not solution.problem.datum.defect:
        return []
    chosen = np.flatnonzero(scope.datum[:, HORIZONTAL] & ~points.guessed[:, HORIZONTAL])
    given = points.xyz[chosen, :2]
    adjusted = solution.coordinates[chosen, :2]
    shifts = np.hypot(*(adjusted - given).T)
    is_compared = ~np.isnan(shifts)
    if is_compared.sum() < 2:
        return []
    extent = float(np.hypot(*np.ptp(given[is_compared], axis=0)))
    worst = int(np.nanargmax(shifts))
    if shifts[worst] < max(_GROSS, _GROSS_SHARE * extent):
        return []
    text = (
        f"the datum point {points.ids[chosen[worst]]} comes out {shifts[worst]:.1f} m from its given position, which "
        "shifts the whole network; check the datum points' coordinates, and their names (--alias)"
    )
    return [Finding(text, casts_doubt=True)]
