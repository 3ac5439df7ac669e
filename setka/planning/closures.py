"""The closures of a network, judged against limits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from setka.planning.limits import Limit
from setka.quality.closures.culprits import Culprit
from setka.quality.closures.finder import ClosureFinder
from setka.quality.closures.misclosures import Misclosures, RouteKind
from setka.support.arrays import Floats, Indices, Mask, Texts
from setka.support.phrases import joined, phrase
from setka.units import arcsec, km, mm, ppm

_SUSPECT = 4.0  # sigmas; a larger misclosure is searched for its cause, even if it has no limit
_SETUPS_PER_KM_IN_HILLS = 25
_FACTOR_95 = 1.96  # For a linear misclosure in the plane or in space, it errs on the safe side.
_MOST_CULPRITS = 3
_MOST_SEARCHED = 100  # traverses


@dataclass(frozen=True)
class Closure:
    """The misclosure of one route, as observed less required, in metres and radians. A missing figure is NaN.

    In a design, `angular` and `linear` are the sizes that 95 % of the surveys will stay within.
    """

    kind: str
    """'traverse', 'triangle', 'levelling' or 'gnss'."""
    route: tuple[str, ...]
    """The ids of its points. A ring ends on its first point."""
    length: float
    angular: float
    linear: float
    """It has a sign only in levelling."""
    ratio: float
    """The N of the ratio 1:N, which is the length over the linear misclosure."""
    passed: bool | None
    """None if no limit applies, or if the route is open."""
    angular_limit: float
    linear_limit: float
    angle_count: float
    north: float
    """This and the next two are the components of the linear misclosure."""
    east: float
    up: float
    along: float
    """This and the next are its components along the chord of a link traverse, and across it to the right."""
    across: float
    remark: str
    """How the route closes, and the angle or the side that most likely holds a mistake."""


class Criterion(NamedTuple):
    """One limit, as it applies to each route."""

    name: str  # of the limit
    is_angular: bool
    allowed: Floats  # NaN for the routes to which it does not apply


class Closures:
    """All the closures of a survey with their limits. Only those that are shown become `Closure` objects."""

    def __init__(self, finder: ClosureFinder, limits: Mapping[str, Limit]) -> None:
        self.finder = finder
        self.limits = limits
        self.misclosures = misclosures = finder.misclosures
        self.angular = misclosures.angular
        self.linear = misclosures.linear
        if finder.survey.planned:
            self.angular = np.where(np.isnan(self.angular), np.nan, _FACTOR_95 * misclosures.angular_sigma)
            self.linear = np.where(np.isnan(self.linear), np.nan, _FACTOR_95 * misclosures.linear_sigma)
        self.is_open: Mask = np.isnan(self.angular) & np.isnan(self.linear)
        self.criteria = _criteria(misclosures, limits)

    def __len__(self) -> int:
        return len(self.misclosures)

    def shares_of(self, criterion: Criterion) -> Floats:
        """Each route's misclosure as a share of what this limit allows."""
        with np.errstate(divide="ignore", invalid="ignore"):
            # The rounding keeps a misclosure that equals its limit within it.
            shares = np.abs(self.angular if criterion.is_angular else self.linear) / criterion.allowed
        return np.asarray(shares.round(7))

    @cached_property
    def shares(self) -> Floats:
        """The largest share of any limit that each route takes, or NaN if none judges it."""
        return np.asarray(np.fmax.reduce([np.full(len(self), np.nan), *map(self.shares_of, self.criteria)]))

    @cached_property
    def in_sigmas(self) -> Floats:
        misclosures = self.misclosures
        with np.errstate(divide="ignore", invalid="ignore"):
            angular = np.abs(misclosures.angular) / misclosures.angular_sigma
            return np.asarray(np.fmax(angular, np.abs(misclosures.linear) / misclosures.linear_sigma))

    def worst(self, most: int | None, kinds: Sequence[RouteKind] = tuple(RouteKind)) -> Indices:
        """The rows of these kinds: the named routes, those that fail, the open ones, and then the others, worst
        first.
        """
        rows = np.flatnonzero(np.isin(self.misclosures.kind, kinds))
        named = self.misclosures.named[rows]
        shares = self.shares[rows]
        size = np.nan_to_num(np.where(np.isnan(shares), self.in_sigmas[rows] / _SUSPECT, shares), posinf=1e9)
        badness = np.where(self.is_open[rows], 1.0, size) + 1e12 * (shares > 1)
        badness = np.where(np.isnan(named), badness, 1e15 - np.nan_to_num(named))
        if most is not None and len(rows) > most:
            kept = np.sort(np.argpartition(-badness, most)[:most])
            rows, badness = rows[kept], badness[kept]
        return np.asarray(rows[np.argsort(-badness, kind="stable")])

    def allowed(self, rows: Indices, is_angular: bool) -> Floats:
        """The strictest angular or linear limit of these routes."""
        limits = [criterion.allowed[rows] for criterion in self.criteria if criterion.is_angular == is_angular]
        return np.asarray(np.fmin.reduce([np.full(len(rows), np.nan), *limits]))

    def route(self, row: int) -> tuple[str, ...]:
        return tuple(self.finder.survey.tables.points.ids[self.misclosures.routes[row]])

    def listed(self, rows: Indices) -> list[Closure]:
        """These routes as the public `Closure`, in metres and radians."""
        misclosures = self.misclosures
        linear = self.linear[rows]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where(misclosures.kind[rows] == RouteKind.LEVELLING, np.nan, misclosures.length[rows] / linear)
        figures = np.column_stack([misclosures.length[rows], self.angular[rows], linear, ratio])
        limits = np.column_stack([self.allowed(rows, True), self.allowed(rows, False), misclosures.angle_count[rows]])
        components = np.column_stack([getattr(misclosures, name)[rows] for name in _COMPONENTS])
        if self.finder.survey.planned:
            components[:] = np.nan
        closures = []
        for place, row in enumerate(rows.tolist()):
            length, angular, linear_size, ratio_size = figures[place].tolist()
            share = float(self.shares[row])
            kind = RouteKind(misclosures.kind[row]).name.lower()
            passed = None if math.isnan(share) else share <= 1
            angular_limit, linear_limit, angle_count = limits[place].tolist()
            north, east, up, along, across = components[place].tolist()
            remarks = [self.how_it_closes(row), self.likely_mistake(row) if place < _MOST_SEARCHED else ""]
            closures.append(
                Closure(
                    *(kind, self.route(row), length, angular, linear_size, ratio_size, passed),
                    *(angular_limit, linear_limit, angle_count, north, east, up, along, across),
                    remark=joined("; ", filter(None, remarks)),
                )
            )
        return closures

    def how_it_closes(self, row: int) -> str:
        """The remarks on a route, such as that it is open or lacks an orientation."""
        misclosures = self.misclosures
        if self.is_open[row]:
            return phrase("open, so not checked")
        words = []
        if misclosures.orientations[row] == 0:
            words.append(phrase("no orientation, so only the chord is checked"))
        elif misclosures.orientations[row] == 1:
            words.append(phrase("one orientation"))
        elif misclosures.kind[row] <= RouteKind.TRIANGLE and np.isnan(self.angular[row]):
            words.append(phrase("one angle is missing"))
        elif misclosures.routes.is_ring[row] and misclosures.routes.leg_counts[row] == 2:
            words.append(phrase("measured twice"))
        if self.finder.closes_on_adjusted_points(row):
            words.append(phrase("it closes on adjusted points"))
        return joined("; ", words)

    def likely_mistake(self, row: int) -> str:
        """Words for the angle or the side that would explain a misclosure that is too large, or else ''."""
        if (
            not (self.shares[row] > 1 or self.in_sigmas[row] > _SUSPECT)
            or self.misclosures.kind[row] > RouteKind.TRIANGLE
        ):
            return ""
        if np.isnan(self.linear[row]) or self.finder.survey.planned:
            return ""
        ids = self.finder.survey.tables.points.ids
        culprits = self.finder.culprits(row)
        names = [_in_words(culprit, ids) for culprit in culprits[:_MOST_CULPRITS]]
        if not names:
            return phrase("no single angle or side explains it")
        if len(culprits) > _MOST_CULPRITS:
            names.append(phrase("others"))
        return phrase("the mistake is most likely in {places}", places=joined(phrase(" or "), names))


