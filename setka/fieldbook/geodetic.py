"""What a file says in geodetic terms: sites, baselines and clusters. They become points, rows and correlations."""

from array import array
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from setka.network.builder import Builder
from setka.network.correlation import split_covariance
from setka.network.kinds import Kind, Role
from setka.network.observations import Observations
from setka.network.points import GEOID, earth_columns
from setka.network.tables import Correlations
from setka.support.arrays import Array, Floats, Indices

Triple = tuple[float, float, float]
NOTHING: Triple = (np.nan, np.nan, np.nan)
AS_GIVEN: Triple = (1.0, 1.0, 1.0)
IN_LOWER_TRIANGLE = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])  # each entry's place, counted by rows


class Site(NamedTuple):
    line: int
    geodetic: Triple = NOTHING  # latitude, longitude, ellipsoidal height
    geocentric: Triple = NOTHING
    z: float = np.nan
    held: tuple[bool, ...] = (False, False, False)  # north, east, up


class Cluster(NamedTuple):
    """Vectors or positions with one covariance matrix."""

    lines: list[int]
    starts: list[str]
    ends: list[str]  # empty for positions
    kinds: tuple[Kind, Kind, Kind]
    values: Array  # (members, 3)
    covariance: Array
    factors: Triple = AS_GIVEN  # on the errors north, east and up


@dataclass
class Geodetic:
    sites: dict[str, Site] = field(default_factory=dict)
    geoid: dict[str, Triple] = field(default_factory=dict)  # height, and deflections north and east
    clusters: list[Cluster] = field(default_factory=list)
    # Single baselines, which may be millions. Each has its line, dX, dY, dZ, then the lower triangle of its
    # covariance by rows, then its three factors.
    ends: list[str] = field(default_factory=list)
    numbers: "array[float]" = field(default_factory=lambda: array("d"))

    def baseline(self, line: int, start: str, end: str, numbers: Sequence[float], factors: Triple = AS_GIVEN) -> None:
        self.ends += start, end
        self.numbers.extend((line, *numbers, *factors))

    def baselines(self, lines: list[int], starts: list[str], ends: list[str], numbers: Floats, factors: Floats) -> None:
        self.ends += chain.from_iterable(zip(starts, ends, strict=True))
        self.numbers.frombytes(np.column_stack([lines, numbers, factors]).tobytes())

    @property
    def names(self) -> set[str]:
        return {*self.ends, *(name for own in self.clusters for name in (*own.starts, *own.ends))}

    def rows(self, builder: Builder) -> tuple[Observations, Correlations]:
        single = np.array(self.numbers).reshape(-1, 13)
        ends = builder.point_numbers(self.ends).reshape(-1, 2).T
        kinds = (Kind.ECEF_DX, Kind.ECEF_DY, Kind.ECEF_DZ)
        parts = [
            _as_rows(0, single[:, 0], ends, kinds, single[:, 1:4], single[:, 4 + IN_LOWER_TRIANGLE], single[:, 10:])
        ]
        count = 3 * len(single)
        for own in self.clusters:
            ends = np.full((2, len(own.starts)), -1)
            ends[0], ends[1, : len(own.ends)] = builder.point_numbers(own.starts), builder.point_numbers(own.ends)
            parts.append(_as_rows(count, own.lines, ends, own.kinds, own.values, own.covariance[None], own.factors))
            count += own.values.size
        return Observations.joined([rows for rows, _ in parts]), Correlations.joined([pairs for _, pairs in parts])

    def add_sites(self, builder: Builder, file: int, used: Collection[str]) -> list[str]:
        """The used ones. Returns those that are held here, but have their position from elsewhere."""
        names = [name for name in self.sites if name in used]
        if not names:
            return []
        numbers = builder.point_numbers(names)
        lines, geodetic, geocentric, z, held = map(np.array, zip(*map(self.sites.__getitem__, names), strict=True))
        points = builder.tables().points.take(numbers)
        xyz = np.outer(z, [np.nan, np.nan, 1.0])
        new = ~points.given[:, 0]
        given = ~np.isnan(z) | ~np.isnan(geodetic[:, 2]) | ~np.isnan(geocentric[:, 2])
        new_height = new & ~points.given[:, 2] & given
        xyz[~new_height] = points.xyz[~new_height]
        geodetic[~new_height, 2] = points.on_earth()[~new_height, 2]
        earth = earth_columns(xyz, geodetic, geocentric, points.on_earth(GEOID))
        fixed = held & np.column_stack([new, new, new_height])
        if new.any():
            builder.set_points(numbers[new], xyz=xyz[new], earth=earth[new], fixed=(points.fixed | fixed)[new])
        first = points.file < 0
        builder.set_points(numbers[first], file=file, line=lines[first])
        return [name for name, lost in zip(names, (held & ~fixed).any(axis=1), strict=True) if lost]

    def add_geoid(self, builder: Builder) -> None:
        """A table's own values stay."""
        if names := [name for name in self.geoid if name in builder.index]:
            numbers = builder.point_numbers(names)
            values = np.array([self.geoid[name] for name in names])
            given = builder.tables().points.on_earth(GEOID)[numbers]
            builder.set_points((numbers, GEOID), earth=np.where(np.isnan(given), values, given))


def _as_rows(
    first: int, lines: Any, ends: Indices, kinds: Sequence[Kind], values: Floats, covariances: Floats, factors: Any
) -> tuple[Observations, Correlations]:
    sigma, pairs = split_covariance(first + np.arange(values.size).reshape(covariances.shape[:2]), covariances)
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
