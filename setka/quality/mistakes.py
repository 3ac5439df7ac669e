"""Look for one mistake in a whole file, such as a wrong unit. Each usual one is tried, and named if correcting it fits.

Nothing is changed. A job that passes, or fails only by a little, is not tried.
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
from setka.quality.statistics import global_test, sigma0_of, squares_without_worst
from setka.support.arrays import Floats, Indices, Mask
from setka.support.errors import SetkaError
from setka.units import deg, gon, ppm

# Limits on σ₀.
_FAILING = 1.5
_FITTING = 2.0  # Sigmas are often this optimistic.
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
    """The network with one possible mistake corrected, and the words that describe it."""

    tables: Tables
    cause: str
    remedy: str


def mistake_in_file(tables: Tables, options: Options, solution: Solution | None) -> str | None:
    """A sentence that names a wrong unit or swapped axes, if one fits. `solution` is None if the data have none."""
    if _given_sigma0(solution) <= _GAIN_BY_OTHERS:
        return None
    return _best_correction(_usual_corrections(tables, options), _GAIN_BY_OTHERS, options, solution)


def wrong_scale(tables: Tables, options: Options, solution: Solution | None) -> str | None:
    """A sentence that names a common scale error of the distances, if one fits."""
    return _best_correction(_scale_correction(tables, options, solution), _GAIN_BY_SCALE, options, solution)


def _given_sigma0(solution: Solution | None) -> float:
    """The σ₀ of the data as they were given, or infinity if they have no sound solution."""
    return np.inf if solution is None or solution.scope.contradicted else sigma0_of(solution)


def _best_correction(
    corrections: Iterator[_Correction], gain: float, options: Options, solution: Solution | None
) -> str | None:
    """Describe the correction that fits best, provided that it divides σ₀ by the `gain`."""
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
    """Whether a trial fits well enough. If it has enough redundancy, one plain blunder may remain."""
    if not solution.dof or solution.scope.contradicted or solution.grossly_wrong.any():
        return False
    limit = max(_FITTING, global_test(0.0, solution.dof, 0.999).upper)
    spare = solution.dof - 1
    return sigma0_of(solution) < limit or (spare > 3 and squares_without_worst(solution) < limit**2 * spare)


def _adjusted(tables: Tables, options: Options) -> Solution | None:
    """Adjust a corrected network, unless a quick construction already shows that it cannot fit."""
    try:
        scope = Scope.without(tables, options, {})
        if (quick_misfits(scope, scope.active_observations()[1])[0] > 1).mean() > _MOST_MISFITS:
            return None
        with as_a_trial(), stage("blunder search"):
            return solve(tables, options)
    except SetkaError:
        return None


def _usual_corrections(tables: Tables, options: Options) -> Iterator[_Correction]:
    """Other units and swapped axes, for the whole job and for each of its files."""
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
    """A mask of all records and then one for each file, each with the words that say where they are."""
    yield np.ones(len(files), bool), ""
    present = np.unique(files[files >= 0])
    for file in present if 1 < len(present) <= _MOST_FILES else ():
        yield files == file, f" in {tables.files[file]}"


def _other_angle_units(tables: Tables, chosen: Mask, where: str) -> Iterator[_Correction]:
    """The chosen angles that named no unit, read again in each of the other units."""
    observations = tables.observations
    # Angles that were added in Python have no recorded unit, and may have been converted as if they were degrees.
    assumed_unit = np.where(observations.file < 0, BareUnit.DEG, observations.bare_unit)
    read_as = np.where(chosen & ON_A_CIRCLE[observations.kind], assumed_unit, BareUnit.NONE)
    for unit in (BareUnit(code) for code in np.unique(read_as[read_as > 0])):
        in_this_unit = read_as == unit
        recorded = observations.value[in_this_unit] - np.pi * observations.turned[in_this_unit]
        written = np.sign(recorded) * _as_written(np.abs(recorded), unit)
        for other in (other for other in _UNIT_WORDS if other != unit):
            value = observations.value.copy()
            value[in_this_unit] = wrap_positive(
                np.sign(written) * _in_radians(np.abs(written), other) + np.pi * observations.turned[in_this_unit]
            )
            if not np.isnan(value[in_this_unit]).any():
                yield _Correction(
                    settle_faces(tables.with_columns(value=value, face=observations.face * ~in_this_unit)),
                    f"the angles{where} were in {_UNIT_WORDS[other]}, not in {_UNIT_WORDS[unit]}",
                    f"say so with --angles {other.name.lower()}, or in the column's header if that names a unit",
                )


def _as_written(angles: Floats, unit: BareUnit) -> Floats:
    """The numbers that stood in the file, if these angles in radians were read in this unit."""
    if unit != BareUnit.DMS:
        return np.asarray(np.round(angles / (gon if unit == BareUnit.GON else deg), 10))
    minutes, seconds = np.divmod(np.round(angles / deg * 3600, 6), 60)
    return np.asarray(minutes // 60 + minutes % 60 / 100 + seconds / 10_000)


def _in_radians(written: Floats, unit: BareUnit) -> Floats:
    """Read numbers in a unit. One that cannot be in that unit, such as 75 minutes, gives NaN."""
    if unit != BareUnit.DMS:
        return written * (gon if unit == BareUnit.GON else deg)
    degrees, rest = np.divmod(np.round(written * 10_000, 6), 10_000)
    minutes, seconds = np.divmod(rest, 100)
    return np.where((minutes < 60) & (seconds <= 60), (degrees + minutes / 60 + seconds / 3600) * deg, np.nan)


def _lengths_in_feet(tables: Tables, chosen: Mask, where: str) -> Iterator[_Correction]:
    """The chosen lengths, or only the distances or the height differences among them, converted from either foot."""
    observations = tables.observations
    lengths = (
        chosen & ~ANGULAR[observations.kind] & ~OF_ONE_POINT[observations.kind] & (observations.kind != Kind.PRIOR)
    )
    sorts = {
        "lengths": lengths,
        "distances": lengths & IS_LENGTH[observations.kind],
        "height differences": lengths & (observations.kind == Kind.DH),
    }
    for noun, in_feet in sorts.items():
        if not in_feet.any() or (noun != "lengths" and in_feet.sum() == lengths.sum()):
            continue
        with_heights = chosen & (noun != "height differences") & (observations.start_height != observations.end_height)
        for foot in (INTERNATIONAL_FOOT, US_SURVEY_FOOT):
            for heights_in_feet in (True, False) if with_heights.any() else (False,):
                heights = np.where(with_heights & heights_in_feet, foot, 1.0)
                corrected = tables.with_columns(
                    value=observations.value * np.where(in_feet, foot, 1.0),
                    start_height=observations.start_height * heights,
                    end_height=observations.end_height * heights,
                )
                yield _Correction(corrected, f"the {noun}{where} were in feet", "give them in metres")


def _axes_swapped(tables: Tables, chosen: Mask, first: Kind) -> Tables:
    """Exchange the kind `first` with the one after it, such as dx with dy, in the chosen observations."""
    kind = tables.observations.kind
    return tables.with_columns(kind=np.where(chosen, 2 * first + 1 - kind, kind).astype(np.int8))


def _other_coordinates(tables: Tables, chosen: Mask, where: str) -> Iterator[_Correction]:
    """The chosen points with x and y swapped, and with their coordinates converted from either foot."""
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


def _scale_correction(tables: Tables, options: Options, solution: Solution | None) -> Iterator[_Correction]:
    """The distances with the scale that fits best, if that explains more than a single blunder would.

    Let b hold the distances. One solve gives that scale, which lowers vᵀPv by (bᵀPv)²/(bᵀP·Q_vv·P·b).
    """
    if solution is None or solution.dof < 2:
        return
    observations = solution.model.observations
    system = solution.fit.system
    lengths = np.where(IS_LENGTH[observations.kind] & solution.adjustable, observations.value, 0.0)
    unabsorbed = lengths - system.design @ solution.model.layout.padded(system.step(system.design, lengths))
    right_side = lengths @ solution.weighted_residual
    normal = lengths @ system.weights.weigh(unabsorbed * solution.adjustable)
    if np.count_nonzero(lengths) < 2 or not normal > 1e-9 * np.sum(system.weights.whiten(lengths) ** 2):
        return
    scale = right_side / normal
    remaining = solution.sum_of_squares - right_side**2 / normal
    # Along a straight traverse, one wrong distance fits as well. Coordinates of a grid then speak for the scale.
    on_a_grid = not options.crs and abs(scale) < _GRID_SCALE and np.nanmax(np.abs(solution.fit.xyz)) > _GRID_SIZED
    if len(solution.model.considered):
        remaining = min(remaining, solution.block_statistics.sum() * remaining / solution.sum_of_squares)
    if remaining > squares_without_worst(solution) + (_CLEARLY_BETTER if on_a_grid else -_CLEARLY_BETTER):
        return
    value = tables.observations.value.copy()
    value[solution.model.network_rows] += scale * lengths
    if options.crs:
        remedy = "check the grid that --crs names, the heights, and the meter's own scale (--estimate scale)"
    elif solution.model.geometry.is_georeferenced:
        remedy = "check the heights, and the meter's own scale (--estimate scale)"
    else:
        remedy = "if the coordinates are on a map grid, name it with --crs; otherwise try --estimate scale"
    yield _Correction(tables.with_columns(value=value), f"every distance changed by {scale / ppm:+.0f} ppm", remedy)
