"""Read the GNSS vectors of a JobXML file. They run from antenna to antenna."""

from collections.abc import Callable, Mapping

import numpy as np

from setka.fieldbook.accounting import Lost
from setka.fieldbook.recorder import Damaged, Recorder
from setka.formats.gnss.vectors import (
    FLOAT_SOLUTION,
    add_start_position,
    add_vector,
    geocentric,
    local_axes,
    mark_to_mark,
    required_numbers,
    symmetric,
)
from setka.formats.raw.fields import number
from setka.support.arrays import Floats
from setka.units import deg

Fields = dict[str, str]
Linked = Callable[[str, Fields, str], Fields]  # from a kind of record, a record's fields, and the key of its link


def stored_position(fields: Fields) -> Floats | None:
    """The geocentric position that a point's record holds, if it holds one."""
    if fields.get("ECEF/X"):
        return required_numbers([fields.get(f"ECEF/{axis}", "") for axis in "XYZ"], 3, "position")
    texts = [fields.get(f"WGS84/{name}", "") for name in ("Latitude", "Longitude", "Height")]
    if not all(texts):
        return None
    latitude, longitude, height = required_numbers(texts, 3, "position")
    return geocentric(latitude * deg, longitude * deg, height)


def read_vector(book: Recorder, fields: Fields, points: Mapping[str, Fields], linked: Linked) -> str:
    """Read a record with ECEFDeltas. `points` has, by name, the records that hold a position."""
    base_name = fields.get("RTK_Base", "")
    base = stored_position(points.get(base_name, {}))
    if base is None:
        book.note("the file has no WGS84 position of the vector's base, so its antenna heights cannot be applied")
        return Lost("vector without a base")
    if any("Tilt" in path and text.lower() not in ("", "false") for path, text in fields.items()):
        book.note("the vector was measured with a tilted pole, which Setka does not reduce; it is not used")
        return Lost("vector with a tilted pole")
    rover_height = number(linked("AntennaRecord", fields, "AntennaID").get("ReducedHeight", ""))
    reference = linked("ReferenceRecord", fields, "ReferenceRecordID")
    base_height = number(linked("AntennaRecord", reference, "AntennaID").get("ReducedHeight", ""))
    between_antennas = required_numbers([fields.get(f"ECEFDeltas/Delta{axis}", "") for axis in "XYZ"], 3, "vector")
    vector = mark_to_mark(base, between_antennas, base_height, rover_height)

    method = fields.get("SurveyMethod", "")
    if "Float" in method:
        book.note(FLOAT_SOLUTION)
    elif not method.endswith("Fix"):
        book.note(f"the baseline's solution is '{method[:40]}', and may be no better than a float one")
    name = fields.get("Name", "")
    add_start_position(book, base_name, base)
    add_start_position(book, name, base + vector)
    return add_vector(book, base_name, name, vector, _covariance(fields, base + vector))


def _covariance(fields: Fields, rover: Floats) -> Floats | None:
    """The vector's own covariance, or else one from its horizontal and vertical precision."""
    texts = [fields.get(f"QualityControl2/VCV{pair}", "") for pair in ("xx", "xy", "xz", "yy", "yz", "zz")]
    if any(texts):
        return symmetric(*required_numbers(texts, 6, "covariances"))
    texts = [fields.get(f"Precision/{name}", "") for name in ("Horizontal", "Vertical")]
    if not all(texts):
        return None
    horizontal, vertical = required_numbers(texts, 2, "precision")
    if min(horizontal, vertical) < 0:
        raise Damaged("its precision is negative")
    axes = local_axes(rover)
    return np.asarray(axes.T @ np.diag([horizontal**2 / 2, horizontal**2 / 2, vertical**2]) @ axes)
