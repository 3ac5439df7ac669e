"""Find the datum defect."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from setka.engine.model.equations import Equations
from setka.engine.model.model import Model
from setka.engine.model.weights import scale_rows
from setka.geometry.datum_parameters import (
    HORIZONTAL_PARAMETERS,
    VERTICAL_PARAMETERS,
    BodyPoints,
    DatumParameter,
    rotation_axis,
)
from setka.network.kinds import IS_BASELINE
from setka.parameters.attitude import attitudes, changes_under_rotation
from setka.support.arrays import Floats, Mask, Sparse, csr_from_parts

# Eigenvalues of a Gram matrix carry round-off of some 1e-16 of the largest. A chain held by one
# azimuth gives 1/n² for n figures, so this tells the two apart up to a million figures.
UNRESISTED = 1e-13


_FIRM = 0.5  # resisted as by half a held coordinate


_TYPICAL_SIGHT = 100.0  # m; the scale of a row that depends on angular parameters alone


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
