"""One epoch, adjusted as a free network, in the form that the comparison needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.adjustment.adjusted_network import AdjustedNetwork
from setka.adjustment.precision import Precision
from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.deformation.causes import Cause
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.kinds import COMPONENT_OF_AXIS, IS_BASELINE, IS_LENGTH, IS_VECTOR, OF_ONE_POINT, Kind
from setka.support.arrays import Array, Floats, Indices, Mask

_MOST_DENSE = 600  # An epoch with up to so many unknowns can keep its whole cofactor matrix.
_ABSORBED = 1e-3  # A change of the observations is unseen if the residuals show less than this share of it.
_TOTAL_STATION = (Kind.DIRECTION, Kind.ANGLE, Kind.ZENITH, Kind.SLOPE)


@dataclass(frozen=True)
class Epoch:
    """An epoch's adjustment. Arrays have a row for each of its unknowns, unless they say otherwise."""

    result: Result
    origin: Floats  # (points, 3): the coordinates that all epochs' offsets are relative to
    free: Cause = Cause.NONE  # what the user asked to estimate, and only the stable points can determine

    @property
    def adjusted(self) -> AdjustedNetwork:
        return adjusted_network(self.result)

    @cached_property
    def precision(self) -> Precision:
        return precision_of(self.result)

    def by_unknown(self, by_point: Array, otherwise: float = 0) -> Array:
        """Rearrange an array (points, 3, …) to have a row for each unknown. Parameters get the value `otherwise`."""
        unknown = self.precision.unknown_of
        values = np.full((self.result.unknowns, *by_point.shape[2:]), otherwise, by_point.dtype)
        values[unknown[unknown >= 0]] = by_point[unknown >= 0]
        return values

    @cached_property
    def offsets(self) -> Floats:
        """Each adjusted coordinate minus its `origin`, in metres."""
        return self.by_unknown(self.adjusted.geometry.step_between(self.origin, self.adjusted.xyz))

    @cached_property
    def body(self) -> Indices:
        """The body of each unknown, or -1 for a parameter."""
        return self.by_unknown(self.adjusted.body[:, COMPONENT_OF_AXIS].astype(np.int64), -1)

    @cached_property
    def null_space(self) -> Floats:
        """The matrix G of the free datum parameters. The bodies share its columns."""
        return self.precision.null_space(self.origin)

    @cached_property
    def frame_shifts(self) -> Floats:
        """Three more columns of G if positions are observed. Their frame drifts, so they may shift as a whole."""
        observations = self.adjusted.observations
        placed = observations.start[OF_ONE_POINT[observations.kind]]
        if not len(placed):
            return np.zeros((self.result.unknowns, 0))
        axes = self.adjusted.geometry.local_axes(self.origin)
        bodies = self.adjusted.body[placed]
        return np.asarray(np.nan_to_num(self.by_unknown(axes)) * np.isin(self.body, bodies[bodies >= 0])[:, None])

    def datum_columns(self, bodies: Indices, rows: Indices) -> Floats:
        """These `rows` of G, with separate columns for each of the `bodies`."""
        in_body = self.body[rows, None] == bodies
        return np.asarray((in_body[:, :, None] * self.null_space[rows, None, :]).reshape(len(rows), -1))

    def untied_unknowns(self, bodies: Indices) -> Mask:
        """Mark the unknowns of the free bodies that are not among these."""
        return np.asarray(self.null_space.any(axis=1) & ~np.isin(self.body, bodies))

    def cofactor_columns(self, unknowns: Indices) -> Floats:
        """These columns of the cofactor matrix Q."""
        whole: Floats | None = vars(self).pop("_whole_cofactors", None)
        return self.precision.cofactor_columns(unknowns) if whole is None else whole[:, unknowns]

    def prepare_to_send(self) -> None:
        """Compute all that needs the factor, which does not go along to another process."""
        _ = self.null_space, self.responses
        if self.result.unknowns <= _MOST_DENSE:
            vars(self)["_whole_cofactors"] = self.precision.cofactor_columns(np.arange(self.result.unknowns))

    @cached_property
    def responses(self) -> dict[Cause, Floats]:
        """How the unknowns change with a unit of each cause that applies to this epoch.

        A scale and a coefficient of refraction have one column, and a tilt in radians has two.
        """
        if self.result.planned:
            return {}
        responses = {
            Cause.SCALE: self._scale_response(),
            Cause.REFRACTION: self._refraction_response(),
            Cause.TILT: self._tilt_response(),
        }
        return {cause: columns for cause, columns in responses.items() if columns is not None}

    def _scale_response(self) -> Floats | None:
        observations = self.adjusted.observations
        is_length = (IS_LENGTH | IS_VECTOR | IS_BASELINE)[observations.kind]
        if not is_length.any():
            return None
        return self.precision.response(np.where(is_length, observations.value, 0.0))[:, None]

    def _refraction_response(self) -> Floats | None:
        """A coefficient k lowers a zenith angle by k·s/2R over the horizontal distance s.

        The result is None if the epoch can see refraction itself, as through reciprocal sights.
        """
        observations = self.adjusted.observations
        zeniths = np.flatnonzero(observations.kind == Kind.ZENITH)
        if not len(zeniths):
            return None
        xy = self.adjusted.xyz[:, :2]
        changes = np.zeros(len(observations))
        distance = np.linalg.norm(xy[observations.end[zeniths]] - xy[observations.start[zeniths]], axis=1)
        is_face_two = observations.value[zeniths] > np.pi
        changes[zeniths] = np.where(is_face_two, 1, -1) * distance / (2 * MEAN_RADIUS)
        response = self.precision.response(changes)
        return response[:, None] if self.precision.share_in_residuals(changes, response) < _ABSORBED else None

    def _tilt_response(self) -> Floats | None:
        """A tilt of the only station rotates all the points about it."""
        observations = self.adjusted.observations
        sights = np.flatnonzero(observations.kind != Kind.PRIOR)
        kinds = observations.kind[sights]
        stations = np.unique(observations.start[sights])
        is_one_total_station = len(stations) == 1 and Kind.ZENITH in kinds and np.isin(kinds, _TOTAL_STATION).all()
        if self.result.tilts or not is_one_total_station:
            return None
        station = np.broadcast_to(self.origin[stations[0]], self.origin.shape)
        x, y, z = np.nan_to_num(self.adjusted.geometry.step_between(station, self.origin)).T
        zero = np.zeros(len(x))
        return self.by_unknown(np.transpose([[z, zero, -x], [zero, z, -y]]))
