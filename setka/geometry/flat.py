"""The flat frame: x north, y east and z up, with parallel plumb lines and straight sights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from setka.geometry import flat_equations
from setka.geometry.datum_parameters import BodyPoints, DatumParameter, Displacement, displacement
from setka.geometry.protocol import Derivatives, LinesOfSight, OnPlane
from setka.network.kinds import HORIZONTAL
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices, Mask, Sparse


@dataclass(frozen=True, kw_only=True)
class Flat:
    """The `Geometry` of a local frame without Earth curvature. The protocol documents the methods that it declares."""

    sense: float = 1.0

    has_plane_coordinates = True
    has_geodetic_coordinates = False
    steps_are_local = False
    has_curved_derivatives = False

    @property
    def is_flat(self) -> bool:
        return True

    @property
    def bending(self) -> float:
        return 0.0

    @property
    def usual_height(self) -> float | None:
        return None

    @property
    def crs(self) -> str | None:
        return None

    @property
    def is_georeferenced(self) -> bool:
        return self.crs is not None

    def frame_options(self) -> dict[str, Any]:
        return {}

    def geodetic(self, xyz: Floats) -> Floats:
        return np.broadcast_to(np.nan, xyz.shape)

    def geocentric(self, xyz: Floats) -> Floats:
        return np.broadcast_to(np.nan, xyz.shape)

    def from_geocentric(self, positions: Floats) -> Floats:
        return np.broadcast_to(np.nan, positions.shape)

    def local_axes(self, xyz: Floats) -> Floats:
        return np.broadcast_to(np.eye(3), (len(xyz), 3, 3))

    def after_unit_steps(self, xyz: Floats) -> list[Floats]:
        return [xyz[:, :2] + step for step in np.eye(2)]

    def zero_azimuths(self, xyz: Floats) -> Floats:
        return np.zeros(len(xyz))

    def reduces(self, observations: Observations) -> Mask:
        return np.zeros(len(observations), bool)

    def values(self, observations: Observations, xyz: Floats) -> Floats:
        return flat_equations.values(observations, xyz, self.sense)

    def linearise(self, observations: Observations, xyz: Floats, wanted: Derivatives) -> tuple[Floats, Sparse]:
        return flat_equations.evaluate(observations, xyz, wanted, sense=self.sense)

    def lines_of_sight(self, observations: Observations, xyz: Floats, rigid: Mask | None = None) -> LinesOfSight:
        return self._straight_lines(observations, xyz, np.ones(len(observations)), rigid)

    def _straight_lines(
        self, observations: Observations, xyz: Floats, line_scale: Floats, rigid: Mask | None
    ) -> LinesOfSight:
        """The lines of sight without curvature.

        `line_scale` is each line's metres on the ground for one in the plane.
        """
        between_marks = xyz[observations.end] - xyz[observations.start]
        rise = np.outer(observations.end_height - observations.start_height, [0.0, 0.0, 1.0])
        factors = np.column_stack([line_scale, self.sense * line_scale, np.ones(len(observations))])
        seen = linearised = factors * between_marks + rise
        if rigid is not None:
            factors = np.where(rigid[:, None], [1.0, self.sense, 1.0], factors)
            linearised = factors * between_marks + rise * ~rigid[:, None]
        by_end = factors[:, :, None] * np.eye(3)
        return LinesOfSight(seen, linearised, -by_end, by_end)

    def centre_angles(self, observations: Observations, xyz: Floats) -> Floats:
        return np.zeros(len(observations))

    def moved(self, xyz: Floats, step: Floats) -> Floats:
        return np.asarray(xyz + step)

    def step_between(self, origin: Floats, xyz: Floats) -> Floats:
        return np.asarray(xyz - origin)

    def relative_step(self, observations: Observations, xyz: Floats, step: Floats) -> float:
        return flat_equations.relative_step(observations, xyz, step)

    def displacements(
        self, parameters: Sequence[DatumParameter], xyz: Floats, members: BodyPoints
    ) -> Iterator[Displacement]:
        centre = members.centre.take(members.body, axis=0)
        offsets = np.nan_to_num((xyz.take(members.points, axis=0) - centre) / members.extent[members.body, None])
        # Unless a body is spatial, its positions do not move with their heights, and its heights only shift.
        ignored_axes = slice(2, 3) if members.component == HORIZONTAL else slice(0, 3)
        offsets[~members.is_spatial[members.body], ignored_axes] = 0.0
        return (displacement(parameter, *offsets.T) for parameter in parameters)

    def flattened(self) -> "Flat":
        return Flat(sense=self.sense)

    def for_points(self, numbers: Indices) -> "Flat":
        return self

    def on_plane(self, observations: Observations, xyz: Floats) -> OnPlane:
        return OnPlane(observations, 1.0)

    def map_places(self, xyz: Floats) -> Floats:
        return xyz[:, 1::-1]

    def map_azimuths(self, xyz: Floats, azimuths: Floats) -> Floats:
        return self.sense * azimuths

    def degrees(self, places: Floats) -> Floats | None:
        return None

    def require_valid(self, tables: Tables, observations: Observations) -> None:
        return

    def require_geoid(self, tables: Tables, xyz: Floats, needed: Mask) -> None:
        return

    def statements(self, observations: Observations, xyz: Floats) -> list[str]:
        return []

    def warnings(self, tables: Tables, observations: Observations, xyz: Floats) -> list[str]:
        return []


FLAT = Flat()
