"""`Comparison`: everything that `compare` found."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from setka.adjustment.result import Result
from setka.deformation.causes import Cause
from setka.deformation.displacements import Displacements, history_table
from setka.deformation.strain import Strain
from setka.deformation.variance import FisherTest
from setka.planning.table import Table, derived_from
from setka.support.arrays import Array, Floats
from setka.support.wording import counted, listing
from setka.units import ppm


@dataclass(frozen=True)
class StableSet:
    """Points that could be the stable ones."""

    ids: tuple[str, ...]
    congruence: FisherTest | None
    """The test that they kept their shape. It is None if they are too few to check one another."""
    score: float
    """Their misfit R/s², plus a penalty for each candidate that is left out. The lowest score wins."""


@dataclass(frozen=True)
class ScaleChange:
    """How much longer one epoch's lengths read than those of the first epoch that has any."""

    epoch: int
    """The epoch's number, counted from 1."""
    value: float
    """A ratio: 5e-6 is 5 ppm."""
    sigma: float
    significant: bool


def scale_words(changes: Iterable[ScaleChange]) -> str:
    return listing(
        (f"{change.value / ppm:+.1f} ± {change.sigma / ppm:.1f} ppm in epoch {change.epoch}" for change in changes), 4
    )


@dataclass(frozen=True)
class UnjudgedEpoch:
    """An epoch that gives no point a whole displacement."""

    name: str
    date: datetime | None
    reason: str
    left_out: bool
    """Whether it could not even be read or adjusted. Then it is not among `Comparison.epochs`."""


@dataclass(frozen=True, kw_only=True)
class Background:
    """What reports need beyond the public fields. Arrays run over the compared points, and are in metres."""

    xyz: Floats  # on the epochs' plane
    history: Floats  # (points, epochs, 3)
    history_sigmas: Floats
    history_beyond: Array  # (points, epochs): True, False or None against the tolerance
    epochs_beyond: Array  # the same by epoch
    residuals: Floats  # (points, epochs, 3): a stable point's offsets from where the others place it
    carried: Floats  # (points, 3): the displacements of the marks that each has replaced
    covariance: Floats
    rotations: Floats | None  # (points, 2, 2): from the geometry's steps to dx and dy, where those differ
    refraction: tuple[Floats, Floats] | None  # by epoch: the change of the coefficient, and its sigma
    labels: tuple[str, ...]  # each epoch's date, or else its name
    newest: str  # the label of the newest epoch, even if it was left out
    lost: tuple[str, ...]  # the targets that only one earlier epoch has
    explained_by: Cause  # what may explain the apparent movement
    frame_is_given: bool  # whether the epochs are coordinates in a frame that needs no stable points
    statements: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """What `compare` found. Values are in metres and radians, with x north and y east."""

    epochs: tuple[Result, ...]
    """The free adjustment of each epoch that could be adjusted. The numbers of epochs count these, from 1."""
    names: tuple[str, ...]
    dates: tuple[datetime, ...] | None
    sigma0: float
    """The pooled standard deviation of unit weight. It is 1 if the a priori sigmas are used."""
    dof: int | None
    """The degrees of freedom of `sigma0`, or None if the a priori sigmas are used."""
    equal_variances: FisherTest | None
    candidates: tuple[str, ...]
    """The points among which the stable ones were sought."""
    congruence: FisherTest | None
    """The test that all the candidates kept their shape."""
    stable: list[str]
    """The ids of the stable points. It is empty if nothing is stable, or if coordinates need no such points."""
    stable_set: StableSet | None
    runners_up: tuple[StableSet, ...]
    doubts: tuple[str, ...]
    """Why the data cannot decide on the stable points; empty if they can."""
    exhaustive: bool
    """Whether the search has ruled out every other set."""
    points: Displacements
    unmatched: Mapping[str, int]
    """The points that were not compared, each with the first epoch that has it, from 1."""
    unjudged_epochs: tuple[UnjudgedEpoch, ...]
    """The epochs that could not be judged, the oldest first."""
    scales: tuple[ScaleChange, ...]
    free_scale: bool
    strains: tuple[Strain, ...]
    significance: float
    tolerance: float | None
    warnings: tuple[str, ...]
    _background: Background

    @property
    def moved(self) -> list[str]:
        """The ids of the points that moved significantly."""
        return list(self.points.table["id"][self.points.table["status"] == "moved"])

    @cached_property
    def history(self) -> Table:
        """A row for each point and epoch: dx, dy, dz and their sigmas in metres, and `beyond_tolerance`."""
        table = history_table(
            self.points.table["id"],
            self._background.history,
            self._background.history_sigmas,
            self._background.history_beyond,
        )
        return derived_from(table, self.points.table._sources)

    def __repr__(self) -> str:
        sizes = f"{len(self.epochs)} epochs, {counted(len(self.points), 'point')}"
        return f"<Comparison: {sizes}, {len(self.stable):,} stable, {len(self.moved):,} moved>"


def background_of(comparison: Comparison) -> Background:
    return comparison._background
