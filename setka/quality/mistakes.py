"""One mistake in a whole file: try each usual one, and name it if its correction makes the data fit.

Nothing is changed. A job that passes, or fails by little, is not tried.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from setka.engine.model.frame import geometry_of
from setka.engine.model.scope import Scope
from setka.engine.run import solve
from setka.engine.solve.solution import Solution
from setka.engine.stages import stage
from setka.engine.start.choice import quick_misfits
from setka.engine.start.effort import as_a_trial
from setka.fieldbook.faces import settle_faces
from setka.network.angles import BareUnit, wrap_positive
from setka.network.feet import INTERNATIONAL_FOOT, US_SURVEY_FOOT
from setka.network.kinds import ANGULAR, IS_COORDINATE, IS_LENGTH, OF_ONE_POINT, ON_A_CIRCLE, Kind
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.quality.statistics import global_test, sigma0_of, squares_without_worst_row
from setka.support.arrays import Floats, Indices, Mask
from setka.support.errors import SetkaError
from setka.units import deg, gon, ppm

# Limits on σ₀.
_FAILING, _FITTING = 1.5, 2.0  # sigmas are often this optimistic
# What σ₀ must fall by. Feet for metres would divide a blunder's by 3.3, in a network that no control scales.
_GAIN_BY_SCALE = 2.0
_GAIN_BY_OTHERS = 10.0
_MOST_MISFITS = 0.02  # of the rows, at the start values
_MOST_FILES = 6
_TRIAL_ITERATIONS = 20
_CLEARLY_BETTER = 4.0  # in vᵀPv
_GRID_SIZED = 1e5
_GRID_SCALE = 1500 * ppm
_UNIT_WORDS = {BareUnit.DEG: "decimal degrees", BareUnit.GON: "gon", BareUnit.DMS: "packed D.MMSS"}


@dataclass(frozen=True)
class _Correction:
    tables: Tables
    cause: str
    remedy: str


def mistake_in_file(tables: Tables, options: Options, solution: Solution | None) -> str | None:
    """A sentence that names a wrong unit or swapped axes. `solution` is None if the data as given have none."""
    if _given_sigma0(solution) <= _GAIN_BY_OTHERS:
        return None
    return _named(_usual_corrections(tables, options), _GAIN_BY_OTHERS, options, solution)


def wrong_scale(tables: Tables, options: Options, solution: Solution | None) -> str | None:
    """The same for a common scale of the distances."""
    return _named(_scale(tables, options, solution), _GAIN_BY_SCALE, options, solution)


def _given_sigma0(solution: Solution | None) -> float:
    """Infinite if the data as given have no sound solution."""
    return np.inf if solution is None or solution.scope.contradicted else sigma0_of(solution)


def _named(corrections: Iterator[_Correction], gain: float, options: Options, solution: Solution | None) -> str | None:
    """The correction that fits best, if any divides σ₀ by the `gain`."""
    given = _given_sigma0(solution)
    if given < _FAILING or (solution and given < global_test(0.0, solution.dof or 1, 0.95).upper):
        return None
    options = replace(options, max_iterations=min(options.max_iterations, _TRIAL_ITERATIONS))
    fitting = []
    for correction in corrections:
        least_rows = 0.8 * len(correction.tables.observations) if solution is None else len(solution.model.observations)
        trial = _adjusted(correction.tables, options)
        if trial and len(trial.model.observations) >= least_rows and _fits(trial) and sigma0_of(trial) < given / gain:
            fitting.append((sigma0_of(trial), correction))
    if not fitting:
        return None
    sigma0, best = min(fitting, key=lambda item: item[0])
    return f"the data would fit (σ₀ = {sigma0:.2f}) if {best.cause}; {best.remedy}. Nothing was changed"


def _fits(solution: Solution) -> bool:
    """With enough redundancy, one plain blunder may remain."""
    if not solution.dof or solution.scope.contradicted or solution.grossly_wrong.any():
        return False
    limit = max(_FITTING, global_test(0.0, solution.dof, 0.999).upper)
    spare = solution.dof - 1
    return sigma0_of(solution) < limit or (spare > 3 and squares_without_worst_row(solution) < limit**2 * spare)


def _adjusted(tables: Tables, options: Options) -> Solution | None:
    try:
        scope = Scope.without(tables, options, {})
        if (quick_misfits(scope, scope.active_observations()[1])[0] > 1).mean() > _MOST_MISFITS:
            return None
        with as_a_trial(), stage("blunder search"):
            return solve(tables, options)
    except SetkaError:
        return None


def _usual_corrections(tables: Tables, options: Options) -> Iterator[_Correction]:
    for rows, where in _by_file(tables, tables.observations.file):
        yield from _other_angle_units(tables, rows, where)
        yield from _lengths_in_feet(tables, rows, where)
        if (vectors := rows & np.isin(tables.observations.kind, [Kind.DX, Kind.DY])).any():
            yield _Correction(_axes_swapped(tables, vectors, Kind.DX), f"dx and dy were swapped{where}", "dx is north")
    # Where steps are local, only fixed grid coordinates are still as the user gave them.
    geometry = geometry_of(tables, options)
    has_weighted_control = (tables.observations.kind == Kind.X).any()
    if not geometry.has_plane_coordinates or (geometry.steps_are_local and has_weighted_control):
        return
    for points, where in _by_file(tables, tables.points.file):
        yield from _other_coordinates(tables, points, where)


def _by_file(tables: Tables, files: Indices) -> Iterator[tuple[Mask, str]]:
    """All rows or points, then those of each file."""
    yield np.ones(len(files), bool), ""
    distinct = np.unique(files[files >= 0])
    for file in distinct if 1 < len(distinct) <= _MOST_FILES else ():
        yield files == file, f" in {tables.files[file]}"


def _other_angle_units(tables: Tables, chosen: Mask, where: str) -> Iterator[_Correction]:
    observations = tables.observations
    read_as = np.where(observations.file < 0, BareUnit.DEG, observations.bare_unit) * (
        chosen & ON_A_CIRCLE[observations.kind]
    )
    for unit in (BareUnit(code) for code in np.unique(read_as[read_as > 0])):
        own = read_as == unit
        recorded = observations.value[own] - np.pi * observations.turned[own]
        written = np.sign(recorded) * _as_written(np.abs(recorded), unit)
        for other in (other for other in _UNIT_WORDS if other != unit):
            value = observations.value.copy()
            value[own] = wrap_positive(
                np.sign(written) * _in_radians(np.abs(written), other) + np.pi * observations.turned[own]
            )
            if not np.isnan(value[own]).any():
                yield _Correction(
                    settle_faces(tables.with_columns(value=value, face=observations.face * ~own)),
                    f"the angles{where} were in {_UNIT_WORDS[other]}, not in {_UNIT_WORDS[unit]}",
                    f"say so with --angles {other.name.lower()}, or in the column's header if that names a unit",
                )


def _as_written(angles: Floats, unit: BareUnit) -> Floats:
    if unit != BareUnit.DMS:
        return np.asarray(np.round(angles / (gon if unit == BareUnit.GON else deg), 10))
    minutes, seconds = np.divmod(np.round(angles / deg * 3600, 6), 60)
    return np.asarray(minutes // 60 + minutes % 60 / 100 + seconds / 10_000)


def _in_radians(written: Floats, unit: BareUnit) -> Floats:
    """NaN for a number that cannot be in that unit."""
    if unit != BareUnit.DMS:
        return written * (gon if unit == BareUnit.GON else deg)
    degrees, rest = np.divmod(np.round(written * 10_000, 6), 10_000)
    minutes, seconds = np.divmod(rest, 100)
    return np.where((minutes < 60) & (seconds <= 60), (degrees + minutes / 60 + seconds / 3600) * deg, np.nan)


def _lengths_in_feet(tables: Tables, chosen: Mask, where: str) -> Iterator[_Correction]:
    observations = tables.observations
    every = chosen & ~ANGULAR[observations.kind] & ~OF_ONE_POINT[observations.kind] & (observations.kind != Kind.PRIOR)
    sorts = {
        "lengths": every,
        "distances": every & IS_LENGTH[observations.kind],
        "height differences": every & (observations.kind == Kind.DH),
    }
    for noun, own in sorts.items():
        if not own.any() or (noun != "lengths" and own.sum() == every.sum()):
            continue
        with_heights = chosen & (noun != "height differences") & (observations.start_height != observations.end_height)
        for foot in (INTERNATIONAL_FOOT, US_SURVEY_FOOT):
            for heights in (np.where(with_heights, foot, 1.0), 1.0)[: 1 + with_heights.any()]:
                corrected = tables.with_columns(
                    value=observations.value * np.where(own, foot, 1.0),
                    start_height=observations.start_height * heights,
                    end_height=observations.end_height * heights,
                )
                yield _Correction(corrected, f"the {noun}{where} were in feet", "give them in metres")


def _axes_swapped(tables: Tables, chosen: Mask, first: Kind) -> Tables:
    kind = tables.observations.kind
    return tables.with_columns(kind=np.where(chosen, 2 * first + 1 - kind, kind).astype(np.int8))


def _other_coordinates(tables: Tables, chosen: Mask, where: str) -> Iterator[_Correction]:
    points = tables.points
    observations = tables.observations
    control = IS_COORDINATE[observations.kind] & chosen[observations.start]
    if not np.isnan(points.xyz[chosen, 0]).all():
        xyz, fixed = (np.where(chosen[:, None], old[:, [1, 0, 2]], old) for old in (points.xyz, points.fixed))
        swapped = _axes_swapped(tables, control & (observations.kind != Kind.Z), Kind.X)
        remedy = "x is north and y east here, so rename those columns"
        yield _Correction(
            replace(swapped, points=replace(points, xyz=xyz, fixed=fixed)), f"x and y were swapped{where}", remedy
        )
    for foot in (INTERNATIONAL_FOOT, US_SURVEY_FOOT) if not np.isnan(points.xyz[chosen]).all() else ():
        scaled = tables.with_columns(value=observations.value * np.where(control, foot, 1.0))
        in_metres = replace(points, xyz=points.xyz * np.where(chosen, foot, 1.0)[:, None])
        yield _Correction(
            replace(scaled, points=in_metres), f"the coordinates{where} were in feet", "give them in metres"
        )


def _scale(tables: Tables, options: Options, solution: Solution | None) -> Iterator[_Correction]:
    """One solve gives the scale b of the distances that lowers vᵀPv most, by (bᵀPv)²/(bᵀP·Q_vv·P·b)."""
    if solution is None or solution.dof < 2:
        return
    observations = solution.model.observations
    system = solution.fit.system
    lengths = np.where(IS_LENGTH[observations.kind] & solution.adjustable, observations.value, 0.0)
    unabsorbed = lengths - system.design @ solution.model.layout.padded(system.step(system.design, lengths))
    pull = lengths @ solution.weighted_residual
    stiffness = lengths @ system.weights.weigh(unabsorbed * solution.adjustable)
    if np.count_nonzero(lengths) < 2 or not stiffness > 1e-9 * np.sum(system.weights.whiten(lengths) ** 2):
        return
    scale = pull / stiffness
    left = solution.sum_of_squares - pull**2 / stiffness
    # Along a straight traverse, one wrong distance fits as well. Coordinates of a grid then speak for the scale.
    on_a_grid = not options.crs and abs(scale) < _GRID_SCALE and np.nanmax(np.abs(solution.fit.xyz)) > _GRID_SIZED
    if len(solution.model.considered):
        left = min(left, solution.block_statistics.sum() * left / solution.sum_of_squares)
    if left > squares_without_worst_row(solution) + (_CLEARLY_BETTER if on_a_grid else -_CLEARLY_BETTER):
        return
    value = tables.observations.value.copy()
    value[solution.model.network_rows] += scale * lengths
    remedy = (
        "check the grid that --crs names, the heights, and the meter's own scale (--estimate scale)"
        if options.crs
        else "check the heights, and the meter's own scale (--estimate scale)"
        if solution.model.geometry.is_georeferenced
        else "if the coordinates are on a map grid, name it with --crs; otherwise try --estimate scale"
    )
    yield _Correction(tables.with_columns(value=value), f"every distance changed by {scale / ppm:+.0f} ppm", remedy)
