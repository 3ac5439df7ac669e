"""The joint adjustment in which each stable mark has one position, computed from the epochs' own factors.

In the notation of `differences`, let B = [Qd G; Gᵀ 0] belong to the stable marks' differences d, and let
Fᵢ = [Qᵢ·Dᵢᵀ  Gᵢ] have a row for any unknown of epoch i. Then the jointly adjusted coordinates and their cofactors are

    x̂ᵢ = xᵢ - Fᵢ·B⁻¹·[d; 0]          cov(x̂ᵢ, x̂ₖ) = δᵢₖ·Qᵢ - Fᵢ·B⁻¹·Fₖᵀ

This holds up to a datum transformation that all epochs share, which does not affect their differences.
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

    first: Indices  # (marks, 1, axes)
    present: Mask  # (marks, epochs - 1, axes)
    values: Floats  # (marks, slots)
    cofactors: Floats  # (marks, slots, slots); a unit matrix where nothing is present


@dataclass(frozen=True)
class Joint:
    """Gives the displacements of any marks relative to the `stable` ones, on the `axes` that are in use."""

    stable: Differences
    axes: Indices  # in use

    def _datum_columns_of(self, number: int) -> slice:
        """Where an epoch's datum parameters lie among those of all epochs."""
        ends = run_starts(np.array([tie.determined.shape[1] for tie in self.stable.ties]))
        return slice(ends[number], ends[number + 1])

    @cached_property
    def _into_border(self) -> list[Sparse]:
        """For each epoch, the matrix that takes its tied unknowns and its datum parameters to the rows of B."""
        basis = self.stable.combinations[0]
        return [
            csr_array(block_diag([tie.signs, csr_array(basis[self._datum_columns_of(number)].T)]))
            for number, tie in enumerate(self.stable.ties)
        ]

    @cached_property
    def _inverse_blocks(self) -> dict[tuple[int, int], Floats]:
        """B⁻¹ as it acts between the columns of Fᵢ and those of Fₖ, for each pair of epochs."""
        left_products = [mapping.T @ self.stable.bordered_inverse for mapping in self._into_border]
        pairs = combinations_with_replacement(range(len(left_products)), 2)
        return {(i, k): left_products[i] @ self._into_border[k] for i, k in pairs}

    @cached_property
    def _multipliers(self) -> Floats:
        """The product B⁻¹·[d; 0]."""
        return np.asarray(self.stable.bordered_inverse[:, : len(self.stable.values)] @ self.stable.values)

    @cached_property
    def _lookups(self) -> list[tuple[Indices, Mask]]:
        """For each epoch, the point of each mark, and a mask of the unknowns that no stable mark is tied to."""
        lookups: list[tuple[Indices, Mask]] = []
        for epoch, tie in zip(self.stable.candidates.epochs, self.stable.ties, strict=True):
            point = np.zeros(self.stable.candidates.unknown.shape[1], np.int64)
            point[epoch.marks] = np.arange(len(epoch.marks))
            lookups.append((point, epoch.untied_unknowns(tie.unknowns)))
        return lookups

    def _epoch_parts(self, marks: Indices) -> Iterator[tuple[Array, ...]]:
        """For each epoch, five arrays that begin with the axes (marks, axes).

        They are: whether the coordinate is determined, x̂, the rows of F, the effect of the datum parameters that
        change no difference of the stable marks, and the marks' own blocks of Q.
        """
        candidates = self.stable.candidates
        for number, (epoch, tie) in enumerate(zip(candidates.epochs, self.stable.ties, strict=True)):
            unknown = candidates.unknown[number, marks]
            point, is_untied = self._lookups[number]
            rows = unknown.ravel()
            datum_columns = self.stable.datum_columns(number, rows)
            is_loose = is_untied[rows] | (np.abs(datum_columns @ tie.undetermined) > _LOOSE).any(axis=1)
            datum_columns = datum_columns @ tie.determined
            f_matrix = np.hstack([candidates.cofactors(number, rows, tie.unknowns), datum_columns])
            values = epoch.offsets[rows] - f_matrix @ (self._into_border[number].T @ self._multipliers)
            common_motions = datum_columns @ self.stable.combinations[1][self._datum_columns_of(number)]
            yield (
                self._with_x_and_y_together((unknown >= 0) & ~is_loose.reshape(unknown.shape)),
                values.reshape(unknown.shape),
                f_matrix.reshape(*unknown.shape, f_matrix.shape[1]),
                common_motions.reshape(*unknown.shape, common_motions.shape[1]),
                epoch.precision.point_cofactors[np.ix_(point[marks], self.axes, self.axes)],
            )

    def _with_x_and_y_together(self, flags: Mask) -> Mask:
        """Clear the flags of both x and y wherever one of them is not set."""
        flags[..., self.axes < 2] = flags[..., self.axes < 2].all(axis=-1, keepdims=True)
        return flags

    def histories(self, marks: Indices) -> Histories:
        """The displacements of marks that are not stable, in every epoch, with their cofactors."""
        seen, values, f_matrices, common_motions, point_cofactors = zip(*self._epoch_parts(marks), strict=True)
        count = len(marks)
        width = len(self.axes)
        epochs = len(seen)
        cofactors: Floats = np.zeros((count, epochs, width, epochs, width))
        for (i, k), inverse_block in self._inverse_blocks.items():
            product = (f_matrices[i].reshape(count * width, len(inverse_block)) @ inverse_block).reshape(
                f_matrices[k].shape
            )
            block = (point_cofactors[i] if i == k else 0.0) - np.einsum("pas,pbs->pab", product, f_matrices[k])
            cofactors[:, i, :, k] = block
            cofactors[:, k, :, i] = block.transpose(0, 2, 1)

        first, present = first_epochs(np.stack(seen, axis=1))
        common = np.stack(common_motions, axis=1)
        at_first = np.take_along_axis(common, first[..., None], axis=1)
        difference, size = (np.linalg.norm(part, axis=3) for part in (common[:, 1:] - at_first, at_first))
        present = self._with_x_and_y_together(present & (difference <= _UNLIKE * size + _LOOSE))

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
