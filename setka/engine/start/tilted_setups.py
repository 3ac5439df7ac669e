"""Convert the readings of tilted instruments to those of levelled ones, near enough for start values.

A set of sights with distances is a rigid figure. Where three of its points are known, a rigid fit gives the
instrument's attitude and places the other points. Sets that reach no known points are first joined to each other, as a
block. A set with angles alone is rotated to fit its rays to rough positions. Whatever remains is taken as level.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from setka.engine.start.derive import Derivation
from setka.fieldbook.companions import companions, in_face_one
from setka.network.kinds import Kind
from setka.network.observations import Observations
from setka.parameters.attitude import fit_rotations, unit_rays
from setka.support.arrays import Floats, Indices, Mask, group_labels
from setka.units import deg

_LEAST_SPREAD = 0.02  # points that lie nearer to a line than this share of its length leave a roll open
_SAME_AXIS = 10 * deg
_NEARLY_LEVEL = 1 * deg
_PLUMB = 1e-4  # the sine of a zenith angle
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class _SetFigures:
    """The points of each set in the instrument's axes: its station at the origin, and each target once."""

    set: Indices  # numbered from 0
    point: Indices
    position: Floats  # (n, 3); NaN for a target without a distance
    ray: Floats  # NaN for the station
    height: Floats  # of the instrument or the target above its mark
    station: Indices  # of each set
    set_numbers: Indices  # of each set, as the observations number it

    @classmethod
    def of(cls, observations: Observations) -> Self:
        has_ray = ~np.isnan(observations.value + observations.sight_zenith)
        chosen = np.flatnonzero(observations.is_tilted & (observations.kind == Kind.DIRECTION) & has_ray)
        chosen = chosen[
            np.unique(group_labels(observations.set[chosen], observations.end[chosen]), return_index=True)[1]
        ]
        slopes = companions(observations, chosen, Kind.SLOPE, np.zeros_like(observations.setup))
        length = np.where(slopes >= 0, observations.value[slopes], np.nan)
        sights = observations.take(chosen)
        rays = unit_rays(sights.value, sights.sight_zenith)
        numbers, first, sets = np.unique(sights.set, return_index=True, return_inverse=True)
        origins = np.zeros((len(numbers), 3))
        return cls(
            set=np.concatenate([sets, np.arange(len(numbers))]),
            point=np.concatenate([sights.end, sights.start[first]]),
            position=np.vstack([rays * length[:, None], origins]),
            ray=np.vstack([rays, origins + np.nan]),
            height=np.concatenate([sights.end_height, sights.start_height[first]]),
            station=sights.start[first],
            set_numbers=numbers,
        )

    @property
    def count(self) -> int:
        return len(self.station)


