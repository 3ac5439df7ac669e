"""A network as tables that the reader turns into the same network."""

from dataclasses import replace
from typing import Any

import numpy as np

from setka._arrays import Array, rank_within
from setka.fieldbook.faces import Face
from setka.network.angles import format_dms, wrap_positive
from setka.network.feet import LENGTH_UNITS
from setka.network.kinds import ANGULAR, DEFAULT_GROUPS, HOLDS, IS_COORDINATE, KIND_NAMES, ROLE_NAMES, Kind, Role
from setka.network.tables import Tables
from setka.planning.table import Table
from setka.units import arcsec, cc, gon, mm

_HOLDS = np.array(sorted(HOLDS, key=lambda word: HOLDS[word][::-1]), object)  # by x + 2·y + 4·z


def _tidy(values: Array) -> Array:
    """Fourteen digits, which drops the round-off that a change of unit leaves."""
    scale = 10.0 ** (13 - np.floor(np.log10(np.where(np.abs(values) > 1e-9, np.abs(values), 1e-9))))
    return np.asarray(np.round(values * scale) / scale)


def _table(columns: dict[str, Any], always: set[str]) -> Table:
    def in_use(column: Array) -> bool:
        return bool((column != "").any() if column.dtype == object else not np.isnan(column).all())

    return Table({name: column for name, column in columns.items() if name in always or in_use(column)})


def network_tables(tables: Tables) -> dict[str, Table]:
    points, rows, pairs = tables.points, tables.observations, tables.correlations
    unit = tables.settings.length_unit
    size, in_unit = LENGTH_UNITS[unit], f" ({unit})" * (unit != "m")

    def lengths(values: Array) -> Array:
        return values + 0.0 if size == 1 else _tidy(values / size) + 0.0

    ids, groups = np.append(points.ids, ""), np.array(tables.groups, object)[rows.group]
    groups = np.where(groups == DEFAULT_GROUPS[rows.kind], "", groups)
    beside = _control_beside_its_point(tables)
    point, axis = rows.start[beside], rows.kind[beside] - Kind.X
    sigma, roles, own_groups = (
        np.full(points.xyz.shape, np.nan),
        np.full(len(points), "", object),
        np.full(len(points), "", object),
    )
    sigma[point, axis], roles[point], own_groups[point] = (
        _tidy(rows.sigma[beside] / mm),
        ROLE_NAMES[rows.role[beside]],
        groups[beside],
    )
    point_columns = {
        "id": points.ids,
        **{f"{axis}{in_unit}": lengths(points.xyz[:, i]) for i, axis in enumerate("xyz")},
        "fix": _HOLDS[points.fixed @ [1, 2, 4]],
        "datum": _HOLDS[points.datum @ [3, 4]],
        **dict(zip(("sx", "sy", "sz"), sigma.T, strict=True)),
        "role": np.where(roles == "weighted", "", roles),
        "group": own_groups,
        "cost": points.cost,
    }

    labels, correlated = np.full(len(rows), "", object), np.union1d(pairs.first, pairs.second)
    labels[correlated] = [f"o{row + 1}" for row in correlated]
    labels[beside] = [f"{ids[p]}.{'xyz'[a]}" for p, a in zip(point, axis, strict=True)]
    angular, in_gon = ANGULAR[rows.kind], tables.settings.gon and bool(ANGULAR[rows.kind].any())
    value: Array = np.where(angular, _tidy(wrap_positive(rows.value) / gon), lengths(rows.value)) + 0.0
    if not in_gon and len(written := np.flatnonzero(angular & ~np.isnan(value))):
        value = np.where(np.isnan(value), "", value.astype(object))
        value[written] = [
            format_dms(angle, 8).rstrip("0") + "0" for angle in wrap_positive(rows.value[written]).tolist()
        ]
    directions, rounds = np.flatnonzero(rows.set >= 0), np.full(len(rows), np.nan)
    _, first, own_set = np.unique(rows.set[directions], return_index=True, return_inverse=True)
    if (order := rank_within(rows.start[directions][first])).any():
        rounds[directions] = order[own_set] + 1
    sighted, units = np.isin(rows.kind, [Kind.SLOPE, Kind.ZENITH]), ", ".join([unit] * (size != 1) + ["gon"] * in_gon)
    value_name, settled = (
        "value" + f" ({units})" * bool(units),
        (rows.kind == Kind.DIRECTION) & (rows.face == Face.TWO).any(),
    )
    row_columns = {
        "type": KIND_NAMES[rows.kind],
        "from": ids[rows.start],
        "to": ids[rows.end],
        value_name: value,
        "sigma": _tidy(rows.sigma / np.where(angular, cc if in_gon else arcsec, mm)),
        "backsight": ids[rows.back],
        "set": np.array([f"{n:.0f}" if n == n else "" for n in rounds.tolist()], object) if order.any() else rounds,
        f"hi{in_unit}": np.where(sighted, lengths(rows.start_height), np.nan),
        f"ht{in_unit}": np.where(sighted, lengths(rows.end_height), np.nan),
        "length (m)": _tidy(rows.length),
        "group": groups,
        "role": np.where(rows.role == Role.MEASURED, "", ROLE_NAMES[rows.role]),
        "cost": rows.cost if (rows.cost != 1).any() else np.full(len(rows), np.nan),
        "required": np.array(["", "yes"], object)[rows.required.astype(int)],
        "in_face_one": np.array(["", "read", "turned"], object)[rows.face * settled],
        "reduce": np.array(["", "yes", "no"], object)[rows.reduce],
        "label": labels,
    }
    found = {
        "points": _table(point_columns, {"id", *(f"{axis}{in_unit}" for axis in "xyz"), "fix"}),
        "observations": _table(
            {n: c[~beside] for n, c in row_columns.items()}, {"type", "from", "to", value_name, "sigma"}
        ),
    }
    if len(pairs):
        found["correlations"] = Table(
            {"first": labels[pairs.first], "second": labels[pairs.second], "correlation": pairs.value}
        )
    return found


def observation_tables(tables: Tables) -> list[Table]:
    """The observations and their correlations, without what the table of points says already."""
    rows, points = tables.observations, tables.points
    with_point = (
        IS_COORDINATE[rows.kind] & (rows.file == points.file[rows.start]) & (rows.line == points.line[rows.start])
    )
    rest = tables.only_rows(np.flatnonzero(~with_point))
    # Without coordinates, no control row can move into the table of points.
    sheets = network_tables(replace(rest, points=replace(points, xyz=np.full_like(points.xyz, np.nan))))
    sheets["observations"] = Table({**sheets["observations"], "cost": rest.observations.cost})
    return [table for name, table in sheets.items() if name != "points"]


def _control_beside_its_point(tables: Tables) -> Array:
    """The coordinate rows that sx, sy and sz can express: one an axis, alike in role and group."""
    points, rows = tables.points, tables.observations
    control = np.flatnonzero(IS_COORDINATE[rows.kind])
    point, axis = rows.start[control], rows.kind[control] - Kind.X
    sample = np.zeros(len(points), int)
    sample[point] = control
    plain = (rows.value[control] == points.xyz[point, axis]) & ~np.isnan(rows.sigma[control])
    plain &= (rows.role[control] == rows.role[sample[point]]) & (rows.group[control] == rows.group[sample[point]])
    plain &= ~points.fixed[point, axis] | (rows.role[control] == Role.FIXED)
    plain &= np.bincount(3 * point + axis)[3 * point + axis] == 1
    beside = np.zeros(len(rows), bool)
    beside[control] = ~np.isin(point, point[~plain])
    return beside
