import numpy as np
import pytest
from pyproj import CRS, Proj

import setka
from setka.units import arcsec, deg, mm

GRIDS = {"EPSG:32633": (17.8, 50.0), "EPSG:28407": (36.2, 56.0), "EPSG:32756": (150.5, -33.0), "EPSG:2154": (5.0, 48.5)}


def star(crs, length):
    """Eight geodesics from one station, laid out forwards; the engine works them out backwards."""
    ellipsoid, azimuths = CRS(crs).get_geod(), np.arange(8) * 45.0 + 10
    lon, lat, _ = ellipsoid.fwd(*np.repeat([GRIDS[crs]], 8, axis=0).T, azimuths, np.full(8, length))
    lon, lat = np.append(lon, GRIDS[crs][0]), np.append(lat, GRIDS[crs][1])
    east, north = Proj(crs)(lon, lat)
    return lon, lat, north, east, azimuths * deg


@pytest.mark.parametrize("length", [200.0, 20_000.0])
@pytest.mark.parametrize("crs", GRIDS)
def test_geodesics_fit_the_grid_after_reduction(crs, length):
    _, _, north, east, azimuths = star(crs, length)
    net, targets = setka.Network(), list("abcdefgh")
    net.add_points(targets, north[:8], east[:8], fix="xy")
    net.add_distances("S", targets, length, sigma=mm)
    net.add_directions("S", targets, azimuths - 1, sigma=arcsec)
    net.add_azimuths("S", targets, azimuths, sigma=arcsec)
    net.add_angles("S", "a", targets[1:], azimuths[1:] - azimuths[0], sigma=arcsec)
    result = setka.adjust(net, crs=crs, mean_height=0)
    assert np.abs(result.observations.residual[:8]).max() < 0.01 * mm
    assert np.abs(result.observations.residual[8:]).max() < 0.001 * arcsec
    assert (result.points["S"].x, result.points["S"].y) == pytest.approx((north[8], east[8]), abs=1e-5)
    assert len(result.reductions) == 4
    assert not setka.adjust(net).global_test.passed


@pytest.mark.parametrize("length", [200.0, 20_000.0])
@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:28407"])
def test_lines_in_space_equal_geocentric_geometry(crs, length):
    lon, lat, north, east, _ = star(crs, length)
    ellipsoid, heights = CRS(crs).get_geod(), np.append(np.linspace(0.97, 1.03, 8) * length - length + 900, 900)
    normal = np.stack(
        [np.cos(lat * deg) * np.cos(lon * deg), np.cos(lat * deg) * np.sin(lon * deg), np.sin(lat * deg)], 1
    )
    prime = ellipsoid.a / np.sqrt(1 - ellipsoid.es * normal[:, 2:] ** 2)

    def geocentric(height):
        return (prime * [1, 1, 1 - ellipsoid.es] + np.reshape(height, (-1, 1))) * normal

    line = geocentric(heights + 2.0)[:8] - geocentric(heights + 1.5)[8]
    slope, level = np.linalg.norm(line, axis=1), geocentric(900.0)
    net, targets, above = setka.Network(), list("abcdefgh"), {"instrument_height": 1.5, "target_height": 2.0}
    net.add_points(targets, north[:8], east[:8], heights[:8] - 40, fix="xyz")
    net.add_slope_distances("S", targets, slope, sigma=mm, **above)
    net.add_zenith_angles("S", targets, np.arccos(line @ normal[8] / slope), sigma=arcsec, **above)
    net.add_points("S", north[8] + 1, east[8] - 1, 861)
    result = setka.adjust(net, crs=crs, geoid=40, refraction=0)
    assert np.abs(result.observations.residual[:8]).max() < mm
    assert np.abs(result.observations.residual[8:]).max() < 0.05 * arcsec
    assert result.points.xyz[8] == pytest.approx([north[8], east[8], 860], abs=mm)

    chord, radius = np.linalg.norm(level[:8] - level[8], axis=1), 6.38e6
    ground = setka.Network()
    ground.add_points(targets, north[:8], east[:8], fix="xy")
    ground.add_distances("S", targets, chord + chord**3 / (24 * radius**2), sigma=mm)
    assert np.abs(setka.adjust(ground, crs=crs, mean_height=900).observations.residual).max() < mm


@pytest.mark.parametrize("zenith", [90 * deg, 270 * deg])
def test_curvature_and_refraction_equal_the_textbook_term(zenith):
    net = setka.Network()
    net.add_points(["A", "B"], [0, 2000], 0, [0, np.nan], fix=["xyz", "xy"])
    net.add_zenith_angles("A", "B", zenith, sigma=arcsec)
    assert setka.adjust(net, curvature=True).points["B"].z == pytest.approx(0.87 * 2000**2 / (2 * 6371e3), abs=1e-5)


@pytest.mark.parametrize(
    ("crs", "words"),
    [("EPSG:4326", "not a map grid"), ("EPSG:2263", "in metres"), ("x", "not a known"), ("EPSG:28407", "not to scale")],
)
def test_a_wrong_grid_is_refused(crs, words, data):
    spec = setka.Instrument(distance=mm, direction=arcsec)
    with pytest.raises(setka.InputError, match=words):
        setka.adjust(setka.read(*data.glob("traverse/*.csv")), crs=crs, instrument=spec)
