"""The datum: which motions of each body nothing resists, and the minimum-trace choice among them.

The columns of G are the free motions, so that A·G = 0. Of all the solutions x + G·t, minimum trace takes
the one whose corrections at the datum points are least (P. Meissl's inner constraints):

    Bᵀx = 0,  with B = E·G·(GᵀE·G)⁻¹ and E picking the datum points' coordinates
    S = I - G·Bᵀ  takes any solution there (W. Baarda's S-transformation)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.engine.model.model import Model
from setka.engine.solve.similarity import UNRESISTED, Motions
from setka.geometry.datum_parameters import PARAMETER_NAMES, DatumParameter
from setka.linalg.blocks import Blocks
from setka.support.arrays import Floats, Indices, Mask, Sparse, rank_in_group

# A turn about a fixed point contains shifts that are not free on their own, so turns are named first.
_NAMING_ORDER = (
    *(DatumParameter.TILT_NORTH, DatumParameter.TILT_EAST, DatumParameter.TURN, DatumParameter.SCALE),
    *(DatumParameter.SHIFT_NORTH, DatumParameter.SHIFT_EAST, DatumParameter.SHIFT_UP),
)


@dataclass(frozen=True)
class Projector:
    """S = I - G·Bᵀ over the unknowns. The blocks share the columns of G and B."""

    null: Floats
    conditions: Floats
    blocks: Blocks  # of all columns

    def apply(self, columns: Floats, transposed: bool = False) -> None:
        """Multiply by S, or Sᵀ, in place. Rows beyond the unknowns stay."""
        if self.null.size:
            left, right = (self.conditions, self.null) if transposed else (self.null, self.conditions)
            own = columns[: len(left)]
            blocks = self.blocks.take(slice(len(left)))
            own -= blocks.apply(left, blocks.gram(right, own))

    def term(self, product: Floats) -> Floats:
        """From Q·B, which it overwrites: H, such that S·Q·Sᵀ = Q - G·Hᵀ - H·Gᵀ."""
        own = product[: len(self.null)]
        blocks = self.blocks.take(slice(len(self.null)))
        own -= blocks.apply(self.null, blocks.gram(self.conditions, own) / 2)
        return product

    def forms(self, left: Sparse, right: Sparse, term: Floats) -> Floats:
        """Of G·Hᵀ + H·Gᵀ."""
        return np.asarray(
            self.blocks.bilinear_forms(left, self.null, right, term)
            + self.blocks.bilinear_forms(left, term, right, self.null)
        )


@dataclass(frozen=True)
class Datum:
    motions: Motions
    combinations: Floats  # from Motions.unresisted
    chosen: Mask  # over the unknowns: whether it takes part in the minimum trace
    reference: Floats  # the coordinates from which corrections count

    @property
    def model(self) -> Model:
        return self.motions.model

    @cached_property
    def present(self) -> Mask:
        """(bodies, d): which columns of `combinations` are real."""
        return np.asarray(self.combinations.any(axis=1))

    @property
    def defect(self) -> int:
        return int(self.present.sum())

    def null_space(self, xyz: Floats) -> Floats:
        """G (unknowns, d). The bodies share its columns."""
        return self.model.bodies.unknowns.apply(self.motions.basis(xyz)[self.model.layout.unknown], self.combinations)

    @cached_property
    def _conditions(self) -> Floats:
        return np.asarray(self.null_space(self.reference) * self.chosen[:, None])

    def _overlap(self, left: Floats, right: Floats) -> Floats:
        padding = np.eye(self.present.shape[1]) * ~self.present[:, None, :]
        return np.asarray(self.model.bodies.unknowns.gram(left, right) + padding)

    def unsettled(self) -> Mask:
        """The bodies whose defect the chosen coordinates do not remove."""
        if not self.defect:
            return np.zeros(self.model.bodies.count, bool)
        values = np.linalg.eigvalsh(self._overlap(self._conditions, self._conditions))
        return np.asarray(values[:, 0] < UNRESISTED * np.maximum(values[:, -1], 1.0))

    @cached_property
    def _slots(self) -> Indices:
        """(bodies, d): where each free motion goes, if the bodies of one block are to share no column."""
        bodies = self.model.bodies
        blocks = self.model.blocks
        block = np.zeros(bodies.count, np.int64)
        block[bodies.columns.labels] = blocks.columns.labels
        slots = np.full(self.present.shape, -1)
        slots[self.present] = rank_in_group(block[np.nonzero(self.present)[0]])
        return slots

    @property
    def widest(self) -> int:
        """The largest defect of any block."""
        return int(self._slots.max(initial=-1)) + 1

    def projector(self, xyz: Floats) -> Projector:
        if not self.defect:
            return Projector(*(np.zeros((self.model.layout.unknowns, 0)),) * 2, self.model.blocks.columns)
        bodies = self.model.bodies.unknowns
        null = self.null_space(xyz)
        chosen = null * self.chosen[:, None]
        placing = (self._slots[:, :, None] == np.arange(self.widest)) * 1.0
        conditions = bodies.apply(chosen, np.linalg.inv(self._overlap(null, chosen)) @ placing)
        null = null if self.model.blocks is self.model.bodies else bodies.apply(null, placing)
        return Projector(null, conditions, self.model.blocks.columns)

    def settle(self, step: Floats, xyz: Floats) -> Floats:
        """The step that leaves the whole correction, counted from `reference`, with minimum trace."""
        if not self.defect:
            return step
        layout = self.model.layout
        bodies = self.model.bodies.unknowns
        null = self.null_space(xyz)
        total = step + layout.by_column(self.model.geometry.step_between(self.reference, xyz))[layout.unknown]
        amounts = np.linalg.solve(self._overlap(self._conditions, null), bodies.gram(self._conditions, total[:, None]))
        return np.asarray(step - bodies.apply(null, amounts)[:, 0])

    def pins(self, xyz: Floats) -> Indices:
        """One coordinate for each freedom, as far apart as they can be. Weighting them makes N regular."""
        if not self.defect:
            return np.zeros(0, np.int64)
        coordinates = self.model.layout.unknown_coordinates
        bodies = self.model.bodies.columns.take(coordinates)
        rest = self.null_space(xyz)[coordinates]
        pins = []
        for wanted in self.present.T:
            size = np.einsum("ij,ij->i", rest, rest)
            largest = np.zeros(bodies.count)
            best = np.zeros(bodies.count, np.int64)
            np.maximum.at(largest, bodies.labels, size)
            winners = np.flatnonzero(size == largest[bodies.labels])
            best[bodies.labels[winners]] = winners
            pins.append(best[wanted])
            unit = rest[best] * (wanted / np.sqrt(np.where(wanted, largest, 1.0)))[:, None]
            rest = rest - bodies.apply(rest, unit[:, :, None] * unit[:, None, :])
        return np.concatenate(pins)

    def freedoms(self, body: int) -> list[str]:
        """The body's free motions by name."""
        free = np.zeros((len(DatumParameter), int(self.present[body].sum())))
        free[list(self.motions.possible)] = np.linalg.qr(self.combinations[body][:, self.present[body]])[0]
        found = []
        for motion in _NAMING_ORDER:
            if (size := np.linalg.norm(free[motion])) > (0.05 if self.model.geometry.has_curved_derivatives else 1e-6):
                found.append(motion)
                free -= np.outer(free @ free[motion], free[motion]) / size**2
        return sorted(
            dict.fromkeys(PARAMETER_NAMES[motion] for motion in sorted(found)), key=lambda name: "shift" not in name
        )
