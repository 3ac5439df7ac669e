"""`setka adjust`, `design` and `convert`."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from setka._errors import InputError, counted, listing
from setka.adjustment import run
from setka.adjustment.result import Result, facts_of
from setka.cli import console, inputs
from setka.cli.summary import finish, notes_on_failure
from setka.engine.model.scope import Scope
from setka.engine.options import Options
from setka.fieldbook.book import ready_to_adjust
from setka.formats.output import refuse_overwriting
from setka.formats.registry import NETWORK_EXTENSIONS, network_files, write_network
from setka.network.network import Network, tables_of
from setka.report.adjustment import TERMINAL_ROWS, assess, result_document
from setka.report.files import RESULT_EXTENSIONS, write_result


def adjust(arguments: Namespace) -> None:
    _solve(arguments, run.adjust)


def design(arguments: Namespace) -> None:
    _solve(arguments, run.design)


def _solve(arguments: Namespace, solve: Callable[[Network, Options], Result]) -> None:
    inputs.check_outputs(arguments.output, RESULT_EXTENSIONS, arguments.files, ("points", "observations"))
    options, network = inputs.options_of(arguments), inputs.network_of(arguments)
    with notes_on_failure(network):
        tolerances = inputs.tolerances_of(arguments, network)
        result = solve(network, options)
    # Causes first, then points: the rows that went with them matter less.
    console.warn(result.warnings)
    exclusions = sorted(result.exclusions, key=lambda item: item.point is None and item.reason.startswith("it needs"))
    console.warn(exclusions)
    assessment = assess(result, tolerances, arguments.point)
    written = [file for path in arguments.output for file in write_result(result, assessment, path)]
    finish(replace(result_document(result, assessment, TERMINAL_ROWS), warnings=[]), written)


def convert(arguments: Namespace) -> None:
    if not arguments.output:
        raise InputError("name the output with -o: a .gkf, .csv, .tsv or .xlsx file, or a folder")
    inputs.check_outputs(arguments.output, NETWORK_EXTENSIONS, arguments.files)
    written = [file for path in arguments.output for file in network_files(path)]
    refuse_overwriting(written, arguments.files)
    options, network = inputs.options_of(arguments), inputs.network_of(arguments)
    tables = tables_of(network)
    console.warn(tables.notes)
    if options.instrument:
        filled = facts_of(run.design(network, replace(options, free=True, datum=()))).tables
        tables = ready_to_adjust(tables, options.instrument).with_columns(sigma=filled.observations.sigma)
    scope = Scope(tables, options)
    fixed = tables.points.fixed & scope.held
    held = np.stack([fixed[:, :2].all(axis=1), fixed[:, 2]], axis=1)
    tables = replace(scope.tables, points=replace(tables.points, datum=scope.datum & ~held, fixed=fixed))
    for path in arguments.output:
        console.warn(write_network(tables, path))
    print(
        f"{counted(len(tables.points), 'point')} and {counted(len(tables.observations), 'observation')} written: "
        f"{listing(written)}"
    )
