"""The geometry of a network on the ellipsoid.

A point is stored as x and y on the working projection, and its height z above the geoid. The unknowns are steps to the
north, east and up at each point. The observation equations are in `ellipsoid_equations`. If the working projection is
the user's map grid, then horizontal control and local vectors are values on that grid.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from setka.geometry import ellipsoid_equations, flat_equations
from setka.geometry.curved import bending_for, heightless_distance_warnings
from setka.geometry.datum_parameters import BodyPoints, DatumParameter, Displacement, displacement
from setka.geometry.earth import GRS80, angles_of, cos_latitude, in_frames, local_frames, unit
from setka.geometry.ellipsoid_equations import Equation, Gradients
from setka.geometry.flat_equivalents import flat_equivalents
from setka.geometry.geoid import deflections_of, geoid_heights
from setka.geometry.map_projection import map_projection
from setka.geometry.placed_points import PlacedPoints
from setka.geometry.protocol import Derivatives, LinesOfSight, OnPlane
from setka.geometry.working_projection import WorkingProjection
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.kinds import (
    HORIZONTAL,
    IS_BASELINE,
    IS_BEARING,
    IS_GEOCENTRIC,
    IS_SIGHTED,
    LINEAR,
    NEEDS_HEIGHT,
    NEEDS_POSITION,
    VERTICAL,
    Kind,
    Surface,
)
from setka.network.observations import Observations
from setka.network.points import GEOID, ORIGIN, Points
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices, Mask, Sparse
from setka.support.errors import InputError
from setka.support.phrases import joined, phrase
from setka.support.wording import counted
from setka.units import deg

_LARGEST_TURN = 0.04  # rad; a frame that turns more, beside a pole, needs a new factor but no shorter step
_MAY_BE_A_GRID_VALUE = np.isin(list(Kind), [Kind.DISTANCE, Kind.AZIMUTH, Kind.ANGLE])
_IS_HORIZONTAL_VECTOR = np.isin(list(Kind), [Kind.DX, Kind.DY])
_EquationFunction = Callable[[PlacedPoints, Observations], Equation]


_NOTABLE_GEOID_CHANGE = 0.002  # m


@dataclass(frozen=True, kw_only=True, eq=False)
class Ellipsoid:
    """A `Geometry` on the ellipsoid. The protocol documents the methods that it declares."""

    projection: WorkingProjection
    points: Points
    geoid: float | str
    refraction: float
    mean_height: float | None
    has_angles: bool = True  # Without any, nothing depends on the deflections of the vertical.
    is_flattened: bool = False
    sense: float = 1.0
    is_flat: bool = False

    is_georeferenced = True
    has_geodetic_coordinates = True
    steps_are_local = True
    has_curved_derivatives = True

    @property
    def crs(self) -> str | None:
        return self.projection.crs

    @property
    def has_plane_coordinates(self) -> bool:
        return bool(self.projection.crs)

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

    def placed(self, xyz: Floats, with_given_geoid: bool = True) -> PlacedPoints:
        """The points with their normals, geoid heights and frames.

        `with_given_geoid` must be False if `xyz` is not the network's list of points, whose own geoid heights would not
        apply.
        """
        normals = self.projection.normals(xyz)
        given = self.points.on_earth(GEOID) if with_given_geoid else np.zeros((len(xyz), 3))
        geoid = np.nan_to_num(geoid_heights(given[:, 0], normals, self.geoid))
        usual = (self.mean_height or 0.0) + (float(np.median(geoid)) if geoid.any() else 0.0)
        deflections = np.zeros((len(xyz), 2)) if self.is_flattened else np.nan_to_num(given[:, 1:])
        if isinstance(self.geoid, str) and self.has_angles and not self.is_flattened:
            deflections = np.where(np.isnan(given[:, 1:]), deflections_of(normals, self.geoid), deflections)
        return PlacedPoints(self.projection, xyz, normals, geoid, deflections, usual, self.is_flattened)

    def frame_options(self) -> dict[str, Any]:
        """A geoid model is left out, because the points can carry their own geoid heights."""
        options: dict[str, Any] = {"crs": self.crs} if self.crs else {}
        if self.geoid and not isinstance(self.geoid, str):
            options["geoid"] = self.geoid
        return options

    def geodetic(self, xyz: Floats) -> Floats:
        """The height is NaN where the geoid model does not reach."""
        normals = self.projection.normals(xyz)
        geoid = geoid_heights(self.points.on_earth(GEOID)[:, 0], normals, self.geoid)
        return np.column_stack([*angles_of(normals), xyz[:, 2] + geoid])

    def geocentric(self, xyz: Floats) -> Floats:
        return self.placed(xyz).marks

    def from_geocentric(self, positions: Floats) -> Floats:
        normals, heights = self.projection.earth.geodetic(positions)
        xyz = np.column_stack([self.projection.project(normals), heights])
        xyz[:, 2] -= self.placed(xyz).geoid
        return xyz

    def local_axes(self, xyz: Floats) -> Floats:
        return local_frames(self.projection.normals(xyz))

    def after_unit_steps(self, xyz: Floats) -> list[Floats]:
        normals = self.projection.normals(xyz)
        axes = local_frames(normals)
        return [self.projection.project(unit(normals + axes[:, axis] / MEAN_RADIUS)) for axis in (0, 1)]

    def zero_azimuths(self, xyz: Floats) -> Floats:
        return self.placed(xyz, with_given_geoid=False).zero_azimuths

    def reduces(self, observations: Observations) -> Mask:
        return ~self.on_the_grid(observations)

    def on_the_grid(self, observations: Observations) -> Mask:
        """Mark the observations that are values on the map grid, and not measurements on the ground."""
        if not self.projection.crs or self.is_flattened:
            return np.zeros(len(observations), bool)
        return np.asarray(
            _MAY_BE_A_GRID_VALUE[observations.kind] & ~observations.on_the_ground
            | _IS_HORIZONTAL_VECTOR[observations.kind] & (observations.surface != Surface.GROUND)
        )

    def _equations(self, observations: Observations) -> Iterator[tuple[Indices | slice, _EquationFunction]]:
        """Yield each function of `ellipsoid_equations` that is needed, after the rows that it computes.

        All the observations of one function depend on the same axes.
        """
        functions: dict[tuple[int, ...], _EquationFunction] = {
            tuple(np.flatnonzero(IS_BASELINE)): ellipsoid_equations.geocentric,
            tuple(np.flatnonzero(IS_GEOCENTRIC & ~IS_BASELINE)): ellipsoid_equations.geocentric,
            tuple(np.flatnonzero(IS_BEARING)): ellipsoid_equations.bearing,
            (Kind.SLOPE, Kind.TILTED): ellipsoid_equations.slope,  # The tilt's own term replaces this value later.
            (Kind.ZENITH,): partial(ellipsoid_equations.zenith, refraction=self.refraction),
            (Kind.DISTANCE, Kind.ARC): ellipsoid_equations.geodesic,
            (Kind.CHORD, Kind.SEA_LEVEL_ARC): ellipsoid_equations.chord,
            (Kind.DX, Kind.DY): ellipsoid_equations.local_vector,
            (Kind.DH, Kind.DZ): ellipsoid_equations.height,
            (Kind.Z, Kind.ELLIPSOIDAL_HEIGHT): ellipsoid_equations.height,
            (Kind.X, Kind.Y): self._offset,
            tuple(range(Kind.LATITUDE, Kind.ELLIPSOIDAL_HEIGHT)): ellipsoid_equations.latitude_or_longitude,
            (): _grid_value,  # for any kind, where it is a grid value
        }
        function_of_kind = np.full(len(Kind), len(functions), np.int8)
        for number, kinds in enumerate(functions):
            function_of_kind[list(kinds)] = number
        function_of = np.where(
            self.on_the_grid(observations), np.int8(len(functions) - 1), function_of_kind[observations.kind]
        )
        for number, (count, equations) in enumerate(zip(np.bincount(function_of), functions.values(), strict=False)):
            if count:
                yield slice(None) if count == len(observations) else np.flatnonzero(function_of == number), equations

    def _offset(self, placed: PlacedPoints, observations: Observations) -> Equation:
        """The equation of a control coordinate x or y: the point's offset north or east from where it was given.

        For a function of the result, that origin is where the point is now, so that the value is the coordinate itself.
        """
        axis = observations.kind - Kind.X
        every = np.arange(len(observations))
        origin = np.where(
            observations.is_function[:, None],
            placed.xyz[observations.start, :2],
            self.points.on_earth(ORIGIN)[observations.start],
        )
        at_origin = self.placed(
            np.column_stack([origin, placed.step_heights[observations.start]]), with_given_geoid=False
        )
        along = at_origin.frames[every, axis]
        value = np.einsum("ij,ij->i", along, placed.at_height(observations.start, at_origin.heights) - at_origin.marks)
        if self.projection.crs:
            value += origin[every, axis]
        return value, lambda: [(observations.start, in_frames(placed.frames[observations.start], along))]

    def values(self, observations: Observations, xyz: Floats) -> Floats:
        placed = self.placed(xyz)
        computed = np.full(len(observations), np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            for chosen, equations in self._equations(observations):
                computed[chosen] = equations(placed, observations.take(chosen))[0]
        return computed

    def linearise(self, observations: Observations, xyz: Floats, wanted: Derivatives) -> tuple[Floats, Sparse]:
        placed = self.placed(xyz)
        computed = np.full(len(observations), np.nan)
        axis_count = (2 * NEEDS_POSITION + NEEDS_HEIGHT).astype(np.int8)[observations.kind]
        indptr = np.zeros(len(observations) + 1, np.int32)
        point_count = np.int8(1) + (observations.end >= 0) + (observations.back >= 0)
        np.cumsum(axis_count * point_count + wanted.spare, out=indptr[1:])
        indices = np.empty(indptr[-1], np.int32)
        data = np.zeros(indptr[-1])
        for chosen, equations in self._equations(observations):
            part = observations.take(chosen)
            next_entry = indptr[:-1][chosen].copy()
            axes = slice(0 if NEEDS_POSITION[part.kind[0]] else 2, 3 if NEEDS_HEIGHT[part.kind[0]] else 2)
            with np.errstate(invalid="ignore", divide="ignore"):
                computed[chosen], gradients = equations(placed, part)
                for points, gradient in gradients():
                    present = slice(None) if points.min() >= 0 else points >= 0
                    entries = next_entry[present, None] + np.arange(axes.stop - axes.start)
                    indices[entries] = wanted.column[:, axes].take(points[present], axis=0)
                    data[entries] = gradient[present, axes]
                    next_entry[present] += axes.stop - axes.start
        return computed, csr_array((data, indices, indptr), shape=(len(observations), wanted.column_count))

    def lines_of_sight(self, observations: Observations, xyz: Floats, rigid: Mask | None = None) -> LinesOfSight:
        return ellipsoid_equations.lines_of_sight(self.placed(xyz), observations, self.refraction)

    def centre_angles(self, observations: Observations, xyz: Floats) -> Floats:
        return self.placed(xyz).centre_angles(observations.start, observations.end)

    def moved(self, xyz: Floats, step: Floats) -> Floats:
        return np.asarray(xyz + np.column_stack([self.placed(xyz).projected_steps(step[:, :2]), step[:, 2]]))

    def step_between(self, origin: Floats, xyz: Floats) -> Floats:
        placed = self.placed(origin)
        horizontal = (
            in_frames(placed.frames[:, :2], self.projection.normals(xyz) - placed.normals) / placed.normal_turns
        )
        return np.column_stack([horizontal, xyz[:, 2] - origin[:, 2]])

    def relative_step(self, observations: Observations, xyz: Floats, step: Floats) -> float:
        """A step also turns its point's frame, and with it the derivatives of baselines. That turn counts too."""
        placed = self.placed(xyz)
        tilts = np.abs(np.nan_to_num(step[:, :2])).max(axis=1) / MEAN_RADIUS
        meridian_turn = min(np.nanmax(tilts / cos_latitude(placed.normals), initial=0), _LARGEST_TURN)
        frame_turn = float(max(tilts.max(), meridian_turn))
        if LINEAR[observations.kind].all():
            return frame_turn
        projected_step = np.column_stack([placed.projected_steps(step[:, :2]), step[:, 2]])
        return max(frame_turn, flat_equations.relative_step(observations, xyz, projected_step))

    def displacements(
        self, parameters: Sequence[DatumParameter], xyz: Floats, members: BodyPoints
    ) -> Iterator[Displacement]:
        """A body with baselines moves rigidly in space. Any other slides over the ellipsoid, and keeps its heights."""
        placed = self.placed(xyz)
        centres = self.placed(members.centre, with_given_geoid=False)
        body = members.body
        is_spatial = members.is_spatial[body]
        centre_frames = centres.frames[body]

        heights = placed.step_heights[members.points]
        centre_heights = np.where(is_spatial, centres.heights[body], heights)
        from_centre = placed.at_height(members.points, heights) - centres.at_height(body, centre_heights)
        offsets = np.nan_to_num(in_frames(centre_frames, from_centre) / members.extent[body, None])
        offsets *= (is_spatial | (members.component == HORIZONTAL))[:, None]
        # This turns a vector from the frame of the body's centre into that of the point.
        to_point_frame = placed.frames[members.points] @ centre_frames.transpose(0, 2, 1)
        to_point_frame[np.isnan(to_point_frame[:, 0, 0])] = np.eye(3)

        for parameter in parameters:
            in_centre_frame = np.column_stack(np.broadcast_arrays(*displacement(parameter, *offsets.T), heights)[:3])
            rigid = in_frames(to_point_frame, in_centre_frame)
            sliding: Floats
            if parameter in (DatumParameter.SHIFT_NORTH, DatumParameter.SHIFT_EAST):
                # A shift along the surface is a rotation about the Earth's centre.
                sliding = to_point_frame[:, :, parameter] * to_point_frame[:, 2, 2, None]
                sliding -= to_point_frame[:, :, 2] * to_point_frame[:, 2, parameter, None]
            elif parameter == DatumParameter.SHIFT_UP:
                sliding = np.array([0.0, 0.0, 1.0])
            elif parameter in (DatumParameter.TILT_NORTH, DatumParameter.TILT_EAST):
                sliding = rigid * is_spatial[:, None]
            else:
                sliding = rigid
            north, east, up = np.where(members.has_baselines[body, None], rigid, sliding).T
            yield north, east, up

    def on_plane(self, observations: Observations, xyz: Floats) -> OnPlane:
        computed = self.values(observations, xyz)
        return OnPlane(flat_equivalents(observations, xyz, self.placed, computed, self.on_the_grid(observations)), 1.0)

    def map_places(self, xyz: Floats) -> Floats:
        if not self.projection.crs:
            return self.projection.equidistant(xyz[:, :2])[:, ::-1]
        return np.asarray(xyz[:, 1::-1] * self._map_signs(self.projection.crs))

    def _map_signs(self, crs: str) -> Floats:
        """The signs that make the grid's y run to the right on a map, and its x upwards."""
        grid = map_projection(crs)
        sense = grid.distortion(self.projection.project(self.projection.middle[2:])).sense[0]
        return np.array([-grid.x_sign if sense < 0 else grid.x_sign, grid.x_sign])

    def map_azimuths(self, xyz: Floats, azimuths: Floats) -> Floats:
        step = np.column_stack([np.cos(azimuths), np.sin(azimuths), np.zeros(len(xyz))])
        right, up = (self.map_places(self.moved(xyz, np.nan_to_num(step))) - self.map_places(xyz)).T
        return np.asarray(np.where(np.isnan(azimuths), np.nan, np.arctan2(right, up)))

    def degrees(self, map_points: Floats) -> Floats:
        if crs := self.projection.crs:
            on_grid = map_points * self._map_signs(crs)
            return map_projection(crs).wgs84(on_grid[..., 1], on_grid[..., 0])
        normals = self.projection.normals(self.projection.equidistant(map_points.reshape(-1, 2)[:, ::-1], back=True))
        return np.asarray(np.column_stack(angles_of(normals)[::-1]).reshape(map_points.shape) / deg)

    def require_valid(self, tables: Tables, observations: Observations) -> None:
        """There is nothing to check. The given coordinates were checked when the working projection was set up."""

    def require_geoid(self, tables: Tables, xyz: Floats, needed: Mask) -> None:
        if not isinstance(self.geoid, str):
            return
        normals = self.projection.normals(xyz)
        heights = geoid_heights(self.points.on_earth(GEOID)[:, 0], normals, self.geoid)
        if (outside := needed & np.isnan(heights) & ~np.isnan(normals[:, 0])).any():
            raise InputError(f"{self.geoid}: the geoid's grid does not cover {tables.names(np.flatnonzero(outside))}")

    def statements(self, observations: Observations, xyz: Floats) -> list[str]:
        crs = self.projection.crs
        name = phrase("of {name}", name=map_projection(crs).name) if crs else "GRS80"
        geoid_heights_given, deflections_given, _ = (~np.isnan(self.points.on_earth(GEOID))).sum(axis=0).tolist()
        geoid_sources = []
        if geoid_heights_given:
            geoid_sources.append(phrase("given at {points}", points=counted(geoid_heights_given, "point")))
        if geoid_heights_given < len(self.points):
            geoid_sources.append(
                phrase("from {geoid}", geoid=self.geoid)
                if isinstance(self.geoid, str)
                else phrase("taken as {geoid:g} m", geoid=self.geoid)
            )
        statements = [
            phrase(
                "computed on the ellipsoid {name}; sigmas and fixed axes of points are north, east and up", name=name
            ),
            phrase(
                "geoid heights {names}; deflections of the vertical at {points}",
                names=joined(", and elsewhere ", geoid_sources),
                points=counted(deflections_given, "point"),
            )
            + (phrase(", and elsewhere from its slope") if isinstance(self.geoid, str) else ""),
        ]
        if (observations.kind == Kind.ZENITH).any():
            statements.append(
                phrase(
                    "zenith angles with the coefficient of refraction k = {refraction:g}", refraction=self.refraction
                )
            )
        if count := int(self.on_the_grid(observations).sum()):
            statements.append(
                phrase(
                    "{observations} of control or vectors taken as grid values",
                    observations=counted(count, "observation"),
                )
            )
        return statements

    def warnings(self, tables: Tables, observations: Observations, xyz: Floats) -> list[str]:
        warnings = []
        has_geoid_height = ~np.isnan(self.points.on_earth(GEOID)[:, 0])
        is_geocentric = IS_GEOCENTRIC[observations.kind]
        has_levelling = (observations.kind == Kind.DH).any()
        if not self.geoid and not has_geoid_height.any() and is_geocentric.any() and has_levelling:
            warnings.append(
                "levelling and baselines are mixed without a geoid, whose slope can be 50 mm in a kilometre; "
                "give --geoid FILE, or the points' geoid_height"
            )
        if not self.geoid and has_geoid_height.any() and not has_geoid_height.all():
            spatial = observations.take(np.flatnonzero(is_geocentric | IS_SIGHTED[observations.kind]))
            needs_geoid = spatial.needed_components(len(self.points))[:, VERTICAL]
            if len(lacking := np.flatnonzero(needs_geoid & ~has_geoid_height)):
                warnings.append(
                    f"the geoid height of {tables.names(lacking)} is taken as 0, though other points have one"
                )
        given = self.points.on_earth(GEOID)
        varies = has_geoid_height.any() and np.ptp(given[has_geoid_height, 0]) > _NOTABLE_GEOID_CHANGE
        if (
            varies
            and not isinstance(self.geoid, str)
            and np.isnan(given[:, 1:]).all()
            and Kind.ZENITH in observations.kind
        ):
            warnings.append(
                "the geoid heights vary, but no deflections of the vertical are given, so the heights from zenith "
                "angles are off by the geoid's rise along each sight; give xi and eta, or --geoid FILE"
            )
        if self.mean_height is None:
            distances = np.flatnonzero((observations.kind == Kind.DISTANCE) & ~self.on_the_grid(observations))
            has_no_height = np.isnan(xyz[observations.start[distances], 2]) & np.isnan(
                xyz[observations.end[distances], 2]
            )
            warnings += heightless_distance_warnings(int(has_no_height.sum()))
        if self.projection.crs and abs(self.projection.earth.a - GRS80.a) > 1 and is_geocentric.any():
            warnings.append(
                "the grid's datum is not geocentric, and geocentric observations are taken to be in it; for baselines "
                "from GNSS, try --estimate rotation --estimate scale:ecef_vector"
            )
        return warnings


def _grid_value(placed: PlacedPoints, observations: Observations) -> Equation:
    """The equation of the flat frame, with its derivatives converted from x and y to north and east."""
    sense = float(np.sign(np.linalg.det(np.nan_to_num(placed.jacobians(observations.start[:1])))[0])) or 1.0
    values, design = flat_equations.evaluate(observations, placed.xyz, sense=sense)

    def gradients() -> Gradients:
        by_point = []
        for points in (points for points in observations.ends if points.max() >= 0):
            by_plane = np.column_stack([design[np.arange(len(observations)), 3 * points + axis] for axis in (0, 1)])
            by_point.append((points, np.einsum("ni,nij->nj", by_plane, placed.jacobians(points))))
        return by_point

    return values, gradients
