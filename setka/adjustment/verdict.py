"""A result in a few sentences: whether it passes, what is suspect, what was left out, and where it is weakest."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from setka.adjustment.adjusted_network import AdjustedNetwork
from setka.adjustment.baselines import BaselineResults
from setka.adjustment.observations import ObservationResults
from setka.adjustment.points import PointResults, sigma_decimals
from setka.engine.model.exclusions import Exclusion
from setka.network.kinds import HORIZONTAL, IS_BEARING, VERTICAL, Kind
from setka.options.adjusting import Options
from setka.quality.baselines import critical_statistic
from setka.quality.causes.blind_spots import USUAL_WRONG_CONSTANT
from setka.quality.statistics import GlobalTest
from setka.support.arrays import Indices
from setka.support.phrases import capitalised, joined, phrase
from setka.support.wording import counted, listing
from setka.units import mm

_MOST_NAMED = 3


class ResultFigures(Protocol):
    """The parts of a `Result` that its verdict is made from."""

    @property
    def options(self) -> Options: ...
    @property
    def planned(self) -> bool: ...
    @property
    def dof(self) -> int: ...
    @property
    def critical_w(self) -> float: ...
    @property
    def global_test(self) -> GlobalTest | None: ...
    @property
    def exclusions(self) -> tuple[Exclusion, ...]: ...
    @property
    def points(self) -> PointResults: ...
    @property
    def observations(self) -> ObservationResults: ...
    @property
    def baselines(self) -> BaselineResults: ...


@dataclass(frozen=True)
class Verdict:
    """The sentences at the top of every report."""

    passed: bool | None  # None where nothing could be tested
    headline: str
    findings: list[str]


def verdict(result: ResultFigures, adjusted: AdjustedNetwork, blind_stations: Indices) -> Verdict:
    """Judge a result. `blind_stations` are the points with a set-up in which a wrong prism constant would not show."""
    findings = [
        *(capitalised(finding.text) + "." for finding in adjusted.findings),
        *_suspects(result, adjusted),
        *_suspect_baselines(result, adjusted),
        *_left_out(result, adjusted),
        *_unchecked(result, adjusted),
        *_unchecked_constants(adjusted, blind_stations),
        *(
            [phrase("The network is {separate_parts}.", separate_parts=adjusted.separate_parts)]
            if adjusted.separate_parts
            else []
        ),
        *_weakest(result, adjusted),
    ]
    test = result.global_test
    if result.planned:
        return Verdict(None, phrase("Design: the accuracy to expect from the planned observations"), findings)
    if test is None:
        return Verdict(None, phrase("Not tested: there is no redundancy, so a blunder would go unseen"), findings)
    place = phrase("within") if test.passed else phrase("outside")
    band = phrase(
        "σ₀ = {sigma0:.3f}, {place} {lower:.3f} … {upper:.3f} at {confidence:g} %",
        sigma0=test.sigma0,
        place=place,
        lower=test.lower,
        upper=test.upper,
        confidence=100 * test.confidence,
    )
    if test.passed and _has_lost_most_points(result, adjusted):
        return Verdict(
            False, phrase("Not confirmed: most points are left out; for the rest, {band}", band=band), findings
        )
    if test.passed and any(finding.casts_doubt for finding in adjusted.findings):
        headline = phrase("Not confirmed: the result is in doubt for the reason below, although {band}", band=band)
        return Verdict(False, headline, findings)
    if test.passed:
        return Verdict(True, phrase("The global test passes: {band}", band=band), findings)
    cause = phrase("larger") if test.sigma0 > test.upper else phrase("smaller")
    return Verdict(
        False,
        phrase(
            "The global test fails: {band}; the residuals are {cause} than the sigmas allow", band=band, cause=cause
        ),
        findings,
    )


def _has_lost_most_points(result: ResultFigures, adjusted: AdjustedNetwork) -> bool:
    """Whether more observed points were left out than adjusted. Such a result says little about the job."""
    lost = {item.point for item in result.exclusions if item.point is not None}
    if not lost:
        return False
    points = adjusted.tables.points
    is_lost = np.isin(points.ids, list(lost)) & adjusted.tables.observations.needed_components(len(points)).any(axis=1)
    return bool(is_lost.sum() > (adjusted.unknown_components.any(axis=1) & ~is_lost).sum())


def _suspects(result: ResultFigures, adjusted: AdjustedNetwork) -> list[str]:
    """A sentence about the observations whose |w| is over its critical value."""
    if result.global_test is None:
        return []
    observations = result.observations
    alpha = result.options.alpha
    rule = phrase("|w| > {critical_w:.2f} at α = {alpha:g}", critical_w=result.critical_w, alpha=alpha)
    suspects = np.flatnonzero(observations.suspect)
    if not len(suspects):
        return [phrase("No observation is suspect ({rule}).", rule=rule)]
    worst = suspects[np.argsort(-np.abs(observations.w[suspects]), kind="stable")][:_MOST_NAMED]
    named = joined(
        "; ",
        (
            phrase("{describe}, w = {w:.1f}", describe=adjusted.tables.describe(row), w=observations.w[row])
            for row in worst
        ),
    )
    by_chance = alpha * np.isfinite(observations.w).sum()
    chance = phrase(", and {by_chance:.0f} would be by chance", by_chance=by_chance) if by_chance >= 0.5 else ""
    return [
        phrase(
            "Suspect: {observations} ({rule}{chance}). Worst first: {named}.",
            observations=counted(len(suspects), "observation"),
            rule=rule,
            chance=chance,
            named=named,
        )
    ]


def _suspect_baselines(result: ResultFigures, adjusted: AdjustedNetwork) -> list[str]:
    """A sentence about the baselines that fail their test as a whole, if any do."""
    if result.global_test is None or not adjusted.geometry.has_geodetic_coordinates:
        return []
    baselines = result.baselines
    count = int(baselines.suspect.sum())
    if not count:
        return []
    named = []
    for number in np.argsort(-np.nan_to_num(baselines.statistic))[: min(count, _MOST_NAMED)]:
        source = adjusted.tables.observation_source(baselines.row[number])
        where = phrase(" ({source})", source=source) if source else ""
        named.append(
            phrase(
                "{start} → {end}{where}, χ² = {statistic:.1f}",
                start=baselines.start[number],
                end=baselines.end[number],
                where=where,
                statistic=baselines.statistic[number],
            )
        )
    limit = critical_statistic(result.options.alpha)
    return [
        phrase(
            "Suspect as a whole: {baselines} (χ² > {limit:.1f}). Worst first: {names}.",
            baselines=counted(count, "baseline"),
            limit=limit,
            names=joined("; ", named),
        )
    ]


def _left_out(result: ResultFigures, adjusted: AdjustedNetwork) -> list[str]:
    """Sentences about what the files hold but the adjustment does not, whether it was lost in reading or later."""
    points = [
        item.point if item.subject == f"point {item.point}" else item.subject
        for item in result.exclusions
        if item.point is not None
    ]
    observations = [item.subject for item in result.exclusions if item.row is not None]
    pieces = [
        phrase("{things} ({names})", things=counted(len(names), noun), names=listing(names, most))
        for names, noun, most in ((points, "point", 8), (observations, "observation", _MOST_NAMED))
        if names
    ]
    omissions = adjusted.tables.omissions
    findings = []
    if pieces:
        findings.append(phrase("Left out: {names}.", names=joined(" and ", pieces)))
    if omissions.records:
        findings.append(phrase("Not used from the files: {names}.", names=listing(map(str, omissions.records), 6)))
    if unapplied := omissions.unapplied_names(result.options):
        findings.append(phrase("Not applied: {names}.", names=listing(unapplied, 6)))
    if result.options.only:
        other = phrase("vertical") if result.options.only == "plan" else phrase("horizontal")
        findings.append(
            phrase("The {other} component was not adjusted, so its observations are not tested.", other=other)
        )
    return findings or [phrase("Nothing was left out.")]


def _unchecked(result: ResultFigures, adjusted: AdjustedNetwork) -> list[str]:
    """Sentences about the observations that no other checks, and the points that rest on those alone."""
    if not result.dof:
        return []
    is_unchecked = np.isinf(result.observations.detectable_blunder)
    if not is_unchecked.any():
        return []
    findings = [
        phrase("Checked by no other: {observations}.", observations=counted(int(is_unchecked.sum()), "observation"))
    ]
    checked = adjusted.sights.take(np.flatnonzero(~is_unchecked[adjusted.network_rows]))
    lacks_a_check = adjusted.unknown_components & ~checked.needed_components(len(adjusted.unknown_components))
    # A slope distance that is checked says little of a height, if the only zenith angle is not; and likewise across.
    has_other_check = checked.take(np.flatnonzero(checked.kind != Kind.SLOPE)).needed_components(len(lacks_a_check))
    for component, kinds in ((HORIZONTAL, IS_BEARING), (VERTICAL, np.arange(len(Kind)) == Kind.ZENITH)):
        is_relied_on = is_unchecked[adjusted.network_rows] & kinds[adjusted.sights.kind]
        targets = adjusted.sights.end[is_relied_on]
        lacks_a_check[targets, component] |= (
            adjusted.unknown_components[targets, component] & ~has_other_check[targets, component]
        )
    if len(points := np.flatnonzero(lacks_a_check.any(axis=1))):
        findings.append(
            phrase(
                "No observation checks {points} ({names}).",
                points=counted(len(points), "point"),
                names=adjusted.tables.names(points, 8),
            )
        )
    return findings


def _unchecked_constants(adjusted: AdjustedNetwork, stations: Indices) -> list[str]:
    if not len(stations):
        return []
    size = USUAL_WRONG_CONSTANT / mm
    names = adjusted.tables.names(stations, 6)
    return [
        phrase(
            "Not checked: a prism constant that is {size:.0f} mm off could go unseen at {names}.",
            size=size,
            names=names,
        )
    ]


def weakest_points(result: ResultFigures, adjusted: AdjustedNetwork) -> dict[str, tuple[str, float]]:
    """The adjusted point with the largest error, and that error in metres, under the keys 'point' and 'height'."""
    points = result.points
    unknown = adjusted.unknown_components
    weakest = {}
    for name, component, errors in (
        ("point", HORIZONTAL, points.position_error),
        ("height", VERTICAL, points.sigmas[:, 2]),
    ):
        if len(rows := np.flatnonzero(unknown[:, component])):
            row = rows[errors[rows].argmax()]
            weakest[name] = points.ids[row], float(errors[row])
    return weakest


def _weakest(result: ResultFigures, adjusted: AdjustedNetwork) -> list[str]:
    words = {"point": phrase("position error"), "height": phrase("sigma")}
    decimals = sigma_decimals(result.points)
    return [
        phrase(
            "Weakest {what}: {name}, {words} {error:.{decimals}f} mm.",
            what=phrase(what),
            name=name,
            words=words[what],
            error=error / mm,
            decimals=decimals,
        )
        for what, (name, error) in weakest_points(result, adjusted).items()
    ]
