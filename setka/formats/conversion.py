"""Prepare a network for `convert`: apply its options to its tables, so that the written file adjusts alike
without them.
"""

from dataclasses import replace

import numpy as np

from setka.adjustment.instrument_errors import errors_to_estimate
from setka.adjustment.run import prepared_tables
from setka.engine.georeferencing.choice import needs_the_ellipsoid
from setka.engine.georeferencing.positions import off_the_working_projection
from setka.engine.model.scope import Scope
from setka.engine.run import instrument_sigmas
from setka.fieldbook.faces import settle_faces
from setka.fieldbook.guesses import with_guesses_restored
from setka.network.kinds import IS_HELD, Kind
from setka.network.network import Network, tables_of
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.options.merging import settings_that_repeat
from setka.support.wording import listing


def self_contained(network: Network, options: Options) -> tuple[Tables, list[str]]:
    """The network's tables with the options applied, and warnings about what a written file cannot repeat."""
    tables = tables_of(network)
    notes = []
    has_instrument = bool(options.instrument or tables.instruments)
    if options.mean_rounds and not has_instrument and np.isnan(tables.observations.sigma).any():
        notes.append("a mean without a sigma will count as one reading; give the instrument's sigmas here")
    notes += _face_error_notes(tables, options)
    if any(label.frame for label in tables.labels) and not (options.frame or options.crs):
        notes.append(
            "the written file does not keep the frames and epochs; give --frame and --epoch here to apply them"
        )
    changes_values = options.only or options.mean_rounds or options.orthometric
    changes_sigmas = has_instrument or options.vector_factors or options.vector_centring
    if changes_values or changes_sigmas or needs_the_ellipsoid(tables, options):
        tables = prepared_tables(network, options)
    settings = settings_that_repeat(tables.settings, options)
    tables = replace(tables, settings=replace(settings, needs_grid=""))
    if has_instrument:
        tables = _with_sigmas(tables, options)
    scope = Scope(tables, replace(options, crs=None))
    fixed = tables.points.fixed & scope.held
    is_fixed = np.stack([fixed[:, :2].all(axis=1), fixed[:, 2]], axis=1)
    points = replace(tables.points, datum=scope.datum & ~is_fixed, fixed=fixed)
    tables = off_the_working_projection(replace(scope.tables, settings=settings, points=points), options)
    return with_guesses_restored(tables), notes


def _face_error_notes(tables: Tables, options: Options) -> list[str]:
    """Warn if an adjustment would estimate collimation or index errors that the written tables cannot show.

    Tables show an instrument's errors only if they keep its readings in both faces, and contain no other instrument's.
    """
    errors = errors_to_estimate(settle_faces(tables), options)
    observations = tables.observations
    files_with_angles = np.unique(observations.file[np.isin(observations.kind, [Kind.DIRECTION, Kind.ZENITH])])
    if not errors or not (options.mean_rounds or options.only or len(files_with_angles) > 1):
        return []
    names = listing(f"the {error.name} error of {error.instrument or 'the instrument'}" for error in errors)
    return [f"an adjustment of these files estimates {names}, which the written file cannot repeat"]


def _with_sigmas(tables: Tables, options: Options) -> Tables:
    """Give the observations the instrument's sigmas.

    These depend on the lengths of the sights, so start values are derived as in an adjustment.
    """
    scope = Scope.without(tables, options, {})
    _, observations = scope.active_observations()
    sigma = instrument_sigmas(scope, planned=bool(np.isnan(observations.value).any()))
    lacking = np.flatnonzero(np.isnan(sigma) & ~IS_HELD[tables.observations.role])
    return tables.with_columns(sigma=sigma).switched_off(lacking, "its points cannot be placed, so it has no sigma")
