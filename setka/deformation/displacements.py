"""The compared points, as columns and one by one."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from setka.adjustment.points import ellipse_axes
from setka.deformation.judgement import Judgement, true_false_or_none
from setka.deformation.mark_tests import TESTS, MarkTests
from setka.planning.table import Table
from setka.support.arrays import Array, Floats, Texts, safe_sqrt
from setka.support.wording import suggestion


@dataclass(frozen=True)
class Displacement:
    """One point's last position minus its first, in metres to the north, east and up.

    What is not known is NaN or None.
    """

    id: str
    status: str
    """'stable', 'moved', 'not significant', or 'undetermined' where the stable points do not fix it."""
    moved: bool | None
    dx: float
    dy: float
    dz: float
    sx: float
    sy: float
    sz: float
    length: float
    major: float
    """The semi-major axis of the confidence ellipse, at the level of the test. `azimuth` is in radians."""
    minor: float
    azimuth: float
    height_limit: float
    """Half the width of the confidence interval of dz, at the same level."""
    statistic: float
    """The F statistic of the `test`. For a stable point, it is that of releasing this point alone."""
    critical: float
    detectable: float
    """The least movement, in the worst direction, that the test finds with the chosen power."""
    beyond_tolerance: bool | None
    """Whether the point was beyond the tolerance in any epoch. It is None if not, and the point is `unjudged`."""
    first_epoch: int
    """The epoch that the displacement starts from, counted from 1: the first that has all its components."""
    last_epoch: int
    vx: float
    """The velocity to the north in metres a year, if the epochs have dates."""
    vy: float
    vz: float
    svx: float
    svy: float
    svz: float
    steady_statistic: float
    steady_critical: float
    steady: bool | None
    """Whether one velocity fits the history."""
    test: str = "history"
    """The test that came out worst: of the whole 'history', or in a series also of 'creep' or of 'one epoch'."""
    total: float = math.nan
    """The `length`, together with the displacements of the marks that this one has replaced."""
    largest: float = math.nan
    """The largest such total in any epoch."""
    largest_epoch: int | None = None
    largest_date: datetime | None = None
    unjudged: str = ""
    """Why the point could not be judged in the newest epoch. It is empty if it could."""


@dataclass(frozen=True, eq=False, repr=False)
class Displacements(Mapping[str, Displacement]):
    """A mapping from id to `Displacement`, of every point that two epochs or more have."""

    table: Table
    """The same figures as columns."""

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.table["id"].tolist())}

    def __len__(self) -> int:
        return self.table.row_count

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __contains__(self, name: object) -> bool:
        return str(name) in self._rows

    def __getitem__(self, name: str | int) -> Displacement:
        if (row := self._rows.get(str(name))) is None:
            raise KeyError(f"no point '{name}' was compared{suggestion(str(name), list(self._rows))}")
        return Displacement(*(column.item(row) for column in self.table.values()))

    def __repr__(self) -> str:
        return f"<Displacements: {len(self):,} points>"

    def to_frame(self, library: str = "pandas") -> Any:
        """The points as a data frame.

        Args:
            library: 'pandas' or 'polars'.

        Returns:
            A row for each point, with the fields of `Displacement`, in metres and radians.

        >>> import setka
        >>> epochs = [setka.read(f"data/dam/{day}.csv") for day in ("2024-04-10", "2025-10-15")]
        >>> setka.compare(epochs).points.to_frame().set_index("id").loc["C3", "status"]
        'moved'
        """
        return self.table.to_frame(library)


def displacement_table(ids: Texts, judgement: Judgement, tests: MarkTests, dates: Sequence[datetime] | None) -> Table:
    """The fields of `Displacement` as columns over the compared marks."""
    movements = judgement.movements
    known = ~np.isnan(movements.displacement)
    determined = np.asarray(known.any(axis=1))
    moved = ~judgement.is_stable & movements.exceeds
    statuses = np.array(["stable", "moved", "not significant", "undetermined"], object)
    sigmas = safe_sqrt(np.diagonal(movements.covariance, 0, 1, 2))
    velocity_sigmas = safe_sqrt(np.diagonal(movements.velocity_covariance, 0, 1, 2))
    major, minor, azimuth = ellipse_axes(movements.covariance)
    confidence_factor = np.sqrt(tests.variance.critical(known.sum(axis=1), tests.significance))
    largest, largest_epoch = judgement.largest
    epoch_dates: Sequence[datetime | None] = dates or [None] * judgement.lengths.shape[1]
    largest_epoch = np.where(np.isnan(largest), -1, largest_epoch)  # The index -1 picks None below.
    is_steady = movements.steady_statistic <= movements.steady_critical
    columns = {
        "id": ids,
        "status": statuses[np.select([judgement.is_stable, moved, determined], [0, 1, 2], 3)],
        "moved": true_false_or_none(moved, determined),
        **dict(zip(("dx", "dy", "dz"), movements.displacement.T, strict=True)),
        **dict(zip(("sx", "sy", "sz"), sigmas.T, strict=True)),
        "length": np.where(determined, np.linalg.norm(np.nan_to_num(movements.displacement), axis=1), np.nan),
        "major": major * confidence_factor,
        "minor": minor * confidence_factor,
        "azimuth": azimuth,
        "height_limit": sigmas[:, 2] * confidence_factor,
        "statistic": movements.statistic,
        "critical": movements.critical,
        "detectable": movements.detectable,
        "beyond_tolerance": judgement.points_beyond(),
        "first_epoch": 1 + movements.first,
        "last_epoch": 1 + movements.last,
        **dict(zip(("vx", "vy", "vz"), movements.velocity.T, strict=True)),
        **dict(zip(("svx", "svy", "svz"), velocity_sigmas.T, strict=True)),
        "steady_statistic": movements.steady_statistic,
        "steady_critical": movements.steady_critical,
        "steady": true_false_or_none(is_steady, ~np.isnan(movements.steady_statistic)),
        "test": np.array(TESTS, object)[movements.test],
        "total": judgement.total,
        "largest": largest,
        "largest_epoch": np.array([*range(1, judgement.lengths.shape[1] + 1), None], object)[largest_epoch],
        "largest_date": np.array([*epoch_dates, None], object)[largest_epoch],
        "unjudged": judgement.reasons,
    }
    return Table({member.name: columns[member.name] for member in fields(Displacement)})


def history_table(ids: Texts, history: Floats, sigmas: Floats, beyond: Array) -> Table:
    """A row for each mark and epoch in which the mark has a displacement."""
    mark, epoch = np.nonzero(~np.isnan(history).all(axis=2))
    columns = (ids[mark], epoch + 1, *history[mark, epoch].T, *sigmas[mark, epoch].T, beyond[mark, epoch])
    return Table(
        dict(zip(("id", "epoch", "dx", "dy", "dz", "sx", "sy", "sz", "beyond_tolerance"), columns, strict=True))
    )
