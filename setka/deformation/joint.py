"""The joint adjustment in which the stable marks have one position, from the epochs' own factors.

With B = [Qd G; Gᵀ 0] over the stable marks' differences d, and Fᵢ = [Qᵢ·Dᵢᵀ  Gᵢ] over any unknowns of epoch i,

    x̂ᵢ = xᵢ - Fᵢ·B⁻¹·[d; 0]          cov(x̂ᵢ, x̂ₖ) = δᵢₖ·Qᵢ - Fᵢ·B⁻¹·Fₖᵀ

up to a motion that all epochs share, which their differences do not feel.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array

from setka.deformation.differences import Differences, first_epochs
from setka.support.arrays import Array, Floats, Indices, Mask, Sparse, run_starts

_LOOSE = 1e-4  # how far a unit of a motion that the stable marks leave free may move a coordinate
_UNLIKE = 0.1  # and how far, as a share, one that two epochs do not share


class Histories(NamedTuple):
    """Displacements since each coordinate's first epoch. A slot is a later epoch and an axis."""

    first: Array  # (marks, 1, axes)
    present: Array  # (marks, epochs - 1, axes)
    values: Array  # (marks, slots)
    cofactors: Array  # (marks, slots, slots); a unit matrix where nothing is present


@dataclass(frozen=True)
class Joint:
    stable: Differences
    axes: Indices  # in use

    def _own(self, number: int) -> slice:
        """The epoch's place among the freedoms of all."""
        ends = run_starts(np.array([tie.fixed.shape[1] for tie in self.stable.ties]))
        return slice(ends[number], ends[number + 1])

    @cached_property
    def _into_border(self) -> list[Sparse]:
        """From an epoch's tied unknowns and fixed freedoms to the rows of B."""
        basis = self.stable.combinations[0]
        return [
            csr_array(block_diag([tie.signs, csr_array(basis[self._own(number)].T)]))
            for number, tie in enumerate(self.stable.ties)
        ]

    @cached_property
    def _kernels(self) -> dict[tuple[int, int], Floats]:
        halves = [own.T @ self.stable.bordered_inverse for own in self._into_border]
        pairs = combinations_with_replacement(range(len(halves)), 2)
        return {(i, k): halves[i] @ self._into_border[k] for i, k in pairs}

    @cached_property
    def _multipliers(self) -> Floats:
        return np.asarray(self.stable.bordered_inverse[:, : len(self.stable.values)] @ self.stable.values)

    @cached_property
    def _lookups(self) -> list[tuple[Indices, Mask]]:
        """For each epoch: the point of each mark, and whether each unknown is out of the stable marks' reach."""
        found: list[tuple[Indices, Mask]] = []
        for epoch, tie in zip(self.stable.candidates.epochs, self.stable.ties, strict=True):
            point = np.zeros(self.stable.candidates.unknown.shape[1], np.int64)
            point[epoch.marks] = np.arange(len(epoch.marks))
            found.append((point, epoch.adrift(tie.unknowns)))
        return found

    def _epoch_parts(self, marks: Indices) -> Iterator[tuple[Array, ...]]:
        """Over (marks, axes): which are seen, x̂, F, the motions that change no stable difference, and Q."""
        candidates = self.stable.candidates
        for number, (epoch, tie) in enumerate(zip(candidates.epochs, self.stable.ties, strict=True)):
            unknown = candidates.unknown[number, marks]
            point, adrift = self._lookups[number]
            rows = unknown.ravel()
            motions = self.stable.freedoms(number, rows)
            loose = adrift[rows] | (np.abs(motions @ tie.loose) > _LOOSE).any(axis=1)
            motions = motions @ tie.fixed
            tall = np.hstack([candidates.cofactors(number, rows, tie.unknowns), motions])
            values = epoch.offsets[rows] - tall @ (self._into_border[number].T @ self._multipliers)
            idle = motions @ self.stable.combinations[1][self._own(number)]
            yield (
                self._whole_plans((unknown >= 0) & ~loose.reshape(unknown.shape)),
                values.reshape(unknown.shape),
                tall.reshape(*unknown.shape, tall.shape[1]),
                idle.reshape(*unknown.shape, idle.shape[1]),
                epoch.precision.point_cofactors[np.ix_(point[marks], self.axes, self.axes)],
            )

    def _whole_plans(self, flags: Mask) -> Mask:
        flags[..., self.axes < 2] = flags[..., self.axes < 2].all(axis=-1, keepdims=True)
        return flags

    def histories(self, marks: Indices) -> Histories:
        """Of marks that are not stable."""
        seen, values, talls, idle, own = zip(*self._epoch_parts(marks), strict=True)
        count = len(marks)
        width = len(self.axes)
        epochs = len(seen)
        cofactors: Floats = np.zeros((count, epochs, width, epochs, width))
        for (i, k), kernel in self._kernels.items():
            product = (talls[i].reshape(count * width, len(kernel)) @ kernel).reshape(talls[k].shape)
            block = (own[i] if i == k else 0.0) - np.einsum("pas,pbs->pab", product, talls[k])
            cofactors[:, i, :, k] = block
            cofactors[:, k, :, i] = block.transpose(0, 2, 1)

        first, present = first_epochs(np.stack(seen, axis=1))
        unfelt = np.stack(idle, axis=1)
        at_first = np.take_along_axis(unfelt, first[..., None], axis=1)
        felt, size = (np.linalg.norm(part, axis=3) for part in (unfelt[:, 1:] - at_first, at_first))
        present = self._whole_plans(present & (felt <= _UNLIKE * size + _LOOSE))

        # Each slot is its own entry less that of its axis in the first epoch.
        slots = (epochs - 1) * width
        base = np.broadcast_to(first * width + np.arange(width), present.shape).reshape(count, slots)
        flat = np.stack(values, axis=1).reshape(count, -1)
        used = present.reshape(count, slots)
        cofactors = cofactors.reshape(count, epochs * width, -1)
        cofactors = cofactors[:, width:] - np.take_along_axis(cofactors, base[:, :, None], axis=1)
        cofactors = cofactors[:, :, width:] - np.take_along_axis(cofactors, base[:, None, :], axis=2)
        return Histories(
            first,
            present,
            np.where(used, flat[:, width:] - np.take_along_axis(flat, base, axis=1), 0.0),
            np.where(used[:, :, None] & used[:, None, :], cofactors, np.eye(slots)),
        )
