"""Which extra unknowns a network cannot determine, and why. Each function gives reasons by estimate."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from setka.engine.model.equations import Equations
from setka.engine.model.model import Model
from setka.engine.model.scope import Scope
from setka.engine.solve.covariance import Covariance
from setka.engine.solve.similarity import UNRESISTED, Motions, unit_rows
from setka.network.kinds import IS_SIGHTED
from setka.parameters.table import PARAMETERS, UnderDatum
from setka.support.arrays import Array, Floats, Indices, Sparse, safe_sqrt
from setka.support.wording import listing

_MIMICKED = {UnderDatum.MIMICS_SCALE: "a change of scale", UnderDatum.MIMICS_ROTATION: "a rotation"}
_EXPLAINED = 1e-10  # what is left of a column's square
_INVOLVED = 1e-6  # of the largest move in a null vector


def _remedy(scope: Scope, number: int) -> str:
    return f"It needs {PARAMETERS[scope.extras.estimates[number].name].needs}, or a prior"


def mimicking_motions(scope: Scope, motions: Motions, xyz: Floats, design: Sparse) -> dict[int, str]:
    """Those that do to the rows what a motion of the bodies does.

    Instrument heights and curvature would tell the two apart, but far too feebly: so they are left out here.
    """
    model = motions.model
    extras = scope.extras
    tested = [n for n in extras.open if PARAMETERS[extras.estimates[n].name].datum in _MIMICKED]
    if not (tested := [n for n in tested if not len(extras.priors(n, model.rows))]):
        return {}
    if IS_SIGHTED[model.rows.kind].any() or model.geometry.has_curved_derivatives:
        motions = motions.flattened
        design = _between_marks(scope, model, xyz, design)
    place = {number: place for place, number in enumerate(tested)}
    places = np.array([place.get(number, -1) for number in extras.estimate_of(model.parameters).tolist()])
    columns = model.layout.parameter_column[model.parameters.shared][places >= 0]
    picking = csr_array((np.ones(len(columns)), (columns, places[places >= 0])), (model.layout.size, len(tested)))

    # The Gram matrix of their columns, less what each body's motions explain.
    rows = unit_rows(model, design)
    basis = motions.basis(xyz)
    own = rows @ picking.toarray()
    changes = motions.changes(rows, basis)
    cross = model.bodies.rows.gram(changes, own)
    whole = own.T @ own
    inverse = np.linalg.pinv(motions.resistance(basis, changes), UNRESISTED, hermitian=True)
    rest = whole - np.sum(cross.transpose(0, 2, 1) @ inverse @ cross, axis=0)

    found = {}
    kept: list[int] = []
    for place_, number in enumerate(tested):
        shares = np.linalg.solve(rest[np.ix_(kept, kept)], rest[kept, place_])
        if rest[place_, place_] - rest[place_, kept] @ shares > _EXPLAINED * whole[place_, place_]:
            kept.append(place_)
            continue
        reason = f"{_MIMICKED[PARAMETERS[extras.estimates[number].name].datum]} of the network would make up for it"
        if bound := [extras.estimates[tested[i]] for i, share in zip(kept, shares, strict=True) if abs(share) > 1e-3]:
            reason += f", so {listing(bound)} counts from it"
        found[number] = f"{reason}. {_remedy(scope, number)}"
    return found


def _between_marks(scope: Scope, model: Model, xyz: Floats, otherwise: Sparse) -> Sparse:
    level = np.zeros(len(model.rows))
    observations = replace(model.rows, start_height=level, end_height=level)
    equations = Equations.of(observations, model.geometry.flattened(), scope.planless, scope.extras)
    design = replace(model, equations=equations).evaluate(xyz, model.equations.start_values(xyz))[1]
    return design if np.isfinite(design.data).all() else otherwise


def in_null_vector(scope: Scope, model: Model, motion: Floats) -> dict[int, str]:
    """The last one that changes in a motion which changes no row."""
    amounts = np.abs(motion[model.layout.parameter_column[model.parameters.shared]])
    involved = np.unique(scope.extras.estimate_of(model.parameters)[amounts > _INVOLVED * np.abs(motion).max()])
    if not len(involved):
        return {}
    *others, number = involved.tolist()
    rivals = listing(scope.extras.estimates[other] for other in others)
    cause = f"the observations cannot tell it from {rivals}" if others else "other unknowns would make up for it"
    return {number: f"{cause}. {_remedy(scope, number)}"}


def too_weak(scope: Scope, covariance: Covariance) -> dict[int, str]:
    """The one whose sigma is the most useless, if any is."""
    model = covariance.model
    extras = scope.extras
    if not len(model.parameters.shared):
        return {}
    rows = model.layout.selector(model.layout.parameter_column[model.parameters.shared])
    numbers = extras.estimate_of(model.parameters)
    sigmas = safe_sqrt(covariance.measured_forms(rows, rows))
    limits = np.array([np.inf if own.sigma else PARAMETERS[own.name].useless_sigma for own in extras.estimates])
    worst = int(np.argmax(sigmas / limits[numbers]))
    if not sigmas[worst] > limits[number := int(numbers[worst])]:
        return {}
    size, unit = PARAMETERS[extras.estimates[number].name].unit
    return {number: f"its sigma would be {f'{sigmas[worst] / size:,.0f} {unit}'.strip()}. {_remedy(scope, number)}"}


def tilts_in_null_vector(model: Model, motion: Floats) -> tuple[Indices, bool]:
    """The tilted set-ups that turn in a motion which changes no row, and whether any point moves with them."""
    parameters = model.parameters
    layout = model.layout
    is_tilt = parameters.named("tilt")
    turns = np.abs(motion[layout.parameter_column[is_tilt]]) * parameters.reach[is_tilt]
    largest_move = np.abs(motion[layout.unknown_coordinates]).max(initial=0)
    noise = _INVOLVED * max(largest_move, turns.max(initial=0))
    return np.unique(parameters.key[is_tilt][turns > noise] // 2), bool(largest_move > noise)


def weak_tilts(covariance: Covariance) -> Array:
    """The set-ups whose tilts have useless sigmas."""
    model = covariance.model
    if not model.equations.tilt_term:
        return np.zeros(0, int)
    is_tilt = model.parameters.named("tilt")
    tilts = model.layout.selector(model.layout.parameter_column[is_tilt])
    sigmas = safe_sqrt(covariance.measured_forms(tilts, tilts))
    return np.unique(model.parameters.key[is_tilt][sigmas > PARAMETERS["tilt"].useless_sigma] // 2)


def tilt_remedy() -> str:
    return f"It needs {PARAMETERS['tilt'].needs}; or a prior, as in --estimate tilt=+-30"
