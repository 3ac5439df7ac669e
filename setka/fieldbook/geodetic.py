"""The contents of a geodetic file: sites, GNSS baselines and clusters, and their conversion to a network."""

from array import array
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from setka.network.builder import Builder
from setka.network.correlation import split_covariance
from setka.network.frames import StationSolutions
from setka.network.kinds import Kind, Role
from setka.network.observations import Observations
from setka.network.points import GEOID, LABEL, earth_columns
from setka.network.tables import Correlations
from setka.support.arrays import Floats, Indices, Integers

Triple = tuple[float, float, float]
NOTHING: Triple = (np.nan, np.nan, np.nan)
AS_GIVEN: Triple = (1.0, 1.0, 1.0)
IN_LOWER_TRIANGLE = np.array(
    [[0, 1, 3], [1, 2, 4], [3, 4, 5]]
)  # where each entry of a symmetric 3 × 3 matrix is stored


class Site(NamedTuple):
    """A station of a geodetic file, with its position in whichever form the file gives."""

    line: int
    geodetic: Triple = NOTHING  # latitude, longitude, ellipsoidal height
    geocentric: Triple = NOTHING
    z: float = np.nan
    fixed: tuple[bool, ...] = (False, False, False)  # north, east, up


class Cluster(NamedTuple):
    """Vectors or positions with one covariance matrix."""

    lines: list[int]
    starts: list[str]
    ends: list[str]  # empty for positions
    kinds: tuple[Kind, Kind, Kind]
    values: Floats  # (members, 3)
    covariance: Floats
    factors: Triple = AS_GIVEN  # multipliers of the sigmas north, east and up


