"""Read the total-station sights of LandXML, and of Leica's HeXML, which extends it.

Leica's distances hold the prism constant c but not the atmosphere: slope = (slopeDistance - c)·(1 + ppm·10⁻⁶) + c.
"""

import math
from collections.abc import Iterator

from setka.fieldbook.accounting import Applied, Harmless, Lost, NotApplied, Table, Unused, entries
from setka.fieldbook.axis_order import settle_axis_order
from setka.fieldbook.recorder import NONE, Broken, Damaged, Recorder
from setka.formats.intake import Intake
from setka.formats.raw.fields import angle, needed, number
from setka.formats.registry import Source
from setka.formats.safe_xml import xml_source
from setka.formats.tables.vocabulary import PACKED
from setka.formats.xml_tree import Element, parse_tree
from setka.network.feet import LENGTH_UNITS
from setka.support.errors import InputError
from setka.support.phrases import phrase
from setka.units import deg, gon, km, mm, ppm

SIGHT_ATTRIBUTES: Table = {
    **entries("setupID targetSetupID targetHeight horizAngle zenithAngle slopeDistance", Applied("the sight")),
    **entries("status unused horizDistance", Applied("whether it is used, and a distance without a slope")),
    **entries("vertDistance azimuth directFace", Harmless("it follows from the readings")),
    **entries("purpose setID timeStamp desc name id state oID coordGeomRefs", Harmless("a remark or a key")),
}
_CORRECTIONS: Table = {
    name: NotApplied(f"the instrument's {name}", "check whether the readings hold it")
    for name in ("prismConstant", "edmTargetVertOffset", "edmVertOffset", "horizCollimation", "vertCollimation")
}
_JOB_UNITS = {"meter": "m", "foot": "ift", "USSurveyFoot": "usft"}
_LINEAR_UNITS = {name: LENGTH_UNITS[unit] for name, unit in _JOB_UNITS.items()} | {
    "millimeter": mm,
    "centimeter": 10 * mm,
    "kilometer": km,
    "inch": 0.0254,
    "mile": 1609.344,
}
_ANGLE_UNITS = {"radians": 1.0, "grads": gon, "decimal degrees": deg, "decimal dd.mm.ss": PACKED}
_DESIGNS = ("Surfaces", "Alignments", "Parcels", "PlanFeatures", "PipeNetworks", "Roadways")
_OTHER_MEASUREMENTS = (
    "ReducedObservation",
    "ReducedArcObservation",
    "GPSVector",
    "GPSPosition",
    "RedVerticalObservation",
)

Record = tuple[Element, str]  # an element, and the id of the set-up that it lies in


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "LandXML")
    first_line = 1
    for text in xml_source(source.data, source.name, intake.encoding, intake.reading.notes).split("\x1a"):
        if text.strip():
            root = parse_tree(text, source.name, first_line, _DESIGNS)
            reader = _Reader(book, intake, root)
            book.read_records(((record[0].line, record) for record in _in_order(root)), reader.record)
        first_line += text.count("\n")
    if not book.sights and not book.positions:
        raise InputError(*book.notes, f"{source.name}: this LandXML file has no RawObservation and no CgPoint")
    settle_axis_order(book, is_usual_order_known=True)


def _records(parent: Element, setup: str) -> Iterator[Record]:
    for element in parent.children:
        if element.name == "HexagonLandXML":
            continue
        of_element = element.attributes.get("id" if element.name == "InstrumentSetup" else "setupID", setup)
        yield element, of_element
        yield from _records(element, of_element)


def _in_order(root: Element) -> list[Record]:
    """The elements that matter. The sights of one set-up are brought together, wherever the file has them."""
    kinds = ("CgPoint", "InstrumentSetup", "RawObservation", "TargetSetup", "InstrumentDetails")
    records = [record for record in _records(root, "") if record[0].name in (*kinds, *_OTHER_MEASUREMENTS, *_DESIGNS)]
    places: dict[str, int] = {"": 0}
    for _, setup in records:
        places.setdefault(setup, len(places))
    return sorted(records, key=lambda record: (places[record[1]], record[0].name != "InstrumentSetup"))


