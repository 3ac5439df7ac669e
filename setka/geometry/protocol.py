"""What the engine asks of a geometry.

A point is three numbers in metres: x and y on the geometry's own plane, and a height z. A *step* is how far
each point moves along those axes, or on the ellipsoid north, east and up; derivatives are by steps.
A reduction is part of a row's computed value, so nothing that computes a row can miss it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from setka.geometry.motions import Displacement, Members, Motion
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Array, Indices, Mask, Sparse


@dataclass(frozen=True)
class Derivatives:
    """Where a row's derivatives go in the design matrix, and how they are taken."""

    column: Indices  # (points, 3)
    column_count: int
    spare: Indices | int = 0  # entries at the end of each row, for the caller to fill
    rigid: Mask | None = None  # rows to take from mark to mark in the plane, so that no rigid motion changes them


class OnPlane(NamedTuple):
    """Rows as they would read in a flat frame with the same x and y, near enough for start values."""

    rows: Observations
    height_scale: float  # what that frame multiplies heights by


class LinesOfSight(NamedTuple):
    """Vectors from instrument to target, in the axes of a levelled instrument.

    The first axis points to the zero of directions, the second 90° clockwise from it, and the third up.
    """

    seen: Array  # (rows, 3), with curvature, refraction and the grid's distortion
    linearised: Array  # the same, as simplified as the derivatives are
    by_start: Array  # (rows, 3, 3): its derivatives by the station's step
    by_end: Array


class Geometry(Protocol):
    @property
    def sense(self) -> float:
        """1 if a clockwise turn leads from +x to +y, else -1."""

    @property
    def is_flat(self) -> bool:
        """Whether rigid motions leave the derivatives' null space exact."""

    @property
    def bending(self) -> float:
        """What curvature and refraction add to a zenith angle for each metre of its sight, in rad/m."""

    @property
    def usual_height(self) -> float | None:
        """Where points lie whose heights nobody gave; None if no value depends on that."""

    @property
    def crs(self) -> str | None:
        """The map grid of x and y, as the user named it."""

    @property
    def is_georeferenced(self) -> bool:
        """Whether the network has a place on the Earth, and so meridians that converge."""

    @property
    def has_plane_coordinates(self) -> bool:
        """Whether x and y are the user's, and can be shown. Otherwise they are on a working projection."""

    @property
    def has_geodetic_coordinates(self) -> bool:
        """Whether the points have latitudes, longitudes and geocentric coordinates to show."""

    @property
    def steps_are_local(self) -> bool:
        """Whether steps, sigmas and the observations x and y run north and east at each point, not along x and y."""

    @property
    def has_curved_derivatives(self) -> bool:
        """Whether the Earth's curvature enters the derivatives. It then resists the datum parameters, but feebly."""

    def frame_options(self) -> dict[str, Any]:
        """The options that put another job's coordinates into this same frame."""

    def geodetic(self, xyz: Array) -> Array:
        """(points, 3): latitude, longitude and ellipsoidal height; NaN without geodetic coordinates."""

    def geocentric(self, xyz: Array) -> Array:
        """(points, 3): X, Y and Z; NaN without geodetic coordinates."""

    def from_geocentric(self, positions: Array) -> Array:
        """The inverse of `geocentric`."""

    def local_axes(self, xyz: Array) -> Array:
        """(points, 3, 3): the directions of each point's three steps, in axes that all points share."""

    def after_unit_steps(self, xyz: Array) -> list[Array]:
        """Each point's x and y after a step of a metre along its first axis, and after one along its second."""

    def zero_azimuths(self, xyz: Array) -> Array:
        """What to add to an orientation at each point, to report it as the azimuth of the circle's zero."""

    def reduces(self, rows: Observations) -> Array:
        """Which observations read otherwise than they would in a flat frame."""

    def values(self, rows: Observations, xyz: Array) -> Array:
        """What each row would read. A direction counts from +x, and a bearing to the point -1 runs along it."""

    def linearise(self, rows: Observations, xyz: Array, wanted: Derivatives) -> tuple[Array, Sparse]:
        """The values, and their derivatives by the axes that each kind depends on."""

    def lines_of_sight(self, rows: Observations, xyz: Array, rigid: Array | None = None) -> LinesOfSight:
        """`rigid` marks the rows whose derivatives run from mark to mark, as in `Derivatives`."""

    def centre_angles(self, rows: Observations, xyz: Array) -> Array:
        """The angle between the plumb lines at the ends of each row."""

    def moved(self, xyz: Array, step: Array) -> Array:
        """The points after a step."""

    def step_between(self, origin: Array, xyz: Array) -> Array:
        """The step that leads from `origin` to `xyz`."""

    def strain(self, rows: Observations, xyz: Array, step: Array) -> float:
        """The largest change of any sight, as a share of its length: how far the derivatives go stale."""

    def displacements(self, motions: Sequence[Motion], xyz: Array, of: Members) -> Iterator[Displacement]:
        """The steps of a unit of each motion, about each body's centre and in units of its extent."""

    def flattened(self) -> "Geometry":
        """The same points and steps without the Earth's curvature, so that no rigid motion changes a sight."""

    def for_points(self, numbers: Array) -> "Geometry":
        """The same geometry for a list of these points, which may repeat."""

    def on_plane(self, rows: Observations, xyz: Array) -> OnPlane:
        """`xyz` may lack points."""

    def map_places(self, xyz: Array) -> Array:
        """(points, 2): rightwards and upwards on a map."""

    def map_azimuths(self, xyz: Array, azimuths: Array) -> Array:
        """Those of the points' ellipses, clockwise from the top of a map."""

    def degrees(self, places: Array) -> Array | None:
        """Longitude and latitude on WGS 84 of places on the map; None for a local frame."""

    def require_valid(self, tables: Tables, rows: Observations) -> None:
        """Refuse given coordinates at which these rows cannot be computed."""

    def require_geoid(self, tables: Tables, xyz: Array, needed: Array) -> None:
        """Refuse a geoid's grid that does not cover the points marked as `needed`."""

    def statements(self, rows: Observations, xyz: Array) -> list[str]:
        """A sentence for each reduction."""

    def warnings(self, tables: Tables, rows: Observations, xyz: Array) -> list[str]:
        """Heights that nobody gave are NaN in `xyz`."""
