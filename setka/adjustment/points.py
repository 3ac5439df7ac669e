"""The points of a result, as columns and one by one."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from setka.adjustment.decimals import decimals_for
from setka.engine.solve.solution import Solution
from setka.geometry.map_projection import map_projection
from setka.network.angles import wrap_positive, wrap_signed
from setka.network.kinds import COMPONENT_OF_AXIS, IS_COORDINATE, IS_SIGHTED, Kind, Role
from setka.support.arrays import Array, Floats, Indices, Mask, Texts, read_only, safe_sqrt
from setka.support.data_frames import data_frame
from setka.support.wording import suggestion
from setka.units import mm

ON_EARTH = ("latitude", "longitude", "ellipsoidal_height", "ecef_x", "ecef_y", "ecef_z")
STATUSES = np.array(["", "given", "adjusted", "datum", "weighted", "fixed", "consider", "left out"], object)


@dataclass(frozen=True)
class Ellipse:
    """An error ellipse: its semi-axes in metres, and the azimuth of the major axis in radians, from 0 up to π."""

    major: float
    minor: float
    azimuth: float


def ellipse_axes(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """The semi-major axis, the semi-minor axis and the azimuth, from covariance blocks that begin with x and y."""
    xx = covariance[..., 0, 0]
    xy = covariance[..., 0, 1]
    yy = covariance[..., 1, 1]
    # The eigenvalues of the 2 × 2 block are the mean of its diagonal, plus and minus this.
    mean = (xx + yy) / 2
    half_difference = np.hypot((xx - yy) / 2, xy)
    azimuth = wrap_positive(np.arctan2(2 * xy, xx - yy) / 2, np.pi)
    return safe_sqrt(mean + half_difference), safe_sqrt(mean - half_difference), azimuth


@dataclass(frozen=True)
class Point:
    """One adjusted point, in metres and radians. Whatever was not determined is NaN."""

    id: str
    x: float
    y: float
    z: float
    sx: float
    sy: float
    sz: float
    position_error: float
    """The position error √(sx² + sy²)."""
    ellipse: Ellipse
    """The standard (one sigma) ellipse."""
    plan_status: str
    height_status: str
    latitude: float = math.nan
    """This and the following fields are NaN unless the network is on the ellipsoid."""
    longitude: float = math.nan
    ellipsoidal_height: float = math.nan
    ecef_x: float = math.nan
    ecef_y: float = math.nan
    ecef_z: float = math.nan
    description: str = ""
    """The code or the description that its file gives."""


@dataclass(frozen=True, eq=False, repr=False)
class PointResults(Mapping[str, Point]):
    """Every point of the network, in its order. Look a `Point` up by its id, or read all of them as columns."""

    _solution: Solution
    _variance_factor: float

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[str]:
        return iter(self.ids)

    def __contains__(self, name: object) -> bool:
        return str(name) in self._index

    def __getitem__(self, name: str | int) -> Point:
        row = self._index.get(str(name))
        if row is None:
            raise KeyError(f"there is no point '{name}'{suggestion(str(name), self.ids.tolist())}")
        x, y, z = self.xyz[row].tolist()
        sx, sy, sz = self.sigmas[row].tolist()
        ellipse = Ellipse(float(self.major[row]), float(self.minor[row]), float(self.azimuth[row]))
        error = float(self.position_error[row])
        statuses = (self.plan_status[row], self.height_status[row])
        on_earth = self._on_earth[row].tolist()
        point = Point(self.ids[row], x, y, z, sx, sy, sz, error, ellipse, *statuses, *on_earth)
        return replace(point, description=self.descriptions[row]) if self.descriptions[row] else point

    def __repr__(self) -> str:
        return f"<PointResults: {len(self):,} points>"

    @cached_property
    def ids(self) -> Texts:
        """The ids of the points, in the network's order."""
        return read_only(self._solution.model.tables.points.ids)

    @cached_property
    def descriptions(self) -> Texts:
        """The code or the description of each point, or '' if its files give none."""
        return read_only(self._solution.model.tables.point_descriptions())

    @cached_property
    def _index(self) -> dict[str, int]:
        return self._solution.model.tables.points.index

    @cached_property
    def _is_on_earth(self) -> bool:
        return self._solution.model.geometry.has_geodetic_coordinates

    @cached_property
    def _determined(self) -> Mask:
        return np.asarray((self._solution.model.layout.column >= 0) | self._solution.scope.held)

    @cached_property
    def xyz(self) -> Floats:
        """The coordinates (points, 3), in metres. A coordinate that no observation needs stays as it was given.

        On the ellipsoid, z is the height above the geoid, and x and y are NaN unless a `crs` was given.
        """
        if self._solution.model.geometry.has_plane_coordinates:
            return read_only(self._working_xyz)
        return read_only(self._working_xyz * [np.nan, np.nan, 1.0])

    @cached_property
    def _on_earth(self) -> Floats:
        geometry = self._solution.model.geometry
        if not geometry.has_geodetic_coordinates:
            return np.broadcast_to(np.nan, (len(self), 6))
        geodetic = geometry.geodetic(self._working_xyz)
        # Beyond the geoid's grid there is no ellipsoidal height, and so no geocentric position.
        geocentric = np.where(np.isnan(geodetic[:, 2:]), np.nan, geometry.geocentric(self._working_xyz))
        return read_only(np.hstack([geodetic, geocentric]))

    @property
    def geodetic(self) -> Floats:
        """The latitude, longitude and ellipsoidal height (points, 3).

        They are NaN unless the network is on the ellipsoid.
        """
        return self._on_earth[:, :3]

    @property
    def geocentric(self) -> Floats:
        """The geocentric X, Y and Z (points, 3). They are NaN unless the network is on the ellipsoid."""
        return self._on_earth[:, 3:]

    @cached_property
    def _working_xyz(self) -> Floats:
        """The coordinates on the geometry's own plane, with NaN for those that must not be shown."""
        solution = self._solution
        given = solution.model.tables.points.xyz
        xyz = np.where(self._determined, solution.fit.xyz, given)
        if solution.planned:  # A design of levelling runs on stand-in heights, which must not be shown.
            sighted = solution.model.observations.take(np.flatnonzero(IS_SIGHTED[solution.model.observations.kind]))
            needs_height = sighted.needed_components(len(xyz))[:, 1]
            xyz[~needs_height, 2] = given[~needs_height, 2]
        xyz[solution.model.tables.points.carried & ~self._determined[:, 2], 2] = np.nan
        xyz[solution.scope.dropped[:, COMPONENT_OF_AXIS] & ~self._determined] = np.nan
        return xyz

    def _known_only(self, blocks: Floats) -> Floats:
        known = self._determined
        return read_only(np.where(known[:, :, None] & known[:, None, :], blocks, np.nan))

    @cached_property
    def covariance(self) -> Floats:
        """Each point's covariance matrix (points, 3, 3) in m², including the errors of held control."""
        measured, control = self._solution.point_cofactors
        return self._known_only(self._variance_factor * measured + control)

    @cached_property
    def control_covariance(self) -> Floats:
        """The share of `covariance` that comes from control with the role 'consider'."""
        return self._known_only(self._solution.point_cofactors[1])

    @cached_property
    def sigmas(self) -> Floats:
        """The standard deviations (points, 3) of x, y and z, in metres."""
        return read_only(safe_sqrt(np.diagonal(self.covariance, axis1=1, axis2=2)))

    @cached_property
    def position_error(self) -> Floats:
        """The position error √(sx² + sy²) of each point."""
        return read_only(np.hypot(self.sigmas[:, 0], self.sigmas[:, 1]))

    @cached_property
    def _ellipses(self) -> list[Floats]:
        return [read_only(column) for column in ellipse_axes(self.covariance)]

    @property
    def major(self) -> Floats:
        """The semi-major axis of each standard ellipse."""
        return self._ellipses[0]

    @property
    def minor(self) -> Floats:
        """The semi-minor axis of each standard ellipse."""
        return self._ellipses[1]

    @property
    def azimuth(self) -> Floats:
        """The azimuth of each ellipse's major axis, from 0 up to π."""
        return self._ellipses[2]

    @cached_property
    def _statuses(self) -> Texts:
        """The status (2, points) of each position and each height. A position has the lesser status of its x and y."""
        scope = self._solution.scope
        model = self._solution.model
        observations = model.tables.observations
        datum = self._solution.problem.datum

        def with_role(role: Role, present: Mask) -> Mask:
            marked = np.zeros(model.layout.column.shape, bool)
            chosen = IS_COORDINATE[observations.kind] & (observations.role == role) & present
            marked[observations.start[chosen], observations.kind[chosen] - Kind.X] = True
            return marked

        in_free_part = np.append(datum.is_defect.any(axis=1), False)[model.bodies.of_component]
        # The conditions for the entries of STATUSES after the first. The last one that holds counts.
        by_axis = [
            ~np.isnan(model.tables.points.xyz),
            model.layout.is_unknown,
            model.layout.is_unknown & (scope.datum & in_free_part)[:, COMPONENT_OF_AXIS],
            with_role(Role.WEIGHTED, scope.active),
            scope.held,
            with_role(Role.CONSIDER, scope.considered),
            scope.dropped[:, COMPONENT_OF_AXIS] & ~self._determined,
        ]
        codes = np.select(by_axis[::-1], range(len(by_axis), 0, -1), 0)
        return read_only(STATUSES[np.stack([codes[:, :2].min(axis=1), codes[:, 2]])])

    @property
    def plan_status(self) -> Texts:
        """The status of each horizontal position.

        It is 'adjusted', 'datum', 'weighted', 'consider', 'fixed', 'given' (but unused), 'left out', or '' if there is
        none.
        """
        return np.asarray(self._statuses[0])

    @property
    def height_status(self) -> Texts:
        """The status of each height, in the same words as `plan_status`."""
        return np.asarray(self._statuses[1])

    def to_frame(self, library: str = "pandas") -> Any:
        """The points as a data frame.

        Args:
            library: 'pandas' or 'polars'.

        Returns:
            A row for each point, in metres and radians.

        >>> import setka
        >>> result = setka.adjust(setka.read("data/monitoring"), blunders="snoop")
        >>> len(result.points.to_frame().query("plan_status == 'adjusted'"))
        7
        """
        return data_frame(point_columns(self), library)


