"""The extra unknowns of one job: the observations that each applies to, and their priors, which are
observations too.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from setka.engine.model.frame import steps_are_local
from setka.engine.model.parameters import Parameters
from setka.engine.model.tilts import tilt_estimates, tilt_terms, with_tilt_priors
from setka.network.kinds import Kind, Role
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.parameters.estimate import Bias, Estimate, as_estimates, scope_of
from setka.parameters.members import expand_requests, members
from setka.parameters.table import ORDER, PARAMETERS, WIDE_SCOPES, Affected
from setka.parameters.terms import Added, Observed, Term
from setka.support.arrays import Floats, Indices, Mask
from setka.support.errors import InputError

PRIOR_OF = "prior of "


def usual_value(estimate: Estimate, options: Options) -> float:
    """The value that a parameter is assumed to have if it is not estimated."""
    return options.refraction if estimate.name == "refraction" else 0.0


def with_estimates_expanded(tables: Tables, options: Options) -> Options:
    """The options with one estimate for each value that is to be found in this network."""
    if not options.estimate:
        return options
    return replace(options, estimate=expand_requests(tables, as_estimates(options.estimate)))


def shared_estimates(options: Options) -> list[Estimate]:
    """The estimates that many set-ups share, which is all but the tilts. Each of them is one unknown."""
    return [estimate for estimate in as_estimates(options.estimate) if scope_of(estimate) in WIDE_SCOPES]


def _require_estimable(tables: Tables, options: Options, estimate: Estimate) -> None:
    """Refuse an estimate that this network's geometry or observations do not allow."""
    affected = members(tables, estimate, (), tables.observations)
    if estimate.name == "rotation" and steps_are_local(tables):
        raise InputError("on the ellipsoid, a rotation can be estimated of geocentric baselines, not of local vectors")
    if estimate.name in PARAMETERS["cyclic"].parts:
        if options.unit_length is None:
            raise InputError("a cyclic error needs the distance meter's unit length; give --unit-length, in metres")
        if len(plumb := np.flatnonzero(affected & (tables.observations.plumb != 0))):
            cause = "a cyclic error cannot be estimated of a plumb sight; name a group of the other distances"
            raise InputError(tables.observation_problem(plumb[0], cause))


def with_priors(tables: Tables, options: Options) -> Tables:
    """Append each prior as a weighted observation in a group of its own.

    Tests, error budgets and simulation then need no special case for priors.
    """
    if tilt_estimates(options):
        tables = with_tilt_priors(tables, options)
    observations = tables.observations
    for estimate in shared_estimates(options):
        _require_estimable(tables, options, estimate)
        if estimate.sigma is not None and len(observations):
            value = usual_value(estimate, options) if estimate.value is None else estimate.value
            prior = {"value": value, "sigma": estimate.sigma, "role": Role.WEIGHTED, "group": len(tables.groups)}
            observations = Observations.joined([observations, Observations.of(1, kind=Kind.PRIOR, start=0, **prior)])
            tables = replace(tables, observations=observations, groups=(*tables.groups, f"{PRIOR_OF}{estimate}"))
    return tables


@dataclass(frozen=True)
class ExtraUnknowns:
    """The shared estimates of a job, numbered from 0, and the state of each in this adjustment."""

    tables: Tables
    options: Options
    undetermined: dict[int, str] = field(default_factory=dict)  # the reasons, by the number of the estimate
    inverted_setups: Indices = field(default_factory=lambda: np.zeros(0, int))  # the tilted ones that hang upside down

    @cached_property
    def estimates(self) -> list[Estimate]:
        return shared_estimates(self.options) if self.options.estimate else []

    @cached_property
    def has_tilts(self) -> bool:
        return bool(self.tables.observations.tilted_setup.max(initial=-1) >= 0)

    @property
    def still_estimated(self) -> list[int]:
        """The numbers of the estimates that have not been found undetermined."""
        return [number for number in range(len(self.estimates)) if number not in self.undetermined]

    def estimate_of(self, parameters: Parameters) -> Indices:
        """For each shared parameter, the number of its estimate."""
        return np.asarray(parameters.key[parameters.shared] // self.tables.copies)

    def _in_groups(self, observations: Observations, names: list[str | None]) -> Mask:
        return np.asarray(np.array([name in names for name in self.tables.groups], bool)[observations.group])

    def affected_rows(self, number: int, observations: Observations) -> Indices:
        """The rows of the observations that an estimate applies to."""
        return np.flatnonzero(members(self.tables, self.estimates[number], self.estimates, observations))

    def prior_rows(self, number: int, observations: Observations) -> Indices:
        """The rows of an estimate's priors."""
        if self.estimates[number].sigma is None:
            return np.zeros(0, np.int64)
        in_prior_group = self._in_groups(observations, [f"{PRIOR_OF}{self.estimates[number]}"])
        return np.flatnonzero(in_prior_group & (observations.kind == Kind.PRIOR))

    def keys(self, number: int, points: Indices) -> Indices:
        """The parameter key of an estimate at each of these points. Each copy of a simulated network has its own."""
        copies = self.tables.copies
        return np.asarray(number * copies + points // (len(self.tables.points) // copies))

    def terms(self, observations: Observations, sense: float) -> list[Term]:
        """The terms of the extra unknowns in these observations, in the order in which they act."""
        terms = tilt_terms(observations, self.tables.groups, self.inverted_setups) if self.has_tilts else []
        for number in self.still_estimated:
            estimate = self.estimates[number]
            name = estimate.name
            make_term = PARAMETERS[estimate.name].term
            affected = self.affected_rows(number, observations)
            priors = self.prior_rows(number, observations)
            key = self.keys(number, observations.start[affected])
            if isinstance(estimate, Bias):
                coefficients = np.array(estimate.coefficients)[
                    np.searchsorted(estimate.numbers, observations.number[affected])
                ]
                terms.append(Added(name, affected, key, coefficients, -coefficients * (estimate.value or 0.0)))
                continue
            assert make_term is not None
            assumed = sense, self.options.refraction, self.options.unit_length
            terms.append(make_term(Affected(name, affected, key, observations.take(affected), *assumed)))
            terms.append(Observed(name, priors, self.keys(number, observations.start[priors])))
        return sorted(terms, key=lambda term: (ORDER[term.name], isinstance(term, Observed)))

    def start_values(self, parameters: Parameters) -> Floats:
        """The prior or usual value of each shared parameter."""
        values = [
            usual_value(estimate, self.options) if estimate.value is None else estimate.value
            for estimate in self.estimates
        ]
        return np.asarray(np.array(values)[self.estimate_of(parameters)])

    def warnings(self) -> list[str]:
        return [
            f"{self.estimates[number]} cannot be determined, and is taken as "
            f"{usual_value(self.estimates[number], self.options):g}: {reason}"
            for number, reason in self.undetermined.items()
        ]
