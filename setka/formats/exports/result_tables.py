"""A result as tables in the user's own axes and units: metres, millimetres, and degrees or gon."""

import numpy as np

from setka.adjustment.points import ON_EARTH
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
    """For each kind: what the user's axes call it, and the sign that its values have there."""
    names = KIND_NAMES.copy()
    signs = np.where(ANGULAR, settings.sense, 1.0)
    signs[Kind.ZENITH] = 1.0
    for first in (Kind.DX, Kind.X):
        names[first + settings.axis_order] = KIND_NAMES[first : first + 3]
        signs[first + settings.axis_order] = settings.axis_signs
    return names, signs


def point_table(result: Result, chosen: Indices | slice = _ALL) -> Table:
    points = result.points
    settings = settings_of(result)
    order = settings.axis_order
    columns = {
        "id": points.ids,
        **dict(
            zip(
                "xyz",
                (points.xyz[:, order] * settings.axis_signs / LENGTH_UNITS[settings.length_unit]).round(7).T + 0.0,
                strict=True,
            )
        ),
        **dict(zip(("sx", "sy", "sz"), (points.sigmas[:, order] / mm).round(6).T, strict=True)),
        **{f"{name}_mm": (getattr(points, name) / mm).round(6) for name in ("position_error", "major", "minor")},
        f"azimuth_{'gon' if settings.gon else 'deg'}": (points.azimuth / (gon if settings.gon else deg)).round(4),
    }
    if adjusted_network(result).geometry.has_geodetic_coordinates:
        units = [deg, deg, LENGTH_UNITS[settings.length_unit]]
        names = [name + "_deg" * (place < 2) for place, name in enumerate(ON_EARTH)]
        values = zip((*(points.geodetic / units).T, *points.geocentric.T), (12, 12, 7, 7, 7, 7), strict=True)
        columns |= dict(zip(names, (own.round(digits) + 0.0 for own, digits in values), strict=True))
    if settings.length_unit != "m":
        columns["coordinate_unit"] = np.full(len(points), settings.length_unit, object)
    if adjusted_network(result).has_considered:
        shares = safe_sqrt(np.diagonal(points.control_covariance, axis1=1, axis2=2))[:, order] / mm
        columns |= dict(zip(("sx_control", "sy_control", "sz_control"), shares.round(6).T, strict=True))
    return rows_of(Table(columns | {"plan_status": points.plan_status, "height_status": points.height_status}), chosen)


def observation_table(result: Result, chosen: Indices | slice = _ALL) -> Table:
    rows = result.observations
    tables = adjusted_network(result).tables
    settings = settings_of(result)
    kind = tables.observations.kind
    names, signs = kinds_in_file(settings)
    angular = ANGULAR[kind]
    coarse, fine = (gon, cc) if settings.gon else (deg, arcsec)
    is_prior = kind == Kind.PRIOR  # its unit is that of its parameter, in SI
    fine_unit = np.where(angular, fine, np.where(is_prior, 1.0, mm))
    digits = 12 if is_prior.any() else 6

    def shown(values: Floats) -> Floats:
        values = values * signs[kind]
        values[~angular & ~is_prior] /= LENGTH_UNITS[settings.length_unit]
        values[angular] = np.where(ON_A_CIRCLE[kind[angular]], wrap_positive(values[angular]), values[angular]) / coarse
        return np.asarray(np.where(angular | is_prior, values.round(10), values.round(7)) + 0.0)

    def unit_names(length: str, angle: str) -> Texts:
        return np.asarray(np.array([length, angle, "SI"], object)[angular + 2 * is_prior])

    columns = {
        "type": names[kind],
        "from": rows.start,
        "to": rows.end,
        "backsight": rows.backsight,
        "group": rows.group,
        "role": rows.role,
        "value_unit": unit_names(settings.length_unit, "gon" if settings.gon else "deg"),
        "sigma_unit": unit_names("mm", "cc" if settings.gon else "arcsec"),
        "value": shown(rows.value),
        "adjusted": shown(rows.adjusted),
        "residual": (signs[kind] * rows.residual / fine_unit).round(digits) + 0.0,
        **{
            name: (getattr(rows, name) / fine_unit).round(digits)
            for name in ("sigma", "adjusted_sigma", "detectable_blunder")
        },
        "redundancy": rows.redundancy.round(8),
        "w": (signs[kind] * rows.w).round(4) + 0.0,
        "tau": (signs[kind] * rows.tau).round(4) + 0.0,
        "external_reliability": rows.external_reliability.round(4),
        "status": np.array(["used", "suspect", "left out"], object)[np.where(rows.used, rows.suspect, 2)],
        "file": np.array([*tables.files, ""], object)[tables.observations.file],
        "line": tables.observations.line,
    }
    return rows_of(Table(columns), chosen)


def baseline_table(result: Result, chosen: Indices | slice = _ALL) -> Table:
    found = result.baselines
    tables = adjusted_network(result).tables
    columns = {
        "from": found.start,
        "to": found.end,
        "length_m": found.length.round(4),
        **{f"{axis}_mm": (getattr(found, axis) / mm).round(4) + 0.0 for axis in ("north", "east", "up")},
        "statistic": found.statistic.round(4),
        "status": np.array(["used", "suspect", "left out"], object)[np.where(found.used, found.suspect, 2)],
        "file": np.array([*tables.files, ""], object)[tables.observations.file[found.row]],
        "line": tables.observations.line[found.row],
    }
    return rows_of(Table(columns), chosen)


def parameter_table(result: Result) -> Table:
    """Each in the unit of its flag; angles in cc where the input is in gon."""
    found = result.parameters
    units = [PARAMETERS[own.name].unit for own in found]
    sizes, names = zip(
        *((cc, "cc") if unit[0] == arcsec and settings_of(result).gon else unit for unit in units), strict=True
    )
    return Table(
        {
            "name": [own.name for own in found],
            "group": [own.group or "" for own in found],
            "value": np.divide([own.value for own in found], sizes),
            "sigma": np.divide([own.sigma for own in found], sizes),
            "unit": list(names),
            "test": [own.test for own in found],
            "significant": [own.significant for own in found],
            "correlation": [own.correlation for own in found],
            "correlated_with": [own.correlated_with or "" for own in found],
        }
    )
