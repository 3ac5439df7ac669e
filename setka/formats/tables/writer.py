"""A network as tables that the reader turns into the same network."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from setka.engine.model.frame import grid_feet
from setka.network.angles import format_dms, wrap_positive
from setka.network.feet import LENGTH_UNITS
from setka.network.kinds import (
    ANGULAR,
    DEFAULT_GROUPS,
    FIXED_AXES,
    IS_COORDINATE,
    KIND_NAMES,
    ON_A_CIRCLE,
    ROLE_NAMES,
    Face,
    Kind,
    Role,
    Surface,
)
from setka.network.points import Points
from setka.network.tables import Correlations, Tables
from setka.network.triples import runs_of
from setka.planning.table import Table
from setka.support.arrays import Array, Floats, Indices, Mask, rank_in_group
from setka.units import arcsec, cc, deg, gon, mm

_HOLDS = np.array(sorted(FIXED_AXES, key=lambda word: FIXED_AXES[word][::-1]), object)  # by x + 2·y + 4·z
_EARTH_LENGTHS = ("ellipsoidal_height", "ecef_x", "ecef_y", "ecef_z", "geoid_height")


def _tidy(values: Floats) -> Floats:
    """Fourteen digits, which drops the round-off that a change of unit leaves."""
    scale = 10.0 ** (13 - np.floor(np.log10(np.where(np.abs(values) > 1e-9, np.abs(values), 1e-9))))
    return np.asarray(np.round(values * scale) / scale)


def _table(columns: dict[str, Any], always: set[str]) -> Table:
    def in_use(column: Array) -> bool:
        return bool((column != "").any() if column.dtype == object else not np.isnan(column).all())

    return Table({name: column for name, column in columns.items() if name in always or in_use(column)})


def network_tables(tables: Tables) -> dict[str, Table]:
    points = tables.points
    observations = tables.observations
    pairs = tables.correlations
    unit = tables.settings.length_unit
    size = LENGTH_UNITS[unit]
    # Beside a grid in feet, even metres must be named.
    names_the_unit = unit != "m" or bool(grid_feet(tables.settings.options.get("crs")))
    in_unit = f" ({unit})" if names_the_unit else ""

    def lengths(values: Floats) -> Floats:
        return values + 0.0 if size == 1 else _tidy(values / size) + 0.0

    ids = np.append(points.ids, "")
    groups = np.array(tables.groups, object)[observations.group]
    groups = np.where(groups == DEFAULT_GROUPS[observations.kind], "", groups)
    beside = _control_beside_its_point(tables)
    point = observations.start[beside]
    axis = observations.kind[beside] - Kind.X
    sigma = np.full(points.xyz.shape, np.nan)
    roles = np.full(len(points), "", object)
    own_groups = np.full(len(points), "", object)
    sigma[point, axis] = _tidy(observations.sigma[beside] / mm)
    roles[point] = ROLE_NAMES[observations.role[beside]]
    own_groups[point] = groups[beside]
    point_columns = {
        "id": points.ids,
        **{f"{axis}{in_unit}": lengths(points.xyz[:, i]) for i, axis in enumerate("xyz")},
        **_earth_columns(points),
        "fix": _HOLDS[points.fixed @ [1, 2, 4]],
        "datum": _HOLDS[points.datum @ [3, 4]],
        "guessed": _HOLDS[(points.guessed & points.given[:, 1:]) @ [3, 4]],
        "carried": np.array(["", "yes"], object)[points.carried.astype(int)],
        **dict(zip(("sx", "sy", "sz"), sigma.T, strict=True)),
        "role": np.where(roles == "weighted", "", roles),
        "group": own_groups,
        "cost": points.cost,
    }

    baselines, inner = _whole_baselines(tables)
    vector_columns = _vector_columns(tables, baselines, inner, lengths, in_unit)
    pairs = Correlations(pairs.first[~inner], pairs.second[~inner], pairs.value[~inner])
    labels = np.full(len(observations), "", object)
    correlated = np.union1d(pairs.first, pairs.second)
    labels[correlated] = [f"o{row + 1}" for row in correlated]
    labels[beside] = [f"{ids[p]}.{'xyz'[a]}" for p, a in zip(point, axis, strict=True)]
    angular = ANGULAR[observations.kind]
    in_gon = tables.settings.gon and bool(ANGULAR[observations.kind].any())
    turned = np.where(ON_A_CIRCLE[observations.kind], wrap_positive(observations.value), observations.value)
    value: Array = np.where(angular, _tidy(turned / gon), lengths(observations.value)) + 0.0
    if not in_gon and len(written := np.flatnonzero(angular & ~np.isnan(value))):
        value = np.where(np.isnan(value), "", value.astype(object))
        value[written] = [format_dms(angle, 8).rstrip("0") + "0" for angle in turned[written].tolist()]
    directions = np.flatnonzero(observations.set >= 0)
    rounds = np.full(len(observations), np.nan)
    _, first, own_set = np.unique(observations.set[directions], return_index=True, return_inverse=True)
    if (order := rank_in_group(observations.start[directions][first])).any():
        rounds[directions] = order[own_set] + 1
    sighted = np.isin(observations.kind, [Kind.SLOPE, Kind.ZENITH])
    units = ", ".join([unit] * names_the_unit + ["gon"] * in_gon)
    value_name = "value" + f" ({units})" * bool(units)
    settled = (observations.kind == Kind.DIRECTION) & (observations.face == Face.TWO).any()
    row_columns = {
        "type": KIND_NAMES[observations.kind],
        "from": ids[observations.start],
        "to": ids[observations.end],
        value_name: value,
        "sigma": _tidy(observations.sigma / np.where(angular, cc if in_gon else arcsec, mm)),
        "backsight": ids[observations.back],
        "set": np.array([f"{n:.0f}" if not math.isnan(n) else "" for n in rounds.tolist()], object)
        if order.any()
        else rounds,
        f"hi{in_unit}": np.where(sighted, lengths(observations.start_height), np.nan),
        f"ht{in_unit}": np.where(sighted, lengths(observations.end_height), np.nan),
        "length (m)": _tidy(observations.length),
        "group": groups,
        "role": np.where(observations.role == Role.MEASURED, "", ROLE_NAMES[observations.role]),
        "cost": observations.cost if (observations.cost != 1).any() else np.full(len(observations), np.nan),
        "required": np.array(["", "yes"], object)[observations.required.astype(int)],
        "in_face_one": np.array(["", "read", "turned"], object)[observations.face * settled],
        "reduce": np.array(["", "yes", "no"], object)[
            np.where(observations.is_offset, Surface.GRID, observations.surface)
        ],
        "label": labels,
    }
    row_columns |= vector_columns
    row_columns["type"][baselines[:, 0]] = "ecef_vector"
    beside[baselines[:, 1:]] = True
    row_columns["sigma"][baselines] = np.nan
    value[baselines] = "" if value.dtype == object else np.nan
    axes = "xyz" if not points.earth.size else ""
    found = {
        "points": _table(point_columns, {"id", *(f"{axis}{in_unit}" for axis in axes), "fix"}),
        "observations": _table(
            {n: c[~beside] for n, c in row_columns.items()}, {"type", "from", "to", value_name, "sigma"}
        ),
    }
    if len(pairs):
        found["correlations"] = Table(
            {"first": labels[pairs.first], "second": labels[pairs.second], "correlation": pairs.value}
        )
    return found


def _earth_columns(points: Points) -> dict[str, Floats]:
    if not points.earth.size:
        return {}
    names = ["latitude (deg)", "longitude (deg)", *(f"{name} (m)" for name in _EARTH_LENGTHS), "xi", "eta"]
    values: Array = points.earth[:, : len(names)] / [deg, deg, *[1.0] * len(_EARTH_LENGTHS), arcsec, arcsec]
    return dict(zip(names, _tidy(values).T, strict=True))


def _whole_baselines(tables: Tables) -> tuple[Indices, Mask]:
    """Those that fit on one line, as they are correlated with no other row; and which correlations are theirs."""
    observations = tables.observations
    pairs = tables.correlations
    runs = runs_of(observations, Kind.ECEF_DX)
    of_row = -1 - np.arange(len(observations))
    of_row[runs] = np.arange(len(runs))[:, None]
    outward = of_row[pairs.first] != of_row[pairs.second]
    alone = ~np.isin(np.arange(len(runs)), of_row[np.append(pairs.first[outward], pairs.second[outward])])
    runs = runs[alone & (observations.group[runs] == observations.group[runs[:, :1]]).all(axis=1)]
    return runs, np.isin(pairs.first, runs)


def _vector_columns(
    tables: Tables, runs: Indices, inner: Mask, lengths: Callable[[Array], Array], in_unit: str
) -> dict[str, Floats]:
    if not len(runs):
        return {}
    observations = tables.observations
    pairs = tables.correlations
    cells = np.full((9, len(observations)), np.nan)
    first, second = np.sort([pairs.first[inner], pairs.second[inner]], axis=0)
    cells[:6, runs[:, 0]] = np.vstack([lengths(observations.value[runs].T), _tidy(observations.sigma[runs].T / mm)])
    i = observations.kind[first] - Kind.ECEF_DX
    j = observations.kind[second] - Kind.ECEF_DX
    cells[5 + i + j, first - i] = _tidy(
        pairs.value[inner] * observations.sigma[first] * observations.sigma[second] / mm**2
    )
    return dict(
        zip([*(f"d{axis}{in_unit}" for axis in "xyz"), "sx", "sy", "sz", "cxy", "cxz", "cyz"], cells, strict=True)
    )


def observation_tables(tables: Tables) -> list[Table]:
    """The observations and their correlations, without what the table of points says already."""
    observations = tables.observations
    points = tables.points
    with_point = (
        IS_COORDINATE[observations.kind]
        & (observations.file == points.file[observations.start])
        & (observations.line == points.line[observations.start])
    )
    rest = tables.only_observations(np.flatnonzero(~with_point))
    # Without coordinates, no control row can move into the table of points.
    sheets = network_tables(
        replace(rest, points=replace(points, xyz=np.full_like(points.xyz, np.nan), earth=points.earth[:, :0]))
    )
    costs = np.delete(rest.observations.cost, _whole_baselines(rest)[0][:, 1:])
    sheets["observations"] = Table({**sheets["observations"], "cost": costs})
    return [table for name, table in sheets.items() if name != "points"]


def _control_beside_its_point(tables: Tables) -> Mask:
    """The coordinate rows that sx, sy and sz can express: one an axis, alike in role and group."""
    points = tables.points
    observations = tables.observations
    control = np.flatnonzero(IS_COORDINATE[observations.kind])
    point = observations.start[control]
    axis = observations.kind[control] - Kind.X
    sample = np.zeros(len(points), int)
    sample[point] = control
    own = points.control_columns(point, axis)
    plain = (observations.value[control] == own["value"]) & (observations.is_offset[control] == own["is_offset"])
    plain &= ~np.isnan(observations.sigma[control])
    plain &= (observations.role[control] == observations.role[sample[point]]) & (
        observations.group[control] == observations.group[sample[point]]
    )
    plain &= ~points.fixed[point, axis] | (observations.role[control] == Role.FIXED)
    plain &= np.bincount(3 * point + axis)[3 * point + axis] == 1
    beside = np.zeros(len(observations), bool)
    beside[control] = ~np.isin(point, point[~plain])
    return beside
