"""A comparison in a few sentences, for someone who is no surveyor."""

import numpy as np

from setka.adjustment.result import adjusted_network
from setka.adjustment.verdict import Verdict
from setka.deformation.comparison import Comparison, scale_words
from setka.support.wording import counted, listing
from setka.units import mm

_MOST_EXCLUSIONS = 8  # of one epoch


def comparison_verdict(found: Comparison) -> Verdict:
    table = found.points.table
    total = counted(len(found.points), "point")
    if not found.stable:
        findings = [
            f"No set of the {len(found.candidates):,} candidates has kept its shape, so there is nothing to count "
            "displacements from.",
            "Name marks that are known to have stood still with --reference, or measure to firmer ground.",
        ]
        return Verdict(False, "Nothing is stable", findings + _about_scale(found))
    moved = np.flatnonzero(table["status"] == "moved")
    moved = moved[np.argsort(-table["length"][moved], kind="stable")]
    headline = f"{len(moved):,} of {total} moved" if len(moved) else f"No significant movement at any of {total}"
    findings = []
    if undetermined := int((table["status"] == "undetermined").sum()):
        headline = f"{len(moved):,} of {total} moved, and {undetermined:,} could not be judged"
    if found.doubts:
        checked = found.stable_set and found.stable_set.congruence
        headline += ", but the data cannot decide which points stood still" if checked else ", if the reference held"
        findings += found.doubts
    if len(moved):
        amounts = (f"{table['id'][row]} by {table['length'][row] / mm:.1f} mm" for row in moved)
        findings.append(f"Moved: {listing(amounts, 8)}.")
    findings.append(f"Stable, and so the basis of all displacements: {listing(found.stable, 12)}.")
    if 2 * len(found.stable) < len(found.candidates):
        findings.append(f"Those are only {len(found.stable):,} of {len(found.candidates):,} candidates.")
    if len(finite := np.flatnonzero(np.isfinite(table["detectable"]))):
        least, most = (f"{own(table['detectable'][finite]) / mm:.1f}" for own in (np.min, np.max))
        findings.append(f"The least movement that the surveys can be relied on to show is {least} to {most} mm.")
    if unsteady := [name for name in table["id"][moved] if found.points[name].steady is False]:
        findings.append(f"Not moving at a steady rate: {listing(unsteady)}.")
    lost = _lost_points(found)
    findings += [*_about_tolerance(found), *_about_scale(found), *lost]
    if found.unmatched:
        findings.append(f"Not compared, as no second epoch determines them: {listing(found.unmatched)}.")
    if len(moved) or any(table["beyond_tolerance"]):
        return Verdict(False, headline, findings)
    return Verdict(None if found.doubts or undetermined or lost else True, headline, findings)


def _lost_points(found: Comparison) -> list[str]:
    lost: dict[str, None] = {}
    for result in found.epochs:
        tables = adjusted_network(result).tables
        observed = tables.observations.needed_components(len(tables.points)).any(axis=1)
        lost |= dict.fromkeys(tables.points.ids[observed & ~adjusted_network(result).in_use.any(axis=1)])
    names = [name for name in lost if name not in found.points and name not in found.unmatched]
    return [f"Not compared, as the observations without the control do not fix them: {listing(names)}."] * bool(names)


def _about_tolerance(found: Comparison) -> list[str]:
    if found.tolerance is None:
        return []
    table = found.points.table
    limit = f"the tolerance of {found.tolerance / mm:g} mm"
    beyond = table["beyond_tolerance"].astype(bool)
    moved = table["status"] == "moved"
    cases = (
        (beyond & moved, f"Beyond {limit}"),
        (beyond & ~moved, f"Beyond {limit}, though perhaps by errors of measurement alone"),
        (~beyond & moved, f"Moved, but within {limit}"),
        (~beyond & (table["detectable"] > found.tolerance), f"A movement of {limit} could go unseen at"),
    )
    findings = [f"{words}: {listing(table['id'][chosen])}." for chosen, words in cases if chosen.any()]
    return [f"No point is beyond {limit}."] * (not beyond.any()) + findings


def _about_scale(found: Comparison) -> list[str]:
    return [f"A difference of scale is allowed for: {scale_words(found.scales)}."] * bool(
        found.scales and found.free_scale
    )


def comparison_warnings(found: Comparison) -> list[str]:
    """Its own, and those of each epoch alone."""
    warnings = list(found.warnings)
    test = found.equal_variances
    if test and not test.passed:
        warnings.append(
            f"the epochs are not equally precise (F = {test.statistic:.2f}, over {test.critical:.2f}), so the tests "
            "are only approximate; check each epoch's sigmas, or give --variance-components"
        )
    if not found.exhaustive:
        warnings.append("the search for the stable points was not exhaustive; --reference narrows it")
    for name, result in zip(found.names, found.epochs, strict=True):
        own = list(result.warnings)
        rows = result.observations
        fit = result.global_test
        own += map(str, result.exclusions[:_MOST_EXCLUSIONS])
        if (more := len(result.exclusions) - _MOST_EXCLUSIONS) > 0:
            own.append(f"{more:,} more are left out; a JSON report lists all")
        if fit and not fit.passed:
            own.append(f"the global test fails: σ₀ = {fit.sigma0:.2f}, outside {fit.lower:.2f} … {fit.upper:.2f}")
        if rows.suspect.any():
            worst = int(np.nan_to_num(np.abs(rows.w)).argmax())
            own.append(
                f"{counted(int(rows.suspect.sum()), 'suspect observation')}, the worst "
                f"{adjusted_network(result).tables.describe(worst)} with w = {rows.w[worst]:.1f}; a blunder looks like "
                "movement, and --blunders snoop leaves it out"
            )
        warnings += [line if line.startswith(name) else f"{name}: {line}" for line in own]
    return warnings
