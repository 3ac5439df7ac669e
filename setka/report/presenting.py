"""Give a report the title block, the unit and the language that the user asked for."""

from dataclasses import replace

from setka.geometry.map_projection import map_projection
from setka.network.feet import LENGTH_UNITS
from setka.options.presentation import Presentation
from setka.report.document import MILLIMETRES, Document, SmallUnit
from setka.report.language import in_language
from setka.support.errors import InputError
from setka.support.phrases import phrase


def title_block(presentation: Presentation, crs: str | None = None) -> list[tuple[str, str]]:
    """The entries of the title block. The grid's name serves as the coordinate system if there is any other entry."""
    entries = {
        phrase("Job"): presentation.job_name,
        phrase("Client"): presentation.client,
        phrase("Surveyor"): presentation.surveyor,
        phrase("Date"): presentation.survey_date,
        phrase("Coordinate system"): presentation.coordinate_system,
        phrase("Instrument"): presentation.instrument_name,
    }
    if crs and any(entries.values()) and not presentation.coordinate_system:
        entries[phrase("Coordinate system")] = map_projection(crs).name
    return [(label, text) for label, text in entries.items() if text]


def presented(document: Document, presentation: Presentation, crs: str | None = None) -> Document:
    return in_language(replace(document, title_block=title_block(presentation, crs)), presentation.language)


def small_unit(presentation: Presentation, length_unit: str) -> SmallUnit:
    """The unit of sigmas, for a job whose coordinates are in `length_unit`."""
    if presentation.sigma_unit == "mm":
        return MILLIMETRES
    if length_unit == "m":
        raise InputError("--sigma-unit ft is for a job in feet; give --output-unit ift or usft too")
    return SmallUnit(LENGTH_UNITS[length_unit], phrase(length_unit), extra_decimals=3)
