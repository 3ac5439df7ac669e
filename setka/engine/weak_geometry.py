"""Leave out points at weak intersections, and explain why an iteration does not converge."""

import numpy as np

from setka.engine.model.model import Model
from setka.engine.model.scope import Scope
from setka.engine.solve.iteration import NotConverged
from setka.engine.solve.normal import System
from setka.engine.start.misfit import is_gross
from setka.network.amounts import amount
from setka.network.kinds import LINEAR
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Indices, Sparse
from setka.support.errors import ConvergenceError
from setka.support.wording import counted, listing


def drop_glancing(scope: Scope, system: System, suspects: Indices, misclosure: Floats, converged: bool) -> bool:
    """Leave out points whose lines of position touch instead of crossing. Says whether there were any.

    With all its neighbours held, such a point is uncertain by a fair share of its own sights. If the
    lines just miss each other, the iteration swings about the place where they come closest.
    """
    model = system.model
    if not len(suspects):
        return False
    slot = np.full(len(model.layout.column) + 1, -1)
    slot[suspects] = np.arange(len(suspects))
    observations = model.sights
    sights = np.flatnonzero(
        ~LINEAR[observations.kind]
        & (observations.end >= 0)
        & ((slot[observations.start] >= 0) | (slot[observations.end] >= 0))
    )
    start = observations.start[sights]
    end = observations.end[sights]
    longest = np.zeros(len(suspects) + 1)
    for point in (start, end):
        np.maximum.at(longest, slot[point], np.sqrt(np.nansum((system.xyz[end] - system.xyz[start]) ** 2, axis=1)))
    values, vectors = np.linalg.eigh(_own_blocks(model, system.weights.whiten_rows(system.design), suspects))
    loose = (longest[:-1] > 0) & (values[:, 0] < 1e-3 * values[:, 2])
    if converged:
        loose &= values[:, 0] * (0.05 * longest[:-1]) ** 2 < 1
    if len(model.layout.column) <= 3:  # so few free points may owe an axis to the datum alone
        loose &= ~scope.datum[suspects].any(axis=1)
    halves = np.zeros(model.bodies.of_half.shape, bool)
    halves[suspects[loose], (np.abs(vectors[loose, 2, 0]) > 0.99).astype(int)] = True
    if loose.any():
        reason = "its observations cannot determine it: their lines of position touch, or cross too flatly"
        gross = np.flatnonzero(observations.needing_components(halves) & is_gross(model.rows, misclosure))
        if len(gross):
            worst = gross[np.abs(misclosure / system.weights.sigma)[gross].argmax()]
            scope.contradicted = True
            named = model.tables.describe(model.numbers[worst])
            off = amount(model.rows.kind[worst], misclosure[worst])
            reason = f"its observations contradict each other, {named} by {off}{_search_hint(scope.options)}"
        scope.drop_points(halves, dict.fromkeys(suspects[loose].tolist(), reason))
    return bool(loose.any())


def drop_restless(scope: Scope, failure: NotConverged) -> None:
    """Raises the failure as an error, unless weak points that still move explain it."""
    distance = np.linalg.norm(failure.move, axis=1)
    weak = failure.system.weak
    restless = weak[distance[weak] > 0.1 * distance.max()]
    if not drop_glancing(scope, failure.system, restless, failure.misclosure, converged=False):
        raise convergence_error(failure, scope.options) from None


def _own_blocks(model: Model, whitened: Sparse, points: Indices) -> Floats:
    """The points' diagonal blocks of N. An axis that is not an unknown is made as stiff as the rest."""
    unknown = model.layout.is_unknown[points]
    by_column = whitened.tocsc()
    axes = [by_column[:, np.maximum(model.layout.column[points, axis], 0)] for axis in range(3)]
    blocks = np.array([[first.multiply(second).sum(axis=0) for second in axes] for first in axes]).transpose(2, 0, 1)
    blocks *= unknown[:, :, None] & unknown[:, None, :]
    return np.asarray(blocks + np.eye(3) * ~unknown[:, None, :] * np.einsum("pii->p", blocks)[:, None, None])


def convergence_error(failure: NotConverged, options: Options) -> ConvergenceError:
    model = failure.system.model
    tables = model.tables
    distance = np.linalg.norm(failure.move, axis=1)
    restless = [point for point in np.argsort(-distance)[:5] if distance[point] > 0]
    lines = [
        f"no convergence after {counted(failure.iterations, 'iteration')}.",
        "  Points that still move: " + listing(f"{tables.points.ids[p]} ({distance[p]:.4g} m)" for p in restless),
        "  Largest misclosures:",
    ]
    for row in np.argsort(-np.abs(failure.misclosure / failure.system.weights.sigma))[:5]:
        lines.append(
            f"    {tables.describe(model.numbers[row])}: {amount(model.rows.kind[row], failure.misclosure[row])}"
        )
    lines.append(f"  Check those observations and the start values{_search_hint(options)}.")
    return ConvergenceError("\n".join(lines))


def _search_hint(options: Options) -> str:
    return "; a search for blunders (--blunders snoop) may tell which is wrong" * (not options.blunders)
