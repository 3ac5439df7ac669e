"""Find the datum defect: the small similarity transformations of each body that change no observation.

The columns of a matrix B are the steps that the possible datum parameters cause. A combination c of them is free if
A·B·c = 0 and it moves no held coordinate. So the free combinations are the null space of a Gram matrix of at most
7 × 7 for each body. The rows of A are first scaled to unit length, so that the answer depends on the geometry alone
and not on the weights.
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
    VERTICAL_PARAMETERS,
    BodyPoints,
    DatumParameter,
    rotation_axis,
)
from setka.network.kinds import HORIZONTAL, IS_BASELINE, VERTICAL
from setka.parameters.attitude import attitudes, changes_under_rotation
from setka.support.arrays import Floats, Mask, Sparse, csr_from_parts

# Eigenvalues of a Gram matrix carry round-off of some 1e-16 of the largest. A chain held by one
# azimuth gives 1/n² for n figures, so this tells the two apart up to a million figures.
NULL_EIGENVALUE = 1e-13


_FIRM = 0.5  # An eigenvalue this large equals the effect of half a held coordinate.


_TYPICAL_SIGHT = 100.0  # m; the scale of a row that depends on angular parameters alone


def unit_rows(model: Model, design: Sparse) -> Sparse:
    """The design matrix as pure geometry: every row has the length 1 over the unknowns that are in metres."""
    return scale_rows(design, _unit_scales(model, design))


def _unit_scales(model: Model, design: Sparse) -> Floats:
    in_metres = model.layout.by_column(model.layout.column >= 0, model.parameters.in_metres)
    sums = csr_from_parts(design.data**2, design.indices, design.indptr, model.layout.size) @ (in_metres * 1.0)
    return np.asarray(1 / np.sqrt(np.where(sums == 0, _TYPICAL_SIGHT**-2, sums)))


@dataclass(frozen=True)
class Similarity:
    """The datum parameters of each body. They act about its centre, and are scaled by its extent."""

    model: Model
    centre: Floats  # (bodies, 3)
    extent: Floats
    possible: tuple[DatumParameter, ...]  # in any of the bodies
    equations: Equations  # of the model as it is adjusted, even where `model` is flattened

    @classmethod
    def of(cls, model: Model, xyz: Floats) -> Self:
        count = model.bodies.count
        point, axis = np.nonzero(model.layout.column >= 0)
        body = model.bodies.of_component[point, axis // 2]
        coordinates = xyz[point, axis]
        body_and_axis = 3 * body + axis
        members = np.bincount(body_and_axis, minlength=3 * count)
        centre = np.bincount(body_and_axis, coordinates, 3 * count) / np.maximum(members, 1)
        squares = np.bincount(body, (coordinates - centre[body_and_axis]) ** 2, count)
        extent = np.sqrt(squares / np.bincount(body, minlength=count))

        has_positions = (model.bodies.of_component[:, HORIZONTAL] >= 0).any()
        has_heights = (model.bodies.of_component[:, VERTICAL] >= 0).any()
        possible: tuple[DatumParameter, ...]
        if not has_heights:
            possible = HORIZONTAL_PARAMETERS
        elif not has_positions:
            possible = VERTICAL_PARAMETERS
        elif model.bodies.is_spatial.any():
            possible = tuple(DatumParameter)
        else:
            possible = HORIZONTAL_PARAMETERS + VERTICAL_PARAMETERS
        return cls(model, centre.reshape(-1, 3), np.where(extent > 1e-6, extent, 1.0), possible, model.equations)

    @cached_property
    def _has_baselines(self) -> Mask:
        bodies = self.model.bodies
        baselines = (
            IS_BASELINE[self.model.observations.kind] if self.model.geometry.has_geodetic_coordinates else slice(0)
        )
        return np.bincount(bodies.observations.labels[baselines], minlength=bodies.count) > 0

    @property
    def flattened(self) -> "Similarity":
        """The same for the model without the Earth's curvature."""
        return replace(self, model=self.model.flattened) if self.model.geometry.has_curved_derivatives else self

    def basis(self, xyz: Floats) -> Floats:
        """The matrix B of shape (columns, datum parameters). The bodies share its columns."""
        model = self.model
        layout = self.model.layout
        basis = np.zeros((layout.size, len(self.possible)))
        same_bodies = np.array_equal(*model.bodies.of_component.T)
        for component, axes in enumerate([(0, 1, 2)] if same_bodies else [(0, 1), (2,)]):
            if not len(points := np.flatnonzero(model.bodies.of_component[:, component] >= 0)):
                continue
            bodies = self.centre, self.extent, model.bodies.is_spatial, self._has_baselines
            members = BodyPoints(points, component, model.bodies.of_component[points, component], *bodies)
            columns = [layout.column[points, axis] for axis in axes]
            for number, step in enumerate(model.geometry.displacements(self.possible, xyz, members)):
                for axis, axis_columns in zip(axes, columns, strict=True):
                    basis[axis_columns, number] = step[axis]
        if len(turning := layout.parameter_column[model.parameters.turns_with_network]):
            extent = self.extent[model.bodies.columns.labels[turning]]
            basis[turning, self.possible.index(DatumParameter.ROTATION)] = model.geometry.sense / extent
        if self.equations.tilt_term:
            self._add_tilted_instruments(basis, xyz)
        return basis

    def _add_tilted_instruments(self, basis: Floats, xyz: Floats) -> None:
        """Fill in how each datum parameter changes the tilts and the orientations of the tilted set-ups."""
        model = self.model
        fitted = self.equations.fitted_tilts(xyz)
        parameters = model.parameters
        column = model.layout.parameter_column
        tilt_columns = column[parameters.named("tilt")].reshape(-1, 2)
        body = model.bodies.columns.labels[tilt_columns[:, 0]]

        # Each parameter's rotation vector, in the axes of a levelled instrument. Those mirror y if the grid does.
        sense = model.geometry.sense
        zero = model.geometry.zero_azimuths(self.centre[body])[:, None]
        x, y, z = np.array([rotation_axis(parameter) for parameter in self.possible]).T * [[sense], [1.0], [sense]]
        components = np.cos(zero) * x + np.sin(zero) * y, np.cos(zero) * y - np.sin(zero) * x, z + 0 * zero
        rotations = np.stack(components, axis=1) / self.extent[body, None, None]

        changes = changes_under_rotation(attitudes(fitted.tilts, fitted.inverted), rotations)
        basis[tilt_columns] = changes[:, :2]
        setup = model.observations.tilted_setup[parameters.first_row]
        orientations = np.flatnonzero(parameters.named("orientation") & (setup >= 0))
        basis[column[orientations]] = changes[np.searchsorted(fitted.setups, setup[orientations]), 2]

    def null_space_coefficients(self, xyz: Floats, design: Sparse) -> Floats:
        """The free combinations of datum parameters, as an array (bodies, datum parameters, d).

        d is the largest defect of any body. A body with a smaller defect has columns of zeros at the end.
        """
        eigenvalues, combinations = self._eigenmodes(xyz, design)
        is_free = eigenvalues < NULL_EIGENVALUE * np.maximum(eigenvalues[:, -1:], 1.0)
        if self.model.geometry.has_curved_derivatives and eigenvalues.min() < _FIRM:
            # What only the Earth's curvature determines is a defect too. The flat model counts those; they come first.
            flat_eigenvalues = self.flattened._eigenmodes(xyz, self.model.flat_design(xyz, design))[0]
            is_free |= (flat_eigenvalues < NULL_EIGENVALUE * np.maximum(flat_eigenvalues[:, -1:], 1.0)) & (
                eigenvalues < _FIRM
            )
        return np.asarray((combinations * is_free[:, None, :])[:, :, : is_free.sum(axis=1).max()])

    def _eigenmodes(self, xyz: Floats, design: Sparse) -> tuple[Floats, Floats]:
        """The eigenvalues of each body's Gram matrix, in ascending order, and the combinations that belong to them."""
        basis = self.basis(xyz)
        distinct, moves_something = self._orthonormal_combinations(basis)
        changes = self.changes(design, basis)
        changes *= _unit_scales(self.model, design)[:, None]
        gram = self.effect_gram(basis, changes)
        gram = distinct.transpose(0, 2, 1) @ gram @ distinct
        diagonal = np.arange(len(self.possible))
        gram[:, diagonal, diagonal] += ~moves_something
        eigenvalues, vectors = np.linalg.eigh(gram)
        return eigenvalues, distinct @ vectors

    def changes(self, design: Sparse, basis: Floats) -> Floats:
        """The product A·B: what each datum parameter does to each observation.

        A rotation about the vertical moves a tilt from x towards y, but keeps its size. The two priors of a tilt
        together depend only on that size, so they do not determine the rotation.
        """
        changes = np.asarray(design @ basis)
        if self.equations.tilt_term:
            observations = self.model.observations
            is_tilt_prior = (observations.tilted_setup >= 0) & ~observations.is_tilted
            changes[is_tilt_prior, self.possible.index(DatumParameter.ROTATION)] = 0.0
        return changes

    def effect_gram(self, basis: Floats, changes: Floats) -> Floats:
        """For each body, the Gram matrix of what its datum parameters do to the observations and to held
        coordinates.
        """
        bodies = self.model.bodies
        held = self.model.layout.held
        return np.asarray(
            bodies.observations.gram(changes, changes) + bodies.columns.take(held).gram(basis[held], basis[held])
        )

    def _orthonormal_combinations(self, basis: Floats) -> tuple[Floats, Mask]:
        """Orthonormal combinations of each body's datum parameters, and a mask of those that move anything.

        Some move nothing: a single point cannot rotate, and two points cannot roll about their line.
        """
        model = self.model
        columns = self.model.bodies.columns
        moved = basis * model.layout.is_coordinate[:, None] if len(model.parameters) else basis
        eigenvalues, vectors = np.linalg.eigh(columns.gram(moved, moved) / np.bincount(columns.labels)[:, None, None])
        moves_something = eigenvalues > NULL_EIGENVALUE
        return vectors * np.where(moves_something, np.maximum(eigenvalues, NULL_EIGENVALUE) ** -0.5, 0.0)[
            :, None, :
        ], moves_something
