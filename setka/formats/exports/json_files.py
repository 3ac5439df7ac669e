"""Write JSON. Every file names its format and that format's version; what is not finite becomes null."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import orjson

from setka._version import __version__
from setka.adjustment.baselines import baseline_columns
from setka.adjustment.observations import observation_columns
from setka.adjustment.points import grid_factors, point_columns
from setka.adjustment.result import Result, adjusted_network
from setka.formats.cells import ROWS_AT_A_TIME, joined_rows, json_cells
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
    lengths = [
        part.row_count if isinstance(part, Table) else len(part)
        for part in content.values()
        if isinstance(part, list | Table)
    ]
    with atomic(path) as temporary, temporary.open("wb") as file:
        if max(lengths, default=0) < _INDENTED_ROWS:
            file.write(_encoded(head | content, orjson.OPT_INDENT_2))
        else:
            file.writelines(_in_pieces(head | content))
        file.write(b"\n")


def _encoded(value: Any, option: int = 0) -> bytes:
    return orjson.dumps(value, default=_plain, option=orjson.OPT_SERIALIZE_NUMPY | option)


def _in_pieces(content: dict[str, Any]) -> Iterator[bytes]:
    """The JSON of a large file. Its tables are written from their columns, without a dictionary for each row."""
    for number, (name, part) in enumerate(content.items()):
        yield (b"," if number else b"{") + _encoded(name) + b":"
        yield from _records_in_pieces(part) if isinstance(part, Table) and part.row_count else [_encoded(part)]
    yield b"}"


def _records_in_pieces(table: Table) -> Iterator[bytes]:
    first_key, *other_keys = (_encoded(name) + b":" for name in table)
    between_records = b"},{" + first_key
    joints = [*(b"," + key for key in other_keys), between_records]
    yield b"[{" + first_key
    for first in range(0, table.row_count, ROWS_AT_A_TIME):
        text = joined_rows([json_cells(column[first : first + ROWS_AT_A_TIME]) for column in table.values()], joints)
        is_last = first + ROWS_AT_A_TIME >= table.row_count
        yield text.removesuffix(between_records) if is_last else text
    yield b"}]"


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
        "points": Table(columns),
        "observations": Table(observation_columns(result.observations)),
        "baselines": Table(baseline_columns(result.baselines)),
    }
