"""Rebuild a `Result` from the content of its JSON file.

A live result computes each column when it is first asked for, and caches it. Here the caches are filled from the file,
so nothing is ever computed.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from types import MappingProxyType
from typing import Any, TypeVar, cast

import numpy as np

from setka.adjustment.baselines import BaselineResults
from setka.adjustment.observations import COLUMNS, ObservationResults
from setka.adjustment.parameters import Parameter
from setka.adjustment.points import ON_EARTH, PointResults
from setka.adjustment.result import Result
from setka.adjustment.tilts import Tilt
from setka.adjustment.verdict import Verdict
from setka.engine.model.exclusions import Exclusion
from setka.engine.solve.solution import Solution
from setka.network.instrument import Instrument
from setka.options.adjusting import Options
from setka.parameters.estimate import Estimate
from setka.quality.groups import Group
from setka.quality.statistics import GlobalTest
from setka.support.arrays import Array, read_only
from setka.support.errors import InputError

Record = Mapping[str, Any]
Kept = TypeVar("Kept")

_TEXTS = ("id", "plan_status", "height_status", "kind", "start", "backsight", "end", "group", "role", "source")
_TYPES = dict.fromkeys(_TEXTS, str) | {"used": bool, "suspect": bool, "row": int, "network_row": int}
_SUMMARY = {"planned": bool, "solver": str, "scale": str} | dict.fromkeys(
    ("iterations", "unknowns", "defect", "dof"), int
)


class _Absent:
    """Stands in for the solution, which no file holds. Any use of it raises an error that says so."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        raise InputError(
            f"{self._name} holds the figures of each point and observation, but this needs the network and its full "
            "covariance; adjust the network again, or keep the result as a pickle"
        )


class StoredResult(Result):
    """A result that was read from a JSON file."""

    name: str  # of its file
    content: Record

    def __reduce__(self) -> tuple[Any, ...]:
        return stored_result, (self.content, self.name)

    @property
    def _verdict(self) -> Verdict:
        return Verdict(None, f"From {self.name}: {repr(self).strip('<>').removeprefix('Result: ')}", [])


def _checked(value: Any, kind: type, name: str) -> Any:
    """A value from JSON, checked against the type it must have. A null where a float belongs becomes NaN."""
    if kind is float and (value is None or type(value) in (int, float)):
        return math.nan if value is None else float(value)
    if type(value) is not kind:
        raise TypeError(f"{name} has the wrong type")
    return value


def _column(records: Sequence[Record], name: str) -> Array:
    """One field of all the records, as a checked and read-only array."""
    kind = _TYPES.get(name, float)
    values = [record[name] for record in records]
    if not set(map(type, values)) <= ({float, int, type(None)} if kind is float else {kind}):
        raise TypeError(f"{name} has the wrong type")
    return read_only(np.array(values, object if kind is str else kind))


def _from_record(kind: type[Kept], record: Record) -> Kept:
    """Make a dataclass from a JSON object.

    Fields that a later release adds are passed over, and those that an earlier one lacks take their defaults.
    """
    values = {}
    for member in fields(cast(Any, kind)):
        if member.name in record:
            value = record[member.name]
            is_plain = member.type in (float, int, str, bool)
            values[member.name] = _checked(value, cast(type, member.type), member.name) if is_plain else value
    return kind(**values)


def _options(record: Record) -> Options:
    instrument = record["instrument"] and _from_record(Instrument, record["instrument"])
    estimates = [_from_record(Estimate, item) for item in record.get("estimate", ())]
    return _from_record(Options, {**record, "instrument": instrument, "estimate": estimates})


def _points(records: Sequence[Record], absent: Solution) -> PointResults:
    def columns(names: str) -> Array:
        return np.stack([_column(records, name) for name in names.split()], axis=1)

    ids = _column(records, "id")
    sigmas = columns("sx sy sz")
    control = columns("sx_control sy_control sz_control")
    blocks = np.column_stack([sigmas**2, columns("cxy cxz cyz")])[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    # The file has only the diagonal of the control's share.
    shares = control[:, :, None] * control[:, None, :]
    shares[(shares != 0) & ~np.eye(3, dtype=bool)] = np.nan
    on_earth = bool(records) and ON_EARTH[0] in records[0]
    points = PointResults(absent, math.nan)
    vars(points).update(
        ids=ids,
        descriptions=read_only(
            np.array([_checked(record.get("description", ""), str, "description") for record in records], object)
        ),
        _index={name: row for row, name in enumerate(ids.tolist())},
        xyz=read_only(columns("x y z")),
        sigmas=read_only(sigmas),
        covariance=read_only(blocks),
        control_covariance=read_only(shares),
        position_error=_column(records, "position_error"),
        _ellipses=[_column(records, name) for name in ("major", "minor", "azimuth")],
        _statuses=read_only(columns("plan_status height_status").T),
        _is_on_earth=on_earth,
        _on_earth=read_only(columns(" ".join(ON_EARTH)) if on_earth else np.full((len(ids), len(ON_EARTH)), np.nan)),
    )
    return points


def _observations(records: Sequence[Record], options: Options, absent: Solution) -> ObservationResults:
    numbered = bool(records) and "network_row" in records[0]
    columns = {name: _column(records, name) for name in COLUMNS if numbered or name != "network_row"}
    if not numbered:
        unknown = (columns["kind"] == "prior") | bool(options.mean_rounds or options.only)
        columns["network_row"] = read_only(np.where(unknown, -1, np.arange(len(records))))
    # JSON has no infinity.
    unchecked = np.isnan(columns["detectable_blunder"]) & ~np.isnan(columns["redundancy"])
    for name in ("detectable_blunder", "external_reliability"):
        columns[name] = read_only(np.where(unchecked, np.inf, columns[name]))
    observations = ObservationResults(absent, math.nan, math.nan)
    vars(observations).update(columns)
    return observations


def stored_result(content: Record, name: str) -> StoredResult:
    """The result that a JSON file of this `name` holds. Raises KeyError, TypeError or ValueError if it is damaged."""
    absent = cast(Solution, _Absent(name))
    options = _options(content["options"])

    def listed(key: str, optional: bool = False) -> list[Any]:
        return list(_checked(content.get(key, []) if optional else content[key], list, key))

    def texts(key: str) -> tuple[str, ...]:
        return tuple(_checked(item, str, key) for item in listed(key))

    test = None if content["global_test"] is None else _from_record(GlobalTest, content["global_test"])
    result = StoredResult(absent, absent, None, texts("warnings"))
    vars(result).update(
        {key: _checked(content[key], kind, key) for key, kind in _SUMMARY.items()},
        **{key: _checked(content[key], float, key) for key in ("sum_of_squares", "critical_w", "critical_tau")},
        name=name,
        content=content,
        options=options,
        global_test=test,
        confidence=content.get("confidence") or (test and test.confidence) or options.confidence or 0.95,
        reductions=texts("reductions"),
        exclusions=tuple(_from_record(Exclusion, item) for item in listed("exclusions")),
        groups=MappingProxyType({item["name"]: _from_record(Group, item) for item in listed("groups")}),
        parameters=tuple(_from_record(Parameter, item) for item in listed("parameters", optional=True)),
        tilts=tuple(_from_record(Tilt, tilt) for tilt in listed("tilts", optional=True)),
        orientations=tuple(
            (item["station"], _checked(item["azimuth"], float, "azimuth")) for item in listed("orientations")
        ),
        points=_points(listed("points"), absent),
        observations=_observations(listed("observations"), options, absent),
        baselines=BaselineResults(*(_column(listed("baselines", True), item.name) for item in fields(BaselineResults))),
    )
    return result
