"""What each mark's history says: its displacement, its test, what could have been detected, and its velocity."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from setka.deformation.differences import Differences
from setka.deformation.joint import Histories, Joint
from setka.deformation.variance import Variance, noncentrality
from setka.support.arrays import Floats, Indices, Mask, batches, safe_sqrt

_NO_WEIGHT = 1e-9  # times the largest variance


@dataclass(frozen=True)
class TestLevels:
    """What the tests of the marks need to know, beyond their histories."""

    variance: Variance
    significance: float  # of one mark's test
    power: float
    years: Floats | None  # of the epochs


@dataclass(frozen=True)
class Movements:
    """The results for all marks, in metres and years, scaled by the pooled σ₀. What is not known is NaN."""

    history: Floats  # (marks, epochs, 3)
    history_sigmas: Floats
    displacement: Floats  # (marks, 3), from the first epoch that has it to the last
    covariance: Floats  # (marks, 3, 3)
    misfit: Floats  # R/s² of the whole history
    dof: Floats
    detectable: Floats
    velocity: Floats  # (marks, 3)
    velocity_sigmas: Floats
    unsteadiness: Floats  # what steady motion leaves of the misfit
    steady_dof: Floats

    @classmethod
    def empty(cls, marks: int, epochs: int) -> Self:
        """Arrays of NaN, to be filled in."""
        shapes = dict.fromkeys(("history", "history_sigmas"), (epochs, 3)) | {"covariance": (3, 3)}
        sizes = dict.fromkeys(("displacement", "velocity", "velocity_sigmas"), (3,)) | shapes
        return cls(*(np.full((marks, *sizes.get(member.name, ())), np.nan) for member in fields(cls)))


def movements(joint: Joint, compared: Indices, levels: TestLevels) -> Movements:
    """The movements of the `compared` marks, relative to the stable ones of the joint adjustment."""
    stable = joint.stable
    epochs, count, width = stable.candidates.unknown.shape
    result = Movements.empty(count, epochs)
    _fill_stable(result, stable, joint.axes, levels)
    floats_per_mark = 4 * width * (len(stable.values) * 3 + width * epochs**2)
    for marks in batches(np.setdiff1d(compared, stable.marks), floats_per_mark):
        _fill_moving(result, marks, joint.histories(marks), joint.axes, levels)
    return result


def _last_slots(present: Mask) -> tuple[Indices, Mask]:
    """For each mark and axis, the slot of the last epoch that has it, and whether any has."""
    _, later, width = present.shape
    return (later - 1 - present[:, ::-1].argmax(axis=1)) * width + np.arange(width), np.asarray(present.any(axis=1))


def _blocks(matrices: Floats, slots: Indices) -> Floats:
    """Pick these rows and columns (marks, k) out of each mark's matrix."""
    return np.asarray(matrices[np.arange(len(slots))[:, None, None], slots[:, :, None], slots[:, None, :]])


def _or_nan(values: Floats, known: Mask) -> Floats:
    return np.where(known, values, np.nan)


def _fill_history(result: Movements, marks: Indices, histories: Histories, axes: Indices, factor: float) -> None:
    """Fill in the marks' histories, and their displacements from first to last. `factor` is the variance factor."""
    count, later, _ = histories.present.shape
    last, known = _last_slots(histories.present)
    variances = np.diagonal(histories.cofactors, axis1=1, axis2=2)
    at_first = _or_nan(0.0 * histories.first, (np.arange(later + 1)[:, None] == histories.first) & known[:, None])
    for target, slots in ((result.history, histories.values), (result.history_sigmas, safe_sqrt(factor * variances))):
        history = at_first.copy()
        history[:, 1:] = np.where(histories.present, slots.reshape(count, later, -1), at_first[:, 1:])
        target[np.ix_(marks, np.arange(later + 1), axes)] = history
    result.displacement[np.ix_(marks, axes)] = _or_nan(np.take_along_axis(histories.values, last, axis=1), known)
    covariance = factor * _blocks(histories.cofactors, last)
    result.covariance[np.ix_(marks, axes, axes)] = _or_nan(covariance, known[:, :, None] & known[:, None, :])