def _properties(element: Element) -> dict[str, str]:
    return {
        child.attributes.get("label", ""): child.attributes.get("value", "")
        for child in element.descendants()
        if child.name == "Property"
    }


class _Reader:
    def __init__(self, book: Recorder, intake: Intake, root: Element) -> None:
        self._book = book
        self._intake = intake
        units = [*root.all("Units/Metric"), *root.all("Units/Imperial")]
        self._units = units[0].attributes if units else {}
        self._are_distances_complete = any(
            application.attributes.get("name") == "LandXML Export" for application in root.all("Application")
        )
        self._setup: str | None = None  # the id of the current set-up
        self._is_setup_deleted = False
        self._points: dict[str, Element] = {}
        self._targets: dict[str, Element] = {}
        self._ppm: dict[str, str] = {}  # by the id of Leica's correction
        for element in root.descendants():
            attributes = element.attributes
            if element.name == "CgPoint":
                self._points[attributes.get("name", "")] = element
            elif element.name == "TargetSetup":
                self._targets[attributes.get("id", "")] = element
            elif element.name == "TPSCorrection":
                self._ppm[attributes.get("uniqueID", "")] = attributes.get("atmosphericPPM", "")
            elif element.name == "Feature" and attributes.get("code", attributes.get("name")) == "TPSCorrection":
                properties = _properties(element)
                self._ppm[properties.get("oID", attributes.get("oID", ""))] = properties.get("atmosphericPPM", "")
        self._leica = {  # the additions to each sight, by its set-up and its point
            (setup.attributes.get("uniqueID"), sight.attributes.get("targetPntRef")): sight.attributes
            for setup in root.all("HexagonLandXML/Survey/InstrumentSetup")
            for sight in setup.all("RawObservation")
        }

    def record(self, record: Record) -> str:
        """Read one element, and return what kind of record it was."""
        element, setup = record
        book = self._book
        if element.name in _DESIGNS:
            return Unused("surface, alignment or parcel")
        if element.name in _OTHER_MEASUREMENTS:
            return book.not_read(f"the elements <{element.name}>")
        if element.name == "CgPoint":
            name = self._name_of(element)
            book.describe(name, " ".join(dict.fromkeys(element.attributes.get(key, "") for key in ("code", "desc"))))
            return book.position(name, *self._coordinates(element), computed=name in book.positions)
        if element.name == "InstrumentSetup":
            return self._station(element, setup)
        if element.name == "RawObservation":
            return self._sight(element, setup)
        for key, value in element.attributes.items():
            if key in _CORRECTIONS:
                book.account_for(_CORRECTIONS, "attribute", key, value)
        return "instrument or target"

    def _length(self, text: str) -> float:
        unit = self._units.get("linearUnit", "")
        if unit not in _LINEAR_UNITS:
            raise Broken(f"the file's linearUnit '{unit[:20]}' is none that LandXML has")
        self._intake.units_seen.add(_JOB_UNITS.get(unit, "m"))
        return number(text) * _LINEAR_UNITS[unit]

    def _angle(self, text: str) -> float:
        unit = self._units.get("angularUnit", "radians")
        if unit not in _ANGLE_UNITS:
            raise Broken(f"the file's angularUnit '{unit[:20]}' is none that LandXML has")
        return angle(text, _ANGLE_UNITS[unit])

    def _coordinates(self, point: Element) -> tuple[float, float, float]:
        north, east, height = map(self._length, [*point.text.split(), "", "", ""][:3])
        return north, east, height

    def _name_of(self, point: Element) -> str:
        """The surveyor's name of a CgPoint. Leica keeps it in oID, and numbers the name of each shot."""
        name = point.attributes.get("name", "")
        oid = point.attributes.get("oID", "")
        return oid if oid and (self._leica or self._ppm or name.startswith(oid)) else name

    def _station(self, setup: Element, setup_id: str) -> str:
        self._setup = setup_id
        self._is_setup_deleted = setup.attributes.get("status") == "deleted"
        if self._is_setup_deleted:
            return Unused("deleted set-up")
        name = setup.attributes.get("stationName", "")
        with needed("station"):
            self._book.set_up(name, self._length(setup.attributes.get("instrumentHeight", "")))
            for point in setup.all("InstrumentPoint"):
                self._book.position(name, *self._coordinates(point), computed=True)
        return "station"

    def _sight(self, sight: Element, setup_id: str) -> str:
        """Record one sight of this set-up, and return what kind of record it was."""
        book = self._book
        get = sight.attributes.get
        if setup_id != self._setup:
            raise Damaged("no InstrumentSetup has its setupID")
        if self._is_setup_deleted or get("status") == "deleted" or get("unused") == "true":
            return Lost("deleted sight")
        for key, value in sight.attributes.items():
            book.account_for(SIGHT_ATTRIBUTES, "attribute", key, value)
        target = next(iter(sight.all("TargetPoint")), Element("", 0, {}))
        reference = target.attributes.get("pntRef", "")
        name = target.attributes.get("name") or (
            self._name_of(self._points[reference]) if reference in self._points else reference
        )
        book.describe(name, target.attributes.get("desc", ""))
        name = name or target.attributes.get("desc", "")
        target_setup = self._targets.get(get("targetSetupID", ""), sight)
        book.target_height = self._length(get("targetHeight", target_setup.attributes.get("targetHeight", "0")))

        direction, zenith = (self._angle(get(key, "")) for key in ("horizAngle", "zenithAngle"))
        slope = self._length(get("slopeDistance", ""))
        if slope > 0 and not self._are_distances_complete:
            slope = self._with_atmosphere(slope, self._leica.get((setup_id, reference)) or _properties(sight))
        for offsets in sight.all("OffsetVals"):
            direction, zenith, slope = self._offset(offsets, direction, zenith, slope)
        kind = book.sight(name, direction, zenith, slope, NONE if slope > 0 else self._length(get("horizDistance", "")))
        book.position(name, *self._coordinates(target), computed=True)
        return kind

    def _with_atmosphere(self, slope: float, leica: dict[str, str]) -> float:
        """Apply the atmospheric correction that Leica's additions to a sight refer to, if they refer to one."""
        reference = leica.get("tpsCorrectionRef") or leica.get("TPSCorrectionRef")
        if not reference:
            return slope
        if reference not in self._ppm:
            raise Damaged("no TPSCorrection has its atmospheric correction")
        statement = phrase(
            "{name}: distances corrected for the atmosphere by the ppm that Leica recorded", name=self._book.name
        )
        if statement not in self._book.statements:
            self._book.statements.append(statement)
        constant = self._length(leica.get("reflectorConstant") or "0")
        return (slope - constant) * (1 + number(self._ppm[reference] or "0") * ppm) + constant

    def _offset(self, offsets: Element, direction: float, zenith: float, slope: float) -> tuple[float, float, float]:
        """The readings to a point that lies beyond, to the right of, and above the prism."""
        keys = ("offsetInOut", "offsetLeftRight", "offsetUpDown")
        away, right, up = (self._length(offsets.attributes.get(key, "0")) for key in keys)
        if not (away or right or up):
            return direction, zenith, slope
        if not slope > 0 or math.isnan(zenith):
            raise Damaged("it has an offset, but no slope distance or zenith angle")
        along = slope * abs(math.sin(zenith)) + away
        rise = slope * math.cos(zenith) + up
        new_zenith = math.atan2(math.hypot(along, right), rise)
        self._book.note("the sight's offsets are applied, but their errors are not allowed for")
        return (
            direction + math.atan2(right, along),
            math.tau - new_zenith if zenith > math.pi else new_zenith,
            math.hypot(along, right, rise),
        )
