"""A result in a few sentences: does it pass, what is suspect, what was left out, where is it weakest."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from setka.adjustment.baselines import BaselineResults
from setka.adjustment.facts import Facts
from setka.adjustment.observations import ObservationResults
from setka.adjustment.points import PointResults, sigma_decimals
from setka.engine.model.exclusions import Exclusion
from setka.network.kinds import HORIZONTAL, IS_BEARING, VERTICAL, Kind
from setka.options.adjusting import Options
from setka.quality.baselines import critical_statistic
from setka.quality.causes.blind_spots import USUAL_WRONG_CONSTANT
from setka.quality.statistics import GlobalTest
from setka.support.arrays import Indices
from setka.support.wording import counted, listing
from setka.units import mm

_MOST_NAMED = 3


class Judged(Protocol):
    """What a verdict reads of a result."""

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
    passed: bool | None  # None where nothing could be tested
    headline: str
    findings: list[str]


def verdict(result: Judged, facts: Facts, blind_stations: Indices) -> Verdict:
    """`blind_stations` are the points with a set-up in which a wrong prism constant would not show."""
    findings = [
        *(f"{finding.text[0].upper()}{finding.text[1:]}." for finding in facts.findings),
        *_suspects(result, facts),
        *_suspect_baselines(result, facts),
        *_left_out(result, facts),
        *_unchecked(result, facts),
        *_unchecked_constants(facts, blind_stations),
        *([f"The network is {facts.separate_parts}."] if facts.separate_parts else []),
        *_weakest(result, facts),
    ]
    test = result.global_test
    if result.planned:
        return Verdict(None, "Design: the accuracy to expect from the planned observations", findings)
    if test is None:
        return Verdict(None, "Not tested: there is no redundancy, so a blunder would go unseen", findings)
    band = f"σ₀ = {test.sigma0:.3f}, {{}} {test.lower:.3f} … {test.upper:.3f} at {100 * test.confidence:g} %"
    if test.passed and _has_lost_most_points(result, facts):
        return Verdict(
            False, f"Not confirmed: most points are left out; for the rest, {band.format('within')}", findings
        )
    if test.passed and any(finding.casts_doubt for finding in facts.findings):
        headline = f"Not confirmed: the result is in doubt for the reason below, although {band.format('within')}"
        return Verdict(False, headline, findings)
    if test.passed:
        return Verdict(True, f"The global test passes: {band.format('within')}", findings)
    cause = "larger" if test.sigma0 > test.upper else "smaller"
    return Verdict(
        False,
        f"The global test fails: {band.format('outside')}; the residuals are {cause} than the sigmas allow",
        findings,
    )


def _has_lost_most_points(result: Judged, facts: Facts) -> bool:
    """Such a result says little of the job. Points that are only listed, and never observed, do not count."""
    lost = {item.point for item in result.exclusions if item.point is not None}
    if not lost:
        return False
    points = facts.tables.points
    is_lost = np.isin(points.ids, list(lost)) & facts.tables.observations.needed_components(len(points)).any(axis=1)
    return bool(is_lost.sum() > (facts.unknown_components.any(axis=1) & ~is_lost).sum())


def _suspects(result: Judged, facts: Facts) -> list[str]:
    if result.global_test is None:
        return []
    rows = result.observations
    alpha = result.options.alpha
    rule = f"|w| > {result.critical_w:.2f} at α = {alpha:g}"
    suspects = np.flatnonzero(rows.suspect)
    if not len(suspects):
        return [f"No observation is suspect ({rule})."]
    worst = suspects[np.argsort(-np.abs(rows.w[suspects]), kind="stable")][:_MOST_NAMED]
    named = "; ".join(f"{facts.tables.describe(row)}, w = {rows.w[row]:.1f}" for row in worst)
    by_chance = alpha * np.isfinite(rows.w).sum()
    chance = f", and {by_chance:.0f} would be by chance" if by_chance >= 0.5 else ""
    return [f"Suspect: {counted(len(suspects), 'observation')} ({rule}{chance}). Worst first: {named}."]


def _suspect_baselines(result: Judged, facts: Facts) -> list[str]:
    if (
        result.global_test is None
        or not facts.geometry.has_geodetic_coordinates
        or not (baselines := result.baselines).suspect.any()
    ):
        return []
    worst = np.argsort(-np.nan_to_num(baselines.statistic))[: min(baselines.suspect.sum(), _MOST_NAMED)]
    sources = (facts.tables.observation_source(baselines.row[own]) for own in worst)
    named = "; ".join(
        (
            f"{baselines.start[own]} → {baselines.end[own]}{f' ({source})' * bool(source)}, χ² = "
            f"{baselines.statistic[own]:.1f}"
        )
        for own, source in zip(worst, sources, strict=True)
    )
    count = counted(int(baselines.suspect.sum()), "baseline")
    limit = critical_statistic(result.options.alpha)
    return [f"Suspect as a whole: {count} (χ² > {limit:.1f}). Worst first: {named}."]


def _left_out(result: Judged, facts: Facts) -> list[str]:
    """What the files hold but the adjustment does not, whether it was lost in reading or later."""
    points = [item.subject.removeprefix("point ") for item in result.exclusions if item.point is not None]
    rows = [item.subject for item in result.exclusions if item.row is not None]
    pieces = [
        f"{counted(len(names), noun)} ({listing(names, most)})"
        for names, noun, most in ((points, "point", 8), (rows, "observation", _MOST_NAMED))
        if names
    ]
    omissions = facts.tables.omissions
    findings = []
    if pieces:
        findings.append(f"Left out: {' and '.join(pieces)}.")
    if omissions.records:
        findings.append(f"Not used from the files: {listing(map(str, omissions.records), 6)}.")
    if unapplied := omissions.unapplied_names(result.options):
        findings.append(f"Not applied: {listing(unapplied, 6)}.")
    if result.options.only:
        other = "vertical" if result.options.only == "plan" else "horizontal"
        findings.append(f"The {other} component was not adjusted, so its observations are not tested.")
    return findings or ["Nothing was left out."]


def _unchecked(result: Judged, facts: Facts) -> list[str]:
    if not result.dof:
        return []
    is_unchecked = np.isinf(result.observations.detectable_blunder)
    if not is_unchecked.any():
        return []
    findings = [f"Checked by no other: {counted(int(is_unchecked.sum()), 'observation')}."]
    checked = facts.sights.take(np.flatnonzero(~is_unchecked[facts.numbers]))
    lacks_a_check = facts.unknown_components & ~checked.needed_components(len(facts.unknown_components))
    # A slope distance that is checked says little of a height, if the only zenith angle is not; and likewise across.
    has_other_check = checked.take(np.flatnonzero(checked.kind != Kind.SLOPE)).needed_components(len(lacks_a_check))
    for half, kinds in ((HORIZONTAL, IS_BEARING), (VERTICAL, np.arange(len(Kind)) == Kind.ZENITH)):
        is_relied_on = is_unchecked[facts.numbers] & kinds[facts.sights.kind]
        targets = facts.sights.end[is_relied_on]
        lacks_a_check[targets, half] |= facts.unknown_components[targets, half] & ~has_other_check[targets, half]
    if len(points := np.flatnonzero(lacks_a_check.any(axis=1))):
        findings.append(f"No observation checks {counted(len(points), 'point')} ({facts.tables.names(points, 8)}).")
    return findings


def _unchecked_constants(facts: Facts, stations: Indices) -> list[str]:
    if not len(stations):
        return []
    size = USUAL_WRONG_CONSTANT / mm
    names = facts.tables.names(stations, 6)
    return [f"Not checked: a prism constant that is {size:.0f} mm off could go unseen at {names}."]


def weakest_points(result: Judged, facts: Facts) -> dict[str, tuple[str, float]]:
    """Under 'point' and 'height': the adjusted point with the largest error, and that error."""
    points = result.points
    unknown = facts.unknown_components
    found = {}
    for name, half, errors in (("point", 0, points.position_error), ("height", 1, points.sigmas[:, 2])):
        if len(rows := np.flatnonzero(unknown[:, half])):
            row = rows[errors[rows].argmax()]
            found[name] = points.ids[row], float(errors[row])
    return found


def _weakest(result: Judged, facts: Facts) -> list[str]:
    words = {"point": "position error", "height": "sigma"}
    decimals = sigma_decimals(result.points)
    return [
        f"Weakest {what}: {name}, {words[what]} {error / mm:.{decimals}f} mm."
        for what, (name, error) in weakest_points(result, facts).items()
    ]
