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

# What a datum or an exact row settles has no variance. It gets this much, as a weight must be finite.
_LEAST_SIGMA, _LEAST_SHARE = 1e-6, 1e-10  # m; and of the largest variance


def control_tables(
    solution: Solution, found: PointResults, test: GlobalTest | None, ids: Ids | None
) -> tuple[Tables, list[str]]:
    """Also gives warnings."""
    model = solution.model
    scope = solution.scope
    uncertain = model.layout.is_unknown | model.tables.observations.take(model.considered).given_axes(len(scope.held))
    chosen = _chosen(model.tables, uncertain | scope.held, ids)
    points = _points(solution, found, chosen, (uncertain | scope.held)[chosen], (scope.held & ~uncertain)[chosen])
    point, axis = np.nonzero(uncertain[chosen])
    if not points.given[point, axis].all():
        raise InputError("control needs coordinates, and this plan has none for some points; give approximate ones")
    sigma, correlations = _errors(solution, model.layout.column[chosen[point], axis])
    observations = Observations.of(
        len(point), **points.control_columns(point, axis), start=point, sigma=sigma, role=Role.WEIGHTED
    )
    tables = Tables(points, observations, correlations, ("control",), model.tables.files, _frame(solution))
    return tables, _warnings(solution, test, chosen)


def _chosen(tables: Tables, determined: Mask, ids: Ids | None) -> Indices:
    if ids is None:
        return np.flatnonzero(determined.any(axis=1))
    chosen = np.unique(tables.points.locate(as_names("points", ids)))
    if len(lost := chosen[~determined[chosen].any(axis=1)]):
        raise InputError(f"the adjustment did not determine {tables.names(lost)}, so that cannot be control")
    if not len(chosen):
        raise InputError("no point is chosen as control")
    return chosen


def _points(solution: Solution, found: PointResults, chosen: Indices, determined: Mask, fixed: Mask) -> Points:
    """A half that was only given stays as a start value, unless it may be a raw file's placeholder."""
    model = solution.model
    options = solution.scope.options
    own = model.tables.points.take(chosen)
    kept = determined | ~own.guessed[:, COMPONENT_OF_AXIS]
    points = replace(Points.blank(own.ids), xyz=np.where(kept, found.xyz[chosen], np.nan), fixed=fixed)
    if not model.geometry.has_geodetic_coordinates:
        return points
    earth = points.on_earth().copy()
    earth[:, GEOID] = own.on_earth(GEOID)
    if not model.geometry.has_plane_coordinates:
        earth[:, GEODETIC][:, :2] = np.where(kept, found.geodetic[chosen], np.nan)[:, :2]
    if isinstance(options.geoid, str):
        earth[:, GEOID][:, 0] = found.geodetic[chosen, 2] - found.xyz[chosen, 2]
    return replace(points, earth=earth)


def _errors(solution: Solution, columns: Indices) -> tuple[Floats, Correlations]:
    """Blocks are not correlated with each other, so each is a group of its own."""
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
        covariance = _regular(sum(solution.covariance.matrices(solution.model.layout.selector(columns[rows]))))
        sigma[rows], own = split_covariance(rows[None], covariance[None])
        parts.append(own)
    return sigma, Correlations.joined(parts)


def _regular(covariance: Any) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    lacking = np.maximum(max(_LEAST_SIGMA**2, _LEAST_SHARE * covariance.diagonal().max()) - values, 0.0)
    soft = vectors[:, lacking > 0] * np.sqrt(lacking[lacking > 0])
    return np.asarray(covariance + soft @ soft.T)


def _frame(solution: Solution) -> Settings:
    """What the coordinates mean, so that the next job reduces its measurements to the same frame."""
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
    found = []
    bodies = np.setdiff1d(datum.model.bodies.of_component[chosen], -1)
    if freedoms := [
        name for body in bodies[datum.is_defect[bodies].any(axis=1)][:10] for name in datum.defect_names(body)
    ]:
        found.append(
            f"the network is free, so its datum is now part of the control: {listing(dict.fromkeys(freedoms))}. "
            "The next network must not fix or measure any of that anew, or it will be strained"
        )
    if test and test.sigma0 > test.upper:
        found.append(f"the control's sigmas are a priori, though σ₀ is {test.sigma0:.2f}; they may be too small")
    return found
