"""A comparison in a few sentences, for someone who is no surveyor."""

import numpy as np

from setka.adjustment.result import adjusted_network
from setka.adjustment.verdict import Verdict
from setka.deformation.comparison import Comparison, scale_words
from setka.support.wording import counted, listing
from setka.units import mm

_MOST_EXCLUSIONS = 8  # of one epoch


def comparison_verdict(comparison: Comparison) -> Verdict:
    """The verdict fails if anything moved.

    It is in doubt if some point or the choice of stable points could not be judged.
    """
    table = comparison.points.table
    total = counted(len(comparison.points), "point")
    if not comparison.stable:
        findings = [
            f"No set of the {len(comparison.candidates):,} candidates has kept its shape, so there is nothing to count "
            "displacements from.",
            "Name marks that are known to have stood still with --reference, or measure to firmer ground.",
        ]
        return Verdict(False, "Nothing is stable", findings + _about_scale(comparison))
    moved = np.flatnonzero(table["status"] == "moved")
    moved = moved[np.argsort(-table["length"][moved], kind="stable")]
    headline = f"{len(moved):,} of {total} moved" if len(moved) else f"No significant movement at any of {total}"
    findings = []
    if undetermined := int((table["status"] == "undetermined").sum()):
        headline = f"{len(moved):,} of {total} moved, and {undetermined:,} could not be judged"
    if comparison.doubts:
        checked = comparison.stable_set and comparison.stable_set.congruence
        headline += ", but the data cannot decide which points stood still" if checked else ", if the reference held"
        findings += comparison.doubts
    if len(moved):
        amounts = (f"{table['id'][row]} by {table['length'][row] / mm:.1f} mm" for row in moved)
        findings.append(f"Moved: {listing(amounts, 8)}.")
    findings.append(f"Stable, and so the basis of all displacements: {listing(comparison.stable, 12)}.")
    if 2 * len(comparison.stable) < len(comparison.candidates):
        findings.append(f"Those are only {len(comparison.stable):,} of {len(comparison.candidates):,} candidates.")
    if len(finite := np.flatnonzero(np.isfinite(table["detectable"]))):
        detectable = table["detectable"][finite] / mm
        findings.append(
            f"The least movement that the surveys can be relied on to show is {detectable.min():.1f} to "
            f"{detectable.max():.1f} mm."
        )
    if unsteady := [name for name in table["id"][moved] if comparison.points[name].steady is False]:
        findings.append(f"Not moving at a steady rate: {listing(unsteady)}.")
    lost = _lost_points(comparison)
    findings += [*_about_tolerance(comparison), *_about_scale(comparison), *lost]
    if comparison.unmatched:
        findings.append(f"Not compared, as no second epoch determines them: {listing(comparison.unmatched)}.")
    if len(moved) or any(table["beyond_tolerance"]):
        return Verdict(False, headline, findings)
    return Verdict(None if comparison.doubts or undetermined or lost else True, headline, findings)


def _lost_points(comparison: Comparison) -> list[str]:
    """A finding for the observed points that could not be adjusted once the control was released."""
    lost: dict[str, None] = {}
    for result in comparison.epochs:
        tables = adjusted_network(result).tables
        observed = tables.observations.needed_components(len(tables.points)).any(axis=1)
        lost |= dict.fromkeys(tables.points.ids[observed & ~adjusted_network(result).in_use.any(axis=1)])
    names = [name for name in lost if name not in comparison.points and name not in comparison.unmatched]
    if not names:
        return []
    return [f"Not compared, as the observations without the control do not fix them: {listing(names)}."]


def _about_tolerance(comparison: Comparison) -> list[str]:
    """The findings that set the displacements, and what could go undetected, against the user's tolerance."""
    if comparison.tolerance is None:
        return []
    table = comparison.points.table
    limit = f"the tolerance of {comparison.tolerance / mm:g} mm"
    beyond = table["beyond_tolerance"].astype(bool)
    moved = table["status"] == "moved"
    cases = (
        (beyond & moved, f"Beyond {limit}"),
        (beyond & ~moved, f"Beyond {limit}, though perhaps by errors of measurement alone"),
        (~beyond & moved, f"Moved, but within {limit}"),
        (~beyond & (table["detectable"] > comparison.tolerance), f"A movement of {limit} could go unseen at"),
    )
    findings = [f"{words}: {listing(table['id'][chosen])}." for chosen, words in cases if chosen.any()]
    if not beyond.any():
        findings.insert(0, f"No point is beyond {limit}.")
    return findings


def _about_scale(comparison: Comparison) -> list[str]:
    if not (comparison.scales and comparison.free_scale):
        return []
    return [f"A difference of scale is allowed for: {scale_words(comparison.scales)}."]


def comparison_warnings(comparison: Comparison) -> list[str]:
    """The comparison's warnings, followed by those of each epoch under its name."""
    warnings = list(comparison.warnings)
    test = comparison.equal_variances
    if test and not test.passed:
        warnings.append(
            f"the epochs are not equally precise (F = {test.statistic:.2f}, over {test.critical:.2f}), so the tests "
            "are only approximate; check each epoch's sigmas, or give --variance-components"
        )
    if not comparison.exhaustive:
        warnings.append("the search for the stable points was not exhaustive; --reference narrows it")
    for name, result in zip(comparison.names, comparison.epochs, strict=True):
        of_epoch = list(result.warnings)
        observations = result.observations
        global_test = result.global_test
        of_epoch += map(str, result.exclusions[:_MOST_EXCLUSIONS])
        if (more := len(result.exclusions) - _MOST_EXCLUSIONS) > 0:
            of_epoch.append(f"{more:,} more are left out; a JSON report lists all")
        if global_test and not global_test.passed:
            of_epoch.append(
                f"the global test fails: σ₀ = {global_test.sigma0:.2f}, outside {global_test.lower:.2f} … "
                f"{global_test.upper:.2f}"
            )
        if observations.suspect.any():
            worst = int(np.nan_to_num(np.abs(observations.w)).argmax())
            of_epoch.append(
                f"{counted(int(observations.suspect.sum()), 'suspect observation')}, the worst "
                f"{adjusted_network(result).tables.describe(worst)} with w = {observations.w[worst]:.1f}; a blunder "
                "looks like "
                "movement, and --blunders snoop leaves it out"
            )
        warnings += [line if line.startswith(name) else f"{name}: {line}" for line in of_epoch]
    return warnings
