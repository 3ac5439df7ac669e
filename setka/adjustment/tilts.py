"""The tilts of a result's set-ups."""

import math
from dataclasses import dataclass

import numpy as np

from setka.adjustment.precision import Precision
from setka.engine.solve.solution import Solution
from setka.support.arrays import safe_sqrt


@dataclass(frozen=True)
class Tilt:
    """How one set-up's standing axis leans, in radians. In a design, only the sigmas are numbers."""

    station: str
    source: str
    """The file and line of its first angle."""
    angle: float
    """The angle between the standing axis and the vertical: 0 if the instrument is level, and π if it is upside
    down.
    """
    x: float
    """How far the higher end of that axis leans towards x, or on the ellipsoid towards north."""
    y: float
    sx: float
    """The standard deviation of `x`, including the errors of held control."""
    sy: float
    significant: bool
    """Whether the lean is significant at the result's confidence."""


def tilts_of_setups(solution: Solution, precision: Precision) -> tuple[Tilt, ...]:
    """A `Tilt` for each set-up whose tilt was estimated."""
    model = solution.model
    pairs = np.flatnonzero(model.parameters.named("tilt")).reshape(-1, 2)
    if not len(pairs):
        return ()
    first_rows = model.parameters.first_row[pairs[:, 0]]
    stations = model.parameter_points[pairs[:, 0]]
    selectors = [model.layout.selector(model.layout.parameter_column[pairs[:, axis]]) for axis in (0, 1)]
    covariance = np.empty((len(pairs), 2, 2))
    for i, j in ((0, 0), (0, 1), (1, 1)):
        measured, control = precision.shares(selectors[i], selectors[j])
        # A perfect fit has σ₀ = 0, which says nothing of how well a tilt is known.
        covariance[:, i, j] = covariance[:, j, i] = (precision.variance_factor or 1.0) * measured + control

    # From the axes of a levelled instrument to those of the points' sigmas.
    zero = model.geometry.zero_azimuths(solution.fit.xyz)[stations]
    sense = model.geometry.sense
    turn = np.array([[np.cos(zero), -np.sin(zero)], [sense * np.sin(zero), sense * np.cos(zero)]]).transpose(2, 0, 1)
    lean = np.einsum("nij,nj->ni", turn, solution.fit.parameters[pairs])
    covariance = turn @ covariance @ turn.transpose(0, 2, 1)
    if solution.planned:
        lean[:] = math.nan

    statistic = np.einsum("ni,nij,nj->n", lean, np.linalg.pinv(covariance, hermitian=True), lean)
    significant = statistic > precision.confidence_factor(2) ** 2
    inverted = np.isin(model.observations.tilted_setup[first_rows], solution.scope.extras.inverted_setups)
    angle = np.where(inverted, np.pi - np.hypot(*lean.T), np.hypot(*lean.T))
    sigmas = safe_sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    return tuple(
        Tilt(
            station=model.tables.points.ids[stations[i]],
            source=model.tables.observation_source(model.network_rows[first_rows[i]]),
            angle=float(angle[i]),
            x=float(lean[i, 0]),
            y=float(lean[i, 1]),
            sx=float(sigmas[i, 0]),
            sy=float(sigmas[i, 1]),
            significant=bool(significant[i]),
        )
        for i in range(len(pairs))
    )
