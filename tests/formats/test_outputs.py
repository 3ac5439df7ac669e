import csv
import json
import xml.etree.ElementTree as ET
from pathlib import Path

import ezdxf
import jsonschema
import numpy as np
import openpyxl
import pytest
from pyproj import Transformer

import setka
from setka.formats.exports.json_files import FORMAT_VERSIONS
from setka.formats.output import write_text
from setka.units import mm

NAMES = ["=1+1", "<b>", '@a,"b"', "$\\x$", "%%d", "<r>&</r>", "-2+3", "#7", "Пункт"]
SAMPLES = Path(__file__).parent / "samples"
SCHEMA = json.loads((Path(__file__).parents[2] / "docs" / "result.schema.json").read_text("utf-8"))
TRAVERSE = "adjust data/traverse/*.csv --distance-sigma 2+2 --angle-sigma 2 --crs EPSG:32633 --mean-height 325"


def awkward_network():
    net = setka.Network()
    net.add_points(["A", "B"], [0, 0], [0, 900], fix="xy")
    net.add_points(NAMES, 500, np.arange(len(NAMES)) * 100.0)
    for station, east in (("A", 0), ("B", 900), ("B", 900.003)):
        net.add_distances(
            station, NAMES, np.hypot(500, np.arange(len(NAMES)) * 100 - east), sigma=2 * mm, group="<i>=g"
        )
    return net


def test_names_stay_text_in_every_format(tmp_path):
    result = setka.adjust(awkward_network())
    files = {
        end: setka.write(result, tmp_path / f"r.{end}")[0]
        for end in ["csv", "xlsx", "xml", "json", "geojson", "dxf", "svg", "png", "pdf", "txt"]
    }
    ids = [row["id"] for row in csv.DictReader(files["csv"].read_text("utf-8-sig").splitlines())]
    assert [name.lstrip("'") for name in ids[2:]] == NAMES
    assert not any(name[0] in "=+-@" for name in ids)
    assert list(setka.read_coordinates(files["csv"]).ids[2:]) == NAMES
    book = openpyxl.load_workbook(files["xlsx"])
    assert [cell.value for cell in book["points"]["A"][3:]] == NAMES
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    assert {element.text for element in ET.parse(files["xml"]).iterfind(".//{*}id")} >= set(NAMES)
    assert [point["id"] for point in json.loads(files["json"].read_bytes())["points"][2:]] == NAMES
    assert not ET.parse(files["svg"]).findall(".//{*}b")
    assert files["png"].read_bytes()[1:4] + files["pdf"].read_bytes()[1:4] == b"PNGPDF"
    drawing = ezdxf.readfile(files["dxf"])
    assert not drawing.audit().errors
    assert {text.dxf.text for text in drawing.modelspace().query("TEXT")} >= {"=1+1", "<b>", "%%%%%%d", "Пункт"}
    for name in ("net.csv", "net.xlsx"):
        assert setka.read(*setka.write(awkward_network(), tmp_path / name)).point_ids[2:] == tuple(NAMES)
    assert "<b>" not in result._repr_html_().partition("</p>")[2]


def test_maps_put_east_first_and_ellipses_the_right_way(cli):
    cli(f"{TRAVERSE} -o r.geojson -o r.dxf -o r.json")
    point = json.loads(Path("r.json").read_bytes())["points"][3]
    features = [
        f for f in json.loads(Path("r.geojson").read_bytes())["features"] if f["properties"].get("id") == point["id"]
    ]
    back = Transformer.from_crs("OGC:CRS84", "EPSG:32633", always_xy=True).transform
    assert back(*features[0]["geometry"]["coordinates"]) == pytest.approx((point["y"], point["x"]), abs=1e-4)
    tip = np.subtract(back(*features[1]["geometry"]["coordinates"][0][0]), (point["y"], point["x"]))
    major = (
        point["major"]
        * features[1]["properties"]["enlargement"]
        * np.array([np.sin(point["azimuth"]), np.cos(point["azimuth"])])
    )
    assert tip == pytest.approx(major, abs=1e-3)
    ellipse = ezdxf.readfile("r.dxf").modelspace().query("ELLIPSE")[1]
    assert (*ellipse.dxf.center.xyz[:2], *ellipse.dxf.major_axis.xyz[:2]) == pytest.approx(
        (point["y"], point["x"], *major)
    )


