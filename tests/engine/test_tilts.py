"""Instruments that are not levelled, against a dense solution and against the truth."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyproj
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import setka
from setka.units import arcsec, deg, mm
from tests.jobs import STATION, random_job
from tests.trackers import DenseHall, leans, random_hall, reading

CONTROL = (4, 5, 6, 7)
DATUMS = {
    "fixed": {"control": CONTROL},
    "weighted": {"control": CONTROL, "sigma": 3e-5},
    "consider": {"control": CONTROL, "sigma": 3e-5, "role": "consider"},
    "free": {},
    "one point": {"control": (4,)},
}
HALLS = {
    "any attitude": ({}, "tilt", 6),
    "nearly level": ({"tilt": 0.001}, "tilt", 6),
    "angles alone": ({"kinds": ("direction", "zenith"), "sees": 9}, "tilt", 7),
    "one levelled": ({"level": [1]}, "tilt:tracker", 4),
    "with levelling": ({"lines": 4}, "tilt", 4),
    "with a prior": ({"tilt": 20 * arcsec}, setka.Estimate("tilt", sigma=20 * arcsec), 4),
}


def assert_equal(result, dense, tilted):
    assert (result.dof, result.defect, result.exclusions) == (dense.dof, dense.defect, ())
    assert result.sum_of_squares == pytest.approx(dense.squares, rel=1e-5)
    assert result.points.xyz == pytest.approx(dense.xyz, abs=1e-8)
    assert result.points.sigmas == pytest.approx(dense.sigmas, rel=1e-3, abs=1e-10)
    redundancy = result.observations.redundancy[result.observations.role != "consider"]
    count = len(redundancy) - (result.observations.kind == "prior").sum()  # a prior's two rows have other axes there
    assert redundancy[:count] == pytest.approx(dense.redundancy[:count], abs=1e-4)
    assert redundancy.sum() == pytest.approx(dense.dof)
    assert np.array([(tilt.x, tilt.y) for tilt in result.tilts]) == pytest.approx(dense.leans[tilted], abs=1e-8)
    assert np.array([(tilt.sx, tilt.sy) for tilt in result.tilts]) == pytest.approx(dense.lean_sigmas[tilted], rel=1e-3)


@pytest.mark.parametrize("datum", DATUMS)
@pytest.mark.parametrize("name", HALLS)
@pytest.mark.slow_but_every(4)
def test_everything_equals_the_dense_solution(name, datum):
    shape, estimate, defect = HALLS[name]
    hall = random_hall(1, **shape)
    start = hall.truth + np.random.default_rng(0).normal(0, 0.02, hall.truth.shape)
    result = setka.adjust(hall.network(**DATUMS[datum], start=start), estimate=[estimate], free=True, scale="apriori")
    dense = DenseHall(hall, **DATUMS[datum], start=start, prior=getattr(estimate, "sigma", None))
    assert_equal(result, dense, [station for station in range(4) if station not in hall.level])
    assert result.defect == {"free": defect, "one point": defect - 3}.get(datum, 0)


def test_the_heights_of_targets_are_plumb(solver):
    hall = random_hall(2, rise=1.5)
    result = setka.adjust(hall.network(CONTROL), estimate="tilt", scale="apriori", solver=solver)
    assert_equal(result, DenseHall(hall, CONTROL), slice(None))
    free = setka.adjust(random_hall(2, tilt=0.001, rise=1.5).network(start=hall.truth), estimate="tilt", free=True)
    assert free.defect == 6 and free.global_test.passed


def shape_error(result, hall):
    return np.abs(pdist(result.points.xyz) - pdist(hall.truth)).max()


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.slow_but_every(3)
def test_no_approximate_coordinates_are_needed(seed):
    hall = random_hall(
        seed, stations=6, targets=12, sees=8, noise=0.0, lines=4 * (seed % 4 == 3), level=[2][: seed % 4 == 2]
    )
    control = (6, 7, 8, 9) if seed % 4 == 0 else ()
    seen = {row[2] for row in hall.rows}
    network = hall.network(control).without(
        points=[name for i, name in enumerate(hall.ids) if i >= 6 and i not in seen]
    )
    hall.truth = hall.truth[[i for i in range(18) if i < 6 or i in seen]]
    result = setka.adjust(network, estimate="tilt:tracker", free=True, scale="apriori")
    assert not result.exclusions and result.sigma0 < 1e-3 and shape_error(result, hall) < 1e-7


@pytest.mark.parametrize("axis", [(0, 0, 0), (90, 0, 0), (0, -90, 0), (180, 0, 0), (127.279, 127.279, 0)])
def test_exactly_level_on_its_side_and_upside_down(axis):
    hall = random_hall(3, stations=1, targets=5, sees=5)
    attitude = Rotation.from_rotvec(axis, degrees=True)
    if axis[:2] in ((90, 0), (0, -90)):
        hall.truth[5, :2] = hall.truth[0, :2]  # straight above or below it
    lines = hall.truth - hall.truth[0]
    hall.rows = [
        (
            *row[:4],
            reading(row[0], lines[row[2]], attitude.as_matrix()) % (2 * np.pi)
            if row[0] != "slope"
            else np.linalg.norm(lines[row[2]]),
        )
        for row in hall.rows
    ]
    result = setka.adjust(hall.network((1, 2, 3, 4)), estimate="tilt", scale="apriori")
    assert result.points.xyz == pytest.approx(hall.truth, abs=1e-8)
    assert result.tilts[0].angle == pytest.approx(attitude.magnitude(), abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_angles_alone_need_only_rough_positions(seed):
    hall = random_hall(seed, kinds=("direction", "zenith"), sees=9, noise=0.0)
    rough = hall.truth + np.random.default_rng(seed).normal(0, 0.4, hall.truth.shape)
    result = setka.adjust(hall.network(CONTROL, start=rough), estimate="tilt", scale="apriori")
    assert result.points.xyz == pytest.approx(hall.truth, abs=1e-7)


def earth_job(crs, latitude, longitude, refraction):
    """Sights of some kilometres, computed in geocentric coordinates, with instruments turned any way."""
    rng, geod = np.random.default_rng(4), pyproj.CRS(crs).get_geod()
    places = np.array([latitude, longitude, 300]) + rng.uniform(-1, 1, (9, 3)) * [0.015, 0.02, 250]
    to_ecef = pyproj.Transformer.from_pipeline(f"+proj=cart +a={geod.a} +b={geod.b}")
    ecef = np.transpose(to_ecef.transform(places[:, 1], places[:, 0], places[:, 2]))
    rows, attitudes = [], [Rotation.from_quat(rng.normal(size=4)) for _ in range(3)]
    for station, attitude in enumerate(attitudes):
        phi, lam = np.radians(places[station, :2])
        up, east = (
            np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]),
            [-np.sin(lam), np.cos(lam), 0],
        )
        for target in range(3, 9):
            line = np.array([np.cross(up, east), east, up]) @ (ecef[target] - ecef[station])
            lift = Rotation.from_rotvec(np.cross(line, [0, 0, 1]) * refraction / (2 * 6_371_000))
            values = (
                reading(kind, lift.apply(line), attitude.as_matrix()) for kind in ("direction", "zenith", "slope")
            )
            rows.append(f"P{station},P{target},{next(values) % (2 * np.pi)},{next(values)},{next(values)}\n")
    grid = pyproj.CRS(crs)
    projected = np.transpose(pyproj.Transformer.from_crs(grid.geodetic_crs, grid).transform(*places.T[:2]))
    xy = projected if crs == "EPSG:5513" else projected[:, ::-1]
    sights = "station,target,direction (rad),zenith (rad),slope\n" + "".join(rows)
    return places, np.column_stack([xy, places[:, 2]]), sights, attitudes


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("geometry", ["grid", "southing grid", "ellipsoid"])
def test_on_a_grid_and_on_the_ellipsoid(read, geometry, free):
    crs, latitude, longitude = ("EPSG:5513", 49.5, 15.0) if geometry == "southing grid" else ("EPSG:32633", 52.0, 17.5)
    places, xyz, sights, attitudes = earth_job(crs, latitude, longitude, 0.13)
    header, given = (
        ("id,latitude (deg),longitude (deg),z,fix\n", places) if geometry == "ellipsoid" else ("id,x,y,z,fix\n", xyz)
    )
    points = header + "".join(
        "P{},{},{},{},{}\n".format(i, *given[i], "" if free else "xyz") for i in (range(9) if free else range(3, 7))
    )
    options = {"crs": None if geometry == "ellipsoid" else crs, "free": free, "scale": "apriori"}
    result = setka.adjust(
        read(points, sights), estimate="tilt", instrument=setka.Instrument(distance=mm, direction=arcsec), **options
    )
    assert result.defect == 6 * free and result.sigma0 < 0.02
    assert not [warning for warning in result.warnings if "changes no number" in warning]
    order = [list(result.points).index(f"P{i}") for i in range(9)]
    assert result.points.xyz[order, 2] == pytest.approx(places[:, 2], abs=0.1 * mm)
    if not free:
        angles = [np.arccos(attitude.apply([0, 0, 1])[2]) for attitude in attitudes]
        assert [tilt.angle for tilt in result.tilts] == pytest.approx(angles, abs=0.02 * arcsec)
    if geometry == "ellipsoid" and not free:
        assert np.array([(t.x, t.y) for t in result.tilts]) == pytest.approx(leans(attitudes), abs=0.02 * arcsec)


def tilted_job(seed, tilt, **shape):
    """A total station's job, in two faces, with instrument and target heights."""
    job, rng, sights = random_job(seed, **shape), np.random.default_rng(seed), []
    job.control += [name for name in job.truth if name.endswith(".0")]
    for station in dict.fromkeys(sight.station for sight in job.sights):
        attitude = Rotation.from_rotvec([*rng.normal(0, tilt, 2), 0]).as_matrix()
        for s in (sight for sight in job.sights if sight.station == station):
            ray = np.array(
                [np.cos(s.direction) * np.sin(s.zenith), np.sin(s.direction) * np.sin(s.zenith), np.cos(s.zenith)]
            )
            angles = {kind: float(reading(kind, ray, attitude) % (2 * np.pi)) for kind in ("direction", "zenith")}
            sights += [first := replace(s, **angles), first.in_face_two()]
    job.sights = sights
    return job


