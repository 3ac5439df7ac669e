import math
import struct
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Transformer

import setka
from setka.adjustment.run import prepared_tables
from setka.engine.model.frame import ellipsoid_of
from setka.geometry.protocol import Derivatives
from setka.network.angles import wrap_signed
from setka.network.kinds import NEEDS_HEIGHT, POINT_COUNT, Kind
from setka.network.observations import Observations
from setka.units import arcsec, mm, ppm
from tests.globe import GEOD, PLACES, Row, frame, geocentric, geodetic, random_globe

TOTAL_STATION = ["direction", "slope", "zenith"]
MIXED = ["baseline", *TOTAL_STATION, "dh"]
EVERY = [*MIXED, "angle", "azimuth", "astronomic_azimuth", "arc"]


def adjusted(network, **options):
    return setka.adjust(network, **{"scale": "apriori"} | options)


def worst_error(result, globe):
    return np.abs(result.points.geocentric[: len(globe.truth)] - globe.truth).max()


@pytest.mark.parametrize(
    ("place", "extent", "crs"), [("Chile", 2e3, "EPSG:32719"), ("north pole", 2e3, None), ("Fiji", 3e6, None)]
)
def test_derivatives_equal_finite_differences(place, extent, crs):
    options = setka.Options(crs=crs, refraction=0.13 * (extent < 1e5))
    tables = prepared_tables(random_globe(0, ["baseline"], place, extent, 3, deflection=0).network(), options)
    geometry, xyz = ellipsoid_of(tables, options), tables.points.xyz
    size = extent * 1e-5
    skipped = [Kind.PRIOR, Kind.TURNED, Kind.DIRECTION]  # a direction's zero turns with its station; an angle is two
    kinds = [kind for kind in Kind if kind not in skipped]
    for kind, surface in [(own, mark) for own in kinds for mark in (0, -1)[: POINT_COUNT[own]]]:
        ends = dict(zip(("start", "end", "back"), range(POINT_COUNT[kind]), strict=False))
        rows = Observations.of(1, kind=kind, value=1.0, start_height=1.6, end_height=0.2, surface=surface, **ends)
        design = geometry.linearise(rows, xyz, Derivatives(np.arange(9, dtype=np.int32).reshape(3, 3), 9))[1].toarray()[
            0
        ]
        steps = size * np.eye(9).reshape(9, 3, 3)
        changes = [
            np.subtract(*(geometry.values(rows, geometry.moved(xyz, s * step)) for s in (1, -1)))[0] for step in steps
        ]
        expected = np.array(changes) / (2 * size) * np.tile([1, 1, NEEDS_HEIGHT[kind]], 3)
        share = 1e-5 if kind == Kind.SEA_LEVEL_ARC else 2e-6  # its derivatives take its sphere as fixed
        assert design == pytest.approx(expected, abs=share * np.abs(expected).max()), kind.name


@pytest.mark.parametrize("place", PLACES)
def test_lines_agree_with_geodesics(place):
    latitude, longitude = PLACES[place]
    net, lengths = setka.Network(), [300.0, 20e3, 400e3, 5000e3]
    net.add_points(
        "A",
        latitude=math.radians(latitude),
        longitude=0.0 if latitude == 90 else math.radians(longitude),
        z=0,
        fix="xyz",
    )
    for length in lengths:
        lon, lat, _ = GEOD.fwd(longitude, latitude, 117.0, length)
        net.add_ecef_vectors(
            "A", str(length), *geocentric(lat, lon, 0) - geocentric(latitude, longitude, 0), sigma=0.01
        )
    result, ids = adjusted(net), list(map(str, lengths))
    assert result.value(setka.Distance("A", ids)) == pytest.approx(lengths, abs=1e-6)
    assert result.points.xyz[:, 2] == pytest.approx(0, abs=1e-6) and np.isnan(result.points.xyz[:, :2]).all()
    # A normal section parts from the geodesic by e²·s²/12R² at most.
    off = np.abs(result.value(setka.Azimuth("A", ids)) - math.radians(117))
    assert (off < 1e-10 + 0.0068 * (np.array(lengths) / 6.3e6) ** 2 / 12).all()


