"""The sections of a result's report that list things: points, observations, groups, loops."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from setka.adjustment.decimals import coordinate_decimals, decimals_for
from setka.adjustment.parameters import Parameter
from setka.adjustment.points import sigma_decimals
from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.engine.model.extras import PRIOR_OF
from setka.formats.exports.result_tables import observation_table, parameter_table, point_table, settings_of
from setka.network.angles import format_dms, wrap_positive
from setka.network.kinds import ANGULAR, IS_CONTROL, OF_ONE_POINT, Kind
from setka.report.document import Section, figure, grid, selection_note
from setka.support.arrays import Array, Floats, Indices, Integers, Texts
from setka.units import arcsec, cc, deg, gon, km, mm

_MOST_LOOP_SECTIONS = 50_000  # the search for loops is not compiled


def worst_rows(badness: Floats, most: int | None, noun: str, order: str) -> tuple[Indices, list[str]]:
    """The rows to show: all of them, or the `most` with the largest badness. In that case a sentence says so."""
    if most is None or len(badness) <= most:
        return np.arange(len(badness)), []
    rows = np.argsort(-np.nan_to_num(badness, nan=-1.0), kind="stable")[:most]
    return rows, [f"The worst {most:,} of {len(badness):,} {noun}, by {order}. Text, CSV and JSON files hold all."]


def status_marks(statuses: Texts) -> Texts:
    """The CSS class of each row: 'suspect', 'left-out', or none for an observation that is used."""
    return np.array(["" if status == "used" else status.replace(" ", "-") for status in statuses])


def sources(result: Result, files: Indices, lines: Integers) -> tuple[dict[str, Any], str]:
    """The column that gives each row's file and line. If all are from one file, a sentence names it instead."""
    names = adjusted_network(result).tables.files
    distinct = np.unique(files[files >= 0])
    if len(distinct) == 1:
        return {"line": (np.where(files >= 0, lines, np.nan), ".0f")}, f" Lines are those of {names[distinct[0]]}."
    return {
        "source": [
            f"{Path(names[file]).name}:{line}" if file >= 0 else "" for file, line in zip(files, lines, strict=True)
        ]
    }, ""


def points_section(result: Result, most: int | None, with_source: bool) -> Section:
    """The coordinates, sigmas and standard ellipses of the points."""
    points = result.points
    in_gon = settings_of(result).gon
    left_out = (points.plan_status == "left out") | (points.height_status == "left out")
    rows, note = worst_rows(np.fmax(points.position_error, points.sigmas[:, 2]), most, "points", "their errors")
    table = point_table(result, rows)
    status = list(map(_point_status, table["plan_status"], table["height_status"]))
    factor = precision_of(result).confidence_factor(2)
    has_ellipse = np.where(table["major_mm"] > 0, 1.0, np.nan)
    geometry = adjusted_network(result).geometry
    angles = () if geometry.has_plane_coordinates else ("latitude", "longitude")
    sigma_style = f".{sigma_decimals(points)}f"
    coordinate_style = f".{coordinate_decimals(sigma_decimals(points))}f"
    columns = {
        "point": table["id"],
        **{f"{name}°": (table[f"{name}_deg"], ".9f") for name in angles},
        **{f"{axis}, {settings_of(result).length_unit}": (table[axis], coordinate_style) for axis in "xyz"},
        **{f"s{axis}": (table[f"s{axis}"], sigma_style) for axis in "xyz"},
        "position": (table["position_error_mm"], sigma_style),
        "major": (table["major_mm"] * has_ellipse, sigma_style),
        "minor": (table["minor_mm"] * has_ellipse, sigma_style),
        f"azimuth{', gon' if in_gon else '°'}": (table[f"azimuth_{'gon' if in_gon else 'deg'}"] * has_ellipse, ".1f"),
        **{
            f"s{axis} control": (table[f"s{axis}_control"], sigma_style)
            for axis in "xyz"
            if f"s{axis}_control" in table
        },
        "status": status,
    }
    words = f"Standard errors in mm, {'scaled by σ₀' if result.scale == 'aposteriori' else 'a priori'}."
    if geometry.steps_are_local:
        has_geoid = (np.abs(points.geodetic[:, 2] - points.xyz[:, 2]) > 0).any()
        words += f" They are north, east and up; z is above the {'geoid' if has_geoid else 'ellipsoid'}."
    if (points.major > 0).any():
        words += f" The {100 * result.confidence:g} % confidence ellipse is {factor:.2f} times the standard one."
    if "sx_control" in table:
        words += " 'Control' is the part of a sigma that comes from held control; the parts add as squares."
    if with_source:
        given = adjusted_network(result).tables.points
        source, where = sources(result, given.file[rows], given.line[rows])
        columns = columns | source
        words = words + where
    return Section("Points", [words, *note], grid(columns, np.where(left_out[rows], "left-out", "")), brief=True)


