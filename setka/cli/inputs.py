"""From parsed flags to the library's arguments."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from setka.cli import console
from setka.cli.arguments import command_parser
from setka.formats.job import write as write_job
from setka.formats.output import refuse_overwriting
from setka.formats.reading import read_job
from setka.network.network import Network, network_from
from setka.options.adjusting import Options
from setka.options.merging import FLAG_OPTIONS, merged
from setka.report.files import input_files, require_extension, table_files
from setka.report.from_flags import options_of, refuse_flags_without_effect
from setka.support.wording import listing


def check_outputs(
    outputs: Sequence[Path], extensions: Sequence[str], inputs: Sequence[Path], tables: Sequence[str] = ()
) -> None:
    """Refuse unknown extensions and outputs that are inputs, before any work is done.

    `tables` names the tables that a CSV output is spread over.
    """
    for path in outputs:
        require_extension(path, extensions)
        refuse_overwriting(table_files(path, tables), inputs)


def load(
    arguments: Namespace, *outputs: tuple[Sequence[Path], Sequence[str], Sequence[str]]
) -> tuple[Options, Network]:
    """Read the job that the arguments name, and add the options of its job file to `arguments`.

    Each of `outputs` is the paths, the allowed extensions and the tables for `check_outputs`.
    """
    flags = flags_of(arguments)
    for paths, extensions, tables in outputs:
        check_outputs(paths, extensions, arguments.files, tables)
    with console.activity_shown("Reading the files"):
        job_tables, job = read_job(arguments.files, flags)
    all_flags = merged(flags, job.flags)
    network = network_from(job_tables)
    options = options_of(network, flags)
    refuse_flags_without_effect(options, all_flags, job_tables)

    # Only now are the files known that a job file or a project lists, so the outputs are checked again.
    arguments.files = list(map(Path, input_files(job_tables.files)))
    for paths, extensions, tables in outputs:
        check_outputs(paths, extensions, arguments.files, tables)
    if arguments.save_job:
        check_outputs([arguments.save_job], (".toml",), arguments.files)
        write_job(arguments.save_job, job, flags, input_files(job_tables.files))
        console.warn(_not_in_a_job_file(arguments))
    vars(arguments).update(all_flags)
    arguments.job_standards = job.standards
    return options, network


def flags_of(arguments: Namespace) -> dict[str, Any]:
    """The declared options that the command line gives."""
    names = [name for name, declared in FLAG_OPTIONS.items() if declared.is_taken_by(arguments.command)]
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) not in (None, [])}


def _not_in_a_job_file(arguments: Namespace) -> list[str]:
    """A warning for the command's own flags, such as the seed of a simulation."""
    parser = command_parser(arguments.command)
    ignored = {"command", "files", "output", "save_job", "job_standards", *FLAG_OPTIONS}
    lost = [
        name for name, value in vars(arguments).items() if name not in ignored and value != parser.get_default(name)
    ]
    if not lost:
        return []
    return [f"a job file does not hold {listing('--' + name.replace('_', '-') for name in lost)}; give that with it"]