def _in_words(culprit: Culprit, ids: Texts) -> str:
    names = ids[list(culprit.points)]
    if len(names) == 2:
        return phrase(
            "the side {start} – {end} ({size:+,.0f} mm)", start=names[0], end=names[1], size=culprit.size / mm
        )
    if len(names) == 1:
        return phrase("the angle at {point} ({size:+,.0f}″)", point=names[0], size=culprit.size / arcsec)
    return phrase("the scale of all sides ({size:+,.0f} ppm)", size=culprit.size / ppm)


_COMPONENTS = ("north", "east", "up", "along", "across")


def _criteria(misclosures: Misclosures, limits: Mapping[str, Limit]) -> list[Criterion]:
    """What each limit allows on each route."""
    if not limits:
        return []
    kind = misclosures.kind
    length = misclosures.length
    setups = misclosures.setup_count
    root_km = np.sqrt(length / km)
    is_traverse = kind <= RouteKind.TRIANGLE
    is_triangle = (kind == RouteKind.TRIANGLE) & ("max_triangle" in limits)
    is_levelling = kind == RouteKind.LEVELLING
    is_section = is_levelling & misclosures.routes.is_ring & (misclosures.routes.leg_counts == 2)
    is_section &= "max_section" in limits
    by_setups = is_levelling & ("max_loop_setups" in limits) & ~np.isnan(setups)
    if "max_loop" in limits:
        by_setups &= ~(setups <= _SETUPS_PER_KM_IN_HILLS * length / km)

    def is_own(name: str) -> bool:
        return name in limits and not limits[name].document

    # No standard here has a limit for GNSS loops, so only the user's own limits apply to them.
    is_gnss = kind == RouteKind.GNSS
    is_loop = is_levelling & ~is_section & ~by_setups | is_gnss & (is_own("max_loop") and not is_levelling.any())
    loop_size = np.where(np.isnan(length) & is_own("max_loop"), np.sqrt(setups), root_km)
    applies_with_factor = {
        "max_angular": (is_traverse & ~is_triangle, np.sqrt(misclosures.angle_count)),
        "max_triangle": (is_triangle, np.ones(len(kind))),
        "min_ratio": (is_traverse | is_gnss & is_own("min_ratio"), length),
        "max_linear": (is_traverse, root_km),
        "max_loop": (is_loop, loop_size),
        "max_section": (is_section & ~by_setups, root_km),
        "max_loop_setups": (by_setups, np.sqrt(setups)),
    }
    criteria = []
    for name, (applies, factor) in applies_with_factor.items():
        if name in limits:
            value = 1 / limits[name].value if name == "min_ratio" else limits[name].value
            criteria.append(
                Criterion(name, name in ("max_angular", "max_triangle"), np.where(applies, value * factor, np.nan))
            )
    return criteria