def _values(values: Floats, units: Array, length_decimals: int = 4) -> list[str]:
    """Observed values as texts. Angles in degrees are sexagesimal."""
    return [
        format_dms(value * deg)
        if unit == "deg" and not math.isnan(value)
        else figure(value, ".5f" if unit == "gon" else f".{length_decimals}f")
        for value, unit in zip(values.tolist(), units, strict=True)
    ]


def observations_section(result: Result, most: int | None, control: bool = False) -> Section | None:
    """The measurements with their residuals and reliability, or with `control` the observations of the control."""
    results = result.observations
    tables = adjusted_network(result).tables
    listed = np.flatnonzero(
        (IS_CONTROL[tables.observations.role] == control) & (tables.observations.kind != Kind.PRIOR)
    )
    if not len(listed):
        return None
    if result.planned:
        badness = 1 - results.redundancy
        order = "least redundancy"
    else:
        badness = np.where(results.used, np.abs(results.w), np.inf)
        order = "|w|"
    chosen, note = worst_rows(badness[listed], most, "rows", order)
    table = observation_table(result, listed[chosen])
    blank_if_planned = np.nan if result.planned else 1.0
    kinds = tables.observations.kind[listed[chosen]]
    of_lengths, of_angles = (decimals_for(table["sigma"][ANGULAR[kinds] == angular]) for angular in (False, True))
    decimals = np.where(ANGULAR[kinds], of_angles, of_lengths)
    decimals[(ANGULAR & OF_ONE_POINT)[kinds]] = 5  # 0.0001″ of latitude is 3 mm

    def in_sigma_unit(name: str) -> tuple[Any, str]:
        if (decimals == 1).all():
            return table[name], ".1f"
        return [figure(value, f".{count}f") for value, count in zip(table[name].tolist(), decimals, strict=True)], ""

    columns: dict[str, Any] = {
        "type": table["type"],
        "point" if control else "from": table["from"],
        "back": table["backsight"],
        "to": table["to"],
        "role": table["role"] if control else [""] * len(chosen),
        "value": (_values(table["value"] * blank_if_planned, table["value_unit"], coordinate_decimals(of_lengths)), ""),
        "correction" if control else "residual": in_sigma_unit("residual"),
        "sigma": in_sigma_unit("sigma"),
        "adjusted sigma": in_sigma_unit("adjusted_sigma"),
        "MDB": in_sigma_unit("detectable_blunder"),
        "unit": np.where(table["sigma_unit"] == "arcsec", "″", table["sigma_unit"]),
        "r": (table["redundancy"], ".2f"),
        "w": (table["w"], ".2f"),
        "τ": (table["tau"], ".2f"),
        "effect": (table["external_reliability"], ".1f"),
        "status": np.where(table["status"] == "used", "", table["status"]),
    }
    source, where = sources(result, tables.observations.file[listed[chosen]], table["line"])
    words = ""
    if not control:
        words = (
            "r is the redundancy number, MDB the minimal detectable blunder, and 'effect' the most that such a blunder "
            "shifts any result, in that result's sigmas."
        )
        if not result.planned:
            words += " A residual is adjusted minus observed."
    return Section(
        "Control" if control else "Observations",
        [(words + where).strip(), *note],
        grid(columns | source, status_marks(table["status"])),
    )


