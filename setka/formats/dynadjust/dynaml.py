"""Read DynaML: DynAdjust's stations and measurements as XML. All its angles are packed as D.MMSS."""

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
    """An XML element. Indexing it by name gives the text of its first child of that name, or ''."""

    name: str
    line: int
    text: str = ""
    children: list["_Element"] = field(default_factory=list)

    def __getitem__(self, name: str) -> str:
        return next((child.text for child in self.children if child.name == name), "")

    def every(self, *names: str) -> list["_Element"]:
        return [child for child in self.children if child.name in names]


def read(source: Source, intake: Intake) -> None:
    """Parse the file into elements, and read each child of the root as a record."""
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
        if len(path) > 2 and (warning := warning_for_key(ELEMENTS, "element", name)):
            records.book.not_applied(warning, parser.line)
        element = _Element(name, parser.line)
        path[-1].children.append(element)
        path.append(element)
        pieces.clear()

    def closed() -> None:
        path.pop().text = "".join(pieces).strip()[: limits.LONGEST_CELL]
        pieces.clear()

    parser.parse(opened, closed, pieces.append)
    elements = path[0].children[0].children
    records.book.read_records(
        ((child.line, child) for child in elements), strictly(lambda child: _record(records, child))
    )


def _record(records: Records, element: _Element) -> str:
    """Read a station or a measurement, and return what kind of record it was."""
    if element.name == "DnaStation":
        place = (element.every("StationCoord") or [element])[0]
        coordinates = [place[name] for name in ("XAxis", "YAxis", "Height")]
        records.book.describe(element["Name"], element["Description"])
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
    if len(further) != (expected := member_count(element["Total"], 10**6) if letter == "D" else 0):
        raise Broken(f"it has {len(further)} further directions, where {expected} are due")
    records.new_set()
    for part in (element, *further):
        if part["Ignore"]:
            records.book.lose("", "ignored direction", 1, part.line)
            continue
        reading = value(part["Value"], "value", ANGULAR[KINDS[letter]])
        heights = (part["InstHeight"], part["TargHeight"])
        ends = names if part is element else [names[0], part["Target"]]
        records.measurement(letter, ends, reading, part["StdDev"], heights, part.line)
    return "set of directions" if letter == "D" else "measurement"


def _cluster(records: Records, letter: str, element: _Element) -> str:
    """Read a baseline (G), a cluster of baselines (X) or a cluster of positions (Y)."""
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
        blocks += [[value(block[f"m{i}{j}"], "covariance") for i in "123" for j in "123"] for block in later]
    lower = [[value(part[f"Sigma{name}"], "covariance") for name in _LOWER] for part in parts]
    members = [
        (first.line if count > 1 else element.line, first.text, second.text)
        for first, second in zip(firsts, seconds, strict=True)
    ]
    records.label([element.line], element["ReferenceFrame"], element["Epoch"], count)
    values = [[part[axis] for axis in "XYZ"] for part in parts]
    scalars = [element[f"{prefix}scale"] for prefix in "VPLH"]
    if letter == "G" and members[0][1] and members[0][2]:
        variance_factor, factors = records.scalars(scalars)
        numbers = [value(text, "value") for text in values[0]] + [variance_factor * entry for entry in lower[0]]
        records.book.geodetic.add_baseline(*members[0], numbers, factors)
        return "baseline"
    form = (element["Coords"] or "?") if letter == "Y" else ""
    return records.cluster(form, members, values, joined_blocks(lower, blocks), scalars)
