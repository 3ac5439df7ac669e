"""A design with every choice written into its tables, ready to be varied, copied or thinned."""

from dataclasses import replace
from typing import Any

import numpy as np

from setka.adjustment.result import Result, adjusted_network
from setka.network.kinds import Role
from setka.network.omissions import Omissions
from setka.network.tables import Tables
from setka.options.adjusting import Options

# The options that a resolved plan's tables hold, or that have no part in a plan.
_ALREADY_APPLIED: dict[str, Any] = {
    name: getattr(Options(), name)
    for name in ("control", "free", "datum", "strict", "instrument", "only", "mean_rounds")
}


def resolved_plan(result: Result) -> tuple[Tables, Options]:
    """A design as tables that hold all its choices, and options that add nothing to them.

    The tables have the observations that were used, with their roles and sigmas, and the datum points are flagged.
    """
    adjusted = adjusted_network(result)
    tables = adjusted.tables
    observations = adjusted.tables.observations
    considered = observations.take(np.flatnonzero(observations.role == Role.CONSIDER)).given_axes(len(tables.points))
    points = replace(
        tables.points,
        xyz=np.where(adjusted.in_use, adjusted.xyz, tables.points.xyz),
        fixed=tables.points.fixed & adjusted.held & ~considered,
        datum=adjusted.in_datum,
        declared_unknown=np.zeros_like(adjusted.in_datum),
        guessed=np.zeros_like(adjusted.in_datum),
    )
    plan = replace(
        tables,
        points=points,
        notes=(),
        omissions=Omissions(),
        statements=(),
        guesses=None,
        recorded=None,
        settings=replace(tables.settings, options={}),
    ).only_observations(np.flatnonzero(result.observations.used))
    # A frame's own height must not follow the noise.
    changes = {"mean_height": adjusted.geometry.usual_height, "confidence": result.confidence}
    return plan, replace(result.options, **{**_ALREADY_APPLIED, **changes})
