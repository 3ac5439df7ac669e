"""The datum of a free network: minimum trace over the datum points.

The columns of G span the null space of the design matrix, so that A·G = 0 (see `similarity`). Every x + G·t is then a
solution. Minimum trace takes the one whose corrections at the datum points are least. These are P. Meissl's inner
constraints. With E picking the coordinates of the datum points:

    Bᵀx = 0,  where B = E·G·(GᵀE·G)⁻¹
    S = I - G·Bᵀ  takes any solution to that one (W. Baarda's S-transformation)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.engine.model.model import Model
from setka.engine.solve.similarity import NULL_EIGENVALUE, Similarity
from setka.geometry.datum_parameters import PARAMETER_NAMES, DatumParameter
from setka.linalg.blocks import Blocks
from setka.support.arrays import Floats, Indices, Mask, Sparse, rank_in_group

# A rotation about a fixed point contains shifts that are not free by themselves, so rotations are identified first.
_NAMING_ORDER = (
    DatumParameter.TILT_NORTH,
    DatumParameter.TILT_EAST,
    DatumParameter.ROTATION,
    DatumParameter.SCALE,
    DatumParameter.SHIFT_NORTH,
    DatumParameter.SHIFT_EAST,
    DatumParameter.SHIFT_UP,
)
_SHIFTS = (DatumParameter.SHIFT_NORTH, DatumParameter.SHIFT_EAST, DatumParameter.SHIFT_UP)


@dataclass(frozen=True)
class STransformation:
    """The matrix S = I - G·Bᵀ over the unknowns. The blocks share the columns of G and B."""

    null_space: Floats  # G
    conditions: Floats  # B
    blocks: Blocks  # of all columns

    def apply(self, columns: Floats, transposed: bool = False) -> None:
        """Multiply `columns` by S, or by Sᵀ, in place. Rows beyond the unknowns are left as they are."""
        if self.null_space.size:
            left, right = (self.conditions, self.null_space) if transposed else (self.null_space, self.conditions)
            unknowns = columns[: len(left)]
            blocks = self.blocks.take(slice(len(left)))
            unknowns -= blocks.apply(left, blocks.gram(right, unknowns))

    def term(self, product: Floats) -> Floats:
        """Overwrite the product Q·B with the matrix H for which S·Q·Sᵀ = Q - G·Hᵀ - H·Gᵀ, and return it."""
        unknowns = product[: len(self.null_space)]
        blocks = self.blocks.take(slice(len(self.null_space)))
        unknowns -= blocks.apply(self.null_space, blocks.gram(self.conditions, unknowns) / 2)
        return product

    def bilinear_forms(self, left: Sparse, right: Sparse, term: Floats) -> Floats:
        """The number left[i]·(G·Hᵀ + H·Gᵀ)·right[i]ᵀ for each row i, where H is the `term`."""
        return np.asarray(
            self.blocks.bilinear_forms(left, self.null_space, right, term)
            + self.blocks.bilinear_forms(left, term, right, self.null_space)
        )


@dataclass(frozen=True)
class Datum:
    """The datum defect of each body, and the points that remove it."""

    similarity: Similarity
    coefficients: Floats  # from `Similarity.null_space_coefficients`
    in_datum: Mask  # over the unknowns: whether it takes part in the minimum trace
    reference: Floats  # the coordinates that the corrections are relative to

    @property
    def model(self) -> Model:
        return self.similarity.model

    @cached_property
    def is_defect(self) -> Mask:
        """A mask (bodies, d) of the columns of `coefficients` that are free combinations, and not mere padding."""
        return np.asarray(self.coefficients.any(axis=1))

    @property
    def defect(self) -> int:
        return int(self.is_defect.sum())

    def null_space(self, xyz: Floats) -> Floats:
        """The matrix G of shape (unknowns, d) at these coordinates. The bodies share its columns."""
        return self.model.bodies.unknowns.apply(
            self.similarity.basis(xyz)[self.model.layout.unknown], self.coefficients
        )

    @cached_property
    def _conditions(self) -> Floats:
        """The matrix E·G at the reference coordinates."""
        return np.asarray(self.null_space(self.reference) * self.in_datum[:, None])

    def _overlap(self, left: Floats, right: Floats) -> Floats:
        """The product leftᵀ·right for each body, with 1 on the diagonal of the columns that it does not use."""
        identity_where_unused = np.eye(self.is_defect.shape[1]) * ~self.is_defect[:, None, :]
        return np.asarray(self.model.bodies.unknowns.gram(left, right) + identity_where_unused)

    def bodies_without_datum(self) -> Mask:
        """Mark the bodies whose defect the datum points do not remove."""
        if not self.defect:
            return np.zeros(self.model.bodies.count, bool)
        values = np.linalg.eigvalsh(self._overlap(self._conditions, self._conditions))
        return np.asarray(values[:, 0] < NULL_EIGENVALUE * np.maximum(values[:, -1], 1.0))

    @cached_property
    def _slots(self) -> Indices:
        """The column that each body's free combinations take when the bodies of one block may not share a column."""
        bodies = self.model.bodies
        blocks = self.model.blocks
        block = np.zeros(bodies.count, np.int64)
        block[bodies.columns.labels] = blocks.columns.labels
        slots = np.full(self.is_defect.shape, -1)
        slots[self.is_defect] = rank_in_group(block[np.nonzero(self.is_defect)[0]])
        return slots

    @property
    def largest_defect(self) -> int:
        """The largest defect of any block."""
        return int(self._slots.max(initial=-1)) + 1

    def s_transformation(self, xyz: Floats) -> STransformation:
        if not self.defect:
            empty = np.zeros((self.model.layout.unknowns, 0))
            return STransformation(empty, empty, self.model.blocks.columns)
        bodies = self.model.bodies.unknowns
        null_space = self.null_space(xyz)
        at_datum_points = null_space * self.in_datum[:, None]
        into_slots = (self._slots[:, :, None] == np.arange(self.largest_defect)) * 1.0
        conditions = bodies.apply(
            at_datum_points, np.linalg.inv(self._overlap(null_space, at_datum_points)) @ into_slots
        )
        null_space = null_space if self.model.blocks is self.model.bodies else bodies.apply(null_space, into_slots)
        return STransformation(null_space, conditions, self.model.blocks.columns)

    def minimum_trace_step(self, step: Floats, xyz: Floats) -> Floats:
        """Add to a step the datum transformation that gives the whole correction since `reference` minimum trace."""
        if not self.defect:
            return step
        layout = self.model.layout
        bodies = self.model.bodies.unknowns
        null_space = self.null_space(xyz)
        total = step + layout.by_column(self.model.geometry.step_between(self.reference, xyz))[layout.unknown]
        amounts = np.linalg.solve(
            self._overlap(self._conditions, null_space), bodies.gram(self._conditions, total[:, None])
        )
        return np.asarray(step - bodies.apply(null_space, amounts)[:, 0])

    def minimal_constraints(self, xyz: Floats) -> Indices:
        """One column for each degree of the defect. Giving those coordinates a weight makes N regular.

        They are chosen as in a pivoted Gram-Schmidt process on the rows of G, which puts them as far apart as possible.
        """
        if not self.defect:
            return np.zeros(0, np.int64)
        coordinates = self.model.layout.unknown_coordinates
        bodies = self.model.bodies.columns.take(coordinates)
        remaining = self.null_space(xyz)[coordinates]
        chosen_columns = []
        for has_this_defect in self.is_defect.T:
            size = np.einsum("ij,ij->i", remaining, remaining)
            largest = np.zeros(bodies.count)
            best = np.zeros(bodies.count, np.int64)
            np.maximum.at(largest, bodies.labels, size)
            winners = np.flatnonzero(size == largest[bodies.labels])
            best[bodies.labels[winners]] = winners
            chosen_columns.append(best[has_this_defect])
            unit = remaining[best] * (has_this_defect / np.sqrt(np.where(has_this_defect, largest, 1.0)))[:, None]
            remaining = remaining - bodies.apply(remaining, unit[:, :, None] * unit[:, None, :])
        return np.concatenate(chosen_columns)

    def defect_names(self, body: int) -> list[str]:
        """The names of a body's free datum parameters, such as 'shift in x' and 'rotation'."""
        free = np.zeros((len(DatumParameter), int(self.is_defect[body].sum())))
        free[list(self.similarity.possible)] = np.linalg.qr(self.coefficients[body][:, self.is_defect[body]])[0]
        threshold = 0.05 if self.model.geometry.has_curved_derivatives else 1e-6
        parameters = []
        for parameter in _NAMING_ORDER:
            size = np.linalg.norm(free[parameter])
            if size > threshold:
                parameters.append(parameter)
                free -= np.outer(free @ free[parameter], free[parameter]) / size**2
        shifts_first = sorted(parameters, key=lambda parameter: (parameter not in _SHIFTS, parameter))
        return list(dict.fromkeys(PARAMETER_NAMES[parameter] for parameter in shifts_first))
