"""Pillars in line, measured by distances alone."""

from itertools import combinations

import numpy as np
import pytest

import setka
from setka.units import mm

CHAINAGES = [0.0, 19.5, 58.2, 139.0, 301.7, 420.3]
PAIRS = list(combinations(range(6), 2))


def distances(constant=0.0, offsets=(0,) * 6, seed=0):
    noise = np.random.default_rng(seed).normal(0, 1 * mm, len(PAIRS))
    true = [np.hypot(CHAINAGES[b] - CHAINAGES[a], offsets[b] - offsets[a]) for a, b in PAIRS]
    return np.array(true) + noise + constant


def table(values):
    rows = (f"distance,K{a},K{b},{value},1\n" for (a, b), value in zip(PAIRS, values, strict=True))
    return "type,from,to,value,sigma\n" + "".join(rows)


def points(bearing=0.0, fixed=()):
    rows = (
        f"K{number},{100 + along * np.cos(bearing)},{200 + along * np.sin(bearing)},{'xy' * (number in fixed)}\n"
        for number, along in enumerate(CHAINAGES)
    )
    return "id,x,y,fix\n" + "".join(rows)


@pytest.mark.parametrize("constant", [0.0, -34.4 * mm])
@pytest.mark.parametrize("given", [None, points(), points(0.7), points(0.7, fixed=[2])])
def test_the_constant_is_that_of_a_fit_along_the_line(read, constant, given):
    values = distances(constant)
    design = np.zeros((len(PAIRS), 7))
    for row, (a, b) in enumerate(PAIRS):
        design[row, [a, b, 6]] = -1, 1, 1
    expected = np.linalg.lstsq(design[:, 1:], values, rcond=None)[0][-1]
    result = setka.adjust(read(*filter(None, [given, table(values)])), free=True, estimate="constant")
    assert (result.parameters[0].value, result.dof) == (pytest.approx(expected, abs=1e-8), 9)
    assert "in line" in result.warnings[0]


def test_a_slanting_line_on_control_is_refused_with_its_cause(read):
    with pytest.raises(setka.UnsolvableError, match="are in line"):
        setka.adjust(read(points(0.7, fixed=[0, 5]), table(distances())))
    with pytest.raises(setka.UnsolvableError, match="are in line"):
        setka.compare([read(table(distances(seed=seed))) for seed in (1, 2)])


def test_a_narrow_network_is_no_line(read):
    result = setka.adjust(read(table(distances(offsets=(0, 8, -6, 9, -7, 0)))), free=True)
    assert not any("in line" in warning for warning in result.warnings) and result.dof == 6