@pytest.mark.parametrize(
    ("kinds", "place", "extent", "role"),
    [
        (EVERY, "Chile", 3e3, "fixed"),
        (MIXED, "north pole", 3e3, "weighted"),
        (MIXED, "Fiji", 6e4, "consider"),
        (["baseline", "slope", "angle", "dh", "arc"], "equator", 4e6, "consider"),
        (["baseline"], "Chile", 3.4e7, "weighted"),
    ],
)
@pytest.mark.slow_but_every(3)
def test_results_equal_a_dense_solution_with_and_without_start_values(kinds, place, extent, role):
    globe, held = random_globe(1, kinds, place, extent), np.zeros((7, 3), bool)
    held[[0, 3]] = True
    marks, blocks, squares = globe.dense(held, 0.01 * (role != "fixed"), role == "consider")
    holding = {"fix": "xyz"} if role == "fixed" else {"sx": 0.01, "sy": 0.01, "sz": 0.01, "role": role}
    for placed in (None, ()):
        result = adjusted(globe.network((0, 3), placed, **holding))
        assert result.points.geocentric == pytest.approx(marks, abs=5e-6)
        assert result.points.covariance == pytest.approx(blocks, abs=5e-4 * blocks.max())
        assert result.sum_of_squares == pytest.approx(squares, rel=1e-3)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("kinds", "extent"), [(TOTAL_STATION, 500), (["angle", "slope", "zenith"], 5e4), (["direction", "arc", "dh"], 1e6)]
)
def test_start_values_without_baselines(place, kinds, extent):
    globe = random_globe(2, kinds, place, extent, deflection=0)
    given, derived = (adjusted(globe.network((0, 3), placed, fix="xyz")) for placed in (None, ()))
    assert derived.points.geocentric == pytest.approx(given.points.geocentric, abs=1e-5) and 0.5 < given.sigma0 < 1.5


@pytest.mark.parametrize("fix", ["north", "east up", "up", "north east"])
@pytest.mark.slow_but_every(3)
def test_single_holds_are_north_east_and_up(fix):
    globe, held = random_globe(3, MIXED), np.zeros((7, 3), bool)
    held[:4] = [axis in fix for axis in ("north", "east", "up")]
    net = globe.network(range(4), fix=fix)
    net.add_points(
        "K", **dict(zip(("ecef_x", "ecef_y", "ecef_z"), globe.truth[6] + 100, strict=True)), fix="xyz", geoid_height=0
    )
    net.add_ecef_vectors("P6", "K", 100, 100, 100, sigma=0.01)
    globe.truth, globe.zeros = np.vstack([globe.truth, globe.truth[6] + 100]), np.append(globe.zeros, 0)
    globe.rows.append(Row("baseline", (6, 7), 1e-4 * np.eye(3), value=np.full(3, 100.0)))
    marks, blocks, _ = globe.dense(np.vstack([held, [True] * 3]))
    result = adjusted(net)
    assert result.points.geocentric == pytest.approx(marks, abs=5e-6)
    assert result.points.covariance == pytest.approx(blocks, abs=5e-4 * blocks.max())


@pytest.mark.parametrize(
    ("kinds", "extent", "defect"),
    [
        (["baseline"], 4e6, 3),
        (MIXED, 3e3, 3),
        (TOTAL_STATION, 3e3, 4),
        (TOTAL_STATION, 1e5, 4),
        (["direction", "arc"], 1e5, 3),
        (["direction"], 3e3, 4),
        (["azimuth", "slope", "zenith"], 3e3, 3),
        (["dh"], 1e5, 1),
    ],
)
@pytest.mark.parametrize("place", ["Chile", "equator"])
def test_what_only_curvature_resists_is_a_defect(kinds, extent, defect, place):
    globe = random_globe(4, kinds, place, extent)
    with pytest.raises(setka.DatumError, match=f"datum defect of {defect}"):
        adjusted(globe.network())
    result = adjusted(globe.network(), free=True)
    assert result.defect == defect and 0.4 < result.sigma0 < 1.6 and not result.exclusions
    assert np.nansum(result.observations.redundancy) == pytest.approx(result.dof, abs=1e-3)
    if kinds == ["baseline"]:
        start = adjusted(globe.network(range(0)), free=True, datum=["P0"]).points.geocentric[0]
        assert np.abs(start - globe.truth[0]).max() < 0.2 and worst_error(result, globe) < 0.1
        assert result.sum_of_squares == pytest.approx(adjusted(globe.network([0], fix="xyz")).sum_of_squares)


