"""Read Trimble JobXML. Its records are linked by IDs, and are in metres and degrees whatever the job displays.

Unlike the other formats, it keeps distances raw: slope distance = EDM distance · (1 + ppm · 10⁻⁶) + prism constant.
"""

import math
from typing import NamedTuple

from setka.fieldbook.accounting import SCALE_FACTOR, Applied, Harmless, Lost, Table, Unused, entries
from setka.fieldbook.recorder import NONE, Damaged, Recorder
from setka.formats import limits
from setka.formats.gnss.jobxml_vectors import read_vector
from setka.formats.intake import Intake
from setka.formats.raw.fields import angle, number
from setka.formats.registry import Source
from setka.formats.safe_xml import SafeParser, xml_source
from setka.support.errors import InputError
from setka.units import deg, ppm

_PLAIN_SIGHTS = ("DirectReading", "AngleOnly", "HorizontalAngleOnly", "AverageMeasurements", "")
_SETTINGS = {
    "StationRecord": "station",
    "TargetRecord": "target",
    "AtmosphereRecord": "atmosphere",
    "BackBearingRecord": "orientation",
}

_ANTENNAS = {"AntennaRecord": "antenna", "ReferenceRecord": "base"}
_ON_A_GRID = Harmless("it concerns the controller's own coordinates, which are start values only")

RECORDS: Table = {
    **dict.fromkeys(
        ("PointRecord", "Point", *_SETTINGS, *_ANTENNAS), Applied("sights, vectors, points, and what they refer to")
    ),
    **entries(
        "EllipsoidRecord ProjectionRecord DatumRecord HorizontalAdjustmentRecord VerticalAdjustmentRecord "
        "CoordinateSystemRecord CorrectionsRecord",
        _ON_A_GRID,
    ),
    **entries(
        "UnitsRecord JobPropertiesRecord TimeZoneRecord FeatureCodingRecord NoteRecord InstrumentRecord LineRecord "
        "ArcRecord ImportDataBeginRecord ImportDataEndRecord SurveyEventRecord StartRoundRecord EndRoundRecord "
        "StationResiduals StationResidualsRecord",
        Harmless("a remark, a drawing, or how the controller shows its values"),
    ),
    **entries(
        "RoverSurveyOptionsRecord BaseSurveyOptionsRecord NTRIPDataSourceRecord GPSEquipmentRecord "
        "InitialisationRecord",
        Harmless("it says how the receivers were set up"),
    ),
}
# The fields of the records that a sight depends on. A field with children is listed by its own name.
FIELDS: Table = {
    **entries("ID Name Method Deleted Circle Grid ComputedGrid MTA Classification", Applied("the sight or the point")),
    **entries("StationID TargetID BackBearingID AtmosphereID", Applied("the links between records")),
    **entries("StationName TheodoliteHeight TargetHeight PrismConstant", Applied("the station and the target")),
    **entries("PPM ApplyPPMToRawDistances BackSight Face1HorizontalCircle", Applied("corrections and orientation")),
    **entries(
        "ApplyEarthCurvatureCorrection ApplyRefractionCorrection RefractionCoefficient",
        Applied("whether the controller corrects for curvature, which is warned of"),
    ),
    "ScaleFactor": SCALE_FACTOR,
    **entries("Pressure Temperature RelativeHumidity PressureInputMethod", Harmless("PPM follows from them")),
    **entries("RawTheodoliteHeight RawTargetHeight PrismType", Harmless("the corrected value stands beside it")),
    **entries(
        "Station StationRecordID StationType InstrumentID Face2HorizontalCircle OrientationCorrection "
        "OrientationCorrectionStandardError ScaleFactorStandardError",
        Harmless("the controller's own station set-up, which the adjustment repeats"),
    ),
    **entries("Code Description1 Description2", Applied("the point's description")),
    **entries(
        "Notes Features Source SurveyMethod Stakeout Precision QualityControl1 QualityControl2 WGS84 Local",
        Harmless("a remark, or a result of the controller's"),
    ),
}


