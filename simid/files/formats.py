"""Results as files: strict JSON, and CSV that a spreadsheet will not run."""

import csv
import io
import json
import math
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

FORMAT = 3
"""The format number of a result folder. See `simid.files.results` for the earlier ones."""

Columns = Mapping[str, Any]
"""Headings, each with an array or a list; all have the same length."""

_ROWS_AT_ONCE = 5_000
_FORMULA = ("=", "+", "-", "@")  # a spreadsheet takes a cell that starts like this for one


def json_text(value: Any) -> str:
    """`value` as strict JSON, in which NaN and the infinities are null."""
    return json.dumps(plain(value), indent=2, allow_nan=False) + "\n"


def plain(value: Any, strict: bool = True) -> Any:
    """`value` in JSON's own types. NaN and the infinities are None, if it is to be `strict`."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, float):
        return None if strict and not math.isfinite(value) else value
    if isinstance(value, BaseModel):
        value = value.model_dump()
    if isinstance(value, Mapping):
        return {str(key): plain(each, strict) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each, strict) for each in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag], strict)
    return os.fspath(value) if isinstance(value, os.PathLike) else repr(value)


def csv_chunks(columns: Columns) -> Iterator[str]:
    """A CSV file, a few thousand rows at a time. Numbers keep every digit, and NaN is empty."""
    yield _lines([[_field(name) for name in columns]])
    for start in range(0, max(map(len, columns.values()), default=0), _ROWS_AT_ONCE):
        pieces = [_fields(column[start : start + _ROWS_AT_ONCE]) for column in columns.values()]
        yield _lines(zip(*pieces, strict=True))


def _lines(rows: Any) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def _fields(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiu" and np.isfinite(values).all():
        return values.tolist()
    return [_field(value) for value in values]


def _field(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA) else value
    return None if isinstance(value, float | np.floating) and math.isnan(value) else value


def unquoted(cell: str) -> str:
    """The text that `csv_chunks` wrote as `cell`."""
    return cell[1:] if cell.startswith("'") and cell[1:].lstrip().startswith(_FORMULA) else cell
