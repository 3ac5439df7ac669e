"""The field book, and the one stage that turns it into observations."""

from dataclasses import dataclass, replace

import numpy as np

from setka._arrays import Array
from setka.fieldbook.faces import settle_faces
from setka.fieldbook.halves import in_height, in_plan
from setka.fieldbook.heights import carry_heights
from setka.fieldbook.plumb import plumb_vectors
from setka.fieldbook.rounds import mean_rounds
from setka.network.instrument import Instrument
from setka.network.kinds import HALF_OF_AXIS
from setka.network.tables import Tables


@dataclass(frozen=True)
class FieldBook:
    """Rows with their values as recorded. An instrument or target height that was left empty is NaN."""

    tables: Tables
    record: Array  # rows that were read at one pointing share a number


def settle(book: FieldBook) -> Tables:
    """What was assumed goes into the tables' notes, and what was done into their statements."""
    return settle_faces(carry_heights(book.tables), book.record)


@dataclass(frozen=True)
class Use:
    """How the observations are to be used."""

    instrument: Instrument | None
    mean_rounds: bool
    only: str | None
    bending: float  # rad/m: what curvature and refraction add to a zenith angle


def ready_to_adjust(tables: Tables, use: Use) -> Tables:
    """What must wait until the network is whole, and its sigmas are known."""
    tables = settle_faces(tables)
    if use.mean_rounds or use.only:
        tables = replace(tables, recorded=tables.observations)
    tables = plumb_vectors(mean_rounds(tables) if use.mean_rounds else tables, use.instrument)
    if use.only:
        tables = in_plan(tables, use.bending) if use.only == "plan" else in_height(tables, use.bending, use.instrument)
    return _without_idle_start_values(tables)


def _without_idle_start_values(tables: Tables) -> Tables:
    """They would be shown as coordinates, though nothing checks them."""
    points = tables.points
    if not points.rough.any():
        return tables
    idle = points.rough & ~tables.observations.touched(len(points))
    return replace(tables, points=replace(points, xyz=np.where(idle[:, HALF_OF_AXIS], np.nan, points.xyz)))