def _detectable(weights: Floats, present: Mask, dof: Indices, levels: TestLevels, floor: float = 0.0) -> Floats:
    """The smallest step in the last epoch that the test finds with the chosen power, in the worst direction, in
    metres.
    """
    last, known = _last_slots(present)
    last_weights = _blocks(weights, last) * (known[:, :, None] & known[:, None, :])
    filler = (1 + np.trace(last_weights, axis1=1, axis2=2))[
        :, None
    ] * ~known  # an axis that is not compared is not the worst
    least = np.linalg.eigvalsh(last_weights + filler[:, :, None] * np.eye(known.shape[1]))[:, 0]
    needed = noncentrality(dof, levels.significance, levels.power) * levels.variance.factor
    squares = np.divide(needed, least, out=np.full(len(least), np.inf), where=least > floor)
    return _or_nan(safe_sqrt(squares), np.asarray(known.any(axis=1)))


def _fill_moving(result: Movements, marks: Indices, histories: Histories, axes: Indices, levels: TestLevels) -> None:
    """Fill in all the figures of marks that are not stable.

    If the epochs have dates, a velocity is fitted to each history by weighted least squares.
    """
    factor = levels.variance.factor
    weights = np.linalg.inv(histories.cofactors)
    dof = histories.present.sum(axis=(1, 2))
    weighted = np.einsum("pst,pt->ps", weights, histories.values)
    _fill_history(result, marks, histories, axes, factor)
    result.misfit[marks] = _or_nan(np.einsum("ps,ps->p", histories.values, weighted) / factor, dof > 0)
    result.dof[marks] = dof
    result.detectable[marks] = _detectable(weights, histories.present, dof, levels)
    if levels.years is None:
        return
    # The slots all share the first epoch's errors, so the fit takes their full weights.
    known = np.asarray(histories.present.any(axis=1))
    unit = np.eye(len(axes))
    spans = (levels.years[1:, None] - levels.years[histories.first]) * histories.present
    design = (spans[..., None] * unit).reshape(len(marks), -1, len(axes))
    cofactors = np.linalg.inv(design.transpose(0, 2, 1) @ weights @ design + ~known[:, :, None] * unit)
    right = np.einsum("psa,ps->pa", design, weighted)
    velocity = np.einsum("pab,pb->pa", cofactors, right)
    result.velocity[np.ix_(marks, axes)] = _or_nan(velocity, known)
    result.velocity_sigmas[np.ix_(marks, axes)] = _or_nan(safe_sqrt(factor * np.diagonal(cofactors, 0, 1, 2)), known)
    result.unsteadiness[marks] = np.maximum(result.misfit[marks] - np.einsum("pa,pa->p", velocity, right) / factor, 0)
    result.steady_dof[marks] = dof - known.sum(axis=1)


def _fill_stable(result: Movements, stable: Differences, axes: Indices, levels: TestLevels) -> None:
    """Fill in the stable marks.

    They have not moved, by definition, and each one's test is that of releasing it alone.
    """
    marks = stable.marks
    weights = stable.mark_blocks(stable.weights)
    weighted = stable.by_mark(stable.weights @ stable.values)
    at_rest = Histories(stable.first, stable.present, np.zeros_like(weighted), np.zeros_like(weights))
    _fill_history(result, marks, at_rest, axes, 1.0)
    floor = _NO_WEIGHT / (float(np.diagonal(stable.cofactors).max()) or 1.0)
    values, vectors = np.linalg.eigh(weights)
    checked = values > floor
    along = np.einsum("pst,ps->pt", vectors, weighted)
    misfits = np.divide(along**2, values, out=np.zeros_like(values), where=checked).sum(axis=1)
    dof = checked.sum(axis=1)
    result.dof[marks] = dof
    result.misfit[marks] = _or_nan(misfits / levels.variance.factor, dof > 0)
    result.detectable[marks] = _detectable(weights, stable.present, dof, levels, floor)
    if levels.years is not None:
        result.velocity[marks] = result.velocity_sigmas[marks] = result.displacement[marks]
