"""`only`, against a site computed in geocentric coordinates."""

from itertools import pairwise

import numpy as np
import pytest

import setka
from setka.units import arcsec, mm
from tests.field import CRS, Site

METER = setka.Instrument(distance=1 * mm, direction=1 * arcsec)


def mountain_traverse(seed):
    """Legs of about a kilometre, which climb by 1,500 m, far from the grid's central meridian."""
    steps = np.random.default_rng(seed).uniform([300, -700, 50], [900, 900, 450], (7, 3))
    names = ["A", "B", *(f"T{i}" for i in range(6))]
    site = Site(dict(zip(names, (np.cumsum([[5_412_000, 331_000, 400], *steps], axis=0)).tolist(), strict=True)))
    pairs = [
        (station, target)
        for back, station in pairwise(names)
        for target in (back, *names[names.index(station) + 1 :][:1])
    ]
    return site, pairs


def errors(result, site):
    return np.array([result.points.xyz[list(result.points).index(name)] - xyz for name, xyz in site.grid.items()])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("approximate", [False, True])
def test_a_traverse_on_a_grid(read, seed, approximate):
    site, pairs = mountain_traverse(seed)
    # Approximate heights of 0 are placeholders, and must not reduce a length.
    rough = "".join(
        f"{name},{x:.0f},{y:.0f},0,\n" for name, (x, y, _) in site.grid.items() if approximate and name > "B"
    )
    network = read(site.points("AB") + rough, site.field_book(pairs))
    plan = setka.adjust(network, instrument=METER, crs=CRS, only="plan")
    # A grid leaves out the skew of the normals, which is 0.1″ for each kilometre of height, and 1 mm here.
    assert np.abs(errors(plan, site)[:, :2]).max() < 1.5 * mm
    whole = setka.adjust(network, instrument=METER, crs=CRS)
    assert plan.points.xyz[:, :2] == pytest.approx(whole.points.xyz[:, :2], abs=0.1 * mm)
    assert approximate or np.isnan(errors(plan, site)[2:, 2]).all()
    heights = setka.adjust(network, instrument=METER, crs=CRS, only="height")
    assert np.abs(errors(heights, site)[:, 2]).max() < 0.1 * mm


@pytest.mark.parametrize("options", [{}, {"mean_height": 2000.0}])
def test_a_local_frame_gives_what_the_whole_job_gives(read, options):
    site, pairs = mountain_traverse(1)
    network = read(
        "id,x,y,z,fix\nB,0,0,700,xyz\n", site.field_book(pairs), "type,from,to,value,role\nazimuth,B,A,10-00-00,fixed\n"
    )
    whole, plan, heights = (
        setka.adjust(network, instrument=METER, curvature=True, only=only, **options).points.xyz
        for only in (None, "plan", "height")
    )
    assert plan[:, :2] == pytest.approx(whole[:, :2], abs=0.3 * mm)
    assert heights[:, 2] == pytest.approx(whole[:, 2], abs=1 * mm)


def test_a_zenith_angle_between_known_positions(read):
    site = Site({"A": (5_412_000, 331_000, 400), "P": (5_413_200, 331_900, 850)})
    points = "id,x,y,z,fix\nA,5412000,331000,400,xyz\nP,5413200,331900,,xy\n"
    network = read(points, f"type,from,to,value (rad)\nzenith,A,P,{site.sight('A', 'P')[1]}\n")
    result = setka.adjust(network, instrument=METER, crs=CRS, only="height")
    assert result.points["P"].z == pytest.approx(850, abs=0.05 * mm)


@pytest.mark.parametrize("only", ["plan", "height"])
def test_a_baseline_is_split_where_the_sights_put_its_start(read, only):
    site, pairs = mountain_traverse(2)
    site.grid["Q"] = (5_420_000, 326_000, 412)
    baseline = "type,from,to,dx,dy,dz,sigma\necef_vector,T5,Q,{},{},{},3\n".format(*site.baseline("T5", "Q"))
    result = setka.adjust(
        read(site.points("AB"), site.field_book(pairs), baseline), instrument=METER, crs=CRS, only=only
    )
    off = errors(result, site)[-1]
    assert np.abs(off[:2] if only == "plan" else off[2]).max() < 1 * mm
    assert np.isnan(off[2] if only == "plan" else off[:2]).all()


def test_written_tables_repeat_a_horizontal_job(read, tmp_path):
    site, pairs = mountain_traverse(0)
    header = f"# setka: format=1 crs={CRS} only=plan distance_sigma=1 angle_sigma=1\n"
    network = read(header + site.points("AB"), site.field_book(pairs))
    setka.write(network, tmp_path / "tables.csv")
    again = setka.adjust(setka.read(tmp_path / "tables.csv"))
    assert again.points.xyz[:, :2] == pytest.approx(setka.adjust(network).points.xyz[:, :2], abs=1e-6)


def test_curvature_is_not_called_idle_in_trigonometric_levelling(read):
    network = read("id,z,fix\nA,400,z\n", "type,from,to,value\nzenith,A,P,73°\ndistance,A,P,1500\n")
    assert "changes no number" not in " ".join(setka.adjust(network, instrument=METER, refraction=0.2).warnings)
