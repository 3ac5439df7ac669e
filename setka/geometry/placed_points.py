"""The points of a network on the ellipsoid at one stage of the iteration: their positions and their local frames."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.geometry.earth import Earth, cos_latitude, local_frames, out_of_frames, unit
from setka.geometry.working_projection import WorkingProjection
from setka.network.earth_radius import MEAN_RADIUS
from setka.support.arrays import Floats, Indices


@dataclass(frozen=True)
class PlacedPoints:
    """Quantities that the observation equations share. Each is computed once, when it is first needed.

    If `is_flattened` is set, the points lie on the stereographic plane, with parallel plumb lines. A rigid motion then
    changes no sight at all, which the search for a datum defect relies on.
    """

    projection: WorkingProjection
    xyz: Floats
    normals: Floats
    geoid: Floats  # the geoid heights
    deflections: Floats  # (points, 2): ξ and η, in radians
    usual_height: float  # the ellipsoidal height that is assumed for a point without one
    is_flattened: bool

    @property
    def earth(self) -> Earth:
        return self.projection.earth

    @cached_property
    def heights(self) -> Floats:
        """The ellipsoidal heights, in metres."""
        return np.asarray(self.xyz[:, 2] + self.geoid)

    @cached_property
    def zero_azimuths(self) -> Floats:
        return self.projection.zero_azimuths(local_frames(self.normals))

    @cached_property
    def frames(self) -> Floats:
        """For each point, a matrix whose rows are the unit vectors north, east and up."""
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
        return np.asarray(turns @ self.projection.middle)

    @cached_property
    def feet(self) -> Floats:
        """The geocentric positions of the points' feet on the ellipsoid."""
        if self.is_flattened:
            return np.asarray(self.projection.stereographic(self.normals) @ self.projection.middle[:2])
        return self.earth.geocentric(self.normals, 0.0)

    @cached_property
    def marks(self) -> Floats:
        """The geocentric positions of the points themselves."""
        return self.at_height(slice(None), self.heights)

    def at_height(self, points: Indices | slice, heights: Floats) -> Floats:
        """The geocentric positions at these ellipsoidal heights on the points' normals."""
        up = self.projection.middle[2] if self.is_flattened else self.normals[points]
        return np.asarray(self.feet[points] + heights[:, None] * up)

    @cached_property
    def curvatures(self) -> Floats:
        """The curvatures 1/M and 1/ν of the ellipsoid, as an array (points, 2)."""
        return np.zeros((len(self.xyz), 2)) if self.is_flattened else np.asarray(1 / self.earth.radii(self.normals))

    @cached_property
    def step_heights(self) -> Floats:
        """The heights at which steps are measured: a point's own, or else the usual height."""
        return np.where(np.isnan(self.heights), self.usual_height, self.heights)

    @cached_property
    def normal_turns(self) -> Floats:
        """The angles (points, 2) by which the normal turns for a step of a metre north, and one east."""
        return np.asarray(self.curvatures / (1 + self.step_heights[:, None] * self.curvatures))

    def step_factors(self, points: Indices, heights: Floats) -> Floats:
        """How far a position at these heights on the normal moves when its point takes a step of a metre."""
        return np.asarray(1 + (heights - self.step_heights[points])[:, None] * self.normal_turns[points])

    def meridian_turns(self, points: Indices) -> Floats:
        """The angle by which the meridian turns for a step of a metre east."""
        return np.asarray(self.normal_turns[points, 1] * self.normals[points, 2] / cos_latitude(self.normals[points]))

    def centre_angles(self, start: Indices, end: Indices) -> Floats:
        """The angles between the normals at the two ends of lines."""
        if self.is_flattened:
            return np.asarray(np.linalg.norm(self.feet[end] - self.feet[start], axis=1) / MEAN_RADIUS)
        return np.asarray(
            2 * np.arcsin(np.minimum(np.linalg.norm(self.normals[end] - self.normals[start], axis=1) / 2, 1))
        )

    def projected_steps(self, step: Floats, points: Indices | slice = slice(None)) -> Floats:
        """What steps (points, 2) to the north and east add to x and y. A step due east keeps the latitude exactly."""
        normals = self.normals[points]
        projection = self.projection
        moved = unit(normals + out_of_frames(self.frames[points, :2], step * self.normal_turns[points]))
        if (is_due_east := (step[:, 0] == 0) & (cos_latitude(normals) > 1e-3)).any():
            moved[is_due_east, :2] = unit(moved[is_due_east, :2]) * cos_latitude(normals[is_due_east])[:, None]
            moved[is_due_east, 2] = normals[is_due_east, 2]
        # Taking a difference cancels the small error that a projection makes on its way there and back.
        return np.where(step.any(axis=1, keepdims=True), projection.project(moved) - projection.project(normals), 0.0)

    def jacobians(self, points: Indices) -> Floats:
        """The derivatives (points, 2, 2) of x and y by steps north and east, from central differences over ±10 m."""
        distinct, point_number = np.unique(points, return_inverse=True)
        arms = (np.broadcast_to(arm, (len(distinct), 2)) for arm in 10 * np.eye(2))
        columns = [(self.projected_steps(arm, distinct) - self.projected_steps(-arm, distinct)) / 20 for arm in arms]
        return np.asarray(np.stack(columns, axis=2)[point_number])
