"""The compared points, as columns and one by one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from setka.adjustment.points import ellipse_axes
from setka.deformation.movements import Levels, Movements
from setka.planning.table import Table
from setka.support.arrays import Floats, Mask, Texts, safe_sqrt
from setka.support.wording import suggestion


@dataclass(frozen=True)
class Displacement:
    """One point's last position less its first, in metres: north, east and up. What is not known is NaN or None."""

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
    """With `minor` and `azimuth` (rad), the confidence ellipse at the level of the test."""
    minor: float
    azimuth: float
    height_limit: float
    """The same for dz: half its confidence interval."""
    statistic: float
    """Of the whole history. For a stable point, that of releasing it alone."""
    critical: float
    detectable: float
    """The least movement, in the worst direction, that the test finds with the chosen power."""
    beyond_tolerance: bool | None
    first_epoch: int
    """From 1."""
    last_epoch: int
    vx: float
    """Metres a year, if the epochs have dates."""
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
    """The same as columns."""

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


def _verdicts(found: Mask, known: Mask) -> Texts:
    return np.asarray(np.array([False, True, None], object)[np.where(known, found, 2)])


def displacement_table(
    ids: Texts, found: Movements, seen: Mask, stable: Mask, levels: Levels, tolerance: float | None
) -> Table:
    """Over all marks. `seen` is (marks, epochs), and `stable` a mask."""
    known = ~np.isnan(found.displacement)
    determined = np.asarray(known.any(axis=1))
    seen = np.where(determined[:, None], ~np.isnan(found.history).all(axis=2), seen)

    def tested(misfit: Floats, dof: Floats) -> tuple[Floats, Floats]:
        counts = np.where(dof > 0, dof, np.nan)
        return misfit / counts, levels.variance.critical(np.nan_to_num(dof), levels.significance) / counts

    statistic, critical = tested(found.misfit, found.dof)
    steadiness = tested(found.unsteadiness, found.steady_dof)
    moved = ~stable & (statistic > critical)
    sigmas = safe_sqrt(np.diagonal(found.covariance, 0, 1, 2))
    major, minor, azimuth = ellipse_axes(found.covariance)
    reach = np.sqrt(levels.variance.critical(known.sum(axis=1), levels.significance))
    length = np.where(determined, np.linalg.norm(np.nan_to_num(found.displacement), axis=1), np.nan)
    statuses = np.array(["stable", "moved", "not significant", "undetermined"], object)
    columns = (
        ids,
        statuses[np.select([stable, moved, determined], [0, 1, 2], 3)],
        _verdicts(moved, determined),
        *found.displacement.T,
        *sigmas.T,
        length,
        *(major * reach, minor * reach, azimuth, sigmas[:, 2] * reach),
        *(statistic, critical, found.detectable),
        _verdicts(length > (tolerance or 0.0), determined & (tolerance is not None)),
        *(1 + seen.argmax(axis=1), seen.shape[1] - seen[:, ::-1].argmax(axis=1)),
        *found.velocity.T,
        *found.velocity_sigmas.T,
        *steadiness,
        _verdicts(steadiness[0] <= steadiness[1], ~np.isnan(steadiness[0])),
    )
    return Table({own.name: column for own, column in zip(fields(Displacement), columns, strict=True)})


def history_table(ids: Texts, history: Floats, sigmas: Floats) -> Table:
    mark, epoch = np.nonzero(~np.isnan(history).all(axis=2))
    columns = (ids[mark], epoch + 1, *history[mark, epoch].T, *sigmas[mark, epoch].T)
    return Table(dict(zip(("id", "epoch", "dx", "dy", "dz", "sx", "sy", "sz"), columns, strict=True)))