@dataclass
class GeodeticRecords:
    """All that a reader has found of this sort in one file. Lengths are in metres and angles in radians."""

    sites: dict[str, Site] = field(default_factory=dict)
    geoid: dict[str, Triple] = field(default_factory=dict)  # height, and deflections north and east
    clusters: list[Cluster] = field(default_factory=list)
    # Single baselines, which may be millions. Each has its line, dX, dY, dZ, then the lower triangle of its
    # covariance by rows, then its three factors.
    ends: list[str] = field(default_factory=list)
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    # The lines of the records that may name a frame and an epoch, each followed by its label's number or -1.
    labelled_lines: "array[int]" = field(default_factory=lambda: array("q"))
    solutions: StationSolutions | None = None
    # A SINEX file is finished only when the names that the rest of the job uses are known.
    finish: Callable[[Collection[str]], None] | None = None

    def add_baseline(
        self, line: int, start: str, end: str, numbers: Sequence[float], factors: Triple = AS_GIVEN
    ) -> None:
        """Add one baseline. `numbers` holds dX, dY, dZ and the lower triangle of their covariance, by rows."""
        self.ends += start, end
        self.numbers.extend((line, *numbers, *factors))

    def add_baselines(
        self, lines: list[int], starts: list[str], ends: list[str], numbers: Floats, factors: Floats
    ) -> None:
        """Add many baselines, with a row of `numbers` and of `factors` for each."""
        self.ends += chain.from_iterable(zip(starts, ends, strict=True))
        self.numbers.frombytes(np.column_stack([lines, numbers, factors]).tobytes())

    def label(self, lines: Iterable[int], number: int) -> None:
        """Give the records that begin at these lines a label."""
        for line in lines:
            self.labelled_lines.extend((line, number))

    def labels_of_lines(self, lines: Integers) -> list[int]:
        """The label that each of these very lines was given, or -1."""
        labels = dict(zip(self.labelled_lines[::2], self.labelled_lines[1::2], strict=True))
        return [labels.get(line, -1) for line in lines.tolist()]

    def _labels_at(self, lines: Integers) -> Indices:
        """The label of the record that each line belongs to."""
        starts, numbers = np.array([0, -1, *self.labelled_lines], np.int64).reshape(-1, 2).T
        order = np.argsort(starts, kind="stable")
        return np.asarray(numbers[order[np.searchsorted(starts[order], lines, "right") - 1]])

    @property
    def names(self) -> set[str]:
        """The names of the points that the observations refer to."""
        return {*self.ends, *(name for cluster in self.clusters for name in (*cluster.starts, *cluster.ends))}

    def observations(self, builder: Builder) -> tuple[Observations, Correlations]:
        """The baselines and then the clusters, as three observations each, with their correlations numbered from 0."""
        lines, values, triangles, factors = np.split(np.array(self.numbers).reshape(-1, 13), [1, 4, 10], axis=1)
        ends = builder.point_numbers(self.ends).reshape(-1, 2).T
        kinds = (Kind.ECEF_DX, Kind.ECEF_DY, Kind.ECEF_DZ)
        parts = [_as_observations(0, lines[:, 0], ends, kinds, values, triangles[:, IN_LOWER_TRIANGLE], factors)]
        count = values.size
        for cluster in self.clusters:
            ends = np.full((2, len(cluster.starts)), -1)
            ends[0] = builder.point_numbers(cluster.starts)
            ends[1, : len(cluster.ends)] = builder.point_numbers(cluster.ends)
            covariance = cluster.covariance[None]
            parts.append(
                _as_observations(count, cluster.lines, ends, cluster.kinds, cluster.values, covariance, cluster.factors)
            )
            count += cluster.values.size
        observations = Observations.joined([part for part, _ in parts])
        observations = replace(observations, label=self._labels_at(observations.line).astype(np.int16))
        return observations, Correlations.joined([pairs for _, pairs in parts])

    def add_sites(self, builder: Builder, file: int, used: Collection[str]) -> list[str]:
        """Give the `used` sites' coordinates to the points that have none yet.

        Returns the names of the sites that this file fixes, but whose coordinates come from another file.
        """
        names = [name for name in self.sites if name in used]
        if not names:
            return []
        numbers = builder.point_numbers(names)
        lines, geodetic, geocentric, z, held = map(np.array, zip(*map(self.sites.__getitem__, names), strict=True))
        points = builder.tables().points.take(numbers)
        xyz = np.outer(z, [np.nan, np.nan, 1.0])
        lacks_position = ~points.given[:, 0]
        has_height = ~np.isnan(z) | ~np.isnan(geodetic[:, 2]) | ~np.isnan(geocentric[:, 2])
        takes_height = lacks_position & ~points.given[:, 2] & has_height
        xyz[~takes_height] = points.xyz[~takes_height]
        geodetic[~takes_height, 2] = points.on_earth()[~takes_height, 2]
        earth = earth_columns(xyz, geodetic, geocentric, points.on_earth(GEOID))
        if earth.size:
            labels = self._labels_at(lines)
            earth[:, LABEL] = np.where(labels >= 0, labels, np.nan)
        newly_fixed = held & np.column_stack([lacks_position, lacks_position, takes_height])
        if lacks_position.any():
            builder.set_points(
                numbers[lacks_position],
                xyz=xyz[lacks_position],
                earth=earth[lacks_position],
                fixed=(points.fixed | newly_fixed)[lacks_position],
            )
        is_unlisted = points.file < 0
        builder.set_points(numbers[is_unlisted], file=file, line=lines[is_unlisted])
        return [
            name for name, is_overridden in zip(names, (held & ~newly_fixed).any(axis=1), strict=True) if is_overridden
        ]

    def add_geoid(self, builder: Builder) -> None:
        """Give the points their geoid heights and deflections, except where a table has given them already."""
        if names := [name for name in self.geoid if name in builder.index]:
            numbers = builder.point_numbers(names)
            values = np.array([self.geoid[name] for name in names])
            given = builder.tables().points.on_earth(GEOID)[numbers]
            builder.set_points((numbers, GEOID), earth=np.where(np.isnan(given), values, given))


def _as_observations(
    first_row: int, lines: Any, ends: Indices, kinds: Sequence[Kind], values: Floats, covariances: Floats, factors: Any
) -> tuple[Observations, Correlations]:
    """Three observations for each vector or position in `values` (n, 3). Correlations are numbered from `first_row`."""
    sigma, pairs = split_covariance(first_row + np.arange(values.size).reshape(covariances.shape[:2]), covariances)
    start, end = np.repeat(ends, 3, axis=1)
    observations = Observations.of(
        values.size,
        kind=np.tile(kinds, len(values)),
        start=start,
        end=end,
        value=values.ravel(),
        sigma=sigma.ravel(),
        role=np.where(end < 0, Role.WEIGHTED, Role.MEASURED),
        local_factor=np.broadcast_to(factors, values.shape).ravel(),
        line=np.repeat(lines, 3),
    )
    return observations, pairs
