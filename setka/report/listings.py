"""The sections of a result's report that list things: points, observations, groups."""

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
from setka.network.kinds import ANGULAR, DEFAULT_GROUPS, IS_CONTROL, OF_ONE_POINT, Kind
from setka.report.document import Link, Section, SmallUnit, figure, grid, selection_note, source_words, terms
from setka.support.arrays import Array, Floats, Indices, Integers, Texts
from setka.support.phrases import joined, phrase
from setka.units import arcsec, cc, deg, gon, mm


def worst_rows(badness: Floats, most: int | None, noun: str, order: str) -> tuple[Indices, list[str]]:
    """The rows to show: all of them, or the `most` with the largest badness. In that case a sentence says so."""
    if most is None or len(badness) <= most:
        return np.arange(len(badness)), []
    rows = np.argsort(-np.nan_to_num(badness, nan=-1.0), kind="stable")[:most]
    return rows, [
        phrase(
            "The worst {most:,} of {count:,} {noun}, by {order}. Text, CSV and JSON files hold all.",
            most=most,
            count=len(badness),
            noun=noun,
            order=order,
        )
    ]


def status_marks(statuses: Texts) -> Texts:
    """The CSS class of each row: 'suspect', 'left-out', or none for an observation that is used."""
    return np.array(["" if status == "used" else status.replace(" ", "-") for status in statuses])


def sources(result: Result, files: Indices, lines: Integers) -> tuple[dict[str, Any], str]:
    """The column that gives each row's file and line. If all are from one file, a sentence names it instead."""
    names = adjusted_network(result).tables.files
    distinct = np.unique(files[files >= 0])
    if len(distinct) == 1:
        return {"line": (np.where(files >= 0, lines, np.nan), ".0f")}, phrase(
            " Lines are those of {names}.", names=names[distinct[0]]
        )
    return {
        "source": [
            f"{Path(names[file]).name}:{line}" if file >= 0 else "" for file, line in zip(files, lines, strict=True)
        ]
    }, ""


def observation_links(rows: Indices) -> list[Link]:
    """The link of each of these observations. Its points are left to be looked up when it is chosen."""
    return [Link((), row) for row in rows.tolist()]


