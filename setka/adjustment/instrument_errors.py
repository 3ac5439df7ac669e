"""Estimate an instrument's collimation and index errors without being asked, where its face pairs show them.

Left in the data, they fail the global test, and a search for blunders removes one face of each pair.
"""

from dataclasses import replace

from setka.fieldbook.face_errors import FaceError, face_errors, without_face_errors
from setka.fieldbook.faces import settle_faces
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.options.merging import with_instruments_overridden
from setka.parameters.estimate import AutomaticEstimate, Estimate, as_estimates
from setka.parameters.members import expand_requests
from setka.parameters.table import SharedBy
from setka.support.phrases import phrase
from setka.units import arcsec


def errors_to_estimate(tables: Tables, options: Options) -> list[FaceError]:
    """The face errors that matter, and that the user has not asked for. The tables' faces must be settled."""
    if options.ignore_face_errors or not tables.settings.conventions.estimates_face_errors:
        return []
    # With `only`, no zenith angle remains from which an index error could be estimated.
    asked_for = {estimate.name for estimate in as_estimates(options.estimate)} - ({"index"} if options.only else set())
    errors = face_errors(with_instruments_overridden(tables, options), options.instrument)
    return [
        error
        for error in errors
        if error.matters(options.alpha)
        and error.name not in asked_for
        and not (error.name == "collimation" and options.only == "height")
    ]


def with_face_errors(tables: Tables, options: Options) -> tuple[Tables, Options]:
    """The job with an extra unknown for each face error that matters, and with a statement of it for the report."""
    settled = settle_faces(tables)
    errors = errors_to_estimate(settled, options)
    if not errors:
        return settled, options
    corrected: list[FaceError] = []
    estimates: list[Estimate] = []
    statements = []
    for error in errors:
        is_corrected = bool(options.only) and error.name == "index"
        if is_corrected:
            corrected.append(error)
        else:
            estimates += [estimate for estimate in _estimates_for(settled, error) if estimate not in estimates]
        statements.append(
            phrase(
                "{instrument}: {count:,} pairs of faces show {error} of {size:+.1f}″, so {action}; "
                "--ignore-face-errors prevents that",
                instrument=error.instrument or phrase("the instrument"),
                count=error.pair_count,
                error=phrase("an index error") if error.name == "index" else phrase("a collimation error"),
                size=error.value / arcsec,
                action=phrase("the zenith angles are corrected for it") if is_corrected else phrase("it is estimated"),
            )
        )
    tables = without_face_errors(settled, corrected) if corrected else settled
    tables = replace(tables, statements=(*tables.statements, *statements))
    return tables, replace(options, estimate=[*options.estimate, *estimates])


def _estimates_for(tables: Tables, error: FaceError) -> list[Estimate]:
    """The estimates that give one instrument's error an unknown of its own."""
    of_all = expand_requests(tables, [Estimate(error.name, scope=SharedBy.INSTRUMENT.value)])
    if len(of_all) == 1:
        return [AutomaticEstimate(error.name)]
    if error.instrument:
        return [AutomaticEstimate(error.name, error.instrument)]
    # Readings that were added in Python have no name, so the other instruments must be named to set them apart.
    return [AutomaticEstimate(estimate.name, estimate.group) for estimate in of_all]
