"""Two networks as one. Points with one id are one point; nothing else is shared."""

from dataclasses import fields, replace

import numpy as np

from setka.network.kinds import HALF_OF_AXIS, IS_COORDINATE, Kind, Role
from setka.network.observations import Observations
from setka.network.points import GEOCENTRIC, GEODETIC, GEOID, Points
from setka.network.settings import Conventions, Settings
from setka.network.tables import Correlations, Tables
from setka.support.arrays import Floats, Indices, Mask
from setka.support.errors import InputError
from setka.support.wording import listing


def joined(first: Tables, second: Tables) -> Tables:
    index = dict(first.points.index)
    number = np.array([index.setdefault(name, len(index)) for name in second.points.ids.tolist()] + [-1], np.int32)
    files, file = _merged(first.files, second.files)
    groups, group = _merged(first.groups, second.groups)
    points, repeated = _points(first, second, list(index), number[:-1], file)
    second = _with_own_instrument(second.only_rows(np.flatnonzero(~repeated)))
    first = _with_own_instrument(first)
    old = first.observations
    observations = second.observations
    count = len(first.observations)

    def after(column: Indices, taken: int) -> Indices:
        return np.asarray(np.where(column < 0, column, column + taken).astype(column.dtype))

    observations = replace(
        observations,
        start=number[observations.start],
        end=number[observations.end],
        back=number[observations.back],
        set=after(observations.set, int(old.set.max(initial=-1)) + 1),
        setup=after(observations.setup, int(old.setup.max(initial=-1)) + 1),
        instrument=after(observations.instrument, len(first.instruments)),
        group=group[observations.group].astype(np.int32),
        file=file[observations.file].astype(np.int16),
    )
    pairs = second.correlations
    return Tables(
        points,
        Observations.joined([old, observations]),
        Correlations.joined([first.correlations, Correlations(pairs.first + count, pairs.second + count, pairs.value)]),
        groups,
        files,
        _settings(first, second),
        tuple(dict.fromkeys((*first.notes, *second.notes))),
        (*first.statements, *second.statements),
        {**first.off_reasons, **{row + count: reason for row, reason in second.off_reasons.items()}},
        (*first.instruments, *second.instruments),
        instrument_names=(*_instrument_names(first), *_instrument_names(second)),
        omissions=first.omissions + second.omissions,
    )


def _instrument_names(tables: Tables) -> tuple[str, ...]:
    return tables.instrument_names + ("",) * (len(tables.instruments) - len(tables.instrument_names))


