"""A mark or a levelled point must give what a network with a harmless position for that point gives."""

import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Geod, Proj

import setka
from setka.units import arcsec, deg, mm
from tests.engine.test_start_values import both_ways, survey_of
from tests.reference import Dense, Row

LEGS = [(0, 2), (2, 3), (3, 4), (4, 1)]
PLACES = [(0, 0), (700, 900), (150, 130), (260, 330), (420, 640), (-3000, 900), (2000, -4000)]
TURNS = [(0, 5, 2), (2, 0, 3), (3, 2, 4), (4, 3, 1), (1, 4, 6)]
MARKS = [Row("distance", (a, b), 0.01, np.hypot(*np.subtract(PLACES[a], PLACES[b]))) for a, b in [(0, 5), (1, 6)]]
SETS = [(at, target) for at, *targets in TURNS for target in targets]


def assert_same(result, dense, points, axes):
    chosen = [number for number, (point, axis) in enumerate(dense.cells) if point in points and axis in axes]
    cells = tuple(np.transpose([dense.cells[number] for number in chosen]))
    assert (result.dof, result.defect, result.exclusions) == (dense.dof, dense.defect, ())
    np.testing.assert_allclose(result.points.xyz[cells], dense.xyz[cells], atol=1e-6, rtol=0)
    np.testing.assert_allclose(result.points.sigmas[cells] ** 2, np.diag(dense.covariance)[chosen], rtol=1e-3)
    count = len(result.observations)
    np.testing.assert_allclose(result.observations.residual, dense.residual[:count], rtol=1e-3, atol=1e-9)


def traverse(turns, fixed=(0, 1), role="measured", seed=0):
    survey = survey_of(PLACES, fixed, seed, distance=LEGS, **turns, azimuth=[(5, 0), (1, 6)])
    for row in survey.rows[-2:]:
        row.role = role
    return survey


@pytest.mark.parametrize("with_start", [False, True])
@pytest.mark.parametrize("role", ["measured", "fixed", "weighted", "consider"])
@pytest.mark.parametrize("turns", [{"angle": TURNS}, {"direction": SETS}], ids=["angles", "sets"])
def test_azimuth_marks_equal_points_with_an_unchecked_distance(turns, role, with_start):
    survey = traverse(turns, role=role)
    result = setka.adjust(survey.network(with_start), scale="apriori", strict=True)
    survey.rows += MARKS
    assert_same(result, Dense(survey), range(5), (0, 1))
    assert np.isnan(result.points.sigmas[5:]).all()
    assert "azimuth mark, without coordinates: P5, P6" in result.warnings[0]


def test_azimuth_marks_in_a_free_network():
    survey = traverse({"angle": TURNS}, fixed=())
    result = setka.adjust(survey.network(), free=True, scale="apriori")
    survey.rows += MARKS
    assert_same(result, Dense(survey, datum=range(5)), range(5), (0, 1))


def test_a_backsight_without_an_azimuth_still_joins_its_angles():
    survey = survey_of(PLACES[:3] + PLACES[5:6], [0, 1], angle=[(0, 3, 1), (0, 3, 2)], distance=[(0, 2)])
    result = setka.adjust(survey.network(with_start=False))
    assert result.points.xyz[2, :2] == pytest.approx(PLACES[2], abs=0.02)


@pytest.mark.parametrize("role", ["measured", "fixed"])
def test_an_azimuth_mark_on_a_map_grid(role):
    grid, net = Proj("EPSG:32633"), setka.Network()
    lon, lat, _ = Geod(ellps="WGS84").fwd(17.8, 55, 40, 3000)
    net.add_points("S", *grid(17.8, 55)[::-1], fix="xy")
    net.add_angles("S", "SPIRE", "P", 30 * deg, sigma=arcsec)
    net.add_distances("S", "P", 3000, sigma=mm)
    convergence = grid.get_factors(17.8, 55).meridian_convergence * (role == "fixed")
    net.add_azimuths("S", "SPIRE", (10 - convergence) * deg, sigma=arcsec, role=role)
    point = setka.adjust(net, crs="EPSG:32633", mean_height=0).points["P"]
    assert (point.y, point.x) == pytest.approx(grid(lon, lat), abs=0.1 * mm)


