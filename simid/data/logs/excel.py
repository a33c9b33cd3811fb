"""Excel workbooks, through openpyxl. Each sheet becomes delimited text, and is read as that."""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from simid.base.errors import InputError, require_known
from simid.base.extras import import_extra
from simid.data.logs.archives import Scratch
from simid.model.log_settings import LogSettings


def sheets(path: Path, settings: LogSettings, scratch: Scratch) -> dict[str, Path]:
    """The visible sheets, or the one that the settings name, as UTF-8 text with tabs."""
    openpyxl = import_extra("openpyxl", "excel")
    try:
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


def _lines(sheet: Any, decimal: str | None) -> Iterator[bytes]:
    sheet.reset_dimensions()  # some writers state them wrongly
    for row in sheet.iter_rows(values_only=True):
        yield ("\t".join(_cells(row, decimal or ".")) + "\n").encode(errors="replace")


def _cells(row: Iterable[Any], decimal: str) -> Iterator[str]:
    for value in row:
        if isinstance(value, int | float):
            yield repr(value + 0).replace(".", decimal)
        else:
            yield "" if value is None else " ".join(str(value).replace('"', "'").split())
