"""A mistake in words: where it is, how large it is, and what the user can do about it."""

from pathlib import PurePath

import numpy as np

from setka.engine.solve.solution import Solution
from setka.network.amounts import amount
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.kinds import IS_LENGTH, Kind
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.quality.causes.hypotheses import Cause, Hypothesis, is_vertical, twin_of_new_point
from setka.support.arrays import Indices
from setka.support.wording import listing
from setka.units import ppm

_CENTRING = 0.1  # m; a smaller shift may be one of centring


def short_name(tables: Tables, hypothesis: Hypothesis) -> str:
    """A mistake as a noun phrase, such as 'a wrong instrument height at S2'."""
    rows = hypothesis.rows
    point = tables.points.ids[hypothesis.point]
    if hypothesis.cause == Cause.READING:
        return f"a blunder in {tables.describe(rows[0])}"
    if hypothesis.cause == Cause.SIGHT:
        return (
            f"{_wrong_in_a_sight(tables, rows)} from {tables.points.ids[tables.observations.start[rows[0]]]} to {point}"
        )
    targets = " and ".join(tables.points.ids[np.unique(tables.observations.end[rows])[:2]])
    return {
        Cause.INSTRUMENT_HEIGHT: f"a wrong instrument height at {point}",
        Cause.CONSTANT: f"a wrong prism constant {_where(tables, hypothesis)}",
        Cause.STATION: f"a set-up that is named {point} but stood elsewhere",
        Cause.TRIPOD_TURNED: f"a tripod or circle that was disturbed at {point}",
        Cause.TRIPOD_MOVED: f"a tripod that was disturbed at {point}",
        Cause.NAME_REUSED: f"the name {point} used for a second point",
        Cause.NAMES_SWAPPED: f"the names {targets} swapped at {point}",
        Cause.CONTROL: f"wrong coordinates, or a moved mark, of the control point {point}",
        Cause.INDEX: f"an index error {_where(tables, hypothesis)}",
        Cause.SCALE: "a wrong scale of all distances",
        Cause.CURVATURE: "the Earth's curvature, or refraction, in the zenith angles",
    }[hypothesis.cause]


def short_place(tables: Tables, hypothesis: Hypothesis) -> str:
    """The place of a mistake for the table of parameters, such as 'S2 (day1.gsi:9-16)'."""
    if hypothesis.point < 0:
        return _file_or_job(tables, hypothesis.rows)
    name = tables.points.ids[hypothesis.point]
    if not _is_about_the_station(tables, hypothesis):
        name = f"target {name}"
    place = place_of(tables, tables.observations.take(hypothesis.rows))
    return f"{name} ({place})" if place else name


def place_of(tables: Tables, observations: Observations) -> str:
    """The lines of these observations as --alias and --exclude take them, such as 'day1.gsi:9-16'. It is '' for
    two files.
    """
    files = np.unique(observations.file)
    lines = np.append(observations.line, observations.last_line[observations.last_line > 0])
    if len(files) > 1 or files[0] < 0:
        return ""
    name = tables.files[files[0]]
    if [PurePath(other).name for other in tables.files].count(PurePath(name).name) == 1:
        name = PurePath(name).name
    return f"{name}:{lines.min()}" if lines.min() == lines.max() else f"{name}:{lines.min()}-{lines.max()}"


def _is_about_the_station(tables: Tables, hypothesis: Hypothesis) -> bool:
    return bool(tables.observations.start[hypothesis.rows[0]] == hypothesis.point)


def _file_or_job(tables: Tables, rows: Indices) -> str:
    files = np.unique(tables.observations.file[rows])
    return str(tables.files[files[0]]) if len(files) == 1 and files[0] >= 0 else "the whole job"


def _where(tables: Tables, hypothesis: Hypothesis) -> str:
    """The place of a mistake within a sentence: 'at S2', 'of the target P5' or 'in day1.gsi'."""
    if hypothesis.point < 0:
        return f"in {_file_or_job(tables, hypothesis.rows)}"
    side = "at" if _is_about_the_station(tables, hypothesis) else "of the target"
    return f"{side} {tables.points.ids[hypothesis.point]}"


def _wrong_in_a_sight(tables: Tables, rows: Indices) -> str:
    """What is wrong with a sight, judged by the kinds of its readings that are affected."""
    sight = tables.observations.take(rows)
    if IS_LENGTH[sight.kind].all():
        return "a wrong distance or prism constant"
    if is_vertical(sight).all():
        return "a wrong target height"
    return "a wrong pointing" if (sight.kind == Kind.DIRECTION).all() else "a wrong or misplaced target"


