"""Series as they are exported: one table with dates, times in names, and lists of coordinates."""

import json
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import setka
from benchmarks.robot import Robot
from setka.deformation.dates import dates_in_names, order_warnings

STATION = Robot(missing=0.0, prisms=3, references=4)
COMPARE = "compare series.csv --reference R1,R2,R3,R4 --tolerance 10 -o c.json"


def lines_of(epochs):
    return list(STATION.lines(epochs, 0, lambda epoch: {"M2": np.array([0.004 * epoch, 0, 0])}))


def result(cli, line=COMPARE):
    run = cli(line)
    content = json.loads(Path("c.json").read_text())
    return content, {point["id"]: point for point in content["points"]}, run


def test_one_table_equals_a_file_for_each_epoch(cli):
    lines = lines_of(3)
    head, rows = lines[:11], lines[11:]
    Path("series.csv").write_text("\n".join(head + rows[::-1]))  # the newest first
    for date in {row[:16] for row in rows}:
        Path(f"cycle {date.replace(':', '')}.csv").write_text("\n".join(head + [r for r in rows if r.startswith(date)]))
    whole, points, _ = result(cli)
    apart, others, _ = result(cli, COMPARE.replace("series.csv", "cycle*.csv"))
    assert [epoch["date"] for epoch in whole["epochs"]] == ["2025-03-01T06:00", "2025-03-01T18:00", "2025-03-02T06:00"]
    assert whole["moved"] == apart["moved"] == ["M2"]
    for name in ("dx", "vx", "statistic"):
        assert points["M2"][name] == pytest.approx(others["M2"][name], rel=1e-3)
    assert points["M2"]["vx"] == pytest.approx(0.004 * 2 * 365.25, rel=0.15)


def test_dates_in_other_forms(tmp_path):
    lines = lines_of(2)
    rows = [row.split(",") for row in lines[11:]]
    times = [datetime.fromisoformat(row[0]) for row in rows]
    titles = lines[10].split(",")[1:]
    expected = sorted(set(times))

    text = [";".join(["Date", "Time", *titles])]
    text += [
        ";".join([f"{t.day}.{t.month}.{t.year}", f"{t.hour}:00", *row[1:]]) for t, row in zip(times, rows, strict=True)
    ]
    (tmp_path / "a.csv").write_text("\n".join(text))
    series = setka.read_series(tmp_path / "a.csv")
    assert list(series) == expected and not setka.compare(series).epochs[0].warnings

    frame = pandas.DataFrame([[t, *row[1:]] for t, row in zip(times, rows, strict=True)], columns=["date", *titles])
    assert list(setka.read_series(frame)) == expected

    book = openpyxl.Workbook()
    book.active.append(["date", *titles])
    for number, (time, row) in enumerate(zip(times, rows, strict=True)):
        book.active.append([None if number % 14 else time, *row[1:]])
    book.active.merge_cells("A2:A15")
    book.active.merge_cells("A16:A29")
    book.save(tmp_path / "a.xlsx")
    from_book = setka.read_series(tmp_path / "a.xlsx")
    assert list(from_book) == expected and [len(network.observations) for network in from_book.values()] == [42, 42]


@pytest.mark.parametrize("date", ["", "03/04/2025", "2025-13-01"])
def test_a_row_without_a_valid_date_is_refused(date, cli):
    lines = lines_of(3)
    lines[30] = date + lines[30][16:]
    Path("series.csv").write_text("\n".join(lines))
    assert "series.csv, line 31" in cli(COMPARE, 2).err
    assert "series.csv, line 31" in result(cli, f"{COMPARE} --exclude series.csv:31")[2].err


def test_an_unreadable_epoch_is_left_out_and_named(cli):
    lines = lines_of(4)
    lines[-1] = lines[-1].replace(",1,1,", ",x,1,")
    Path("series.csv").write_text("\n".join(lines))
    content, points, _ = result(cli)
    assert "The newest epoch, 2025-03-02T18:00, could not be judged: series.csv, line 67" in content["headline"]
    assert {point["beyond_tolerance"] for point in points.values()} == {None} and len(content["epochs"]) == 3
    assert [(epoch["date"], epoch["left_out"]) for epoch in content["unjudged_epochs"]] == [("2025-03-02T18:00", True)]
    assert list(setka.read_series("series.csv").unreadable) == [datetime(2025, 3, 2, 18)]


@pytest.mark.parametrize("content", ["", "type,from,to,value,sigma\n", "\0\1\2"])
def test_an_empty_file_is_left_out_and_named(content, cli):
    Path("2025-01-01.csv").write_text(content)
    line = "compare data/dam/2024-04-10.csv data/dam/2024-10-09.csv 2025-01-01.csv data/dam/2025-10-15.csv -o c.json"
    found, points, _ = result(cli, line)
    assert "The epoch 2025-01-01 could not be judged" in found["headline"] and points["C3"]["moved"]
    assert points["C3"]["vx"] == pytest.approx(-0.0065, abs=0.001)
    assert "2025-01-01.csv" in cli("compare data/dam/2024-04-10.csv 2025-01-01.csv", 2).err


def test_flags_that_name_one_epochs_rows_spoil_no_other(cli):
    lines = lines_of(3)
    lines[-2:] = [line.replace("M3", "M3X") for line in lines[-2:]]
    Path("series.csv").write_text("\n".join(lines))
    content, points, run = result(cli, f"{COMPARE} --alias M3X=M3 --exclude series.csv:12")
    assert not content["unjudged_epochs"] and points["M3"]["last_epoch"] == 3 and "line 12" in run.err
    assert "nothing was read there" in cli(f"{COMPARE} --exclude series.csv:900", 2).err
    assert "input file" in cli("compare series.csv -o series.csv", 2).err
    assert "read as one epoch" in cli("compare series.csv series.csv").err


