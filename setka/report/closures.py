"""The sections of a report that show closures: a summary of each kind, and the sheets of traverses and levelling."""

import math
from typing import Any

import numpy as np

from setka.network.angles import format_dms, wrap_positive
from setka.network.feet import LENGTH_UNITS
from setka.network.kinds import Kind
from setka.planning.acceptance import route_name
from setka.planning.closures import Closure, Closures
from setka.quality.closures.misclosures import RouteKind
from setka.report.document import MILLIMETRES, Document, Link, Section, SmallUnit, figure, grid, selection_note
from setka.support.arrays import Floats, Indices
from setka.support.phrases import phrase
from setka.support.wording import counted, listing
from setka.units import arcsec, cc, gon, km

_MOST_SHEETS = 30  # routes
_MOST_MISTAKES = 10  # that are described for each kind
_MOST_IN_A_TEXT = 4000  # routes of each kind
_PERFECT = 1e7  # A larger ratio is round-off.


def closure_sections(closures: Closures, most: int | None, unit: SmallUnit = MILLIMETRES) -> list[Section]:
    """A table for each kind of closure that the survey has."""
    titles = {
        RouteKind.TRAVERSE: phrase("Traverses"),
        RouteKind.TRIANGLE: phrase("Triangles"),
        RouteKind.LEVELLING: phrase("Levelling loops"),
        RouteKind.GNSS: phrase("GNSS loops"),
    }
    sections = []
    for kind, title in titles.items():
        total = int(np.count_nonzero(closures.misclosures.kind == kind))
        if total:
            rows = closures.worst(most or _MOST_IN_A_TEXT, [kind])
            listed = closures.listed(rows)
            marks = np.array(["suspect" if closure.passed is False else "" for closure in listed])
            words = [_explanation(closures, kind), *selection_note(phrase("worst"), len(rows), total)]
            for row in rows[:_MOST_MISTAKES]:
                if mistake := closures.likely_mistake(row):
                    words.append(route_name(closures.route(row)) + ": " + mistake + ".")
            sections.append(
                Section(
                    title,
                    words,
                    grid(_columns(closures, kind, rows, listed, unit), marks),
                    brief=True,
                    links=[Link(closure.route) for closure in listed],
                )
            )
    return sections


def _explanation(closures: Closures, kind: RouteKind) -> str:
    if closures.finder.survey.planned:
        return phrase("95 % of the surveys will close within these figures, if the control has no errors.")
    words = phrase("Misclosures are observed less required, from the reduced but unadjusted observations.")
    misclosures = closures.misclosures
    if kind == RouteKind.TRAVERSE:
        words += " " + phrase("Routes run through junctions, and the angles are balanced before the linear closure.")
    if kind == RouteKind.TRIANGLE and not np.isnan(sizes := misclosures.angular[misclosures.kind == kind]).all():
        sigma = math.sqrt(np.nanmean(sizes**2) / 3) / arcsec
        words += " " + phrase("They give {sigma:.1f}″ as the sigma of an angle.", sigma=sigma)
    return words


def _columns(
    closures: Closures, kind: RouteKind, rows: Indices, listed: list[Closure], unit: SmallUnit
) -> dict[str, Any]:
    """The columns of one kind's table. Those that stay empty are dropped later."""
    settings = closures.finder.survey.tables.settings

    def values(name: str) -> Floats:
        return np.array([getattr(closure, name) for closure in listed])

    def small(name: str, sign: str = "+") -> tuple[Floats, str]:
        return values(name) / unit.size, unit.style(1, "" if closures.finder.survey.planned else sign)

    second, second_name = (cc, phrase("cc")) if settings.gon else (arcsec, "″")
    columns: dict[str, Any] = {phrase("route"): [route_name(closure.route) for closure in listed]}
    if kind <= RouteKind.TRIANGLE:
        length = values("length") / LENGTH_UNITS[settings.length_unit]
        columns[phrase("length, {unit}", unit=phrase(settings.length_unit))] = length, ".1f"
        columns["n"] = values("angle_count"), ".0f"
        columns[phrase("angular, {unit}", unit=second_name)] = (
            values("angular") / second,
            ".1f" if closures.finder.survey.planned else "+.1f",
        )
        columns[phrase("allowed, {unit}", unit=second_name)] = values("angular_limit") / second, ".1f"
    else:
        columns[phrase("length, km")] = values("length") / km, ".2f"
        columns[phrase("set-ups")] = closures.misclosures.setup_count[rows], ".0f"
    if kind in (RouteKind.TRAVERSE, RouteKind.GNSS):
        names = {"north": phrase("north"), "east": phrase("east"), "up": phrase("up")}
        names |= {"along": phrase("along"), "across": phrase("across")}
        columns |= {title: small(name) for name, title in names.items()}
    columns[phrase("misclosure, {unit}", unit=unit.name)] = small("linear", "+" if kind == RouteKind.LEVELLING else "")
    columns[phrase("allowed, {unit}", unit=unit.name)] = small("linear_limit", "")
    if kind == RouteKind.LEVELLING:
        sigma = closures.misclosures.linear_sigma[rows]
        columns[phrase("sigma, {unit}", unit=unit.name)] = (
            np.where(sigma > 1e-7, sigma, np.nan) / unit.size,
            unit.style(),
        )
        columns[phrase("mm/√km")] = (
            np.abs(values("linear")) * 1e3 / np.sqrt(np.maximum(values("length"), 1e-3) / km),
            ".1f",
        )
    elif kind == RouteKind.GNSS:
        columns["ppm"] = values("linear") / np.maximum(values("length"), 1e-3) * 1e6, ".1f"
    columns[phrase("ratio")] = [ratio_text(closure.ratio) for closure in listed], ""
    verdicts = {None: "", True: phrase("pass"), False: phrase("FAIL")}
    columns[phrase("verdict")] = [verdicts[closure.passed] for closure in listed]
    columns[phrase("remark")] = list(map(closures.how_it_closes, rows))
    return columns


