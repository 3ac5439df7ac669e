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
class Levels:
    variance: Variance
    significance: float  # of one mark's test
    power: float
    years: Floats | None  # of the epochs


@dataclass(frozen=True)
class Movements:
    """Over all marks, in metres and years, scaled by s. NaN stands where nothing is known."""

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
    def unknown(cls, marks: int, epochs: int) -> Self:
        shapes = dict.fromkeys(("history", "history_sigmas"), (epochs, 3)) | {"covariance": (3, 3)}
        sizes = dict.fromkeys(("displacement", "velocity", "velocity_sigmas"), (3,)) | shapes
        return cls(*(np.full((marks, *sizes.get(own.name, ())), np.nan) for own in fields(cls)))


def movements(joint: Joint, compared: Indices, levels: Levels) -> Movements:
    stable = joint.stable
    epochs, count, width = stable.candidates.unknown.shape
    found = Movements.unknown(count, epochs)
    _fill_stable(found, stable, joint.axes, levels)
    numbers_a_mark = 4 * width * (len(stable.values) * 3 + width * epochs**2)
    for marks in batches(np.setdiff1d(compared, stable.marks), numbers_a_mark):
        _fill(found, marks, joint.histories(marks), joint.axes, levels)
    return found


def _last_slots(present: Mask) -> tuple[Indices, Mask]:
    """(marks, axes): the last slot of each axis, and whether it has any."""
    _, later, width = present.shape
    return (later - 1 - present[:, ::-1].argmax(axis=1)) * width + np.arange(width), np.asarray(present.any(axis=1))


def _blocks(matrices: Floats, slots: Indices) -> Floats:
    return np.asarray(matrices[np.arange(len(slots))[:, None, None], slots[:, :, None], slots[:, None, :]])


def _known(values: Floats, known: Mask) -> Floats:
    return np.where(known, values, np.nan)


def _fill_history(found: Movements, marks: Indices, own: Histories, axes: Indices, factor: float) -> None:
    count, later, _ = own.present.shape
    last, known = _last_slots(own.present)
    variances = np.diagonal(own.cofactors, axis1=1, axis2=2)
    at_first = _known(0.0 * own.first, (np.arange(later + 1)[:, None] == own.first) & known[:, None])
    for target, slots in ((found.history, own.values), (found.history_sigmas, safe_sqrt(factor * variances))):
        history = at_first.copy()
        history[:, 1:] = np.where(own.present, slots.reshape(count, later, -1), at_first[:, 1:])
        target[np.ix_(marks, np.arange(later + 1), axes)] = history
    found.displacement[np.ix_(marks, axes)] = _known(np.take_along_axis(own.values, last, axis=1), known)
    covariance = factor * _blocks(own.cofactors, last)
    found.covariance[np.ix_(marks, axes, axes)] = _known(covariance, known[:, :, None] & known[:, None, :])


def _detectable(weights: Floats, present: Mask, dof: Indices, levels: Levels, floor: float = 0.0) -> Floats:
    """The least step in the last epoch that the test finds with the wanted power, in its worst direction."""
    last, known = _last_slots(present)
    own = _blocks(weights, last) * (known[:, :, None] & known[:, None, :])
    stiff = (1 + np.trace(own, axis1=1, axis2=2))[:, None] * ~known  # an axis that is not compared is not the worst
    least = np.linalg.eigvalsh(own + stiff[:, :, None] * np.eye(known.shape[1]))[:, 0]
    wanted = noncentrality(dof, levels.significance, levels.power) * levels.variance.factor
    squares = np.divide(wanted, least, out=np.full(len(least), np.inf), where=least > floor)
    return _known(safe_sqrt(squares), np.asarray(known.any(axis=1)))


def _fill(found: Movements, marks: Indices, own: Histories, axes: Indices, levels: Levels) -> None:
    factor = levels.variance.factor
    weights = np.linalg.inv(own.cofactors)
    dof = own.present.sum(axis=(1, 2))
    weighed = np.einsum("pst,pt->ps", weights, own.values)
    _fill_history(found, marks, own, axes, factor)
    found.misfit[marks] = _known(np.einsum("ps,ps->p", own.values, weighed) / factor, dof > 0)
    found.dof[marks] = dof
    found.detectable[marks] = _detectable(weights, own.present, dof, levels)
    if levels.years is None:
        return
    # The slots all share the first epoch's errors, so the fit takes their full weights.
    known = np.asarray(own.present.any(axis=1))
    unit = np.eye(len(axes))
    spans = (levels.years[1:, None] - levels.years[own.first]) * own.present
    design = (spans[..., None] * unit).reshape(len(marks), -1, len(axes))
    cofactors = np.linalg.inv(design.transpose(0, 2, 1) @ weights @ design + ~known[:, :, None] * unit)
    right = np.einsum("psa,ps->pa", design, weighed)
    velocity = np.einsum("pab,pb->pa", cofactors, right)
    found.velocity[np.ix_(marks, axes)] = _known(velocity, known)
    found.velocity_sigmas[np.ix_(marks, axes)] = _known(safe_sqrt(factor * np.diagonal(cofactors, 0, 1, 2)), known)
    found.unsteadiness[marks] = np.maximum(found.misfit[marks] - np.einsum("pa,pa->p", velocity, right) / factor, 0)
    found.steady_dof[marks] = dof - known.sum(axis=1)


def _fill_stable(found: Movements, stable: Differences, axes: Indices, levels: Levels) -> None:
    """They have not moved, by definition. Each one's test is that of releasing it alone."""
    marks = stable.marks
    weights = stable.mark_blocks(stable.weights)
    weighed = stable.by_mark(stable.weights @ stable.values)
    at_rest = Histories(stable.first, stable.present, np.zeros_like(weighed), np.zeros_like(weights))
    _fill_history(found, marks, at_rest, axes, 1.0)
    floor = _NO_WEIGHT / (float(np.diagonal(stable.cofactors).max()) or 1.0)
    values, vectors = np.linalg.eigh(weights)
    checked = values > floor
    along = np.einsum("pst,ps->pt", vectors, weighed)
    misfits = np.divide(along**2, values, out=np.zeros_like(values), where=checked).sum(axis=1)
    found.dof[marks] = dof = checked.sum(axis=1)
    found.misfit[marks] = _known(misfits / levels.variance.factor, dof > 0)
    found.detectable[marks] = _detectable(weights, stable.present, dof, levels, floor)
    if levels.years is not None:
        found.velocity[marks] = found.velocity_sigmas[marks] = found.displacement[marks]
