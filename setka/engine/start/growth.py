"""Grow a frame outwards from its placed points, always placing the best supported point next."""

import math

import numpy as np

from setka.engine.start.loci import (
    ARC,
    AX,
    AY,
    BX,
    BY,
    CIRCLE,
    DECISIVE_SCORE,
    LOCUS_SIZE,
    MOST_CANDIDATES,
    MOST_LOCI,
    RAY,
    SIGMA,
    TYPE,
    VALUE,
    keep,
    propose,
    refine,
    score,
    wrap,
)
from setka.engine.start.sights import NORTH, Links
from setka.support.arrays import Floats, Indices, Mask
from setka.support.kernels import inner_kernel, kernel

_FEW_SEEDS = 1000  # With fewer placed points, visiting them all is quicker than finding the frontier.
_MOST_VOTES = 16
_AGREEING_VOTES = 0.005  # rad
_SETTLED_VOTES = 3
_MANY_LOCI = 5
_DRIFT_SHARE = 0.1
_SQUARE_ENOUGH = 0.03  # two loci that cross at 10°
# Points wait in four queues, which are emptied in this order: those that a spare locus checks, those without a check,
# those at a weak intersection, and those whose mirror position must be guessed.
_CHECKED, _UNCHECKED, _WEAK, _GUESS = range(4)
# For each queue: a ring buffer of points, a mask of the points in it, and the counts of removals and insertions.
_Queues = tuple[Indices, Mask, Indices]


class Frame:
    """Horizontal coordinates and the orientations of the sets in one frame. What is still unknown is NaN.

    The frame is `oriented` if its x axis points north, and `scaled` if its unit is the metre.
    """

    def __init__(self, links: Links, xy: Floats, oriented: bool, scaled: bool = True) -> None:
        self.links = links
        self.xy = np.array(xy, order="C")
        self.scaled = scaled
        self.orientation = np.full(len(links.set_ptr) - 1, np.nan)
        self._votes = np.zeros(len(self.orientation), np.int64)
        self.guessed = np.zeros(len(xy), bool)  # placed on one of two mirror positions
        self.ambiguous = np.zeros(len(xy), bool)  # left unplaced between two mirror positions
        if oriented:
            self.orientation[NORTH] = 0.0
            self._votes[NORTH] = _SETTLED_VOTES

    @property
    def placed(self) -> Mask:
        return np.asarray(~np.isnan(self.xy[:, 0]))

    def _frontier(self) -> Indices:
        """The placed points from which growth can start."""
        placed = self.placed
        links = self.links
        if placed.sum() < _FEW_SEEDS:
            return np.flatnonzero(placed)
        leaves_placed = placed[links.start] != placed[links.end]
        return np.unique(np.where(placed[links.start], links.start, links.end)[leaves_placed])

    def grow(self, may_guess: Mask | None = None, goals: Mask | None = None, enough: int = 0) -> None:
        """Place all that can be placed, or stop once `enough` of the `goals` are placed.

        Only for the points in `may_guess` is a choice between two mirror positions made.
        """
        count = len(self.xy)
        nobody = np.zeros(count, bool)
        # The work arrays are made here, because allocating them in the kernel would slow its compilation.
        _grow(
            self.links,
            self.xy,
            self.orientation,
            self._votes,
            self.guessed,
            self.ambiguous,
            self.scaled,
            may_guess=nobody if may_guess is None else may_guess,
            goals=nobody if goals is None else goals,
            enough=enough,
            seeds=self._frontier(),
            queues=(np.empty((4, count + 1), np.int64), np.zeros((4, count), bool), np.zeros((4, 2), np.int64)),
            sets=np.empty(len(self.orientation) + 1, np.int64),
            loci=np.empty((MOST_LOCI + 1, LOCUS_SIZE)),
            candidates=np.empty((MOST_CANDIDATES, 3)),
            votes=np.empty((_MOST_VOTES, 3)),
        )


@inner_kernel
def _push(queues: _Queues, queue: int | np.int64, point: int) -> None:
    """Add a point to a queue, unless it is waiting there already."""
    items, waiting, ends = queues
    if not waiting[queue, point]:
        waiting[queue, point] = True
        items[queue, ends[queue, 1] % items.shape[1]] = point
        ends[queue, 1] += 1


