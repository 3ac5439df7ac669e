"""What reports, formats and planning may know about a result, beyond its public columns."""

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
from setka.support.phrases import phrase


@dataclass(frozen=True)
class AdjustedNetwork:
    """The network as it was adjusted. This is plain data, so nothing in it needs the factor."""

    tables: Tables  # with the roles and sigmas that were used
    geometry: Geometry
    network_rows: Indices  # the rows in `tables` of the observations that took part
    observations: Observations  # those observations
    sights: Observations  # the same, in the form that the geometry computed
    xyz: Floats  # the final coordinates; a design of levelling has stand-ins for its heights
    in_use: Mask  # (points, 3): the coordinates that any observation depends on
    held: Mask  # (points, 3)
    unknown_components: Mask  # (points, 2): the positions and the heights that were adjusted
    in_datum: Mask  # (points, 2)
    dropped: Mask  # (points, 2)
    body: Indices  # (points, 2)
    positionless: Mask  # the azimuth marks and the height-only points
    has_considered: bool  # whether any control has the role 'consider'
    estimated: Floats  # the value of each estimate; in a design, the value that was assumed
    estimates: tuple[Estimate, ...] = ()  # including those that Setka added
    findings: tuple[Finding, ...] = ()  # from the search for mistakes
    separate_parts: str = ""  # in words, if the network is free and falls into parts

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
            network_rows=model.network_rows,
            observations=model.observations,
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
    """Words for a free network that falls into parts, each with a datum of its own, or '' if it does not."""
    model = solution.model
    datum = solution.problem.datum
    if not datum.defect or model.bodies.count < 2:
        return ""
    is_free = datum.is_defect.sum(axis=1) > 0
    for component, what in ((HORIZONTAL, "positions"), (VERTICAL, "heights")):
        points = np.flatnonzero(model.layout.unknown_components[:, component])
        bodies, first = np.unique(model.bodies.of_component[points, component], return_index=True)
        # All that hangs on control is in one frame.
        one_of_each_part = [*points[first[~is_free[bodies]]][:1], *points[first[is_free[bodies]]]]
        if len(one_of_each_part) > 1:
            names = model.tables.names(np.array(one_of_each_part), 5)
            return phrase(
                "in {count:,} parts that no observation joins (those of {names}), so {what} in different parts "
                "cannot be compared",
                count=len(one_of_each_part),
                names=names,
                what=what,
            )
    return ""
