"""Turn a network into tables from which the reader makes the same network again."""

from dataclasses import dataclass, replace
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
from setka.network.observations import Observations
from setka.network.points import Points
from setka.network.settings import Settings
from setka.network.tables import Correlations, Tables
from setka.network.triples import runs_of
from setka.planning.table import Table
from setka.support.arrays import Array, Floats, Indices, Mask, Texts, rank_in_group
from setka.units import arcsec, cc, deg, gon, mm

_AXIS_WORDS = np.array(sorted(FIXED_AXES, key=lambda word: FIXED_AXES[word][::-1]), object)  # by x + 2·y + 4·z
_EARTH_LENGTHS = ("ellipsoidal_height", "ecef_x", "ecef_y", "ecef_z", "geoid_height")


def _rounded(values: Floats) -> Floats:
    """Round to fourteen digits, which drops the round-off that a change of unit leaves."""
    scale = 10.0 ** (13 - np.floor(np.log10(np.where(np.abs(values) > 1e-9, np.abs(values), 1e-9))))
    return np.asarray(np.round(values * scale) / scale)


def _table(columns: dict[str, Any], always: set[str]) -> Table:
    """A table of the columns that are not empty, and of those named in `always`."""

    def in_use(column: Array) -> bool:
        return bool((column != "").any() if column.dtype == object else not np.isnan(column).all())

    return Table({name: column for name, column in columns.items() if name in always or in_use(column)})


def network_tables(tables: Tables) -> dict[str, Table]:
    """The tables 'points' and 'observations', and 'correlations' if any remain after those of single baselines."""
    observations = tables.observations
    unit = _LengthUnit.of(tables.settings)
    groups = np.array(tables.groups, object)[observations.group]
    groups = np.where(groups == DEFAULT_GROUPS[observations.kind], "", groups)
    is_with_point = _control_beside_its_point(tables)
    baselines, is_within_baseline = _whole_baselines(tables)

    pairs = tables.correlations
    pairs = Correlations(
        pairs.first[~is_within_baseline], pairs.second[~is_within_baseline], pairs.value[~is_within_baseline]
    )
    labels = np.full(len(observations), "", object)
    correlated = np.union1d(pairs.first, pairs.second)
    labels[correlated] = [f"o{row + 1}" for row in correlated]
    for row in np.flatnonzero(is_with_point).tolist():
        labels[row] = f"{tables.points.ids[observations.start[row]]}.{'xyz'[observations.kind[row] - Kind.X]}"

    value_title, columns = _observation_columns(tables, unit, groups)
    columns["label"] = labels
    # A whole baseline is written in the row of its first component.
    columns |= _vector_columns(tables, baselines, is_within_baseline, unit)
    columns["type"][baselines[:, 0]] = "ecef_vector"
    columns["sigma"][baselines] = np.nan
    columns[value_title][baselines] = "" if columns[value_title].dtype == object else np.nan
    has_row = ~is_with_point
    has_row[baselines[:, 1:]] = False

    written = {
        "points": _point_table(tables, unit, groups, is_with_point),
        "observations": _table(
            {title: column[has_row] for title, column in columns.items()}, {"type", "from", "to", value_title, "sigma"}
        ),
    }
    if len(pairs):
        written["correlations"] = Table(
            {"first": labels[pairs.first], "second": labels[pairs.second], "correlation": pairs.value}
        )
    return written


@dataclass(frozen=True)
class _LengthUnit:
    """The unit in which lengths are written. `name` is '' where the titles need not name it."""

    name: str
    metres: float

    @classmethod
    def of(cls, settings: Settings) -> "_LengthUnit":
        # Beside a grid in feet, even metres must be named.
        is_named = settings.length_unit != "m" or grid_feet(settings.options.get("crs"))
        return cls(settings.length_unit if is_named else "", LENGTH_UNITS[settings.length_unit])

    def title(self, column: str) -> str:
        return f"{column} ({self.name})" if self.name else column

    def lengths(self, values: Floats) -> Floats:
        # Adding 0.0 turns a negative zero into a plain one.
        return values + 0.0 if self.metres == 1 else _rounded(values / self.metres) + 0.0


