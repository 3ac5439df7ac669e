"""Decide what becomes of the GNSS vectors in a controller's file that has total-station sights too."""

import math

from setka.fieldbook.choices import Place
from setka.fieldbook.edits import parse_fix
from setka.fieldbook.geodetic import GeodeticRecords
from setka.fieldbook.recorder import Recorder


def settle_vectors_beside_sights(book: Recorder, has_grid: bool, has_plane_control: bool) -> None:
    """Keep a job whose control is in x and y on that control.

    A point that --fix names is held at the x and y that the file stores, not at its GNSS position. Geocentric vectors
    can join such control only if the user has named its grid. Otherwise they are left out, with a warning.
    """
    if not book.sights or not book.geodetic.ends:
        return
    requested = {name for name, _ in map(parse_fix, book.choices.fix)}
    fixes_file = any(Place(request).in_file(book.name) for request in requested)
    fixed_on_the_plane = [
        name
        for name, stored in book.positions.items()
        if (fixes_file or name in requested) and not math.isnan(stored[-1].xyz[0])
    ]
    for name in fixed_on_the_plane:
        book.geodetic.sites.pop(name, None)
    if has_grid or not (fixed_on_the_plane or has_plane_control):
        return
    first_line = int(book.geodetic.numbers[0])
    book.note("the GNSS vectors are not used, as the control is in x and y; name its grid with --crs", first_line)
    book.lose("vector", "GNSS vector", len(book.geodetic.ends) // 2, first_line)
    book.geodetic = GeodeticRecords()
