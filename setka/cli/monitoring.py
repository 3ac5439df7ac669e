"""`setka compare`."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from setka.cli import console, inputs
from setka.cli.summary import finish
from setka.deformation import run
from setka.deformation.alignment import errors_named_after
from setka.deformation.dates import as_dates, dates_in_names
from setka.fieldbook.choices import Place, parse_places
from setka.formats.reading import opened_job
from setka.network.network import Network, tables_of
from setka.options.adjusting import Options
from setka.options.merging import in_python
from setka.options.parsing import names
from setka.report.adjustment import TERMINAL_ROWS
from setka.report.comparison import comparison_document
from setka.report.files import COMPARISON_EXTENSIONS, write_comparison
from setka.support.errors import InputError
from setka.units import mm

_TABLES = ("points", "history", "epochs", "strain")


def compare(arguments: Namespace) -> None:
    """Read the epochs, compare them, write the outputs and print the summary."""
    labels = list(map(str, arguments.epochs))
    if len(labels) < 2:
        raise InputError("give two epochs or more, each as one file, folder or job file")
    dates = _dates(arguments.dates, labels)
    blocks = dict(map(_block, arguments.strain))
    if len(blocks) < len(arguments.strain):
        raise InputError("--strain: give each block a name of its own, as crest=C1,C2,C3")
    networks = _networks(arguments)
    with console.stages_shown(sum(len(tables_of(network).observations) for network in networks)):
        comparison = run.compare(
            networks,
            Options(**in_python(inputs.flags_of(arguments))),
            names=labels,
            dates=dates,
            strain=blocks,
            tolerance=inputs.scaled(arguments.tolerance, mm),
            **{name: getattr(arguments, name) for name in ("reference", "significance", "free_scale", "link", "reset")},
        )
    written = [file for path in arguments.output for file in write_comparison(comparison, path)]
    finish(comparison_document(comparison, TERMINAL_ROWS), written)


def _dates(given: list[str], labels: list[str]) -> list[str] | None:
    """The dates that were given, or else those in the epochs' names. They are checked before any file is read."""
    if dates := given or dates_in_names(labels):
        as_dates(dates, len(labels))
    return dates


def _block(text: str) -> tuple[str, list[str]]:
    """Parse a --strain value such as 'crest=C1,C2,C3'."""
    name, _, ids = text.rpartition("=")
    return name.strip() or "block", names(ids)


def _networks(arguments: Namespace) -> list[Network]:
    """Read each epoch, with the options of its files.

    A flag that names a file, such as --exclude, goes only to the epochs that have this file.
    """
    placed = {
        "exclude": [(str(excluded), excluded) for excluded in parse_places(arguments.exclude)],
        **{
            flag: [(text, Place.parse(text.partition("@")[2])) for text in getattr(arguments, flag)]
            for flag in ("alias", "station")
        },
    }
    networks = []
    every_file = []
    for path in arguments.epochs:
        epoch = Namespace(**vars(arguments), files=[*arguments.common, path], save_job=None)
        with errors_named_after(str(path)):
            if any(placed.values()):
                files = _files_of(epoch.files, epoch.encoding)
                every_file += files
                for flag, entries in placed.items():
                    setattr(epoch, flag, [text for text, place in entries if any(map(place.in_file, files))])
            networks.append(inputs.load(epoch, (arguments.output, COMPARISON_EXTENSIONS, _TABLES))[1])
    for flag, entries in placed.items():
        for _, place in entries:
            place.require_file(f"--{flag}", every_file)
    return networks


def _files_of(paths: Sequence[Path], encoding: str | None) -> list[str]:
    return [source.name for source in opened_job(paths, encoding)[1]]