def parameters_section(result: Result) -> Section | None:
    """The estimated parameters, with their priors, tests and strongest correlations."""
    if not result.parameters:
        return None
    table = parameter_table(result)
    observations = result.observations
    parameters = result.parameters
    sizes = table["sigma"] / [parameter.sigma for parameter in parameters]
    priors = {observations.group[row]: row for row in np.flatnonzero(observations.kind == "prior")}
    prior_rows = [priors.get(f"{PRIOR_OF}{estimate}") for estimate in adjusted_network(result).estimates]
    verdicts = [_parameter_verdict(parameter, result.planned) for parameter in parameters]
    columns = {
        "parameter": table["name"],
        "group": table["group"],
        "value": (table["value"], ".3f"),
        "sigma": (table["sigma"], ".3f"),
        "unit": table["unit"],
        "prior": [
            ""
            if row is None or math.isnan(size)
            else f"{observations.value[row] * size:g} ± {observations.sigma[row] * size:g}"
            for row, size in zip(prior_rows, sizes, strict=True)
        ],
        "w of prior": ([np.nan if row is None else observations.w[row] for row in prior_rows], ".2f"),
        "test": (table["test"], ".1f"),
        "verdict": verdicts,
        "strongest correlation": (table["correlation"], "+.2f"),
        "with": table["correlated_with"],
    }
    limit = precision_of(result).confidence_factor(1)
    words = "Observed = true·(1 + scale) + constant, and an angle reads too much by its parameter."
    if not result.planned:
        words += (
            " The test is the difference from 0, or from the assumed coefficient of refraction, in sigmas; beyond "
            f"{limit:.2f} it is significant at {100 * result.confidence:g} %."
        )
    marks = np.array(["left-out" if parameter.reason else "" for parameter in parameters])
    return Section("Parameters", [words], grid(columns, marks), brief=True)


def tilts_section(result: Result, most: int | None) -> Section | None:
    """The estimated lean of each set-up's standing axis, with its test."""
    if not result.tilts:
        return None
    rows, note = worst_rows(np.array([tilt.angle for tilt in result.tilts]), most, "set-ups", "their tilts")
    tilts = [result.tilts[row] for row in rows]
    settings = settings_of(result)
    unit_size, unit = (cc, "cc") if settings.gon else (arcsec, "″")
    # In the file's own axes, as the coordinates are shown.
    order = settings.axis_order[:2]
    signs = settings.axis_signs[:2]
    lean = np.array([(tilt.x, tilt.y) for tilt in tilts])[:, order] * signs / unit_size
    sigmas = np.array([(tilt.sx, tilt.sy) for tilt in tilts])[:, order] / unit_size
    angles = np.array([tilt.angle for tilt in tilts]) / (gon if settings.gon else deg)
    verdicts = ["significant" if tilt.significant else "not significant" for tilt in tilts]
    columns = {
        "station": [tilt.station for tilt in tilts],
        "from the vertical": (_values(angles, np.full(len(tilts), "gon" if settings.gon else "deg")), ""),
        **{f"towards {axis}, {unit}": (lean[:, place], ".2f") for place, axis in enumerate("xy")},
        **{f"s{axis}, {unit}": (sigmas[:, place], ".2f") for place, axis in enumerate("xy")},
        "verdict": [""] * len(tilts) if result.planned else verdicts,
        "first angle": [Path(tilt.source).name for tilt in tilts],
    }
    words = "How far the higher end of each instrument's standing axis leans."
    if result.defect > 4:
        words += " If nothing in the network is level, the tilts are relative to its free datum."
    return Section("Tilts of the set-ups", [words, *note], grid(columns), brief=True)