def test_a_hinge_and_a_lost_island_are_left_out():
    globe = random_globe(5, TOTAL_STATION, extent=8e3)
    other = random_globe(6, TOTAL_STATION, extent=8e3, count=5)
    globe.truth, globe.geoid = np.vstack([globe.truth, other.truth[1:]]), np.vstack([globe.geoid, other.geoid[1:]])
    hinged = [row for row in other.rows if row.kind != "direction" or row.points[0]]
    globe.rows += [replace(row, points=tuple(6 + point for point in row.points)) for row in hinged]
    net = globe.measure(np.random.default_rng(0)).network((0, 3), fix="xyz")
    net.add_ecef_vectors("X", "Y", 10, 20, 30, sigma=0.01)
    reasons = {item.point: item.reason for item in adjusted(net).exclusions if item.point}
    assert set(reasons) == {"P7", "P8", "P9", "P10", "X", "Y"}
    assert "hinge at P6" in reasons["P8"] and "position on the Earth" in reasons["X"]


@pytest.mark.parametrize(
    ("crs", "place"),
    [
        ("EPSG:25833", (50.0, 17.5)),
        ("EPSG:2065", (50.0, 15.0)),
        ("EPSG:3413", "north pole"),
        ("EPSG:27572", (47.0, 2.0)),
    ],
)
def test_a_small_network_agrees_with_the_grid_geometry(crs, place):
    from pyproj import CRS

    globe, found = random_globe(7, [*TOTAL_STATION, "dh"], place, 1500, deflection=0), []
    globe.geoid[:] = 0
    inverse = Transformer.from_crs(CRS(crs).geodetic_crs, crs, always_xy=False)
    degrees = np.array([geodetic(mark) for mark in globe.truth])
    meridian, unit = CRS(crs).prime_meridian, CRS(crs).geodetic_crs.axis_info[0].unit_conversion_factor
    angles = (
        np.radians(degrees[:, 0]) / unit,
        (np.radians(degrees[:, 1]) - meridian.longitude * meridian.unit_conversion_factor) / unit,
    )
    xy = np.transpose(inverse.transform(*angles))[:, :: 1 if crs == "EPSG:2065" else -1]
    for geoid_height in (None, 0.0):
        net = setka.Network()
        net.add_points(["P0", "P3"], *xy[[0, 3]].T, degrees[[0, 3], 2], fix="xyz", geoid_height=geoid_height)
        own = [row for row in globe.rows if row.kind == "direction"]
        net.add_directions(
            *np.transpose([[f"P{p}" for p in row.points] for row in own]), [row.value[0] for row in own], sigma=1e-5
        )
        for row in (row for row in globe.rows if row.kind in ("slope", "zenith")):
            add = net.add_slope_distances if row.kind == "slope" else net.add_zenith_angles
            add(
                *(f"P{p}" for p in row.points),
                row.value,
                covariance=row.covariance,
                instrument_height=row.heights[0],
                target_height=row.heights[1],
            )
        net.add_azimuths("P0", "P1", np.arctan2(*(xy[1] - xy[0])[::-1]) % math.tau, sigma=1e-5, role="weighted")
        net.add_distances("P0", "P2", math.dist(xy[0], xy[2]), sigma=0.01, role="weighted")
        found.append(adjusted(net, crs=crs))
    grid, ellipsoid = (result.points for result in found)
    assert np.isnan(grid.geocentric).all() and not np.isnan(ellipsoid.geocentric).any()
    assert ellipsoid.xyz == pytest.approx(grid.xyz, abs=0.1 * mm) and ellipsoid.xyz[0, 0] == xy[0, 0]
    assert ellipsoid.major == pytest.approx(grid.major, rel=0.035)


