"""Whole jobs on grids of every sort. The readings come from geocentric geometry, and share no code with Setka."""

import itertools
import json
from dataclasses import dataclass

import numpy as np
import pytest
from pyproj import CRS, Transformer

import setka
from setka.units import arcsec, deg, mm

LOCAL = "+proj=tmerc +lon_0=35.5 +k=1 +x_0=1250000 +y_0=-5712900.566 +ellps=krass +units=m"
SHIFTED = LOCAL + " +towgs84=23.57,-140.95,-79.8,0,0.35,0.79,-0.22"
# Longitude and latitude of the job, and whether the grid lists x first.
GRIDS = {
    "EPSG:32633": (17.8, 55.0, False),
    "EPSG:5513": (13.0, 50.0, True),  # Krovak: southing, westing
    "EPSG:5514": (13.0, 50.0, False),  # the same with their signs changed
    "EPSG:2065": (31.0, 50.0, True),  # and from Ferro
    "EPSG:2053": (29.8, -26.0, False),  # South Africa: westing, southing
    "EPSG:27572": (2.0, 51.5, False),  # its latitudes are in gon, from Paris
    "EPSG:32661": (120.0, 86.0, True),
    "EPSG:3031": (-70.0, -88.0, False),
    "EPSG:3395": (10.0, 50.0, False),  # a scale of 1.55
    "EPSG:32660": (179.995, 20.0, False),
    "EPSG:25832+7837": (10.0, 52.0, False),
    "+proj=tmerc +lon_0=-20 +ellps=GRS80 +axis=wnu": (-18.0, 65.0, False),  # left-handed
    SHIFTED: (37.0, 55.7, False),
    CRS(SHIFTED).to_wkt(): (37.0, 55.7, False),
}
IDS = [f"P{i}" for i in range(6)]
START, END = np.array(list(itertools.permutations(range(6), 2))).T


@dataclass
class Truth:
    xyz: np.ndarray
    azimuth: np.ndarray
    slope: np.ndarray
    zenith: np.ndarray
    degrees: np.ndarray

    def network(self, control=2, approximate=False, azimuths=True, **details):
        net, start, end = setka.Network(), np.take(IDS, START), np.take(IDS, END)
        net.add_points(IDS[:control], *self.xyz[:control].T, **(details or {"fix": "xyz"}))
        if approximate:
            net.add_points(IDS[control:], *self.xyz[control:].T)
        above = {"instrument_height": 1.5, "target_height": 2.0}
        net.add_directions(start, end, (self.azimuth - START) % (360 * deg), sigma=arcsec)
        net.add_slope_distances(start, end, self.slope, sigma=mm, **above)
        net.add_zenith_angles(start, end, self.zenith, sigma=arcsec, **above)
        if azimuths:
            net.add_azimuths(start[::7], end[::7], self.azimuth[::7] % (360 * deg), sigma=arcsec)
        return net


def truth(label, place=None):
    crs, rng = CRS(label), np.random.default_rng(1)
    crs = crs.sub_crs_list[0] if crs.is_compound else crs.source_crs if crs.is_bound else crs
    (lon, lat, x_first), ellipsoid = place or GRIDS[label], crs.get_geod()
    unit = crs.geodetic_crs.axis_info[0].unit_conversion_factor / deg
    lon, lat, _ = ellipsoid.fwd([lon * unit] * 6, [lat * unit] * 6, np.arange(6) * 61.0, rng.uniform(300, 1500, 6))
    lon, lat, height = np.array(lon), np.array(lat), rng.uniform(800, 1100, 6)
    native = (lat, lon) if crs.geodetic_crs.axis_info[0].direction == "north" else (lon, lat)
    first, second = Transformer.from_crs(crs.geodetic_crs, crs).transform(*np.divide(native, unit))
    east = np.stack([-np.sin(lon * deg), np.cos(lon * deg), 0 * lon], 1)
    up = np.stack([np.cos(lat * deg) * east[:, 1], -np.cos(lat * deg) * east[:, 0], np.sin(lat * deg)], 1)
    foot = ellipsoid.a / np.sqrt(1 - ellipsoid.es * up[:, 2:] ** 2) * [1, 1, 1 - ellipsoid.es] * up
    line = (foot + (height[:, None] + 2.0) * up)[END] - (foot + (height[:, None] + 1.5) * up)[START]
    slope = np.linalg.norm(line, axis=1)
    azimuth = ellipsoid.inv(lon[START], lat[START], lon[END], lat[END])[0] * deg
    xyz = np.column_stack([*((first, second) if x_first else (second, first)), height])
    return Truth(xyz, azimuth, slope, np.arccos(np.sum(line * up[START], 1) / slope), np.column_stack([lon, lat]))


@pytest.mark.parametrize("control", [1, 2])
@pytest.mark.parametrize("crs", GRIDS, ids=lambda label: label[:22])
def test_faultless_readings_give_the_true_points(crs, control):
    job = truth(crs)
    result = setka.adjust(job.network(control), crs=crs, refraction=0, blunders="snoop", scale="apriori")
    assert (result.exclusions, result.warnings) == ((), ())
    assert np.abs(result.points.xyz - job.xyz).max() < 0.3 * mm
    assert result.sigma0 < 0.05
    assert result.value(setka.Azimuth("P0", "P1")) == pytest.approx(job.azimuth[0] % (360 * deg), abs=0.02 * arcsec)


