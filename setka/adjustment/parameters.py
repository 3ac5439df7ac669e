"""The extra unknowns of a result."""

import math
from dataclasses import dataclass

import numpy as np

from setka.adjustment.precision import Precision
from setka.engine.model.extras import usual_value
from setka.engine.solve.solution import Solution
from setka.parameters.estimate import Estimate
from setka.support.arrays import safe_sqrt


@dataclass(frozen=True)
class Parameter:
    """One extra unknown, in metres, radians or as a plain ratio. What was not determined is NaN."""

    name: str
    group: str | None
    value: float
    """The estimate, which is NaN in a design."""
    sigma: float
    """Its standard deviation, including the errors of held control."""
    test: float
    """Its difference from 0, or from the assumed coefficient of refraction, in sigmas."""
    significant: bool
    """Whether that difference is significant at the result's confidence."""
    correlation: float
    """Its strongest correlation with any other extra unknown."""
    correlated_with: str | None
    reason: str
    """Why it could not be determined, or ''."""


def parameters_of(solution: Solution, precision: Precision) -> tuple[Parameter, ...]:
    """A `Parameter` for each estimate, whether it was determined or not, in the order of the estimates."""
    extras = solution.scope.extras
    shared = solution.model.parameters.shared
    numbers = extras.estimate_of(solution.model.parameters).tolist()
    parameters = {
        number: _undetermined(extras.estimates[number], reason) for number, reason in extras.undetermined.items()
    }

    measured, control = precision.share_matrices(solution.extra_unknowns)
    # A perfect fit has σ₀ = 0, which says nothing of how well a parameter is known.
    covariance = (precision.variance_factor or 1.0) * measured + control
    sigmas = safe_sqrt(np.diag(covariance))
    correlations = covariance / np.outer(sigmas, sigmas) * (1 - np.eye(len(sigmas)))
    for i, number in enumerate(numbers):
        estimate = extras.estimates[number]
        sigma = float(sigmas[i])
        value = math.nan if solution.planned else float(solution.fit.parameters[shared[i]])
        test = (value - usual_value(estimate, extras.options)) / sigma
        others = [j for j in range(len(numbers)) if j != i]
        closest = max(others, key=lambda j: abs(correlations[i, j]), default=None)
        parameters[number] = Parameter(
            name=estimate.name,
            group=estimate.group,
            value=value,
            sigma=sigma,
            test=test,
            significant=abs(test) > precision.confidence_factor(1),
            correlation=math.nan if closest is None else float(correlations[i, closest]),
            correlated_with=None if closest is None else str(extras.estimates[numbers[closest]]),
            reason="",
        )
    return tuple(parameters[number] for number in sorted(parameters))


def _undetermined(estimate: Estimate, reason: str) -> Parameter:
    nan = math.nan
    return Parameter(estimate.name, estimate.group, nan, nan, nan, False, nan, None, reason)
