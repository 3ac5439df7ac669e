"""The options that change how a report is shown, and no number in it."""

from dataclasses import dataclass

from setka.options.declaration import PRESENTATION, option, options_of
from setka.options.values import Choice, Text

_LEFT_OUT = "By default the title block has none."
_RESULTS = ("adjust", "design")


@dataclass(frozen=True, kw_only=True)
class Presentation:
    """How `write` shows a report.

    Attributes:
        language: the code of a language that Setka has a catalogue for: 'en' or 'ru'.
        job_name, client, surveyor, survey_date, coordinate_system, instrument_name: the texts of the title block.
        sigma_unit: 'mm', or 'ft' to show the sigmas and the map's scale of a job in feet in its own foot.
        output_columns: such as 'PNEZD', to write a CSV file as a plain list of points.
    """

    language: str = option(
        "en", Text("en|ru"), PRESENTATION, "Write the report in this language.", without="The default is English."
    )
    job_name: str = option("", Text("TEXT"), PRESENTATION, "Name the job in the title block.", without=_LEFT_OUT)
    client: str = option("", Text("TEXT"), PRESENTATION, "Name the client in the title block.", without=_LEFT_OUT)
    surveyor: str = option("", Text("TEXT"), PRESENTATION, "Name the surveyor in the title block.", without=_LEFT_OUT)
    survey_date: str = option("", Text("TEXT"), PRESENTATION, "Give this date in the title block.", without=_LEFT_OUT)
    coordinate_system: str = option(
        "",
        Text("TEXT"),
        PRESENTATION,
        "Name the coordinate system in the title block.",
        without="By default it is the grid's name.",
    )
    instrument_name: str = option(
        "", Text("TEXT"), PRESENTATION, "Name the instrument in the title block.", without=_LEFT_OUT
    )
    sigma_unit: str = option(
        "mm",
        Choice(words=("mm", "ft")),
        PRESENTATION,
        "Show sigmas, residuals and the map's scale in this unit. 'ft' is for a job in feet.",
        without="The default is 'mm'.",
        commands=_RESULTS,
    )
    output_columns: str = option(
        "",
        Text("PNEZD"),
        PRESENTATION,
        "Write a CSV file as a plain list of points with these columns, and no header: point, northing, easting, "
        "height (Z), description.",
        without="By default it is a table with the sigmas.",
        commands=_RESULTS,
    )

    def __post_init__(self) -> None:
        for name, declared in PRESENTATION_OPTIONS.items():
            declared.type.checked(name, getattr(self, name))


PRESENTATION_OPTIONS = options_of(Presentation)
