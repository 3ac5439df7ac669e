import json
from pathlib import Path

import pytest

from setka.benchmark import run
from setka.benchmark.networks import DATUMS, SHAPES
from setka.engine.solve import covariance


@pytest.mark.parametrize("datum", DATUMS)
@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.slow_but_every(5)
def test_each_network_passes_its_own_checks(name, datum, solver):
    record = run.run(name, 410, datum, solver=solver)
    assert [key for key, check in record["checks"].items() if not check["passed"]] == []


def test_the_checks_catch_a_wrong_inverse(monkeypatch, cli):
    right = covariance.selected_inverse
    monkeypatch.setattr(covariance, "selected_inverse", lambda *arguments: right(*arguments) * 1.001)
    err = cli("bench --points 100 -o b.json", 3).err
    assert "redundancy_sums_to_dof" in err
    assert "covariances_equal_direct_solves" in err
    assert {"seconds", "floor_seconds", "peak_bytes", "stages"} <= json.loads(Path("b.json").read_bytes()).keys()
