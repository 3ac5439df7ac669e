"""The datum: which motions of each connected part nothing resists, and the minimum-trace choice."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from setka._arrays import Array, Sparse
from setka.engine.model.model import Model
from setka.engine.model.weights import scale_rows

MOTIONS = ("shift in x", "shift in y", "rotation", "scale", "shift in height", "tilt", "tilt")
_PLAN_MOTIONS, _HEIGHT_MOTIONS = slice(0, 4), slice(4, 5)
# Eigenvalues of a Gram matrix carry round-off of some 1e-16 of the largest. A chain held by one
# azimuth gives 1/n² for n figures, so this tells the two apart up to a million figures.
_UNRESISTED = 1e-13
_TYPICAL_SIGHT = 100.0  # m; the scale of a row that depends on angular parameters alone


def unit_rows(model: Model, design: Sparse) -> Sparse:
    """The design matrix as pure geometry: every row has unit length over the unknowns that are in metres."""
    squares = design.data**2
    if len(model.parameters):
        in_metres = model.coordinate >= 0
        in_metres[model.parameter_column] = model.parameters.in_metres
        squares *= in_metres[design.indices]
    sums = np.add.reduceat(squares, design.indptr[:-1])
    return scale_rows(design, np.where(sums == 0, _TYPICAL_SIGHT**-2, sums) ** -0.5)


@dataclass(frozen=True)
class Motions:
    """Small shifts, turns and changes of scale of each part, about its centre."""

    model: Model
    centre: Array  # (parts, 3)
    extent: Array
    spatial: Array  # parts in which plan and height are tied together
    chosen: slice  # the motions that any part can have

    @classmethod
    def of(cls, model: Model, xyz: Array) -> Self:
        count, placed = model.parts.count, model.coordinate >= 0
        coordinate, part = model.coordinate[placed], model.parts.labels[placed]
        cell, values = 3 * part + coordinate % 3, xyz.ravel()[coordinate]
        members = np.bincount(cell, minlength=3 * count)
        centre = np.bincount(cell, values, 3 * count) / np.maximum(members, 1)
        spread = np.sqrt(np.bincount(part, (values - centre[cell]) ** 2, count) / np.bincount(part, minlength=count))
        plan, height = (members.reshape(-1, 3)[:, axis] > 0 for axis in (0, 2))
        chosen = _PLAN_MOTIONS if not height.any() else _HEIGHT_MOTIONS if not plan.any() else slice(0, 7)
        return cls(model, centre.reshape(-1, 3), np.where(spread > 1e-6, spread, 1.0), plan & height, chosen)

    def basis(self, xyz: Array) -> Array:
        """(columns, motions)."""
        model = self.model
        basis = np.zeros((model.size, self.chosen.stop - self.chosen.start))
        for axis in range(3):
            points = np.flatnonzero(model.column[:, axis] >= 0)
            if not len(points):
                continue
            columns = model.column[points, axis]
            part = model.parts.labels[columns]
            x, y, z = np.nan_to_num((xyz[points] - self.centre[part]) / self.extent[part, None]).T
            solid = self.spatial[part]
            z = z * solid
            along = (
                {0: 1.0, 2: -y, 3: x, 5: z},
                {1: 1.0, 2: x, 3: y, 6: z},
                {4: 1.0, 3: z, 5: -x * solid, 6: -y * solid},
            )[axis]
            for motion, amount in along.items():
                if self.chosen.start <= motion < self.chosen.stop:
                    basis[columns, motion - self.chosen.start] = amount
        if len(turning := model.parameter_column[model.parameters.turning]):
            basis[turning, 2] = model.geometry.sense / self.extent[model.parts.labels[turning]]
        return basis

    def unresisted(self, xyz: Array, design: Sparse) -> Array:
        """(parts, motions, d): combinations that change no observation and move nothing held.

        A part with a smaller defect than d has zero columns at the end.
        """
        model, basis = self.model, self.basis(xyz)
        moved = basis * (model.coordinate >= 0)[:, None] if len(model.parameters) else basis
        size = model.parts.gram(moved, moved) / np.bincount(model.parts.labels)[:, None, None]
        values, vectors = np.linalg.eigh(size)
        real = values > _UNRESISTED  # a lone point cannot turn, and two cannot roll about their line
        normalised = vectors * np.where(real, np.maximum(values, _UNRESISTED) ** -0.5, 0.0)[:, None, :]

        changes, held = unit_rows(model, design) @ basis, basis[model.unknowns :]
        held_parts = model.parts.take(slice(model.unknowns, None))
        resistance = model.row_parts.gram(changes, changes) + held_parts.gram(held, held)
        resistance = normalised.transpose(0, 2, 1) @ resistance @ normalised
        diagonal = np.arange(basis.shape[1])
        resistance[:, diagonal, diagonal] += ~real
        values, vectors = np.linalg.eigh(resistance)
        free = values < _UNRESISTED * np.maximum(values[:, -1:], 1.0)
        return np.asarray((normalised @ vectors * free[:, None, :])[:, :, : free.sum(axis=1).max()])


@dataclass(frozen=True)
class Datum:
    motions: Motions
    combinations: Array  # from Motions.unresisted
    chosen: Array  # over the unknowns: whether it takes part in the minimum trace
    reference: Array  # the coordinates from which corrections count

    @property
    def model(self) -> Model:
        return self.motions.model

    @cached_property
    def present(self) -> Array:
        """(parts, d): which columns of `combinations` are real."""
        return np.asarray(self.combinations.any(axis=1))

    @property
    def defect(self) -> int:
        return int(self.present.sum())

    def null_space(self, xyz: Array) -> Array:
        """G (unknowns, d), with A·G = 0."""
        return self.model.unknown_parts.apply(self.motions.basis(xyz)[: self.model.unknowns], self.combinations)

    @cached_property
    def _conditions(self) -> Array:
        return np.asarray(self.null_space(self.reference) * self.chosen[:, None])

    def _overlap(self, left: Array, right: Array) -> Array:
        padding = np.eye(self.present.shape[1]) * ~self.present[:, None, :]
        return np.asarray(self.model.unknown_parts.gram(left, right) + padding)

    def unsettled(self) -> Array:
        """The parts whose defect the chosen coordinates do not remove."""
        if not self.defect:
            return np.zeros(self.model.parts.count, bool)
        values = np.linalg.eigvalsh(self._overlap(self._conditions, self._conditions))
        return np.asarray(values[:, 0] < _UNRESISTED * np.maximum(values[:, -1], 1.0))

    def projector(self, xyz: Array) -> tuple[Array, Array]:
        """G and B with BᵀG = I, so that S = I - G·Bᵀ takes any solution to the minimum-trace one."""
        null = self.null_space(xyz)
        chosen = null * self.chosen[:, None]
        return null, self.model.unknown_parts.apply(chosen, np.linalg.inv(self._overlap(null, chosen)))

    def settle(self, step: Array, xyz: Array) -> Array:
        """The step that leaves the whole correction, counted from `reference`, with minimum trace."""
        if not self.defect:
            return step
        parts, null = self.model.unknown_parts, self.null_space(xyz)
        total, count = step.copy(), self.model.unknown_coordinates
        total[:count] += (xyz - self.reference).ravel()[self.model.coordinate[:count]]
        amounts = np.linalg.solve(self._overlap(self._conditions, null), parts.gram(self._conditions, total[:, None]))
        return np.asarray(step - parts.apply(null, amounts)[:, 0])

    def pins(self, xyz: Array) -> Array:
        """One coordinate for each freedom, as far apart as they can be. Weighting them makes N regular."""
        if not self.defect:
            return np.zeros(0, np.int64)
        parts = self.model.parts.take(slice(self.model.unknown_coordinates))
        rest, pins = self.null_space(xyz)[: len(parts.labels)], []
        for wanted in self.present.T:
            size = np.einsum("ij,ij->i", rest, rest)
            largest, best = np.zeros(parts.count), np.zeros(parts.count, np.int64)
            np.maximum.at(largest, parts.labels, size)
            winners = np.flatnonzero(size == largest[parts.labels])
            best[parts.labels[winners]] = winners
            pins.append(best[wanted])
            unit = rest[best] * (wanted / np.sqrt(np.where(wanted, largest, 1.0)))[:, None]
            rest = rest - parts.apply(rest, unit[:, :, None] * unit[:, None, :])
        return np.concatenate(pins)

    def freedoms(self, part: int) -> list[str]:
        """The part's free motions by name."""
        free = np.zeros((len(MOTIONS), int(self.present[part].sum())))
        free[self.motions.chosen] = np.linalg.qr(self.combinations[part][:, self.present[part]])[0]
        names = []
        # Turns first: a rotation about a fixed point contains shifts that are not free on their own.
        for motion in (5, 6, 2, 3, 0, 1, 4):
            if (size := np.linalg.norm(free[motion])) > 1e-6:
                names.append(MOTIONS[motion])
                free -= np.outer(free @ free[motion], free[motion]) / size**2
        return sorted(set(names), key=lambda name: ("shift" not in name, MOTIONS.index(name)))