def _merged(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[tuple[str, ...], Indices]:
    """Also gives the new place of each of the second, and then -1."""
    names = (*first, *(name for name in second if name not in first))
    return names, np.array([*map(names.index, second), -1])


def _with_own_instrument(tables: Tables) -> Tables:
    """That of a job file must not pass to the other network's rows."""
    options = dict(tables.settings.options)
    numbers = tables.observations.instrument
    if (instrument := options.pop("instrument", None)) is None:
        return tables
    tables = tables.with_columns(instrument=np.where(numbers < 0, np.int16(len(tables.instruments)), numbers))
    settings = replace(tables.settings, options=options)
    return replace(tables, instruments=(*tables.instruments, instrument), settings=settings)


def _settings(*networks: Tables) -> Settings:
    """How rows are computed and shown is for those networks to say that have measurements."""
    measured = [own.settings for own in networks if (own.observations.end >= 0).any()]
    measured = measured or [max(networks, key=lambda own: len(own.observations)).settings]
    first, second = (own.settings for own in networks)
    for name in first.options.keys() & second.options.keys():
        if first.options[name] != second.options[name]:
            values = f"{first.options[name]!r} and {second.options[name]!r}"
            raise InputError(f"the networks cannot be joined, as their files give the option {name} as {values}")
    either = (
        "on_ellipsoid",
        "has_raw_files",
        "needs_grid",
        "true_at_any_height",
        "assumed_metres",
        "has_planned_lines",
    )
    return replace(
        measured[0],
        **{name: getattr(first, name) or getattr(second, name) for name in either},
        conventions=measured[0].conventions if measured[0].conventions == measured[-1].conventions else Conventions(),
        keeps_instruments=True,
        along_marks=all(own.along_marks for own in measured),
        epoch=epochs.pop() if len(epochs := {first.epoch, second.epoch} - {""}) == 1 else "",
        options={**first.options, **second.options},
    )


def _points(first: Tables, second: Tables, ids: list[str], number: Indices, file: Indices) -> tuple[Points, Mask]:
    """Control beats start values, and the first network's beat the second's. Also marks control that repeats."""
    own = _spread(first.points, np.arange(len(first.points)), ids)
    other = _spread(second.points, number, ids)
    other = replace(other, file=file[other.file].astype(np.int16))
    states = [_control(first, np.arange(len(first.points)), len(ids)), _control(second, number, len(ids))]
    (is_own, own_state), (is_other, other_state) = states
    positions = [
        np.nan_to_num(np.stack([p.xyz, p.earth[:, GEODETIC], p.earth[:, GEOCENTRIC]], 2)) for p in (own, other)
    ]
    both = is_own & is_other
    if (clash := both & ((own_state != other_state).any(axis=2) | (positions[0] != positions[1]).any(axis=2))).any():
        names = listing(own.ids[clash.any(axis=1)])
        raise InputError(f"the networks give different control for {names}; release one with `with_control`")

    def rank(points: Points, is_control: Mask) -> Indices:
        held = np.column_stack([is_control[:, :2].any(axis=1), is_control[:, 2]])
        return np.asarray(np.where(held, 3, points.given[:, 1:] * (2 - points.guessed)))

    takes = rank(other, is_other) > rank(own, is_own)
    by_axis = takes[:, HALF_OF_AXIS]
    listed = takes.any(axis=1) | (own.file < 0)
    earth = np.where(np.isnan(own.earth), other.earth, own.earth)
    earth[:, GEODETIC] = np.where(by_axis, other.earth[:, GEODETIC], own.earth[:, GEODETIC])
    earth[:, GEOCENTRIC] = np.where(takes[:, :1], other.earth[:, GEOCENTRIC], own.earth[:, GEOCENTRIC])
    points = replace(
        own,
        xyz=np.where(by_axis, other.xyz, own.xyz),
        earth=earth[:, : 0 if np.isnan(earth[:, : GEOID.stop]).all() else None],
        guessed=np.where(takes, other.guessed, own.guessed),
        carried=np.where(takes[:, 1], other.carried, own.carried),
        cost=np.where(np.isnan(own.cost), other.cost, own.cost),
        **{name: getattr(own, name) | getattr(other, name) for name in ("fixed", "datum", "wanted")},
        **{name: np.where(listed, getattr(other, name), getattr(own, name)) for name in ("file", "line")},
    )
    observations = second.observations
    return points, IS_COORDINATE[observations.kind] & observations.needing(both[number])


def _spread(points: Points, number: Indices, ids: list[str]) -> Points:
    """Over all the joined points, and with every column."""
    spread = Points.blank(ids)
    spread, points = (replace(own, earth=own.on_earth().copy()) for own in (spread, points))
    for column in fields(Points):
        getattr(spread, column.name)[number] = getattr(points, column.name)
    return spread


def _control(tables: Tables, number: Indices, count: int) -> tuple[Mask, Floats]:
    """(points, 3): which coordinates are control. And (points, 3, 4): their hold, role, value and sigma."""
    observations = tables.observations
    state = np.zeros((count, 3, 4))
    own = observations.take(np.flatnonzero(IS_COORDINATE[observations.kind] & (observations.role != Role.OFF)))
    state[number, :, 0] = tables.points.fixed
    axis = own.kind - Kind.X
    state[number[own.start], axis, 1:] = np.nan_to_num(np.column_stack([own.role + 1, own.value, own.sigma]))
    return np.asarray(state.any(axis=2)), state
