"""Which observations an estimate applies to, and which estimates a user's request stands for."""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum

import numpy as np

from setka.fieldbook.choices import Place
from setka.network.kinds import IS_BASELINE, IS_CONTROL, IS_LENGTH, Kind
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.parameters.estimate import Bias, Estimate, scope_of
from setka.parameters.table import PARAMETERS, SharedBy
from setka.support.arrays import Mask
from setka.support.errors import InputError
from setka.support.wording import listing, suggestion


class _Selector(IntEnum):
    """What an estimate's `group` names.

    If two estimates of one kind cover an observation, the earlier of these wins.
    """

    STATION, GROUP, INSTRUMENT, FILE, EVERYTHING = range(5)


def _selector(tables: Tables, estimate: Estimate) -> _Selector:
    """Look the estimate's `group` up among the groups, instruments, files and stations. An unknown name is an error."""
    name = estimate.group
    if name is None:
        return _Selector.EVERYTHING
    if name in tables.groups:
        return _Selector.GROUP
    if name and name in tables.instrument_names:
        return _Selector.INSTRUMENT
    if name and any(map(Place(name).in_file, tables.files)):
        return _Selector.FILE
    if scope_of(estimate) is SharedBy.SETUP and name in tables.points.index:
        return _Selector.STATION
    hint = f"(there are: {listing(tables.groups)}){suggestion(name, [*tables.groups, *tables.files])}"
    raise InputError(f"{estimate} cannot be estimated, as there is no group '{name}' {hint}")


def _selected(tables: Tables, estimate: Estimate, observations: Observations) -> Mask:
    """Mark the observations that the estimate's `group` names, whatever their kind."""
    name = estimate.group or ""
    match _selector(tables, estimate):
        case _Selector.STATION:
            return np.asarray(tables.points.ids[observations.start] == name)
        case _Selector.GROUP:
            return np.asarray(observations.group == tables.groups.index(name))
        case _Selector.INSTRUMENT:
            return np.asarray(observations.instrument == tables.instrument_names.index(name))
        case _Selector.FILE if name in tables.files:
            return np.asarray(observations.file == tables.files.index(name))
        case _Selector.FILE:
            return np.asarray(np.array([*map(Place(name).in_file, tables.files), False])[observations.file])
    return np.ones(len(observations), bool)


def members(tables: Tables, estimate: Estimate, estimates: Sequence[Estimate], observations: Observations) -> Mask:
    """Mark the observations that `estimate`, which is one of the job's `estimates`, applies to.

    An estimate never applies to control, because the instrument did not measure that.
    """
    if isinstance(estimate, Bias):
        return np.isin(observations.number, estimate.numbers)
    kinds = PARAMETERS[estimate.name].applies_to
    if estimate.group is not None:
        kinds += PARAMETERS[estimate.name].applies_in_a_group
    chosen = np.isin(list(Kind), kinds)[observations.kind]
    if Kind.SLOPE in kinds:
        chosen |= observations.plumb != 0
    chosen &= _selected(tables, estimate, observations) & ~IS_CONTROL[observations.role]
    precedence = _selector(tables, estimate)
    for other in estimates:
        is_rival = other.name == estimate.name and other is not estimate and not isinstance(other, Bias)
        if is_rival and _selector(tables, other) < precedence:
            chosen &= ~_selected(tables, other, observations)
    return np.asarray(chosen)


def needs_its_files(tables: Tables, estimate: Estimate) -> bool:
    """Whether the estimate names an instrument or a file, which one written table would not keep."""
    return _selector(tables, estimate) in (_Selector.INSTRUMENT, _Selector.FILE)


def expand_requests(tables: Tables, requests: Sequence[Estimate]) -> list[Estimate]:
    """One estimate for each value that is to be found. Expanding the result again changes nothing."""
    resolved = [request_of_one_kind for request in requests for request_of_one_kind in _resolved_kinds(tables, request)]
    return [
        estimate
        for request_of_one_kind in resolved
        for estimate in _for_each_in_its_scope(tables, request_of_one_kind, resolved)
    ]


def _resolved_kinds(tables: Tables, request: Estimate) -> list[Estimate]:
    """The kinds of parameter that a request means in this network.

    'cyclic' has a sine and a cosine term. 'rotation' of baselines means three rotations. A plain 'scale' applies to the
    baselines if the network has no distances.
    """
    if names := PARAMETERS[request.name].parts:
        return [replace(request, name=name) for name in names]
    observations = tables.observations
    is_baseline = IS_BASELINE[observations.kind]
    if request.name not in ("rotation", "scale") or not is_baseline.any():
        return [request]
    if request.name == "rotation" and _selected(tables, request, observations)[is_baseline].any():
        return [replace(request, name=f"rotation_{axis}") for axis in "xyz"]
    groups = np.unique(observations.group[is_baseline])
    if str(request) == "scale" and len(groups) == 1 and not IS_LENGTH[observations.kind].any():
        return [replace(request, group=tables.groups[groups[0]])]
    return [request]


def _for_each_in_its_scope(tables: Tables, request: Estimate, requests: Sequence[Estimate]) -> list[Estimate]:
    """Split a request into one estimate for each group, instrument or file, if its scope asks for that."""
    scope = scope_of(request)
    if request.group is not None or scope not in (SharedBy.GROUP, SharedBy.INSTRUMENT, SharedBy.FILE):
        return [request]
    chosen = members(tables, request, requests, tables.observations)
    names = scope_names(tables, tables.observations.take(np.flatnonzero(chosen)), scope)
    if len(names) < 2:
        return [request]
    # Observations without a file were added in Python. They are left to an estimate without a group.
    return [replace(request, group=name or None, scope=None if name else SharedBy.JOB.value) for name in names]


def scope_names(tables: Tables, observations: Observations, scope: SharedBy) -> list[str]:
    """The groups, instruments or files that these observations belong to; '' stands for those that have none."""
    if scope is SharedBy.GROUP:
        return [tables.groups[group] for group in np.unique(observations.group)]
    instruments = dict(enumerate(tables.instrument_names)) if scope is SharedBy.INSTRUMENT else {}
    files = dict(enumerate(tables.files))
    pairs = np.unique(np.column_stack([observations.file, observations.instrument]), axis=0).tolist()
    return list(dict.fromkeys(instruments.get(instrument) or files.get(file, "") for file, instrument in pairs))
