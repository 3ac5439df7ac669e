"""Mistakes of whole set-ups, in jobs whose truth comes from a simulator that shares no code with Setka."""

import pickle
import re

import numpy as np
import pytest

import setka
from setka.engine.run import solve
from setka.engine.start import search
from setka.network.network import tables_of
from setka.quality.causes.hypotheses import Cause
from setka.quality.causes.linear import Effort, hypotheses_for, w_of_repeated_lines
from setka.units import arcsec, deg, mm
from tests.field_jobs import MISTAKES, FieldJob, judged
from tests.verdicts import verdict_of

METER = setka.Instrument(distance=1 * mm, direction=1 * arcsec)


def plain_job(seed, mistake, search="snoop", **habits):
    """A braced network on fixed control, read once in two faces by an instrument without errors."""
    usual = {"layout": "network", "on_a_grid": False, "format": "GSI-16", "faces": 2, "rounds": 1}
    usual |= {
        "angle_sigma": 1,
        "distance_sigma": 1,
        "collimation": 0.0,
        "index": 0.0,
        "role": "fixed",
        "more_flags": [],
    }
    return FieldJob(seed, mistake=mistake, search=search, **usual | habits)


def network_of(job, folder):
    job.write(folder)
    return setka.read(*sorted(folder.glob("job.*")), folder / "control.csv")


@pytest.mark.parametrize("seed", range(160))
@pytest.mark.slow_but_every(5)
def test_no_random_job_passes_with_a_wrong_point(seed, tmp_path):
    assert judged(FieldJob(seed), tmp_path).outcome != "false pass"


@pytest.mark.parametrize("seed", [20054, 20378, 20651, 20736, 21878])
def test_small_knocks_and_their_lookalikes_leave_no_wrong_point(seed, tmp_path):
    found = judged(FieldJob(seed), tmp_path)
    assert found.outcome == "right" and "disturbed" in found.said
    assert "the height of" not in found.said  # one of them adjusts the horizontal component alone


def test_a_knock_that_costs_no_sight_is_still_named(tmp_path):
    assert "disturbed" in judged(FieldJob(31519), tmp_path).said


@pytest.mark.parametrize("seed", [31129, 31776])
def test_many_rounds_do_not_hide_a_mistake_that_they_share(seed, tmp_path):
    """In these jobs the global test passes, and no single reading stands out."""
    found = judged(FieldJob(seed), tmp_path)
    assert found.outcome == "right" and found.names_the_cause


def test_a_repeated_line_has_the_w_of_its_mean(read):
    others = "distance,A,P,100.000,2\ndistance,B,P,223.607,2\n"
    points = POINTS.replace("\n\n", "\nP,100,0,\n\n").replace(" (deg)", "")
    repeated = read(points + "distance,S,P,100.008,2\ndistance,S,P,100.010,2\n" + others)
    (w,) = w_of_repeated_lines(solve(tables_of(repeated), setka.Options()))
    of_the_mean = setka.adjust(read(f"{points}distance,S,P,100.009,{2**0.5}\n{others}"))
    assert w == pytest.approx(of_the_mean.observations.w[0], rel=1e-4)


@pytest.mark.parametrize("spread", [0.1, 0.2, 0.3, 0.4, 0.6, 2.0])
def test_the_verdict_names_a_resection_that_would_hide_a_constant(spread, read):
    """An adjustment with that unknown gives the constant's sigma, and 4.13 of them are just detectable."""
    bearings = {"A": 3 - spread, "B": 3, "C": 3 + spread}
    points = "".join(f"{name},{200 * np.cos(to)},{200 * np.sin(to)},xy\n" for name, to in bearings.items())
    sights = "".join(f"direction,S,{name},{to / deg},3\ndistance,S,{name},200,2\n" for name, to in bearings.items())
    network = read(f"id,x,y,fix\n{points}\ntype,from,to,value (deg),sigma\n{sights}")
    (constant,) = setka.adjust(network, estimate="constant", scale="apriori").parameters
    result = setka.adjust(network)
    assert ("could go unseen at S." in verdict_of(result)) == (4.13 * constant.sigma > 30 * mm) == (spread < 0.25)
    assert verdict_of(pickle.loads(pickle.dumps(result))) == verdict_of(result)


def test_clean_jobs_lose_no_more_than_chance_takes(tmp_path):
    """A search loses something in at most one job of twenty, so over two of these would be a 4 % chance."""
    found = [judged(FieldJob(seed, mistake="none", search="snoop"), tmp_path) for seed in range(16)]
    assert {own.outcome for own in found} == {"right"}
    assert sum(own.lost_observations > 0 for own in found) <= 2


@pytest.mark.parametrize("search", ["snoop", "", "reject", "huber"])
@pytest.mark.parametrize("mistake", ["instrument height", "constant", "tripod moved", "target height"])
@pytest.mark.slow_but_every(3)
def test_each_mistake_is_named_and_a_search_mends_it(mistake, search, tmp_path):
    found = judged(plain_job(5, mistake, search), tmp_path)
    assert MISTAKES[mistake][0] in found.said
    assert found.outcome == "right" if search else "The global test passes" not in found.said


@pytest.mark.parametrize(
    ("mistake", "name", "sign"), [("instrument height", "instrument_height", -1), ("constant", "constant", 1)]
)
@pytest.mark.parametrize("only", [None, "plan", "height"])
def test_the_size_is_estimated_and_nothing_is_removed(mistake, name, sign, only, tmp_path):
    job = plain_job(2, mistake)
    result = setka.adjust(network_of(job, tmp_path), instrument=METER, blunders="snoop", only=only)
    assert not result.exclusions
    if only == {"instrument height": "plan", "constant": "height"}[mistake]:
        assert not result.parameters  # it hardly affects that component
    else:
        (parameter,) = result.parameters
        assert (parameter.name, parameter.value) == (name, pytest.approx(sign * job.size, abs=4 * parameter.sigma))
    assert not result.options.estimate


