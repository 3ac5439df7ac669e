"""The datum: which motions of each body nothing resists, and the minimum-trace choice among them.

The columns of G are the free motions, so that A·G = 0. Of all the solutions x + G·t, minimum trace takes
the one whose corrections at the datum points are least (P. Meissl's inner constraints):

    Bᵀx = 0,  with B = E·G·(GᵀE·G)⁻¹ and E picking the datum points' coordinates
    S = I - G·Bᵀ  takes any solution there (W. Baarda's S-transformation)
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from setka.engine.model.equations import Equations
from setka.engine.model.model import Model
from setka.engine.model.weights import scale_rows
from setka.geometry.datum_parameters import (
    HORIZONTAL_PARAMETERS,
    PARAMETER_NAMES,
    VERTICAL_PARAMETERS,
    BodyPoints,
    DatumParameter,
    rotation_axis,
)
from setka.linalg.blocks import Blocks
from setka.network.kinds import IS_BASELINE
from setka.parameters.attitude import attitudes, changes_under_rotation
from setka.support.arrays import Floats, Indices, Mask, Sparse, csr_from_parts, rank_in_group

# Eigenvalues of a Gram matrix carry round-off of some 1e-16 of the largest. A chain held by one
# azimuth gives 1/n² for n figures, so this tells the two apart up to a million figures.
UNRESISTED = 1e-13
_FIRM = 0.5  # resisted as by half a held coordinate
_TYPICAL_SIGHT = 100.0  # m; the scale of a row that depends on angular parameters alone
# A turn about a fixed point contains shifts that are not free on their own, so turns are named first.
_NAMING_ORDER = (
    *(DatumParameter.TILT_NORTH, DatumParameter.TILT_EAST, DatumParameter.TURN, DatumParameter.SCALE),
    *(DatumParameter.SHIFT_NORTH, DatumParameter.SHIFT_EAST, DatumParameter.SHIFT_UP),
)


def unit_rows(model: Model, design: Sparse) -> Sparse:
    """The design matrix as pure geometry: every row has unit length over the unknowns that are in metres."""
    return scale_rows(design, _unit_scales(model, design))


def _unit_scales(model: Model, design: Sparse) -> Floats:
    in_metres = model.layout.by_column(model.layout.column >= 0, model.parameters.in_metres)
    sums = csr_from_parts(design.data**2, design.indices, design.indptr, model.layout.size) @ (in_metres * 1.0)
    return np.asarray(1 / np.sqrt(np.where(sums == 0, _TYPICAL_SIGHT**-2, sums)))


@dataclass(frozen=True)
class Motions:
    """Small shifts, turns and changes of scale of each body, about its centre and in units of its extent."""

    model: Model
    centre: Floats  # (bodies, 3)
    extent: Floats
    possible: tuple[DatumParameter, ...]  # in any of the bodies
    equations: Equations  # of the model as it is adjusted, even where `model` is flattened

    @classmethod
    def of(cls, model: Model, xyz: Floats) -> Self:
        layout = model.layout
        count = model.bodies.count
        point, axis = np.nonzero(layout.column >= 0)
        body = model.bodies.of_half[point, axis // 2]
        values = xyz[point, axis]
        members = np.bincount(cell := 3 * body + axis, minlength=3 * count)
        centre = np.bincount(cell, values, 3 * count) / np.maximum(members, 1)
        spread = np.sqrt(np.bincount(body, (values - centre[cell]) ** 2, count) / np.bincount(body, minlength=count))
        plan, height = (bool((half >= 0).any()) for half in model.bodies.of_half.T)
        possible = HORIZONTAL_PARAMETERS if not height else VERTICAL_PARAMETERS if not plan else tuple(DatumParameter)
        if plan and height and not model.bodies.spatial.any():
            possible = HORIZONTAL_PARAMETERS + VERTICAL_PARAMETERS
        return cls(model, centre.reshape(-1, 3), np.where(spread > 1e-6, spread, 1.0), possible, model.equations)

    @cached_property
    def _geocentric(self) -> Mask:
        bodies = self.model.bodies
        baselines = IS_BASELINE[self.model.rows.kind] if self.model.geometry.has_geodetic_coordinates else slice(0)
        return np.bincount(bodies.rows.labels[baselines], minlength=bodies.count) > 0

    @property
    def flattened(self) -> "Motions":
        return replace(self, model=self.model.flattened) if self.model.geometry.has_curved_derivatives else self

    def basis(self, xyz: Floats) -> Floats:
        """(columns, motions): the step of each motion."""
        model = self.model
        layout = self.model.layout
        basis = np.zeros((layout.size, len(self.possible)))
        together = np.array_equal(*model.bodies.of_half.T)
        for half, axes in enumerate([(0, 1, 2)] if together else [(0, 1), (2,)]):
            if not len(points := np.flatnonzero(model.bodies.of_half[:, half] >= 0)):
                continue
            bodies = self.centre, self.extent, model.bodies.spatial, self._geocentric
            members = BodyPoints(points, half, model.bodies.of_half[points, half], *bodies)
            columns = [layout.column[points, axis] for axis in axes]
            for place, step in enumerate(model.geometry.displacements(self.possible, xyz, members)):
                for axis, own in zip(axes, columns, strict=True):
                    basis[own, place] = step[axis]
        if len(turning := layout.parameter_column[model.parameters.turning]):
            extent = self.extent[model.bodies.columns.labels[turning]]
            basis[turning, self.possible.index(DatumParameter.TURN)] = model.geometry.sense / extent
        if self.equations.tilt_term:
            self._turn_tilted_instruments(basis, xyz)
        return basis

    def _turn_tilted_instruments(self, basis: Floats, xyz: Floats) -> None:
        """Fill in how each motion changes the tilts, and the orientations of the tilted set-ups."""
        model = self.model
        fitted = self.equations.fitted_tilts(xyz)
        parameters = model.parameters
        column = model.layout.parameter_column
        tilt_columns = column[parameters.named("tilt")].reshape(-1, 2)
        body = model.bodies.columns.labels[tilt_columns[:, 0]]

        # Each motion's rotation vector, in the axes of a levelled instrument. Those mirror y if the grid does.
        sense = model.geometry.sense
        zero = model.geometry.zero_azimuths(self.centre[body])[:, None]
        x, y, z = np.array([rotation_axis(motion) for motion in self.possible]).T * [[sense], [1.0], [sense]]
        components = np.cos(zero) * x + np.sin(zero) * y, np.cos(zero) * y - np.sin(zero) * x, z + 0 * zero
        rotations = np.stack(components, axis=1) / self.extent[body, None, None]

        changes = changes_under_rotation(attitudes(fitted.tilts, fitted.inverted), rotations)
        basis[tilt_columns] = changes[:, :2]
        setup = model.rows.tilted_setup[parameters.first_row]
        orientations = np.flatnonzero(parameters.named("orientation") & (setup >= 0))
        basis[column[orientations]] = changes[np.searchsorted(fitted.setups, setup[orientations]), 2]

    def unresisted(self, xyz: Floats, design: Sparse) -> Floats:
        """(bodies, motions, d): combinations that change no observation and move nothing held.

        A body with a smaller defect than d has zero columns at the end.
        """
        values, motions = self._modes(xyz, design)
        free = values < UNRESISTED * np.maximum(values[:, -1:], 1.0)
        if self.model.geometry.has_curved_derivatives and values.min() < _FIRM:
            # What curvature alone resists is a defect too. The flat model counts such motions; they are the softest.
            flat = self.flattened._modes(xyz, self.model.flat_design(xyz, design))[0]
            free |= (flat < UNRESISTED * np.maximum(flat[:, -1:], 1.0)) & (values < _FIRM)
        return np.asarray((motions * free[:, None, :])[:, :, : free.sum(axis=1).max()])

    def _modes(self, xyz: Floats, design: Sparse) -> tuple[Floats, Floats]:
        """Each body's combinations of motions, and how much each is resisted, the softest first."""
        basis = self.basis(xyz)
        distinct, real = self._distinct(basis)
        changes = self.changes(design, basis)
        changes *= _unit_scales(self.model, design)[:, None]
        resistance = self.resistance(basis, changes)
        resistance = distinct.transpose(0, 2, 1) @ resistance @ distinct
        diagonal = np.arange(len(self.possible))
        resistance[:, diagonal, diagonal] += ~real
        values, vectors = np.linalg.eigh(resistance)
        return values, distinct @ vectors

    def changes(self, design: Sparse, basis: Floats) -> Floats:
        """(rows, motions): what each motion does to each row.

        A rotation about the vertical moves a tilt from x towards y, but keeps its size. That is all that the two
        rows of its prior depend on together, so they do not resist the rotation.
        """
        changes = np.asarray(design @ basis)
        if self.equations.tilt_term:
            observations = self.model.rows
            changes[
                (observations.tilted_setup >= 0) & ~observations.is_tilted, self.possible.index(DatumParameter.TURN)
            ] = 0.0
        return changes

    def resistance(self, basis: Floats, changes: Floats) -> Floats:
        """For each body, the Gram matrix of what its motions do to the rows and to the held coordinates."""
        bodies = self.model.bodies
        held = self.model.layout.held
        return np.asarray(bodies.rows.gram(changes, changes) + bodies.columns.take(held).gram(basis[held], basis[held]))

    def _distinct(self, basis: Floats) -> tuple[Floats, Mask]:
        """Orthonormal combinations, and which of them move anything: a lone point cannot turn, nor two roll."""
        model = self.model
        columns = self.model.bodies.columns
        moved = basis * model.layout.is_coordinate[:, None] if len(model.parameters) else basis
        values, vectors = np.linalg.eigh(columns.gram(moved, moved) / np.bincount(columns.labels)[:, None, None])
        real = values > UNRESISTED
        return vectors * np.where(real, np.maximum(values, UNRESISTED) ** -0.5, 0.0)[:, None, :], real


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
