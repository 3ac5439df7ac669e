"""Write JSON. Every file names its format and that format's version; what is not finite becomes null."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import orjson

from setka._version import __version__
from setka.adjustment.baselines import baseline_columns
from setka.adjustment.observations import observation_columns
from setka.adjustment.points import grid_factors, point_columns
from setka.adjustment.result import Result, adjusted_network
from setka.formats.output import atomic
from setka.planning.table import Table

FORMAT_VERSIONS = {
    "setka-comparison": 1,
    "setka-result": 1,
    "setka-fit": 1,
    "setka-report": 1,
    "setka-bench": 1,
    "setka-geojson": 1,
}
_INDENTED_ROWS = 20_000


def records(table: Table) -> list[dict[str, Any]]:
    """The rows of a table, as dictionaries."""
    names = list(table)
    return [
        dict(zip(names, row, strict=True)) for row in zip(*(column.tolist() for column in table.values()), strict=True)
    ]


def write_json(path: Path, format_name: str, content: dict[str, Any]) -> None:
    """Write the content after the format's name and version. Only small files are indented."""
    head = {"format": format_name, "format_version": FORMAT_VERSIONS[format_name], "setka_version": __version__}
    small = all(len(part) < _INDENTED_ROWS for part in content.values() if isinstance(part, list))
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
    if small:
        options |= orjson.OPT_INDENT_2
    data = orjson.dumps(head | content, default=_plain, option=options)
    with atomic(path) as temporary:
        temporary.write_bytes(data)


def _plain(value: Any) -> Any:
    """Convert what orjson cannot write itself: tables, and arrays of objects."""
    return records(value) if isinstance(value, Table) else value.tolist()


def result_content(result: Result) -> dict[str, Any]:
    """The content of a setka-result file, in metres and radians, with x north and y east."""
    test = result.global_test
    points = result.points
    summary = "planned solver iterations unknowns defect dof sum_of_squares sigma0 scale critical_w critical_tau"
    columns = point_columns(points) | {
        f"c{'xyz'[i]}{'xyz'[j]}": points.covariance[:, i, j] for i, j in ((0, 1), (0, 2), (1, 2))
    }
    columns |= grid_factors(points, slice(None))
    columns |= {f"s{axis}_control": points.control_covariance[:, i, i].clip(0) ** 0.5 for i, axis in enumerate("xyz")}
    return {
        "title": adjusted_network(result).tables.settings.title,
        **{name: getattr(result, name) for name in summary.split()},
        "confidence": result.confidence,
        "global_test": test and asdict(test) | {"passed": test.passed},
        "options": asdict(result.options),
        "warnings": list(result.warnings),
        "reductions": list(result.reductions),
        "exclusions": list(result.exclusions),
        "groups": list(result.groups.values()),
        "parameters": list(result.parameters),
        "tilts": list(result.tilts),
        "orientations": [{"station": station, "azimuth": zero} for station, zero in result.orientations],
        "points": records(Table(columns)),
        "observations": records(Table(observation_columns(result.observations))),
        "baselines": records(Table(baseline_columns(result.baselines))),
    }
