"""`write`: anything that Setka makes, to the format that a file's extension names."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from setka._errors import InputError
from setka.adjustment.result import Result
from setka.formats.csv_output import write_csv
from setka.formats.json_output import result_content, write_json
from setka.formats.network_output import NETWORK_EXTENSIONS, network_files, write_network
from setka.formats.output import refuse_overwriting, write_text
from setka.formats.result_tables import observation_table, point_table
from setka.formats.tables.writer import observation_tables
from setka.formats.xlsx_output import write_xlsx
from setka.network.network import Network, tables_of
from setka.planning.optimization import Plan
from setka.planning.sigma_sweep import SigmaSweep
from setka.planning.simulation import Simulation
from setka.planning.table import Table, from_records
from setka.planning.tolerances import Tolerances
from setka.report import planning, transformation
from setka.report.adjustment import PAGE_ROWS, Assessment, assess, result_document
from setka.report.charts import CHART_EXTENSIONS, write_chart
from setka.report.document import Document
from setka.report.page import as_html
from setka.report.text import as_text
from setka.transform.transformation import Transformation

_SEPARATED = (".csv", ".tsv")
DOCUMENT_EXTENSIONS = (".html", ".txt", ".json", *_SEPARATED, ".xlsx", *CHART_EXTENSIONS)
PLAN_TABLES = ("observations", "curve")
RESULT_EXTENSIONS = (*DOCUMENT_EXTENSIONS, ".xml", ".geojson", ".dxf")


def write(subject: Any, path: str | os.PathLike[str], *, tolerances: Tolerances | None = None) -> list[Path]:
    """Write a `Result`, `Network`, `Table`, `Simulation`, `SigmaSweep`, `Plan` or `Transformation`.

    A result's report is judged against `tolerances`, if they are given. Each file appears whole or not at
    all, and none of the subject's input files is overwritten. Returns the files written.
    """
    path = Path(path)
    if isinstance(subject, Result):
        return write_result(subject, assess(subject, tolerances), path)
    if isinstance(subject, Network):
        require_extension(path, NETWORK_EXTENSIONS)
        refuse_overwriting(network_files(path), input_files(tables_of(subject).files))
        for warning in write_network(tables_of(subject), path):
            warnings.warn(warning, stacklevel=2)
        return network_files(path)
    if isinstance(subject, Table):
        require_extension(path, (*_SEPARATED, ".xlsx"))
        return _write_tables({"table": subject}, path, ())
    if isinstance(subject, Plan):
        return write_plan(subject, planning.plan_document(subject), path)
    design = getattr(subject, "design", None)
    return write_document(
        _document_of(subject), path, input_files(design._solution.model.tables.files) if design else ()
    )


def _document_of(subject: Any) -> Document:
    makers: dict[type, Callable[[Any], Document]] = {
        Simulation: planning.simulation_document,
        SigmaSweep: lambda sweep: planning.sigma_sweep_document([sweep]),
        Transformation: transformation.transformation_document,
    }
    if type(subject) not in makers:
        raise TypeError(f"cannot write a {type(subject).__name__}")
    return makers[type(subject)](subject)


def input_files(sources: Sequence[str]) -> list[str]:
    """A sheet's name follows that of its workbook in brackets."""
    return [*sources, *(name.rpartition(" [")[0] for name in sources)]


def require_extension(path: Path, extensions: Sequence[str]) -> str:
    if path.suffix.lower() not in extensions:
        raise InputError(f"{path}: the extension chooses the format, and must be one of {' '.join(extensions).strip()}")
    return path.suffix.lower()


def table_files(path: Path, names: Sequence[str]) -> list[Path]:
    """A CSV file holds the first table; the others go beside it, as 'result.observations.csv'."""
    others = names[1:] if path.suffix.lower() in _SEPARATED else ()
    return [path, *(path.with_suffix(f".{name}{path.suffix}") for name in others)]


def _write_tables(tables: Mapping[str, Table], path: Path, inputs: Sequence[str]) -> list[Path]:
    files = table_files(path, list(tables))
    refuse_overwriting(files, inputs)
    if path.suffix.lower() == ".xlsx":
        write_xlsx(path, tables)
    else:
        for file, table in zip(files, tables.values(), strict=True):
            write_csv(file, [table])
    return files