def test_tables_and_frames_hold_the_result(data, tmp_path):
    result = setka.adjust(setka.read(*data.glob("monitoring/*.csv")), blunders="snoop")
    points, rows = (
        list(csv.DictReader(path.read_text().splitlines())) for path in setka.write(result, tmp_path / "r.csv")
    )
    assert float(points[6]["sx"]) == pytest.approx(result.points["D1"].sx / mm, abs=1e-5)
    assert [(row["from"], row["to"], row["line"]) for row in rows if row["status"] == "left out"] == [
        ("S2", "D3", "33")
    ]
    for library in ("pandas", "polars"):
        assert list(result.points.to_frame(library)["x"]) == list(result.points.xyz[:, 0])
        assert result.observations.to_frame(library).shape[0] == 60


def paths(value, prefix=""):
    if isinstance(value, dict):
        return {prefix}.union(*(paths(item, f"{prefix}/{key}") for key, item in value.items()))
    return {prefix}.union(*(paths(item, f"{prefix}[]") for item in value)) if isinstance(value, list) else {prefix}


WRITERS = {
    "setka-comparison": (
        "compare data/dam/2024-04-10.csv data/dam/2025-04-16.csv --strain C1,C5,R5 -o new.json",
        "new.json",
    ),
    "setka-result": ("adjust data/levelling/*.csv --levelling-sigma 1 --function dh(N1,N2)<3 -o new.json", "new.json"),
    "setka-geojson": (f"{TRAVERSE} -o new.geojson", "new.geojson"),
    "setka-report": ("transform data/transform/old.csv data/transform/new.csv -o new.json", "new.json"),
    "setka-fit": ("sweep --a 1 --l 0.8,1 --mu 1,2,4 -o new", "new/fit.json"),
    "setka-bench": ("bench --points 100 -o new.json", "new.json"),
}


@pytest.mark.parametrize("name", FORMAT_VERSIONS)
def test_each_json_format_keeps_the_fields_of_its_version(name, cli):
    cli(WRITERS[name][0])
    new = json.loads(Path(WRITERS[name][1]).read_bytes())
    sample = json.loads((SAMPLES / f"{name}-{new['format_version']}.json").read_bytes())
    assert new["format"] == name
    assert paths(sample) <= paths(new)


def test_results_follow_the_schema(cli):
    cli("design data/tunnel/*.csv --max-position 10 --function across(FW,W,E,FE) -o a.json")
    cli("adjust data/monitoring/*.csv --blunders snoop -o b.json")
    for path in ("a.json", "b.json", SAMPLES / "setka-result-1.json"):
        content = json.loads(Path(path).read_bytes())
        jsonschema.validate(content, SCHEMA)
        assert {*content, "detectable_movement"} == SCHEMA[
            "properties"
        ].keys() or path == SAMPLES / "setka-result-1.json"
        for table in ("points", "observations"):
            assert content[table][0].keys() - {"network_row"} == set(SCHEMA["properties"][table]["items"]["required"])


def test_stored_tables_of_format_1_still_open(tmp_path):
    result = setka.adjust(setka.read(SAMPLES / "tables-1.csv"))
    assert (result.scale, result.confidence, result.points["B"].z) == ("apriori", 0.9, pytest.approx(11.002))
    (tmp_path / "newer.csv").write_text((SAMPLES / "tables-1.csv").read_text().replace("format=1", "format=2"))
    with pytest.raises(setka.InputError, match="newer Setka"):
        setka.read(tmp_path / "newer.csv")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def pieces():
        yield "half"
        raise OSError(28, "No space left on device")

    (tmp_path / "r.txt").write_text("old")
    with pytest.raises(setka.InputError, match="No space left"):
        write_text(tmp_path / "r.txt", pieces())
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("r.txt", "old")]


def test_what_0_3_0_stored_opens_whole(cli):
    stored = setka.load(SAMPLES / "0.3.0" / "result.json")
    Path("job.toml").write_bytes((SAMPLES / "0.3.0" / "job.toml").read_bytes())
    assert "Town of Example" in cli("adjust job.toml -o new.json").out
    for result in (setka.load("new.json"), setka.adjust(setka.read(SAMPLES / "0.3.0" / "tables.csv"))):
        np.testing.assert_allclose(result.points.xyz, stored.points.xyz, rtol=0, atol=1e-6)
    old, new = (json.loads(path.read_bytes()) for path in (SAMPLES / "0.3.0" / "result.json", Path("new.json")))
    assert old["closures"] and paths(old) <= paths(new)