def test_a_gain_is_what_an_adjustment_with_that_unknown_saves(tmp_path):
    network = network_of(plain_job(2, "constant"), tmp_path)
    solution = solve(tables_of(network), setka.Options(instrument=METER))
    of_the_job = next(
        own for own in hypotheses_for(solution, Effort(2, 2, 2)) if own.cause == Cause.CONSTANT and own.point < 0
    )
    estimated = setka.adjust(network, instrument=METER, estimate="constant")
    assert of_the_job.sizes[0] == pytest.approx(estimated.parameters[0].value, rel=1e-3)
    assert solution.sum_of_squares - of_the_job.gain == pytest.approx(estimated.global_test.statistic, rel=1e-3)


@pytest.mark.parametrize("flags", [[], ["--mean-rounds"]])
def test_the_advised_alias_mends_a_wrong_station_name(flags, tmp_path):
    job = plain_job(1, "station name", search="", layout="traverse", more_flags=flags)
    assert job.mistake == "station name"
    job.flags += ["--alias", re.search(r"--alias ([^;\s]+)", judged(job, tmp_path).said)[1]]
    found = judged(job, tmp_path)
    assert (found.outcome, found.lost_observations) == ("right", 0) and "point to" not in found.said


POINTS = "id,x,y,fix\nS,0,0,xy\nA,200,0,xy\nB,0,200,xy\n\ntype,from,to,value (deg),sigma\n"


def test_side_shots_go_with_the_checks_of_their_setup(read):
    """Either backsight may be the wrong one, and P would swing by 58 mm."""
    sights = "direction,S,A,0,1\ndirection,S,B,90-02-00,1\ndirection,S,P,45,1\ndistance,S,P,100,1\n"
    others = "distance,A,Q,150,1\nazimuth,A,Q,90,1\n"
    result = setka.adjust(read(POINTS + sights + others), blunders="snoop")
    assert "P" in [own.point for own in result.exclusions] and result.points["Q"].y == pytest.approx(150)


@pytest.mark.parametrize("closing", ["0-01-00", "0-20-00"])
def test_side_shots_before_a_failed_closing_check_are_left_out(read, closing):
    sights = "direction,S,A,0,1\ndirection,S,B,90,1\ndirection,S,P,45,1\ndistance,S,P,100,1\n"
    others = "distance,A,Q,150,1\nazimuth,A,Q,90,1\n"
    result = setka.adjust(read(f"{POINTS}{sights}direction,S,A,{closing},1\n{others}"), blunders="snoop")
    assert "P" in [own.point for own in result.exclusions] and "disturbed" in result.warnings[0]


def test_a_guess_between_two_blunders_is_not_confirmed(cli, tmp_path):
    line = "".join(f"dh,{start},{end},1.0,1\n" for start, end in ("AP", "PQ", "QB", "AR", "RB", "AR", "RB"))
    (tmp_path / "job.csv").write_text(
        "id,z,fix\nA,0,z\nB,2.001,z\n\ntype,from,to,value,sigma\n" + line.replace("R,B,1.0", "R,B,1.002", 1)
    )
    said = " ".join(cli("adjust job.csv --blunders snoop").out.split())
    assert "Not confirmed" in said and "No test can tell a blunder in dh" in said


def test_a_search_that_removes_much_says_so(tmp_path):
    job = plain_job(3, "none", angle_sigma=12, distance_sigma=8)
    result = setka.adjust(network_of(job, tmp_path), instrument=METER, blunders="snoop")
    assert any("too many for blunders" in warning for warning in result.warnings)
    assert "The global test passes" not in verdict_of(result)


def test_a_datum_point_under_a_wrong_name(read):
    points = "id,x,y\nA,0,0\nB,0,100\nC,100,0\n\ntype,from,to,value,sigma\n"
    sights = "distance,A,B,100,1\ndistance,A,B,100.001,1\n"
    sights += "distance,A,C,160,1\ndistance,B,C,188.68,1\n"
    result = setka.adjust(read(points + sights), datum=["A", "B", "C"])
    assert "Not confirmed" in verdict_of(result) and "datum point C" in result.warnings[0]


def test_the_search_for_start_values_is_bounded(read, monkeypatch):
    """Angles that fit no figure, so that every search runs to its end."""
    rng, count = np.random.default_rng(0), [0]
    sights = "".join(
        f"{kind},S{station},T{target},{rng.uniform(*span)},5\n"
        for station in range(4)
        for target in range(8)
        for kind, span in (("direction", (0, 360)), ("zenith", (80, 100)))
    )
    linearise = search._Batch._linearise

    def counting(batch, *arguments):
        count[0] += len(batch.observations) * batch.size
        return linearise(batch, *arguments)

    monkeypatch.setattr(search._Batch, "_linearise", counting)
    monkeypatch.setattr("setka.engine.start.effort._WORK", 1e7)
    monkeypatch.setattr("setka.engine.start.effort._WORK_FOR_EACH_POINT", 0)
    with pytest.raises(setka.UnsolvableError):
        solve(tables_of(read("type,from,to,value (deg),sigma\n" + sights)), setka.Options(free=True))
    assert 1e7 < count[0] < 3e7
