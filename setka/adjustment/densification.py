"""An adjusted network as control for the next one.

The adjusted coordinates and their full a priori covariance hold all that the upper network knows of them.
So weighting them in a lower network gives what one joint adjustment would (I. F. Monin).
"""

from dataclasses import replace
from typing import Any

import numpy as np

from setka.adjustment.points import PointResults
from setka.engine.solve.solution import Solution
from setka.network.arguments import Ids, as_names
from setka.network.correlation import LARGEST_GROUP, split_covariance
from setka.network.kinds import COMPONENT_OF_AXIS, Role
from setka.network.observations import Observations
from setka.network.points import GEODETIC, GEOID, Points
from setka.network.settings import Settings
from setka.network.tables import Correlations, Tables
from setka.quality.statistics import GlobalTest
from setka.support.arrays import Floats, Indices, Mask
from setka.support.errors import InputError
from setka.support.wording import listing

# What a datum or an exact constraint settles has no variance. It gets this much, as a weight must be finite.
_LEAST_SIGMA = 1e-6  # m
_LEAST_SHARE = 1e-10  # of the largest variance


def control_tables(
    solution: Solution, results: PointResults, test: GlobalTest | None, ids: Ids | None
) -> tuple[Tables, list[str]]:
    """The adjusted points `ids`, or all of them, as a network of weighted control, and warnings about its use."""
    model = solution.model
    scope = solution.scope
    uncertain = model.layout.is_unknown | model.tables.observations.take(model.considered).given_axes(len(scope.held))
    chosen = _chosen_points(model.tables, uncertain | scope.held, ids)
    points = _control_points(
        solution, results, chosen, (uncertain | scope.held)[chosen], (scope.held & ~uncertain)[chosen]
    )
    point, axis = np.nonzero(uncertain[chosen])
    if not points.given[point, axis].all():
        raise InputError("control needs coordinates, and this design has none for some points; give approximate ones")
    sigma, correlations = _sigmas_and_correlations(solution, model.layout.column[chosen[point], axis])
    observations = Observations.of(
        len(point), **points.control_columns(point, axis), start=point, sigma=sigma, role=Role.WEIGHTED
    )
    tables = Tables(points, observations, correlations, ("control",), model.tables.files, _frame_settings(solution))
    return tables, _warnings(solution, test, chosen)


def _chosen_points(tables: Tables, determined: Mask, ids: Ids | None) -> Indices:
    """The numbers of the points that are to be control. Each must have a coordinate that was determined."""
    if ids is None:
        return np.flatnonzero(determined.any(axis=1))
    chosen = np.unique(tables.points.locate(as_names("points", ids)))
    if len(lost := chosen[~determined[chosen].any(axis=1)]):
        raise InputError(f"the adjustment did not determine {tables.names(lost)}, so that cannot be control")
    if not len(chosen):
        raise InputError("no point is chosen as control")
    return chosen


def _control_points(
    solution: Solution, results: PointResults, chosen: Indices, determined: Mask, fixed: Mask
) -> Points:
    """The chosen points with their adjusted coordinates.

    A component that was only given stays as a start value, unless it may be a raw file's placeholder.
    """
    model = solution.model
    options = solution.scope.options
    original = model.tables.points.take(chosen)
    kept = determined | ~original.guessed[:, COMPONENT_OF_AXIS]
    points = replace(Points.blank(original.ids), xyz=np.where(kept, results.xyz[chosen], np.nan), fixed=fixed)
    if not model.geometry.has_geodetic_coordinates:
        return points
    earth = points.on_earth().copy()
    earth[:, GEOID] = original.on_earth(GEOID)
    if not model.geometry.has_plane_coordinates:
        earth[:, GEODETIC][:, :2] = np.where(kept, results.geodetic[chosen], np.nan)[:, :2]
    if isinstance(options.geoid, str):
        earth[:, GEOID][:, 0] = results.geodetic[chosen, 2] - results.xyz[chosen, 2]
    return replace(points, earth=earth)


def _sigmas_and_correlations(solution: Solution, columns: Indices) -> tuple[Floats, Correlations]:
    """The a priori sigmas and correlations of these columns. Each block of the network forms a correlated group."""
    blocks = solution.model.blocks.columns.labels[columns]
    if (largest := np.bincount(blocks).max(initial=0)) > LARGEST_GROUP:
        raise InputError(
            f"{largest:,} correlated coordinates are over the limit of {LARGEST_GROUP:,} for control; choose "
            "the points that the next network needs (--control-points), or adjust both networks together"
        )
    sigma = np.empty(len(columns))
    parts = []
    order = np.argsort(blocks, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1) if len(order) else ():
        covariance = _made_regular(sum(solution.covariance.matrices(solution.model.layout.selector(columns[rows]))))
        sigma[rows], correlations = split_covariance(rows[None], covariance[None])
        parts.append(correlations)
    return sigma, Correlations.joined(parts)


def _made_regular(covariance: Any) -> Floats:
    """The covariance matrix with its smallest eigenvalues raised, so that it can be inverted."""
    eigenvalues, vectors = np.linalg.eigh(covariance)
    lacking = np.maximum(max(_LEAST_SIGMA**2, _LEAST_SHARE * covariance.diagonal().max()) - eigenvalues, 0.0)
    correction = vectors[:, lacking > 0] * np.sqrt(lacking[lacking > 0])
    return np.asarray(covariance + correction @ correction.T)


def _frame_settings(solution: Solution) -> Settings:
    """Settings that say what the coordinates mean, so that the next job reduces its measurements to the same frame."""
    geometry = solution.model.geometry
    settings = solution.model.tables.settings
    return Settings(
        axes=settings.axes,
        clockwise=settings.clockwise,
        length_unit=settings.length_unit,
        true_at_any_height=settings.true_at_any_height,
        on_ellipsoid=geometry.has_geodetic_coordinates,
        options=geometry.frame_options(),
    )


def _warnings(solution: Solution, test: GlobalTest | None, chosen: Indices) -> list[str]:
    datum = solution.problem.datum
    warnings = []
    bodies = np.setdiff1d(datum.model.bodies.of_component[chosen], -1)
    if defects := [
        name for body in bodies[datum.is_defect[bodies].any(axis=1)][:10] for name in datum.defect_names(body)
    ]:
        warnings.append(
            f"the network is free, so its datum is now part of the control: {listing(dict.fromkeys(defects))}. "
            "The next network must not fix or measure any of that anew, or it will be distorted"
        )
    if test and test.sigma0 > test.upper:
        warnings.append(f"the control's sigmas are a priori, though σ₀ is {test.sigma0:.2f}; they may be too small")
    return warnings
