"""Long sheets are written without XlsxWriter's cells. Two independent readers must find the same in both ways."""

import numpy as np
import openpyxl
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import MonkeyPatch
from python_calamine import CalamineWorkbook

from setka.formats.tables import xlsx_writer
from setka.planning.table import Table

TRAPS = ["=1+1", "<r>x</r>", " a ", "a\r\nb", "_x0041_", "\x01", "{0}", "&amp;", "null", "007", ""]
# XlsxWriter keeps 16 digits, and the other way keeps all.
NUMBERS = st.floats(width=32).map(lambda number: float(f"{number:.15g}"))


def cells_of(path):
    by_calamine = CalamineWorkbook.from_path(path).get_sheet_by_name("long").to_python()
    sheet = openpyxl.load_workbook(path)["long"]
    assert all(cell.data_type != "f" for row in sheet.iter_rows() for cell in row)
    return by_calamine, sheet.dimensions, sheet.freeze_panes, [cell.value for cell in sheet["B"]]


@settings(max_examples=30)
@given(st.lists(st.tuples(st.sampled_from(TRAPS) | st.text(max_size=8), NUMBERS), min_size=1, max_size=9))
@example([(text, np.nan) for text in TRAPS])
def test_a_long_sheet_holds_what_a_short_one_would(tmp_path_factory, rows):
    texts, numbers = zip(*rows, strict=True)
    counts = np.arange(len(rows))
    mixed = np.array([(True, 1, 1.5, "1")[count % 4] for count in counts], object)
    columns = {"id": np.array(texts, object), "x": np.array(numbers), "n": counts, "odd": counts % 2 > 0, "m": mixed}
    tables = {"long": Table(columns), "other": Table({"a": counts})}
    folder = tmp_path_factory.mktemp("sheets")
    xlsx_writer.write_xlsx(folder / "short.xlsx", tables, ["# remark"])
    with MonkeyPatch.context() as patch:
        patch.setattr(xlsx_writer, "_LONG_TABLE", 0)
        patch.setattr("setka.formats.tables.xlsx_rows.ROWS_AT_A_TIME", 4)
        xlsx_writer.write_xlsx(folder / "long.xlsx", tables, ["# remark"])
    assert cells_of(folder / "long.xlsx") == cells_of(folder / "short.xlsx")
