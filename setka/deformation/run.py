"""The public functions `compare` and `detectable_movement`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from setka.adjustment.run import options_for
from setka.deformation.alignment import Survey, aligned
from setka.deformation.choice import Choice, Scored, choose, scale_differences, unchecked_members
from setka.deformation.common import CommonMarks
from setka.deformation.comparison import Background, Comparison, ScaleChange, StableSet, scale_words
from setka.deformation.dates import as_dates, years
from setka.deformation.differences import Differences
from setka.deformation.displacements import Displacements, displacement_table
from setka.deformation.freeing import release_statement
from setka.deformation.joint import Joint
from setka.deformation.marks import Identities, lookalikes
from setka.deformation.movements import Movements, TestLevels, movements
from setka.deformation.strain import Strain, StrainBlock, strain_of
from setka.deformation.variance import Variance, equal_variances
from setka.network.arguments import Ids, as_names
from setka.network.network import Network, tables_of
from setka.options.adjusting import OptionKeywords, Options
from setka.planning.layouts import require_positive
from setka.planning.table import Table, derived_from, rows_of
from setka.support.arrays import Texts
from setka.support.errors import InputError
from setka.support.wording import counted, listing
from setka.units import mm

_FAR = 0.5  # m; few structures move so far, and a new station under an old name does


def compare(
    networks: Sequence[Network],
    options: Options | None = None,
    *,
    reference: Ids | None = None,
    dates: Sequence[Any] | None = None,
    names: Sequence[str] | None = None,
    significance: float = 0.05,
    tolerance: float | None = None,
    free_scale: bool = False,
    strain: Mapping[str, Ids] | None = None,
    link: Mapping[str, str] | Ids = (),
    reset: Ids = (),
    **changes: Unpack[OptionKeywords],
) -> Comparison:
    """Find which points stood still between epochs, and how the others moved.

    Args:
        networks: two or more, in order of time. Each is adjusted free; its control is released.
        options: the options of those adjustments. Other keywords are its fields, as for `adjust`.
        reference: the ids among which stable points are sought; by default all that are common.
        dates: the times of the epochs, for velocities. They may be dates, texts like '2024-03-15', or years like
            2024.2.
        names: the names of the epochs, for messages and reports.
        significance: the chance that any point at all is wrongly said to have moved.
        tolerance: a limit on the length of a displacement, in metres. It has no part in the tests.
        free_scale: let the lengths of each epoch have a scale of their own.
        strain: blocks of points, by name, whose horizontal strain is wanted.
        link: for marks that were renamed, a mapping from the new name to the old.
        reset: marks that were set anew: 'P@3' from the third epoch on, or 'P' in every epoch.

    Returns:
        A `Comparison`. Its displacements are those of one joint adjustment, in which the stable points have one
        position.

    >>> import setka
    >>> epochs = [setka.read(f"data/dam/{day}.csv") for day in ("2024-04-10", "2025-10-15")]
    >>> found = setka.compare(epochs, reference=["R1", "R2", "R3", "R4", "R5"])
    >>> found.stable, found.points["C3"].moved
    (['R1', 'R2', 'R3', 'R5'], True)
    """
    surveys = _surveys(networks, names, options, changes)
    times = None if dates is None else as_dates(dates, len(surveys))
    _require_levels(significance, tolerance)
    wanted = [] if reference is None else as_names("reference", reference)
    identities = Identities.of(link, reset, [survey.tables.points.index for survey in surveys])
    wanted = [identities.links.get(name, name) for name in wanted]
    common = CommonMarks(aligned(surveys, identities, wanted))
    ids = common.aligned.ids
    results = tuple(epoch.result for epoch in common.aligned.epochs)

    variance, warnings = Variance.pooled(results)
    candidates, has_all_candidates, candidate_warnings = common.candidates(wanted)
    all_candidates = Differences(candidates, candidates.marks, free_scale)
    choice = choose(all_candidates, variance, significance, ids, common.aligned.xyz[:, :2])
    changes_of_scale, about_scale = _scale_changes(all_candidates, choice, variance, significance, common)

    power = results[0].options.power
    compared = common.compared
    levels = TestLevels(variance, significance / len(compared), power, None if times is None else years(times))
    results_by_mark = Movements.empty(len(ids), len(surveys))
    stable = np.zeros(len(ids), bool)
    if choice.stable is not None:
        results_by_mark = movements(Joint(choice.stable, common.axes), compared, levels)
        stable[choice.stable.marks] = True
    table = rows_of(displacement_table(ids, results_by_mark, common.seen, stable, levels, tolerance), compared)

    def described(scored: Scored) -> StableSet:
        test = variance.test(scored.differences.misfit, scored.differences.dof, significance)
        return StableSet(tuple(ids[scored.marks]), test, scored.score)

    warnings += [
        *candidate_warnings,
        *about_scale,
        *_warnings_about_points(table, choice, ids),
        *lookalikes(common.unmatched),
    ]
    if any(survey.options.datum or survey.options.control for survey in surveys):
        warnings.append("--datum and --control change nothing: the stable points are the datum; see --reference")
    background = Background(
        xyz=common.aligned.xyz[compared],
        history=results_by_mark.history[compared],
        history_sigmas=results_by_mark.history_sigmas[compared],
        covariance=results_by_mark.covariance[compared],
        statements=release_statement(common.aligned.released),
    )
    return Comparison(
        epochs=results,
        names=tuple(survey.name for survey in surveys),
        dates=times,
        sigma0=variance.factor**0.5,
        dof=variance.dof,
        equal_variances=equal_variances(results, significance),
        candidates=tuple(ids[candidates.marks]),
        congruence=variance.test(all_candidates.misfit, all_candidates.dof, significance),
        stable=ids[stable].tolist(),
        stable_set=None if choice.stable is None else described(Scored(choice.stable, choice.ranked[0].score)),
        runners_up=tuple(map(described, choice.runners_up)),
        doubts=tuple(choice.doubts),
        exhaustive=has_all_candidates and choice.exhaustive,
        points=Displacements(derived_from(table, [name for survey in surveys for name in survey.tables.files])),
        unmatched=common.unmatched,
        scales=changes_of_scale,
        free_scale=free_scale,
        strains=tuple(_strain(*block, common, free_scale, variance, significance) for block in (strain or {}).items()),
        significance=significance,
        tolerance=tolerance,
        warnings=tuple(warnings),
        _background=background,
    )


def detectable_movement(
    network: Network,
    options: Options | None = None,
    *,
    reference: Ids | None = None,
    significance: float = 0.05,
    **changes: Unpack[OptionKeywords],
) -> Table:
    """The least movement of each point that `compare` would find, if a plan were measured twice.

    Args:
        network: the planned network. It needs no values, and its control is released.
        options: as for `design`; other keywords are its fields. `power` is the chance of finding the movement.
        reference: the points that will be stable; by default all but the one that moves.
        significance: as for `compare`.

    Returns:
        A table of `id`, `reference`, and `detectable_mm` in the worst direction. That is infinite for a reference
        point that the others cannot check, and NaN for a point that they do not fix.

    >>> import setka
    >>> table = setka.detectable_movement(setka.read("data/dam/2024-04-10.csv"), reference=["R1", "R2", "R3"])
    >>> bool(table["detectable_mm"].max() < 10)
    True
    """
    _require_levels(significance, None)
    wanted = [] if reference is None else as_names("reference", reference)
    survey = Survey("the plan", tables_of(network), options_for(network, options, changes))
    once = aligned([survey], Identities({}, {}), wanted, planned=True)
    common = CommonMarks(replace(once, epochs=once.epochs * 2))
    candidates = common.candidates(wanted)[0]
    compared = common.compared
    levels = TestLevels(Variance(1.0, None), significance / len(compared), survey.options.power, None)
    results_by_mark = movements(Joint(Differences(candidates, candidates.marks), common.axes), compared, levels)
    is_reference = np.isin(compared, candidates.marks)
    columns = {
        "id": once.ids[compared],
        "reference": is_reference,
        "detectable_mm": results_by_mark.detectable[compared] / mm,
    }
    return derived_from(Table(columns), survey.tables.files)


def _require_levels(significance: float, tolerance: float | None) -> None:
    if not 1e-6 <= significance < 1:
        raise InputError(f"the significance must lie between 0.000001 and 1, not {significance}")
    if tolerance is not None:
        require_positive(False, **{"the tolerance": tolerance})


def _surveys(
    networks: Sequence[Network], names: Sequence[str] | None, options: Options | None, changes: Mapping[str, Any]
) -> list[Survey]:
    """Check the epochs and their names, and merge each one's options with those of its files."""
    if isinstance(networks, Network | str) or len(networks := list(networks)) < 2:
        raise InputError("a comparison needs two epochs or more")
    labels = [f"epoch {number + 1}" for number in range(len(networks))] if names is None else as_names("names", names)
    if len(labels) != len(networks):
        raise InputError(f"there are {len(networks)} epochs, so there must be {len(networks)} names")
    return [
        Survey(name, tables_of(network), options_for(network, options, changes))
        for name, network in zip(labels, networks, strict=True)
    ]