def points_section(result: Result, most: int | None, unit: SmallUnit, with_source: bool) -> Section:
    """The coordinates, sigmas and standard ellipses of the points."""
    points = result.points
    in_gon = settings_of(result).gon
    left_out = (points.plan_status == "left out") | (points.height_status == "left out")
    rows, note = worst_rows(
        np.fmax(points.position_error, points.sigmas[:, 2]), most, phrase("points"), phrase("their errors")
    )
    table = point_table(result, rows)
    status = list(map(_point_status, table["plan_status"], table["height_status"]))
    factor = precision_of(result).confidence_factor(2)
    has_ellipse = np.where(table["major_mm"] > 0, 1.0, np.nan)
    geometry = adjusted_network(result).geometry
    angles = () if geometry.has_plane_coordinates else ("latitude", "longitude")
    scale = mm / unit.size
    sigma_style = unit.style(sigma_decimals(points))
    coordinate_style = f".{coordinate_decimals(sigma_decimals(points))}f"
    columns = {
        phrase("point"): table["id"],
        **{phrase(name) + "°": (table[f"{name}_deg"], ".9f") for name in angles},
        **{
            phrase("{axis}, {length_unit}", axis=axis, length_unit=phrase(settings_of(result).length_unit)): (
                table[axis],
                coordinate_style,
            )
            for axis in "xyz"
        },
        **{f"s{axis}": (table[f"s{axis}"] * scale, sigma_style) for axis in "xyz"},
        phrase("position"): (table["position_error_mm"] * scale, sigma_style),
        phrase("major"): (table["major_mm"] * scale * has_ellipse, sigma_style),
        phrase("minor"): (table["minor_mm"] * scale * has_ellipse, sigma_style),
        phrase("azimuth{value}", value=phrase(", gon") if in_gon else "°"): (
            table[f"azimuth_{'gon' if in_gon else 'deg'}"] * has_ellipse,
            ".1f",
        ),
        **{
            phrase("s{axis} control", axis=axis): (table[f"s{axis}_control"] * scale, sigma_style)
            for axis in "xyz"
            if f"s{axis}_control" in table
        },
        phrase("status"): status,
        phrase("description"): points.descriptions[rows],
    }
    words = phrase(
        "Standard errors in {unit}, {scale}.",
        unit=unit.name,
        scale=phrase("scaled by σ₀") if result.scale == "aposteriori" else phrase("a priori"),
    )
    if geometry.steps_are_local:
        has_geoid = (np.abs(points.geodetic[:, 2] - points.xyz[:, 2]) > 0).any()
        words += phrase(
            " They are north, east and up; z is above the {value}.",
            value=phrase("geoid") if has_geoid else phrase("ellipsoid"),
        )
    if (points.major > 0).any():
        words += phrase(
            " The {confidence:g} % confidence ellipse is {factor:.2f} times the standard one.",
            confidence=100 * result.confidence,
            factor=factor,
        )
    if "sx_control" in table:
        words += phrase(" 'Control' is the part of a sigma that comes from held control; the parts add as squares.")
    if with_source:
        given = adjusted_network(result).tables.points
        source, where = sources(result, given.file[rows], given.line[rows])
        columns = columns | source
        words = words + where
    marks = np.where(left_out[rows], "left-out", "")
    titles = list(columns)
    first_sigma = titles.index("sx")
    after_sigmas = titles.index("status")
    coordinates = {title: columns[title] for title in (*titles[:first_sigma], *titles[after_sigmas:])}
    accuracy = {title: columns[title] for title in (titles[0], *titles[first_sigma:after_sigmas])}
    sheets = (
        Section(phrase("Sheet of coordinates"), note, grid(coordinates, marks), brief=True),
        Section(phrase("Sheet of accuracy"), [words, *note], grid(accuracy, marks), brief=True),
    )
    return Section(
        phrase("Points"),
        [words, *note],
        grid(columns, marks),
        brief=True,
        sheets=sheets,
        links=[Link((name,)) for name in table["id"]],
    )


def _values(values: Floats, units: Array, length_decimals: int = 4) -> list[str]:
    """Observed values as texts. Angles in degrees are sexagesimal."""
    return [
        format_dms(value * deg)
        if unit == "deg" and not math.isnan(value)
        else figure(value, ".5f" if unit == "gon" else f".{length_decimals}f")
        for value, unit in zip(values.tolist(), units, strict=True)
    ]


