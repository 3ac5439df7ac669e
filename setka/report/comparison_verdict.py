"""A comparison in a few sentences, for someone who is no surveyor."""

from collections import defaultdict

import numpy as np

from setka.adjustment.result import adjusted_network
from setka.adjustment.verdict import Verdict
from setka.deformation.causes import cause_words
from setka.deformation.comparison import Comparison, UnjudgedEpoch, background_of, scale_words
from setka.deformation.judgement import NOT_OBSERVED
from setka.support.arrays import Indices, Mask
from setka.support.phrases import joined, phrase
from setka.support.times import date_text
from setka.support.wording import counted, listing
from setka.units import mm

_CLEARLY_LARGER = 3.0  # A point's largest displacement is named beside its latest if it is so many sigmas larger.


def has_displacements(comparison: Comparison) -> bool:
    """Whether anything is known to stand still: some points, or the frame of the coordinates."""
    return bool(comparison.stable) or background_of(comparison).frame_is_given


def comparison_verdict(comparison: Comparison) -> Verdict:
    """The verdict fails if anything moved or was beyond the tolerance.

    It passes only if every point and every epoch could be judged, and the stable points are beyond doubt.
    """
    table = comparison.points.table
    if not has_displacements(comparison):
        findings = [
            phrase(
                "No set of the {count:,} candidates has kept its shape, so there is nothing to count displacements "
                "from.",
                count=len(comparison.candidates),
            ),
            phrase("Name marks that are known to have stood still with --reference, or measure to firmer ground."),
        ]
        findings += [*_about_epochs(comparison), *_about_scale(comparison)]
        return Verdict(False, phrase("Nothing is stable") + _explanation(comparison), findings)

    unjudged = _unjudged_points(comparison)
    lost = _lost_points(comparison)
    findings = [
        *comparison.doubts,
        *_about_epochs(comparison),
        *(
            phrase("Not judged {on}, as {reason}: {names}.", on=_on(comparison), reason=reason, names=listing(names))
            for reason, names in unjudged.items()
        ),
        *_about_movement(comparison),
        *_about_tolerance(comparison),
        *_about_scale(comparison),
        *lost,
    ]
    if comparison.unmatched:
        findings.append(
            phrase("Not compared, as no second epoch determines them: {names}.", names=listing(comparison.unmatched))
        )
    headline = _headline(comparison, unjudged)
    if comparison.moved or any(table["beyond_tolerance"]):
        return Verdict(False, headline, findings)
    is_open = comparison.doubts or comparison.unjudged_epochs or unjudged or lost
    return Verdict(None if is_open else True, headline, findings)


def _headline(comparison: Comparison, unjudged: dict[str, list[str]]) -> str:
    """What moved, and what could not be judged. It gives no all-clear before it has named those."""
    table = comparison.points.table
    total = len(comparison.points)
    moved = len(comparison.moved)
    gaps = _gaps(comparison, unjudged)
    is_beyond = table["beyond_tolerance"].astype(bool)
    if moved:
        outcome = phrase("{moved:,} of {points} moved", moved=moved, points=counted(total, "point"))
    elif is_beyond.any():
        outcome = phrase(
            "No movement is significant, but the tolerance is exceeded at {names}",
            names=listing(table["id"][is_beyond], 4),
        )
    else:
        outcome = phrase("No significant movement at any of {points}", points=counted(total, "point"))
    if comparison.doubts:
        checked = comparison.stable_set and comparison.stable_set.congruence
        outcome += (
            phrase(", but the data cannot decide which points stood still")
            if checked
            else phrase(", if the reference held")
        )
    outcome += _explanation(comparison)
    if not gaps:
        return outcome
    if moved or is_beyond.any():
        return joined(". ", [outcome, *gaps])
    return joined(". ", [*gaps, phrase("What could be judged shows no significant movement")])


def _explanation(comparison: Comparison) -> str:
    causes = background_of(comparison).explained_by
    return (
        phrase("; a change of {cause_words} between the epochs may explain that", cause_words=cause_words(causes))
        if causes
        else ""
    )


def _label(epoch: UnjudgedEpoch) -> str:
    return date_text(epoch.date) if epoch.date else epoch.name


def _on(comparison: Comparison) -> str:
    return phrase(
        "{value} {newest}",
        value=phrase("on") if comparison.dates else phrase("in"),
        newest=background_of(comparison).newest,
    )