class _Attitudes:
    """The rotation of each set from the instrument's axes to levelled ones; NaN while it is not known."""

    def __init__(self, figures: _SetFigures) -> None:
        self.figures = figures
        self.rotation = np.full((figures.count, 3, 3), np.nan)

    @property
    def is_unknown(self) -> Mask:
        return np.asarray(np.isnan(self.rotation[:, 0, 0]))

    def grow(self, xyz: Floats) -> None:
        """Fit each set of unknown attitude that has three known points, and add its other points to `xyz`.

        Repeat that.
        """
        figures = self.figures
        is_measured = ~np.isnan(figures.position[:, 0])
        while True:
            common = is_measured & self.is_unknown[figures.set] & ~np.isnan(xyz[figures.point]).any(axis=1)
            common &= np.bincount(figures.set[common], minlength=figures.count)[figures.set] >= 3
            if not common.any():
                return
            sets, fit = np.unique(figures.set[common], return_inverse=True)
            placed = xyz[figures.point[common]] + np.outer(figures.height[common], _UP)
            rotation, shift, is_sound = _rigid_fits(fit, len(sets), figures.position[common], placed)
            if not is_sound.any():
                return
            self.place(sets[is_sound], rotation[is_sound], shift[is_sound], xyz)

    def place(self, sets: Indices, rotation: Floats, shift: Floats, xyz: Floats) -> None:
        """Record the attitudes of these sets, which are in rising order, and add their unplaced points to `xyz`."""
        figures = self.figures
        self.rotation[sets] = rotation
        entries = np.flatnonzero(np.isin(figures.set, sets) & ~np.isnan(figures.position[:, 0]))
        fit = np.searchsorted(sets, figures.set[entries])
        points = figures.point[entries]
        coordinates = np.einsum("nij,nj->ni", rotation[fit], figures.position[entries]) + shift[fit]
        coordinates -= np.outer(figures.height[entries], _UP)
        xyz[points] = np.where(np.isnan(xyz[points]), coordinates, xyz[points])

    def blocks(self, point_count: int) -> list[tuple[Indices, Floats, Floats]]:
        """Join the sets of unknown attitude to each other.

        Each block is its sets, their rotations, and rows (point, x, y, z) in the axes of its first set.
        """
        figures = self.figures
        blocks: list[tuple[Indices, Floats, Floats]] = []
        measured = np.bincount(figures.set, ~np.isnan(figures.position[:, 0]), figures.count)
        trial = _Attitudes(figures)
        trial.rotation = self.rotation.copy()
        for seed in np.flatnonzero(measured >= 3):
            was_unknown = trial.is_unknown
            if was_unknown[seed]:
                local = np.full((point_count, 3), np.nan)
                trial.place(np.array([seed]), np.eye(3)[None], np.zeros((1, 3)), local)
                trial.grow(local)
                sets = np.flatnonzero(was_unknown & ~trial.is_unknown)
                points = np.flatnonzero(~np.isnan(local[:, 0]))
                blocks.append((sets, trial.rotation[sets], np.column_stack([points, local[points]])))
        return blocks

    def attach(self, sets: Indices, rotation: Floats, local: Floats, anchors: Floats, xyz: Floats) -> bool:
        """Fit a block to the `anchors`, and add its points to `xyz`. Return False if the anchors do not fix it."""
        points = local[:, 0].astype(int)
        local = local[:, 1:]
        common = ~np.isnan(anchors[points]).any(axis=1)
        if common.sum() < 3:
            return False
        turn, shift, is_sound = _rigid_fits(np.zeros(common.sum(), int), 1, local[common], anchors[points[common]])
        if is_sound[0]:
            self.rotation[sets] = turn[0] @ rotation
            xyz[points] = np.where(np.isnan(xyz[points]), local @ turn[0].T + shift[0], xyz[points])
        return bool(is_sound[0])

    def fit_rays(self, xyz: Floats) -> None:
        """Find the attitude of each remaining set whose station and at least two targets have positions."""
        figures = self.figures
        heights = figures.height - figures.height[-figures.count :][figures.set]
        lines = xyz[figures.point] - xyz[figures.station[figures.set]] + np.outer(heights, _UP)
        length = np.linalg.norm(lines, axis=1)
        usable = self.is_unknown[figures.set] & (length > 0) & ~np.isnan(figures.ray[:, 0])
        placed = lines[usable] / length[usable, None]
        fitted = fit_rotations(figures.set[usable], figures.count, figures.ray[usable], placed, prefer_upright=True)
        is_sound = fitted.width > _LEAST_SPREAD
        self.rotation[is_sound] = fitted.rotation[is_sound]


def as_if_levelled(
    observations: Observations, control: Floats, approximate: Floats, positionless: Mask
) -> Observations:
    """The observations as levelled instruments would have read them. Both arrays of coordinates may hold NaN."""
    figures = _SetFigures.of(observations)
    attitudes = _Attitudes(figures)
    xyz = control.copy()
    while (unknown_count := attitudes.is_unknown.sum()) > 0:
        attitudes.grow(xyz)
        blocks = attitudes.blocks(len(xyz))
        for block in blocks:
            if not attitudes.attach(*block, xyz, xyz):
                attitudes.attach(*block, np.where(np.isnan(xyz), approximate, xyz), xyz)
        if attitudes.is_unknown.sum() < unknown_count:
            continue
        # The observations of levelled instruments may place the points that the remaining sets need.
        sound = _turned_level(observations, figures, attitudes.rotation, keep_unknown_sets=False)
        derived = Derivation(sound, xyz, approximate, positionless).run(constructions_only=True).xyz
        attitudes.grow(derived)
        attitudes.fit_rays(np.where(np.isnan(derived), approximate, derived))
        if attitudes.is_unknown.sum() < unknown_count:
            xyz = derived
            continue
        if not blocks:
            break
        for sets, rotation, local in blocks:
            attitudes.rotation[sets] = _standing_upright(rotation, local, observations, control) @ rotation
    return _turned_level(observations, figures, attitudes.rotation, keep_unknown_sets=True)


def _rigid_fits(fit: Indices, count: int, local: Floats, placed: Floats) -> tuple[Floats, Floats, Mask]:
    """For each fit, the rotation and the shift that take `local` points to `placed` ones, and whether they fix it."""
    weight = np.ones(len(fit))
    for _ in range(2):  # The second time, a blunder has no part in the centres.
        share = weight / np.bincount(fit, weight, count)[fit]
        local_centre, placed_centre = (
            np.column_stack([np.bincount(fit, share * axis, count) for axis in points.T]) for points in (local, placed)
        )
        fitted = fit_rotations(fit, count, local - local_centre[fit], placed - placed_centre[fit])
        weight = np.asarray(fitted.weight)
    shift = placed_centre - np.einsum("nij,nj->ni", fitted.rotation, local_centre)
    return fitted.rotation, shift, fitted.width > _LEAST_SPREAD


