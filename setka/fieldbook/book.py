"""The field book, and the one stage that turns it into observations."""

from dataclasses import dataclass

from setka._arrays import Array
from setka.fieldbook.faces import settle_faces
from setka.fieldbook.heights import carry_heights
from setka.fieldbook.plumb import plumb_vectors
from setka.network.instrument import Instrument
from setka.network.tables import Tables


@dataclass(frozen=True)
class FieldBook:
    """Rows with their values as recorded. An instrument or target height that was left empty is NaN."""

    tables: Tables
    record: Array  # rows that were read at one pointing share a number


def settle(book: FieldBook) -> Tables:
    """What was assumed goes into the tables' notes, and what was done into their statements."""
    return settle_faces(carry_heights(book.tables), book.record)


def ready_to_adjust(tables: Tables, instrument: Instrument | None) -> Tables:
    """What must wait until the network is whole: rows added in Python, and plumb sights, which need their sigmas."""
    return plumb_vectors(settle_faces(tables), instrument)
