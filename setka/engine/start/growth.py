"""Grow a frame outwards from its placed points, the best supported point first."""

import math

import numpy as np

from setka.engine.start.loci import (
    ARC,
    CIRCLE,
    DECISIVE_SCORE,
    LOCUS_SIZE,
    MOST_CANDIDATES,
    MOST_LOCI,
    RAY,
    keep,
    propose,
    refine,
    score,
    wrap,
)
from setka.engine.start.sights import NORTH, Links
from setka.support.arrays import Floats, Indices, Mask
from setka.support.compilation import inner_kernel, kernel

_FEW_SEEDS = 1000  # so few are quicker to visit than to sift
_MOST_VOTES = 16
_AGREEING_VOTES = 0.005  # rad
_SETTLED_VOTES = 3
_MANY_LOCI = 5
_DRIFT_SHARE = 0.1
_SQUARE_ENOUGH = 0.03  # two loci that cross at 10°
_CHECKED, _UNCHECKED, _WEAK, _GUESS = range(4)  # the queues, in the order in which they are served


class Frame:
    """Plan coordinates and circle orientations in one frame; NaN where still unknown."""

    def __init__(self, links: Links, xy: Floats, oriented: bool, scaled: bool = True) -> None:
        self.links = links
        self.xy = np.array(xy, order="C")
        self.scaled = scaled
        self.zero = np.full(len(links.set_ptr) - 1, np.nan)
        self._votes = np.zeros(len(self.zero), np.int64)
        self.guessed, self.ambiguous = (np.zeros(len(xy), bool) for _ in range(2))
        if oriented:
            self.zero[NORTH] = 0.0
            self._votes[NORTH] = _SETTLED_VOTES

    @property
    def placed(self) -> Mask:
        return np.asarray(~np.isnan(self.xy[:, 0]))

    def _frontier(self) -> Indices:
        placed = self.placed
        links = self.links
        if placed.sum() < _FEW_SEEDS:
            return np.flatnonzero(placed)
        crossing = placed[links.start] != placed[links.end]
        return np.unique(np.where(placed[links.start], links.start, links.end)[crossing])

    def grow(self, may_guess: Mask | None = None, goals: Mask | None = None, enough: int = 0) -> None:
        """Place what can be placed, or stop once `enough` of the `goals` are."""
        nobody = np.zeros(len(self.xy), bool)
        marks = (nobody if may_guess is None else may_guess, nobody if goals is None else goals)
        queues = (
            np.empty((4, len(self.xy) + 1), np.int64),
            np.zeros((4, len(self.xy)), bool),
            np.zeros((4, 2), np.int64),
        )
        work = np.empty((MOST_LOCI + 1, LOCUS_SIZE)), np.empty((MOST_CANDIDATES, 3)), np.empty((_MOST_VOTES, 3))
        state = self.xy, self.zero, self._votes, self.guessed, self.ambiguous
        sets = np.empty(len(self.zero) + 1, np.int64)
        _grow(self.links, *state, self.scaled, *marks, enough, self._frontier(), queues, sets, *work)


@inner_kernel
def _push(queues: tuple[Indices, Mask, Indices], level: int | np.int64, point: int) -> None:
    items, waiting, ends = queues
    if not waiting[level, point]:
        waiting[level, point] = True
        items[level, ends[level, 1] % items.shape[1]] = point
        ends[level, 1] += 1


@inner_kernel
def _orient(links: Links, xy: Floats, zero: Floats, support: Indices, chosen: int, votes: Floats) -> None:
    """Orient a set by consensus.

    A bearing carried over from another set on the same line counts for more than one from coordinates:
    errors of position would feed back through short sights, and grow without bound.
    """
    count = 0
    for ray in links.set_links[links.set_ptr[chosen] : links.set_ptr[chosen + 1]]:
        if count + 2 > len(votes):
            break
        other = links.twin[ray]
        while other != ray and (links.set[other] == chosen or math.isnan(zero[links.set[other]])):
            other = links.twin[other]
        if other != ray:
            turn = 0.0 if links.start[other] == links.start[ray] else math.pi
            votes[count, 0] = zero[links.set[other]] + links.value[other] + turn - links.value[ray]
            votes[count, 1] = 1e18
            count += 1
        a = links.start[ray]
        b = links.end[ray]
        dx = xy[b, 0] - xy[a, 0]
        dy = xy[b, 1] - xy[a, 1]
        if dx * dx + dy * dy > 0:
            votes[count, 0] = math.atan2(dy, dx) - links.value[ray]
            votes[count, 1] = dx * dx + dy * dy
            count += 1
    most, heaviest = 0, 0.0
    for i in range(count):
        agreeing, weight, total = 0, 0.0, 0.0
        for j in range(count):
            off = wrap(votes[j, 0] - votes[i, 0])
            if abs(off) < _AGREEING_VOTES:
                agreeing = agreeing + 1
                weight = weight + votes[j, 1]
                total = total + votes[j, 1] * off
        if agreeing > most or (agreeing == most and weight > heaviest):
            most, heaviest = agreeing, weight
            zero[chosen] = votes[i, 0] + total / weight
            support[chosen] = agreeing


