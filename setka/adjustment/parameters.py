"""The extra unknowns of a result."""

import math
from dataclasses import dataclass

import numpy as np

from setka.adjustment.precision import Precision
from setka.engine.model.extras import usual_value
from setka.engine.solve.solution import Solution
from setka.support.arrays import safe_sqrt


@dataclass(frozen=True)
class Parameter:
    """One extra unknown, in metres, radians or as a plain ratio. What was not determined is NaN."""

    name: str
    group: str | None
    value: float
    """NaN in a design."""
    sigma: float
    """With the errors of held control."""
    test: float
    """Its difference from 0, or from the assumed coefficient of refraction, in sigmas."""
    significant: bool
    """Whether that is beyond chance, at the result's confidence."""
    correlation: float
    """The strongest with any other extra unknown."""
    correlated_with: str | None
    reason: str
    """Why it could not be determined, or ''."""


def parameters_of(solution: Solution, precision: Precision) -> tuple[Parameter, ...]:
    extras = solution.scope.extras
    table = solution.model.parameters
    numbers = extras.estimate_of(table).tolist()
    found = {
        number: Parameter(own.name, own.group, math.nan, math.nan, math.nan, False, math.nan, None, reason)
        for number, reason in extras.undetermined.items()
        for own in [extras.estimates[number]]
    }
    measured, control = precision.share_matrices(solution.extra_unknowns)
    # A perfect fit has σ₀ = 0, which says nothing of how well a parameter is known.
    covariance = (precision.variance_factor or 1.0) * measured + control
    sigmas = safe_sqrt(np.diag(covariance))
    correlations = covariance / np.outer(sigmas, sigmas) * (1 - np.eye(len(sigmas)))
    for place, number in enumerate(numbers):
        own = extras.estimates[number]
        sigma = float(sigmas[place])
        value = math.nan if solution.planned else float(solution.fit.parameters[table.shared[place]])
        test = (value - usual_value(own, extras.options)) / sigma
        other = max(
            (i for i in range(len(numbers)) if i != place), key=lambda i: abs(correlations[place, i]), default=-1
        )
        correlation = float(correlations[place, other]) if other >= 0 else math.nan
        partner = str(extras.estimates[numbers[other]]) if other >= 0 else None
        significant = abs(test) > precision.confidence_factor(1)
        found[number] = Parameter(own.name, own.group, value, sigma, test, significant, correlation, partner, "")
    return tuple(found[number] for number in sorted(found))
