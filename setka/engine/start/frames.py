"""Local frames: figures built in their own coordinates, then turned and shifted onto known points.

They reach what growth from the control cannot: a traverse with no orientation at either end, free
stations tied only through common targets, and a network with no coordinates at all.
"""

import numpy as np

from setka.engine.start.growth import Frame
from setka.engine.start.sights import NORTH, Links
from setka.support.arrays import Array, Complexes, Floats, Integers, Mask

_ENOUGH_COMMON = 8
_ARBITRARY_SIDE = 100.0  # m, where nothing gives a scale
_FIT_TRIALS = 40


def seed_lines(links: Links, open_points: Mask) -> Integers:
    """Links at unplaced points, those that promise the largest frame first."""
    plumb = (links.set < 0) & (links.value == 0)
    at_open = np.flatnonzero((open_points[links.start] | open_points[links.end]) & ~plumb)
    rays = np.bincount(links.start[links.set >= 0], minlength=len(open_points))
    ties = np.diff(links.point_ptr)
    start = links.start[at_open]
    end = links.end[at_open]
    stations = (rays[start] > 0).astype(int) + (rays[end] > 0)
    return np.asarray(at_open[np.lexsort((-np.minimum(ties[start], ties[end]), -stations, links.set[at_open] >= 0))])


def local_frames(links: Links, seed: int, known: Mask, may_guess: Mask | None) -> list[Frame]:
    """One frame grown from the seed line, or two if its first triangle can lie on either side."""
    scaled = bool(links.set[seed] < 0)
    xy = np.full((len(known), 2), np.nan)
    a = links.start[seed]
    b = links.end[seed]
    xy[a] = (0.0, 0.0)
    xy[b] = (links.value[seed] if scaled else _ARBITRARY_SIDE, 0.0)
    frames = [Frame(links, xy, oriented=False, scaled=scaled)]
    frames[0].grow(None, known, _ENOUGH_COMMON)
    if scaled and frames[0].placed.sum() == 2 and (apex := _apex(links, a, b, xy[b, 0])):
        point, x, y = apex
        frames = []
        for side in (1, -1):
            xy[point] = x, side * y
            frames.append(Frame(links, xy, oriented=False))
    for frame in frames:
        if may_guess is not None or len(frames) > 1:
            frame.grow(may_guess, known, _ENOUGH_COMMON)
    return frames


def _apex(links: Links, a: int, b: int, base: float) -> tuple[int, float, float] | None:
    """The point that makes the best-shaped triangle of distances over the base a-b."""
    radii = []
    for point in (a, b):
        own = links.point_links[links.point_ptr[point] : links.point_ptr[point + 1]]
        own = own[(links.set[own] < 0) & (links.value[own] > 0)]
        radii.append(dict(zip((links.start[own] + links.end[own] - point).tolist(), links.value[own], strict=True)))
    best, found = 0.0, None
    for point in radii[0].keys() & radii[1].keys():
        near = radii[0][point]
        far = radii[1][point]
        x = (near**2 - far**2 + base**2) / (2 * base)
        y = float(np.sqrt(max(near**2 - x**2, 0.0)))
        if y / (near * far) > best:
            best = y / (near * far)
            found = (point, x, y)
    return found


def attached(frame: Frame, anchors: Floats, loosely: bool) -> Floats | None:
    """The frame's points in the system of the anchors (NaN for no anchor), if they settle that.

    With `loosely`, whatever they leave open is taken as it lies in the frame.
    """
    own: Array = frame.xy @ [1, 1j]
    target: Array = anchors @ [1, 1j]
    common = np.flatnonzero(~np.isnan(own) & ~np.isnan(target))
    north_known = not np.isnan(frame.zero[NORTH])
    if len(np.unique(target[common])) > 1 and len(np.unique(own[common])) > 1:
        turn, shift = _similarity(own[common], target[common], frame.scaled)
    elif loosely or (len(common) and north_known and frame.scaled):
        turn = np.exp(-1j * frame.zero[NORTH]) if north_known else 1.0
        shift = target[common[0]] - turn * own[common[0]] if len(common) else 0.0
    else:
        return None
    moved = turn * own + shift
    return np.stack([moved.real, moved.imag], axis=1)


def _similarity(own: Complexes, target: Complexes, rigid: bool) -> tuple[complex, complex]:
    """Least median of misfits over pairs, then least squares on the points that fit it."""
    fitting = np.ones(len(own), bool)
    if len(own) > 3:
        i, j = np.random.default_rng(0).integers(len(own), size=(2, _FIT_TRIALS))
        i, j = (side[(own[i] != own[j]) & (target[i] != target[j])] for side in (i, j))
        if len(i):
            turns = (target[i] - target[j]) / (own[i] - own[j])
            misfits = np.abs(turns[:, None] * (own - own[i, None]) + target[i, None] - target)
            typical = np.sort(misfits, axis=1)[:, len(own) // 2]
            fitting = misfits[typical.argmin()] <= 5 * typical.min() + 1e-3
    own = own[fitting]
    target = target[fitting]
    centred = own - own.mean()
    turn = np.vdot(centred, target - target.mean()) / np.vdot(centred, centred)
    turn = turn / abs(turn) if rigid and turn else turn
    return turn, target.mean() - turn * own.mean()