@inner_kernel
def _orient(links: Links, xy: Floats, orientation: Floats, support: Indices, set_number: int, votes: Floats) -> None:
    """Orient a set by the consensus of its rays. `votes` receives the orientation that each suggests, and its weight.

    A bearing that is carried over from another set on the same line counts for more than one from coordinates. Errors
    of position would otherwise feed back through short sights, and grow without bound.
    """
    count = 0
    for ray in links.set_links[links.set_ptr[set_number] : links.set_ptr[set_number + 1]]:
        if count + 2 > len(votes):
            break
        other = links.twin[ray]
        while other != ray and (links.set[other] == set_number or math.isnan(orientation[links.set[other]])):
            other = links.twin[other]
        if other != ray:
            turn = 0.0 if links.start[other] == links.start[ray] else math.pi
            votes[count, 0] = orientation[links.set[other]] + links.value[other] + turn - links.value[ray]
            votes[count, 1] = 1e18
            count += 1
        station = links.start[ray]
        target = links.end[ray]
        dx = xy[target, 0] - xy[station, 0]
        dy = xy[target, 1] - xy[station, 1]
        if dx * dx + dy * dy > 0:
            votes[count, 0] = math.atan2(dy, dx) - links.value[ray]
            votes[count, 1] = dx * dx + dy * dy
            count += 1
    most = 0
    heaviest = 0.0
    for i in range(count):
        agreeing = 0
        weight = total = 0.0
        for j in range(count):
            difference = wrap(votes[j, 0] - votes[i, 0])
            if abs(difference) < _AGREEING_VOTES:
                agreeing += 1
                weight += votes[j, 1]
                total += votes[j, 1] * difference
        if agreeing > most or (agreeing == most and weight > heaviest):
            most = agreeing
            heaviest = weight
            orientation[set_number] = votes[i, 0] + total / weight
            support[set_number] = agreeing


@inner_kernel
def _gather_loci(
    links: Links, xy: Floats, orientation: Floats, scaled: bool, point: int, loci: Floats
) -> tuple[int, bool]:
    """Fill `loci` from the point's placed neighbours. Return their number, and whether it has unplaced neighbours.

    A plumb line is a circle without a radius. It settles the position, and is returned alone.
    """
    count = int(np.int64(0))  # A plain 0 is a type of its own to Numba, and `keep` would be compiled for it too.
    has_unplaced_neighbours = False
    last_set = -1
    last_target = -1
    last_value = 0.0
    for link in links.point_links[links.point_ptr[point] : links.point_ptr[point + 1]]:
        outward = links.start[link] == point
        other = links.end[link] if outward else links.start[link]
        link_set = links.set[link]
        value = links.value[link]
        if math.isnan(xy[other, 0]):
            has_unplaced_neighbours = True
            continue
        plumb = link_set < 0 and value == 0.0
        locus = loci[0 if plumb else count]
        locus[TYPE] = CIRCLE
        locus[AX] = xy[other, 0]
        locus[AY] = xy[other, 1]
        locus[BX] = 0.0
        locus[BY] = 0.0
        locus[VALUE] = value
        locus[SIGMA] = links.sigma[link]
        if plumb:
            return 1, False
        if link_set < 0:
            usable = scaled
        elif not math.isnan(orientation[link_set]):
            usable = True
            locus[TYPE] = RAY
            locus[VALUE] = value + orientation[link_set] + (math.pi if outward else 0.0)
        else:
            usable = outward and link_set == last_set and other != last_target  # Two unoriented rays give an arc.
            if usable:
                lower = min(other, last_target)
                higher = max(other, last_target)
                locus[TYPE] = ARC
                locus[AX] = xy[lower, 0]
                locus[AY] = xy[lower, 1]
                locus[BX] = xy[higher, 0]
                locus[BY] = xy[higher, 1]
                locus[VALUE] = last_value - value if lower == other else value - last_value
            if outward:
                last_set = link_set
                last_target = other
                last_value = value
        if usable:
            count = keep(loci, count)
    return count, has_unplaced_neighbours


@inner_kernel
def _clearance(links: Links, xy: Floats, point: int, x: float, y: float) -> float:
    """How far (x, y) is from the placed neighbours of the point's neighbours. A larger value is less crowded."""
    crowding = 1e-300
    for link in links.point_links[links.point_ptr[point] : links.point_ptr[point + 1]]:
        neighbour = links.start[link] + links.end[link] - point
        for onward in links.point_links[links.point_ptr[neighbour] : links.point_ptr[neighbour + 1]][:MOST_LOCI]:
            second_neighbour = links.start[onward] + links.end[onward] - neighbour
            if not math.isnan(xy[second_neighbour, 0] + xy[neighbour, 0]):
                crowding += 1 / ((xy[second_neighbour, 0] - x) ** 2 + (xy[second_neighbour, 1] - y) ** 2 + 1e-12)
    return 1 / crowding