def observations_section(result: Result, most: int | None, unit: SmallUnit, control: bool = False) -> Section | None:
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
        order = phrase("least redundancy")
    else:
        badness = np.where(results.used, np.abs(results.w), np.inf)
        order = "|w|"
    chosen, note = worst_rows(badness[listed], most, phrase("rows"), order)
    table = observation_table(result, listed[chosen])
    blank_if_planned = np.nan if result.planned else 1.0
    kinds = tables.observations.kind[listed[chosen]]
    of_lengths, of_angles = (decimals_for(table["sigma"][ANGULAR[kinds] == angular]) for angular in (False, True))
    scale = np.where(ANGULAR[kinds], 1.0, mm / unit.size)
    decimals = np.where(ANGULAR[kinds], of_angles, of_lengths + unit.extra_decimals)
    decimals[(ANGULAR & OF_ONE_POINT)[kinds]] = 5  # 0.0001″ of latitude is 3 mm

    def in_sigma_unit(name: str) -> tuple[Any, str]:
        if (decimals == 1).all():
            return table[name] * scale, ".1f"
        return [
            figure(value, f".{count}f") for value, count in zip((table[name] * scale).tolist(), decimals, strict=True)
        ], ""

    columns: dict[str, Any] = {
        phrase("type"): terms(table["type"]),
        phrase("point") if control else phrase("from"): table["from"],
        phrase("back"): table["backsight"],
        phrase("to"): table["to"],
        phrase("role"): terms(table["role"]) if control else [""] * len(chosen),
        phrase("value"): (
            _values(table["value"] * blank_if_planned, table["value_unit"], coordinate_decimals(of_lengths)),
            "",
        ),
        phrase("correction") if control else phrase("residual"): in_sigma_unit("residual"),
        phrase("sigma"): in_sigma_unit("sigma"),
        phrase("adjusted sigma"): in_sigma_unit("adjusted_sigma"),
        phrase("MDB"): in_sigma_unit("detectable_blunder"),
        phrase("unit"): [{"arcsec": "″", "mm": unit.name, "cc": phrase("cc")}[name] for name in table["sigma_unit"]],
        "r": (table["redundancy"], ".2f"),
        "w": (table["w"], ".2f"),
        "τ": (table["tau"], ".2f"),
        phrase("effect"): (table["external_reliability"], ".1f"),
        phrase("status"): terms(np.where(table["status"] == "used", "", table["status"])),
    }
    source, where = sources(result, tables.observations.file[listed[chosen]], table["line"])
    words = ""
    if not control:
        words = phrase(
            "r is the redundancy number, MDB the minimal detectable blunder, and 'effect' the most that such a "
            "blunder shifts any result, in that result's sigmas."
        )
        if not result.planned:
            words += phrase(" A residual is adjusted minus observed.")
    return Section(
        phrase("Control") if control else phrase("Observations"),
        [words + where, *note],
        grid(columns | source, status_marks(table["status"])),
        links=observation_links(listed[chosen]),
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
        phrase("parameter"): terms(table["name"]),
        phrase("group"): table["group"],
        phrase("value"): (table["value"], ".3f"),
        phrase("sigma"): (table["sigma"], ".3f"),
        phrase("unit"): terms(table["unit"]),
        phrase("prior"): [
            ""
            if row is None or math.isnan(size)
            else phrase(
                "{value:g} ± {sigma:g}", value=observations.value[row] * size, sigma=observations.sigma[row] * size
            )
            for row, size in zip(prior_rows, sizes, strict=True)
        ],
        phrase("w of prior"): ([np.nan if row is None else observations.w[row] for row in prior_rows], ".2f"),
        phrase("test"): (table["test"], ".1f"),
        phrase("verdict"): verdicts,
        phrase("strongest correlation"): (table["correlation"], "+.2f"),
        phrase("with"): table["correlated_with"],
    }
    limit = precision_of(result).confidence_factor(1)
    words = phrase("Observed = true·(1 + scale) + constant, and an angle reads too much by its parameter.")
    if not result.planned:
        words += phrase(
            " The test is the difference from 0, or from the assumed coefficient of refraction, in sigmas; beyond "
            "{limit:.2f} it is significant at {confidence:g} %.",
            limit=limit,
            confidence=100 * result.confidence,
        )
    marks = np.array(["left-out" if parameter.reason else "" for parameter in parameters])
    return Section(phrase("Parameters"), [words], grid(columns, marks), brief=True)