@pytest.mark.parametrize(
    "options", [{}, {"mean_rounds": True}, {"estimate": ["tilt", "index", "collimation"]}], ids=str
)
@pytest.mark.parametrize("layout", ["field_book", "typed", "sorted by kind", "sorted by target"])
def test_a_total_station_with_its_compensator_off(read, layout, options):
    job = tilted_job(5, 0.3 * deg)
    header, *lines = (job.field_book() if layout == "field_book" else job.typed()).splitlines(keepends=True)
    if layout.startswith("sorted"):
        lines.sort(key=lambda line: line.split(",")[0 if layout.endswith("kind") else 2])
    network, meter = read(job.points(), header + "".join(lines)), setka.Instrument(distance=mm, direction=arcsec)
    result = setka.adjust(network, instrument=meter, **{"estimate": "tilt"} | options)
    assert len(result.tilts) == 3 and job.worst_error(result) < 1e-6


def test_each_occupation_of_a_station_has_its_own_tilt(read):
    first, second = tilted_job(5, 0.3 * deg), tilted_job(5, 0.1 * deg)
    network = read(first.points(), first.field_book(), second.field_book())
    result = setka.adjust(network, instrument=setka.Instrument(distance=mm, direction=arcsec), estimate="tilt")
    assert [tilt.station for tilt in result.tilts] == ["S0", "S1", "S2"] * 2 and first.worst_error(result) < 1e-6
    assert len(setka.design(network, instrument=result.options.instrument, estimate="tilt:2.csv").tilts) == 3
    assert len(setka.design(network, instrument=result.options.instrument, estimate="tilt:S1").tilts) == 2


