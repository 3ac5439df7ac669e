"""The epochs as the caller gave them: their names, their dates, and those that cannot be used."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Self

import numpy as np

from setka.adjustment.run import options_for
from setka.deformation.alignment import named_after
from setka.deformation.dates import as_dates, order_warnings
from setka.deformation.series import Series, all_epochs
from setka.deformation.single_epoch import Survey
from setka.network.arguments import as_names
from setka.network.kinds import OF_ONE_POINT, Role
from setka.network.network import Network, tables_of
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.support.arrays import Floats
from setka.support.errors import InputError, SetkaError
from setka.support.times import date_text

COORDINATES_GROUP = "coordinates"  # of the observations that are made from a list of coordinates


@dataclass(frozen=True)
class GivenEpochs:
    """All the epochs, in order of time. One that could not be read has its error in place of its network."""

    networks: Sequence[Network | InputError]
    names: Sequence[str]
    dates: tuple[datetime, ...] | None
    is_one_table: bool = False

    @classmethod
    def of(
        cls, networks: Sequence[Network | InputError] | Series, names: Sequence[str] | None, dates: Sequence[Any] | None
    ) -> Self:
        """Check the arguments of `compare`."""
        is_one_table = isinstance(networks, Series)
        if isinstance(networks, Series):
            if dates is not None:
                raise InputError("a series has its dates in its table, so no others can be given")
            dates = list(all_epochs(networks))
            names = [date_text(when) for when in dates] if names is None else names
            networks = list(all_epochs(networks).values())
        if isinstance(networks, Network | str) or len(networks := list(networks)) < 2:
            raise InputError("a comparison needs two epochs or more")
        count = len(networks)
        labels = [f"epoch {number + 1}" for number in range(count)] if names is None else as_names("names", names)
        if len(labels) != count:
            raise InputError(f"there are {count} epochs, so there must be {count} names")
        return cls(networks, labels, None if dates is None else as_dates(dates, count), is_one_table)

    def label(self, number: int) -> str:
        """What the verdict calls an epoch: its date, or else its name."""
        return date_text(self.dates[number]) if self.dates else self.names[number]

    def warnings(self) -> list[str]:
        return [] if self.dates else order_warnings(self.names)

    def surveys(
        self, options: Options | None, changes: Mapping[str, Any], coordinate_sigma: Floats | None
    ) -> tuple[dict[int, Survey], dict[int, SetkaError]]:
        """The epochs that can be adjusted, each with its files' options merged in, and the errors of the others."""
        surveys = {}
        failures = {}
        for number, (name, network) in enumerate(zip(self.names, self.networks, strict=True)):
            if isinstance(network, InputError):
                failures[number] = named_after(name, network)
                continue
            try:
                tables = _with_coordinates_observed(_without_failed_sights(tables_of(network)), coordinate_sigma)
                surveys[number] = Survey(name, tables, options_for(network, options, changes))
            except InputError as error:
                failures[number] = named_after(name, error)
        return surveys, failures


def _without_failed_sights(tables: Tables) -> Tables:
    """Switch off the observations that have no value, as an export lists the prisms that were not found."""
    observations = tables.observations
    has_failed = np.isnan(observations.value) & (observations.role == Role.MEASURED)
    if not has_failed.any() or has_failed[observations.role == Role.MEASURED].all():
        return tables
    return tables.switched_off(np.flatnonzero(has_failed), "it has no value")


def has_only_positions(tables: Tables) -> bool:
    """Whether an epoch is a list of coordinates, without any measurement between points."""
    observations = tables.observations
    return bool(OF_ONE_POINT[observations.kind[observations.role != Role.OFF]].all())


def _with_coordinates_observed(tables: Tables, sigma: Floats | None) -> Tables:
    """Make observations of the coordinates that have no sigma, if the epoch has nothing else. `sigma` is by axis."""
    if not has_only_positions(tables):
        return tables
    points = tables.points
    observations = tables.observations
    has_sigma = observations.needed_components(len(points))[:, [0, 0, 1]]
    point, axis = np.nonzero(points.given & ~has_sigma)
    if sigma is None or not len(point):
        if len(observations):
            return tables
        if not len(point):
            raise InputError("it is empty")
        raise InputError("it has no observations (a list of coordinates needs --coordinate-sigma)")
    added = Observations.of(
        len(point),
        start=point,
        sigma=sigma[axis],
        role=Role.WEIGHTED,
        group=len(tables.groups),
        file=points.file[point],
        line=points.line[point],
        **points.control_columns(point, axis),
    )
    return replace(
        tables, observations=Observations.joined([observations, added]), groups=(*tables.groups, COORDINATES_GROUP)
    )
