"""The geocentric baselines of a result, each as a whole."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from setka.adjustment.observations import ObservationResults
from setka.engine.solve.solution import Solution
from setka.geometry.earth import in_frames
from setka.network.kinds import Kind
from setka.network.triples import runs_of
from setka.quality.baselines import BaselineTests, critical_statistic
from setka.support.arrays import Array, Floats, Indices, Mask, Texts, read_only
from setka.support.data_frames import data_frame


@dataclass(frozen=True, eq=False, repr=False)
class BaselineResults:
    """Read-only columns with a row for each geocentric baseline, in metres. A missing figure is NaN."""

    row: Indices
    """The first of its three rows among the observations."""
    start: Texts
    end: Texts
    length: Floats
    north: Floats
    """The residual to the north, as adjusted minus observed, in the frame of the start. `east` and `up` are alike."""
    east: Floats
    up: Floats
    statistic: Floats
    """The statistic of the test of the whole baseline, which follows χ² with three degrees of freedom."""
    suspect: Mask
    """Whether that statistic is significant at the level `alpha` of the options."""
    used: Mask

    def __len__(self) -> int:
        return len(self.row)

    def __repr__(self) -> str:
        return f"<BaselineResults: {len(self):,} baselines>"

    @classmethod
    def _of(cls, solution: Solution, results: ObservationResults) -> Self:
        """The results of the baselines, from those of their three components."""
        model = solution.model
        observations = model.tables.observations
        runs = runs_of(observations, Kind.ECEF_DX)
        first = runs[:, 0]
        start = observations.start[first]
        end = observations.end[first]
        local_residuals: Floats = np.zeros((0, 3))
        length = np.zeros(0)
        statistic = np.full(len(observations), np.nan)
        if len(runs):
            positions = model.geometry.geocentric(solution.fit.xyz)
            length = np.linalg.norm(positions[end] - positions[start], axis=1)
            local_residuals = in_frames(model.geometry.local_axes(solution.fit.xyz[start]), results.residual[runs])
        if len(runs) and not solution.planned:
            tests = BaselineTests.of(solution)
            statistic[model.network_rows[tests.runs[:, 0]]] = tests.statistics(solution.weighted_residual)
        columns = {
            "row": first,
            "start": model.tables.points.ids[start],
            "end": model.tables.points.ids[end],
            "length": length,
            "north": local_residuals[:, 0],
            "east": local_residuals[:, 1],
            "up": local_residuals[:, 2],
            "statistic": statistic[first],
            "suspect": statistic[first] > critical_statistic(solution.scope.options.alpha),
            "used": solution.scope.active[runs].all(axis=1),
        }
        return cls(**{name: read_only(column) for name, column in columns.items()})

    def to_frame(self, library: str = "pandas") -> Any:
        """The baselines as a data frame.

        Args:
            library: 'pandas' or 'polars'.

        Returns:
            A row for each baseline, in metres.

        >>> import setka
        >>> network = setka.Network()
        >>> network.add_points("A", latitude=0.0, longitude=0.0, z=0.0, fix="xyz")
        >>> rows = network.add_ecef_vectors("A", "B", 0.0, 1000.0, 0.0, sigma=0.005)
        >>> setka.adjust(network).baselines.to_frame()["length"].round(3).tolist()
        [1000.0]
        """
        return data_frame(baseline_columns(self), library)


def baseline_columns(baselines: BaselineResults) -> dict[str, Array]:
    return {part.name: getattr(baselines, part.name) for part in fields(baselines)}
