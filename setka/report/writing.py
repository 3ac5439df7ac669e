"""`write` writes anything that Setka makes, in the format that the file's extension names."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from setka.adjustment.result import Result, adjusted_network
from setka.adjustment.run import options_for
from setka.adjustment.stored import StoredResult
from setka.deformation.comparison import Comparison
from setka.formats.conversion import self_contained
from setka.formats.exports.json_files import write_json
from setka.formats.output import guarding_all_inputs, refuse_overwriting
from setka.formats.registry import NETWORK_EXTENSIONS, network_files, write_network
from setka.formats.tables.csv_writer import write_csv
from setka.formats.tables.writer import observation_tables
from setka.network.network import Network, tables_of
from setka.options.presentation import Presentation
from setka.planning.optimization import Plan
from setka.planning.requirements import Tolerances
from setka.planning.sigma_sweep import SigmaSweep
from setka.planning.simulation import Simulation
from setka.planning.table import Table
from setka.report import planning, transformation
from setka.report.adjustment import assess
from setka.report.document import Document
from setka.report.files import (
    SEPARATED,
    input_files,
    require_extension,
    table_files,
    write_comparison,
    write_document,
    write_result,
    write_tables,
)
from setka.report.presenting import presented
from setka.transform.transformation import Transformation

PLAN_TABLES = ("observations", "curve")


def write(
    subject: Any,
    path: str | os.PathLike[str],
    *,
    tolerances: Tolerances | None = None,
    presentation: Presentation | None = None,
) -> list[Path]:
    """Write to the format that a file's extension names. Each file appears whole or not at all.

    No input is overwritten: neither a file that the subject comes from, nor any other that this process has read and
    did not write itself.

    Args:
        subject: a `Result`, `Comparison`, `Network`, `Table`, `Simulation`, `SigmaSweep`, `Plan` or `Transformation`.
        path: the file to write, such as 'report.html'. For a network, a path without an extension is a folder.
        tolerances: the limits against which a result's report is judged.
        presentation: the title block, the language and the unit of sigmas of a report, or the columns of a list.
    Returns:
        The files written. Further tables go beside a CSV file.

    >>> import setka
    >>> [path.name for path in setka.write(setka.adjust(setka.read("data/monitoring")), "dam.csv")]
    ['dam.csv', 'dam.observations.csv']
    """
    with guarding_all_inputs():
        return _write(subject, Path(path), tolerances, presentation or Presentation())


def _write(subject: Any, path: Path, tolerances: Tolerances | None, presentation: Presentation) -> list[Path]:
    """Choose the writer by what `subject` is. Returns the files that were written."""
    if isinstance(subject, StoredResult) and path.suffix.lower() == ".json" and tolerances is None:
        refuse_overwriting([path], [subject.name])
        write_json(path, "setka-result", dict(subject.content))
        return [path]
    if isinstance(subject, Result):
        return write_result(subject, assess(subject, tolerances, (), presentation), path)
    if isinstance(subject, Comparison):
        return write_comparison(subject, path, presentation)
    if isinstance(subject, Network):
        require_extension(path, NETWORK_EXTENSIONS)
        refuse_overwriting(network_files(path), input_files(tables_of(subject).files))
        tables = tables_of(subject)
        notes: list[str] = []
        if tables.instruments or tables.settings.options or (tables.observations.local_factor != 1).any():
            tables, notes = self_contained(subject, options_for(subject, None, {}))
        for warning in (*notes, *write_network(tables, path)):
            warnings.warn(warning, stacklevel=3)
        return network_files(path)
    if isinstance(subject, Table):
        require_extension(path, (*SEPARATED, ".xlsx"))
        return write_tables({"table": subject}, path, input_files(subject._sources))
    if isinstance(subject, Plan):
        return write_plan(subject, planning.plan_document(subject), path)
    document = presented(_document_of(subject), presentation)
    sources = adjusted_network(subject.design).tables.files if isinstance(subject, Simulation) else subject._sources
    return write_document(document, path, input_files(sources))


def _document_of(subject: Any) -> Document:
    makers: dict[type, Callable[[Any], Document]] = {
        Simulation: planning.simulation_document,
        SigmaSweep: lambda sweep: planning.sigma_sweep_document([sweep]),
        Transformation: transformation.transformation_document,
    }
    if type(subject) not in makers:
        raise TypeError(f"cannot write a {type(subject).__name__}")
    return makers[type(subject)](subject)


def write_plan(plan: Plan, document: Document, path: Path) -> list[Path]:
    """Write a plan.

    A CSV file gets the observations, to be read with the table of points, and a workbook the whole network.
    """
    tables = tables_of(plan.network)
    files = table_files(path, PLAN_TABLES)
    refuse_overwriting(files, input_files(tables.files))
    if path.suffix.lower() == ".xlsx":
        write_network(tables, path)
    elif path.suffix.lower() in SEPARATED:
        write_csv(files[0], observation_tables(tables))
        write_csv(files[1], [plan.curve])
    else:
        write_document(document, path, ())
    return files
