"""The field book, and the one stage that turns it into observations."""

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
    """Rows with their values as recorded. An instrument or target height that was left empty is NaN."""

    tables: Tables
    record: Indices  # rows that were read at one pointing share a number


def settle(book: FieldBook) -> Tables:
    """What was assumed goes into the tables' notes, and what was done into their statements."""
    return settle_faces(carry_heights(book.tables), book.record)


@dataclass(frozen=True)
class Use:
    """How the observations are to be used."""

    instrument: Instrument | None
    mean_rounds: bool
    estimated: frozenset[str]  # the names of the extra unknowns
    alpha: float = 0.001  # of the test of one reading
    removes_blunders: bool = False


def ready_to_adjust(tables: Tables, use: Use) -> Tables:
    """What must wait until the network is whole, and its sigmas are known."""
    tables = settle_faces(tables)
    if "collimation" in use.estimated:
        tables = with_sight_zeniths(tables)
    if use.mean_rounds:
        tables = replace(tables, recorded=tables.observations)
        tables, apart = with_readings_tested(tables, use.instrument, use.alpha, use.removes_blunders)
        by_face = [kind for name, kind in KIND_OF_FACE_ERROR.items() if name in use.estimated]
        tables = mean_rounds(tables, by_face, apart)
    return plumb_vectors(tables, use.instrument)