def coordinates(shift, titles="date,id,x,y,z", more=""):
    """Four prisms that all slide north by `shift` in the last of seven epochs."""
    rng = np.random.default_rng(0)
    rows = [
        f"2025-05-0{epoch + 1},P{point},"
        + ",".join(
            f"{value:.4f}" for value in rng.normal([100 * point + shift * (epoch == 6), 50, 10], [1e-3, 1e-3, 2e-3])
        )
        + more
        for epoch in range(7)
        for point in range(4)
    ]
    Path("series.csv").write_text("\n".join([titles, *rows]))


def test_a_series_of_coordinates(cli):
    line = "compare series.csv --tolerance 15 -o c.json -o c.html"
    coordinates(0.0)
    assert "--coordinate-sigma" in cli(line, 2).err
    content, points, _ = result(cli, f"{line} --coordinate-sigma 1,2")
    assert content["headline"] == "No significant movement at any of 4 points"
    assert (points["P1"]["sx"], points["P1"]["sz"]) == pytest.approx((2**0.5 * 0.001, 2**0.5 * 0.002))

    # A slide of all the prisms is a movement, unless the user says that some of them stood still.
    coordinates(0.03)
    content, points, _ = result(cli, f"{line} --coordinate-sigma 1,2")
    assert len(content["moved"]) == 4 and points["P2"]["dx"] == pytest.approx(0.03, abs=0.004)
    assert all(point["beyond_tolerance"] for point in points.values())
    assert result(cli, f"{line} --coordinate-sigma 1,2 --reference P0,P3")[0]["moved"] == []
    coordinates(0.03, "date,id,x,y,z,sx,sy,sz", ",1,1,2")
    assert result(cli, line)[1]["P2"]["dx"] == pytest.approx(points["P2"]["dx"])


def test_coordinates_of_one_point_on_the_ellipsoid(cli):
    rows = [f"2025-05-0{day},G,{50 + 9e-8 * day:.10f},14.0,300.0" for day in range(1, 5)]
    Path("series.csv").write_text("\n".join(["date,id,latitude,longitude,ellipsoidal_height", *rows]))
    _, points, _ = result(cli, "compare series.csv --coordinate-sigma 2 -o c.json -o c.html")
    assert points["G"]["moved"] and points["G"]["dx"] == pytest.approx(np.radians(27e-8) * 6_373_250, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "date"),
    [
        ("a/2025-05-01T0130.csv", "2025-05-01T01:30:00"),
        ("ts1_2025-05-01_01-30-15.gsi", "2025-05-01T01:30:15"),
        ("2025-05-01 01:30.csv", "2025-05-01T01:30:00"),
        ("2025-05-01_7.csv", "2025-05-01"),
        ("2025-05-01_12345.csv", "2025-05-01"),
        ("cycle_20250501_0130.csv", "2025-05-01T01:30:00"),
    ],
)
def test_times_in_names(name, date):
    assert dates_in_names([name]) == [date]


def test_numbers_that_are_no_dates_and_numbers_out_of_order():
    assert dates_in_names(["job20250502.csv", "job20250501.csv"]) is None
    assert dates_in_names(["job20259999.csv", "job20260000.csv"]) is None
    assert order_warnings(["c1.csv", "c10.csv", "c2.csv"])[0].startswith("c10.csv comes before c2.csv")
    assert not order_warnings(["c1.csv", "c2.csv", "c10.csv"]) and not order_warnings(["spring2.csv", "autumn1.csv"])


@given(st.data())
@settings(max_examples=40, deadline=None, derandomize=True)
def test_a_damaged_series_gives_an_input_error_or_a_series(tmp_path_factory, data):
    lines = lines_of(2)[9:]
    for _ in range(data.draw(st.integers(1, 3))):
        row = data.draw(st.integers(0, len(lines) - 1))
        cells = lines[row].split(",")
        words = st.sampled_from(["date", "time", "", "0001-01-01T00:00+14:00", "9999.9", "2025-03-01 25:00", "# x"])
        cells[data.draw(st.integers(0, min(2, len(cells) - 1)))] = data.draw(words | st.text(max_size=12))
        lines[row] = ",".join(cells)
    path = tmp_path_factory.mktemp("series") / "a.csv"
    path.write_text("\n".join(lines), "utf-8")
    try:
        series = setka.read_series(path)
    except setka.InputError as error:
        assert "a.csv" in str(error) or "column 'date'" in str(error)
    else:
        assert 0 < sum(len(network.observations) for network in series.values()) <= 3 * len(lines)


@pytest.mark.parametrize("blank", ["", "n/a"])
def test_a_prism_that_was_not_found_costs_only_that_prism(blank, cli):
    lines = lines_of(3)
    lines[-2:] = [",".join([*line.split(",")[:3], *[blank] * 3, "1,1,0.6"]) for line in lines[-2:]]
    Path("series.csv").write_text("\n".join(lines))
    content, points, _ = result(cli)
    assert not content["unjudged_epochs"] and "M3 could not be judged on 2025-03-02T06:00" in content["headline"]
    assert (points["M3"]["beyond_tolerance"], points["M1"]["beyond_tolerance"]) == (None, False)
