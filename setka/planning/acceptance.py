"""Judge a result's closures and its precision at 95 % against the limits of the user and of standards."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.adjustment.points import ellipse_axes
from setka.adjustment.result import Result, adjusted_network, survey_of
from setka.network.feet import LENGTH_UNITS
from setka.planning.closures import Closures, Criterion
from setka.planning.limits import Limit
from setka.planning.lines import (
    ELLIPSE_95,
    HEIGHT_95,
    AdjustedLines,
    point_covariances_95,
    radius_95,
    variance_factor_95,
)
from setka.planning.requirements import Check, Tolerances
from setka.quality.closures.finder import ClosureFinder
from setka.quality.closures.misclosures import RouteKind
from setka.support.arrays import Floats, Texts, safe_sqrt
from setka.support.phrases import joined, phrase
from setka.units import arcsec, mm, ppm

MOST_LINES = 4000  # in the table of a large network
_MOST_FAILING_ROUTES = 1000


def route_name(route: tuple[str, ...]) -> str:
    """The points of a route, without the middle of a long one."""
    return " – ".join(route if len(route) < 14 else (*route[:6], "…", *route[-6:]))


def _rule(name: str, value: float) -> tuple[str, str]:
    """What a limit on closures limits, and its formula."""
    return {
        "max_angular": (phrase("angular misclosure"), phrase("{limit:g}″·√n", limit=value / arcsec)),
        "max_triangle": (phrase("misclosure of a triangle"), phrase("{limit:g}″", limit=value / arcsec)),
        "min_ratio": (phrase("closure ratio"), phrase("1:{limit:,.0f}", limit=value)),
        "max_linear": (phrase("linear misclosure"), phrase("{limit:g} mm·√km", limit=value / mm)),
        "max_loop": (phrase("misclosure of a loop"), phrase("{limit:g} mm·√km", limit=value / mm)),
        "max_section": (phrase("misclosure of a section"), phrase("{limit:g} mm·√km", limit=value / mm)),
        "max_loop_setups": (phrase("misclosure by set-ups"), phrase("{limit:g} mm·√set-ups", limit=value / mm)),
    }[name]


@dataclass(frozen=True)
class Acceptance:
    """A result with the tolerances that it is held to. Each part is computed when it is first needed."""

    result: Result
    tolerances: Tolerances

    @cached_property
    def limits(self) -> dict[str, Limit]:
        return self.tolerances._limits()

    @cached_property
    def closures(self) -> Closures:
        return Closures(ClosureFinder(survey_of(self.result), self.tolerances._routes()), self.limits)

    @cached_property
    def radius_document(self) -> str | None:
        """The standard that asks for radii at 95 %. It is '' if only the user does, and None if nobody does."""
        documents = [standard.document for standard in self.tolerances._standards() if standard.has_radius]
        return documents[0] if documents else "" if "max_radius" in self.limits else None

    @cached_property
    def lines(self) -> AdjustedLines:
        """All the lines if a standard judges them, and otherwise those that a report can show."""
        is_judged = "relative" in self.limits or self.radius_document is not None
        return AdjustedLines.of(self.result, self.tolerances.lines, None if is_judged else MOST_LINES)

    @cached_property
    def axes_95(self) -> Floats:
        """The semi-major axis of each line's relative ellipse at 95 %."""
        return ELLIPSE_95 * self.lines.ellipses(variance_factor_95(self.result)[0])[0]

    @cached_property
    def allowed_axes(self) -> Floats:
        return self._relative_constant + self.limits["relative_per_length"].value * self.lines.distance

    @property
    def _relative_constant(self) -> float:
        unit = adjusted_network(self.result).tables.settings.length_unit
        if unit != "m" and "relative_feet" in self.limits:
            return self.limits["relative_feet"].value * LENGTH_UNITS[unit]
        return self.limits["relative"].value

    @cached_property
    def point_figures_95(self) -> tuple[Floats, Floats]:
        """Each point's radius and height interval at 95 %. They are NaN where it was not determined."""
        covariance = point_covariances_95(self.result)
        return radius_95(*ellipse_axes(covariance)[:2]), HEIGHT_95 * safe_sqrt(covariance[:, 2, 2])

    @cached_property
    def line_figures_95(self) -> tuple[Floats, Floats]:
        """The same for the difference between the ends of each line."""
        factor = variance_factor_95(self.result)[0]
        return radius_95(*self.lines.ellipses(factor)[:2]), HEIGHT_95 * self.lines.rise_sigmas(factor)

    def checks(self) -> list[Check]:
        """A check for each limit. A limit that finds nothing to judge fails."""
        checks = self._closure_checks() if self.limits.keys() - _LIMITS_AT_95 else []
        if "relative" in self.limits:
            checks.append(self._relative_check())
        if "max_radius" in self.limits:
            checks += self._radius_checks(self.limits["max_radius"])
        return checks

    def _closure_checks(self) -> list[Check]:
        """One of a standard's limits may have nothing to judge, as long as another of them has."""
        closures = self.closures
        checks = []
        is_used = {each.name: not np.isnan(closures.shares_of(each)).all() for each in closures.criteria}
        used_documents = {self.limits[name].document for name, used in is_used.items() if used} - {""}
        has_loop_limit = is_used.get("max_loop") or is_used.get("max_loop_setups")
        for criterion in closures.criteria:
            limit = self.limits[criterion.name]
            is_covered = limit.document in used_documents or (criterion.name.startswith("max_loop") and has_loop_limit)
            if is_used[criterion.name] or not is_covered:
                checks.append(self._closure_check(criterion, limit))
        is_unjudged = (closures.misclosures.kind == RouteKind.LEVELLING) & np.isnan(closures.shares) & ~closures.is_open
        if has_loop_limit and is_unjudged.any():
            routes = tuple(
                route_name(closures.route(row)) for row in np.flatnonzero(is_unjudged)[:_MOST_FAILING_ROUTES]
            )
            checks.append(Check(phrase("loops without a length"), "m", np.nan, np.inf, routes[0], routes))
        return checks

    def _closure_check(self, criterion: Criterion, limit: Limit) -> Check:
        """Judge the closures by one limit. If no route has such a closure, the check is not judged."""
        closures = self.closures
        name, formula = _rule(criterion.name, limit.value)
        unit = "rad" if criterion.is_angular else "ratio" if criterion.name == "min_ratio" else "m"
        shares = closures.shares_of(criterion)
        source = joined(", ", [formula, limit.source])
        if np.isnan(shares).all():
            return _unjudged(name, unit, source, phrase("no route has such a closure"))
        order = np.argsort(-np.nan_to_num(shares, nan=-1.0), kind="stable")
        failing = order[: min(int((shares > 1).sum()), _MOST_FAILING_ROUTES)]
        row = int(order[0])
        worst = abs(float((closures.angular if criterion.is_angular else closures.linear)[row]))
        allowed = float(criterion.allowed[row])
        if unit == "ratio":
            worst, allowed = float(closures.misclosures.length[row]) / max(worst, 1e-9), limit.value
        names = tuple(route_name(closures.route(each)) for each in failing)
        return Check(name, unit, allowed, worst, route_name(closures.route(row)), names, source)

    def _left_out(self, component: int) -> Texts:
        return np.asarray(self.result.points.ids[adjusted_network(self.result).dropped[:, component]])

    def _relative_check(self) -> Check:
        name = phrase("relative precision at 95 %")
        per_length = self.limits["relative_per_length"].value / ppm
        formula = phrase(
            "{constant:.3g} mm + {per_length:g} ppm", constant=self._relative_constant / mm, per_length=per_length
        )
        source = joined(", ", [formula, self.limits["relative"].source])
        if not len(self.lines) or not self.axes_95.any():
            return _unjudged(name, "m", source, phrase("no line has an adjusted end"))
        return _check_of(name, self.axes_95, self.allowed_axes, self.lines.names, self._left_out(0), source)

    def _radius_checks(self, limit: Limit) -> list[Check]:
        adjusted = adjusted_network(self.result)
        source = joined("; ", filter(None, [limit.source, "" if limit.document else self.radius_document]))
        names = phrase("radius at 95 %"), phrase("height at 95 %")
        checks = []
        for component, (name, values) in enumerate(zip(names, self.point_figures_95, strict=True)):
            if len(rows := np.flatnonzero(adjusted.unknown_components[:, component])):
                allowed = np.full(len(rows), limit.value)
                ids = self.result.points.ids[rows]
                checks.append(_check_of(name, values[rows], allowed, ids, self._left_out(component), source))
        return checks or [_unjudged(names[0], "m", source, phrase("no point is adjusted"))]


_LIMITS_AT_95 = {"relative", "relative_per_length", "relative_feet", "max_radius"}


def _unjudged(name: str, unit: str, source: str, reason: str) -> Check:
    return Check(name, unit, np.nan, np.inf, "", (phrase("not judged, as {reason}", reason=reason),), source)


def _check_of(name: str, values: Floats, allowed: Floats, subjects: Texts, left_out: Texts, source: str) -> Check:
    """Compare each value with its own limit. A point that was left out cannot pass."""
    shares = np.nan_to_num(values / allowed, nan=np.inf)
    order = np.argsort(-shares, kind="stable")
    failing = (*left_out, *subjects[order[: int((shares > 1).sum())]])
    if len(left_out):
        return Check(name, "m", float(allowed[order[0]]), np.inf, left_out[0], failing, source)
    return Check(name, "m", float(allowed[order[0]]), float(values[order[0]]), subjects[order[0]], failing, source)