def groups_section(result: Result) -> Section:
    """The redundancy and the σ₀ of each group of observations."""
    groups = list(result.groups.values())
    factors = [group.sigma_factor if result.options.variance_components else np.nan for group in groups]
    columns = {
        "group": [group.name for group in groups],
        "count": ([group.count for group in groups], "d"),
        "redundancy": ([group.redundancy for group in groups], ".2f"),
        "vᵀPv": ([group.sum_of_squares for group in groups], ".2f"),
        "own σ₀": ([group.sigma0 for group in groups], ".2f"),
        "largest |w|": ([group.largest_w for group in groups], ".2f"),
        "sigmas multiplied by": (factors, ".3f"),
    }
    return Section("Groups", [], grid(columns), brief=len(groups) < 20)


def exclusions_section(result: Result, most: int | None) -> Section | None:
    shown = result.exclusions[:most]
    if not shown:
        return None
    note = selection_note("first", len(shown), len(result.exclusions))
    columns = {
        "what": [exclusion.subject for exclusion in shown],
        "source": [exclusion.source for exclusion in shown],
        "why": [exclusion.reason for exclusion in shown],
    }
    return Section("Left out", note, grid(columns))


def loops_section(result: Result, most: int | None) -> Section | None:
    """The misclosures of the levelling loops and of the lines between benchmarks."""
    sections = int((adjusted_network(result).tables.observations.kind == Kind.DH).sum())
    if sections > _MOST_LOOP_SECTIONS and not result.planned:
        return Section(
            "Levelling loops", [f"Not listed for over {_MOST_LOOP_SECTIONS:,} sections; see `result.loops` in Python."]
        )
    if not sections or not (loops := result.loops[:most]):
        return None
    misclosure, sigma, length = np.array([(loop.misclosure, loop.sigma, loop.length) for loop in loops]).T
    ratio = np.abs(misclosure) / np.where(sigma > 0, sigma, np.nan)
    routes = [loop.points if len(loop.points) < 14 else (*loop.points[:6], "…", *loop.points[-6:]) for loop in loops]
    columns = {
        "loop or line": [" – ".join(route) for route in routes],
        "length, km": (length / km, ".2f"),
        "misclosure, mm": (misclosure / mm, ".1f"),
        "sigma, mm": (sigma / mm, ".1f"),
        "ratio": (ratio, ".1f"),
        "mm/√km": (np.abs(misclosure) / mm / np.sqrt(length / km), ".1f"),
    }
    note = selection_note("worst", len(loops), len(result.loops))
    return Section(
        "Levelling loops", note, grid(columns, np.where(ratio > result.critical_w, "suspect", "")), brief=True
    )


def orientations_section(result: Result, most: int | None) -> Section | None:
    if result.planned or not (shown := result.orientations[:most]):
        return None
    settings = settings_of(result)
    zeros = wrap_positive(settings.sense * np.array([zero for _, zero in shown]))
    texts = _values(zeros / (gon if settings.gon else deg), np.full(len(shown), "gon" if settings.gon else "deg"))
    note = selection_note("first", len(shown), len(result.orientations))
    return Section(
        "Orientations", note, grid({"station": [name for name, _ in shown], "azimuth of the zero": (texts, "")})
    )


def _point_status(horizontal: str, vertical: str) -> str:
    """One word if a point's components have the same status, or else both. A component that is only given has none."""
    statuses = [status for status in (horizontal, vertical) if status not in ("", "given")]
    return " / ".join(dict.fromkeys(statuses))


def _parameter_verdict(parameter: Parameter, planned: bool) -> str:
    if parameter.reason:
        return "not determined"
    if planned:
        return ""
    return "significant" if parameter.significant else "not significant"
