"""One gross blunder in a job without approximate coordinates."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import setka
from tests.engine.test_start_values import both_ways, survey_of
from tests.reference import ANGULAR, Dense


def winding(rng, count):
    """Stations of a traverse whose legs are far from parallel."""
    bearings = rng.uniform(0, 7) + np.cumsum(rng.uniform(0.3, 0.9, count) * rng.choice([-1, 1], count))
    places = np.cumsum(rng.uniform(80, 300, count) * np.exp(1j * bearings))
    return np.column_stack([places.real, places.imag])


def traverse(rng, seed, turns):
    count = int(rng.integers(7, 14))
    legs, corners = list(itertools.pairwise(range(count))), [(i, i - 1, i + 1) for i in range(1, count - 1)]
    links = {"angle": corners} if turns == "angles" else {"direction": both_ways(legs)[1:-1]}
    return survey_of(winding(rng, count), [0, 1, count - 2, count - 1], seed, distance=legs[1:-1], **links)


def compass_loops(rng, seed):
    count = int(rng.integers(4, 8))
    turns = (np.arange(count) + rng.uniform(0, 0.6, count)) * 2 * np.pi / count
    places = rng.uniform(30, 60, count)[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    lines = [*((i, (i + 1) % count) for i in range(count)), (1, 3)]
    return survey_of(places, [0, 2], seed, azimuth=lines, distance=lines)


def stations(rng, seed, kinds):
    sights = [(s, t) for s in (3, 4, 5) for t in range(8) if s != t]
    return survey_of(rng.uniform(0, 1, (8, 3)) * [500, 500, 40], [0, 1, 2], seed, **dict.fromkeys(kinds, sights))


JOBS = {
    "traverse": lambda rng, seed: traverse(rng, seed, "angles"),
    "traverse in sets": lambda rng, seed: traverse(rng, seed, "sets"),
    "compass loops": compass_loops,
    "free stations": lambda rng, seed: stations(rng, seed, ["direction", "distance"]),
    "stations in space": lambda rng, seed: stations(rng, seed, ["direction", "slope", "zenith"]),
}


def spoiled(name, slip, seed):
    """A job, and the rows that are wrong in it."""
    rng = np.random.default_rng(seed)
    survey = JOBS[name](rng, seed)
    kinds = {"x10": ("distance", "slope"), "name": ANGULAR}.get(slip, ("direction", "angle", "azimuth"))
    number = int(rng.choice([i for i, row in enumerate(survey.rows) if row.kind in kinds]))
    row, wrong = survey.rows[number], [number]
    if slip == "name":
        other = int(rng.choice([point for point in range(len(survey.truth)) if point not in row.points]))
        wrong = [i for i, r in enumerate(survey.rows) if (r.points[0], r.points[-1]) == (row.points[0], row.points[-1])]
        wrong = wrong if seed % 2 and not name.startswith("traverse") else [number]
        for i in wrong:
            survey.rows[i] = replace(survey.rows[i], points=(*survey.rows[i].points[:-1], other))
    else:
        row.value = row.value * 10 if slip == "x10" else row.value + np.radians(int(slip))
    return survey, wrong


def assert_named(survey, wrong, search):
    result = setka.adjust(survey.network(with_start=False), blunders=search, scale="apriori")
    removed = {item.row for item in result.exclusions}
    # The last direction of a set of two goes with the other.
    sets = [row.set for row in survey.rows]
    fellows = {i for i, own in enumerate(sets) if own >= 0 and own == sets[wrong[0]] and sets.count(own) == 2}
    assert set(wrong) <= removed <= set(wrong) | fellows
    survey.rows = [row for i, row in enumerate(survey.rows) if i not in removed]
    axes = len(survey.axes)
    np.testing.assert_allclose(result.points.xyz[:, :axes], Dense(survey).xyz[:, :axes], atol=1e-5, rtol=0)


@pytest.mark.parametrize(("seed", "search"), [(0, "snoop"), (1, "reject")])
@pytest.mark.parametrize("slip", ["90", "180", "x10", "name"])
@pytest.mark.parametrize("name", JOBS)
@pytest.mark.slow_but_every(7)
def test_the_search_names_the_row_and_loses_nothing_sound(name, slip, seed, search):
    assert_named(*spoiled(name, slip, seed), search)


def test_rows_that_no_test_tells_apart_give_no_coordinate():
    survey = survey_of(
        [(0, 0), (500, 0), (200, 300), (-100, 80)],
        [0, 1],
        azimuth=[(0, 2), (1, 2), (0, 3), (0, 3)],
        distance=[(0, 2), (0, 3)],
    )
    survey.rows[3].value += np.pi / 2
    result = setka.adjust(survey.network(with_start=False), blunders="snoop")
    assert "no test can tell them apart" in result.warnings[-1]
    assert np.isnan(result.points["P3"].x)
    assert "it has lost azimuth P0 → P3" in next(item.reason for item in result.exclusions if item.point)
