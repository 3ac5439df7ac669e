"""The warnings of a comparison. Those of its epochs are merged, since a series repeats each many times."""

import re
from collections import defaultdict

import numpy as np
from scipy import special

from setka.adjustment.result import adjusted_network
from setka.deformation.comparison import Comparison, background_of
from setka.deformation.mark_tests import LEAST_SERIES
from setka.support.wording import counted, listing

_MOST_EXCLUSIONS = 8
_MOST_KINDS = 12  # of the epochs' warnings
_BY_CHANCE = 0.01  # A count of failed tests is reported if chance gives as many less often than this.


def comparison_warnings(comparison: Comparison) -> list[str]:
    """The comparison's warnings, followed by those of the epochs. A JSON report has each epoch's in full."""
    warnings = list(comparison.warnings)
    test = comparison.equal_variances
    if test and not test.passed:
        warnings.append(
            f"the epochs are not equally precise (F = {test.statistic:.2f}, over {test.critical:.2f}), so the tests "
            "are only approximate; check each epoch's sigmas, or give --variance-components"
        )
    if not comparison.exhaustive and len(comparison.stable) < len(comparison.candidates):
        warnings.append("the search for the stable points was not exhaustive; --reference narrows it")
    return [
        *warnings,
        *_merged(comparison),
        *_exclusions(comparison),
        *_global_tests(comparison),
        *_suspects(comparison),
    ]


def _under(name: str, text: str) -> str:
    return text if text.startswith(name) else f"{name}: {text}"


def _others(comparison: Comparison, numbers: list[int]) -> str:
    """The end of a warning that these further epochs share."""
    labels = background_of(comparison).labels
    if not numbers:
        return ""
    if len(numbers) == len(labels) - 1 > 1:
        return f". The like holds for all {len(labels):,} epochs"
    return f". The like holds for {counted(len(numbers), 'other epoch')}: {listing((labels[n] for n in numbers), 3)}"


def _merged(comparison: Comparison) -> list[str]:
    """One warning of each kind, from the newest epoch that has it.

    Warnings are alike if they differ only in numbers and names.
    """
    by_kind: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for number in reversed(range(len(comparison.epochs))):
        for text in comparison.epochs[number].warnings:
            plain_words = re.findall(r"(?<!\S)[a-z]{2,}(?=[ ,:;]|$)", text.removeprefix(comparison.names[number]))
            by_kind[" ".join(plain_words[:8])][number].append(text)
    warnings = []
    for by_epoch in by_kind.values():
        newest, *others = by_epoch
        *first, last = (_under(comparison.names[newest], text) for text in by_epoch[newest])
        warnings += [*first, last + _others(comparison, others)]
    if len(warnings) > _MOST_KINDS:
        return [
            *warnings[:_MOST_KINDS],
            f"the epochs have {len(warnings) - _MOST_KINDS:,} more warnings; JSON lists all",
        ]
    return warnings


def _exclusions(comparison: Comparison) -> list[str]:
    """What the adjustments left out, with the newest epoch first."""
    epochs = list(zip(comparison.names, comparison.epochs, strict=True))[::-1]
    total = sum(len(result.exclusions) for _, result in epochs)
    warnings = [
        _under(name, str(exclusion)) for name, result in epochs for exclusion in result.exclusions[:_MOST_EXCLUSIONS]
    ]
    if total <= _MOST_EXCLUSIONS:
        return warnings
    affected = counted(sum(bool(result.exclusions) for _, result in epochs), "epoch")
    return [*warnings[:3], f"in all, {total:,} observations or points are left out of {affected}; JSON lists all"]


def _is_chance(failures: int, trials: int, probability: float) -> bool:
    return bool(special.bdtrc(failures - 1, trials, probability) > _BY_CHANCE)


def _global_tests(comparison: Comparison) -> list[str]:
    """The epochs that fail their global test, unless they are a series' usual share."""
    tests = {number: result.global_test for number, result in enumerate(comparison.epochs) if result.global_test}
    failed = [number for number, test in tests.items() if not test.passed]
    if not failed:
        return []
    worst = max(failed, key=lambda number: tests[number].sigma0)
    test = tests[worst]
    is_usual = _is_chance(len(failed), len(tests), 1 - comparison.epochs[0].confidence)
    is_extreme = special.chdtrc(test.dof, test.statistic) * len(tests) < _BY_CHANCE
    if len(comparison.epochs) >= LEAST_SERIES and is_usual and not is_extreme:
        return []
    text = f"the global test fails: σ₀ = {test.sigma0:.2f}, outside {test.lower:.2f} … {test.upper:.2f}"
    return [_under(comparison.names[worst], text) + _others(comparison, [n for n in reversed(failed) if n != worst])]


def _suspects(comparison: Comparison) -> list[str]:
    """The epochs that have suspect observations, with the worst of all named, unless chance explains them."""
    counts = [int(result.observations.suspect.sum()) for result in comparison.epochs]
    numbers = [number for number in reversed(range(len(counts))) if counts[number]]
    if not numbers:
        return []
    sizes = {number: np.nan_to_num(np.abs(comparison.epochs[number].observations.w)) for number in numbers}
    worst = max(numbers, key=lambda number: sizes[number].max())
    result = comparison.epochs[worst]
    row = int(sizes[worst].argmax())
    tested = sum(int(np.isfinite(epoch.observations.w).sum()) for epoch in comparison.epochs)
    is_extreme = 2 * special.ndtr(-sizes[worst][row]) * tested < _BY_CHANCE
    # The two readings of a pair of faces are suspect together, so they count once.
    is_usual = _is_chance((sum(counts) + 1) // 2, tested, result.options.alpha)
    if len(counts) >= LEAST_SERIES and is_usual and not is_extreme:
        return []
    text = (
        f"{counted(counts[worst], 'suspect observation')}, the worst {adjusted_network(result).tables.describe(row)} "
        f"with w = {result.observations.w[row]:.1f}; a blunder looks like movement, and --blunders snoop leaves it out"
    )
    return [_under(comparison.names[worst], text) + _others(comparison, [n for n in numbers if n != worst])]
