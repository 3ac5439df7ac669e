"""What goes to the client: descriptions in every output, plain lists of points, KML, LandXML and the title block."""

import json
from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import openpyxl
import pytest
from pyproj import Transformer

import setka

TEXT = '=1+1, <b>"pin" & cap'
JOB = (
    "id,x,y,z,fix,code,description\nA,5500000,500000,10,xyz,CP,\n"
    'B,,,,,,"=1+1, <b>""pin"" & cap"\n\nfrom,to,dx,dy,dz,sigma\nA,B,30.48,60.96,1,3.048\n'
)


@pytest.fixture
def adjust(cli):
    Path("job.csv").write_text(JOB)
    return lambda flags, expect=0: cli(f"adjust job.csv --crs EPSG:32633 {flags}", expect)


def test_a_description_reaches_every_output_as_text(adjust, cli):
    adjust(
        " ".join(f"-o r.{end}" for end in ("csv", "xlsx", "json", "geojson", "dxf", "kml", "landxml", "html", "txt"))
    )
    cli("convert job.csv -o tables.csv")
    assert (
        setka.adjust(setka.read("tables.csv")).points["B"].description
        == setka.load("r.json").points["B"].description
        == TEXT
    )
    assert "'=1+1" in Path("r.csv").read_text()
    assert TEXT in Path("r.txt").read_text() and '<b>"pin' not in Path("r.html").read_text()
    assert list(openpyxl.load_workbook("r.xlsx")["points"].values)[2][-1] == TEXT
    assert json.loads(Path("r.geojson").read_text())["features"][0]["properties"]["description"] == "CP"
    assert TEXT in [text.dxf.text for text in ezdxf.readfile("r.dxf").modelspace().query("TEXT")]
    point = ElementTree.parse("r.landxml").findall(".//{*}CgPoint")[1]
    assert (point.get("desc"), point.text) == (TEXT, "5500030.48000 500060.96000 11.00000")
    placemark = ElementTree.parse("r.kml").findall(".//{*}Placemark")[1]
    assert "&lt;b&gt;" in placemark.findtext("{*}description")
    degrees = Transformer.from_crs(32633, 4326, always_xy=True).transform(500060.96, 5500030.48)
    assert list(map(float, placemark.findtext(".//{*}coordinates").split(","))) == pytest.approx(degrees, abs=1e-9)


def test_a_plain_list_has_no_header_and_can_be_read_back(adjust):
    adjust("--output-columns PENZD --output-unit ift -o list.csv")
    assert Path("list.csv").read_text().splitlines()[0] == "A,1640419.94751,18044619.42257,32.8084,CP"
    assert not Path("list.observations.csv").exists()
    points = setka.read("list.csv", point_columns="PENZD", length_unit="ift").points
    assert points["B"]["x"] == pytest.approx(5500030.48, abs=1e-5)
    assert "--output-columns 'PXY'" in adjust("--output-columns PXY -o list.csv", expect=2).err


def test_the_title_block_and_sigmas_in_feet(adjust):
    out = adjust(
        "--client 'Smith & Co' --survey-date 2026-03-01 --output-unit ift --sigma-unit ft --save-job job.toml"
    ).out
    assert "Client: Smith & Co\nDate: 2026-03-01\nCoordinate system: EPSG:32633" in out
    assert "Standard errors in ift" in out and " 0.0100 " in out
    assert 'client = "Smith & Co"' in Path("job.toml").read_text()
    assert "for a job in feet" in adjust("--sigma-unit ft", expect=2).err


@pytest.mark.parametrize(
    ("text", "description"),
    [
        ("MO,AD0,UN1\nOC,OPA,N 0,E 0,EL0\nSS,OPA,FPB,AR0.0000,ZE89.0000,SD10.0,--KERB TOP", "KERB TOP"),
        (
            "410001+00000002 42....+0000000A\n"
            "110002+0000000B 21.323+00000000 22.323+09000000 31..00+00010000 71....+0000KERB",
            "KERB",
        ),
        ("00NMSDR20 V03-05    01-Jan-00 00:00 111111\n09F10001000B10.000    90.0000   0.0000    KERB", "KERB"),
        (
            "CO,Nikon RAW\nCO,Dist Units: Metres\nCO,Angle Units: DDDMMSS\n"
            "ST,A,,,,1.5,0,0\nSS,B,1.5,10,0.0000,89.0000,10:00:00,KERB",
            "KERB",
        ),
        ("C A 0 0 ! !\nD A-B 10.0 0.01 'kerb top # a remark", "kerb top"),
    ],
)
def test_the_code_of_a_sight_describes_its_target(read, text, description):
    from setka.network.network import tables_of

    assert list(tables_of(read(text)).descriptions.values()) == [description]
