import numpy as np
import pytest

from setka.engine.flat import evaluate
from setka.network.angles import wrap_signed
from setka.network.kinds import POINT_COUNT, Kind
from setka.network.tables import Observations


@pytest.mark.parametrize("face", [1.0, 5.0])
@pytest.mark.parametrize("kind", list(Kind))
def test_derivatives_equal_finite_differences(kind, face):
    rng = np.random.default_rng(int(kind))
    ends = dict(zip(("start", "end", "back"), range(POINT_COUNT[kind]), strict=False))
    own_set = 0 if kind == Kind.DIRECTION else -1
    rows = Observations.of(1, kind=kind, value=face, start_height=1.6, end_height=0.2, set=own_set, **ends)
    for _ in range(10):
        state = rng.normal(0, 50, 10)
        design = evaluate(rows, state[:9].reshape(3, 3), state[9:])[1].toarray()[0]
        for column, step in enumerate(np.eye(10) * 1e-4):
            ahead, behind = (evaluate(rows, at[:9].reshape(3, 3), at[9:])[0][0] for at in (state + step, state - step))
            assert design[column] == pytest.approx(wrap_signed(ahead - behind) / 2e-4, abs=1e-8)
