"""A design with every choice written into its tables, ready to be varied, copied or thinned."""

from dataclasses import replace
from typing import Any

import numpy as np

from setka.adjustment.result import Result, facts_of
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
    """The used rows with their roles and sigmas, the datum as flags, and options that add nothing to that."""
    facts = facts_of(result)
    tables = facts.tables
    observations = facts.tables.observations
    considered = observations.take(np.flatnonzero(observations.role == Role.CONSIDER)).given_axes(len(tables.points))
    points = replace(
        tables.points,
        xyz=np.where(facts.in_use, facts.xyz, tables.points.xyz),
        fixed=tables.points.fixed & facts.held & ~considered,
        datum=facts.in_datum,
        declared_unknown=np.zeros_like(facts.in_datum),
        guessed=np.zeros_like(facts.in_datum),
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
    changes = {"mean_height": facts.geometry.usual_height, "confidence": result.confidence}
    return plan, replace(result.options, **{**_ALREADY_APPLIED, **changes})