def described(tables: Tables, hypothesis: Hypothesis, trial: Solution | None) -> tuple[str, str]:
    """The mistake with its place and size, and the remedy. `trial` is the adjustment that allows for it."""
    cause = hypothesis.cause
    rows = hypothesis.rows
    size = float(hypothesis.sizes[-1])
    place = "" if cause == Cause.READING or hypothesis.point < 0 else place_of(tables, tables.observations.take(rows))
    name = short_name(tables, hypothesis) + (f" ({place})" if place else "")
    length = amount(Kind.DISTANCE, float(np.linalg.norm(hypothesis.sizes[:3]))).lstrip("+")
    if cause == Cause.INSTRUMENT_HEIGHT:
        return f"{name}, which should change by {amount(Kind.DH, size)}", "correct the height in the file"
    if cause == Cause.CONSTANT:
        change = "long" if size > 0 else "short"
        return f"{name}, which makes the distances {length} too {change}", "correct the constant in the file"
    if cause in (Cause.STATION, Cause.NAME_REUSED):
        return _on_another_point(tables, hypothesis, name, trial)
    if cause in (Cause.TRIPOD_TURNED, Cause.TRIPOD_MOVED):
        sizes = [f"turned by {amount(Kind.DIRECTION, size)}"] if size else []
        if cause == Cause.TRIPOD_MOVED and hypothesis.sizes[:3].any():
            sizes.append(f"moved by {length}")
        return f"{name}, and {' and '.join(sizes)}" if sizes else name, "begin a new set-up there"
    if cause == Cause.NAMES_SWAPPED:
        return name, "correct the names in the file, or with --alias"
    if cause == Cause.SIGHT:
        return _of_a_sight(tables, hypothesis, name)
    if cause == Cause.CONTROL:
        return f"{name}, by {length}", "check them and its name, or adjust it as a new point"
    if cause == Cause.INDEX:
        return f"{name}, of {amount(Kind.ZENITH, size)}", "give --estimate index"
    if cause == Cause.SCALE:
        return f"{name}, by {size / ppm:+.0f} ppm", "check the grid and the heights, or give --estimate scale"
    if cause == Cause.CURVATURE:
        change = f"as if the coefficient of refraction differed by {-2 * MEAN_RADIUS * size:+.2f}"
        return f"{name}, {change}", ""
    return name, ""


def _of_a_sight(tables: Tables, hypothesis: Hypothesis, name: str) -> tuple[str, str]:
    """The description and the remedy for a mistake in one sight."""
    sight = tables.observations.take(hypothesis.rows)
    sizes = hypothesis.sizes
    if len(sizes) == 1 and sizes[0]:
        kind = Kind.DIRECTION if (sight.kind == Kind.DIRECTION).all() else Kind.DISTANCE
        return f"{name}, by {amount(kind, abs(sizes[0])).lstrip('+')}", "correct the file"
    if sizes.any():
        name += f", {amount(Kind.DISTANCE, float(np.linalg.norm(sizes))).lstrip('+')} off"
    return name, f"if it is another point, give {_alias(tables, hypothesis, 'NEW')}"


def _on_another_point(tables: Tables, hypothesis: Hypothesis, name: str, trial: Solution | None) -> tuple[str, str]:
    """The description and the remedy for observations of another point than the one that they name."""
    shift = float(np.linalg.norm(hypothesis.sizes))
    true_name = "NEW"
    if trial is not None and len(trial.fit.xyz) > len(tables.points):  # the last point is the new one
        xyz = trial.coordinates
        shift = float(np.sqrt(np.nansum((xyz[-1] - xyz[hypothesis.point]) ** 2))) or shift
        if (twin := twin_of_new_point(trial, hypothesis)) is not None:
            true_name = tables.points.ids[twin]
    if shift:
        name += f", {amount(Kind.DISTANCE, shift).lstrip('+')} away"
    if true_name != "NEW":
        return f"{name}, on {true_name}", f"give {_alias(tables, hypothesis, true_name)}"
    checks = ["the centring"] if 0 < shift < _CENTRING else []
    if tables.points.fixed[hypothesis.point].any():
        checks.append("the point's given coordinates")
    remedy = f"give it a name of its own with {_alias(tables, hypothesis, true_name)}"
    return name, f"check {listing(checks)}, or {remedy}" if checks else remedy


def _alias(tables: Tables, hypothesis: Hypothesis, true_name: str) -> str:
    place = place_of(tables, tables.observations.take(hypothesis.rows)) or "FILE:LINES"
    return f"--alias {tables.points.ids[hypothesis.point]}={true_name}@{place}"
