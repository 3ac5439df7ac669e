"""Formats that Setka knows but does not read. Each is refused by its name, with what to export instead."""

import re

_SURVEY_DATA = "export it as JobXML, GSI, SDR, RW5, GTS-7 or LandXML"
_POINTS = "export its points as a CSV table"
# The name, what to do instead, and a pattern for the beginning of the file.
_UNREAD = (
    ("a Trimble DC file", "export the job as JobXML", r"\x02?00NMSC ?V[0-9]"),
    ("a Trimble job", "export it as JobXML", r"(?s).{0,40}Trimble (?:General Survey|Survey Controller|Access)"),
    ("a Geodimeter file", "convert it to JobXML, GSI or SDR", r"(?:\s*[0-9]{1,3}=[^\n]*\n){3}"),
    ("a RINEX file", "process it into baselines first", r".{60}(?:RINEX VERSION|CRINEX VERS)"),
    ("a Topcon MAGNET file", _SURVEY_DATA, r"(?s)\s*<.{0,200}<MaXML"),
    ("an SQLite database, as Topcon's and Carlson's jobs are", _SURVEY_DATA, r"SQLite format 3\x00"),
    ("an AutoCAD drawing", _POINTS, r"AC10[0-9]{2}\x00|\s*0\n+SECTION\n"),
    ("a KML or GPX file", _POINTS, r"(?s)\s*<(?:.{0,200}<)?(?:kml|gpx)[\s>]"),
)
_BY_EXTENSION = {
    **dict.fromkeys((".xcf", ".x01"), ("a part of a Leica DBX job", "export the job as HeXML or GSI")),
    **dict.fromkeys((".t01", ".t02", ".t04"), ("a Trimble receiver's log", "process it into baselines first")),
}


def refusal_of(name: str, head: str) -> str:
    """Why a file with this name and this beginning is refused, or '' if it is in none of these formats."""
    known = next(((what, remedy) for what, remedy, pattern in _UNREAD if re.match(pattern, head[:2000])), None)
    if "\x00" in head:
        known = known or _BY_EXTENSION.get(name[-4:].lower())
    return f"{name}: this is {known[0]}, which Setka does not read; {known[1]}" if known else ""
