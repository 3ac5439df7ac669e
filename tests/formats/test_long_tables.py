"""Long tables are read and written from their bytes. That must give just what the way for short ones gives."""

import csv
import json
import math
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import setka
from setka.formats.exports import json_files
from setka.formats.tables.csv_writer import write_csv
from setka.network.network import tables_of
from setka.planning.table import Table

ROWS = [
    *("id,x,y,z,fix", "A,0,0,,xy", "B,100.5,0,1e1,xy", "i7,50,80,,", "P,-20.25,70,,", ""),
    *("type,from,to,value,sigma", "distance,A,i7,94.34,2", "distance,B,i7,94.6,2", "direction,A,B,0-00-00,3"),
    *("direction,A,P,106-08-00,3", "dh,A,B,10.001,1", "distance,A,P,72.87,"),
]
CELLS = st.sampled_from(
    [
        "",
        "-",
        "1,5",
        "1,234",
        "1.",
        ".5",
        "+1",
        "-0",
        "01",
        "1e999",
        "nan",
        "2mm",
        "type",
        "id",
        "#",
        "'=A",
        "x",
        "\x1f",
    ]
) | st.text("0123456789.,;-eA#\n\r", max_size=4)
EDITS = st.lists(st.tuples(st.integers(0, len(ROWS) - 1), st.integers(0, 5), CELLS), max_size=3)


@contextmanager
def everything_is_long():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("setka.formats.tables.sheets._LONG_TEXT", 0)
        patch.setattr("setka.formats.cells._FEW_ROWS", 0)
        patch.setattr(json_files, "_INDENTED_ROWS", 0)
        patch.setattr(json_files, "ROWS_AT_A_TIME", 3)
        patch.setattr("setka.formats.tables.csv_writer.ROWS_AT_A_TIME", 3)
        yield


def outcome(path):
    try:
        with np.printoptions(precision=17, threshold=10**6):
            return repr(tables_of(setka.read(path)))
    except setka.InputError as error:
        return f"refused: {error}"


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=400)
@given(
    EDITS,
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sets(st.integers(0, len(ROWS)), max_size=1),
)
def test_both_readers_accept_and_refuse_the_same(tmp_path_factory, edits, delimiter, line_end, dropped):
    rows = [row.split(",") for row in ROWS]
    for row, place, cell in edits:
        rows[row][place : place + 1] = [cell]
    path = tmp_path_factory.getbasetemp() / "long_table.csv"
    lines = [delimiter.join(row) for number, row in enumerate(rows) if number not in dropped]
    path.write_bytes(line_end.join(lines).encode())
    expected = outcome(path)
    assert edits or dropped or "94.34" in expected
    with everything_is_long():
        assert outcome(path) == expected


@settings(max_examples=100)
@given(st.lists(st.tuples(st.text(max_size=5), st.floats(), st.integers(-9, 10**12), st.booleans()), max_size=8))
def test_the_standard_library_reads_back_what_is_written(tmp_path_factory, rows):
    types = {"id": object, "x": float, "n": int, "ok": bool}
    table = Table({name: np.array([row[place] for row in rows], types[name]) for place, name in enumerate(types)})
    path = tmp_path_factory.getbasetemp() / "written"
    write_csv(path, [table])
    short = path.read_bytes()
    with everything_is_long():
        write_csv(path, [table])
        assert path.read_bytes() == short
        with path.open(encoding="utf-8-sig", newline="") as file:
            np.testing.assert_array_equal([float(row["x"] or "nan") for row in csv.DictReader(file)], table["x"])
        json_files.write_json(path, "setka-result", {"points": table})
    expected = [{"id": text, "x": x if math.isfinite(x) else None, "n": n, "ok": ok} for text, x, n, ok in rows]
    assert json.loads(path.read_bytes())["points"] == expected


def test_a_long_table_of_lists_is_valid_json(tmp_path):
    routes = np.array([["A", "B"], [], None, ["C"]], object)
    with everything_is_long():
        json_files.write_json(tmp_path / "r.json", "setka-report", {"rows": Table({"route": routes})})
    assert [row["route"] for row in json.loads((tmp_path / "r.json").read_bytes())["rows"]] == routes.tolist()