def _scale_changes(
    all_candidates: Differences, choice: Choice, variance: Variance, significance: float, common: CommonMarks
) -> tuple[tuple[ScaleChange, ...], list[str]]:
    """Estimate the epochs' scales against each other, and warn if a difference shows as movement.

    A change of scale drives outer points out of the stable set, so the set is sought again with the scale left free.
    """
    numbers = scale_differences(all_candidates)[0]
    ids = common.aligned.ids
    if not numbers:
        if all_candidates.free_scale:
            return (), ["--free-scale changes nothing: the epochs' lengths cannot be set against each other"]
        return (), []
    level = significance / len(all_candidates.marks)
    stable = choice.stable
    explains_more = True
    if not all_candidates.free_scale and (stable is None or len(stable.marks) < len(all_candidates.marks)):
        other = choose(replace(all_candidates, free_scale=True), variance, significance, ids, common.aligned.xyz[:, :2])
        explains_more = choice.ranked[0].score - other.ranked[0].score > variance.critical(len(numbers), level)
        explains_more &= other.stable is not None and other.stable.dof > 0
        stable = other.stable if explains_more else stable
    if stable is None:
        return (), []
    numbers, values, cofactors = scale_differences(stable)
    sigmas = np.sqrt(variance.factor * np.diagonal(cofactors))
    limit = variance.critical(1, level / max(len(numbers), 1)) ** 0.5
    changes = tuple(
        ScaleChange(number + 1, float(value), float(sigma), bool(explains_more and abs(value) > limit * sigma))
        for number, value, sigma in zip(numbers, values, sigmas, strict=True)
    )
    words = scale_words(change for change in changes if change.significant)
    if not words or all_candidates.free_scale:
        return changes, []
    warning = (
        f"the scale differs, by {words}, and shows as movement. If that is the instrument and not the "
        f"ground, give --free-scale; {counted(len(stable.marks), 'point')} would then be stable"
    )
    return changes, [warning]


