"""What the engine asks of a geometry.

A point is three numbers in metres: x and y on the geometry's own plane, and a height z. An array `xyz` has a row for
each point. A step is how far each point moves along those axes or, on the ellipsoid, to the north, east and up. All
derivatives are taken with respect to steps.

Reductions are part of an observation's computed value. The measured value is never changed, so no code that computes
an observation can miss a reduction.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from setka.geometry.datum_parameters import BodyPoints, DatumParameter, Displacement
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices, Integers, Mask, Sparse


@dataclass(frozen=True)
class Derivatives:
    """Where the derivatives of the observations go in the design matrix, and how they are taken."""

    column: Indices  # (points, 3): the column of each coordinate
    column_count: int
    spare: Integers | int = 0  # the number of entries to leave at the end of each row, for the caller to fill
    # Sights to differentiate from mark to mark in the plane, so that no rigid motion of the network changes them.
    rigid: Mask | None = None


class OnPlane(NamedTuple):
    """Observations as they would read in a flat frame with the same x and y, near enough for start values."""

    observations: Observations
    height_scale: float  # the factor by which that frame multiplies heights


class LinesOfSight(NamedTuple):
    """Vectors from instrument to target, in the axes of a levelled instrument.

    The first axis points to the zero of directions, the second 90° clockwise from it, and the third up.
    """

    seen: Floats  # (sights, 3), with curvature, refraction and the grid's distortion
    linearised: Floats  # the same vectors, with the simplifications that the derivatives make
    by_start: Floats  # (sights, 3, 3): their derivatives by the station's step
    by_end: Floats  # and by the target's step


class Geometry(Protocol):
    """The frame of a network's coordinates, and the observation equations in that frame."""

    # What kind of frame it is.

    @property
    def sense(self) -> float:
        """1 if a clockwise turn leads from +x to +y, and otherwise -1."""

    @property
    def is_flat(self) -> bool:
        """Whether there are no reductions, so that rigid motions lie exactly in the design matrix's null space."""

    @property
    def bending(self) -> float:
        """What curvature and refraction add to a zenith angle for each metre of its sight, in rad/m."""

    @property
    def usual_height(self) -> float | None:
        """The height that is assumed for points without one, or None if no value depends on that."""

    @property
    def crs(self) -> str | None:
        """The map grid of x and y, as the user named it."""

    @property
    def is_georeferenced(self) -> bool:
        """Whether the network has a known place on the Earth, and so has meridians that converge."""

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
        """Whether the Earth's curvature enters the derivatives. It then determines datum parameters, but weakly."""

    def frame_options(self) -> dict[str, Any]:
        """The options that put another job's coordinates into this same frame."""

    def flattened(self) -> "Geometry":
        """The same points and steps without the Earth's curvature, so that no rigid motion changes a sight."""

    def for_points(self, numbers: Indices) -> "Geometry":
        """The same geometry for a network that consists of these points, which may repeat."""

    # The observation equations.

    def reduces(self, observations: Observations) -> Mask:
        """Mark the observations that read differently here than they would in a flat frame."""

    def values(self, observations: Observations, xyz: Floats) -> Floats:
        """What each observation would read.

        A direction is counted from +x, and a line to the point -1 runs along +x.
        """

    def linearise(self, observations: Observations, xyz: Floats, wanted: Derivatives) -> tuple[Floats, Sparse]:
        """The values, and the design matrix of their derivatives by the axes that each kind depends on."""

    def lines_of_sight(self, observations: Observations, xyz: Floats, rigid: Mask | None = None) -> LinesOfSight:
        """The vector of each sight, with its derivatives. `rigid` is as in `Derivatives`."""

    def centre_angles(self, observations: Observations, xyz: Floats) -> Floats:
        """The angle between the plumb lines at the two ends of each observation, in radians."""

    def on_plane(self, observations: Observations, xyz: Floats) -> OnPlane:
        """The observations as a flat frame would have them. Points that are not yet placed are NaN in `xyz`."""

    # Moving the points.

    def moved(self, xyz: Floats, step: Floats) -> Floats:
        """The points after a step."""

    def step_between(self, origin: Floats, xyz: Floats) -> Floats:
        """The step that leads from `origin` to `xyz`."""

    def relative_step(self, observations: Observations, xyz: Floats, step: Floats) -> float:
        """The largest change of any sight, as a share of its length. It tells how much the derivatives change."""

    def displacements(
        self, parameters: Sequence[DatumParameter], xyz: Floats, members: BodyPoints
    ) -> Iterator[Displacement]:
        """For each datum parameter, the steps that one unit of it causes.

        Rotations and the scale act about each body's centre, and one unit moves a point at its extent by a metre.
        """

    # Other forms of the coordinates.

    def geodetic(self, xyz: Floats) -> Floats:
        """The latitude, longitude and ellipsoidal height of each point, or NaN if the frame has none."""

    def geocentric(self, xyz: Floats) -> Floats:
        """The geocentric X, Y and Z of each point, or NaN if the frame has none."""

    def from_geocentric(self, positions: Floats) -> Floats:
        """The inverse of `geocentric`."""

    def local_axes(self, xyz: Floats) -> Floats:
        """The directions (points, 3, 3) of each point's three steps, in axes that all points share."""

    def after_unit_steps(self, xyz: Floats) -> list[Floats]:
        """Each point's x and y after a step of a metre along its first axis, and after one along its second."""

    def zero_azimuths(self, xyz: Floats) -> Floats:
        """What to add to an orientation at each point, to report it as the azimuth of the circle's zero."""

    def map_places(self, xyz: Floats) -> Floats:
        """The points' coordinates (points, 2) on a map: rightwards and upwards."""

    def map_azimuths(self, xyz: Floats, azimuths: Floats) -> Floats:
        """Convert the azimuths of the points' error ellipses to angles clockwise from the top of a map."""

    def degrees(self, map_points: Floats, /) -> Floats | None:
        """The WGS 84 longitude and latitude, in degrees, of positions on the map. None for a local frame."""

    # Checks and messages.

    def require_valid(self, tables: Tables, observations: Observations) -> None:
        """Refuse given coordinates at which these observations cannot be computed."""

    def require_geoid(self, tables: Tables, xyz: Floats, needed: Mask) -> None:
        """Refuse a geoid model that does not cover the points which are marked as `needed`."""

    def statements(self, observations: Observations, xyz: Floats) -> list[str]:
        """A sentence for the report about each reduction that is applied."""

    def warnings(self, tables: Tables, observations: Observations, xyz: Floats) -> list[str]:
        """Warnings about assumptions that the reductions had to make. Heights that nobody gave are NaN in `xyz`."""
