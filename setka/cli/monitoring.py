"""`setka compare`."""

import re
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from setka.cli import console, inputs
from setka.cli.summary import finish
from setka.deformation.alignment import errors_named_after
from setka.deformation.analysis import Request, analyse, sigmas_by_axis
from setka.deformation.dates import as_dates, dates_in_names
from setka.deformation.given import GivenEpochs
from setka.fieldbook.choices import Place, parse_places
from setka.formats.reading import opened_job
from setka.formats.registry import Source
from setka.formats.series import count_dates, series_from
from setka.network.network import Network, tables_of
from setka.options.adjusting import Options
from setka.options.merging import in_python
from setka.options.parsing import names
from setka.planning.parallel import Runner
from setka.report import from_flags
from setka.report.adjustment import TERMINAL_ROWS
from setka.report.comparison import comparison_document
from setka.report.files import COMPARISON_EXTENSIONS, input_files, write_comparison
from setka.report.presenting import presented
from setka.support.errors import InputError
from setka.units import mm

_TABLES = ("points", "history", "epochs", "strain")
_MANY_EPOCHS = 10  # From so many on, progress counts the epochs, and not the stages of an adjustment.


def compare(arguments: Namespace) -> None:
    """Read the epochs, compare them, write the outputs and print the summary."""
    blocks = dict(map(_block, arguments.strain))
    if len(blocks) < len(arguments.strain):
        raise InputError("--strain: give each block a name of its own, as crest=C1,C2,C3")
    inputs.check_outputs(arguments.output, COMPARISON_EXTENSIONS, [*arguments.epochs, *arguments.common], _TABLES)
    Runner(arguments.workers, arguments.scheduler)  # so that wrong values are refused before anything is read
    presentation = from_flags.presentation_of(arguments)
    given = _series(arguments) if len(arguments.epochs) == 1 else _separate_epochs(arguments)

    is_long = len(given.networks) >= _MANY_EPOCHS
    size = sum(len(tables_of(network).observations) for network in given.networks if isinstance(network, Network))
    with console.progress_bar("Adjusting") as progress, console.stages_shown(0 if is_long else size):
        request = Request(
            options=Options(**in_python(inputs.flags_of(arguments))),
            reference=arguments.reference,
            significance=arguments.significance,
            tolerance=from_flags.scaled(arguments.tolerance, mm),
            free_scale=arguments.free_scale,
            strain=blocks,
            link=arguments.link,
            reset=arguments.reset,
            epoch_sigma=sigmas_by_axis("--epoch-sigma", _in_metres(arguments.epoch_sigma)),
            coordinate_sigma=sigmas_by_axis("--coordinate-sigma", _in_metres(arguments.coordinate_sigma)),
            runner=Runner(arguments.workers, arguments.scheduler, progress if is_long else None),
        )
        comparison = analyse(given, request)
    written = [file for path in arguments.output for file in write_comparison(comparison, path, presentation)]
    document = comparison_document(comparison, TERMINAL_ROWS)
    arguments.has_failed_check = arguments.check and not document.passed
    finish(presented(document, presentation, comparison.epochs[0].options.crs), written)


def _in_metres(millimetres: list[float] | None) -> list[float] | None:
    return None if millimetres is None else [value * mm for value in millimetres]


def _block(text: str) -> tuple[str, list[str]]:
    """Parse a --strain value such as 'crest=C1,C2,C3'."""
    name, _, ids = text.rpartition("=")
    return name.strip() or "block", names(ids)


def _series(arguments: Namespace) -> GivenEpochs:
    """The epochs of one table with a column of dates."""
    flags = inputs.flags_of(arguments)
    with console.progress_bar("Reading") as progress:
        series = series_from([*arguments.common, *arguments.epochs], flags, progress=progress)
    first = next(iter(series.values()))
    inputs.check_outputs(arguments.output, COMPARISON_EXTENSIONS, _paths(tables_of(first).files), _TABLES)
    from_flags.refuse_flags_without_effect(from_flags.options_of(first, flags), flags, tables_of(first))
    return GivenEpochs.of(series, None, arguments.dates or None)


def _paths(sources: Sequence[str]) -> list[Path]:
    return list(map(Path, input_files(sources)))


def _separate_epochs(arguments: Namespace) -> GivenEpochs:
    """Read each epoch, with the options of its files. One that cannot be read is kept as its error.

    A flag that names a file, such as --exclude, goes only to the epochs that have this file.
    """
    labels = list(map(str, arguments.epochs))
    dates = arguments.dates or dates_in_names(labels)
    if dates:
        as_dates(dates, len(labels))
    for path in [*arguments.common, *arguments.epochs]:
        if not path.exists():  # a slip in the command, and no fault of the survey
            raise InputError(f"{path}: cannot be read: No such file or directory")
    placed = {
        "exclude": [(str(place), place) for place in parse_places(arguments.exclude)],
        "alias": [(text, Place.parse(text.partition("@")[2])) for text in arguments.alias],
        "station": [(text, Place.parse(text.partition("@")[2])) for text in arguments.station],
    }

    networks: list[Network | InputError] = []
    every_file: list[str] = []
    with console.progress_bar("Reading") as progress:
        for path in arguments.epochs:
            epoch = Namespace(**vars(arguments), files=[*arguments.common, path], save_job=None)
            try:
                with errors_named_after(str(path)):
                    sources = opened_job(epoch.files, epoch.encoding)[1]
                files = [source.name for source in sources]
                every_file += files
                for flag, entries in placed.items():
                    setattr(epoch, flag, [text for text, place in entries if any(map(place.in_file, files))])
                if len(labels) < _MANY_EPOCHS:
                    console.warn(_warnings_of_dates(sources, epoch))
                networks.append(inputs.load(epoch)[1])
            except InputError as error:
                networks.append(error)
            progress(len(networks), len(labels))

    inputs.check_outputs(arguments.output, COMPARISON_EXTENSIONS, _paths(every_file), _TABLES)
    for flag, entries in placed.items():
        for _, place in entries:
            place.require_file(f"--{flag}", every_file)
    return GivenEpochs.of(networks, labels, dates)


def _warnings_of_dates(sources: Sequence[Source], arguments: Namespace) -> list[str]:
    """Warn of tables that look like a series, but are read as one epoch."""
    warnings = []
    for source in sources:
        if (
            re.search("(?i)date|timestamp", source.head)
            and (count := count_dates(source, inputs.flags_of(arguments))) > 1
        ):
            warnings.append(
                f"{source.name} has {count:,} different dates, but is read as one epoch. To compare its dates, give it "
                "alone, and any other files with --common"
            )
    return warnings
