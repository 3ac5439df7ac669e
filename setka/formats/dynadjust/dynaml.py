"""DynaML: DynAdjust's stations and measurements as XML. Every angle is packed."""

from dataclasses import dataclass, field

from setka.fieldbook.accounting import Applied, Harmless, Lost, Table, entries, warning_for_key
from setka.fieldbook.recorder import Broken
from setka.formats import limits
from setka.formats.dynadjust.records import KINDS, MOST_MEMBERS, Records, joined_blocks, member_count, value
from setka.formats.intake import Intake
from setka.formats.raw.fields import strictly
from setka.formats.registry import Source
from setka.formats.safe_xml import SafeParser, xml_source
from setka.network.kinds import ANGULAR
from setka.support.errors import InputError

_LOWER = ("XX", "XY", "YY", "XZ", "YZ", "ZZ")

ELEMENTS: Table = {
    **entries("DnaXmlFormat DnaStation DnaMeasurement", Applied("the records")),
    **entries("Name Constraints Type StationCoord XAxis YAxis Height HemisphereZone", Applied("a station")),
    **entries("Ignore First Second Third Value StdDev InstHeight TargHeight", Applied("a measurement")),
    **entries("Total Directions Target Coords ReferenceFrame Epoch", Applied("sets and clusters")),
    **entries("GPSBaseline Clusterpoint GPSCovariance PointCovariance X Y Z", Applied("vectors and positions")),
    **entries("Vscale Pscale Lscale Hscale", Applied("factors on the variances")),
    **{f"Sigma{axes}": Applied("a covariance") for axes in _LOWER},
    **{f"m{row}{column}": Applied("a covariance") for row in "123" for column in "123"},
    **entries("Description Source MeasurementID ClusterID", Harmless("a remark or a key of a database")),
}


@dataclass(slots=True)
class _Element:
    name: str
    line: int
    text: str = ""
    children: list["_Element"] = field(default_factory=list)

    def __getitem__(self, name: str) -> str:
        return next((child.text for child in self.children if child.name == name), "")

    def every(self, *names: str) -> list["_Element"]:
        return [child for child in self.children if child.name in names]


def read(source: Source, intake: Intake) -> None:
    records = Records(intake.recorder(source, "DynaML"), intake)
    text = xml_source(source.data, source.name, intake.encoding, intake.reading.notes)
    parser = SafeParser(text, lambda line, cause: InputError(f"{source.name}, line {line}: {cause}"))
    path = [_Element("", 0)]
    pieces: list[str] = []

    def opened(name: str, attributes: dict[str, str]) -> None:
        if len(path) == 1:
            if name != "DnaXmlFormat":
                raise InputError(f"{source.name}, line {parser.line}: its root element is not <DnaXmlFormat>")
            records.frame = attributes.get("referenceframe", "")
            records.epoch = attributes.get("epoch", "")
        if len(path) > 2 and (finding := warning_for_key(ELEMENTS, "element", name)):
            records.book.not_applied(finding, parser.line)
        path[-1].children.append(element := _Element(name, parser.line))
        path.append(element)
        pieces.clear()

    def closed() -> None:
        path.pop().text = "".join(pieces).strip()[: limits.LONGEST_CELL]
        pieces.clear()

    parser.parse(opened, closed, pieces.append)
    elements = path[0].children[0].children
    records.book.read_records(((own.line, own) for own in elements), strictly(lambda own: _record(records, own)))


def _record(records: Records, element: _Element) -> str:
    if element.name == "DnaStation":
        place = (element.every("StationCoord") or [element])[0]
        coordinates = [place[name] for name in ("XAxis", "YAxis", "Height")]
        return records.station(
            element["Name"], element["Constraints"], element["Type"], coordinates, place["HemisphereZone"]
        )
    if element.name != "DnaMeasurement":
        raise Broken(f"<{element.name[:60]}> is neither a station nor a measurement")
    if (letter := element["Type"]) not in (*KINDS, *"GXY"):
        raise Broken(f"'{letter[:20]}' is no type of measurement")
    if element["Ignore"]:
        return Lost("ignored measurement")
    if letter in "GXY":
        return _cluster(records, letter, element)
    names = [element[name] for name in ("First", "Second", "Third")]
    further = element.every("Directions")
    if len(further) != (due := member_count(element["Total"], 10**6) if letter == "D" else 0):
        raise Broken(f"it has {len(further)} further directions, where {due} are due")
    records.new_set()
    for own in (element, *further):
        if own["Ignore"]:
            records.book.lose("", "ignored direction", 1, own.line)
            continue
        reading = value(own["Value"], "value", ANGULAR[KINDS[letter]])
        heights = (own["InstHeight"], own["TargHeight"])
        ends = names if own is element else [names[0], own["Target"]]
        records.measurement(letter, ends, reading, own["StdDev"], heights, own.line)
    return "set of directions" if letter == "D" else "measurement"


def _cluster(records: Records, letter: str, element: _Element) -> str:
    parts = element.every("Clusterpoint" if letter == "Y" else "GPSBaseline")
    firsts = element.every("First")
    seconds = firsts if letter == "Y" else element.every("Second")
    count = 1 if letter == "G" else member_count(element["Total"], MOST_MEMBERS)
    if not count or {len(parts), len(firsts), len(seconds)} != {count}:
        raise Broken(f"it needs {count} members, each with its stations")
    blocks = []
    for place, part in enumerate(parts, 1):
        if len(later := part.every("GPSCovariance", "PointCovariance")) != count - place:
            raise Broken(f"its member at line {part.line} has {len(later)} covariance blocks, not {count - place}")
        blocks += [[value(own[f"m{i}{j}"], "covariance") for i in "123" for j in "123"] for own in later]
    lower = [[value(part[f"Sigma{name}"], "covariance") for name in _LOWER] for part in parts]
    members = [
        (first.line if count > 1 else element.line, first.text, second.text)
        for first, second in zip(firsts, seconds, strict=True)
    ]
    records.count_frame(element["ReferenceFrame"], element["Epoch"], count)
    values = [[part[axis] for axis in "XYZ"] for part in parts]
    scalars = [element[f"{own}scale"] for own in "VPLH"]
    if letter == "G" and members[0][1] and members[0][2]:
        whole, factors = records.scalars(scalars)
        numbers = [value(text, "value") for text in values[0]] + [whole * own for own in lower[0]]
        records.book.geodetic.add_baseline(*members[0], numbers, factors)
        return "baseline"
    form = (element["Coords"] or "?") if letter == "Y" else ""
    return records.cluster(form, members, values, joined_blocks(lower, blocks), scalars)
