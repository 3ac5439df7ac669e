import numpy as np
import pytest

from setka.engine.model.equations import Columns, Equations
from setka.geometry.flat import Flat
from setka.network.angles import wrap_signed
from setka.network.kinds import POINT_COUNT, Kind
from setka.network.observations import Observations


class Bent(Flat):
    bending = 1e-4


@pytest.mark.parametrize("positionless", [(), (0,), (1,), (2,), (1, 2)], ids=str)
@pytest.mark.parametrize("face", [1.0, 5.0])
@pytest.mark.parametrize("kind", [kind for kind in Kind if kind < Kind.PRIOR])
def test_derivatives_equal_finite_differences(kind, face, positionless):
    rng = np.random.default_rng(int(kind))
    ends = dict(zip(("start", "end", "back"), range(POINT_COUNT[kind]), strict=False))
    own_set = 0 if kind == Kind.DIRECTION else -1
    rows = Observations.of(1, kind=kind, value=face, start_height=1.6, end_height=0.2, set=own_set, **ends)
    equations = Equations.of(rows, Bent(sense=-1.0 if face > 3 else 1.0), np.isin(range(3), positionless))
    numbers = np.arange(9 + len(equations.parameters), dtype=np.int32)
    columns = Columns(numbers[:9].reshape(3, 3), numbers[9:], len(numbers))
    for _ in range(3):
        state = rng.normal(0, 50, len(numbers))
        design = equations.linearise(state[:9].reshape(3, 3), state[9:], columns)[1].toarray()[0]
        for column, step in enumerate(np.eye(len(numbers)) * 1e-4):
            ahead, behind = (equations.values(at[:9].reshape(3, 3), at[9:])[0] for at in (state + step, state - step))
            assert design[column] == pytest.approx(wrap_signed(ahead - behind) / 2e-4, abs=1e-8)