CHAIN = [(0, 0, 100), (600, 0, 140), (200, 0, 112), (390, 0, 131)]
LINES = [(0, 2), (2, 3), (3, 1)]


def levelling(seed=0):
    survey = survey_of(CHAIN, [0], seed, slope=both_ways(LINES), zenith=both_ways(LINES), dh=[(0, 1)])
    survey.rows = [replace(row, heights=(1.5, 0.4)) if row.kind != "dh" else row for row in survey.rows]
    return survey.measure(np.random.default_rng(seed))


@pytest.mark.parametrize("with_start", [False, True])
@pytest.mark.parametrize("free", [False, True])
def test_trigonometric_levelling_equals_a_chain_with_held_bearings(with_start, free):
    survey = levelling()
    result = setka.adjust(survey.network(with_start), scale="apriori", free=free, strict=True)
    survey.rows += [Row("azimuth", line, 1e-5, 0.0) for line in LINES]
    assert_same(result, Dense(survey), range(4), (2,))
    assert np.isnan(result.points.sigmas[1:, :2]).all()


@pytest.mark.parametrize("face", [90, 270])
def test_curvature_and_refraction_need_no_plan(face):
    net = setka.Network()
    net.add_points("A", z=0, fix="z")
    net.add_zenith_angles("A", "B", face * deg)
    net.add_slope_distances("A", "B", 2000)
    station = setka.Instrument(distance=mm, direction=arcsec, centring=mm)
    point = setka.adjust(net, curvature=True, instrument=station).points["B"]
    assert (point.z, point.sz) == pytest.approx((0.87 * 2000**2 / (2 * 6371e3), 2000 * arcsec), abs=1e-5)


def test_a_height_survives_a_plan_position_that_is_left_out():
    sights = [(0, 2), (1, 2)]
    survey = survey_of([(0, 0, 0), (500, 0, 9), (200, 300, 30)], [0, 1], slope=sights, zenith=sights)
    result = setka.adjust(survey.network(with_start=False))
    assert [item.subject for item in result.exclusions] == ["the plan position of P2"]
    assert (result.points["P2"].z, result.dof) == (pytest.approx(30, abs=0.01), 1)


@pytest.mark.parametrize("make", [levelling, lambda: traverse({"direction": SETS})], ids=["levelling", "marks"])
@pytest.mark.slow_but_every(2)
def test_they_serve_every_command(make, tmp_path):
    survey = make()
    network = survey.network(with_start=False)
    result = setka.adjust(network, scale="apriori")
    np.testing.assert_allclose(setka.design(network).points.sigmas, result.points.sigmas, rtol=1e-3)
    simulation = setka.simulate(network, 400)
    assert (simulation.failed, simulation.mean_variance_factor) == (0, pytest.approx(1, abs=0.15))
    assert setka.adjust(setka.simulated_network(network)).dof == result.dof
    assert setka.sweep_sigma(network, result.observations.group[0]).curves
    assert setka.optimize(network, setka.Tolerances(**{"height" if make is levelling else "position": 0.1})).checks
    for extension in ("html", "json", "xlsx", "geojson", "xml"):
        setka.write(result, tmp_path / f"r.{extension}")
    assert "nan" not in ET.tostring(ET.parse(tmp_path / "r.xml").getroot()).decode().lower()


@pytest.mark.parametrize("row", [1, 8])
def test_a_blunder_in_trigonometric_levelling(row):
    survey = levelling()
    survey.rows[row].value += 100 * survey.rows[row].sigma
    result = setka.adjust(survey.network(with_start=False), blunders="snoop")
    assert len(result.exclusions) == 1
    assert abs(result.observations.residual[result.exclusions[0].row]) == pytest.approx(
        100 * survey.rows[row].sigma, rel=0.1
    )
