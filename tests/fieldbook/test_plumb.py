import numpy as np
import pytest

import setka
from setka.units import arcsec, deg, mm
from tests.engine.test_start_values import both_ways, survey_of


def shaft(angle=180 * deg, **sigmas):
    net = setka.Network()
    net.add_points("LIP", 10, 20, 100, fix="xyz")
    heights = {"instrument_height": 1.5, "target_height": 0.2}
    net.add_slope_distances("LIP", "FOOT", 50, sigma=sigmas.get("slope"), **heights)
    net.add_zenith_angles("LIP", "FOOT", angle, sigma=sigmas.get("zenith"), **heights)
    return net


@pytest.mark.parametrize(("zenith", "z"), [(180 * deg, 51.3), (0, 151.3), (360 * deg, 151.3), (180.001 * deg, 51.3)])
@pytest.mark.parametrize("from_instrument", [False, True])
def test_the_foot_of_a_shaft_has_the_errors_of_the_plumbing(zenith, z, from_instrument):
    net = shaft(zenith) if from_instrument else shaft(zenith, slope=2 * mm, zenith=60 * arcsec)
    result = setka.adjust(net, instrument=setka.Instrument(distance=2 * mm, direction=60 * arcsec))
    assert result.points.xyz[1] == pytest.approx([10, 20, z])
    assert result.points.sigmas[1] == pytest.approx([50 * 60 * arcsec] * 2 + [2 * mm], rel=2e-3)
    assert (result.exclusions, result.dof) == ((), 0)
    assert "zenith LIP → FOOT" in result.reductions[0]


def test_a_missing_sigma_is_asked_of_the_row_as_given():
    with pytest.raises(setka.InputError, match=r"zenith LIP → FOOT: .*--zenith-sigma"):
        setka.adjust(shaft(slope=mm))


def test_the_bearing_of_a_plumb_sight_is_left_out():
    net = shaft(slope=mm, zenith=arcsec)
    net.add_azimuths("LIP", "FOOT", 1.0, sigma=arcsec)
    assert [item.reason for item in setka.adjust(net).exclusions] == ["its sight is plumb, and has no bearing"]


def two_shafts(seed, with_start, fixed=(0, 1)):
    """A surface triangle, plumb lines from 2 and 1 down to 3 and 6, and a traverse between their feet."""
    rng = np.random.default_rng(seed)
    plan = np.array([(0, 0), (40, 400), (200, 100), (200, 100), (170, 200), (90, 290), (40, 400)], float)
    truth = np.column_stack([plan, rng.normal([0, 5, 3, -80, -81, -82, -80])])
    sights = both_ways([(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (5, 6)])
    directions = [sight for sight in sights if sight[0] not in (3, 6)]
    survey = survey_of(truth, fixed, seed, direction=directions, slope=[*sights, (2, 3), (6, 1)], zenith=sights)
    survey.start += rng.normal(0, 0.05, truth.shape) * ~np.isin(range(7), fixed)[:, None]
    net = survey.network(with_start)
    net.add_zenith_angles(["P2", "P6"], ["P3", "P1"], [np.pi, 0], sigma=10 * arcsec)
    return net, truth


@pytest.mark.parametrize("with_start", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_traverse_between_two_shafts(seed, with_start):
    net, truth = two_shafts(seed, with_start)
    result = setka.adjust(net, scale="apriori")
    assert (np.abs(result.points.xyz - truth) <= 4 * result.points.sigmas).all()
    free = setka.adjust(two_shafts(seed, with_start, fixed=())[0], free=True)
    assert (free.defect, free.exclusions, free.dof) == (4, (), result.dof - 2)


def test_plumb_sights_in_a_simulation():
    simulation = setka.simulate(two_shafts(0, True)[0], 400)
    assert simulation.failed == 0
    np.testing.assert_allclose(simulation.points["simulated_sx_mm"], simulation.points["predicted_sx_mm"], rtol=0.15)
