"""Join two networks into one. Points with the same id become one point, and nothing else is shared."""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from setka.network.kinds import COMPONENT_OF_AXIS, IS_COORDINATE, VERTICAL, Kind, Role
from setka.network.observations import Observations
from setka.network.points import GEOCENTRIC, GEODETIC, GEOID, LABEL, MOTION, Points
from setka.network.settings import Conventions, Settings
from setka.network.tables import Correlations, Tables
from setka.support.arrays import Floats, Indices, Integers, Mask
from setka.support.errors import InputError
from setka.support.wording import listing

# A joined network has one of these settings if either network has it.
_SETTINGS_OF_EITHER = (
    "on_ellipsoid",
    "has_raw_files",
    "needs_grid",
    "true_at_any_height",
    "assumed_metres",
    "has_planned_lines",
)


class _Control(NamedTuple):
    """One network's control, listed for all the points of the joined network."""

    is_control: Mask  # (points, 3)
    description: Floats  # (points, 3, 4): whether each coordinate is fixed, and its role, value and sigma


def joined(first: Tables, second: Tables) -> Tables:
    """The two networks as one. The second's observations follow the first's, and control that both give counts once."""
    index = dict(first.points.index)
    # The last entry maps the index -1, which stands for no point, to itself.
    new_point = np.array([index.setdefault(name, len(index)) for name in second.points.ids.tolist()] + [-1], np.int32)
    files, new_file = _merged_names(first.files, second.files)
    groups, new_group = _merged_names(first.groups, second.groups)
    points, repeats_control = _merged_points(first, second, list(index), new_point[:-1], new_file)
    second = _with_instrument_assigned(second.only_observations(np.flatnonzero(~repeats_control)))
    first = _with_instrument_assigned(first)

    existing = first.observations
    added = second.observations
    added = replace(
        added,
        start=new_point[added.start],
        end=new_point[added.end],
        back=new_point[added.back],
        set=_shifted(added.set, int(existing.set.max(initial=-1)) + 1),
        setup=_shifted(added.setup, int(existing.setup.max(initial=-1)) + 1),
        instrument=_shifted(added.instrument, len(first.instruments)),
        label=_shifted(added.label, len(first.labels)),
        group=new_group[added.group].astype(np.int32),
        file=new_file[added.file].astype(np.int16),
    )
    offset = len(existing)
    pairs = second.correlations
    added_correlations = Correlations(pairs.first + offset, pairs.second + offset, pairs.value)
    added_reasons = {row + offset: reason for row, reason in second.off_reasons.items()}
    return Tables(
        points=points,
        observations=Observations.joined([existing, added]),
        correlations=Correlations.joined([first.correlations, added_correlations]),
        groups=groups,
        files=files,
        settings=_merged_settings(first, second),
        notes=tuple(dict.fromkeys((*first.notes, *second.notes))),
        statements=(*first.statements, *second.statements),
        descriptions={**second.descriptions, **first.descriptions},
        routes=(*first.routes, *second.routes),
        off_reasons={**first.off_reasons, **added_reasons},
        instruments=(*first.instruments, *second.instruments),
        instrument_names=(*_instrument_names(first), *_instrument_names(second)),
        omissions=first.omissions + second.omissions,
        labels=(*first.labels, *second.labels),
        solutions=(*first.solutions, *second.solutions),
    )


def _shifted(numbers: Indices, offset: int) -> Indices:
    """Add an offset to the numbers, but leave -1 as it is."""
    return np.asarray(np.where(numbers < 0, numbers, numbers + offset).astype(numbers.dtype))


def _instrument_names(tables: Tables) -> tuple[str, ...]:
    """A name for every instrument, with '' for those that have none."""
    return tables.instrument_names + ("",) * (len(tables.instruments) - len(tables.instrument_names))


