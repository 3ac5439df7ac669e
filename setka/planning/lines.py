"""The adjusted lines of a network with their relative precision, and the figures at 95 % that standards ask for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from setka.adjustment.points import ellipse_axes
from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.engine.functions import Offset
from setka.engine.model.weights import scale_rows
from setka.network.angles import wrap_positive
from setka.network.kinds import NEEDS_POSITION, Kind, Surface
from setka.network.observations import Observations
from setka.support.arrays import Floats, Indices, Texts, safe_sqrt
from setka.support.errors import InputError
from setka.support.phrases import phrase

ELLIPSE_95 = 2.447747  # the root of χ² with two degrees of freedom at 95 %
HEIGHT_95 = 1.96


def radius_95(major: Floats, minor: Floats) -> Floats:
    """The radius of the circle that holds 95 % of the errors, by the polynomial of ICSM SP1 and FGDC."""
    shape = np.divide(minor, major, out=np.zeros(len(major)), where=major > 0)
    return np.asarray(major * np.polyval([0.371625, 0.114276, 0.004071, 1.960790], shape))


def variance_factor_95(result: Result) -> tuple[float, str]:
    """The factor on the measurements' variances for figures at 95 %, and a sentence that says which rule gave it."""
    test = result.global_test
    if test and (result.options.scale == "aposteriori" or (not result.options.scale and test.sigma0 > test.upper)):
        return test.sigma0**2, phrase("The figures at 95 % are scaled by σ₀ = {sigma0:.3f}.", sigma0=test.sigma0)
    if result.planned or result.options.scale:
        return 1.0, phrase("The figures at 95 % are a priori.")
    return 1.0, phrase("The figures at 95 % are a priori, since the global test does not find σ₀ too large.")


def point_covariances_95(result: Result) -> Floats:
    """Each point's covariance (points, 3, 3), scaled for figures at 95 %."""
    control = result.points.control_covariance
    return np.asarray(variance_factor_95(result)[0] * precision_of(result).point_cofactors + control)


@dataclass(frozen=True)
class AdjustedLines:
    """Lines between adjusted points, in metres and radians. The first `added_count` are those that the user named."""

    result: Result
    start: Indices
    end: Indices
    added_count: int

    @classmethod
    def of(cls, result: Result, added: Sequence[Sequence[str]], most: int | None = None) -> "AdjustedLines":
        """The `added` pairs of ids, and then at most `most` of the lines that were observed."""
        adjusted = adjusted_network(result)
        points = adjusted.tables.points
        for pair in added:
            if len(pair) != 2 or pair[0] == pair[1]:
                raise InputError(f"--line {','.join(pair)}: a line needs two different points")
            result.value(Offset(pair[0], pair[1], "x"))  # It refuses points that nothing ties together.
        added_ends = points.locate([name for pair in added for name in pair]).reshape(-1, 2)
        # Few lines are observed over 20 times, so the first rows give enough of them.
        sights = adjusted.sights.take(slice(most and 20 * most))
        ties = np.column_stack([np.repeat(sights.start, 2), np.column_stack([sights.end, sights.back]).ravel()])
        ties = ties[np.repeat(NEEDS_POSITION[sights.kind], 2) & (ties[:, 1] >= 0)]
        pairs = np.vstack([added_ends, ties[~adjusted.positionless[ties].any(axis=1)]])
        keys = pairs.min(axis=1) << 32 | pairs.max(axis=1)
        first = np.sort(np.unique(keys, return_index=True)[1])
        added_count = int((first < len(added_ends)).sum())
        start, end = pairs[first[: most and added_count + most]].T
        return cls(result, start, end, added_count)

    def __len__(self) -> int:
        return len(self.start)

    def _as_measured(self, kind: Kind) -> Floats:
        adjusted = adjusted_network(self.result)
        lines = Observations.of(len(self), kind=kind, start=self.start, end=self.end, surface=Surface.GROUND)
        return adjusted.geometry.values(lines, adjusted.xyz)

    @cached_property
    def distance(self) -> Floats:
        """The horizontal distance on the ground."""
        return self._as_measured(Kind.DISTANCE)

    @property
    def azimuth(self) -> Floats:
        """From geodetic north, or from +x in a local frame."""
        return np.asarray(wrap_positive(self._as_measured(Kind.AZIMUTH)))

    @property
    def on_the_grid(self) -> tuple[Floats, Floats]:
        """The bearing and the distance from x and y. They are NaN unless the network is on a grid."""
        adjusted = adjusted_network(self.result)
        north, east = (adjusted.xyz[self.end] - adjusted.xyz[self.start])[:, :2].T
        if not adjusted.geometry.crs:
            return np.full(len(self), np.nan), np.full(len(self), np.nan)
        return np.asarray(wrap_positive(np.arctan2(east, north))), np.hypot(north, east)

    @cached_property
    def _shares(self) -> Floats:
        """The measurements' and the control's share (2, lines, 3, 3) of the covariance of end less start.

        On the ellipsoid, both ends' errors are resolved north, east and up at the start.
        """
        precision = precision_of(self.result)
        adjusted = adjusted_network(self.result)
        has_heights = adjusted.in_use[:, 2] | adjusted.held[:, 2]
        axes = range(3 if adjusted.in_use[:, 2].any() else 2)
        of_end = [precision.coordinates(self.end, axis) for axis in axes]
        if adjusted.geometry.steps_are_local:
            frames = adjusted.geometry.local_axes(adjusted.xyz)
            turn = frames[self.start] @ frames[self.end].transpose(0, 2, 1)
            of_end = [sum(scale_rows(of_end[j], turn[:, i, j]) for j in axes) for i in axes]
        differences = [csr_array(of_end[axis] - precision.coordinates(self.start, axis)) for axis in axes]
        shares = np.zeros((2, len(self), 3, 3))
        for i, j in ((0, 0), (0, 1), (1, 1)):
            shares[:, :, i, j] = shares[:, :, j, i] = precision.shares(differences[i], differences[j])
        # A line whose ends' heights are not tied together has no sigma of its rise.
        bodies = adjusted.body[:, 1]
        is_tied = (bodies[self.start] == bodies[self.end]) | (not self.result.defect)
        has_rise = np.flatnonzero(has_heights[self.start] & has_heights[self.end] & is_tied)
        shares[:, :, 2, 2] = np.nan
        if len(axes) == 3 and len(has_rise):
            shares[:, has_rise, 2, 2] = precision.shares(differences[2][has_rise], differences[2][has_rise])
        return shares

    def ellipses(self, variance_factor: float) -> tuple[Floats, Floats, Floats]:
        """The semi-axes and the azimuths of the standard relative ellipses."""
        return ellipse_axes(variance_factor * self._shares[0] + self._shares[1])

    def rise_sigmas(self, variance_factor: float) -> Floats:
        return safe_sqrt(variance_factor * self._shares[0, :, 2, 2] + self._shares[1, :, 2, 2])

    @cached_property
    def names(self) -> Texts:
        ids = self.result.points.ids
        return np.asarray(ids[self.start] + " – " + ids[self.end])
