"""A result as tables in the user's own axes and units: metres, millimetres, and degrees or gon."""

import numpy as np

from setka.adjustment.points import ON_EARTH, grid_factors
from setka.adjustment.result import Result, adjusted_network
from setka.network.angles import wrap_positive
from setka.network.feet import LENGTH_UNITS
from setka.network.kinds import ANGULAR, KIND_NAMES, ON_A_CIRCLE, Kind
from setka.network.settings import Settings
from setka.parameters.table import PARAMETERS
from setka.planning.table import Table, rows_of
from setka.support.arrays import Floats, Indices, Texts, safe_sqrt
from setka.units import arcsec, cc, deg, gon, mm

_ALL = slice(None)


def settings_of(result: Result) -> Settings:
    return adjusted_network(result).tables.settings


def kinds_in_file(settings: Settings) -> tuple[Texts, Floats]:
    """For each kind of observation, its name in the axes of the input, and the sign that its values have there."""
    names = KIND_NAMES.copy()
    signs = np.where(ANGULAR, settings.sense, 1.0)
    signs[Kind.ZENITH] = 1.0
    for first in (Kind.DX, Kind.X):
        names[first + settings.axis_order] = KIND_NAMES[first : first + 3]
        signs[first + settings.axis_order] = settings.axis_signs
    return names, signs


def point_table(result: Result, chosen: Indices | slice = _ALL) -> Table:
    """A row for each chosen point, with its coordinates in the job's unit and its sigmas in millimetres."""
    points = result.points
    settings = settings_of(result)
    order = settings.axis_order
    length_unit = LENGTH_UNITS[settings.length_unit]
    # Adding 0.0 turns a negative zero into a plain one.
    xyz = (points.xyz[:, order] * settings.axis_signs / length_unit).round(7) + 0.0
    columns = {
        "id": points.ids,
        **dict(zip("xyz", xyz.T, strict=True)),
        **dict(zip(("sx", "sy", "sz"), (points.sigmas[:, order] / mm).round(6).T, strict=True)),
        **{f"{name}_mm": (getattr(points, name) / mm).round(6) for name in ("position_error", "major", "minor")},
        f"azimuth_{'gon' if settings.gon else 'deg'}": (points.azimuth / (gon if settings.gon else deg)).round(4),
    }
    if adjusted_network(result).geometry.has_geodetic_coordinates:
        for name, angle in zip(ON_EARTH[:2], points.geodetic.T[:2], strict=True):
            columns[f"{name}_deg"] = (angle / deg).round(12) + 0.0
        lengths = (points.geodetic[:, 2] / length_unit, *points.geocentric.T)
        for name, length in zip(ON_EARTH[2:], lengths, strict=True):
            columns[name] = length.round(7) + 0.0
    if settings.length_unit != "m":
        columns["coordinate_unit"] = np.full(len(points), settings.length_unit, object)
    if adjusted_network(result).has_considered:
        from_control = safe_sqrt(np.diagonal(points.control_covariance, axis1=1, axis2=2))[:, order] / mm
        columns |= dict(zip(("sx_control", "sy_control", "sz_control"), from_control.round(6).T, strict=True))
    table = dict(
        rows_of(Table(columns | {"plan_status": points.plan_status, "height_status": points.height_status}), chosen)
    )
    if factors := grid_factors(points, chosen):
        convergence = factors.pop("convergence") / (gon if settings.gon else deg)
        table[f"convergence_{'gon' if settings.gon else 'deg'}"] = convergence.round(8) + 0.0
        table |= {name: values.round(9) for name, values in factors.items()}
    if points.descriptions.any():
        table["description"] = points.descriptions[chosen]
    return Table(table)