def _merged_names(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[tuple[str, ...], Indices]:
    """The names of both lists without repeats, and the new number of each name of the second, followed by -1."""
    names = (*first, *(name for name in second if name not in first))
    return names, np.array([*map(names.index, second), -1])


def _with_instrument_assigned(tables: Tables) -> Tables:
    """Attach a job file's default instrument to its observations, so that it does not pass to the other network's."""
    options = dict(tables.settings.options)
    instrument = options.pop("instrument", None)
    if instrument is None:
        return tables
    numbers = tables.observations.instrument
    tables = tables.with_columns(instrument=np.where(numbers < 0, np.int16(len(tables.instruments)), numbers))
    settings = replace(tables.settings, options=options)
    return replace(tables, instruments=(*tables.instruments, instrument), settings=settings)


def _merged_settings(first: Tables, second: Tables) -> Settings:
    """The settings of the joined network. A network that is only a list of control has no say in most of them."""
    for name in first.settings.options.keys() & second.settings.options.keys():
        if first.settings.options[name] != second.settings.options[name]:
            values = f"{first.settings.options[name]!r} and {second.settings.options[name]!r}"
            raise InputError(f"the networks cannot be joined, as their files give the option {name} as {values}")
    deciding = [tables.settings for tables in (first, second) if (tables.observations.end >= 0).any()]
    if not deciding:
        deciding = [max(first, second, key=lambda tables: len(tables.observations)).settings]
    conventions_agree = deciding[0].conventions == deciding[-1].conventions
    epochs = {first.settings.epoch, second.settings.epoch} - {""}
    return replace(
        deciding[0],
        **{name: getattr(first.settings, name) or getattr(second.settings, name) for name in _SETTINGS_OF_EITHER},
        conventions=deciding[0].conventions if conventions_agree else Conventions(),
        keeps_instruments=True,
        along_marks=all(settings.along_marks for settings in deciding),
        epoch=epochs.pop() if len(epochs) == 1 else "",
        options={**first.settings.options, **second.settings.options},
    )


def _merged_points(
    first: Tables, second: Tables, ids: list[str], new_point: Indices, new_file: Indices
) -> tuple[Points, Mask]:
    """The points of both networks, and a mask of the second's observations that only repeat the first's control.

    Each component of a point comes from the network that knows it better, and from the first in a tie.
    """
    first_numbers = np.arange(len(first.points))
    old = _over_all_points(first.points, first_numbers, ids)
    new = _over_all_points(second.points, new_point, ids)
    new = replace(new, file=new_file[new.file].astype(np.int16))
    old_control = _control_of(first, first_numbers, len(ids))
    new_control = _control_of(second, new_point, len(ids))

    control_in_both = old_control.is_control & new_control.is_control
    differs = (old_control.description != new_control.description).any(axis=2)
    differs |= (_all_forms(old) != _all_forms(new)).any(axis=2)
    conflicts = (control_in_both & differs).any(axis=1)
    if conflicts.any():
        names = listing(old.ids[conflicts])
        raise InputError(f"the networks give different control for {names}; release one with `with_control`")

    takes_new = _precedence(new, new_control.is_control) > _precedence(old, old_control.is_control)
    takes_new_axis = takes_new[:, COMPONENT_OF_AXIS]
    takes_new_source = takes_new.any(axis=1) | (old.file < 0)
    earth = np.where(np.isnan(old.earth), new.earth, old.earth)
    earth[:, GEODETIC] = np.where(takes_new_axis, new.earth[:, GEODETIC], old.earth[:, GEODETIC])
    earth[:, GEOCENTRIC] = np.where(takes_new[:, :1], new.earth[:, GEOCENTRIC], old.earth[:, GEOCENTRIC])
    new.earth[:, LABEL] += len(first.labels)
    earth[:, MOTION] = np.where(takes_new[:, :1], new.earth[:, MOTION], old.earth[:, MOTION])
    is_local = np.isnan(earth[:, : GEOID.stop]).all()
    points = replace(
        old,
        xyz=np.where(takes_new_axis, new.xyz, old.xyz),
        earth=earth[:, :0] if is_local else earth,
        guessed=np.where(takes_new, new.guessed, old.guessed),
        carried=np.where(takes_new[:, VERTICAL], new.carried, old.carried),
        cost=np.where(np.isnan(old.cost), new.cost, old.cost),
        fixed=old.fixed | new.fixed,
        datum=old.datum | new.datum,
        declared_unknown=old.declared_unknown | new.declared_unknown,
        file=np.where(takes_new_source, new.file, old.file),
        line=np.where(takes_new_source, new.line, old.line),
    )
    observations = second.observations
    return points, IS_COORDINATE[observations.kind] & observations.needing_axes(control_in_both[new_point])


def _all_forms(points: Points) -> Floats:
    """The local, geodetic and geocentric coordinates as an array (points, 3 axes, 3 forms), with 0 where not given."""
    return np.nan_to_num(np.stack([points.xyz, points.earth[:, GEODETIC], points.earth[:, GEOCENTRIC]], axis=2))


def _precedence(points: Points, is_control: Mask) -> Integers:
    """How well each component (points, 2) is known: 3 for control, 2 for a start value, 1 for a guess, else 0."""
    component_is_control = np.column_stack([is_control[:, :2].any(axis=1), is_control[:, 2]])
    return np.select([component_is_control, ~points.given[:, 1:], points.guessed], [3, 0, 1], 2)


def _over_all_points(points: Points, numbers: Indices, ids: list[str]) -> Points:
    """A table of all the joined points, in which one network's points fill the rows `numbers`."""
    expanded = Points.blank(ids).with_earth_columns()
    points = points.with_earth_columns()
    for column in fields(Points):
        getattr(expanded, column.name)[numbers] = getattr(points, column.name)
    return expanded


def _control_of(tables: Tables, numbers: Indices, point_count: int) -> _Control:
    observations = tables.observations
    control = observations.take(np.flatnonzero(IS_COORDINATE[observations.kind] & (observations.role != Role.OFF)))
    description = np.zeros((point_count, 3, 4))
    description[numbers, :, 0] = tables.points.fixed
    # The role is raised by 1, so that a description of all zeros means no control.
    details = np.nan_to_num(np.column_stack([control.role + 1, control.value, control.sigma]))
    description[numbers[control.start], control.kind - Kind.X, 1:] = details
    return _Control(np.asarray(description.any(axis=2)), description)