@pytest.mark.parametrize("search", ["snoop", "huber", "reject"])
@pytest.mark.parametrize(("kind", "size"), [("direction", 2e-4), ("zenith", 0.3), ("slope", 1e-3)])
def test_blunders_are_found_among_tilted_setups(search, kind, size):
    hall = random_hall(6, stations=5, sees=9)
    row = next(i for i, own in enumerate(hall.rows) if own[:3] == (kind, 2, 8))
    hall.rows[row] = (*hall.rows[row][:4], hall.rows[row][4] + size)
    result = setka.adjust(hall.network(), estimate="tilt", free=True, blunders=search, variance_components=size < 1e-3)
    if search == "huber":
        assert np.nanargmax(np.abs(result.observations.w)) == row
    else:
        assert [item.row for item in result.exclusions] == [row] and shape_error(result, hall) < 0.3 * mm


def test_a_tilt_that_nothing_determines_is_not_taken_as_level():
    hall = random_hall(7, stations=2, targets=6, sees=6)
    # S1 sees two points of control, which leave it free to roll about their line, and one point of its own.
    hall.rows = [row for row in hall.rows if (row[2] in (2, 3, 7) if row[1] == 1 else row[2] != 7)]
    result = setka.adjust(hall.network((2, 3, 4), start=hall.truth), estimate="tilt")
    assert np.isnan([result.points[name].x for name in ("S1", "N7")]).all()
    assert "The tilt at S1 is free too" in result.exclusions[0].reason and len(result.tilts) == 1

    hall.rows = [row for row in hall.rows if row[1] == 0 or row[2] == 2]
    result = setka.adjust(hall.network((1, 2, 3, 4)).without(points="N7"), estimate="tilt")
    assert "the tilt of its set-up cannot be determined" in result.exclusions[-1].reason


def test_two_points_of_control_leave_a_tilt_of_the_datum():
    with pytest.raises(setka.DatumError, match="datum defect of 1"):
        setka.adjust(random_hall(1).network((4, 5)), estimate="tilt")


