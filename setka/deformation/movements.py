"""Each mark's displacement, its test, what could have been detected, and its velocity."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from setka.deformation.congruence import Congruence
from setka.deformation.evidence import Evidence, in_batches, member_evidence
from setka.deformation.histories import histories_of
from setka.deformation.mark_tests import MarkTests
from setka.support.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Movements:
    """The results for all compared marks, in metres and years, scaled by the pooled σ₀. What is not known is NaN."""

    history: Floats  # (marks, epochs, 3): the displacements since the epoch `first`
    history_covariance: Floats  # (marks, epochs, 3, 3)
    is_fixed: Mask  # (marks, epochs, 3): whether the stable marks, or the other stable marks, fix that coordinate
    residuals: Floats  # (marks, epochs, 3): for a stable mark, its offset from where the others place it
    first: Indices  # the displacement runs from this epoch
    last: Indices  # to this one
    displacement: Floats  # (marks, 3)
    covariance: Floats  # (marks, 3, 3)
    test: Indices  # into `TESTS`
    statistic: Floats
    critical: Floats
    detectable: Floats
    velocity: Floats  # (marks, 3)
    velocity_covariance: Floats  # (marks, 3, 3)
    steady_statistic: Floats  # the F test of what steady motion leaves of the history
    steady_critical: Floats

    @classmethod
    def empty(cls, is_observed: Mask) -> Self:
        """Results in which nothing is known, for marks that these epochs (marks, epochs) observed."""
        marks, epochs = is_observed.shape

        def unknown(*shape: int) -> Floats:
            return np.full((marks, *shape), np.nan)

        return cls(
            history=unknown(epochs, 3),
            history_covariance=unknown(epochs, 3, 3),
            is_fixed=np.zeros((marks, epochs, 3), bool),
            residuals=unknown(epochs, 3),
            first=is_observed.argmax(axis=1),
            last=_last(is_observed),
            displacement=unknown(3),
            covariance=unknown(3, 3),
            test=np.zeros(marks, int),
            statistic=unknown(),
            critical=unknown(),
            detectable=unknown(),
            velocity=unknown(3),
            velocity_covariance=unknown(3, 3),
            steady_statistic=unknown(),
            steady_critical=unknown(),
        )

    @property
    def exceeds(self) -> Mask:
        """Whether each mark's test fails."""
        return np.asarray(self.statistic > self.critical)

    def turn(self, rotations: Floats) -> None:
        """Turn each mark's horizontal axes by its matrix (marks, 2, 2), in place."""
        for vectors in (self.history, self.residuals, self.displacement, self.velocity):
            vectors[..., :2] = np.einsum("pab,p...b->p...a", rotations, vectors[..., :2])
        for matrices in (self.history_covariance, self.covariance, self.velocity_covariance):
            matrices[..., :2, :] = np.einsum("pab,p...bc->p...ac", rotations, matrices[..., :2, :])
            matrices[..., :2] = np.einsum("pab,p...b->p...a", rotations, matrices[..., :2])


class _Span(NamedTuple):
    """The two epochs between which each mark's displacement is given. All its components come from those two."""

    axes: Mask  # (marks, axes): the components; none if the mark is undetermined
    is_complete: Mask  # (marks, epochs): the epochs that have all of them
    first: Indices
    last: Indices

    @classmethod
    def of(cls, present: Mask, is_horizontal: Mask) -> Self:
        """Take all the components if two epochs have them together, and else the one that was measured last."""
        has_axis = present.sum(axis=1) > 1
        choices = np.stack([has_axis, has_axis & is_horizontal, has_axis & ~is_horizontal], axis=1)
        is_complete = (present[:, None] | ~choices[:, :, None]).all(axis=3) & choices.any(axis=2, keepdims=True)
        preference = np.where(is_complete.sum(axis=2) > 1, _last(is_complete), -1)
        preference[preference[:, 0] >= 0, 0] = present.shape[1]
        marks = np.arange(len(present))
        chosen = preference.argmax(axis=1)
        is_complete = is_complete[marks, chosen]
        return cls(choices[marks, chosen], is_complete, is_complete.argmax(axis=1), _last(is_complete))


def _last(flags: Mask) -> Indices:
    """The last place along the last axis at which a flag is set."""
    return np.asarray(flags.shape[-1] - 1 - flags[..., ::-1].argmax(axis=-1))