def observation_table(result: Result, chosen: Indices | slice = _ALL) -> Table:
    """A row for each chosen observation. Its units are given in the columns value_unit and sigma_unit."""
    results = result.observations
    tables = adjusted_network(result).tables
    settings = settings_of(result)
    kind = tables.observations.kind
    names, signs = kinds_in_file(settings)
    angular = ANGULAR[kind]
    angle_unit, small_angle_unit = (gon, cc) if settings.gon else (deg, arcsec)
    is_prior = kind == Kind.PRIOR  # its unit is that of its parameter, in SI
    sigma_unit = np.where(angular, small_angle_unit, np.where(is_prior, 1.0, mm))
    digits = 12 if is_prior.any() else 6

    def shown(values: Floats) -> Floats:
        values = values * signs[kind]
        values[~angular & ~is_prior] /= LENGTH_UNITS[settings.length_unit]
        values[angular] = (
            np.where(ON_A_CIRCLE[kind[angular]], wrap_positive(values[angular]), values[angular]) / angle_unit
        )
        return np.asarray(np.where(angular | is_prior, values.round(10), values.round(7)) + 0.0)

    def unit_names(length: str, angle: str) -> Texts:
        return np.asarray(np.array([length, angle, "SI"], object)[angular + 2 * is_prior])

    columns = {
        "type": names[kind],
        "from": results.start,
        "to": results.end,
        "backsight": results.backsight,
        "group": results.group,
        "role": results.role,
        "value_unit": unit_names(settings.length_unit, "gon" if settings.gon else "deg"),
        "sigma_unit": unit_names("mm", "cc" if settings.gon else "arcsec"),
        "value": shown(results.value),
        "adjusted": shown(results.adjusted),
        "residual": (signs[kind] * results.residual / sigma_unit).round(digits) + 0.0,
        **{
            name: (getattr(results, name) / sigma_unit).round(digits)
            for name in ("sigma", "adjusted_sigma", "detectable_blunder")
        },
        "redundancy": results.redundancy.round(8),
        "w": (signs[kind] * results.w).round(4) + 0.0,
        "tau": (signs[kind] * results.tau).round(4) + 0.0,
        "external_reliability": results.external_reliability.round(4),
        "status": np.array(["used", "suspect", "left out"], object)[np.where(results.used, results.suspect, 2)],
        "file": np.array([*tables.files, ""], object)[tables.observations.file],
        "line": tables.observations.line,
    }
    return rows_of(Table(columns), chosen)


def baseline_table(result: Result, chosen: Indices | slice = _ALL) -> Table:
    """A row for each chosen GNSS baseline, with its residuals north, east and up."""
    baselines = result.baselines
    tables = adjusted_network(result).tables
    columns = {
        "from": baselines.start,
        "to": baselines.end,
        "length_m": baselines.length.round(4),
        **{f"{axis}_mm": (getattr(baselines, axis) / mm).round(4) + 0.0 for axis in ("north", "east", "up")},
        "statistic": baselines.statistic.round(4),
        "status": np.array(["used", "suspect", "left out"], object)[np.where(baselines.used, baselines.suspect, 2)],
        "file": np.array([*tables.files, ""], object)[tables.observations.file[baselines.row]],
        "line": tables.observations.line[baselines.row],
    }
    return rows_of(Table(columns), chosen)


def parameter_table(result: Result) -> Table:
    """A row for each estimated parameter, in the unit of its flag. Angles are in cc if the input is in gon."""
    parameters = result.parameters
    units = [PARAMETERS[parameter.name].unit for parameter in parameters]
    if settings_of(result).gon:
        units = [(cc, "cc") if size == arcsec else (size, name) for size, name in units]
    sizes = [size for size, _ in units]
    return Table(
        {
            "name": [parameter.name for parameter in parameters],
            "group": [parameter.group or "" for parameter in parameters],
            "value": np.divide([parameter.value for parameter in parameters], sizes),
            "sigma": np.divide([parameter.sigma for parameter in parameters], sizes),
            "unit": [name for _, name in units],
            "test": [parameter.test for parameter in parameters],
            "significant": [parameter.significant for parameter in parameters],
            "correlation": [parameter.correlation for parameter in parameters],
            "correlated_with": [parameter.correlated_with or "" for parameter in parameters],
        }
    )
