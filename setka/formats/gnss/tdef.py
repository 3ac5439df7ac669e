"""Read Trimble Data Exchange files (.asc). They have sections of `key=value` lines, and vectors from mark to mark."""

import re

import numpy as np

from setka.fieldbook.accounting import Applied, Harmless, Table, Unused, entries
from setka.fieldbook.recorder import Broken, Damaged, Recorder
from setka.formats.gnss.vectors import (
    FLOAT_SOLUTION,
    add_start_position,
    add_vector,
    geocentric,
    required_numbers,
    symmetric,
)
from setka.formats.intake import Intake
from setka.formats.raw.fields import foot, number, strictly, text_lines
from setka.formats.registry import Source
from setka.network.feet import LENGTH_UNITS
from setka.support.arrays import Floats
from setka.support.errors import InputError
from setka.units import deg, km

SETTINGS: Table = {
    **entries("Separator MissingValue GPSVectors", Applied("how the records are to be read")),
    **entries("CoordinateUnits ElevationHeightUnits DistanceUnits AngularUnits", Applied("the units")),
    **entries("Source ProjName", Harmless("a remark")),
    **entries("ProjCoordinateSystem ProjCoordinateZone ProjGeoidModel", Harmless("the vectors are geocentric")),
    "AntennaHeights": Harmless("vectors from mark to mark hold the antenna heights already"),
    **entries("PressureUnits TemperatureUnits", Harmless("only total-station records have weather")),
}
_UNITS = {
    "meters": 1.0,
    "kilometers": km,
    "international feet": LENGTH_UNITS["ift"],
    "us survey feet": LENGTH_UNITS["usft"],
}
_POINT_SECTIONS = ("Stations", "Keyed In Coordinates", "Observed Coordinates")
_DEGREES = re.compile(r"([0-9.]+)([NSEW])")
_DATE = re.compile(r"([0-9]{2}) ([0-9]{2}) ([0-9]{4})")
_WRONG_UNIT = 0.05  # the share by which most vectors must differ from the stations' distances


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "Trimble Data Exchange")
    reader = _Reader(book, intake)
    book.read_records(text_lines(source, intake), strictly(reader.record))
    reader.require_right_unit()


class _Reader:
    def __init__(self, book: Recorder, intake: Intake) -> None:
        self._book = book
        self._intake = intake
        self._section = ""
        self._settings = {"Separator": ":", "MissingValue": "?"}
        self._vectors: list[tuple[str, str, Floats]] = []

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        line = line.strip()
        if line.startswith("[") and line.endswith("]"):
            self._section = line[1:-1]
            return Unused("heading")
        key, equals, value = (part.strip() for part in line.partition("="))
        if not equals:
            raise Damaged("it is neither a heading nor like 'key=value'")
        if self._section == "General":
            self._book.account_for(SETTINGS, "setting", key, value)
            self._settings[key] = value
            return "setting"
        if len(self._settings["Separator"]) != 1:
            raise Broken("the file's Separator is not one character")
        fields = [field.strip() for field in value.split(self._settings["Separator"])]
        fields = ["" if field == self._settings["MissingValue"] else field for field in fields]
        if key == "Vector":
            return self._vector(fields)
        if self._section not in _POINT_SECTIONS:
            return self._book.not_read(f"the records of the section [{self._section[:40]}]")
        if key in ("Station", "LLCoord"):
            return self._station(fields, is_keyed_in=key == "LLCoord")
        self._book.note(f"the coordinates in {key[:40]} records are not read; give control in a table")
        return Unused("stored point")

    def _unit(self, setting: str) -> float:
        word = self._settings.get(setting, "").lower()
        if word == "feet":
            return foot(self._book, self._intake)
        if word not in _UNITS:
            raise Broken(f"the file's {setting} is '{word[:40]}', which is no known unit")
        return _UNITS[word]

    def _station(self, fields: list[str], is_keyed_in: bool) -> str:
        """Read a name, a latitude and a longitude in decimal degrees, and an ellipsoidal height, as start values."""
        if len(fields) < 6:
            raise Damaged("it is cut short")
        name, latitude, longitude, height = fields[2:6]
        if is_keyed_in and "C" in fields[7:10]:
            self._book.note("the file marks this point as control, but only --fix or a table holds it")
        if not (latitude and longitude and height):
            return Unused("station without a position")
        if self._settings.get("AngularUnits", "degrees").lower() != "degrees":
            raise Broken("the file's AngularUnits must be degrees")
        metres = number(height) * self._unit("ElevationHeightUnits")
        add_start_position(self._book, name, geocentric(_radians(latitude, "NS"), _radians(longitude, "EW"), metres))
        return "station"

    def _vector(self, fields: list[str]) -> str:
        """Read a baseline with its covariance, its date and the state of its solution."""
        book = self._book
        if self._settings.get("GPSVectors") != "MarkToMark":
            raise Broken("the file must say GPSVectors=MarkToMark; export the vectors from mark to mark")
        if len(fields) < 24:
            raise Damaged("it is cut short")
        start, end = fields[2:4]
        vector = required_numbers(fields[4:7], 3, "vector") * self._unit("CoordinateUnits")
        covariance = symmetric(*map(number, fields[7:13]))
        if self._unit("CoordinateUnits") != 1:
            book.note_once("the vectors are not in metres; their covariances are still taken to be in m²")
        if fields[23] == "D":
            book.off[book.line] = "the file disables it"
        elif fields[23] != "E":
            raise Damaged(f"its status '{fields[23][:20]}' is neither E, for enabled, nor D")
        elif (solution := "".join(fields[26:27])).lower() == "float":
            book.note(FLOAT_SOLUTION)
        elif solution.lower() not in ("fixed", ""):
            book.note(f"the baseline's solution is '{solution[:40]}', and may be no better than a float one")
        date = _DATE.fullmatch(fields[19])
        epoch = f"{date[3]}-{date[2]}-{date[1]}" if date else ""
        book.geodetic.label([book.line], self._intake.reading.label_number("", epoch))
        self._vectors.append((start, end, vector))
        return add_vector(book, start, end, vector, covariance)

    def require_right_unit(self) -> None:
        """Refuse the file if its vectors are not as long as the distances between its own stations."""
        sites = self._book.geodetic.sites
        ratios = []
        for start, end, vector in self._vectors:
            if start in sites and end in sites:
                distance = np.linalg.norm(np.subtract(sites[end].geocentric, sites[start].geocentric))
                if distance > 200:  # Keyed-in positions may be metres off.
                    ratios.append(np.linalg.norm(vector) / distance)
        if ratios and abs(np.median(ratios) - 1) > _WRONG_UNIT:
            raise InputError(
                f"{self._book.name}: its vectors are {np.median(ratios):.4g} times as long as the distances between "
                "its stations, so their unit is in doubt; export it in metres"
            )


def _radians(text: str, letters: str) -> float:
    """An angle like '36.558426172S'. `letters` has the positive hemisphere first."""
    if not (match := _DEGREES.fullmatch(text)) or match[2] not in letters:
        raise Damaged(f"'{text[:30]}' is not decimal degrees followed by {letters[0]} or {letters[1]}")
    return number(match[1]) * (deg if match[2] == letters[0] else -deg)