def movements(stable: Congruence, tests: MarkTests, has_dates: bool) -> Movements:
    """The movements of all the compared marks, relative to the stable ones."""
    candidates = stable.candidates
    count = candidates.unknown.shape[1]
    result = Movements.empty(np.asarray((candidates.unknown >= 0).any(axis=2)).T)
    for places, evidence in member_evidence(stable):
        _fill_stable(result, places, evidence, stable, tests, has_dates)
    for marks in in_batches(np.setdiff1d(np.arange(count), stable.marks), stable):
        _fill_others(result, marks, stable, tests, has_dates)
    return result


def _or_nan(values: Floats, known: Mask) -> Floats:
    return np.where(known, values, np.nan)


def _pairs(flags: Mask) -> Mask:
    """For flags by axis, the mask of the entries of a matrix that have both."""
    return flags[..., None] & flags[..., None, :]


def _fill_displacements(
    result: Movements, marks: Indices, axes: Indices, present: Mask, span: _Span, history: Floats, covariance: Floats
) -> None:
    """Fill in the marks' histories, and their displacements from first to last."""
    epochs = np.arange(present.shape[1])
    result.history[np.ix_(marks, epochs, axes)] = _or_nan(history, present)
    result.history_covariance[np.ix_(marks, epochs, axes, axes)] = _or_nan(covariance, _pairs(present))
    rows = np.arange(len(marks))
    result.displacement[np.ix_(marks, axes)] = _or_nan(history[rows, span.last], span.axes)
    result.covariance[np.ix_(marks, axes, axes)] = _or_nan(covariance[rows, span.last], _pairs(span.axes))
    is_determined = span.axes.any(axis=1)
    result.first[marks[is_determined]] = span.first[is_determined]
    result.last[marks[is_determined]] = span.last[is_determined]


def _fill_tests(result: Movements, marks: Indices, evidence: Evidence, span: _Span, tests: MarkTests) -> None:
    result.test[marks], result.statistic[marks], result.critical[marks] = tests.outcomes(evidence)
    result.detectable[marks] = tests.detectable(evidence, span.axes, span.is_complete, span.last)


def _fill_others(result: Movements, marks: Indices, stable: Congruence, tests: MarkTests, has_dates: bool) -> None:
    """Fill in all the figures of marks that are not stable."""
    axes = stable.candidates.axes
    factor = tests.variance.factor
    histories = histories_of(stable, marks)
    present = histories.present
    span = _Span.of(present, axes < 2)
    history, cofactors = histories.since(np.where(span.axes, span.first[:, None], present.argmax(axis=1)))
    _fill_displacements(result, marks, axes, present, span, history, factor * cofactors)
    result.is_fixed[np.ix_(marks, np.arange(present.shape[1]), axes)] = present

    evidence = Evidence.of_outsiders(histories)
    _fill_tests(result, marks, evidence, span, tests)
    if has_dates:
        has_axis = np.asarray(present.any(axis=1))
        steady, velocity, velocity_cofactors = evidence.steady_motion(tests.times)
        result.velocity[np.ix_(marks, axes)] = _or_nan(velocity, has_axis)
        result.velocity_covariance[np.ix_(marks, axes, axes)] = _or_nan(factor * velocity_cofactors, _pairs(has_axis))
        unsteadiness = np.maximum(evidence.history.value - steady.value, 0.0)
        result.steady_statistic[marks], result.steady_critical[marks] = tests.f_test(
            unsteadiness, evidence.history.dof - steady.dof, tests.significance
        )


def _fill_stable(
    result: Movements, places: Indices, evidence: Evidence, stable: Congruence, tests: MarkTests, has_dates: bool
) -> None:
    """Fill in the stable marks. They have not moved, by definition, and each is tested by releasing it alone."""
    marks = stable.marks[places]
    axes = stable.candidates.axes
    present = stable.present.reshape(len(stable.present), -1, len(axes))[:, places].swapaxes(0, 1)
    span = _Span.of(present, axes < 2)
    _fill_displacements(
        result, marks, axes, present, span, np.zeros(present.shape), np.zeros((*present.shape, len(axes)))
    )

    _fill_tests(result, marks, evidence, span, tests)
    cells = np.ix_(marks, np.arange(present.shape[1]), axes)
    result.is_fixed[cells] = present & (evidence.single_epochs.dof > 0)[..., None]
    result.residuals[cells] = evidence.residual_displacements()
    if has_dates:
        result.velocity[marks] = result.displacement[marks]
        result.velocity_covariance[marks] = result.covariance[marks]
