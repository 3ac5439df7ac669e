"""What reports, formats and planning may know of a result, beyond its public columns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from setka.engine.model.scope import Finding
from setka.engine.solve.solution import Solution
from setka.geometry.protocol import Geometry
from setka.network.kinds import HORIZONTAL, VERTICAL
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.parameters.estimate import Estimate
from setka.support.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Facts:
    """Plain data: nothing here needs the factor."""

    tables: Tables  # with the roles and sigmas that were used
    geometry: Geometry
    numbers: Indices  # of the rows that were adjusted
    rows: Observations  # those rows
    sights: Observations  # and as the geometry saw them
    xyz: Floats  # as computed with, so with stand-ins for the heights of a plan
    in_use: Mask  # (points, 3)
    held: Mask  # (points, 3)
    unknown_components: Mask  # (points, 2), like the next three
    in_datum: Mask
    dropped: Mask
    body: Indices
    positionless: Mask
    has_considered: bool
    estimated: Floats  # the value of each estimate; in a plan, the one assumed
    estimates: tuple[Estimate, ...] = ()  # with those that Setka added
    findings: tuple[Finding, ...] = ()  # of the search for mistakes
    separate_parts: str = ""  # in words, if the network is free and in parts

    @classmethod
    def of(cls, solution: Solution) -> Self:
        model = solution.model
        scope = solution.scope
        extra = solution.model.parameters.shared
        estimated = np.full(len(scope.extras.estimates), np.nan)
        estimated[scope.extras.estimate_of(model.parameters)] = solution.fit.parameters[extra]
        return cls(
            tables=model.tables,
            geometry=model.geometry,
            numbers=model.network_rows,
            rows=model.observations,
            sights=model.levelled_sights,
            xyz=solution.fit.xyz,
            in_use=np.asarray(model.layout.column >= 0),
            held=scope.held,
            unknown_components=model.layout.unknown_components,
            in_datum=scope.datum,
            dropped=scope.dropped,
            body=model.bodies.of_component,
            positionless=scope.positionless,
            estimated=estimated,
            has_considered=bool(len(model.considered)),
            estimates=tuple(scope.extras.estimates),
            findings=tuple(scope.findings),
            separate_parts=separate_parts(solution),
        )


def separate_parts(solution: Solution) -> str:
    """Say so if a free network falls into parts, each of which has got a datum of its own. Otherwise ''."""
    model = solution.model
    datum = solution.problem.datum
    if not datum.defect or model.bodies.count < 2:
        return ""
    is_free = datum.is_defect.sum(axis=1) > 0
    for half, what in ((HORIZONTAL, "positions"), (VERTICAL, "heights")):
        points = np.flatnonzero(model.layout.unknown_components[:, half])
        bodies, first = np.unique(model.bodies.of_component[points, half], return_index=True)
        # All that hangs on control is in one frame.
        firsts = [*points[first[~is_free[bodies]]][:1], *points[first[is_free[bodies]]]]
        if len(firsts) > 1:
            names = model.tables.names(np.array(firsts), 5)
            return (
                f"in {len(firsts):,} parts that no observation joins (those of {names}), so {what} in different "
                "parts cannot be compared"
            )
    return ""
