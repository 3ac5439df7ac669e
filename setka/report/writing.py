"""`write`: anything that Setka makes, to the format that a file's extension names."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from setka.adjustment.result import Result, facts_of
from setka.adjustment.run import options_for
from setka.deformation.comparison import Comparison
from setka.formats.conversion import self_contained
from setka.formats.output import refuse_overwriting
from setka.formats.registry import NETWORK_EXTENSIONS, network_files, write_network
from setka.formats.tables.csv_writer import write_csv
from setka.formats.tables.writer import observation_tables
from setka.network.network import Network, tables_of
from setka.planning.optimization import Plan
from setka.planning.sigma_sweep import SigmaSweep
from setka.planning.simulation import Simulation
from setka.planning.table import Table
from setka.planning.tolerances import Tolerances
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
from setka.transform.transformation import Transformation

PLAN_TABLES = ("observations", "curve")


def write(subject: Any, path: str | os.PathLike[str], *, tolerances: Tolerances | None = None) -> list[Path]:
    """Write a `Result`, `Comparison`, `Network`, `Table`, `Simulation`, `SigmaSweep`, `Plan` or `Transformation`.

    A result's report is judged against `tolerances`, if they are given. Each file appears whole or not at
    all. A result, network, simulation or plan refuses to overwrite the files that it was read from; the
    others do not know theirs. Returns the files written.
    """
    path = Path(path)
    if isinstance(subject, Result):
        return write_result(subject, assess(subject, tolerances), path)
    if isinstance(subject, Comparison):
        return write_comparison(subject, path)
    if isinstance(subject, Network):
        require_extension(path, NETWORK_EXTENSIONS)
        refuse_overwriting(network_files(path), input_files(tables_of(subject).files))
        tables, notes = tables_of(subject), list[str]()
        if tables.instruments or tables.settings.options or (tables.observations.local_factor != 1).any():
            tables, notes = self_contained(subject, options_for(subject, None, {}))
        for warning in (*notes, *write_network(tables, path)):
            warnings.warn(warning, stacklevel=2)
        return network_files(path)
    if isinstance(subject, Table):
        require_extension(path, (*SEPARATED, ".xlsx"))
        return write_tables({"table": subject}, path, ())
    if isinstance(subject, Plan):
        return write_plan(subject, planning.plan_document(subject), path)
    design = getattr(subject, "design", None)
    return write_document(_document_of(subject), path, input_files(facts_of(design).tables.files) if design else ())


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
    """As CSV, the observations to read with the table of points; as a workbook, the whole network."""
    tables, files = tables_of(plan.network), table_files(path, PLAN_TABLES)
    refuse_overwriting(files, input_files(tables.files))
    if path.suffix.lower() == ".xlsx":
        write_network(tables, path)
    elif path.suffix.lower() in SEPARATED:
        write_csv(files[0], observation_tables(tables))
        write_csv(files[1], [plan.curve])
    else:
        write_document(document, path, ())
    return files