def point_columns(points: PointResults) -> dict[str, Array]:
    named = dict(zip(("x", "y", "z", "sx", "sy", "sz"), (*points.xyz.T, *points.sigmas.T), strict=True))
    rest = ("position_error", "major", "minor", "azimuth", "plan_status", "height_status")
    columns = {"id": points.ids, **named, **{name: getattr(points, name) for name in rest}}
    if points._is_on_earth:
        columns |= dict(zip(ON_EARTH, points._on_earth.T, strict=True)) | {"orthometric_height": points.xyz[:, 2]}
    if points.descriptions.any():
        columns["description"] = points.descriptions
    return columns


def grid_factors(points: PointResults, chosen: Indices | slice) -> dict[str, Floats]:
    """The meridian convergence in radians, the grid's scale factor and the combined factor of the chosen points.

    The combined factor takes a length on the ground to the grid. A network that is not on a grid has none of them.
    """
    geometry = points._solution.model.geometry
    if not geometry.crs:
        return {}
    xyz = points.xyz[chosen]
    options = points._solution.scope.options
    columns = np.full((3, len(xyz)), np.nan)
    if len(placed := np.flatnonzero(~np.isnan(xyz[:, 0]))):
        projection = map_projection(geometry.crs)
        distortion = projection.distortion(xyz[placed])
        # Lengths are reduced from heights that may not be shown, such as those that `only` carries.
        reduced_from = np.where(np.isnan(xyz[:, 2]), points._solution.fit.xyz[chosen, 2], xyz[:, 2])
        heights = np.nan_to_num(reduced_from, nan=np.nan if options.mean_height is None else options.mean_height)
        heights += 0.0 if isinstance(options.geoid, str) else options.geoid
        heights = np.where(np.isnan(points.geodetic[chosen, 2]), heights, points.geodetic[chosen, 2])
        sine = np.sin(np.radians(projection.geographic(xyz[placed])[1]))
        radius = projection.ellipsoid.b / (1 - projection.ellipsoid.es * sine**2)  # Gauss's mean radius
        combined = distortion.scale * radius / (radius + heights[placed])
        columns[:, placed] = wrap_signed(distortion.convergence), distortion.scale, combined
    return dict(zip(("convergence", "scale_factor", "combined_factor"), columns, strict=True))


def working_coordinates(points: PointResults) -> Floats:
    """The same as `xyz`, but with the working projection's x and y where the user has none."""
    return points._working_xyz


def sigma_decimals(points: PointResults) -> int:
    """The number of decimals of a millimetre with which these points' sigmas are shown."""
    return decimals_for(points.sigmas / mm)
