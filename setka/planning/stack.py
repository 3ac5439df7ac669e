"""Many variants of one network as one block-diagonal system, so that they share one analysis and one factorisation."""

from dataclasses import replace

import numpy as np

from setka.engine.solve.solution import Solution
from setka.geometry.protocol import Derivatives
from setka.network.observations import Observations
from setka.network.tables import Correlations, Tables
from setka.support.arrays import Array, Floats, safe_sqrt

_STACK_ROWS = 20_000  # enough to hide Python's overhead, and still inside the processor's cache


def copies_per_stack(template: Tables) -> int:
    """How many copies of a network to solve at once."""
    return max(1, _STACK_ROWS // len(template.observations))


def tiled_observations(observations: Observations, copies: int, point_count: int) -> Observations:
    """Repeat the observations, with each copy referring to points, sets and set-ups of its own."""
    many = observations.take(np.tile(np.arange(len(observations)), copies))
    copy = np.repeat(np.arange(copies, dtype=np.int32), len(observations))
    steps = dict.fromkeys(("start", "end", "back"), point_count)
    steps |= {name: int(getattr(observations, name).max(initial=-1)) + 1 for name in ("set", "tilted_setup")}
    columns = {name: getattr(many, name) for name in steps}
    return replace(
        many, **{name: np.where(column >= 0, column + copy * steps[name], -1) for name, column in columns.items()}
    )


def stacked(template: Tables, copies: int, xyz: Floats | None = None, **columns: Array) -> Tables:
    """A network of copies of the template. The ids of its points repeat, so none can be looked up.

    `xyz` (copies, points, 3) and any `columns` (copies, observations) give each copy values of its own.
    """
    points = template.points.take(np.tile(np.arange(len(template.points)), copies))
    observations = tiled_observations(template.observations, copies, len(template.points))
    pairs = template.correlations
    shift = len(template.observations) * np.arange(copies)[:, None]
    return replace(
        template,
        copies=copies,
        points=points if xyz is None else replace(points, xyz=xyz.reshape(-1, 3)),
        observations=replace(
            observations, **{name: np.array(column, float).ravel() for name, column in columns.items()}
        ),
        correlations=Correlations(
            (pairs.first + shift).ravel(), (pairs.second + shift).ravel(), np.tile(pairs.value, copies)
        ),
    )


def stacked_sigmas(solution: Solution, functions: Observations, copies: int) -> tuple[Floats, Floats]:
    """The sigmas (copies, functions) of quantities in each copy: from the measurements alone, and with held control."""
    model = solution.model
    covariance = solution.covariance
    observations = tiled_observations(functions, copies, len(model.layout.column) // copies)
    design = model.geometry.linearise(
        observations, solution.fit.xyz, Derivatives(model.layout.column, model.layout.size)
    )[1]
    measured = covariance.from_measurements(design, design).reshape(copies, -1)
    return safe_sqrt(measured), safe_sqrt(measured + covariance.from_control(design, design).reshape(copies, -1))