class _Record(NamedTuple):
    kind: str
    line: int
    fields: dict[str, str]  # the text of each element within, by its path


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "Trimble JobXML")
    records = _records(xml_source(source.data, source.name, intake.encoding, intake.reading.notes), source.name)
    # The sights of one station stay together, wherever the file has them.
    first: dict[str, int] = {}
    order = [
        first.setdefault(record.fields.get("StationID") or str(place), place) for place, record in enumerate(records)
    ]
    in_order = (record for _, record in sorted(zip(order, records, strict=True), key=lambda pair: pair[0]))
    book.read_records(((record.line, record) for record in in_order), _Reader(book, records).record)


def _records(text: str, name: str) -> list[_Record]:
    """The records under <FieldBook> and <Reductions>, in the order of the file."""
    records: list[_Record] = []
    path: list[str] = []
    pieces: list[str] = []

    parser = SafeParser(text, lambda line, cause: InputError(f"{name}, line {line}: {cause}"))

    def opened(element: str, attributes: dict[str, str]) -> None:
        line = parser.line
        path.append(element)
        pieces.clear()
        if path[0] != "JOBFile":
            raise InputError(f"{name}, line {line}: this is not JobXML: its root element is <{element[:80]}>")
        if len(path) == 3 and path[1] in ("FieldBook", "Reductions"):
            records.append(_Record(element, line, {"ID": attributes.get("ID", "")}))

    def closed() -> None:
        if len(path) > 3 and path[1] in ("FieldBook", "Reductions"):
            records[-1].fields["/".join(path[3:])] = "".join(pieces).strip()[: limits.LONGEST_CELL]
        path.pop()
        pieces.clear()

    parser.parse(opened, closed, pieces.append)
    return records


def _coordinates(record: _Record, grid: str) -> tuple[float, float, float]:
    """North, east and height from the child element `grid`, in metres. Missing values are NaN."""
    north, east, height = (number(record.fields.get(f"{grid}/{axis}", "")) for axis in ("North", "East", "Elevation"))
    return north, east, height


