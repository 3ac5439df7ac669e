import io
import zipfile

import openpyxl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import setka

POINTS = "id,z,fix\nA,100,z\n"
ROWS = [
    ["type", "from", "to", "value", "sigma", "note"],
    ["dh", "A", "B", 1.0, 1],
    ["dh", "A", "C", 2.0, 1],
    ["dh", "A", "D", 3.0, 1],
]


def by_xlsxwriter(change):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet("obs")
        for number, row in enumerate(ROWS):
            sheet.write_row(number, 0, row)
        change(sheet)
    return content.getvalue()


def by_openpyxl(change):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.title = "obs"
    for row in ROWS:
        book.active.append(row)
    change(book.active)
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (by_xlsxwriter(lambda s: s.write_formula("E3", "=1/0", None, "#DIV/0!")), "line 3.*'sigma'.*#DIV/0!"),
        (by_xlsxwriter(lambda s: s.write_formula("B3", "=X9", None, "#N/A")), "line 3.*'from'.*#N/A$"),
        (by_xlsxwriter(lambda s: s.write_formula("D3", "=1+1")), "line 3.*'value'.*never calculated"),
        (by_openpyxl(lambda s: s.cell(4, 4, "=1+2")), "line 4.*'value'.*never calculated"),
        (by_openpyxl(lambda s: s.append(["=A4", "=B4", "=C4"])), "line 5.*'type'.*never calculated"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_cell_without_a_value_is_refused(content, words, read):
    with pytest.raises(setka.InputError, match=words):
        read(POINTS, content)


def test_calculated_formulas_and_errors_in_other_columns_do_no_harm(read):
    def change(sheet):
        sheet.write_formula("D3", "=1+1.5", None, 2.5)
        sheet.write_formula("F3", "=1/0", None, "#DIV/0!")
        sheet.write_formula("H9", "=1/0", None, "#DIV/0!")

    assert setka.adjust(read(POINTS, by_xlsxwriter(change))).points["C"].z == pytest.approx(102.5)


def test_merged_cells_reach_all_their_rows(read):
    def change(sheet):
        sheet.insert_rows(1)
        sheet["A1"] = "Levelling of 2026"
        for cells in ("A1:F1", "A3:A5", "B3:B5", "D4:D5"):
            sheet.merge_cells(cells)

    assert setka.adjust(read(POINTS, by_openpyxl(change))).points.xyz[1:, 2] == pytest.approx([101, 102, 102])


def test_hidden_rows_and_sheets_are_read_and_named(read):
    def change(sheet):
        sheet.row_dimensions[3].hidden, sheet.sheet_state = True, "veryHidden"
        sheet.parent.create_sheet("empty")

    result = setka.adjust(read(POINTS, by_openpyxl(change)))
    assert result.points["C"].z == pytest.approx(102)
    assert "[obs] is a hidden sheet" in result.warnings[0]
    assert "[obs], line 3: these rows are hidden" in result.warnings[1]


def test_any_markup_gives_a_network_or_a_clear_error(read):
    def change(sheet):
        sheet.merge_cells("B2:B4")
        sheet.row_dimensions[3].hidden, sheet["F2"] = True, "=1"

    with zipfile.ZipFile(io.BytesIO(by_openpyxl(change))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    swaps = [b"B2", b"B4", b"F2", b'r="3"', b"rId1", b"obs", b"<f>", b"sheet1"]
    splinters = [b"A1", b"XFD99999999", b"A0", b"", b'r="-1"', b'r="x"', b"E3", b"<f/><f>", b"../..", b"F9"]

    @settings(max_examples=150)
    @given(st.lists(st.tuples(st.sampled_from(swaps), st.sampled_from(splinters), st.integers(1, 2)), max_size=3))
    def fuzz(edits):
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name, part in parts.items():
                for edit in edits:
                    part = part.replace(*edit)
                archive.writestr(name, part)
        try:
            assert "A" in read(POINTS, content.getvalue()).point_ids
        except setka.InputError as error:
            assert "1.csv" in str(error)

    fuzz()
