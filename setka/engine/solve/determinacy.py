"""Find the extra unknowns that a network cannot determine.

The tests return a dictionary from the number of an estimate to the reason why it cannot be determined.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from setka.engine.model.equations import Equations
from setka.engine.model.model import Model
from setka.engine.model.scope import Scope
from setka.engine.solve.covariance import Covariance
from setka.engine.solve.similarity import NULL_EIGENVALUE, Similarity, unit_rows
from setka.network.kinds import IS_SIGHTED
from setka.parameters.table import PARAMETERS, UnderDatum
from setka.support.arrays import Floats, Indices, Sparse, safe_sqrt
from setka.support.wording import listing

_MIMICKED = {UnderDatum.MIMICS_SCALE: "a change of scale", UnderDatum.MIMICS_ROTATION: "a rotation"}
_EXPLAINED = 1e-10  # what is left of a column's square
_INVOLVED = 1e-6  # of the largest move in a null vector


def _remedy(scope: Scope, number: int) -> str:
    return f"It needs {PARAMETERS[scope.extras.estimates[number].name].needs}, or a prior"


def like_datum_parameters(scope: Scope, similarity: Similarity, xyz: Floats, design: Sparse) -> dict[int, str]:
    """The estimates that change the observations just as a datum parameter does, such as a scale in a free network.

    Instrument heights and curvature would tell the two apart, but far too weakly, so they are left out of this test.
    """
    model = similarity.model
    extras = scope.extras
    tested = [
        number
        for number in extras.still_estimated
        if PARAMETERS[extras.estimates[number].name].datum in _MIMICKED
        and not len(extras.prior_rows(number, model.observations))
    ]
    if not tested:
        return {}
    if IS_SIGHTED[model.observations.kind].any() or model.geometry.has_curved_derivatives:
        similarity = similarity.flattened
        design = _design_between_marks(scope, model, xyz, design)
    gram, unexplained = _gram_matrices(scope, similarity, xyz, unit_rows(model, design), tested)

    reasons = {}
    kept: list[int] = []
    for i, number in enumerate(tested):
        shares = np.linalg.solve(unexplained[np.ix_(kept, kept)], unexplained[kept, i])
        if unexplained[i, i] - unexplained[i, kept] @ shares > _EXPLAINED * gram[i, i]:
            kept.append(i)
            continue
        reason = f"{_MIMICKED[PARAMETERS[extras.estimates[number].name].datum]} of the network would make up for it"
        related = [extras.estimates[tested[j]] for j, share in zip(kept, shares, strict=True) if abs(share) > 1e-3]
        if related:
            reason += f", so {listing(related)} counts from it"
        reasons[number] = f"{reason}. {_remedy(scope, number)}"
    return reasons


def _gram_matrices(
    scope: Scope, similarity: Similarity, xyz: Floats, rows: Sparse, tested: list[int]
) -> tuple[Floats, Floats]:
    """The Gram matrix of the tested estimates' columns in `rows`, and what the datum parameters leave of it."""
    model = similarity.model
    position_of = {number: position for position, number in enumerate(tested)}
    positions = np.array(
        [position_of.get(number, -1) for number in scope.extras.estimate_of(model.parameters).tolist()]
    )
    columns = model.layout.parameter_column[model.parameters.shared][positions >= 0]
    picking = csr_array((np.ones(len(columns)), (columns, positions[positions >= 0])), (model.layout.size, len(tested)))
    by_estimate = rows @ picking.toarray()

    basis = similarity.basis(xyz)
    by_datum_parameter = similarity.changes(rows, basis)
    cross = model.bodies.observations.gram(by_datum_parameter, by_estimate)
    inverse = np.linalg.pinv(similarity.effect_gram(basis, by_datum_parameter), NULL_EIGENVALUE, hermitian=True)
    gram = by_estimate.T @ by_estimate
    return gram, gram - np.sum(cross.transpose(0, 2, 1) @ inverse @ cross, axis=0)


def _design_between_marks(scope: Scope, model: Model, xyz: Floats, otherwise: Sparse) -> Sparse:
    """The design matrix without instrument heights and curvature, or `otherwise` if that is not defined."""
    zeros = np.zeros(len(model.observations))
    observations = replace(model.observations, start_height=zeros, end_height=zeros)
    equations = Equations.of(observations, model.geometry.flattened(), scope.positionless, scope.extras)
    design = replace(model, equations=equations).evaluate(xyz, model.equations.start_values(xyz))[1]
    return design if np.isfinite(design.data).all() else otherwise


def in_null_vector(scope: Scope, model: Model, null_vector: Floats) -> dict[int, str]:
    """The last of the estimates that change in a null vector of the design matrix, if any does."""
    amounts = np.abs(null_vector[model.layout.parameter_column[model.parameters.shared]])
    involved = np.unique(scope.extras.estimate_of(model.parameters)[amounts > _INVOLVED * np.abs(null_vector).max()])
    if not len(involved):
        return {}
    *others, number = involved.tolist()
    rivals = listing(scope.extras.estimates[other] for other in others)
    cause = f"the observations cannot tell it from {rivals}" if others else "other unknowns would make up for it"
    return {number: f"{cause}. {_remedy(scope, number)}"}


def too_weak(scope: Scope, covariance: Covariance) -> dict[int, str]:
    """The estimate whose sigma exceeds its useful limit by the most, if any does."""
    model = covariance.model
    extras = scope.extras
    if not len(model.parameters.shared):
        return {}
    rows = model.layout.selector(model.layout.parameter_column[model.parameters.shared])
    numbers = extras.estimate_of(model.parameters)
    sigmas = safe_sqrt(covariance.from_measurements(rows, rows))
    limits = np.array(
        [np.inf if estimate.sigma else PARAMETERS[estimate.name].useless_sigma for estimate in extras.estimates]
    )
    worst = int(np.argmax(sigmas / limits[numbers]))
    number = int(numbers[worst])
    if not sigmas[worst] > limits[number]:
        return {}
    size, unit = PARAMETERS[extras.estimates[number].name].unit
    sigma = f"{sigmas[worst] / size:,.0f} {unit}".strip()
    return {number: f"its sigma would be {sigma}. {_remedy(scope, number)}"}


def tilts_in_null_vector(model: Model, null_vector: Floats) -> tuple[Indices, bool]:
    """The tilted set-ups that rotate in a null vector, and whether any point moves with them."""
    parameters = model.parameters
    layout = model.layout
    is_tilt = parameters.named("tilt")
    turns = np.abs(null_vector[layout.parameter_column[is_tilt]]) * parameters.metres_per_unit[is_tilt]
    largest_move = np.abs(null_vector[layout.unknown_coordinates]).max(initial=0)
    noise = _INVOLVED * max(largest_move, turns.max(initial=0))
    return np.unique(parameters.key[is_tilt][turns > noise] // 2), bool(largest_move > noise)


def weak_tilts(covariance: Covariance) -> Indices:
    """The set-ups whose tilts have useless sigmas."""
    model = covariance.model
    if not model.equations.tilt_term:
        return np.zeros(0, int)
    is_tilt = model.parameters.named("tilt")
    tilts = model.layout.selector(model.layout.parameter_column[is_tilt])
    sigmas = safe_sqrt(covariance.from_measurements(tilts, tilts))
    return np.unique(model.parameters.key[is_tilt][sigmas > PARAMETERS["tilt"].useless_sigma] // 2)


def tilt_remedy() -> str:
    return f"It needs {PARAMETERS['tilt'].needs}; or a prior, as in --estimate tilt=+-30"