class _Reader:
    def __init__(self, book: Recorder, records: list[_Record]) -> None:
        self._book = book
        self._station = ""
        self._orientation = ""
        self._by_id = {
            (record.kind, record.fields["ID"]): record for record in records if record.kind in (*_SETTINGS, *_ANTENNAS)
        }
        self._with_positions: dict[str, dict[str, str]] = {}  # the first record of each point that has a GNSS position
        for record in records:
            has_position = record.fields.get("WGS84/Latitude") or record.fields.get("ECEF/X")
            if has_position and record.fields.get("Deleted", "").lower() != "true":
                self._with_positions.setdefault(record.fields.get("Name", ""), record.fields)

    def record(self, record: _Record) -> str:
        """Read one record, and return what kind of record it was."""
        book = self._book
        get = record.fields.get
        if record.kind not in ("PointRecord", "Point"):
            if "Level" in record.kind:
                return book.not_read("levelling records")
            book.account_for(RECORDS, "record", record.kind)
            if record.kind in _SETTINGS:
                self._account_for_fields(record)
            return (_SETTINGS | _ANTENNAS).get(record.kind) or Unused("setting or note")
        if get("Deleted", "").lower() == "true":
            return Lost("deleted point")
        if "MTA" in record.fields or get("Method") == "MeanTurnedAngle":
            return Unused("mean turned angle")
        name = get("Name", "")
        method = get("Method", "")
        book.describe(name, " ".join(get(key, "") for key in ("Code", "Description1", "Description2")))
        for grid in ("Grid", "ComputedGrid"):
            is_computed = grid != "Grid" or record.kind == "Point"
            if not (is_computed and name in book.positions):  # so that it is not taken for the last sight's
                book.position(name, *_coordinates(record, grid), computed=is_computed)
        if get("Classification") == "Control":
            book.note("the file marks this point as control, but only --fix or a table holds it")
        if "ECEFDeltas" in record.fields:
            return read_vector(book, record.fields, self._with_positions, self._linked)
        if "Circle" not in record.fields:
            if method.startswith(("Gps", "Gnss")):
                return book.not_read("GNSS positions without a vector", "GNSS point")
            return "stored point"
        if method not in _PLAIN_SIGHTS:
            book.note(f"a sight by the method {method[:40]} is computed, and is not used")
            return Lost("offset sight")
        self._account_for_fields(record)
        verdict = self._sight(record)
        book.computed_from_last_sight(name, _coordinates(record, "ComputedGrid"))
        return verdict

    def _account_for_fields(self, record: _Record) -> None:
        """Warn of the fields that are not applied, and note the scale factor and the switch for curvature."""
        book = self._book
        fields = record.fields
        for path, text in fields.items():
            if text or "/" in path:
                book.account_for(FIELDS, "field", path.partition("/")[0], text)
        if fields.get("ScaleFactor"):
            book.scale_factor = number(fields["ScaleFactor"])
        if fields.get("ApplyEarthCurvatureCorrection", "").lower() == "true":
            with_refraction = fields.get("ApplyRefractionCorrection", "").lower() == "true"
            book.asks_for_curvature(number(fields.get("RefractionCoefficient", "")) if with_refraction else 0.0)

    def _linked(self, kind: str, fields: dict[str, str], key: str) -> dict[str, str]:
        """The fields of the record that the ID under `key` leads to.

        If the user excluded that record, this sight is switched off.
        """
        if (linked := self._by_id.get((kind, fields.get(key, "")))) is None:
            raise Damaged(f"its {key} leads to no {kind}")
        if self._book.choices.excluded and self._book.choices.excludes(self._book.name, linked.line):
            self._book.off[self._book.line] = f"--exclude names its {kind}"
        return linked.fields

    def _sight(self, record: _Record) -> str:
        """Read a sight, with the station, target, atmosphere and orientation that it links to."""
        book = self._book
        fields = record.fields
        station = self._linked("StationRecord", fields, "StationID")
        direction, zenith = (angle(fields.get(f"Circle/{name}Circle", ""), deg) for name in ("Horizontal", "Vertical"))
        slope = number(fields.get("Circle/EDMDistance", "")) or NONE
        target = (
            self._linked("TargetRecord", fields, "TargetID") if not math.isnan(slope) or fields.get("TargetID") else {}
        )
        if not math.isnan(slope):
            slope = slope * (1 + self._atmosphere(fields if fields.get("AtmosphereID") else station) * ppm)
            slope += number(target.get("PrismConstant") or "0")
        if fields["StationID"] != self._station:
            book.set_up(station.get("StationName", ""), number(station.get("TheodoliteHeight", "")))
            self._station = fields["StationID"]
            self._orientation = ""
        if fields.get("BackBearingID", "") not in ("", self._orientation):
            self._orientation = fields["BackBearingID"]
            back_bearing = self._by_id.get(("BackBearingRecord", self._orientation))
            if back_bearing:
                book.orient(
                    back_bearing.fields.get("BackSight", ""),
                    angle(back_bearing.fields.get("Face1HorizontalCircle", ""), deg),
                )
        book.target_height = number(target.get("TargetHeight", ""))
        return book.sight(fields.get("Name", ""), direction, zenith, slope)

    def _atmosphere(self, fields: dict[str, str]) -> float:
        """The atmospheric correction, in ppm, of the record that these fields link to."""
        if not fields.get("AtmosphereID"):
            self._book.note_once("the station has no record of the atmosphere; its distances get no correction")
            return 0.0
        air = self._linked("AtmosphereRecord", fields, "AtmosphereID")
        return 0.0 if air.get("ApplyPPMToRawDistances", "").lower() == "false" else number(air.get("PPM") or "0")
