import csv
import datetime
import io
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import setka
from setka.formats import limits, text
from setka.units import arcsec, cc, dms, mm
from tests.engine.test_against_dense import CASES
from tests.reference import random_survey

POINTS = "id,x,y,z,fix,sx,sy,sz\nA,0,0,10.5,xyz,,,\nПункт,0,1000,,,10,10,\n007,,,,,,,\n"
ROWS = (
    "type,from,to,value,sigma\ndistance,A,007,943.402,3\ndistance,Пункт,007,943.395,3\nazimuth,A,007,32-00-19,2\n"
    "dh,A,007,1.204,1.5\n"
)


def assert_clean(network):
    net = setka.Network()
    net.add_points("A", 0, 0, 10.5, fix="xyz")
    net.add_points("Пункт", 0, 1000, sx=10 * mm, sy=10 * mm)
    net.add_distances(["A", "Пункт"], "007", [943.402, 943.395], sigma=3 * mm)
    net.add_azimuths("A", "007", dms(32, 0, 19), sigma=2 * arcsec)
    net.add_height_differences("A", "007", 1.204, sigma=1.5 * mm)
    got, wanted = (setka.adjust(each, scale="apriori").points for each in (network, net))
    assert list(got) == list(wanted)
    np.testing.assert_allclose(got.xyz, wanted.xyz, atol=1e-6)
    np.testing.assert_allclose(got.sigmas, wanted.sigmas, rtol=1e-6)


def russian(table):
    names = {
        "id,x,y,z": "Пункт,Север,Восток,Н",
        "type,from,to,value,sigma": "Тип,От,До,Значение,СКО",
        "distance": "Расстояние",
    }
    for english, other in names.items():
        table = table.replace(english, other)
    return table.replace(",", ";").replace(".", ",")


SAVED = {
    "utf-8 with a mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-le"),
    "windows-1251": lambda t: russian(t).replace("\n", "\r\n").encode("cp1251"),
    "old mac": lambda t: t.replace("\n", "\r"),
    "a title and gaps": lambda t: "Survey of 2026, block 4\n\n,,,\n" + t.replace("\n", "\n\n,,\n"),
    "spaces": lambda t: t.replace(",", " ,\u00a0"),
    "quotes": lambda t: re.sub(r"[^,\n]+", r'"\g<0>"', t),
    "separator line": lambda t: "sep=;\n" + t.replace(",", ";"),
    "case": lambda t: re.sub("type|from|distance|azimuth|xyz|fix", lambda m: m[0].upper(), t),
    "usual names": lambda t: t.replace("id,x,y,z", "Point ID,Northing (m),Easting [m],H").replace("sigma", "Std. dev"),
    "thousands": lambda t: t.replace(",", ";").replace("1000", "1 000,0").replace(".", ","),
    "units row": lambda t: t.replace("sz\n", "sz\n,m,m,m,,mm,mm,mm\n"),
    "dashes for units": lambda t: t.replace("sz\n", "sz\n,-,-,-,,-,-,\n"),
    "other units": lambda t: t.replace("sx,sy", "sx (m),sy_cm").replace("10,10", "0.01,1"),
    "aligned": lambda t: re.sub(r",(?=,|\n)", ",-", t).replace(",", "   "),
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(name, read):
    assert_clean(read(SAVED[name](ROWS), SAVED[name](POINTS)))


def test_windows_1252_and_damaged_utf8(read):
    assert read("id,z\nMüller,1\nCafé,2\n".encode("cp1252")).point_ids == ("Müller", "Café")
    with pytest.raises(setka.InputError, match=r"line 5.*--encoding"):
        read(POINTS.encode() + b"B\xff,,,\n")


@pytest.mark.parametrize(
    ("angle", "options"),
    [
        ("32 00 19,2", {}),
        ("32°00′19″,2", {}),
        ('"32°00\'19.0""",2', {}),
        ("32:00:19,2", {}),
        ("-327-59-41,2", {}),
        ("32.005277778°,2", {}),
        ("32.005277778,2", {"angles": "deg"}),
        ("32.0019,2", {"angles": "dms"}),
        (f"35.561419753,{2 * arcsec / cc}", {"angles": "gon"}),
        ("35.561419753g,2″", {}),
    ],
)
def test_ways_to_write_an_angle(angle, options, read):
    assert_clean(read(POINTS, ROWS.replace("32-00-19,2", angle), **options))


