"""Excel workbooks, through openpyxl. Each sheet becomes delimited text, and is read as that."""

import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from simid.base import limits
from simid.base.errors import InputError, require_known
from simid.base.extras import import_extra
from simid.data.logs.archives import Scratch
from simid.model.log_settings import LogSettings

SHEET_ROWS = 1_048_576  # Excel's own limit
# openpyxl takes about a minute for so many rows, and several for so many cells.
BOOK_ROWS = 4 * SHEET_ROWS
BOOK_CELLS = 50_000_000
_REMEDY = "save the log as CSV"
_ROW_TAGS = (b"<row ", b"<row>", b":row ")  # the last is for writers that use a prefix
_TAGS_A_CELL = 6  # a cell opens and closes itself, its formula and its value
_CHUNK_BYTES = 1 << 22


def sheets(path: Path, settings: LogSettings, scratch: Scratch) -> dict[str, Path]:
    """The visible sheets, or the one that the settings name, as UTF-8 text with tabs."""
    openpyxl = import_extra("openpyxl", "excel")
    try:
        _check_size(path)
        # openpyxl warns of styles that it drops, and raises many kinds of exception for damage.
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            chosen = [each for each in book.worksheets if each.sheet_state == "visible"]
            if settings.sheet is not None:
                require_known("log.sheet: the sheet", [settings.sheet], book.sheetnames)
                chosen = [book[settings.sheet]]
            return {each.title: scratch.write(_lines(each, settings.decimal)) for each in chosen}
    except InputError:
        raise
    except Exception:
        raise InputError("is damaged or is not an Excel workbook; save it again as .xlsx") from None


def _check_size(path: Path) -> None:
    """Refuse a workbook that is too large. Counting its tags is far quicker than parsing them."""
    rows = 0
    tags = 0
    with zipfile.ZipFile(path) as archive:
        for part in archive.infolist():
            if not part.filename.lower().endswith(".xml"):
                continue
            sheet_rows = 0
            with archive.open(part) as file:
                for chunk in _chunks(file):
                    sheet_rows += sum(map(chunk.count, _ROW_TAGS))
                    tags += chunk.count(b"<")
                    _refuse_over("rows in a sheet", sheet_rows, SHEET_ROWS)
                    _refuse_over("rows in the workbook", rows + sheet_rows, BOOK_ROWS)
                    _refuse_over("cells in the workbook", tags // _TAGS_A_CELL, BOOK_CELLS)
            rows += sheet_rows


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    """A tag that is cut between two is not counted, which errs on the side of reading."""
    while chunk := file.read(_CHUNK_BYTES):
        yield chunk


def _refuse_over(what: str, count: int, limit: int) -> None:
    limits.check(f"{what}, so far", count, limit, _REMEDY)


def _lines(sheet: Any, decimal: str | None) -> Iterator[bytes]:
    sheet.reset_dimensions()  # some writers state them wrongly
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        # Rows and cells that a sheet skips are filled in here, so they had no tags to count.
        cells += len(row)
        _refuse_over("rows in a sheet", number, SHEET_ROWS)
        _refuse_over("cells in the workbook", cells, BOOK_CELLS)
        yield ("\t".join(_cells(row, decimal or ".")) + "\n").encode(errors="replace")


def _cells(row: Iterable[Any], decimal: str) -> Iterator[str]:
    for value in row:
        if value is None:
            yield ""
        elif isinstance(value, int | float):
            yield repr(value + 0).replace(".", decimal)  # adding 0 makes a truth value a number
        else:
            yield " ".join(str(value).replace('"', "'").split())