def write_document(document: Document, path: Path, inputs: Sequence[str]) -> list[Path]:
    extension = require_extension(path, DOCUMENT_EXTENSIONS)
    refuse_overwriting([path], inputs)
    if extension in (".html", ".txt"):
        write_text(path, as_html(document) if extension == ".html" else as_text(document))
    elif extension == ".json":
        words = {
            "title": document.title,
            "headline": document.headline,
            "findings": document.findings,
            "warnings": document.warnings,
        }
        write_json(path, "setka-report", {**words, **document.facts, "tables": dict(document.tables)})
    elif extension in CHART_EXTENSIONS:
        if not document.charts:
            raise InputError(f"{path}: this report has no plot")
        write_chart(document.charts[0], path)
    else:
        return _write_tables(document.tables, path, inputs)
    return [path]


def write_folder(document: Document, folder: Path, inputs: Sequence[str] = (), prefix: str = "") -> list[Path]:
    """The page, each table as CSV, and each figure as SVG, PDF and PNG."""
    page = folder / f"{prefix or 'report'}.html"
    stem = f"{prefix}_" if prefix else ""
    tables = {folder / f"{stem}{name}.csv": table for name, table in document.tables.items()}
    charts = {folder / f"{stem}{chart.name}{ending}": chart for chart in document.charts for ending in CHART_EXTENSIONS}
    refuse_overwriting([page, *tables, *charts], inputs)
    for path, table in tables.items():
        write_csv(path, [table])
    for path, chart in charts.items():
        write_chart(chart, path)
    write_text(page, as_html(document))
    return [page, *tables, *charts]


def write_plan(plan: Plan, document: Document, path: Path) -> list[Path]:
    """As CSV, the observations to read with the table of points; as a workbook, the whole network."""
    tables, files = tables_of(plan.network), table_files(path, PLAN_TABLES)
    refuse_overwriting(files, input_files(tables.files))
    if path.suffix.lower() == ".xlsx":
        write_network(tables, path)
    elif path.suffix.lower() in _SEPARATED:
        write_csv(files[0], observation_tables(tables))
        write_csv(files[1], [plan.curve])
    else:
        write_document(document, path, ())
    return files


def write_result(result: Result, assessment: Assessment, path: Path) -> list[Path]:
    extension, inputs = require_extension(path, RESULT_EXTENSIONS), input_files(result._solution.model.tables.files)
    refuse_overwriting([path], inputs)
    if extension in (*_SEPARATED, ".xlsx"):
        tables = {"points": point_table(result), "observations": observation_table(result)}
        return _write_tables(
            tables | (_summary_sheets(result, assessment) if extension == ".xlsx" else {}), path, inputs
        )
    if extension == ".json":
        write_json(path, "setka-result", result_content(result) | _assessment_content(result, assessment))
    elif extension == ".xml":
        from setka.formats.gama.result import write_result_xml

        write_result_xml(result, path)
    elif extension == ".geojson":
        from setka.formats.geojson_output import write_geojson

        write_geojson(result, path)
    elif extension == ".dxf":
        from setka.formats.dxf_output import write_dxf

        write_dxf(result, path)
    else:
        as_plain = extension == ".txt"
        write_document(result_document(result, assessment, None if as_plain else PAGE_ROWS, not as_plain), path, inputs)
    return [path]


def _summary_sheets(result: Result, assessment: Assessment) -> dict[str, Table]:
    document = result_document(result, assessment, 1)
    lines = [document.headline, *document.findings, *result.reductions, *result.warnings, *map(str, result.exclusions)]
    return {
        "groups": from_records([asdict(group) for group in result.groups.values()]),
        "summary": Table({"summary": lines}),
    }


def _assessment_content(result: Result, assessment: Assessment) -> dict[str, Any]:
    functions = [
        {
            "name": name,
            "value": result.value(f),
            "sigma": result.sigma(f),
            "joint_terms": result.joint_terms(f),
            "sensitivity": result.sensitivity(f),
        }
        for name, f in assessment.functions.items()
    ]
    return {
        "checks": [asdict(item) | {"passed": item.passed} for item in assessment.limited],
        "functions": functions,
        "budgets": [{"subject": name, **asdict(budget)} for name, (budget, _) in assessment.budgets.items()],
    }
