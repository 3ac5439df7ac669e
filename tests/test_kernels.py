"""Small jobs run their kernels as plain Python. That must change no number, and must stop when it no longer pays."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest

import setka
from setka.benchmark.networks import DATUMS, SHAPES, generate
from setka.support import compilation, kernels


@pytest.fixture
def policy():
    """The state of a process that has run no kernel yet."""
    kernels._policy.compiles = False
    return kernels._policy


@pytest.mark.slow_but_every(4)
@pytest.mark.parametrize("datum", DATUMS)
@pytest.mark.parametrize("shape", SHAPES)
def test_both_ways_give_the_same_adjustment(policy, shape, datum, solver):
    network = generate(shape, 40, datum, 0, 4, 0).network
    policy.seconds_left = math.inf
    interpreted = setka.adjust(network, solver=solver, free=datum == "free")
    assert not policy.compiles
    kernels.compile_from_now_on()
    compiled = setka.adjust(network, solver=solver, free=datum == "free")
    np.testing.assert_allclose(interpreted.points.xyz, compiled.points.xyz, rtol=0, atol=1e-9)
    np.testing.assert_allclose(interpreted.points.covariance, compiled.points.covariance, rtol=1e-9, atol=1e-16)
    np.testing.assert_allclose(interpreted.observations.redundancy, compiled.observations.redundancy, atol=1e-10)


@kernels.kernel
def _count_and_divide(calls, small, divisor):
    calls[0] += 1
    return small[0] * 100 / divisor


@pytest.mark.parametrize(
    "small, divisor, expected", [(np.array([100], np.int8), 2.0, 5000), (np.array([1], np.int8), 0.0, math.inf)]
)
def test_a_call_that_python_cannot_finish_is_undone_and_compiled(policy, small, divisor, expected):
    calls = np.zeros(1)
    assert _count_and_divide(calls, small, divisor=divisor) == expected
    assert calls[0] == 1


def test_a_large_array_or_the_time_spent_ends_interpreting(policy):
    one = np.ones(1, np.int8)
    _count_and_divide(np.zeros(1), one, 1.0)
    assert not policy.compiles
    _count_and_divide(np.zeros(100_000), one, 1.0)
    assert policy.compiles

    policy.compiles = False
    policy.seconds_left = 1e-9
    for expected in (False, True):
        _count_and_divide(np.zeros(1), one, 1.0)
        assert policy.compiles == expected


def test_source_that_changed_under_a_running_process_is_not_cached():
    assert compilation.compile_kernel(_count_and_divide.function, math.inf).stats.cache_path
    assert compilation.compile_kernel(_count_and_divide.function, 0.0).stats.cache_path is None


def test_the_first_command_needs_neither_numba_nor_matplotlib(data, tmp_path):
    script = "import sys; from setka.cli.main import main; code = main(sys.argv[1:]); "
    script += "sys.exit(code or ' '.join({'numba', 'matplotlib'} & sys.modules.keys()) or 0)"
    flags = ["--distance-sigma", "2+2ppm", "--angle-sigma", "3", "-o", tmp_path / "report.html"]
    words = ["adjust", data / "yard/day1.gsi", data / "yard/control.csv", *flags]
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True, env=os.environ)
    assert (done.returncode, done.stderr) == (0, "")