@inner_kernel
def _choose(links: Links, xy: Floats, point: int, loci: Floats, candidates: Floats) -> tuple[float, float, bool]:
    """The x and y of the best candidate, and whether a separate minimum of the score is as good.

    Of two such minima, the less crowded one is taken, since the figures of a network seldom overlap.
    """
    best = 0
    for i in range(len(candidates)):
        if candidates[i, 2] < candidates[best, 2]:
            best = i
    x = candidates[best, 0]
    y = candidates[best, 1]
    lowest = candidates[best, 2]
    chosen = best
    ambiguous = False
    # Where loci disagree a little, start values have drifted or an observation is wrong; that is no second solution.
    disagree = len(loci) >= _MANY_LOCI or lowest > DECISIVE_SCORE
    drift = _DRIFT_SHARE * math.hypot(x - loci[0, AX], y - loci[0, AY]) if disagree else 0.0
    for i in range(len(candidates)):
        u = candidates[i, 0]
        v = candidates[i, 1]
        rival = candidates[i, 2]
        if (
            rival < lowest + DECISIVE_SCORE
            and math.hypot(u - x, v - y) > drift
            and score(loci, (x + u) / 2, (y + v) / 2, rival + 1) > rival + 1
        ):
            ambiguous = True
            if _clearance(links, xy, point, u, v) > _clearance(
                links, xy, point, candidates[chosen, 0], candidates[chosen, 1]
            ):
                chosen = i
    return candidates[chosen, 0], candidates[chosen, 1], ambiguous


@inner_kernel
def _after_placing(
    links: Links,
    xy: Floats,
    orientation: Floats,
    support: Indices,
    point: int,
    queues: _Queues,
    sets: Indices,
    votes: Floats,
) -> None:
    """Orient the sets that a newly placed point allows, and queue the points that gain a locus."""
    for link in links.point_links[links.point_ptr[point] : links.point_ptr[point + 1]]:
        other = links.start[link] + links.end[link] - point
        if math.isnan(xy[other, 0]):
            _push(queues, np.int64(_CHECKED), other)
        sets[0] = link
        waiting = 1 if links.set[link] >= 0 else 0
        while waiting:
            waiting -= 1
            set_number = links.set[sets[waiting]]
            if support[set_number] >= _SETTLED_VOTES or math.isnan(xy[links.start[sets[waiting]], 0]):
                continue
            was_unoriented = math.isnan(orientation[set_number])
            _orient(links, xy, orientation, support, set_number, votes)
            if was_unoriented and not math.isnan(orientation[set_number]):
                for ray in links.set_links[links.set_ptr[set_number] : links.set_ptr[set_number + 1]]:
                    for end in (links.start[ray], links.end[ray]):
                        if math.isnan(xy[end, 0]):
                            _push(queues, np.int64(_CHECKED), end)
                    twin = links.twin[ray]
                    while twin != ray and waiting < len(sets):
                        if math.isnan(orientation[links.set[twin]]):
                            sets[waiting] = twin
                            waiting += 1
                        twin = links.twin[twin]


@kernel
def _grow(
    links: Links,
    xy: Floats,
    orientation: Floats,
    support: Indices,
    guessed: Mask,
    ambiguous: Mask,
    scaled: bool,
    may_guess: Mask,
    goals: Mask,
    enough: int,
    seeds: Indices,
    queues: _Queues,
    sets: Indices,
    loci: Floats,
    candidates: Floats,
    votes: Floats,
) -> None:
    """The loop of `Frame.grow`. A point that belongs in a later queue than the one it came from is moved there."""
    items, waiting, ends = queues
    for point in seeds:
        _after_placing(links, xy, orientation, support, point, queues, sets, votes)
    while True:
        queue = np.int64(_CHECKED)
        while queue <= _GUESS and ends[queue, 0] == ends[queue, 1]:
            queue += 1
        if queue > _GUESS:
            return
        point = items[queue, ends[queue, 0] % items.shape[1]]
        ends[queue, 0] += 1
        waiting[queue, point] = False
        if not math.isnan(xy[point, 0]):
            continue
        count, has_unplaced_neighbours = _gather_loci(links, xy, orientation, scaled, point, loci)
        proposed = propose(loci[:count], candidates) if count > 1 else 0
        if count == 1 and loci[0, TYPE] == CIRCLE and loci[0, VALUE] == 0.0:
            x = loci[0, AX]
            y = loci[0, AY]
            ambiguous[point] = False
            agreeing = 3
            squareness = 1.0
        elif proposed:
            x, y, ambiguous[point] = _choose(links, xy, point, loci[:count], candidates[:proposed])
            x, y, agreeing, squareness = refine(loci[:count], x, y)
        else:
            continue
        if ambiguous[point]:
            # A side is guessed only where later points or spare loci can still speak against it.
            if not (may_guess[point] and (has_unplaced_neighbours or count > 2)):
                continue
            proper_queue = _GUESS
        elif squareness < _SQUARE_ENOUGH:
            if squareness < 1e-7 and (agreeing > 1 or count < _MANY_LOCI):
                continue
            proper_queue = _WEAK
        else:
            proper_queue = _CHECKED if agreeing > 2 else _UNCHECKED
        if proper_queue > queue:
            _push(queues, np.int64(proper_queue), point)
            continue
        xy[point, 0] = x
        xy[point, 1] = y
        guessed[point] = ambiguous[point]
        ambiguous[point] = False
        _after_placing(links, xy, orientation, support, point, queues, sets, votes)
        if goals[point]:
            enough -= 1
            if not enough:
                return