def _standing_upright(rotation: Floats, local: Floats, observations: Observations, control: Floats) -> Floats:
    """The rotation that stands up a block which no three points fix.

    Most of its instruments are taken to be level, unless known heights or levelling between its points disagree.
    """
    axes = rotation[:200, :, 2]
    up = axes[(axes @ axes.T > np.cos(_SAME_AXIS)).sum(axis=1).argmax()]
    xyz = np.full_like(control, np.nan)
    xyz[local[:, 0].astype(int)] = local[:, 1:]
    levelling = observations.take(np.flatnonzero(np.isin(observations.kind, [Kind.DH, Kind.DZ])))
    benchmarks = np.flatnonzero(~np.isnan(control[:, 2] + xyz[:, 2]))
    lines = np.vstack([xyz[levelling.end] - xyz[levelling.start], np.diff(xyz[benchmarks], axis=0)])
    rises = np.concatenate([levelling.value, np.diff(control[benchmarks, 2])])
    usable = ~np.isnan(lines[:, 0] + rises)
    for _ in range(20 if usable.any() else 0):
        up = up + np.linalg.lstsq(lines[usable], rises[usable] - lines[usable] @ up, rcond=_LEAST_SPREAD)[0]
        up /= np.linalg.norm(up) or 1.0
    # Any direction across the vertical will do for x. The block's own x is kept if it can be.
    x_axis = np.eye(3)[0 if abs(up[0]) < 0.9 else 1]
    x_axis = x_axis - up * (up @ x_axis)
    x_axis /= np.linalg.norm(x_axis)
    return np.array([x_axis, np.cross(up, x_axis), up])


def _turned_level(
    observations: Observations, figures: _SetFigures, rotation: Floats, keep_unknown_sets: bool
) -> Observations:
    """Rotate the tilted angles into levelled axes, with the `rotation` of their sets.

    An angle that lacks its companion cannot be rotated, and is kept only if its instrument is nearly level.
    """
    tilted = np.flatnonzero(observations.is_tilted)
    is_zenith = observations.kind[tilted] == Kind.ZENITH
    direction = np.where(is_zenith, companions(observations, tilted, Kind.DIRECTION, observations.tilted_setup), tilted)
    zenith = np.where(is_zenith, in_face_one(observations.value[tilted]), observations.sight_zenith[tilted])

    by_set = np.full((observations.set.max(initial=-1) + 2, 3, 3), np.nan)  # the spare entry absorbs index -1
    by_set[figures.set_numbers] = rotation
    set_rotation = by_set[np.where(direction >= 0, observations.set[direction], -1)]
    x, y, z = np.einsum("nij,nj->in", set_rotation, unit_rays(observations.value[direction], zenith))
    turned = np.where(is_zenith, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))

    # A lone direction of a turned set must refer to the same zero as the others.
    as_read = (
        observations.value[tilted]
        + np.nan_to_num(np.arctan2(set_rotation[:, 1, 0], set_rotation[:, 0, 0])) * ~is_zenith
    )
    setup = observations.tilted_setup[tilted]
    is_unknown = ~np.isin(setup, setup[~np.isnan(turned)])
    is_steep = np.isin(setup, setup[set_rotation[:, 2, 2] < np.cos(_NEARLY_LEVEL)])
    value = observations.value.copy()
    kept = np.ones(len(observations), bool)
    value[tilted] = np.where(np.isnan(turned), as_read, turned)
    kept[tilted] = ~np.isnan(turned) | np.where(is_unknown, keep_unknown_sets, ~is_steep)
    if not keep_unknown_sets:  # Their distances alone would tie points together, but place none.
        kept &= (observations.kind != Kind.SLOPE) | ~np.isin(observations.start, observations.start[tilted[is_unknown]])
    level = replace(observations, value=value, tilted_setup=np.full(len(observations), -1, np.int32))
    is_plumb = np.hypot(x, y) < _PLUMB
    return _with_plumb_vectors(level, tilted[is_plumb], np.sign(z[is_plumb])).take(np.flatnonzero(kept))


def _with_plumb_vectors(observations: Observations, angles: Indices, upwards: Floats) -> Observations:
    """Turn sights that have become vertical into vectors.

    An instrument on its side can sight where a level one cannot.
    """
    if not len(angles):
        return observations
    kind = observations.kind.copy()
    value = observations.value.copy()
    sets = observations.set.copy()
    slopes = companions(observations, angles, Kind.SLOPE, np.zeros_like(observations.setup))
    upwards = upwards[slopes >= 0]
    slopes = slopes[slopes >= 0]
    value[slopes] = upwards * value[slopes] + observations.start_height[slopes] - observations.end_height[slopes]
    kind[slopes] = Kind.DZ
    kind[angles] = np.where(kind[angles] == Kind.DIRECTION, Kind.DX, Kind.DY)
    value[angles] = 0.0
    sets[angles] = -1
    return replace(observations, kind=kind, value=value, set=sets)
