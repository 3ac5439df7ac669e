"""Write a network in the format that a path names."""

from pathlib import Path

from setka.formats.gama.writer import write_gkf
from setka.formats.remarks import table_remarks
from setka.formats.tables.csv_writer import write_csv
from setka.formats.tables.writer import network_tables
from setka.formats.tables.xlsx_writer import write_xlsx
from setka.network.tables import Tables

NETWORK_EXTENSIONS = (".gkf", ".csv", ".tsv", ".xlsx", "")


def network_files(path: Path) -> list[Path]:
    """A path without an extension is a folder, with a file for the points and one for the observations."""
    return [path] if path.suffix else [path / "points.csv", path / "observations.csv"]


def write_network(tables: Tables, path: Path) -> list[str]:
    """Returns warnings about what the format does not keep."""
    if path.suffix.lower() == ".gkf":
        return write_gkf(tables, path)
    sheets, remarks = network_tables(tables), table_remarks(tables.settings)
    if path.suffix.lower() == ".xlsx":
        write_xlsx(path, sheets, remarks)
    elif path.suffix:
        write_csv(path, list(sheets.values()), remarks)
    else:
        points, observations = network_files(path)
        write_csv(points, [sheets.pop("points")], remarks)
        write_csv(observations, list(sheets.values()))
    return []
