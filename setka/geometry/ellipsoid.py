"""The ellipsoid. A point is x and y on a chart, and its height z above the geoid; a step is north, east and up.

The equations of sights are in `sights`. On a map grid, initial data in plan and local vectors are grid values.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from setka.geometry import kernels, sights
from setka.geometry.chart import Chart
from setka.geometry.curved import bending_for, heightless_distances
from setka.geometry.earth import GRS80, angles_of, cos_latitude, in_frames, local_frames, unit
from setka.geometry.flattening import flat_rows
from setka.geometry.geoid import geoid_heights
from setka.geometry.motions import Displacement, Members, Motion, displacement
from setka.geometry.places import Places
from setka.geometry.projection import projection
from setka.geometry.protocol import Derivatives, LinesOfSight, OnPlane
from setka.geometry.sights import Equation, Gradients
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.kinds import (
    IS_BASELINE,
    IS_BEARING,
    IS_GEOCENTRIC,
    IS_SIGHTED,
    LINEAR,
    NEEDS_HEIGHT,
    NEEDS_POSITION,
    Kind,
    Surface,
)
from setka.network.observations import Observations
from setka.network.points import GEOID, ORIGIN, Points
from setka.network.tables import Tables
from setka.support.arrays import Array, Floats, Indices, Mask, Sparse
from setka.support.errors import InputError
from setka.support.wording import counted
from setka.units import deg

_LARGEST_TURN = 0.04  # rad; a frame that turns more, beside a pole, needs a new factor but no shorter step
_GRID_VALUES = np.isin(list(Kind), [Kind.DISTANCE, Kind.AZIMUTH, Kind.ANGLE])
_IN_PLAN_VECTOR = np.isin(list(Kind), [Kind.DX, Kind.DY])
_Equations = Callable[[Places, Observations], Equation]


@dataclass(frozen=True, kw_only=True, eq=False)
class Ellipsoid:
    chart: Chart
    points: Points
    geoid: float | str
    refraction: float
    mean_height: float | None
    is_flattened: bool = False
    sense: float = 1.0
    is_flat: bool = False

    is_georeferenced = True
    has_geodetic_coordinates = True
    steps_are_local = True
    has_curved_derivatives = True

    @property
    def crs(self) -> str | None:
        return self.chart.crs

    @property
    def has_plane_coordinates(self) -> bool:
        return bool(self.chart.crs)

    @property
    def bending(self) -> float:
        return bending_for(self.refraction)

    @property
    def usual_height(self) -> float | None:
        return self.mean_height

    def flattened(self) -> "Ellipsoid":
        return replace(self, is_flattened=True, refraction=0.0)

    def for_points(self, numbers: Indices) -> "Ellipsoid":
        return replace(self, points=self.points.take(numbers))

    def places(self, xyz: Floats, own_geoid: bool = True) -> Places:
        normals = self.chart.normals(xyz)
        given = self.points.on_earth(GEOID) if own_geoid else np.zeros((len(xyz), 3))
        geoid = np.nan_to_num(geoid_heights(given[:, 0], normals, self.geoid))
        usual = (self.mean_height or 0.0) + (float(np.median(geoid)) if geoid.any() else 0.0)
        deflections = np.nan_to_num(given[:, 1:]) * (not self.is_flattened)
        return Places(self.chart, xyz, normals, geoid, deflections, usual, self.is_flattened)

    def frame_options(self) -> dict[str, Any]:
        """A geoid's grid is left out: the points themselves can carry their geoid heights."""
        options: dict[str, Any] = {"crs": self.crs} if self.crs else {}
        if self.geoid and not isinstance(self.geoid, str):
            options["geoid"] = self.geoid
        return options

    def geodetic(self, xyz: Floats) -> Floats:
        """The height is NaN where the geoid's grid does not reach."""
        normals = self.chart.normals(xyz)
        geoid = geoid_heights(self.points.on_earth(GEOID)[:, 0], normals, self.geoid)
        return np.column_stack([*angles_of(normals), xyz[:, 2] + geoid])

    def geocentric(self, xyz: Floats) -> Floats:
        return self.places(xyz).marks

    def from_geocentric(self, positions: Floats) -> Floats:
        normals, heights = self.chart.earth.geodetic(positions)
        xyz = np.column_stack([self.chart.plane(normals), heights])
        xyz[:, 2] -= self.places(xyz).geoid
        return xyz

    def local_axes(self, xyz: Floats) -> Floats:
        return local_frames(self.chart.normals(xyz))

    def after_unit_steps(self, xyz: Floats) -> list[Floats]:
        normals = self.chart.normals(xyz)
        axes = local_frames(normals)
        return [self.chart.plane(unit(normals + axes[:, axis] / MEAN_RADIUS)) for axis in (0, 1)]

    def zero_azimuths(self, xyz: Floats) -> Floats:
        return self.places(xyz, own_geoid=False).zero_azimuths

    def reduces(self, observations: Observations) -> Mask:
        return ~self.on_the_grid(observations)

    def on_the_grid(self, observations: Observations) -> Mask:
        if not self.chart.crs or self.is_flattened:
            return np.zeros(len(observations), bool)
        return np.asarray(
            _GRID_VALUES[observations.kind] & ~observations.on_the_ground
            | _IN_PLAN_VECTOR[observations.kind] & (observations.surface != Surface.GROUND)
        )

    def _equations(self, observations: Observations) -> Iterator[tuple[Indices | slice, _Equations]]:
        """Each set of rows that one function serves. They have the same axes."""
        served: dict[tuple[int, ...], _Equations] = {
            tuple(np.flatnonzero(IS_BASELINE)): sights.geocentric,
            tuple(np.flatnonzero(IS_GEOCENTRIC & ~IS_BASELINE)): sights.geocentric,
            tuple(np.flatnonzero(IS_BEARING)): sights.bearing,
            (Kind.SLOPE, Kind.TILTED): sights.slope,  # the term of the tilt replaces that value
            (Kind.ZENITH,): partial(sights.zenith, refraction=self.refraction),
            (Kind.DISTANCE, Kind.ARC): sights.geodesic,
            (Kind.CHORD, Kind.SEA_LEVEL_ARC): sights.chord,
            (Kind.DX, Kind.DY): sights.local_vector,
            (Kind.DH, Kind.DZ): sights.height,
            (Kind.Z, Kind.ELLIPSOIDAL_HEIGHT): sights.height,
            (Kind.X, Kind.Y): self._offset,
            tuple(range(Kind.LATITUDE, Kind.ELLIPSOIDAL_HEIGHT)): sights.latitude_or_longitude,
            (): _grid_value,
        }
        of_kind = np.full(len(Kind), len(served), np.int8)
        for number, kinds in enumerate(served):
            of_kind[list(kinds)] = number
        of_row = np.where(self.on_the_grid(observations), np.int8(len(served) - 1), of_kind[observations.kind])
        for number, (count, equations) in enumerate(zip(np.bincount(of_row), served.values(), strict=False)):
            if count:
                yield slice(None) if count == len(observations) else np.flatnonzero(of_row == number), equations

    def _offset(self, at: Places, observations: Observations) -> Equation:
        """Control in plan counts north and east from where its point was given. A function is the coordinate itself."""
        axis = observations.kind - Kind.X
        every = np.arange(len(observations))
        origin = np.where(
            observations.is_function[:, None],
            at.xyz[observations.start, :2],
            self.points.on_earth(ORIGIN)[observations.start],
        )
        there = self.places(np.column_stack([origin, at.step_heights[observations.start]]), own_geoid=False)
        along = there.frames[every, axis]
        value = np.einsum("ij,ij->i", along, at.raised(observations.start, there.heights) - there.marks)
        value += origin[every, axis] * bool(self.chart.crs)
        return value, lambda: [(observations.start, in_frames(at.frames[observations.start], along))]

    def values(self, observations: Observations, xyz: Floats) -> Floats:
        at = self.places(xyz)
        computed = np.full(len(observations), np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            for chosen, equations in self._equations(observations):
                computed[chosen] = equations(at, observations.take(chosen))[0]
        return computed

    def linearise(self, observations: Observations, xyz: Floats, wanted: Derivatives) -> tuple[Floats, Sparse]:
        at = self.places(xyz)
        computed = np.full(len(observations), np.nan)
        axis_count = (2 * NEEDS_POSITION + NEEDS_HEIGHT).astype(np.int8)[observations.kind]
        indptr = np.zeros(len(observations) + 1, np.int32)
        np.cumsum(
            axis_count * (np.int8(1) + (observations.end >= 0) + (observations.back >= 0)) + wanted.spare,
            out=indptr[1:],
        )
        indices = np.empty(indptr[-1], np.int32)
        data = np.zeros(indptr[-1])
        for chosen, equations in self._equations(observations):
            own = observations.take(chosen)
            first = indptr[:-1][chosen].copy()
            axes = slice(0 if NEEDS_POSITION[own.kind[0]] else 2, 3 if NEEDS_HEIGHT[own.kind[0]] else 2)
            with np.errstate(invalid="ignore", divide="ignore"):
                computed[chosen], gradients = equations(at, own)
                for points, gradient in gradients():
                    present = slice(None) if points.min() >= 0 else points >= 0
                    entries = first[present, None] + np.arange(axes.stop - axes.start)
                    indices[entries] = wanted.column[:, axes].take(points[present], axis=0)
                    data[entries] = gradient[present, axes]
                    first[present] += axes.stop - axes.start
        return computed, csr_array((data, indices, indptr), shape=(len(observations), wanted.column_count))

    def lines_of_sight(self, observations: Observations, xyz: Floats, rigid: Array | None = None) -> LinesOfSight:
        return sights.lines_of_sight(self.places(xyz), observations, self.refraction)

    def centre_angles(self, rows: Observations, xyz: Array) -> Array:
        return self.places(xyz).centre_angles(rows.start, rows.end)

    def moved(self, xyz: Floats, step: Floats) -> Floats:
        return np.asarray(xyz + np.column_stack([self.places(xyz).chart_steps(step[:, :2]), step[:, 2]]))

    def step_between(self, origin: Floats, xyz: Floats) -> Floats:
        at = self.places(origin)
        in_plan = in_frames(at.frames[:, :2], self.chart.normals(xyz) - at.normals) / at.tilts
        return np.column_stack([in_plan, xyz[:, 2] - origin[:, 2]])

    def strain(self, observations: Observations, xyz: Floats, step: Floats) -> float:
        """A step also turns its point's frame, and with it the derivatives of baselines."""
        at = self.places(xyz)
        angles = np.abs(np.nan_to_num(step[:, :2])).max(axis=1) / MEAN_RADIUS
        largest = max(angles.max(), min(np.nanmax(angles / cos_latitude(at.normals), initial=0), _LARGEST_TURN))
        if LINEAR[observations.kind].all():
            return float(largest)
        return max(
            float(largest),
            kernels.strain(observations, xyz, np.column_stack([at.chart_steps(step[:, :2]), step[:, 2]])),
        )

    def displacements(self, motions: Sequence[Motion], xyz: Floats, of: Members) -> Iterator[Displacement]:
        """A body with baselines moves rigidly in space. Any other slides over the ellipsoid, keeping its heights."""
        at = self.places(xyz)
        centres = self.places(of.centre, own_geoid=False)
        spatial = of.spatial[of.body]
        rigid = of.geocentric[of.body, None]
        frames = centres.frames[of.body]
        heights = at.step_heights[of.points]
        line = at.raised(of.points, heights) - centres.raised(
            of.body, np.where(spatial, centres.heights[of.body], heights)
        )
        offsets = (
            np.nan_to_num(in_frames(frames, line) / of.extent[of.body, None]) * (spatial | (of.half == 0))[:, None]
        )
        turns = at.frames[of.points] @ frames.transpose(0, 2, 1)
        turns[np.isnan(turns[:, 0, 0])] = np.eye(3)
        for motion in motions:
            step = np.column_stack(np.broadcast_arrays(*displacement(motion, *offsets.T), heights)[:3])
            sliding = step = in_frames(turns, step)
            if motion in (Motion.SHIFT_NORTH, Motion.SHIFT_EAST):  # a turn about the Earth's centre
                sliding = turns[:, :, motion] * turns[:, 2, 2, None] - turns[:, :, 2] * turns[:, 2, motion, None]
            elif motion == Motion.SHIFT_UP:
                sliding = np.array([0.0, 0.0, 1.0])
            elif motion in (Motion.TILT_NORTH, Motion.TILT_EAST):
                sliding = step * spatial[:, None]
            north, east, up = np.where(rigid, step, sliding).T
            yield north, east, up

    def on_plane(self, observations: Observations, xyz: Floats) -> OnPlane:
        return OnPlane(
            flat_rows(observations, xyz, self.places, self.values(observations, xyz), self.on_the_grid(observations)),
            1.0,
        )

    def map_places(self, xyz: Floats) -> Floats:
        if not self.chart.crs:
            return self.chart.equidistant(xyz[:, :2])[:, ::-1]
        return np.asarray(xyz[:, 1::-1] * self._map_signs(self.chart.crs))

    def _map_signs(self, crs: str) -> Floats:
        grid = projection(crs)
        sense = grid.distortion(self.chart.plane(self.chart.middle[2:])).sense[0]
        return np.array([-grid.x_sign if sense < 0 else grid.x_sign, grid.x_sign])

    def map_azimuths(self, xyz: Floats, azimuths: Floats) -> Floats:
        step = np.column_stack([np.cos(azimuths), np.sin(azimuths), np.zeros(len(xyz))])
        right, up = (self.map_places(self.moved(xyz, np.nan_to_num(step))) - self.map_places(xyz)).T
        return np.asarray(np.arctan2(right, up) + 0 * azimuths)

    def degrees(self, places: Floats) -> Floats:
        if crs := self.chart.crs:
            on_grid = places * self._map_signs(crs)
            return projection(crs).wgs84(on_grid[..., 1], on_grid[..., 0])
        normals = self.chart.normals(self.chart.equidistant(places.reshape(-1, 2)[:, ::-1], back=True))
        return np.asarray(np.column_stack(angles_of(normals)[::-1]).reshape(places.shape) / deg)

    def require_valid(self, tables: Tables, observations: Observations) -> None:
        """The chart has checked the given coordinates."""

    def require_geoid(self, tables: Tables, xyz: Floats, needed: Mask) -> None:
        if not isinstance(self.geoid, str):
            return
        normals = self.chart.normals(xyz)
        heights = geoid_heights(self.points.on_earth(GEOID)[:, 0], normals, self.geoid)
        if (outside := needed & np.isnan(heights) & ~np.isnan(normals[:, 0])).any():
            raise InputError(f"{self.geoid}: the geoid's grid does not cover {tables.names(np.flatnonzero(outside))}")

    def statements(self, observations: Observations, xyz: Floats) -> list[str]:
        crs = self.chart.crs
        given = self.points.on_earth(GEOID)
        name = f"of {projection(crs).name}" if crs else "GRS80"
        own, deflected = (int((~np.isnan(column)).sum()) for column in (given[:, 0], given[:, 1]))
        geoid = [f"given at {counted(own, 'point')}"] * bool(own)
        if own < len(given):
            geoid += [f"from {self.geoid}" if isinstance(self.geoid, str) else f"taken as {self.geoid:g} m"]
        found = [
            f"computed on the ellipsoid {name}; sigmas and holds of points are north, east and up",
            (
                f"geoid heights {', and elsewhere '.join(geoid)}; deflections of the vertical at "
                f"{counted(deflected, 'point')}"
            ),
        ]
        if (observations.kind == Kind.ZENITH).any():
            found.append(f"zenith angles with the coefficient of refraction k = {self.refraction:g}")
        if count := int(self.on_the_grid(observations).sum()):
            found.append(f"{counted(count, 'row')} of initial data or vectors taken as grid values")
        return found

    def warnings(self, tables: Tables, observations: Observations, xyz: Floats) -> list[str]:
        found = []
        own = ~np.isnan(self.points.on_earth(GEOID)[:, 0])
        geocentric = IS_GEOCENTRIC[observations.kind]
        no_geoid = not self.geoid
        if no_geoid and not own.any() and geocentric.any() and (observations.kind == Kind.DH).any():
            found.append(
                "levelling and baselines are mixed without a geoid, whose slope can be 50 mm in a kilometre; "
                "give --geoid FILE, or the points' geoid_height"
            )
        if no_geoid and own.any() and not own.all():
            spatial = observations.take(np.flatnonzero(geocentric | IS_SIGHTED[observations.kind])).needed_components(
                len(own)
            )[:, 1]
            if len(lacking := np.flatnonzero(spatial & ~own)):
                found.append(f"the geoid height of {tables.names(lacking)} is taken as 0, though other points have one")
        level = np.flatnonzero((observations.kind == Kind.DISTANCE) & ~self.on_the_grid(observations))
        if self.mean_height is None:
            found += heightless_distances(
                int((np.isnan(xyz[observations.start[level], 2]) & np.isnan(xyz[observations.end[level], 2])).sum())
            )
        if self.chart.crs and abs(self.chart.earth.a - GRS80.a) > 1 and geocentric.any():
            found.append(
                "the grid's datum is not geocentric, and geocentric rows are taken to be in it; for baselines "
                "from GNSS, try --estimate rotation --estimate scale:ecef_vector"
            )
        return found


def _grid_value(at: Places, observations: Observations) -> Equation:
    """As in the flat frame, with the derivatives carried from x and y to north and east."""
    sense = float(np.sign(np.linalg.det(np.nan_to_num(at.jacobians(observations.start[:1])))[0])) or 1.0
    values, design = kernels.evaluate(observations, at.xyz, sense=sense)

    def gradients() -> Gradients:
        found = []
        for points in (points for points in observations.ends if points.max() >= 0):
            by_plane = np.column_stack([design[np.arange(len(observations)), 3 * points + axis] for axis in (0, 1)])
            found.append((points, np.einsum("ni,nij->nj", by_plane, at.jacobians(points))))
        return found

    return values, gradients
