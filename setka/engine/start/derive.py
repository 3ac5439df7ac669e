"""Derive the missing coordinates, always by the surest method that still makes progress."""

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
from setka.engine.start.sights import Links, SimplifiedSights
from setka.network.kinds import ANGULAR, Kind
from setka.network.observations import Observations
from setka.support.arrays import Floats, Indices, Mask

_LARGEST_SEARCH = 24  # points
_SURE_METHOD_COUNT = 4  # The methods after these can be wrong.
_MOST_FAILURES = 300  # of frames, and of searches: beyond that the network needs approximate coordinates
_FAILURE_WORK = 3e5  # points; every frame tried costs a pass over all of them
_TELLING_MISFIT = 2e-3  # a share of a sight that tells a frame from its mirror image


class Derivation:
    """Completes the `known` coordinates from the observations. The result is in `xyz`.

    `hints` are approximate coordinates that are in doubt, and only settle what the observations leave open. Rays to the
    `positionless` points carry orientations, but those points are not placed.
    """

    def __init__(
        self, observations: Observations, known: Floats, hints: Floats, positionless: Mask, budget: Budget | None = None
    ) -> None:
        self._budget = budget or Budget(len(known))
        self.was_cut_short = False  # True if a search was skipped because the budget was spent
        self.observations = observations
        self.xyz = known.copy()
        self._hints = hints
        self._needed = observations.needed_components(len(known))
        self._sights = SimplifiedSights(observations, len(known))
        self._needed[positionless, 0] = False
        self.guessed = np.zeros(len(known), bool)  # placed on one of two mirror positions, without proof
        self.ambiguous = np.zeros(len(known), bool)  # left unplaced, because it has two positions
        self.searched = np.zeros(len(known), bool)  # placed by a search among distances alone
        self._proven_ambiguous = np.zeros(len(known), bool)
        self.mirror_is_arbitrary = False
        self.sure: Floats | None = None  # what was known before the first guess, if there was one
        self._failures: Counter[tuple[bool, bool]] = Counter()
        self._failed_searches: set[tuple[int, ...]] = set()
        self._links_at: tuple[int, Links] | None = None

    def missing(self) -> Mask:
        """A mask (points, 2) of the components that are needed, but not yet placed."""
        return self.missing_in(self.xyz)

    def missing_in(self, xyz: Floats) -> Mask:
        return np.asarray(self._needed & np.isnan(xyz[:, [0, 2]]))

    def run(self, constructions_only: bool = False) -> Self:
        """Apply the methods in order of trust. Whenever one places a point, begin again with the surest."""
        self._seed_heights()
        methods: list[Callable[[], object]] = [self._grow, self._attach_frame]
        if not constructions_only:
            methods += [
                self._take_hints,
                self._search_points,
                self._search_clusters,
                lambda: self._grow(guess=True),
                lambda: self._attach_frame(guess=True),
                lambda: self._search_clusters(any_fit=True),
                lambda: self._attach_frame(guess=True, loosely=True),
            ]
        number = 0
        while number < len(methods) and (missing_before := self.missing().sum()):
            is_first_guess = number >= _SURE_METHOD_COUNT and self.sure is None
            before_guess = self.xyz.copy() if is_first_guess else None
            was_unplaced = np.isnan(self.xyz[:, 0])
            must_stay_unplaced = np.isnan(self.xyz) & self._proven_ambiguous[:, None]
            methods[number]()
            # Loose neighbours, placed anywhere, may seem to settle a point that is known to have two positions.
            self.xyz[must_stay_unplaced] = np.nan
            if self.missing().sum() < missing_before:
                self._unplace_coincident(was_unplaced)
            made_progress = self.missing().sum() < missing_before
            if made_progress and is_first_guess:
                self.sure = before_guess
            number = 0 if made_progress else number + 1
        return self

    def _unplace_coincident(self, was_unplaced: Mask) -> None:
        """Undo the placing of a point on top of its station, so that the next method can try."""
        for end in coincident_sights(self.observations, self.xyz)[1:]:
            self.xyz[end[was_unplaced[end]], :2] = np.nan

    @cached_property
    def _part(self) -> Indices:
        return label_bodies(self.observations, self._needed)

    def _seed_heights(self) -> None:
        """Give one point of each part without heights an arbitrary one.

        The datum later moves it, or is found lacking.
        """
        if not self.missing()[:, 1].any():
            return
        part = self._part[:, 1]
        z = self.xyz[:, 2]
        without_height = np.flatnonzero((part >= 0) & ~np.isin(part, part[~np.isnan(z)]))
        without_height = without_height[np.argsort(np.isnan(self._hints[without_height, 2]), kind="stable")]
        seeds = without_height[np.unique(part[without_height], return_index=True)[1]]
        z[seeds] = np.nan_to_num(self._hints[seeds, 2])

    def _links(self) -> Links:
        """The rays and circles. They are renewed as heights become known, which turn slope distances into circles."""
        heights = int(np.isnan(self.xyz[:, 2]).sum())
        if self._links_at is None or self._links_at[0] != heights:
            self._links_at = heights, self._sights.links(self.xyz)
        return self._links_at[1]

    def _grow(self, guess: bool = False) -> None:
        """Carry heights and positions outwards from the placed points.

        With `guess`, also choose between mirror positions.
        """
        if self.missing()[:, 1].any():
            self.xyz[:, 2] = carry_heights(self.xyz[:, 2], *self._sights.rises(self.xyz))
        if self.missing()[:, 0].any():
            frame = Frame(self._links(), self.xyz[:, :2], oriented=True)
            frame.grow(~self._proven_ambiguous if guess else None)
            self.xyz[:, :2] = frame.xy
            self.guessed |= frame.guessed
            self.ambiguous |= frame.ambiguous

    def _attach_frame(self, guess: bool = False, loosely: bool = False) -> None:
        """Build local figures from lines at unplaced points, and attach the first one that fits the placed points."""
        untried = self.missing()[:, 0] & ~self._proven_ambiguous
        if not untried.any():
            return
        links = self._links()
        known = ~np.isnan(self.xyz[:, 0])
        part = self._part[:, 0]
        anchors_in_part = np.bincount(part[known & (part >= 0)], minlength=part.max() + 1)
        for seed in seed_lines(links, untried):
            first = links.start[seed]
            second = links.end[seed]
            if self._failures[guess, loosely] > min(_MOST_FAILURES, 5 + _FAILURE_WORK / len(known)):
                return
            if not (untried[first] or untried[second]):
                continue
            frames = local_frames(links, seed, known, ~self._proven_ambiguous if guess else None)
            reached = frames[0].placed
            if reached.sum() > 2 or (part == part[first]).sum() == 2:
                unanchored = anchors_in_part[part[first]] <= (reached & known).sum() < 2
                if self._attach(frames, loosely or unanchored, use_hints=unanchored):
                    return
                untried &= ~reached
            self._failures[guess, loosely] += reached.sum() > 2 or len(untried) > 1000

    def _attach(self, frames: list[Frame], loosely: bool, use_hints: bool) -> bool:
        """Place the points of a local figure, and return whether that worked.

        `frames` holds the figure, and perhaps its mirror image. Those two are told apart by their misfits, or else by
        the hints.
        """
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
            misfits = [gross_misfits(self.observations, xyz, _TELLING_MISFIT).sum() for _, xyz in trials]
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

    def _observations_of(self, components: Mask) -> Observations:
        """The observations that need these components and no other unplaced ones, with the rest of their sets."""
        usable = ~self.observations.needing_components(np.isnan(self.xyz[:, [0, 2]]) & ~components)
        needs_them = self.observations.needing_components(components)
        in_same_set = np.isin(
            self.observations.set, self.observations.set[needs_them & usable & (self.observations.set >= 0)]
        )
        return self.observations.take(np.flatnonzero(usable & (needs_them | in_same_set)))

    def _search(self, points: Indices, alone: bool, any_fit: bool = False) -> None:
        """Search for the coordinates of these points together, and keep them if they are plausible and unique.

        `alone` says that the point has unplaced neighbours, which may yet settle it. With `any_fit`, a poor fit is kept
        too.
        """
        components = np.zeros_like(self._needed)
        components[points] = self.missing()[points]
        observations = self._observations_of(components)
        key = (len(observations), any_fit, *points.tolist())
        too_few = len(points) == 1 and len(observations) < (components * [2, 1]).sum()
        if (
            too_few
            or not len(observations)
            or key in self._failed_searches
            or len(self._failed_searches) > _MOST_FAILURES
        ):
            return
        if self._budget.is_spent:
            self.was_cut_short = True
            return
        outcome = search(observations, self.xyz, components, self._budget)
        if outcome.plausible and not alone:
            self._proven_ambiguous |= outcome.mirrored
            self.ambiguous |= outcome.mirrored
        if (
            (outcome.plausible or any_fit)
            and not (alone and outcome.loose.any())
            and not outcome.mirrored[points].all()
        ):
            self.xyz = np.where(outcome.mirrored[:, None], self.xyz, outcome.xyz)
            self.searched[points] |= (
                ~outcome.mirrored[points] & (len(points) > 2) & (not ANGULAR[observations.kind].any())
            )
        else:
            self._failed_searches.add(key)

    def _search_points(self) -> None:
        """Search for single points in space that their placed neighbours determine, such as by four slope distances."""
        missing = self.missing()
        spatial = self.observations.take(np.flatnonzero(np.isin(self.observations.kind, [Kind.SLOPE, Kind.ZENITH])))
        is_unplaced = missing[:, 0] | missing[:, 1]
        frontier = is_unplaced[spatial.start] != is_unplaced[spatial.end]
        ties = np.bincount(
            np.where(is_unplaced[spatial.start], spatial.start, spatial.end)[frontier], minlength=len(missing)
        )
        for point in np.argsort(-ties)[: np.count_nonzero(ties)]:
            self._search(np.array([point]), alone=True)

    def _search_clusters(self, any_fit: bool = False) -> None:
        """Search for each small cluster of unplaced points as a whole."""
        is_unplaced = self.missing().any(axis=1) & ~self._proven_ambiguous
        # A point's position and height are searched together, so every observation is taken as a horizontal link.
        ties = Observations.of(
            len(self.observations),
            start=self.observations.start,
            end=self.observations.end,
            back=self.observations.back,
        )
        cluster = label_bodies(ties, np.column_stack([is_unplaced, np.zeros_like(is_unplaced)]))[:, 0]
        sizes = np.bincount(cluster[cluster >= 0])
        for number in np.flatnonzero(sizes <= _LARGEST_SEARCH)[: 10 * _MOST_FAILURES]:
            self._search(np.flatnonzero(cluster == number), alone=False, any_fit=any_fit)
