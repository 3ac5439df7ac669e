"""An XLSX workbook as sheets."""

import io
import re
import zipfile

from setka.formats import limits
from setka.formats.tables.markup import sheet_markups
from setka.formats.tables.sheets import Sheet, cell_text
from setka.support.errors import InputError

_CELL_REFERENCE = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]{3,}|[A-Z]{1,2}(?=[0-9]{6}))([0-9]+)"')


def workbook_sheets(data: bytes, name: str) -> list[Sheet]:
    """The sheets of a workbook, each with its markup."""
    from python_calamine import CalamineWorkbook

    try:
        _check_limits(data, name)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            markups = sheet_markups(archive)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        cells = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in book.sheet_names}
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged file can make the Rust reader panic, which is no Exception
        raise InputError(f"{name}: this is not a workbook that can be read ({str(error)[:200]})") from None
    return [
        Sheet(
            f"{name} [{title}]",
            [list(map(cell_text, row)) for row in rows],
            list(range(1, len(rows) + 1)),
            markup=markups.get(title),
        )
        for title, rows in cells.items()
    ]


def _check_limits(data: bytes, name: str) -> None:
    """Refuse a workbook that would exhaust the memory.

    The reader unpacks every part, and allocates the whole rectangle that a sheet's cells span.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > limits.LARGEST_WORKBOOK:
            raise InputError(
                f"{name}: unpacked, the workbook is over the limit of {limits.LARGEST_WORKBOOK / 2**30:g} GiB"
            )
        if not any(part.startswith("xl/") for part in archive.namelist()):
            raise InputError(f"{name}: this archive is not an .xlsx workbook; save the tables as .xlsx or CSV")
        for part in (part for part in archive.namelist() if part.endswith((".xml", ".rels"))):
            content = archive.read(part)
            widest = 64
            longest = 100_000
            if b"<!ENTITY" in content.replace(b"\0", b""):  # UTF-16 too
                raise InputError(f"{name}: XML entities are not supported")
            for letters, digits in _CELL_REFERENCE.findall(content):
                column = sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1][:5]))
                widest = max(widest, column)
                longest = max(longest, int(digits[:12]))
                if widest * longest > limits.MOST_CELLS:
                    raise InputError(f"{name}: the cells of a sheet span more than the limit of {limits.MOST_CELLS:,}")
