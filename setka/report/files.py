"""Write documents, results and comparisons in the format that a file's extension names.

Each function returns the files that it wrote, and refuses to overwrite an input.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from setka.adjustment.result import Result, adjusted_network
from setka.deformation.comparison import Comparison
from setka.formats.exports.comparison_tables import comparison_content, comparison_tables
from setka.formats.exports.geojson import write_movements
from setka.formats.exports.json_files import result_content, write_json
from setka.formats.exports.point_list import write_point_list
from setka.formats.exports.result_tables import baseline_table, observation_table, parameter_table, point_table
from setka.formats.output import refuse_overwriting, write_text
from setka.formats.registry import RESULT_WRITERS, import_function
from setka.formats.tables.csv_writer import write_csv
from setka.formats.tables.xlsx_writer import write_xlsx
from setka.options.presentation import Presentation
from setka.planning.acceptance import Acceptance
from setka.planning.table import Table, from_records
from setka.report.adjustment import PAGE_ROWS, Assessment, conclusions, result_document
from setka.report.charts import CHART_EXTENSIONS, write_chart
from setka.report.comparison import comparison_document
from setka.report.comparison_verdict import comparison_verdict
from setka.report.comparison_warnings import comparison_warnings
from setka.report.document import Document
from setka.report.lines import line_table
from setka.report.page import as_html
from setka.report.presenting import presented, title_block
from setka.report.text import as_text
from setka.report.workbook import write_report_workbook
from setka.support.errors import InputError
from setka.units import arcsec, deg, mm

SEPARATED = (".csv", ".tsv")
DOCUMENT_EXTENSIONS = (".html", ".txt", ".json", *SEPARATED, ".xlsx", *CHART_EXTENSIONS)
COMPARISON_EXTENSIONS = (*DOCUMENT_EXTENSIONS, ".geojson")
RESULT_EXTENSIONS = (*DOCUMENT_EXTENSIONS, *RESULT_WRITERS)


def input_files(sources: Sequence[str]) -> list[str]:
    """The files behind a network's sources. A sheet's source is its workbook, followed by its title in brackets."""
    return [*sources, *(name.rpartition(" [")[0] for name in sources)]


def require_extension(path: Path, extensions: Sequence[str]) -> str:
    """The extension of a path in lower case. It must be one of `extensions`."""
    if path.suffix.lower() not in extensions:
        raise InputError(f"{path}: the extension chooses the format, and must be one of {' '.join(extensions).strip()}")
    return path.suffix.lower()


def table_files(path: Path, names: Sequence[str]) -> list[Path]:
    """The files that these tables go to.

    A CSV file takes the first, and the others go beside it, as 'result.observations.csv'.
    """
    others = names[1:] if path.suffix.lower() in SEPARATED else ()
    return [path, *(path.with_suffix(f".{name}{path.suffix}") for name in others)]


def write_tables(tables: Mapping[str, Table], path: Path, inputs: Sequence[str]) -> list[Path]:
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
        write_json(path, "setka-report", {**words, **document.figures, "tables": dict(document.tables)})
    elif extension == ".xlsx" and document.language != "en":
        write_report_workbook(document, path)
    elif extension in CHART_EXTENSIONS:
        if not document.charts:
            raise InputError(f"{path}: this report has no plot")
        write_chart(document.charts[0], path)
    else:
        return write_tables(document.tables, path, inputs)
    return [path]


def write_folder(document: Document, folder: Path, inputs: Sequence[str] = (), prefix: str = "") -> list[Path]:
    """Write a report into a folder: the page, each table as CSV, and each chart as SVG, PDF and PNG."""
    page = folder / f"{prefix or 'report'}.html"
    stem = f"{prefix}_" if prefix else ""
    tables = {folder / f"{stem}{name}.csv": table for name, table in document.tables.items()}
    charts = {chart: [folder / f"{stem}{chart.name}{end}" for end in CHART_EXTENSIONS] for chart in document.charts}
    files = [page, *tables, *(path for paths in charts.values() for path in paths)]
    refuse_overwriting(files, inputs)
    for path, table in tables.items():
        write_csv(path, [table])
    drawn = {chart.name: write_chart(chart, *paths)[".svg"] for chart, paths in charts.items()}
    write_text(page, as_html(document, drawn))
    return files


def write_result(result: Result, assessment: Assessment, path: Path) -> list[Path]:
    extension = require_extension(path, RESULT_EXTENSIONS)
    inputs = input_files(adjusted_network(result).tables.files)
    refuse_overwriting([path], inputs)
    presentation = assessment.presentation
    if path.name.lower().endswith(".landxml.xml"):  # for programs that open only .xml
        extension = ".landxml"
    if extension in SEPARATED and presentation.output_columns:
        write_point_list(result, presentation.output_columns, path)
    elif extension in SEPARATED or (extension == ".xlsx" and presentation.language == "en"):
        tables = _result_tables(result, assessment)
        return write_tables(
            tables | _summary_sheets(result, assessment) if extension == ".xlsx" else tables, path, inputs
        )
    elif extension == ".json":
        write_json(path, "setka-result", result_content(result) | _assessment_content(result, assessment))
    elif extension in RESULT_WRITERS:
        import_function(RESULT_WRITERS[extension])(result, path)
    else:
        as_plain = extension in (".txt", ".xlsx")
        write_document(result_document(result, assessment, None if as_plain else PAGE_ROWS, not as_plain), path, inputs)
    return [path]


def write_comparison(comparison: Comparison, path: Path, presentation: Presentation) -> list[Path]:
    """Write a comparison in the format that the path's extension names. Returns the files that were written."""
    extension = require_extension(path, COMPARISON_EXTENSIONS)
    inputs = input_files([name for epoch in comparison.epochs for name in adjusted_network(epoch).tables.files])
    refuse_overwriting([path], inputs)
    verdict = comparison_verdict(comparison)
    crs = comparison.epochs[0].options.crs
    if extension in SEPARATED or (extension == ".xlsx" and presentation.language == "en"):
        titles = [f"{label}: {text}" for label, text in title_block(presentation, crs)]
        lines = [*titles, verdict.headline, *verdict.findings, *comparison_warnings(comparison)]
        summary = {"summary": Table({"summary": lines})} if extension == ".xlsx" else {}
        return write_tables(comparison_tables(comparison) | summary, path, inputs)
    if extension == ".json":
        words = {"headline": verdict.headline, "findings": verdict.findings}
        write_json(path, "setka-comparison", words | comparison_content(comparison))
    elif extension == ".geojson":
        write_movements(comparison, path)
    else:
        as_plain = extension in (".txt", ".xlsx")
        document = comparison_document(comparison, None if as_plain else PAGE_ROWS, not as_plain)
        write_document(presented(document, presentation, crs), path, inputs)
    return [path]


