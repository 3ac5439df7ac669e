"""Check the datum points of a free network.

No test compares it with their coordinates, so a wrong name could go unseen.
"""

import numpy as np

from setka.engine.model.scope import Finding
from setka.engine.solve.solution import Solution
from setka.network.kinds import HORIZONTAL

# Even approximate coordinates are better than this share of the datum points' extent, or this many metres.
_GROSS_SHARE = 0.05
_GROSS = 1.0


def misplaced_datum_points(solution: Solution) -> list[Finding]:
    """Report a datum point that comes out far from its given position.

    This is done only if the user has chosen the datum points, which says that their coordinates mean something.
    """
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