def closures_document(closures: Closures, most: int | None) -> Document | None:
    """The closures of a network that could not be adjusted, or None if it has none."""
    if not len(closures):
        return None
    headline = phrase("The adjustment failed. These closures may show why")
    return Document(
        phrase("Closures"), headline, closure_findings(closures, True), closure_sections(closures, most), False
    )


def ratio_text(ratio: float) -> str:
    if math.isnan(ratio):
        return ""
    return f"1:{ratio:,.0f}" if ratio < _PERFECT else f"<1:{_PERFECT:,.0f}"


def closure_findings(closures: Closures, has_failed: bool) -> list[str]:
    """Sentences for the verdict: where the worst traverse went wrong, and which routes the limits could not judge."""
    findings = []
    if has_failed:
        rows = np.flatnonzero(closures.misclosures.kind <= RouteKind.TRIANGLE)
        for row in rows[np.argsort(-np.nan_to_num(closures.in_sigmas[rows]))[:1]]:
            if closures.likely_mistake(row) and closures.finder.culprits(row):
                route = route_name(closures.route(row))
                findings.append(
                    phrase("{route} does not close: {cause}.", route=route, cause=closures.likely_mistake(row))
                )
    if closures.criteria:
        is_open = closures.is_open
        for is_unjudged, text in (
            (is_open, phrase("Open, and so not checked")),
            (np.isnan(closures.shares) & ~is_open, phrase("Under no limit")),
        ):
            if count := int(is_unjudged.sum()):
                names = [route_name(closures.route(row)) for row in np.flatnonzero(is_unjudged)[:2]]
                shown = listing([*names, "…"] if count > 2 else names)
                findings.append(
                    phrase("{what}: {count} ({routes}).", what=text, count=counted(count, "route"), routes=shown)
                )
    return findings


def angle_texts(angles: Floats, in_gon: bool) -> tuple[list[str], str]:
    """A column of angles, in gon or in degrees, minutes and seconds."""
    wrapped = wrap_positive(angles).tolist()
    return [figure(angle / gon, ".5f") if in_gon or math.isnan(angle) else format_dms(angle) for angle in wrapped], ""


def traverse_sheet(closures: Closures, xyz: Floats) -> Section | None:
    """The computation of the first traverses, station by station, beside the adjusted coordinates `xyz`."""
    survey = closures.finder.survey
    settings = survey.tables.settings
    rows = closures.worst(_MOST_SHEETS, [RouteKind.TRAVERSE])
    if not len(rows) or survey.planned:
        return None
    stops = closures.misclosures.routes.take(rows).stops
    numbers = np.repeat(np.arange(1, len(rows) + 1), closures.misclosures.routes.leg_counts[rows] + 1)
    angle, bearing, length = np.hstack([closures.finder.stations(row) for row in rows])
    metres = LENGTH_UNITS[settings.length_unit]
    unit = phrase(settings.length_unit)
    shown = xyz[stops][:, settings.axis_order] * settings.axis_signs / metres
    columns = {
        phrase("traverse"): (numbers, "d"),
        phrase("point"): survey.tables.points.ids[stops],
        phrase("measured angle"): angle_texts(angle, settings.gon),
        phrase("bearing"): angle_texts(bearing, settings.gon),
        phrase("distance, {unit}", unit=unit): (length / metres, ".4f"),
        phrase("Δ north"): (length * np.cos(bearing) / metres, "+.4f"),
        phrase("Δ east"): (length * np.sin(bearing) / metres, "+.4f"),
        **{axis + ", " + unit: (shown[:, place], ".4f") for place, axis in enumerate("xy")},
    }
    words = phrase(
        "The traverses are numbered in the order of the table of their closures. Angles run clockwise from the "
        "backsight. Each bearing leads to the next point, after the angles were balanced. x and y are adjusted."
    )
    return Section(phrase("Traverse sheet"), [words], grid(columns))


def levelling_sheet(closures: Closures, heights: Floats) -> Section | None:
    """The sections of the first levelling loops, beside the adjusted `heights`."""
    survey = closures.finder.survey
    rows = closures.worst(_MOST_SHEETS, [RouteKind.LEVELLING])
    rows = rows[~(closures.misclosures.routes.is_ring & (closures.misclosures.routes.leg_counts == 2))[rows]]
    if not len(rows) or survey.planned:
        return None
    routes = closures.misclosures.routes.take(rows)
    start, end = routes.legs
    misfit, length, setups = closures.finder.differences[Kind.DH].sections(routes)
    rise = misfit + survey.xyz[end, 2] - survey.xyz[start, 2]
    metres = LENGTH_UNITS[survey.tables.settings.length_unit]
    unit = phrase(survey.tables.settings.length_unit)
    columns = {
        phrase("loop"): (routes.route_of_leg + 1, "d"),
        phrase("from"): survey.tables.points.ids[start],
        phrase("to"): survey.tables.points.ids[end],
        phrase("length, km"): (length / km, ".2f"),
        phrase("set-ups"): (setups, ".0f"),
        phrase("height difference, {unit}", unit=unit): (rise / metres, "+.4f"),
        phrase("correction, mm"): ((heights[end] - heights[start] - rise) * 1e3, "+.1f"),
        phrase("adjusted height, {unit}", unit=unit): (heights[end] / metres, ".4f"),
    }
    words = phrase("A height difference is the mean of its runs. The height is that of the section's end.")
    return Section(phrase("Levelling sheet"), [words], grid(columns))
