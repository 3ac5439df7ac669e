"""The observations and the control from which closures are computed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from setka.engine.model.scope import Scope
from setka.geometry.protocol import Geometry
from setka.network.kinds import NEEDS_POSITION, Kind, Role
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices, Mask

_AXIS_OF_CONTROL = {Kind.X: 0, Kind.Y: 1, Kind.Z: 2, Kind.ELLIPSOIDAL_HEIGHT: 2}
_EXACT = 1e-9  # the sigma that an exact observation counts with
_REMOVED = 1e-9  # A reading that a search removed has so little weight that it counts only where it has no repeat.
_STAND_IN_DISTANCE = 100.0  # m
_LOOSEST_CONTROL = 0.1  # m; a position with a larger sigma only places the network, and nothing can close on it


@dataclass(frozen=True)
class Survey:
    """A network with rough coordinates. Those serve for the reductions alone, except at the known points."""

    tables: Tables
    geometry: Geometry
    xyz: Floats  # without NaN; the known coordinates are as they were given
    is_known: Mask  # (points, 3)
    is_placed: Mask  # whether a point's x and y are real, and no stand-ins
    was_removed: Mask  # for each observation
    is_adjusted: bool
    planned: bool

    @classmethod
    def of(cls, scope: Scope, xyz: Floats, is_adjusted: bool, planned: bool) -> Self:
        """The survey of a scope. `xyz` has adjusted coordinates or start values, with NaN where there are none."""
        tables = scope.tables
        observations = tables.observations
        xyz = np.where(tables.points.fixed | np.isnan(xyz), tables.points.xyz, xyz)
        is_known = scope.held & ~np.isnan(xyz)
        is_placed = ~np.isnan(xyz[:, 0])
        xyz = _with_stand_ins(xyz, observations)

        # Weighted control has moved in the adjustment, so it is taken back to its given value.
        rows = np.flatnonzero(observations.end < 0)
        rows = rows[np.isin(observations.kind[rows], list(_AXIS_OF_CONTROL)) & (observations.role[rows] != Role.OFF)]
        rows = rows[(observations.role[rows] == Role.FIXED) | ~(observations.sigma[rows] > _LOOSEST_CONTROL)]
        if len(rows):
            control = observations.take(rows)
            axis = [_AXIS_OF_CONTROL[Kind(kind)] for kind in control.kind.tolist()]
            step = np.zeros(xyz.shape)
            step[control.start, axis] = np.nan_to_num(control.value - scope.geometry.values(control, xyz))
            xyz = scope.geometry.moved(xyz, step)
            is_known[control.start, axis] = True
        return cls(tables, scope.geometry, xyz, is_known, is_placed, ~scope.active, is_adjusted, planned)

    def rows_of(self, *kinds: Kind) -> Indices:
        """The observations of these kinds that closures can use."""
        observations = self.tables.observations
        is_wanted = np.isin(np.arange(len(Kind)), kinds)
        rows = np.flatnonzero(is_wanted[observations.kind])
        is_usable = (observations.role[rows] != Role.OFF) & (observations.tilted_setup[rows] < 0)
        return np.asarray(rows[is_usable & (self.planned | ~np.isnan(observations.value[rows]))])

    def weights(self, rows: Indices) -> Floats:
        """The weight of each of these observations. One without a sigma counts as very precise."""
        observations = self.tables.observations
        sigma = np.nan_to_num(observations.sigma[rows])
        sigma[observations.role[rows] == Role.FIXED] = 0.0
        return np.asarray(np.maximum(sigma, _EXACT) ** -2.0)

    def shares(self, rows: Indices) -> Floats:
        """What each observation counts for in a mean, apart from its weight."""
        return np.where(self.was_removed[rows], _REMOVED, 1.0)

    def computed(self, rows: Indices) -> Floats:
        """What these observations would read at the rough coordinates."""
        observations = self.tables.observations
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all():  # A slice copies nothing.
            return self.geometry.values(observations.take(slice(rows[0], rows[-1] + 1)), self.xyz)
        return self.geometry.values(observations.take(rows), self.xyz) if len(rows) else np.zeros(0)

    def observed(self, rows: Indices) -> Floats:
        """The values of these observations. In a design they are those of the coordinates."""
        return self.computed(rows) if self.planned else self.tables.observations.value[rows]


def _with_stand_ins(xyz: Floats, observations: Observations) -> Floats:
    """Give a point that has no position one near its station, and one that has no height the usual one."""
    if not np.isnan(xyz).any():
        return xyz
    xyz = xyz.copy()
    for axis in range(3):
        is_missing = np.isnan(xyz[:, axis])
        xyz[is_missing, axis] = 0.0 if is_missing.all() else np.median(xyz[~is_missing, axis])
        if axis < 2 and is_missing.any() and NEEDS_POSITION[observations.kind].any():
            sights = np.flatnonzero((observations.end >= 0) & is_missing[observations.end])
            xyz[observations.end[sights], axis] = xyz[observations.start[sights], axis]
            # Each gets an offset of its own, so that no two coincide.
            turn = np.flatnonzero(is_missing) + axis * np.pi / 2
            xyz[is_missing, axis] += _STAND_IN_DISTANCE * np.cos(turn)
    return xyz