@pytest.mark.parametrize("search", ["snoop", "reject"])
@pytest.mark.parametrize(
    ("size", "holding"),
    [
        (0.06, {"fix": "xyz"}),
        (0.08, {"sx": 0.003, "sy": 0.003, "sz": 0.003, "role": "consider"}),
        (500.0, {"fix": "xyz"}),
    ],
)
@pytest.mark.slow_but_every(5)
def test_a_wrong_antenna_height_takes_its_whole_baseline_out(search, size, holding):
    globe = random_globe(8, MIXED)
    globe.rows[2].value += size * frame(globe.truth[1])[2]
    net = globe.network((0, 3), (), **holding)
    if size < 1:
        found = adjusted(net).baselines
        assert (
            found.statistic.argmax() == 2
            and found.suspect[2]
            and -found.up[2] > 3 * math.hypot(found.north[2], found.east[2])
        )
    result = adjusted(net, blunders=search, max_blunders=1)
    assert np.flatnonzero(~result.baselines.used).tolist() == [2] and (~result.observations.used).sum() == 3
    assert result.baselines.up[2] == pytest.approx(-size, abs=0.02) and worst_error(result, globe) < 0.02


def test_the_whole_test_is_the_fall_of_the_squares_without_the_baseline():
    globe = random_globe(9, ["baseline", "dh"])
    whole = adjusted(globe.network([0], fix="xyz"))
    del globe.rows[4]
    fall = whole.sum_of_squares - adjusted(globe.network([0], fix="xyz")).sum_of_squares
    assert whole.baselines.statistic[4] == pytest.approx(fall, rel=1e-4)


def test_the_scale_and_rotations_of_baselines_are_found():
    globe, turn = random_globe(10, ["baseline"], extent=1e5), np.array([1.5, -2.0, 0.7]) * arcsec
    for row in globe.rows:
        row.value = (row.value + np.cross(turn, row.value)) * (1 + 4 * ppm)
    found = adjusted(globe.network((0, 2, 4), (), fix="xyz"), estimate=["rotation", "scale"]).parameters
    assert [own.name for own in found] == ["rotation_x", "rotation_y", "rotation_z", "scale"]
    assert [
        abs(own.value - true) < 3.5 * own.sigma < 5e-7 for own, true in zip(found, [*turn, 4 * ppm], strict=True)
    ] == [True] * 4
    for control, lost in (((0, 3), 1), ((0,), 4)):
        result = adjusted(globe.network(control, fix="xyz"), estimate=["rotation:ecef_vector", "scale:ecef_vector"])
        assert sum(bool(own.reason) for own in result.parameters) == lost and not result.exclusions


@pytest.mark.parametrize(
    "options", [{"control": "consider"}, {"estimate": ["scale", "rotation"]}, {"crs": "EPSG:32719"}]
)
@pytest.mark.slow_but_every(3)
def test_simulation_confirms_the_design(options):
    net = random_globe(11, MIXED).network((0, 2, 4), sx=0.002, sy=0.008, sz=0.004)
    found = setka.simulate(net, 300, **options)
    for axis in "xyz":
        assert found.points[f"simulated_s{axis}_mm"] == pytest.approx(found.points[f"predicted_s{axis}_mm"], rel=0.17)
    assert not found.failed and found.mean_variance_factor == pytest.approx(1, abs=0.04)
    assert adjusted(setka.simulated_network(net, **options), **options).sigma0 == pytest.approx(1, abs=0.3)


def test_variance_components_functions_and_plans():
    globe = random_globe(12, MIXED, count=14)
    for row in globe.rows:
        row.covariance = row.covariance / (25 if row.kind == "baseline" else 1)
    net = globe.network([0], fix="xyz")
    result = adjusted(net, variance_components=True)
    assert result.groups["ecef_vector"].sigma_factor == pytest.approx(5, rel=0.25)
    assert result.relative_ellipse("P0", "P5").major == pytest.approx(result.points["P5"].ellipse.major, rel=1e-3)
    assert result.sigma(setka.ShiftAlong("P5", "P0", "P5")) == pytest.approx(
        result.sigma(setka.Distance("P0", "P5")), rel=1e-3
    )
    assert result.budget("P5").total == pytest.approx(result.points["P5"].position_error ** 2)
    instrument, limits = setka.Instrument(distance=0.01, direction=1e-4), setka.Tolerances(position=0.003, height=0.004)
    plan = setka.optimize(setka.with_candidates(net, 900), limits, rounds=0, instrument=instrument)
    assert (
        all(check.passed for check in setka.check(setka.design(plan.network), limits))
        and plan.cost < plan.full_cost / 2
    )