def _point_table(tables: Tables, unit: _LengthUnit, groups: Texts, is_with_point: Mask) -> Table:
    """The table of points, with the sigma, role and group of the control observations that `is_with_point` marks."""
    points = tables.points
    observations = tables.observations
    point = observations.start[is_with_point]
    axis = observations.kind[is_with_point] - Kind.X
    sigma = np.full(points.xyz.shape, np.nan)
    sigma[point, axis] = _rounded(observations.sigma[is_with_point] / mm)
    roles = np.full(len(points), "", object)
    roles[point] = ROLE_NAMES[observations.role[is_with_point]]
    point_groups = np.full(len(points), "", object)
    point_groups[point] = groups[is_with_point]

    coordinates = {unit.title(name): unit.lengths(points.xyz[:, index]) for index, name in enumerate("xyz")}
    columns = {
        "id": points.ids,
        **coordinates,
        **_earth_columns(points),
        "fix": _AXIS_WORDS[points.fixed @ [1, 2, 4]],
        "datum": _AXIS_WORDS[points.datum @ [3, 4]],
        "guessed": _AXIS_WORDS[(points.guessed & points.given[:, 1:]) @ [3, 4]],
        "carried": np.array(["", "yes"], object)[points.carried.astype(int)],
        **dict(zip(("sx", "sy", "sz"), sigma.T, strict=True)),
        "role": np.where(roles == "weighted", "", roles),
        "group": point_groups,
        "cost": points.cost,
        "description": tables.point_descriptions(),
    }
    return _table(columns, {"id", "fix"} if points.earth.size else {"id", "fix", *coordinates})


def _observation_columns(tables: Tables, unit: _LengthUnit, groups: Texts) -> tuple[str, dict[str, Array]]:
    """The title of the column of values, and the columns with a row for every observation."""
    observations = tables.observations
    kind = observations.kind
    ids = np.append(tables.points.ids, "")  # the index -1 means no point
    angular = ANGULAR[kind]
    in_gon = tables.settings.gon and bool(angular.any())
    angles = np.where(ON_A_CIRCLE[kind], wrap_positive(observations.value), observations.value)
    value: Array = np.where(angular, _rounded(angles / gon), unit.lengths(observations.value)) + 0.0
    if not in_gon and len(sexagesimal := np.flatnonzero(angular & ~np.isnan(value))):
        value = np.where(np.isnan(value), "", value.astype(object))
        value[sexagesimal] = [format_dms(angle, 8).rstrip("0") + "0" for angle in angles[sexagesimal].tolist()]
    value_units = ", ".join(filter(None, [unit.name, "gon" if in_gon else ""]))
    value_title = f"value ({value_units})" if value_units else "value"

    has_heights = np.isin(kind, [Kind.SLOPE, Kind.ZENITH])
    # The faces are written only if some direction was turned, so that reading the table does not turn it again.
    shows_face = (kind == Kind.DIRECTION) & (observations.face == Face.TWO).any()
    surface = np.where(observations.is_offset, Surface.GRID, observations.surface)
    return value_title, {
        "type": KIND_NAMES[kind],
        "from": ids[observations.start],
        "to": ids[observations.end],
        value_title: value,
        "sigma": _rounded(observations.sigma / np.where(angular, cc if in_gon else arcsec, mm)),
        "backsight": ids[observations.back],
        "set": _set_column(observations),
        unit.title("hi"): np.where(has_heights, unit.lengths(observations.start_height), np.nan),
        unit.title("ht"): np.where(has_heights, unit.lengths(observations.end_height), np.nan),
        "length (m)": _rounded(observations.length),
        "setups": observations.setup_count.astype(float),
        "group": groups,
        "role": np.where(observations.role == Role.MEASURED, "", ROLE_NAMES[observations.role]),
        "cost": observations.cost if (observations.cost != 1).any() else np.full(len(observations), np.nan),
        "required": np.array(["", "yes"], object)[observations.required.astype(int)],
        "in_face_one": np.array(["", "read", "turned"], object)[np.where(shows_face, observations.face, 0)],
        "reduce": np.array(["", "yes", "no"], object)[surface],
    }