@inner_kernel
def _gather(links: Links, xy: Floats, zero: Floats, scaled: bool, point: int, loci: Floats) -> tuple[int, bool]:
    """Fill `loci` from the point's placed neighbours. Also says whether it has unplaced ones.

    A plumb line, which is a circle without a radius, settles the place and comes alone.
    """
    count = int(np.int64(0))  # a plain 0 is a type of its own to Numba, and `keep` would be compiled for it too
    open_ends = False
    last_set = -1
    last_target = -1
    last_value = 0.0
    for link in links.point_links[links.point_ptr[point] : links.point_ptr[point + 1]]:
        outward = links.start[link] == point
        other = links.end[link] if outward else links.start[link]
        own_set = links.set[link]
        value = links.value[link]
        if math.isnan(xy[other, 0]):
            open_ends = True
            continue
        plumb = own_set < 0 and value == 0.0
        locus = loci[0 if plumb else count]
        locus[0] = CIRCLE
        locus[1] = xy[other, 0]
        locus[2] = xy[other, 1]
        locus[3] = 0.0
        locus[4] = 0.0
        locus[5] = value
        locus[6] = links.sigma[link]
        if plumb:
            return 1, False
        if own_set < 0:
            usable = scaled
        elif not math.isnan(zero[own_set]):
            usable = True
            locus[0] = RAY
            locus[5] = value + zero[own_set] + (math.pi if outward else 0.0)
        else:
            usable = outward and own_set == last_set and other != last_target
            if usable:
                a = min(other, last_target)
                b = max(other, last_target)
                locus[0] = ARC
                locus[1] = xy[a, 0]
                locus[2] = xy[a, 1]
                locus[3] = xy[b, 0]
                locus[4] = xy[b, 1]
                locus[5] = last_value - value if a == other else value - last_value
            if outward:
                last_set, last_target, last_value = own_set, other, value
        if usable:
            count = keep(loci, count)
    return count, open_ends


@inner_kernel
def _room(links: Links, xy: Floats, point: int, x: float, y: float) -> float:
    """How uncrowded (x, y) is by the placed neighbours of the point's neighbours."""
    crowding = 1e-300
    for link in links.point_links[links.point_ptr[point] : links.point_ptr[point + 1]]:
        near = links.start[link] + links.end[link] - point
        for onward in links.point_links[links.point_ptr[near] : links.point_ptr[near + 1]][:MOST_LOCI]:
            far = links.start[onward] + links.end[onward] - near
            if not math.isnan(xy[far, 0] + xy[near, 0]):
                crowding += 1 / ((xy[far, 0] - x) ** 2 + (xy[far, 1] - y) ** 2 + 1e-12)
    return 1 / crowding


@inner_kernel
def _choose(links: Links, xy: Floats, point: int, loci: Floats, candidates: Floats) -> tuple[float, float, bool]:
    """The best candidate, and whether another valley of the score is as deep. The roomier one then wins."""
    best = 0
    for i in range(len(candidates)):
        if candidates[i, 2] < candidates[best, 2]:
            best = i
    x, y, lowest = candidates[best, 0], candidates[best, 1], candidates[best, 2]
    chosen, ambiguous = best, False
    # Where loci disagree a little, start values have drifted or an observation is wrong; that is no second solution.
    disagree = len(loci) >= _MANY_LOCI or lowest > DECISIVE_SCORE
    drift = _DRIFT_SHARE * math.hypot(x - loci[0, 1], y - loci[0, 2]) if disagree else 0.0
    for i in range(len(candidates)):
        u, v, rival = candidates[i, 0], candidates[i, 1], candidates[i, 2]
        if (
            rival < lowest + DECISIVE_SCORE
            and math.hypot(u - x, v - y) > drift
            and score(loci, (x + u) / 2, (y + v) / 2, rival + 1) > rival + 1
        ):
            ambiguous = True
            if _room(links, xy, point, u, v) > _room(links, xy, point, candidates[chosen, 0], candidates[chosen, 1]):
                chosen = i
    return candidates[chosen, 0], candidates[chosen, 1], ambiguous


