"""The readers and writers of tables that the registry of formats calls."""

from pathlib import Path

from setka.formats.intake import Intake
from setka.formats.raw.fields import text_lines
from setka.formats.registry import Source, network_files
from setka.formats.remarks import table_remarks, without_unwritable_options
from setka.formats.tables.csv_writer import write_csv
from setka.formats.tables.point_lists import with_header
from setka.formats.tables.sheets import starts_a_table, text_sheet
from setka.formats.tables.workbook import workbook_sheets
from setka.formats.tables.writer import network_tables
from setka.formats.tables.xlsx_writer import write_xlsx
from setka.formats.text import decode
from setka.network.tables import Tables
from setka.support.errors import InputError


def read_text(source: Source, intake: Intake) -> None:
    """Take in a text file as a sheet. With --point-columns, a file without a header is a list of points."""
    if intake.point_columns and not starts_a_table(decode(source.data, source.name, intake.encoding, [])):
        intake.sheets.append([with_header(source.name, text_lines(source, intake), intake.point_columns)])
    else:
        intake.sheets.append([text_sheet(source.data, source.name, intake.encoding, intake.reading.notes)])


def read_workbook(source: Source, intake: Intake) -> None:
    if not source.data.startswith(b"PK"):
        raise InputError(f"{source.name}: this is an old .xls or a password-protected workbook; save it as plain .xlsx")
    intake.sheets.append(workbook_sheets(source.data, source.name))


def write_text(tables: Tables, path: Path) -> list[str]:
    """Write a network as one CSV or TSV file, or as two in a folder. Returns warnings about what is not kept."""
    tables, warnings = without_unwritable_options(tables)
    sheets = network_tables(tables)
    remarks = table_remarks(tables.settings)
    if path.suffix:
        write_csv(path, list(sheets.values()), remarks)
    else:
        points, observations = network_files(path)
        write_csv(points, [sheets.pop("points")], remarks)
        write_csv(observations, list(sheets.values()))
    return warnings


def write_workbook(tables: Tables, path: Path) -> list[str]:
    """Write a network as a workbook. Returns warnings about what is not kept."""
    tables, warnings = without_unwritable_options(tables)
    write_xlsx(path, network_tables(tables), table_remarks(tables.settings))
    return warnings
