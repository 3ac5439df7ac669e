"""The compared points, as columns and one by one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from setka.adjustment.points import ellipse_axes
from setka.deformation.movements import Movements, TestLevels
from setka.planning.table import Table
from setka.support.arrays import Array, Floats, Mask, Texts, safe_sqrt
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
    """The F statistic of the whole history. For a stable point, it is that of releasing this point alone."""
    critical: float
    detectable: float
    """The least movement, in the worst direction, that the test finds with the chosen power."""
    beyond_tolerance: bool | None
    first_epoch: int
    """The first epoch that has the point, counted from 1."""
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


def _true_false_or_none(flags: Mask, known: Mask) -> Array:
    return np.asarray(np.array([False, True, None], object)[np.where(known, flags, 2)])


def displacement_table(
    ids: Texts, movements: Movements, seen: Mask, stable: Mask, levels: TestLevels, tolerance: float | None
) -> Table:
    """The fields of `Displacement` as columns over all marks. `seen` (marks, epochs) says which epochs have each."""
    known = ~np.isnan(movements.displacement)
    determined = np.asarray(known.any(axis=1))
    seen = np.where(determined[:, None], ~np.isnan(movements.history).all(axis=2), seen)

    def as_f_test(misfit: Floats, dof: Floats) -> tuple[Floats, Floats]:
        """The F statistic and its critical value."""
        counts = np.where(dof > 0, dof, np.nan)
        return misfit / counts, levels.variance.critical(np.nan_to_num(dof), levels.significance) / counts

    statistic, critical = as_f_test(movements.misfit, movements.dof)
    steady_statistic, steady_critical = as_f_test(movements.unsteadiness, movements.steady_dof)
    moved = ~stable & (statistic > critical)
    statuses = np.array(["stable", "moved", "not significant", "undetermined"], object)
    sigmas = safe_sqrt(np.diagonal(movements.covariance, 0, 1, 2))
    major, minor, azimuth = ellipse_axes(movements.covariance)
    confidence_factor = np.sqrt(levels.variance.critical(known.sum(axis=1), levels.significance))
    length = np.where(determined, np.linalg.norm(np.nan_to_num(movements.displacement), axis=1), np.nan)
    columns = {
        "id": ids,
        "status": statuses[np.select([stable, moved, determined], [0, 1, 2], 3)],
        "moved": _true_false_or_none(moved, determined),
        **dict(zip(("dx", "dy", "dz"), movements.displacement.T, strict=True)),
        **dict(zip(("sx", "sy", "sz"), sigmas.T, strict=True)),
        "length": length,
        "major": major * confidence_factor,
        "minor": minor * confidence_factor,
        "azimuth": azimuth,
        "height_limit": sigmas[:, 2] * confidence_factor,
        "statistic": statistic,
        "critical": critical,
        "detectable": movements.detectable,
        "beyond_tolerance": _true_false_or_none(length > (tolerance or 0.0), determined & (tolerance is not None)),
        "first_epoch": 1 + seen.argmax(axis=1),
        "last_epoch": seen.shape[1] - seen[:, ::-1].argmax(axis=1),
        **dict(zip(("vx", "vy", "vz"), movements.velocity.T, strict=True)),
        **dict(zip(("svx", "svy", "svz"), movements.velocity_sigmas.T, strict=True)),
        "steady_statistic": steady_statistic,
        "steady_critical": steady_critical,
        "steady": _true_false_or_none(steady_statistic <= steady_critical, ~np.isnan(steady_statistic)),
    }
    return Table({member.name: columns[member.name] for member in fields(Displacement)})


def history_table(ids: Texts, history: Floats, sigmas: Floats) -> Table:
    """A row for each mark and epoch in which the mark has a displacement."""
    mark, epoch = np.nonzero(~np.isnan(history).all(axis=2))
    columns = (ids[mark], epoch + 1, *history[mark, epoch].T, *sigmas[mark, epoch].T)
    return Table(dict(zip(("id", "epoch", "dx", "dy", "dz", "sx", "sy", "sz"), columns, strict=True)))