@pytest.mark.parametrize("crs", ["EPSG:5513", "EPSG:3395", "+proj=tmerc +lon_0=-20 +ellps=GRS80 +axis=wnu"])
def test_accuracy_on_the_ground_does_not_depend_on_the_grid(crs):
    lon, lat, _ = GRIDS[crs]
    plain = f"+proj=tmerc +lon_0={lon} +lat_0={lat} +ellps=GRS80"
    functions = [setka.Distance("P2", "P5"), setka.SlopeDistance("P3", "P4"), setka.Angle("P2", "P3", "P4")]
    found = []
    for label, job in ((crs, truth(crs)), (plain, truth(plain, (lon, lat, False)))):
        result = setka.design(job.network(0, approximate=True, azimuths=False), crs=label, free=True)
        assert result.defect == 4
        found.append([(result.value(function), result.sigma(function)) for function in functions])
    np.testing.assert_allclose(*found, rtol=1e-3)


@pytest.mark.parametrize("role", ["weighted", "consider"])
def test_a_simulation_on_krovaks_grid_meets_its_prediction(role):
    net = truth("EPSG:5513").network(3, approximate=True, sx=3 * mm, sy=3 * mm, sz=3 * mm, role=role)
    found = setka.simulate(net, 200, crs="EPSG:5513")
    assert (found.failed, found.mean_variance_factor) == (0, pytest.approx(1, abs=0.05))
    assert found.inside == pytest.approx(0.95, abs=0.04)


def test_curvature_alone_leaves_a_tilt_free():
    job, net = truth("EPSG:32633"), setka.Network()
    net.add_points(IDS, *job.xyz.T)
    net.add_slope_distances(np.take(IDS, START), np.take(IDS, END), job.slope, sigma=mm)
    assert setka.design(net, crs="EPSG:32633", free=True).defect == 6


@pytest.mark.parametrize("crs", ["EPSG:5513", "EPSG:2053", "EPSG:32661", "EPSG:25832+7837"])
def test_maps_in_degrees_show_the_points_where_they_are(crs, tmp_path):
    job = truth(crs)
    setka.write(setka.design(job.network(approximate=True), crs=crs), tmp_path / "map.geojson")
    features = json.loads((tmp_path / "map.geojson").read_text())["features"][:6]
    shown = np.array([feature["geometry"]["coordinates"] for feature in features])
    assert np.abs(shown - job.degrees).max() < 0.002  # the datum shift


def test_a_grid_that_is_not_conformal_is_named_and_gives_the_true_points():
    job = truth("EPSG:3035", (25.0, 60.0, True))
    result = setka.adjust(job.network(), crs="EPSG:3035", refraction=0, scale="apriori")
    assert "not conformal" in result.warnings[0]
    assert np.abs(result.points.xyz - job.xyz).max() < 0.3 * mm


@pytest.mark.parametrize("run", [setka.adjust, setka.design, setka.simulate])
@pytest.mark.parametrize(("crs", "words"), [("EPSG:32600", "name the zone"), ("EPSG:28407", "not to scale")])
def test_every_command_refuses_the_same_grids(run, crs, words):
    with pytest.raises(setka.InputError, match=words):
        run(truth("EPSG:32633").network(approximate=True), crs=crs)


def test_a_grid_needs_one_point_on_it():
    with pytest.raises(setka.InputError, match="no point has x and y"):
        setka.adjust(truth("EPSG:32633").network(0), crs="EPSG:32633", free=True)


@pytest.mark.parametrize("level", [None, 0.0, 2000.0])
def test_a_local_frame_is_true_at_one_height(level):
    job = truth("+proj=tmerc +lat_0=45 +R=6371000", (0.0, 45.0, False))
    net = job.network(0, approximate=True, azimuths=False)
    result = setka.adjust(net, curvature=True, refraction=0, free=True, mean_height=level, scale="apriori")
    assert result.sigma0 < 0.02
    height = job.xyz[:, 2].mean() if level is None else level
    got, at_sea_level = (np.hypot(*(xyz[0] - xyz[3])[:2]) for xyz in (result.points.xyz, job.xyz))
    assert got == pytest.approx(at_sea_level * (1 + height / 6371e3), abs=0.05 * mm)


@pytest.mark.parametrize("free", [False, True])
def test_heights_that_nobody_gave_lie_at_the_mean_height(free):
    job, net = truth("EPSG:32633"), setka.Network()
    length = CRS("EPSG:32633").get_geod().inv(*job.degrees[START].T, *job.degrees[END].T)[2]
    net.add_points(range(6), *job.xyz[:, :2].T, fix=["xy"] + [""] * 5)
    net.add_distances(START, END, length * (1 + 1500 / 6.385e6), sigma=mm)
    net.add_azimuths(0, 1, job.azimuth[0], sigma=arcsec)
    net.add_height_differences([0, 1], [1, 2], [0.5, -0.2], sigma=mm)
    result = setka.adjust(net, crs="EPSG:32633", mean_height=1500, free=free)
    assert np.abs(result.points.xyz - job.xyz)[:, :2].max() < 0.6 * mm
    assert any("at height 0" in warning for warning in setka.adjust(net, crs="EPSG:32633", free=free).warnings)


@pytest.mark.parametrize(
    ("flag", "options"),
    [
        ("--mean-height", {"mean_height": 100}),
        ("--mean-height", {"mean_height": 100, "crs": "EPSG:32633"}),
        ("--geoid", {"geoid": 40, "curvature": True}),
        ("--refraction", {"refraction": 0.2, "curvature": False}),
    ],
)
def test_an_option_without_effect_says_so(flag, options):
    warnings = setka.design(truth("EPSG:32633").network(approximate=True), **options).warnings
    assert [warning.split()[0] for warning in warnings] == [flag]