@inner_kernel
def _announce(
    links: Links,
    xy: Floats,
    zero: Floats,
    support: Indices,
    point: int,
    queues: tuple[Indices, Mask, Indices],
    sets: Indices,
    votes: Floats,
) -> None:
    """A point has been placed: orient what now can be, and queue the points that gain a locus."""
    for link in links.point_links[links.point_ptr[point] : links.point_ptr[point + 1]]:
        other = links.start[link] + links.end[link] - point
        if math.isnan(xy[other, 0]):
            _push(queues, np.int64(_CHECKED), other)
        sets[0] = link
        waiting = 1 if links.set[link] >= 0 else 0
        while waiting:
            waiting -= 1
            chosen = links.set[sets[waiting]]
            if support[chosen] >= _SETTLED_VOTES or math.isnan(xy[links.start[sets[waiting]], 0]):
                continue
            fresh = math.isnan(zero[chosen])
            _orient(links, xy, zero, support, chosen, votes)
            if fresh and not math.isnan(zero[chosen]):
                for ray in links.set_links[links.set_ptr[chosen] : links.set_ptr[chosen + 1]]:
                    for end in (links.start[ray], links.end[ray]):
                        if math.isnan(xy[end, 0]):
                            _push(queues, np.int64(_CHECKED), end)
                    twin = links.twin[ray]
                    while twin != ray and waiting < len(sets):
                        if math.isnan(zero[links.set[twin]]):
                            sets[waiting] = twin
                            waiting += 1
                        twin = links.twin[twin]


@kernel
def _grow(
    links: Links,
    xy: Floats,
    zero: Floats,
    support: Indices,
    guessed: Mask,
    ambiguous: Mask,
    scaled: bool,
    may_guess: Mask,
    goals: Mask,
    enough: int,
    seeds: Indices,
    queues: tuple[Indices, Mask, Indices],
    sets: Indices,
    loci: Floats,
    candidates: Floats,
    votes: Floats,
) -> None:
    items, waiting, ends = queues
    for point in seeds:
        _announce(links, xy, zero, support, point, queues, sets, votes)
    while True:
        level = np.int64(_CHECKED)
        while level <= _GUESS and ends[level, 0] == ends[level, 1]:
            level += 1
        if level > _GUESS:
            return
        point = items[level, ends[level, 0] % items.shape[1]]
        ends[level, 0] += 1
        waiting[level, point] = False
        if not math.isnan(xy[point, 0]):
            continue
        count, open_ends = _gather(links, xy, zero, scaled, point, loci)
        proposed = propose(loci[:count], candidates) if count > 1 else 0
        if count == 1 and loci[0, 0] == CIRCLE and loci[0, 5] == 0.0:
            x = loci[0, 1]
            y = loci[0, 2]
            ambiguous[point] = False
            agreeing = 3
            crossing = 1.0
        elif proposed:
            x, y, ambiguous[point] = _choose(links, xy, point, loci[:count], candidates[:proposed])
            x, y, agreeing, crossing = refine(loci[:count], x, y)
        else:
            continue
        if ambiguous[point]:
            # A side is guessed only where later points or spare loci can still speak against it.
            if not (may_guess[point] and (open_ends or count > 2)):
                continue
            deserved = _GUESS
        elif crossing < _SQUARE_ENOUGH:
            if crossing < 1e-7 and (agreeing > 1 or count < _MANY_LOCI):
                continue
            deserved = _WEAK
        else:
            deserved = _CHECKED if agreeing > 2 else _UNCHECKED
        if deserved > level:
            _push(queues, np.int64(deserved), point)
            continue
        xy[point, 0] = x
        xy[point, 1] = y
        guessed[point] = ambiguous[point]
        ambiguous[point] = False
        _announce(links, xy, zero, support, point, queues, sets, votes)
        if goals[point]:
            enough -= 1
            if not enough:
                return
