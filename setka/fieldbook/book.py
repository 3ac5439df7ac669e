"""The steps that turn a field book, as it was recorded, into observations that can be adjusted."""

from dataclasses import dataclass, replace

from setka.fieldbook.companions import with_sight_zeniths
from setka.fieldbook.face_errors import KIND_OF_FACE_ERROR
from setka.fieldbook.faces import settle_faces
from setka.fieldbook.heights import carry_heights
from setka.fieldbook.plumb import plumb_vectors
from setka.fieldbook.reading_tests import with_readings_tested
from setka.fieldbook.rounds import mean_rounds
from setka.network.instrument import Instrument
from setka.network.tables import Tables
from setka.support.arrays import Indices


@dataclass(frozen=True)
class FieldBook:
    """Observations with their values as recorded. An instrument or target height that was left empty is NaN."""

    tables: Tables
    record: Indices  # The observations that were read at one pointing share a number.


def settle(book: FieldBook) -> Tables:
    """Fill in the empty heights, and bring the directions to face one.

    Whatever was assumed goes into the tables' notes, and whatever was done goes into their statements.
    """
    return settle_faces(carry_heights(book.tables), book.record)


@dataclass(frozen=True)
class AdjustmentChoices:
    """The options of an adjustment that affect how the field book is read."""

    instrument: Instrument | None
    mean_rounds: bool
    estimated: frozenset[str]  # the names of the extra unknowns
    alpha: float = 0.001  # the significance level of the test of one reading
    removes_blunders: bool = False


def ready_to_adjust(tables: Tables, choices: AdjustmentChoices) -> Tables:
    """Take the steps that need the whole network and its sigmas: mean the rounds, and recast plumb sights."""
    tables = settle_faces(tables)
    if "collimation" in choices.estimated:
        tables = with_sight_zeniths(tables)
    if choices.mean_rounds:
        tables = replace(tables, recorded=tables.observations)
        tables, disagreeing = with_readings_tested(tables, choices.instrument, choices.alpha, choices.removes_blunders)
        by_face = [kind for name, kind in KIND_OF_FACE_ERROR.items() if name in choices.estimated]
        tables = mean_rounds(tables, by_face, disagreeing)
    return plumb_vectors(tables, choices.instrument)
