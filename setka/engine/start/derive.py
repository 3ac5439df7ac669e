"""Derive the missing coordinates, by the surest means that still makes progress."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from setka.engine.model.partition import label_bodies
from setka.engine.start.effort import Budget
from setka.engine.start.frames import attached, local_frames, seed_lines
from setka.engine.start.growth import Frame
from setka.engine.start.heights import carry_heights
from setka.engine.start.misfit import coincident_sights, gross_misfits
from setka.engine.start.search import search
from setka.engine.start.sights import Links, Sights
from setka.network.kinds import ANGULAR, Kind
from setka.network.observations import Observations
from setka.support.arrays import Array, Floats, Indices, Mask

_LARGEST_SEARCH = 24  # points
_SURE_MEANS = 4  # the means after these can be wrong
_MOST_FAILURES = 300  # of frames, and of searches: beyond that the network needs approximate coordinates
_FAILURE_WORK = 3e5  # points; every frame tried costs a pass over all of them
_TELLING_MISFIT = 2e-3  # a share of a sight that tells a frame from its mirror image


class Derivation:
    """`hints` are approximate coordinates in doubt: they only settle what the observations leave open.

    Rays to the `positionless` points carry orientations, but those points are not to be placed.
    """

    def __init__(
        self, observations: Observations, known: Floats, hints: Floats, positionless: Mask, budget: Budget | None = None
    ) -> None:
        self._budget = budget or Budget(len(known))
        self.was_cut_short = False  # a search was not made, for want of budget
        self.rows = observations
        self.xyz = known.copy()
        self._hints = hints
        self._needed = observations.needed_components(len(known))
        self._sights = Sights(observations, len(known))
        self._needed[positionless, 0] = False
        self.guessed, self.ambiguous = (np.zeros(len(known), bool) for _ in range(2))
        self.searched = np.zeros(len(known), bool)  # placed by a search among distances alone
        self._proven_ambiguous = np.zeros(len(known), bool)
        self.mirror_is_arbitrary = False
        self.sure: Array | None = None  # what was known before the first guess, if there was one
        self._failures: Counter[tuple[bool, bool]] = Counter()
        self._in_vain: set[tuple[int, ...]] = set()
        self._links_at: tuple[int, Links] | None = None

    def missing(self) -> Mask:
        return self.missing_in(self.xyz)

    def missing_in(self, xyz: Floats) -> Mask:
        return np.asarray(self._needed & np.isnan(xyz[:, [0, 2]]))

    def run(self, constructions_only: bool = False) -> Self:
        self._seed_heights()
        means: list[Callable[[], object]] = [self._grow, self._attach_frame]
        if not constructions_only:
            means += [
                self._take_hints,
                self._search_points,
                self._search_clusters,
                lambda: self._grow(guess=True),
                lambda: self._attach_frame(guess=True),
                lambda: self._search_clusters(any_fit=True),
                lambda: self._attach_frame(guess=True, loosely=True),
            ]
        level = 0
        while level < len(means) and (before := self.missing().sum()):
            before_guess = self.xyz.copy() if level >= _SURE_MEANS and self.sure is None else None
            was_open = np.isnan(self.xyz[:, 0])
            settled_open = np.isnan(self.xyz) & self._proven_ambiguous[:, None]
            means[level]()
            self.xyz[settled_open] = np.nan  # loose neighbours, placed anywhere, may seem to settle them
            if self.missing().sum() < before:
                self._unplace_coincident(was_open)
            if before_guess is not None and self.missing().sum() < before:
                self.sure = before_guess
            level = 0 if self.missing().sum() < before else level + 1
        return self

    def _unplace_coincident(self, was_open: Mask) -> None:
        """A means that puts a point on top of one that it is sighted from has failed, and the next is to try."""
        for end in coincident_sights(self.rows, self.xyz)[1:]:
            self.xyz[end[was_open[end]], :2] = np.nan

    @cached_property
    def _part(self) -> Indices:
        return label_bodies(self.rows, self._needed)

    def _seed_heights(self) -> None:
        """A part with no height at all gets one, which the datum then moves or finds wanting."""
        if not self.missing()[:, 1].any():
            return
        part = self._part[:, 1]
        z = self.xyz[:, 2]
        bare = np.flatnonzero((part >= 0) & ~np.isin(part, part[~np.isnan(z)]))
        bare = bare[np.argsort(np.isnan(self._hints[bare, 2]), kind="stable")]
        seeds = bare[np.unique(part[bare], return_index=True)[1]]
        z[seeds] = np.nan_to_num(self._hints[seeds, 2])

    def _links(self) -> Links:
        """Slope distances turn into circles as heights become known."""
        heights = int(np.isnan(self.xyz[:, 2]).sum())
        if self._links_at is None or self._links_at[0] != heights:
            self._links_at = heights, self._sights.links(self.xyz)
        return self._links_at[1]

    def _grow(self, guess: bool = False) -> None:
        if self.missing()[:, 1].any():
            self.xyz[:, 2] = carry_heights(self.xyz[:, 2], *self._sights.rises(self.xyz))
        if self.missing()[:, 0].any():
            frame = Frame(self._links(), self.xyz[:, :2], oriented=True)
            frame.grow(~self._proven_ambiguous if guess else None)
            self.xyz[:, :2] = frame.xy
            self.guessed |= frame.guessed
            self.ambiguous |= frame.ambiguous

    def _attach_frame(self, guess: bool = False, loosely: bool = False) -> None:
        """Attach the first frame that will go on."""
        untried = self.missing()[:, 0] & ~self._proven_ambiguous
        if not untried.any():
            return
        links = self._links()
        known = ~np.isnan(self.xyz[:, 0])
        part = self._part[:, 0]
        anchors_in_part = np.bincount(part[known & (part >= 0)], minlength=part.max() + 1)
        for seed in seed_lines(links, untried):
            a = links.start[seed]
            b = links.end[seed]
            if self._failures[guess, loosely] > min(_MOST_FAILURES, 5 + _FAILURE_WORK / len(known)):
                return
            if not (untried[a] or untried[b]):
                continue
            frames = local_frames(links, seed, known, ~self._proven_ambiguous if guess else None)
            reached = frames[0].placed
            if reached.sum() > 2 or (part == part[a]).sum() == 2:
                unanchored = anchors_in_part[part[a]] <= (reached & known).sum() < 2
                if self._attach(frames, loosely or unanchored, use_hints=unanchored):
                    return
                untried &= ~reached
            self._failures[guess, loosely] += reached.sum() > 2 or len(untried) > 1000

    def _attach(self, frames: list[Frame], loosely: bool, use_hints: bool) -> bool:
        known = self.xyz[:, :2]
        trials = []
        for frame in frames:
            xy = attached(frame, known, loosely=False)
            if xy is None and use_hints:
                xy = attached(frame, np.where(np.isnan(known), self._hints[:, :2], known), loosely=False)
                if xy is not None and len(pivot := np.flatnonzero(~np.isnan(known + xy)[:, 0])):
                    xy += (known - xy)[pivot[0]]
            if xy is None and loosely:
                xy = attached(frame, known, loosely=True)
            if xy is not None:
                trials.append((frame, np.column_stack([np.where(np.isnan(known), xy, known), self.xyz[:, 2]])))
        if len(trials) == 2:
            misfits = [gross_misfits(self.rows, xyz, _TELLING_MISFIT).sum() for _, xyz in trials]
            if misfits[0] == misfits[1]:
                misfits = [np.nansum(np.abs(xyz - self._hints)) for _, xyz in trials]
            if misfits[0] == misfits[1]:
                if not loosely or (frames[0].placed & ~np.isnan(known[:, 0])).sum() > 1:
                    self.ambiguous |= frames[0].placed
                    return False
                self.mirror_is_arbitrary = True
            trials = [trials[int(np.argmin(misfits))]]
        if not trials:
            return False
        frame, xyz = trials[0]
        self.guessed |= frame.guessed & np.isnan(known[:, 0])
        self.xyz = xyz
        return True

    def _take_hints(self) -> None:
        self.xyz = np.where(np.isnan(self.xyz), self._hints, self.xyz)

    def _rows_for(self, halves: Mask) -> Observations:
        """The rows on these halves whose other points are placed, with the rest of their sets."""
        usable = ~self.rows.needing_components(np.isnan(self.xyz[:, [0, 2]]) & ~halves)
        own = self.rows.needing_components(halves)
        fellows = np.isin(self.rows.set, self.rows.set[own & usable & (self.rows.set >= 0)])
        return self.rows.take(np.flatnonzero(usable & (own | fellows)))

    def _search(self, points: Indices, alone: bool, any_fit: bool = False) -> None:
        halves = np.zeros_like(self._needed)
        halves[points] = self.missing()[points]
        observations = self._rows_for(halves)
        key = (len(observations), any_fit, *points.tolist())
        too_few = len(points) == 1 and len(observations) < (halves * [2, 1]).sum()
        if too_few or not len(observations) or key in self._in_vain or len(self._in_vain) > _MOST_FAILURES:
            return
        if self._budget.is_spent:
            self.was_cut_short = True
            return
        found = search(observations, self.xyz, halves, self._budget)
        if found.plausible and not alone:
            self._proven_ambiguous |= found.mirrored
            self.ambiguous |= found.mirrored
        if (found.plausible or any_fit) and not (alone and found.loose.any()) and not found.mirrored[points].all():
            self.xyz = np.where(found.mirrored[:, None], self.xyz, found.xyz)
            self.searched[points] |= (
                ~found.mirrored[points] & (len(points) > 2) & (not ANGULAR[observations.kind].any())
            )
        else:
            self._in_vain.add(key)

    def _search_points(self) -> None:
        """Points in space that their placed neighbours determine, as by four slope distances."""
        missing = self.missing()
        spatial = self.rows.take(np.flatnonzero(np.isin(self.rows.kind, [Kind.SLOPE, Kind.ZENITH])))
        is_open = missing[:, 0] | missing[:, 1]
        frontier = is_open[spatial.start] != is_open[spatial.end]
        ties = np.bincount(
            np.where(is_open[spatial.start], spatial.start, spatial.end)[frontier], minlength=len(missing)
        )
        for point in np.argsort(-ties)[: np.count_nonzero(ties)]:
            self._search(np.array([point]), alone=True)

    def _search_clusters(self, any_fit: bool = False) -> None:
        open_points = self.missing().any(axis=1) & ~self._proven_ambiguous
        # Both halves of a point go together here, so every row is taken as a link in plan.
        ties = Observations.of(len(self.rows), start=self.rows.start, end=self.rows.end, back=self.rows.back)
        cluster = label_bodies(ties, np.column_stack([open_points, np.zeros_like(open_points)]))[:, 0]
        sizes = np.bincount(cluster[cluster >= 0])
        for number in np.flatnonzero(sizes <= _LARGEST_SEARCH)[: 10 * _MOST_FAILURES]:
            self._search(np.flatnonzero(cluster == number), alone=False, any_fit=any_fit)