def test_a_field_book_with_a_column_for_each_kind(read):
    header = "station,target,distance,azimuth (dms),dh,sigma distance,sigma azimuth,sigma dh\n"
    assert_clean(read(POINTS + "\n" + header + "A,007,943.402,32.0019,1.204,3,2,1.5\nПункт,007,943.395,,,3\n"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("32-00-19", "32.0019", "line 4.*bare decimal angle.*--angles"),
        ("32-00-19", "32-61-19", "line 4.*below 60"),
        ("943.402", '"943,402"', "line 2.*ambiguous.*--decimal"),
        ("943.402", "943,402", "line 2.*more cells"),
        ("943.402", '"943.402', "line 2.*quotation mark"),
        ("Пункт,007", "Пункт,07", "line 3.*did you mean '007'"),
        ("azimuth,A", "azimuth,А", "line 4.*did you mean 'A'"),
        ("azimuth", "azimut", "line 4.*did you mean 'azimuth'"),
        ("azimuth", "angle", "line 4.*needs a 'backsight'"),
        ("value", "value (ft)", "line 1.*which feet"),
        ("value", "value (yd)", "line 1.*'yd' is not a unit"),
        ("1.5", "nan", "line 5.*not a finite number"),
        ("1.5", "0", "line 5.*sigma is zero"),
        ("type,from", "type,whence", "line 1.*lacks a column"),
        ("1.5", "1" * 20_000, "line 5.*over the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_each_fault_names_its_line_and_cause(old, new, words, read):
    with pytest.raises(setka.InputError, match=f"1.csv, {words}"):
        read(POINTS, ROWS.replace(old, new))


def test_all_faults_come_at_once_and_unknown_columns_are_named(read):
    with pytest.raises(setka.InputError) as caught:
        read(
            POINTS + "A,1,1,,,,,\n", ROWS.replace("943.402", "x").replace("1.5", "-1").replace("azimuth,A", "azimuth,")
        )
    assert [re.search(r"(\d).csv, line (\d)", p).groups() for p in caught.value.problems] == [
        ("0", "5"),
        ("1", "2"),
        ("1", "4"),
        ("1", "5"),
    ]
    assert (
        "'sz2' is not known"
        in setka.adjust(read(POINTS.replace("sz", "sz2").replace("10,10,", "10,10,4"), ROWS)).warnings[0]
    )


def test_covariances_in_columns_and_in_a_table_agree(read):
    points, head = "id,x,y,z,fix\nA,0,0,0,yes\n", "type,from,to,dx,dy,dz,sx,sy,sz,cxy,cyz,label\n"
    columns = read(points, head + "vector,A,B,1,2,3,2,3,4,1.5,-2\n")
    table = read(points, head + "vector,A,B,1,2,3,2,3,4,,,v\n\nfirst,second,covariance\nv.dx,v.dy,1.5\nv.dz,v.dy,-2\n")
    for network in (columns, table):
        np.testing.assert_allclose(
            setka.adjust(network).points.covariance[1] / mm**2, [[4, 1.5, 0], [1.5, 9, -2], [0, -2, 16]], atol=1e-9
        )


def workbook(*tables):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = "Notes on the survey"
    for table in tables:
        sheet = book.create_sheet()
        for row in csv.reader(io.StringIO(table)) if isinstance(table, str) else table:
            sheet.append([float(c) if isinstance(c, str) and re.fullmatch(r"0|[1-9][0-9.]*", c) else c for c in row])
    book.save(content)
    return content.getvalue()


def test_workbooks_and_frames(read):
    assert_clean(read(workbook(ROWS, POINTS)))
    frames = [pd.read_csv(io.StringIO(table), dtype={"id": str, "to": str}) for table in (POINTS, ROWS)]
    assert_clean(setka.read(frames[0].set_index("id"), frames[1]))
    assert_clean(
        setka.read(
            *(pl.read_csv(t.encode(), schema_overrides={n: pl.String}) for t, n in ((POINTS, "id"), (ROWS, "to")))
        )
    )
    with pytest.raises(setka.InputError, match=r"\[Sheet1\], line 2.*turned into a date"):
        read(workbook([["type", "from", "to", "value"], ["azimuth", "A", "B", datetime.date(2019, 5, 12)]]))


def test_limits_are_kept(read, monkeypatch):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1000000"] = "id"
    book.save(content)
    with pytest.raises(setka.InputError, match="span more than the limit"):
        read(content.getvalue())
    with pytest.raises(setka.InputError, match="limit of 256 columns"):
        read("a," * 300)
    monkeypatch.setattr(limits, "LARGEST_WORKBOOK", 1000)
    with pytest.raises(setka.InputError, match="unpacked"):
        read(workbook(POINTS))
    with pytest.raises(setka.InputError, match="over the limit"):
        text.read_bytes(Path(__file__), largest=10)


@pytest.mark.parametrize("case", CASES)
def test_tables_express_everything_that_the_engine_does(case, tmp_path):
    network = random_survey(0, count=9, **CASES[case]).network()
    wanted, written = setka.adjust(network, free=True), 0
    for name in ("one.csv", "one.tsv", "book.xlsx", "folder", "net.gkf"):
        try:
            files = setka.write(network, tmp_path / name)
        except setka.InputError as refusal:
            assert name == "net.gkf"
            assert "in a .gkf file" in str(refusal)
            assert {"exact", "correlated"} & CASES[case].keys() or CASES[case]["control"] == "consider"
            continue
        got, written = setka.adjust(setka.read(*files), free=True), written + 1
        order = [list(got.points).index(name) for name in wanted.points]
        np.testing.assert_allclose(got.points.xyz[order], wanted.points.xyz, atol=1e-8, rtol=0)
        np.testing.assert_allclose(got.points.covariance[order], wanted.points.covariance, atol=1e-11, rtol=0)
    assert written >= 4


SPLINTERS = [
    *',;\t"\n\r#<>=&/ -.\0é',
    "1e999",
    "nan",
    "0",
    "-1",
    "1e-300",
    "vector",
    "angle",
    "fixed",
    "id,x,y\n",
    "consider",
    "first,second,correlation\n",
    "A.x",
    "<obs>",
    "</obs>",
    '<cov-mat dim="1" band="0">1</cov-mat>',
    "# setka: x",
    "9" * 400,
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10_000), st.integers(0, 12), st.sampled_from(SPLINTERS).map(str.encode) | st.binary(max_size=3)
    ),
    max_size=4,
)


@pytest.mark.parametrize("form", ["csv", "gkf", "xlsx"])
@pytest.mark.slow_but_every(3)
def test_any_input_gives_a_result_or_a_clear_error(form, read, tmp_path):
    network = read(POINTS, ROWS)
    network.add_vectors("A", "V", 1, 2, 3, covariance=np.eye(3) * 1e-5 + 1e-6)
    network.add_directions("007", ["A", "V"], [0.0, 0.001], sigma=arcsec)
    original = setka.write(network, tmp_path / f"whole.{form}")[0].read_bytes()

    @settings(max_examples=300)
    @given(EDITS, st.booleans())
    def fuzz(edits, keep):
        content = original * keep
        for place, length, splinter in edits:
            place %= len(content) + 1
            content = content[:place] + splinter + content[place + length :]
        try:
            assert np.isfinite(setka.adjust(read(content)).sum_of_squares)
        except setka.SetkaError as error:
            assert len(str(error)) > 20

    fuzz()


def test_a_southern_latitude_comes_back_from_a_csv_file(tmp_path):
    network = setka.Network()
    network.add_geodetic("astronomic_latitude", "A", value=-0.6, sigma=1e-6)
    network.add_points("A", latitude=-0.6, longitude=2.5)
    (path,) = setka.write(network, tmp_path / "a.csv")
    assert ",'-34-22" in path.read_text() and setka.read(path).observations.value[0] == pytest.approx(-0.6, abs=1e-12)
