"""The extra unknowns of one job: which rows each serves, and their priors, which are rows too."""

from dataclasses import dataclass, field, replace

import numpy as np

from setka._arrays import Array
from setka._errors import InputError, listing, suggestion
from setka.engine.model.frame import steps_are_local
from setka.engine.model.parameters import Parameters
from setka.network.kinds import IS_BASELINE, IS_CONTROL, IS_LENGTH, Kind, Role
from setka.network.tables import Observations, Tables
from setka.options.adjusting import Options
from setka.parameters.estimate import Estimate, as_estimates
from setka.parameters.table import ORDER, PARAMETERS, Affected
from setka.parameters.terms import Observed, Term

PRIOR_OF = "prior of "


def usual_value(estimate: Estimate, options: Options) -> float:
    """What the parameter is taken for where it is not estimated."""
    return options.refraction if estimate.name == "refraction" else 0.0


def for_baselines(tables: Tables, options: Options) -> Options:
    """'rotation' of baselines stands for three, and 'scale' is theirs where there is no distance."""
    rows = tables.observations
    if not options.estimate or not (baselines := IS_BASELINE[rows.kind]).any():
        return options
    groups, found = [tables.groups[group] for group in np.unique(rows.group[baselines])], list[Estimate]()
    for own in as_estimates(options.estimate):
        if own.name == "rotation" and own.group in (None, *groups):
            found += [replace(own, name=f"rotation_{axis}") for axis in "xyz"]
        elif own.name == "scale" and own.group is None and len(groups) == 1 and not IS_LENGTH[rows.kind].any():
            found.append(replace(own, group=groups[0]))
        else:
            found.append(own)
    return replace(options, estimate=found)


def with_priors(tables: Tables, options: Options) -> Tables:
    """Each prior is a weighted row in a group of its own, so tests, budgets and simulation need not know it."""
    rows = tables.observations
    for estimate in options.estimate:
        assert isinstance(estimate, Estimate)
        if estimate.name == "rotation" and steps_are_local(tables):
            raise InputError(
                "on the ellipsoid, a rotation can be estimated of geocentric baselines, not of local vectors"
            )
        if estimate.group is not None and estimate.group not in tables.groups:
            hint = f"(there are: {listing(tables.groups)}){suggestion(estimate.group, tables.groups)}"
            raise InputError(f"{estimate} cannot be estimated, as there is no group '{estimate.group}' {hint}")
        if estimate.sigma is not None and len(rows):
            value = usual_value(estimate, options) if estimate.value is None else estimate.value
            prior = {"value": value, "sigma": estimate.sigma, "role": Role.WEIGHTED, "group": len(tables.groups)}
            rows = Observations.joined([rows, Observations.of(1, kind=Kind.PRIOR, start=0, **prior)])
            tables = replace(tables, observations=rows, groups=(*tables.groups, f"{PRIOR_OF}{estimate}"))
    return tables


@dataclass(frozen=True)
class Extras:
    tables: Tables
    options: Options
    undetermined: dict[int, str] = field(default_factory=dict)  # by place among the estimates, with the reason

    @property
    def estimates(self) -> list[Estimate]:
        return [own for own in self.options.estimate if isinstance(own, Estimate)]

    @property
    def open(self) -> list[int]:
        """The estimates that are still to be found."""
        return [number for number in range(len(self.estimates)) if number not in self.undetermined]

    def estimate_of(self, parameters: Parameters) -> Array:
        """For each extra unknown in the table."""
        return np.asarray(parameters.key[parameters.shared] // self.tables.copies)

    def _in_groups(self, rows: Observations, names: list[str | None]) -> Array:
        return np.asarray(np.array([name in names for name in self.tables.groups], bool)[rows.group])

    def served(self, number: int, rows: Observations) -> Array:
        """Initial data are not the instrument's. An estimate without a group leaves others their groups."""
        estimate = self.estimates[number]
        kinds = PARAMETERS[estimate.name].applies_to
        if estimate.group is not None:
            kinds += PARAMETERS[estimate.name].applies_in_a_group
        chosen = np.isin(list(Kind), kinds)[rows.kind] | (rows.plumb != 0) & (Kind.SLOPE in kinds)
        if estimate.group is None:
            chosen &= ~self._in_groups(rows, [other.group for other in self.estimates if other.name == estimate.name])
        else:
            chosen &= self._in_groups(rows, [estimate.group])
        return np.flatnonzero(chosen & ~IS_CONTROL[rows.role])

    def priors(self, number: int, rows: Observations) -> Array:
        if self.estimates[number].sigma is None:
            return np.zeros(0, np.int64)
        own = self._in_groups(rows, [f"{PRIOR_OF}{self.estimates[number]}"])
        return np.flatnonzero(own & (rows.kind == Kind.PRIOR))

    def keys(self, number: int, points: Array) -> Array:
        copies = self.tables.copies
        return np.asarray(number * copies + points // (len(self.tables.points) // copies))

    def terms(self, rows: Observations, sense: float) -> list[Term]:
        terms: list[Term] = []
        for number in self.open:
            name = self.estimates[number].name
            make_term = PARAMETERS[name].term
            assert make_term is not None
            affected, priors = self.served(number, rows), self.priors(number, rows)
            key = self.keys(number, rows.start[affected])
            terms.append(make_term(Affected(name, affected, key, rows.take(affected), sense, self.options.refraction)))
            terms.append(Observed(name, priors, self.keys(number, rows.start[priors])))
        return sorted(terms, key=lambda term: (ORDER[term.name], isinstance(term, Observed)))

    def start_values(self, parameters: Parameters) -> Array:
        values = [usual_value(own, self.options) if own.value is None else own.value for own in self.estimates]
        return np.asarray(np.array(values)[self.estimate_of(parameters)])

    def warnings(self) -> list[str]:
        return [
            f"{self.estimates[number]} cannot be determined, and is taken as "
            f"{usual_value(self.estimates[number], self.options):g}: {reason}"
            for number, reason in self.undetermined.items()
        ]