def _result_tables(result: Result, assessment: Assessment) -> dict[str, Table]:
    tables = {"points": point_table(result), "observations": observation_table(result)}
    if result.parameters:
        tables["parameters"] = parameter_table(result)
    if len(result.baselines):
        tables["baselines"] = baseline_table(result)
    if assessment.movement is not None:
        tables["movement"] = assessment.movement
    return tables


def _summary_sheets(result: Result, assessment: Assessment) -> dict[str, Table]:
    """The sheets that only a workbook has: the groups, the closures, the lines, and the verdict with its warnings."""
    headline, findings, _ = conclusions(result, assessment)
    titles = [f"{label}: {text}" for label, text in title_block(assessment.presentation, result.options.crs)]
    rules = [f"{item.name}: {item.source}" for item in assessment.limited if item.source]
    lines = [*titles, headline, *findings, *rules, *result.reductions, *result.warnings, *map(str, result.exclusions)]
    sheets = {"groups": from_records([asdict(group) for group in result.groups.values()])}
    if acceptance := assessment.acceptance:
        if closures := _closure_records(acceptance):
            verdicts = {None: "", True: "yes", False: "no"}
            as_texts = [
                each | {"route": " – ".join(each["route"])[:10_000], "passed": verdicts[each["passed"]]}
                for each in closures
            ]
            sheets["closures"] = _in_sheet_units(from_records(as_texts))
        if (table := line_table(acceptance)).row_count:
            sheets["lines"] = _in_sheet_units(table)
    return sheets | {"summary": Table({"summary": lines})}


def _closure_records(acceptance: Acceptance) -> list[dict[str, Any]]:
    closures = acceptance.closures
    return [dict(vars(closure)) for closure in closures.listed(closures.worst(PAGE_ROWS))]


def _in_sheet_units(table: Table) -> Table:
    """A table in metres and radians, with its angles in seconds or degrees, and each unit in its column's name."""
    units = dict.fromkeys(("angular", "angular_limit"), ("arcsec", arcsec))
    units |= dict.fromkeys(("azimuth", "grid_bearing", "major_azimuth"), ("deg", deg))
    columns = {}
    for name, column in table.items():
        if column.dtype.kind == "f" and name not in ("ratio", "angle_count"):
            unit, size = units.get(name, ("m", 1.0))
            columns[f"{name}_{unit}"] = column / size
        else:
            columns[name] = column
    return Table(columns)


def _assessment_content(result: Result, assessment: Assessment) -> dict[str, Any]:
    """The checks, functions and budgets for a result's JSON file, in metres and radians."""
    functions = [
        {
            "name": name,
            "value": result.value(function),
            "sigma": result.sigma(function),
            "joint_terms": result.joint_terms(function),
            "sensitivity": _with_plain_keys(result.sensitivity(function)),
        }
        for name, function in assessment.functions.items()
    ]
    return {
        "checks": [asdict(item) | {"passed": item.passed} for item in assessment.limited],
        **_acceptance_content(result, assessment),
        "functions": functions,
        "budgets": [
            {"subject": name, **asdict(budget), "initial_data": _with_plain_keys(budget.initial_data)}
            for name, (budget, _) in assessment.budgets.items()
        ],
        **({} if assessment.movement is None else {"detectable_movement": _in_metres(assessment.movement)}),
    }


def _acceptance_content(result: Result, assessment: Assessment) -> dict[str, Any]:
    """The closures, the lines, the figures at 95 % and the title block."""
    if not (acceptance := assessment.acceptance):
        return {}
    content = {
        "closures": _closure_records(acceptance),
        "closure_count": len(acceptance.closures),
        "lines": line_table(acceptance),
        "accuracy_95": [],
        "title_block": _title_block_content(assessment.presentation, result.options.crs),
    }
    if acceptance.radius_document is not None:
        radius, height = acceptance.point_figures_95
        content["accuracy_95"] = Table({"id": result.points.ids, "radius_95": radius, "height_95": height})
    return content


def _title_block_content(presentation: Presentation, crs: str | None) -> dict[str, str]:
    return {label.lower().replace(" ", "_"): text for label, text in title_block(presentation, crs)}


def _with_plain_keys(values: Mapping[str, float]) -> dict[str, float]:
    """The JSON writer takes no phrase as a key."""
    return {str.__str__(key): value for key, value in values.items()}


def _in_metres(movement: Table) -> Table:
    return Table(
        {"id": movement["id"], "reference": movement["reference"], "detectable": movement["detectable_mm"] * mm}
    )