def _set_column(observations: Observations) -> Array:
    """The number of each direction's set at its station, from 1. It is empty if no station has two sets."""
    directions = np.flatnonzero(observations.set >= 0)
    _, first, set_index = np.unique(observations.set[directions], return_index=True, return_inverse=True)
    rank = rank_in_group(observations.start[directions][first])
    if not rank.any():
        return np.full(len(observations), np.nan)
    column = np.full(len(observations), "", object)
    column[directions] = [str(number) for number in (rank[set_index] + 1).tolist()]
    return column


def _earth_columns(points: Points) -> dict[str, Floats]:
    if not points.earth.size:
        return {}
    names = ["latitude (deg)", "longitude (deg)", *(f"{name} (m)" for name in _EARTH_LENGTHS), "xi", "eta"]
    values: Array = points.earth[:, : len(names)] / [deg, deg, *[1.0] * len(_EARTH_LENGTHS), arcsec, arcsec]
    return dict(zip(names, _rounded(values).T, strict=True))


def _whole_baselines(tables: Tables) -> tuple[Indices, Mask]:
    """The baselines that fit in one row, as they are correlated with nothing else.

    Returns their three observations each, and a mask of the correlations within them.
    """
    observations = tables.observations
    pairs = tables.correlations
    baselines = runs_of(observations, Kind.ECEF_DX)
    baseline_of = -1 - np.arange(len(observations))
    baseline_of[baselines] = np.arange(len(baselines))[:, None]
    outward = baseline_of[pairs.first] != baseline_of[pairs.second]
    alone = ~np.isin(np.arange(len(baselines)), baseline_of[np.append(pairs.first[outward], pairs.second[outward])])
    baselines = baselines[alone & (observations.group[baselines] == observations.group[baselines[:, :1]]).all(axis=1)]
    return baselines, np.isin(pairs.first, baselines)


def _vector_columns(
    tables: Tables, baselines: Indices, is_within_baseline: Mask, unit: _LengthUnit
) -> dict[str, Floats]:
    """The components, sigmas and covariances of whole baselines, in the row of each one's first component."""
    if not len(baselines):
        return {}
    observations = tables.observations
    pairs = tables.correlations
    cells = np.full((9, len(observations)), np.nan)
    cells[:3, baselines[:, 0]] = unit.lengths(observations.value[baselines].T)
    cells[3:6, baselines[:, 0]] = _rounded(observations.sigma[baselines].T / mm)

    first, second = np.sort([pairs.first[is_within_baseline], pairs.second[is_within_baseline]], axis=0)
    first_axis = observations.kind[first] - Kind.ECEF_DX
    second_axis = observations.kind[second] - Kind.ECEF_DX
    covariance = pairs.value[is_within_baseline] * observations.sigma[first] * observations.sigma[second]
    # The sum of the two axes is 1 for xy, 2 for xz and 3 for yz.
    cells[5 + first_axis + second_axis, first - first_axis] = _rounded(covariance / mm**2)
    titles = [*(unit.title(f"d{axis}") for axis in "xyz"), "sx", "sy", "sz", "cxy", "cxz", "cyz"]
    return dict(zip(titles, cells, strict=True))


def observation_tables(tables: Tables) -> list[Table]:
    """The tables of observations and correlations, without the control that the table of points gives already."""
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
    """Which coordinate observations can be written as a point's sx, sy and sz.

    A point must have at most one for each axis, with its own coordinate as the value, and all in one role and group.
    """
    points = tables.points
    observations = tables.observations
    control = np.flatnonzero(IS_COORDINATE[observations.kind])
    point = observations.start[control]
    axis = observations.kind[control] - Kind.X
    sample = np.zeros(len(points), int)
    sample[point] = control
    expected = points.control_columns(point, axis)
    fits = (observations.value[control] == expected["value"]) & (
        observations.is_offset[control] == expected["is_offset"]
    )
    fits &= ~np.isnan(observations.sigma[control])
    fits &= (observations.role[control] == observations.role[sample[point]]) & (
        observations.group[control] == observations.group[sample[point]]
    )
    fits &= ~points.fixed[point, axis] | (observations.role[control] == Role.FIXED)
    fits &= np.bincount(3 * point + axis)[3 * point + axis] == 1
    beside = np.zeros(len(observations), bool)
    beside[control] = ~np.isin(point, point[~fits])
    return beside
