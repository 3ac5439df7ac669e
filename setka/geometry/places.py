"""The points of a network on the ellipsoid at one moment of the iteration: where they are, and their frames."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.geometry.chart import Chart
from setka.geometry.earth import Earth, cos_latitude, local_frames, out_of_frames, unit
from setka.network.earth_radius import MEAN_RADIUS
from setka.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Places:
    """*Flattened*, they lie on the stereographic plane with parallel plumb lines, where rigid motions are exact."""

    chart: Chart
    xyz: Floats
    normals: Floats
    geoid: Floats
    deflections: Floats  # (points, 2)
    usual_height: float  # above the ellipsoid, of points that have none
    is_flattened: bool

    @property
    def earth(self) -> Earth:
        return self.chart.earth

    @cached_property
    def heights(self) -> Floats:
        """Above the ellipsoid."""
        return np.asarray(self.xyz[:, 2] + self.geoid)

    @cached_property
    def zero_azimuths(self) -> Floats:
        return self.chart.zero_azimuths(local_frames(self.normals))

    @cached_property
    def frames(self) -> Floats:
        if not self.is_flattened:
            return local_frames(self.normals)
        cos = np.cos(self.zero_azimuths)
        sin = np.sin(self.zero_azimuths)
        turns = np.zeros((len(self.xyz), 3, 3))
        turns[:, 0, 0] = cos
        turns[:, 0, 1] = -sin
        turns[:, 1, 0] = sin
        turns[:, 1, 1] = cos
        turns[:, 2, 2] = 1.0
        return np.asarray(turns @ self.chart.middle)

    @cached_property
    def feet(self) -> Floats:
        if self.is_flattened:
            return np.asarray(self.chart.stereographic(self.normals) @ self.chart.middle[:2])
        return self.earth.geocentric(self.normals, 0.0)

    @cached_property
    def marks(self) -> Floats:
        return self.raised(slice(None), self.heights)

    def raised(self, points: Indices | slice, heights: Floats) -> Floats:
        up = self.chart.middle[2] if self.is_flattened else self.normals[points]
        return np.asarray(self.feet[points] + heights[:, None] * up)

    @cached_property
    def curvatures(self) -> Floats:
        """(points, 2): 1/M and 1/ν."""
        return np.zeros((len(self.xyz), 2)) if self.is_flattened else np.asarray(1 / self.earth.radii(self.normals))

    @cached_property
    def step_heights(self) -> Floats:
        """Where a step is measured."""
        return np.where(np.isnan(self.heights), self.usual_height, self.heights)

    @cached_property
    def tilts(self) -> Floats:
        """(points, 2): how far the normal turns for a metre's step north, and east."""
        return np.asarray(self.curvatures / (1 + self.step_heights[:, None] * self.curvatures))

    def levers(self, points: Indices, heights: Floats) -> Floats:
        """How far a place at these heights on the normal moves for such a step."""
        return np.asarray(1 + (heights - self.step_heights[points])[:, None] * self.tilts[points])

    def meridian_turns(self, points: Indices) -> Floats:
        """For a metre's step east."""
        return np.asarray(self.tilts[points, 1] * self.normals[points, 2] / cos_latitude(self.normals[points]))

    def centre_angles(self, start: Indices, end: Indices) -> Floats:
        if self.is_flattened:
            return np.asarray(np.linalg.norm(self.feet[end] - self.feet[start], axis=1) / MEAN_RADIUS)
        return np.asarray(
            2 * np.arcsin(np.minimum(np.linalg.norm(self.normals[end] - self.normals[start], axis=1) / 2, 1))
        )

    def chart_steps(self, step: Floats, points: Indices | slice = slice(None)) -> Floats:
        """(points, 2): what steps north and east add to x and y. A step due east keeps the latitude."""
        normals = self.normals[points]
        chart = self.chart
        moved = unit(normals + out_of_frames(self.frames[points, :2], step * self.tilts[points]))
        if (east := (step[:, 0] == 0) & (cos_latitude(normals) > 1e-3)).any():
            moved[east, :2] = unit(moved[east, :2]) * cos_latitude(normals[east])[:, None]
            moved[east, 2] = normals[east, 2]
        # As a difference, it is free of what a projection loses on its way there and back.
        return np.where(step.any(axis=1, keepdims=True), chart.plane(moved) - chart.plane(normals), 0.0)

    def jacobians(self, points: Indices) -> Floats:
        """(points, 2, 2): of x and y by north and east."""
        distinct, place = np.unique(points, return_inverse=True)
        arms = (np.broadcast_to(arm, (len(distinct), 2)) for arm in 10 * np.eye(2))
        columns = [(self.chart_steps(arm, distinct) - self.chart_steps(-arm, distinct)) / 20 for arm in arms]
        return np.asarray(np.stack(columns, axis=2)[place])