def _warnings_about_points(table: Table, choice: Choice, ids: Texts) -> list[str]:
    """Warnings about stable points that nothing checks, and about points that are undetermined or moved very far."""
    if choice.stable is None:
        return []
    unchecked = choice.stable.marks[unchecked_members(choice.stable) & bool(choice.stable.dof)]
    cases = (
        (ids[unchecked], "nothing checks that these stable points stood still: {}"),
        (
            table["id"][table["status"] == "undetermined"],
            "the stable points do not fix the position of {}; name more reference points",
        ),
        (
            table["id"][table["length"] > _FAR],
            f"{{}} moved by over {_FAR:g} m; name a free station or a mark that was set anew with --reset",
        ),
    )
    return [template.format(listing(names)) for names, template in cases if len(names)]


def _strain(
    name: str, ids: Ids, common: CommonMarks, free_scale: bool, variance: Variance, significance: float
) -> Strain:
    """The strain of one named block, whose points must have positions in the first epoch and in the last."""
    marks = common.locate(f"the strain of {name}", as_names("strain", ids))
    epochs = common.aligned.epochs
    ends = [epochs[0], epochs[-1]]
    unknown = np.stack([epoch.unknown_of(len(common.aligned.ids))[marks, :2] for epoch in ends])
    if len(lacking := common.aligned.ids[marks[(unknown < 0).any(axis=(0, 2))]]):
        raise InputError(f"the strain of {name} needs {listing(lacking)} in plan, in the first epoch and in the last")
    return strain_of(StrainBlock(name, common.aligned.ids[marks], unknown), ends, free_scale, variance, significance)
