"""Leave out points at weak intersections, and explain why an iteration does not converge."""

import numpy as np

from setka.engine.model.model import Model
from setka.engine.model.scope import Scope
from setka.engine.solve.iteration import NotConverged
from setka.engine.solve.normal import System
from setka.engine.start.misfit import is_gross
from setka.network.amounts import amount
from setka.network.kinds import HORIZONTAL, LINEAR, VERTICAL
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Indices, Sparse
from setka.support.errors import ConvergenceError
from setka.support.wording import counted, listing


def drop_weak_intersections(
    scope: Scope, system: System, suspects: Indices, misclosure: Floats, converged: bool
) -> bool:
    """Leave out those of the `suspects` whose lines of position touch instead of crossing. Return whether any did.

    Even with all its neighbours held, such a point is uncertain by a fair share of the length of its own sights. If
    the lines just miss each other, the iteration swings about the place where they come closest.
    """
    model = system.model
    if not len(suspects):
        return False
    longest = _longest_sights(model, system.xyz, suspects)
    # The eigenvalues of a point's block of N are the inverse squares of the axes of its error ellipsoid.
    eigenvalues, axes = np.linalg.eigh(_diagonal_blocks(model, system.weights.whiten_rows(system.design), suspects))
    is_weak = (longest > 0) & (eigenvalues[:, 0] < 1e-3 * eigenvalues[:, 2])
    if converged:
        is_weak &= eigenvalues[:, 0] * (0.05 * longest) ** 2 < 1
    if len(model.layout.column) <= 3:  # In so small a free network, the datum alone may determine an axis.
        is_weak &= ~scope.datum[suspects].any(axis=1)
    if not is_weak.any():
        return False

    weak_axis_is_vertical = np.abs(axes[is_weak, 2, 0]) > 0.99
    components = np.zeros(model.bodies.of_component.shape, bool)
    components[suspects[is_weak], np.where(weak_axis_is_vertical, VERTICAL, HORIZONTAL)] = True
    reason = "its observations cannot determine it: their lines of position touch, or cross too flatly"
    gross = np.flatnonzero(model.sights.needing_components(components) & is_gross(model.observations, misclosure))
    if len(gross):
        scope.contradicted = True
        worst = gross[np.abs(misclosure / system.weights.sigma)[gross].argmax()]
        name = model.tables.describe(model.network_rows[worst])
        size = amount(model.observations.kind[worst], misclosure[worst])
        reason = f"its observations contradict each other, {name} by {size}{_search_hint(scope.options)}"
    scope.drop_points(components, dict.fromkeys(suspects[is_weak].tolist(), reason))
    return True


def drop_points_that_do_not_converge(scope: Scope, failure: NotConverged) -> None:
    """Leave out the weak intersections that are still moving. If there are none, raise a `ConvergenceError`."""
    distance = np.linalg.norm(failure.move, axis=1)
    weak = failure.system.weak_points
    still_moving = weak[distance[weak] > 0.1 * distance.max()]
    if not drop_weak_intersections(scope, failure.system, still_moving, failure.misclosure, converged=False):
        raise convergence_error(failure, scope.options) from None


def _diagonal_blocks(model: Model, whitened: Sparse, points: Indices) -> Floats:
    """The 3 × 3 blocks of N that belong to these points. An axis that is not unknown is made as stiff as the rest."""
    is_unknown = model.layout.is_unknown[points]
    by_column = whitened.tocsc()
    axes = [by_column[:, np.maximum(model.layout.column[points, axis], 0)] for axis in range(3)]
    blocks = np.array([[first.multiply(second).sum(axis=0) for second in axes] for first in axes]).transpose(2, 0, 1)
    blocks *= is_unknown[:, :, None] & is_unknown[:, None, :]
    return np.asarray(blocks + np.eye(3) * ~is_unknown[:, None, :] * np.einsum("pii->p", blocks)[:, None, None])


def _longest_sights(model: Model, xyz: Floats, points: Indices) -> Floats:
    """The length of the longest sight from or to each of these points, in metres; 0 if it has none."""
    position = np.full(len(xyz) + 1, -1)
    position[points] = np.arange(len(points))
    sights = model.sights
    touches_one = (position[sights.start] >= 0) | (position[sights.end] >= 0)
    chosen = np.flatnonzero(~LINEAR[sights.kind] & (sights.end >= 0) & touches_one)
    start = sights.start[chosen]
    end = sights.end[chosen]
    length = np.sqrt(np.nansum((xyz[end] - xyz[start]) ** 2, axis=1))
    longest = np.zeros(len(points) + 1)  # The spare entry absorbs all the other points.
    np.maximum.at(longest, position[start], length)
    np.maximum.at(longest, position[end], length)
    return longest[:-1]


def convergence_error(failure: NotConverged, options: Options) -> ConvergenceError:
    """The error for an iteration that did not converge.

    It names the points that move most and the worst misclosures.
    """
    model = failure.system.model
    tables = model.tables
    distance = np.linalg.norm(failure.move, axis=1)
    moving = [point for point in np.argsort(-distance)[:5] if distance[point] > 0]
    lines = [
        f"no convergence after {counted(failure.iterations, 'iteration')}.",
        "  Points that still move: "
        + listing(f"{tables.points.ids[point]} ({distance[point]:.4g} m)" for point in moving),
        "  Largest misclosures:",
    ]
    for row in np.argsort(-np.abs(failure.misclosure / failure.system.weights.sigma))[:5]:
        size = amount(model.observations.kind[row], failure.misclosure[row])
        lines.append(f"    {tables.describe(model.network_rows[row])}: {size}")
    lines.append(f"  Check those observations and the start values{_search_hint(options)}.")
    return ConvergenceError("\n".join(lines))


def _search_hint(options: Options) -> str:
    return "" if options.blunders else "; a search for blunders (--blunders snoop) may tell which is wrong"
