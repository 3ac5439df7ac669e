"""Local frames: figures that are built in coordinates of their own, and then rotated and shifted onto known points.

They reach what growth from the control cannot: a traverse with no orientation at either end, free stations that are
tied only through common targets, and a network with no coordinates at all.
"""

import numpy as np

from setka.engine.start.growth import Frame
from setka.engine.start.sights import NORTH, Links
from setka.support.arrays import Array, Complexes, Floats, Indices, Mask

_ENOUGH_COMMON = 8
_ARBITRARY_SIDE = 100.0  # m, where nothing gives a scale
_FIT_TRIALS = 40


def seed_lines(links: Links, is_unplaced: Mask) -> Indices:
    """The links at unplaced points, sorted so that those which promise the largest frame come first."""
    plumb = (links.set < 0) & (links.value == 0)
    candidates = np.flatnonzero((is_unplaced[links.start] | is_unplaced[links.end]) & ~plumb)
    ray_counts = np.bincount(links.start[links.set >= 0], minlength=len(is_unplaced))
    link_counts = np.diff(links.point_ptr)
    start = links.start[candidates]
    end = links.end[candidates]
    station_count = (ray_counts[start] > 0).astype(int) + (ray_counts[end] > 0)
    return np.asarray(
        candidates[
            np.lexsort((-np.minimum(link_counts[start], link_counts[end]), -station_count, links.set[candidates] >= 0))
        ]
    )


def local_frames(links: Links, seed: int, known: Mask, may_guess: Mask | None) -> list[Frame]:
    """Grow a frame from the line `seed`. There are two frames if its first triangle can lie on either side of that
    line.

    Growth stops once the frame has enough of the `known` points to be fitted to them.
    """
    scaled = bool(links.set[seed] < 0)
    xy = np.full((len(known), 2), np.nan)
    first = links.start[seed]
    second = links.end[seed]
    xy[first] = (0.0, 0.0)
    xy[second] = (links.value[seed] if scaled else _ARBITRARY_SIDE, 0.0)
    frames = [Frame(links, xy, oriented=False, scaled=scaled)]
    frames[0].grow(None, known, _ENOUGH_COMMON)
    if scaled and frames[0].placed.sum() == 2 and (apex := _apex(links, first, second, xy[second, 0])):
        point, x, y = apex
        frames = []
        for side in (1, -1):
            xy[point] = x, side * y
            frames.append(Frame(links, xy, oriented=False))
    for frame in frames:
        if may_guess is not None or len(frames) > 1:
            frame.grow(may_guess, known, _ENOUGH_COMMON)
    return frames


def _apex(links: Links, first: int, second: int, base: float) -> tuple[int, float, float] | None:
    """The point that forms the best-shaped triangle of distances over a base line, with its x and y, if there is one.

    The base runs along x from the point `first` at the origin to the point `second`.
    """
    distances = []
    for end in (first, second):
        at_end = links.point_links[links.point_ptr[end] : links.point_ptr[end + 1]]
        circles = at_end[(links.set[at_end] < 0) & (links.value[at_end] > 0)]
        other_ends = links.start[circles] + links.end[circles] - end
        distances.append(dict(zip(other_ends.tolist(), links.value[circles], strict=True)))
    best_shape = 0.0
    apex = None
    for point in distances[0].keys() & distances[1].keys():
        to_first = distances[0][point]
        to_second = distances[1][point]
        x = (to_first**2 - to_second**2 + base**2) / (2 * base)
        y = float(np.sqrt(max(to_first**2 - x**2, 0.0)))
        shape = y / (to_first * to_second)  # proportional to the sine of the angle at the apex
        if shape > best_shape:
            best_shape = shape
            apex = (point, x, y)
    return apex


def attached(frame: Frame, anchors: Floats, loosely: bool) -> Floats | None:
    """The frame's x and y in the system of the `anchors`, which are NaN where unknown. None if they do not fix the
    frame.

    With `loosely`, whatever the anchors leave open is taken as it lies in the frame.
    """
    local: Array = frame.xy @ [1, 1j]
    target: Array = anchors @ [1, 1j]
    common = np.flatnonzero(~np.isnan(local) & ~np.isnan(target))
    north_known = not np.isnan(frame.orientation[NORTH])
    if len(np.unique(target[common])) > 1 and len(np.unique(local[common])) > 1:
        rotation, shift = _similarity(local[common], target[common], frame.scaled)
    elif loosely or (len(common) and north_known and frame.scaled):
        rotation = np.exp(-1j * frame.orientation[NORTH]) if north_known else 1.0
        shift = target[common[0]] - rotation * local[common[0]] if len(common) else 0.0
    else:
        return None
    moved = rotation * local + shift
    return np.stack([moved.real, moved.imag], axis=1)


def _similarity(local: Complexes, target: Complexes, rigid: bool) -> tuple[complex, complex]:
    """The complex factor and the shift that take the `local` points to the `target` points. `rigid` keeps the scale at
    1.

    Random pairs are tried first, and the one with the least median misfit picks the points for a least-squares fit.
    """
    fitting = np.ones(len(local), bool)
    if len(local) > 3:
        i, j = np.random.default_rng(0).integers(len(local), size=(2, _FIT_TRIALS))
        i, j = (side[(local[i] != local[j]) & (target[i] != target[j])] for side in (i, j))
        if len(i):
            rotations = (target[i] - target[j]) / (local[i] - local[j])
            misfits = np.abs(rotations[:, None] * (local - local[i, None]) + target[i, None] - target)
            typical = np.sort(misfits, axis=1)[:, len(local) // 2]
            fitting = misfits[typical.argmin()] <= 5 * typical.min() + 1e-3
    local = local[fitting]
    target = target[fitting]
    centred = local - local.mean()
    rotation = np.vdot(centred, target - target.mean()) / np.vdot(centred, centred)
    rotation = rotation / abs(rotation) if rigid and rotation else rotation
    return rotation, target.mean() - rotation * local.mean()