@pytest.mark.parametrize("tilt", [15 * arcsec, 200 * arcsec, 5 * deg, None])
@pytest.mark.parametrize("blunders", [None, "snoop"])
def test_tilts_that_explain_a_failure_are_named(tilt, blunders):
    try:
        said = " ".join(setka.adjust(random_hall(8, tilt).network(), free=True, blunders=blunders).warnings)
    except setka.UnsolvableError as error:
        said = str(error)
    assert "give --estimate tilt." in said


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow_but_every(3)
def test_blunders_and_optimistic_sigmas_are_not_called_tilts(seed):
    hall, rng = random_hall(seed, tilt=0.0, noise=1.8 if seed % 3 == 0 else 1.0), np.random.default_rng(seed)
    zeniths = [i for i, row in enumerate(hall.rows) if row[0] == "zenith"]
    for row in rng.choice(zeniths, seed % 3, replace=False):
        hall.rows[row] = (*hall.rows[row][:4], hall.rows[row][4] + 1e-4)
    assert "tilt" not in " ".join(setka.adjust(hall.network(), free=True).warnings)


def test_design_simulation_and_comparison():
    hall = random_hall(9)
    network, options = hall.network(start=hall.truth), {"estimate": "tilt", "free": True}
    plan, adjusted = setka.design(network, **options), setka.adjust(network, scale="apriori", **options)
    assert plan.points.sigmas == pytest.approx(adjusted.points.sigmas, rel=1e-3) and np.isnan(plan.tilts[0].x)
    simulation = setka.simulate(network, 200, **options)
    assert simulation.failed == 0 and simulation.mean_variance_factor == pytest.approx(1, abs=0.05)
    assert simulation.inside == pytest.approx(0.95, abs=0.03)
    assert setka.adjust(setka.simulated_network(network, **options)).global_test.passed

    later = random_hall(10, stations=4, sees=9)
    later.truth[4:] = hall.truth[4:]
    later.truth[6] += [0.0, 0.0, 0.5 * mm]
    lines = [later.truth[row[2]] - later.truth[row[1]] for row in later.rows]
    later.rows = [
        (
            *row[:4],
            reading(row[0], line, later.attitudes[row[1]].as_matrix())
            % (2 * np.pi if row[0] == "direction" else np.inf),
        )
        for row, line in zip(later.rows, lines, strict=True)
    ]
    found = setka.compare([network, later.network()], estimate="tilt", reset=hall.ids[:4], scale="apriori")
    assert [name for name in found.points if found.points[name].moved] == ["N6"]
    assert found.points["N6"].dz == pytest.approx(0.5 * mm, abs=0.1 * mm)


def test_the_report_lists_tilts_and_micrometres(cli):
    setka.write(random_hall(1, 200 * arcsec, lines=3).network(), "hall.csv")
    out = cli("adjust hall.csv --free --estimate tilt -o r.json -o r.html -o r.txt --save-job job.toml").out
    assert (
        "Tilts of the set-ups" in out
        and " 0.0 mm" not in out
        and " 0.0 " not in Path("r.txt").read_text("utf-8").partition("Points")[2].partition("Groups")[0]
    )
    stored, result = setka.load("r.json"), setka.adjust(setka.read("job.toml"))
    assert stored.tilts == result.tilts == pickle.loads(pickle.dumps(result)).tilts and len(result.tilts) == 4
    assert json.loads(Path("r.json").read_bytes())["tilts"][0]["station"] == "S0"
    cli("convert job.toml -o tables.csv")
    assert setka.adjust(setka.read("tables.csv")).sigma0 == pytest.approx(result.sigma0, rel=1e-4)
    cli("sweep job.toml --estimate tilt=+-300 --point N5")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("adjust hall.csv --free --estimate tilt --only plan", "cannot be estimated with --only"),
        ("adjust hall.csv --free --estimate tilt=5+-5", "can only be 0"),
        ("adjust hall.csv --free --estimate tilt -o r.xml", "cannot hold tilted set-ups"),
        ("adjust hall.csv --free --estimate tilt --estimate refraction=+-1", "refraction cannot be estimated"),
        ("adjust hall.csv angle.csv --free --estimate tilt", "angle.csv, line 2: angle at S0 from N5 to N6: a tilted"),
        ("optimize job.toml --max-position 1", "does not take `estimate`"),
    ],
)
def test_what_cannot_be_combined_is_refused_by_name(cli, line, words):
    setka.write(random_hall(1).network(), "hall.csv")
    Path("angle.csv").write_text("type,from,backsight,to,value,sigma\nangle,S0,N5,N6,10-00-00,1\n")
    cli("adjust hall.csv --free --estimate tilt --save-job job.toml")
    assert words in cli(line, 2).err


def test_setups_without_zenith_angles_are_named(cli):
    assert "are taken as level" in cli(f"adjust data/monitoring --estimate tilt {STATION}").err
