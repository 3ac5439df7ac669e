"""`setka simulate` and `optimize`."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from setka.adjustment.run import prepared_tables
from setka.cli import console, inputs
from setka.cli.summary import finish, notes_on_failure
from setka.formats.registry import NETWORK_EXTENSIONS, network_files, write_network
from setka.network.kinds import ANGULAR
from setka.network.network import tables_of
from setka.network.tables import Tables
from setka.planning import optimization, simulation
from setka.planning.candidates import with_candidates
from setka.report import from_flags
from setka.report.files import DOCUMENT_EXTENSIONS, write_document
from setka.report.planning import plan_document, simulation_document
from setka.report.writing import PLAN_TABLES, write_plan
from setka.support.errors import InputError
from setka.support.wording import suggestion
from setka.units import arcsec, mm


def _observation_named(tables: Tables, text: str) -> int:
    """The observation that --blunder names, by its line number or by its kind and points."""

    def plain(label: str) -> str:
        return " ".join(
            word for word in label.replace(",", " ").split() if word not in ("→", "->", "at", "from", "to", "of")
        )

    observations = tables.observations
    labels = list(map(tables.label, range(len(observations))))
    if text.isdecimal():
        matches = np.flatnonzero((observations.line == int(text[:9])) & (observations.end >= 0)).tolist()
    else:
        matches = [row for row, label in enumerate(labels) if plain(label) == plain(text)]
    if not matches:
        raise InputError(f"--blunder: there is no observation '{text}'{suggestion(text, labels)}")
    if len(matches) > 1:
        console.warn(
            [f"'{text}' names {len(matches)} observations; the blunder goes into {tables.describe(matches[0])}"]
        )
    return int(matches[0])


def simulate(arguments: Namespace) -> None:
    """Read a design, simulate its surveys, write the outputs and print the summary."""
    data = network_files(arguments.data) if arguments.data else []
    outputs = (
        (arguments.output, DOCUMENT_EXTENSIONS, ()),
        ([arguments.data, *data] if data else [], NETWORK_EXTENSIONS, ()),
    )
    options, network = inputs.load(arguments, *outputs)
    tables = tables_of(network) if arguments.blunder is None else prepared_tables(network, options)
    row = None if arguments.blunder is None else _observation_named(tables, arguments.blunder)
    angular = row is not None and ANGULAR[tables.observations.kind[row]]
    draw = {
        "seed": arguments.seed,
        "blunder": row,
        "blunder_size": from_flags.scaled(arguments.blunder_size, arcsec if angular else mm),
    }
    with notes_on_failure(network, options), console.progress_bar("Simulation") as progress:
        running = {"workers": arguments.workers, "scheduler": arguments.scheduler, "progress": progress}
        outcome = simulation.simulate(network, arguments.runs, options=options, **draw, **running)
    if data:
        console.warn(
            write_network(tables_of(simulation.simulated_network(network, options=options, **draw)), arguments.data)
        )
    document = simulation_document(outcome)
    sources = list(map(str, arguments.files))
    finish(document, [file for path in arguments.output for file in write_document(document, path, sources)] + data)


def optimize(arguments: Namespace) -> None:
    """Read the candidates, choose a plan, write the outputs and print the summary."""
    if arguments.kinds and arguments.sight_range is None:
        raise InputError("--kinds needs --sight-range")
    options, network = inputs.load(arguments, (arguments.output, DOCUMENT_EXTENSIONS, PLAN_TABLES))
    if arguments.sight_range is not None:
        kinds = [arguments.kinds] if arguments.kinds else []
        network = with_candidates(network, arguments.sight_range, *kinds)
    search = {"station_cost": arguments.station_cost, "rounds": arguments.rounds, "seed": arguments.seed}
    with notes_on_failure(network, options), console.progress_bar("Search") as progress:
        plan = optimization.optimize(
            network, from_flags.tolerances_of(arguments, network), options=options, progress=progress, **search
        )
    document = plan_document(plan)
    written = [file for path in arguments.output for file in write_plan(plan, document, path)]
    finish(
        replace(document, warnings=list(dict.fromkeys([*tables_of(network).warnings(options), *document.warnings]))),
        written,
    )