def _newest_if_unjudged(comparison: Comparison) -> UnjudgedEpoch | None:
    epochs = comparison.unjudged_epochs
    return epochs[-1] if epochs and _label(epochs[-1]) == background_of(comparison).newest else None


def _gaps(comparison: Comparison, unjudged: dict[str, list[str]]) -> list[str]:
    """The headline's sentences on what could not be judged, with the newest epoch first."""
    gaps = []
    earlier = list(comparison.unjudged_epochs)
    if newest := _newest_if_unjudged(comparison):
        gaps.append(
            phrase(
                "The newest epoch, {label}, could not be judged: {reason}", label=_label(newest), reason=newest.reason
            )
        )
        earlier.pop()
    for reason, names in list(unjudged.items())[:2]:
        gaps.append(
            phrase(
                "{names} could not be judged {on}: {for_each}",
                names=listing(names, 4),
                on=_on(comparison),
                for_each=_for_each(reason, len(names)),
            )
        )
    if len(earlier) == 1:
        gaps.append(
            phrase(
                "The epoch {label} could not be judged: {reason}", label=_label(earlier[0]), reason=earlier[0].reason
            )
        )
    elif earlier:
        latest = earlier[-1]
        gaps.append(
            phrase(
                "{count:,} earlier epochs could not be judged, the last {label}: {reason}",
                count=len(earlier),
                label=_label(latest),
                reason=latest.reason,
            )
        )
    return gaps


def _for_each(reason: str, count: int) -> str:
    return reason if count == 1 else phrase("for each, {reason}", reason=reason)


def _unjudged_points(comparison: Comparison) -> dict[str, list[str]]:
    """The points that the newest epoch could not judge, by reason. If it judged none, the epoch is named instead."""
    table = comparison.points.table
    is_unjudged = table["unjudged"] != ""
    if not (comparison.stable_set and comparison.stable_set.congruence):  # a doubt says that nothing checks these
        is_unjudged &= table["status"] != "stable"
    by_reason: dict[str, list[str]] = defaultdict(list)
    if not _newest_if_unjudged(comparison):
        for name, reason in zip(table["id"][is_unjudged], table["unjudged"][is_unjudged], strict=True):
            by_reason[reason].append(name)
        for name in background_of(comparison).lost:
            by_reason[NOT_OBSERVED].append(name)
    return dict(by_reason)


def _about_epochs(comparison: Comparison) -> list[str]:
    """A finding for the epochs that were left out, and one for those that have too few stable points."""
    left_out = [epoch for epoch in reversed(comparison.unjudged_epochs) if epoch.left_out]
    weak = [epoch for epoch in reversed(comparison.unjudged_epochs) if not epoch.left_out]
    findings = []
    if left_out:
        reasons = listing(
            (phrase("{label} ({reason})", label=_label(epoch), reason=epoch.reason) for epoch in left_out), 4
        )
        findings.append(phrase("Left out, as they could not be read or adjusted: {reasons}.", reasons=reasons))
    if weak:
        findings.append(
            phrase(
                "Not judged, as they have too few of the stable points: {names}.", names=listing(map(_label, weak), 8)
            )
        )
    return findings


def _amounts(comparison: Comparison, rows: Indices) -> list[str]:
    """Each point with its latest displacement, and with its largest if that was clearly larger."""
    table = comparison.points.table
    labels = background_of(comparison).labels
    amounts = []
    for row in rows:
        amount = phrase("{id} by {total:.1f} mm", id=table["id"][row], total=table["total"][row] / mm)
        sigma = np.nanmax([table[f"s{axis}"][row] for axis in "xyz"])
        if table["largest"][row] > table["total"][row] + _CLEARLY_LARGER * sigma:
            amount += phrase(
                " (but by {largest:.1f} mm {when})",
                largest=table["largest"][row] / mm,
                when=_when(comparison, labels, row),
            )
        amounts.append(amount)
    return amounts


def _when(comparison: Comparison, labels: tuple[str, ...], row: int) -> str:
    """The epoch of a point's largest displacement."""
    return phrase(
        "{value} {labels}",
        value=phrase("on") if comparison.dates else phrase("in"),
        labels=labels[comparison.points.table["largest_epoch"][row] - 1],
    )


def _by_size(comparison: Comparison, chosen: Mask) -> Indices:
    rows = np.flatnonzero(chosen)
    return rows[np.argsort(-comparison.points.table["largest"][rows], kind="stable")]


