"""`setka adjust`, `design` and `convert`."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from setka.adjustment import run
from setka.adjustment.result import Result, control_of
from setka.cli import console, inputs
from setka.cli.summary import finish, notes_on_failure
from setka.deformation.run import detectable_movement
from setka.engine.model.exclusions import merged_exclusions
from setka.formats.conversion import self_contained
from setka.formats.registry import NETWORK_EXTENSIONS, network_files, write_network
from setka.formats.tables.point_lists import column_titles
from setka.network.network import Network, tables_of
from setka.options.adjusting import Options
from setka.options.presentation import PRESENTATION_OPTIONS, Presentation
from setka.options.tolerances import TOLERANCE_OPTIONS
from setka.planning.requirements import Tolerances
from setka.planning.tolerances import unadjusted_closures
from setka.report import from_flags
from setka.report.adjustment import TERMINAL_ROWS, assess, passes_every_test, result_document
from setka.report.closures import closures_document
from setka.report.files import RESULT_EXTENSIONS, SEPARATED, table_files, write_result
from setka.report.presenting import presented, small_unit
from setka.support.errors import InputError, SetkaError, TooLargeError, UnsolvableError
from setka.support.wording import counted, listing

_TABLES = ("points", "observations")


def adjust(arguments: Namespace) -> None:
    _solve(arguments, run.adjust)


def design(arguments: Namespace) -> None:
    _solve(arguments, run.design)


def _solve(arguments: Namespace, solve: Callable[[Network, Options], Result]) -> None:
    """Read the job, adjust or design it, write the outputs and print the summary."""
    as_control = [arguments.as_control] if arguments.as_control else []
    if arguments.control_points and not as_control:
        raise InputError("--control-points chooses the points for --as-control; give that too")
    reports = [file for path in arguments.output for file in table_files(path, _TABLES)]
    if as_control and as_control[0].resolve() in [file.resolve() for file in reports]:
        raise InputError(f"{as_control[0]}: -o writes that file too; choose another name for --as-control")
    outputs = (arguments.output, RESULT_EXTENSIONS, _TABLES), (as_control, (*SEPARATED, ".xlsx"), ())
    options, network = inputs.load(arguments, *outputs)
    presentation = from_flags.presentation_of(arguments)
    small_unit(presentation, tables_of(network).settings.length_unit)  # so that a wrong one is refused at once
    if presentation.output_columns:
        column_titles(presentation.output_columns, "--output-columns")
        if not any(path.suffix.lower() in SEPARATED for path in arguments.output):
            console.warn(["--output-columns changes nothing: it needs -o with a .csv or .tsv file"])
    with notes_on_failure(network, options):
        tolerances = from_flags.tolerances_of(arguments, network)
        tables_of(network).points.locate(arguments.control_points)
        try:
            with console.stages_shown(len(tables_of(network).observations)):
                result = solve(network, options)
        except UnsolvableError as failure:
            if solve is run.adjust and not isinstance(failure, TooLargeError):
                _show_closures(network, options, tolerances, presentation)
            raise
    # The warnings name causes, so they come before the list of what was left out.
    console.warn(result.warnings)
    console.warn(merged_exclusions(result.exclusions))
    with console.activity_shown("Checking the tolerances"):
        assessment = assess(result, tolerances, arguments.point, presentation)
    if result.planned and (arguments.movement or arguments.reference):
        wanted = {"reference": arguments.reference, "significance": arguments.significance}
        assessment = replace(assessment, movement=detectable_movement(network, options, **wanted))
    if as_control:  # before any report, as it may be refused
        control, notes = control_of(result, arguments.control_points or None)
        console.warn([*notes, *write_network(control, as_control[0])])
    written = []
    for path in arguments.output:
        with console.activity_shown(f"Writing {path}"):
            written += write_result(result, assessment, path)
    with console.activity_shown("Judging the result"):
        arguments.has_failed_check = arguments.check and not passes_every_test(result, assessment)
        summary = result_document(result, assessment, TERMINAL_ROWS)
    finish(replace(summary, warnings=[]), written + as_control)


def _show_closures(network: Network, options: Options, tolerances: Tolerances, presentation: Presentation) -> None:
    """Print the closures of a network that cannot be adjusted. They are how a surveyor finds the mistake."""
    with suppress(SetkaError):
        if document := closures_document(unadjusted_closures(network, options, tolerances), TERMINAL_ROWS):
            finish(presented(document, presentation), [])


def convert(arguments: Namespace) -> None:
    """Read a job, apply its options, and write it in another format."""
    if not arguments.output:
        raise InputError("name the output with -o: a .gkf, .csv, .tsv or .xlsx file, or a folder")
    written = [file for path in arguments.output for file in network_files(path)]
    options, network = inputs.load(arguments, ([*arguments.output, *written], NETWORK_EXTENSIONS, ()))
    with notes_on_failure(network, options):
        tables, notes = self_contained(network, options)
    if lost := [
        declared.flag for name, declared in (TOLERANCE_OPTIONS | PRESENTATION_OPTIONS).items() if name in arguments
    ]:
        notes.append(f"the written network does not hold the job's {listing(lost)}")
    console.warn([*tables.warnings(options), *notes])
    for path in arguments.output:
        with console.activity_shown(f"Writing {path}"):
            warnings = write_network(tables, path)
        console.warn(warnings)
    print(
        f"{counted(len(tables.points), 'point')} and {counted(len(tables.observations), 'observation')} written: "
        f"{listing(written)}"
    )