def tilts_section(result: Result, most: int | None) -> Section | None:
    """The estimated lean of each set-up's standing axis, with its test."""
    if not result.tilts:
        return None
    rows, note = worst_rows(
        np.array([tilt.angle for tilt in result.tilts]), most, phrase("set-ups"), phrase("their tilts")
    )
    tilts = [result.tilts[row] for row in rows]
    settings = settings_of(result)
    unit_size, unit = (cc, "cc") if settings.gon else (arcsec, "″")
    # In the file's own axes, as the coordinates are shown.
    order = settings.axis_order[:2]
    signs = settings.axis_signs[:2]
    lean = np.array([(tilt.x, tilt.y) for tilt in tilts])[:, order] * signs / unit_size
    sigmas = np.array([(tilt.sx, tilt.sy) for tilt in tilts])[:, order] / unit_size
    angles = np.array([tilt.angle for tilt in tilts]) / (gon if settings.gon else deg)
    verdicts = [phrase("significant") if tilt.significant else phrase("not significant") for tilt in tilts]
    columns = {
        phrase("station"): [tilt.station for tilt in tilts],
        phrase("from the vertical"): (_values(angles, np.full(len(tilts), "gon" if settings.gon else "deg")), ""),
        **{
            phrase("towards {axis}, {unit}", axis=axis, unit=unit): (lean[:, place], ".2f")
            for place, axis in enumerate("xy")
        },
        **{
            phrase("s{axis}, {unit}", axis=axis, unit=unit): (sigmas[:, place], ".2f")
            for place, axis in enumerate("xy")
        },
        phrase("verdict"): [""] * len(tilts) if result.planned else verdicts,
        phrase("first angle"): [source_words(Path(tilt.source).name) for tilt in tilts],
    }
    words = phrase("How far the higher end of each instrument's standing axis leans.")
    if result.defect > 4:
        words += phrase(" If nothing in the network is level, the tilts are relative to its free datum.")
    return Section(phrase("Tilts of the set-ups"), [words, *note], grid(columns), brief=True)


def groups_section(result: Result) -> Section:
    """The redundancy and the σ₀ of each group of observations."""
    groups = list(result.groups.values())
    factors = [group.sigma_factor if result.options.variance_components else np.nan for group in groups]
    columns = {
        phrase("group"): [phrase(group.name) if group.name in DEFAULT_GROUPS else group.name for group in groups],
        phrase("count"): ([group.count for group in groups], "d"),
        phrase("redundancy"): ([group.redundancy for group in groups], ".2f"),
        phrase("vᵀPv"): ([group.sum_of_squares for group in groups], ".2f"),
        phrase("own σ₀"): ([group.sigma0 for group in groups], ".2f"),
        phrase("largest |w|"): ([group.largest_w for group in groups], ".2f"),
        phrase("sigmas multiplied by"): (factors, ".3f"),
    }
    return Section(phrase("Groups"), [], grid(columns), brief=len(groups) < 20)


def exclusions_section(result: Result, most: int | None) -> Section | None:
    shown = result.exclusions[:most]
    if not shown:
        return None
    note = selection_note(phrase("first"), len(shown), len(result.exclusions))
    columns = {
        phrase("what"): [exclusion.subject for exclusion in shown],
        phrase("source"): [source_words(exclusion.source) for exclusion in shown],
        phrase("why"): [exclusion.reason for exclusion in shown],
    }
    return Section(
        phrase("Left out"),
        note,
        grid(columns),
        links=[Link((each.point,)) if each.point else Link((), -1 if each.row is None else each.row) for each in shown],
    )


def orientations_section(result: Result, most: int | None) -> Section | None:
    if result.planned or not (shown := result.orientations[:most]):
        return None
    settings = settings_of(result)
    zeros = wrap_positive(settings.sense * np.array([zero for _, zero in shown]))
    texts = _values(zeros / (gon if settings.gon else deg), np.full(len(shown), "gon" if settings.gon else "deg"))
    note = selection_note(phrase("first"), len(shown), len(result.orientations))
    return Section(
        phrase("Orientations"),
        note,
        grid({phrase("station"): [name for name, _ in shown], phrase("azimuth of the zero"): (texts, "")}),
    )


def _point_status(horizontal: str, vertical: str) -> str:
    """One word if a point's components have the same status, or else both. A component that is only given has none."""
    statuses = [status for status in (horizontal, vertical) if status not in ("", "given")]
    return joined(" / ", terms(dict.fromkeys(statuses)))


def _parameter_verdict(parameter: Parameter, planned: bool) -> str:
    if parameter.reason:
        return phrase("not determined")
    if planned:
        return ""
    return phrase("significant") if parameter.significant else phrase("not significant")