@pytest.mark.parametrize("only", ["plan", "height"])
def test_baselines_serve_plan_or_height_alone(only):
    globe = random_globe(13, ["baseline"], extent=3e4)
    for row in globe.rows:
        axes = frame(globe.truth[row.points[0]])
        row.covariance = axes.T @ np.diag([9e-6, 4e-6, 1e-4]) @ axes
    net = globe.measure(np.random.default_rng(0)).network([0], (), fix="xyz")
    whole, half = (adjusted(net, only=own).points for own in (None, only))
    axes, size = (slice(2), 0.1 * mm / 6e6) if only == "plan" else (slice(2, 3), 0.1 * mm)
    assert half.geodetic[:, axes] == pytest.approx(whole.geodetic[:, axes], abs=2 * size)
    assert half.sigmas[:, axes] == pytest.approx(whole.sigmas[:, axes], rel=0.01)


def test_geoid_heights_come_from_a_grid(tmp_path):
    def height(latitude, longitude):
        return 20 + 5 * (latitude + 33) - 3 * (longitude + 71)

    nodes = height(*np.meshgrid([-33.1, -33.0, -32.9], [-71.1, -71.0, -70.9], indexing="ij"))
    (path := tmp_path / "my geoid.gtx").write_bytes(
        struct.pack(">4d2i", -33.1, -71.1, 0.1, 0.1, 3, 3) + nodes.astype(">f4").tobytes()
    )
    globe, net = random_globe(14, ["baseline", "dh"], extent=1e4), setka.Network()
    globe.geoid[:, 0] = [height(*geodetic(mark)[:2]) for mark in globe.truth]
    globe.measure(np.random.default_rng(0))
    expected = adjusted(globe.network([0], fix="xyz")).points.xyz[:, 2]
    net.add_points("P0", **dict(zip(("ecef_x", "ecef_y", "ecef_z"), globe.truth[0], strict=True)), fix="xyz")
    for row in globe.rows:
        add = net.add_ecef_vectors if row.kind == "baseline" else net.add_height_differences
        add(*(f"P{point}" for point in row.points), *row.value, covariance=row.covariance)
    assert adjusted(net, geoid=path).points.xyz[:, 2] == pytest.approx(expected, abs=1e-5)
    assert any("mixed without a geoid" in own for own in adjusted(net).warnings)
    assert adjusted(net, geoid=20.0).points["P0"].z == pytest.approx(geodetic(globe.truth[0])[2] - 20)
    net.add_ecef_vectors("P0", "FAR", *30e3 * frame(globe.truth[0])[0], sigma=0.01)
    with pytest.raises(setka.InputError, match="does not cover FAR"):
        adjusted(net, geoid=path)
    path.write_text("no grid")
    with pytest.raises(setka.InputError, match="cannot read it"):
        adjusted(net, geoid=path.rename(tmp_path / "other.gtx"))


def test_an_azimuth_mark_and_a_plumb_line():
    net, xi, eta = setka.Network(), 10 * arcsec, -6 * arcsec
    net.add_points("A", latitude=1.0, longitude=2.0, z=300.0, fix="xyz", xi=xi, eta=eta)
    net.add_geodetic("astronomic_azimuth", "A", "MARK", 0.5, sigma=arcsec)
    net.add_angles("A", "MARK", "B", 1.0, sigma=arcsec)
    net.add_slope_distances("A", ["B", "FOOT"], [1000.0, 300.0], sigma=mm)
    net.add_zenith_angles("A", ["B", "FOOT"], [math.pi / 2, math.pi], sigma=arcsec)
    result = adjusted(net)
    assert wrap_signed(result.value(setka.Azimuth("A", "B")) - 1.5 + eta * math.tan(1.0)) == pytest.approx(
        0, abs=0.01 * arcsec
    )
    marks = dict(zip(result.points, result.points.geocentric, strict=True))
    assert frame(marks["A"]) @ (marks["FOOT"] - marks["A"]) == pytest.approx(-300 * np.array([xi, eta, 1]), abs=1e-5)
