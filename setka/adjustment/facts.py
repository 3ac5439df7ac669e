"""What reports, formats and planning may know of a result, beyond its public columns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from setka._arrays import Array
from setka.engine.solve.solution import Solution
from setka.geometry.protocol import Geometry
from setka.network.tables import Observations, Tables


@dataclass(frozen=True)
class Facts:
    """Plain data: nothing here needs the factor."""

    tables: Tables  # with the roles and sigmas that were used
    geometry: Geometry
    numbers: Array  # of the rows that were adjusted
    rows: Observations  # those rows
    sights: Observations  # and as the geometry saw them
    xyz: Array  # as computed with, so with stand-ins for the heights of a plan
    in_use: Array  # (points, 3)
    held: Array  # (points, 3)
    unknown_halves: Array  # (points, 2), like the next three
    in_datum: Array
    dropped: Array
    body: Array
    planless: Array
    has_considered: bool
    estimated: Array  # the value of each estimate; in a plan, the one assumed

    @classmethod
    def of(cls, solution: Solution) -> Self:
        model, scope, extra = solution.model, solution.scope, solution.model.parameters.shared
        estimated = np.full(len(scope.extras.estimates), np.nan)
        estimated[scope.extras.estimate_of(model.parameters)] = solution.fit.parameters[extra]
        return cls(
            tables=model.tables,
            geometry=model.geometry,
            numbers=model.numbers,
            rows=model.rows,
            sights=model.levelled_sights,
            xyz=solution.fit.xyz,
            in_use=np.asarray(model.layout.column >= 0),
            held=scope.held,
            unknown_halves=model.layout.unknown_halves,
            in_datum=scope.datum,
            dropped=scope.dropped,
            body=model.bodies.of_half,
            planless=scope.planless,
            estimated=estimated,
            has_considered=bool(len(model.considered)),
        )
