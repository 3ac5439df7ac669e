"""What every map of a comparison draws: points, enlarged arrows, and confidence ellipses at their tips."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from setka.adjustment.points import ellipse_axes
from setka.adjustment.result import adjusted_network
from setka.deformation.comparison import Comparison, background_of
from setka.formats.exports.map_content import ellipse_outlines, extent_of, round_down
from setka.geometry.protocol import Geometry
from setka.support.arrays import Floats, Indices


@dataclass(frozen=True)
class MovementMap:
    """A comparison as a map. `places` and `arrows` run rightwards and upwards, in metres."""

    comparison: Comparison
    geometry: Geometry
    places: Floats  # (points, 2); NaN for a point that has no place
    arrows: Floats
    azimuth: Floats  # of each ellipse, clockwise from the top of the map
    enlargement: float
    axis_names: tuple[str, str, str]

    @classmethod
    def of(cls, comparison: Comparison) -> Self | None:
        """The map of a comparison, or None if no point has a horizontal position."""
        adjusted = adjusted_network(comparison.epochs[0])
        background = background_of(comparison)
        table = comparison.points.table
        geometry = adjusted.geometry
        xyz = background.xyz
        places = geometry.map_places(xyz)
        if np.isnan(places).all():
            return None
        # The columns of `to_map` are the directions of north and east on the map, at each point.
        to_map = np.stack([geometry.map_places(stepped) - places for stepped in geometry.after_unit_steps(xyz)], axis=2)
        to_map /= np.linalg.norm(to_map, axis=1, keepdims=True)
        if background.rotations is not None:
            to_map = to_map @ np.linalg.inv(background.rotations)
        arrows = np.einsum("pij,pj->pi", to_map, np.column_stack([table["dx"], table["dy"]]))
        on_map = to_map @ background.covariance[:, :2, :2] @ to_map.transpose(0, 2, 1)
        _, _, azimuth = ellipse_axes(on_map[:, ::-1, ::-1])

        reaches = np.fmax(np.hypot(*arrows.T) + table["major"], np.abs(table["dz"]) + table["height_limit"])
        reaches = np.sort(reaches[reaches > 0])
        extent = extent_of(places)
        # One wild arrow may leave the map, or it would hide all the others.
        largest = min(reaches[-1], 30 * np.median(reaches)) if len(reaches) else 0.0
        drawn_size = extent * float(np.clip(1.5 / len(places) ** 0.5, 0.04, 0.2))
        return cls(
            comparison,
            geometry,
            places,
            arrows,
            azimuth,
            round_down(drawn_size / largest) if largest else 1.0,
            axis_names(comparison),
        )

    @property
    def placed(self) -> Indices:
        return np.flatnonzero(~np.isnan(self.places[:, 0]))

    @property
    def tips(self) -> Floats:
        """The tips of the enlarged arrows."""
        return np.asarray(self.places + self.enlargement * self.arrows)

    @property
    def with_arrows(self) -> Indices:
        """The points that have a place and a horizontal displacement."""
        return np.flatnonzero((self.comparison.points.table["major"] > 0) & ~np.isnan(self.places[:, 0]))

    def outlines(self, shown: Indices) -> Floats:
        """The outlines of the enlarged confidence ellipses around the tips."""
        major, minor = (self.comparison.points.table[name][shown] * self.enlargement for name in ("major", "minor"))
        return ellipse_outlines(self.tips[shown], major, minor, self.azimuth[shown])


def axis_names(comparison: Comparison) -> tuple[str, str, str]:
    """The directions in which dx, dy and dz are positive."""
    geometry = adjusted_network(comparison.epochs[0]).geometry
    xyz = background_of(comparison).xyz
    xyz = xyz[~np.isnan(xyz[:, 0])][:1]
    if not len(xyz) or not geometry.has_plane_coordinates:
        return "north", "east", "up"
    rightwards, upwards = (geometry.map_places(xyz[:, :2] + 1) - geometry.map_places(xyz[:, :2]))[0]
    return "north" if upwards > 0 else "south", "east" if rightwards > 0 else "west", "up"