def _about_movement(comparison: Comparison) -> list[str]:
    """The findings on which points moved, and which are stable."""
    table = comparison.points.table
    moved = _by_size(comparison, table["status"] == "moved")
    findings = []
    if len(moved):
        findings.append(phrase("Moved: {names}.", names=listing(_amounts(comparison, moved), 8)))
    if comparison.stable:
        findings.append(
            phrase("Stable, and so the basis of all displacements: {names}.", names=listing(comparison.stable, 12))
        )
    else:
        findings.append(
            phrase("The coordinates' frame is taken to stand still. Name points with --reference to check that.")
        )
    if 2 * len(comparison.stable) < len(comparison.candidates):
        findings.append(
            phrase(
                "Those are only {count:,} of {count_2:,} candidates.",
                count=len(comparison.stable),
                count_2=len(comparison.candidates),
            )
        )
    detectable = table["detectable"][np.isfinite(table["detectable"])] / mm
    if len(detectable):
        findings.append(
            phrase(
                "The least movement that the surveys can be relied on to show is {least:.1f} to {largest:.1f} mm.",
                least=detectable.min(),
                largest=detectable.max(),
            )
        )
    if unsteady := [table["id"][row] for row in moved if table["steady"][row] is False]:
        findings.append(phrase("Not moving at a steady rate: {names}.", names=listing(unsteady)))
    if (has_replaced := background_of(comparison).carried.any(axis=1)).any():
        findings.append(
            phrase(
                "The totals of {names} include the marks that they replaced, but not any movement between the old "
                "mark's last epoch and the new one's first.",
                names=listing(table["id"][has_replaced]),
            )
        )
    return findings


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
    return [
        phrase("Not compared, as the observations without the control do not fix them: {names}.", names=listing(names))
    ]


def _about_tolerance(comparison: Comparison) -> list[str]:
    """The findings that set the displacements, and what could go undetected, against the user's tolerance."""
    if comparison.tolerance is None:
        return []
    table = comparison.points.table
    background = background_of(comparison)
    limit = phrase("the tolerance of {tolerance:g} mm", tolerance=comparison.tolerance / mm)
    is_beyond = table["beyond_tolerance"].astype(bool)
    is_within = np.array([verdict is False for verdict in table["beyond_tolerance"]], bool)
    has_moved = (table["status"] == "moved") | background.carried.any(axis=1)

    def with_sizes(chosen: Mask) -> str:
        return listing(
            phrase(
                "{id} ({largest:.1f} mm {when})",
                id=table["id"][row],
                largest=table["largest"][row] / mm,
                when=_when(comparison, background.labels, row),
            )
            for row in _by_size(comparison, chosen)
        )

    findings = []
    if is_within.all() and not comparison.unjudged_epochs and not background.lost:
        findings.append(phrase("No point is beyond {limit}, in any epoch.", limit=limit))
    elif not is_beyond.any():
        findings.append(phrase("What could be judged is within {limit}. The rest may or may not be.", limit=limit))
    if (is_beyond & has_moved).any():
        findings.append(
            phrase("Beyond {limit}: {with_sizes}.", limit=limit, with_sizes=with_sizes(is_beyond & has_moved))
        )
    if (is_beyond & ~has_moved).any():
        findings.append(
            phrase(
                "Beyond {limit}, though perhaps by errors of measurement alone: {with_sizes}.",
                limit=limit,
                with_sizes=with_sizes(is_beyond & ~has_moved),
            )
        )
    if (is_within & has_moved).any():
        findings.append(
            phrase(
                "Moved, but within {limit}: {names}.", limit=limit, names=listing(table["id"][is_within & has_moved])
            )
        )
    if (is_weak := ~is_beyond & (table["detectable"] > comparison.tolerance)).any():
        findings.append(
            phrase(
                "A movement of {limit} could go unseen at: {names}.", limit=limit, names=listing(table["id"][is_weak])
            )
        )
    return findings


def _about_scale(comparison: Comparison) -> list[str]:
    if not (comparison.scales and comparison.free_scale):
        return []
    if len(comparison.scales) > 4:
        values = [change.value / 1e-6 for change in comparison.scales]
        return [
            phrase(
                "A difference of scale is allowed for: from {values:+.1f} to {values_2:+.1f} ppm.",
                values=min(values),
                values_2=max(values),
            )
        ]
    return [phrase("A difference of scale is allowed for: {scale_words}.", scale_words=scale_words(comparison.scales))]
