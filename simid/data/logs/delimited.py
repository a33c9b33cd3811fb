"""Delimited text. It is read in blocks, and only the columns that are needed are kept."""

import re
from array import array
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simid.base import limits
from simid.base.errors import InputError
from simid.base.text import detect_encoding
from simid.data.logs.cells import Record, is_comment, is_value, read_records, split, trimmed
from simid.data.logs.dates import StampReader
from simid.data.logs.layout import Layout, find_layout
from simid.data.logs.numbers import CellError, NumberReader, is_blank
from simid.data.logs.table import Table, describe
from simid.model.log_settings import LogSettings

_HEAD_BYTES = 1_000_000
_HEAD_RECORDS = 5_000
_BLOCK = 20_000
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19]")
_SUMMARY = re.compile(r'[\s"]*+(totals?|sum|mean|average|std)\b', re.IGNORECASE)


def open_delimited(path: Path, settings: LogSettings, names: Collection[str]) -> Table:
    """The file as a table. `names` are the headings that will be asked for."""
    with path.open("rb") as file:
        encoding = settings.encoding or detect_encoding(file.read(_HEAD_BYTES))
    records = partial(read_records, path, encoding or "cp1252")
    head = _head(records())
    found = find_layout(head, settings.separator, names)
    body = _Body(records, found, settings)
    if encoding is None and not all(column.label.isascii() for column in found.columns):
        body.notes.append("the text is not Unicode and was read as cp1252; log.encoding sets that")
    return Table(found.columns, body.read, body.notes, lambda row: f"line {body.lines[row]}")


def _head(records: Iterator[Record]) -> list[str]:
    """The first records: any preamble, and enough rows of data to judge by."""
    head: list[str] = []
    size = like_data = 0
    for _, line in islice(records, _HEAD_RECORDS):
        head.append(line)
        size += len(line)
        like_data += not is_comment(line) and line.lstrip(' \t"-+')[:1].isdigit()
        if like_data > 400 or size > _HEAD_BYTES:
            break
    if not head:
        raise InputError("is empty; give a log with a row for each sample")
    if len(_CONTROL.findall("".join(head[:5]))) > 5:
        raise InputError("is not text, a MATLAB file or a PX4 log; export it as CSV")
    return head


class _Body:
    """The rows under the header. `lines` holds the line number of each row that was kept."""

    def __init__(
        self, records: Callable[[], Iterator[Record]], found: Layout, settings: LogSettings
    ) -> None:
        self._records, self._layout, self._settings = records, found, settings
        self.notes = list(found.notes)
        self.lines = array("q")
        self._remarks: list[int] = []
        self._short: list[int] = []

    def read(self, numbers: Collection[int], stamps: Collection[int]) -> dict[int, NDArray[Any]]:
        """See `Table.read`."""
        time = self._settings.time
        readers: dict[int, Callable[[Sequence[str]], NDArray[Any]]] = {}
        for i in (*stamps, *numbers):
            reader = NumberReader(self._settings.decimal, self._layout.decimal)
            readers[i] = (
                StampReader(reader, time.format if time else None) if i in stamps else reader
            )
        blocks: dict[int, list[NDArray[Any]]] = {i: [] for i in readers}
        rows = self._rows(list(readers))
        while block := list(islice(rows, _BLOCK)):
            limits.check("rows", len(self.lines), limits.SAMPLES, "cut the log")
            for position, i in enumerate(readers):
                blocks[i].append(self._converted(i, readers[i], [row[position] for row in block]))
        if not self.lines:
            raise InputError("has no rows under its header; check the file")
        columns = {i: np.concatenate(blocks.pop(i)) for i in readers}
        self._account_for_odd_rows([columns[i] for i in numbers])
        return columns

    def _converted(
        self, column: int, reader: Callable[[Sequence[str]], NDArray[Any]], cells: list[str]
    ) -> NDArray[Any]:
        try:
            return reader(cells)
        except CellError as error:
            line = self.lines[error.position - len(cells)]
            cell = cells[error.position].strip()[:40]
            where = describe(self._layout.columns, column)
            raise InputError(f"line {line}, {where}: {cell!r} {error}") from None

    def _rows(self, wanted: list[int]) -> Iterator[tuple[str, ...]]:
        """The wanted cells of each row. Only a row that is out of the ordinary is examined."""
        separator, width = self._layout.separator, len(self._layout.columns)
        pick, probe = itemgetter(*wanted, 0), wanted[0]
        keep = self.lines.append
        for number, line in islice(self._records(), self._layout.start, None):
            cells = split(line, separator)
            if len(cells) == width + 1 and not cells[-1]:
                cells.pop()
            if (
                len(cells) != width
                or not cells[probe].strip()[:1].isdigit()
                or (not line[0].isdigit() and is_comment(line))
            ):
                cells = self._examined(number, line, cells, wanted)
            if cells:
                keep(number)
                yield pick(cells)

    def _examined(self, number: int, line: str, cells: list[str], wanted: list[int]) -> list[str]:
        """The row at its full width, or nothing if it holds no sample."""
        found, width = self._layout, len(self._layout.columns)
        if is_comment(line):
            return []
        if _SUMMARY.match(line) and 0 in found.numeric:
            self._remarks.append(number)
            return []
        if len(cells) > width or "#" in line:
            cells = split(re.split(r"\s#(?!N)", line)[0], found.separator)
        used = [cells[i].strip() for i in wanted if i < len(cells)]
        if not any(map(is_value, used)):
            row = trimmed(line, found.separator)
            if tuple(row) in found.heading or all(map(is_blank, row)):
                return []
            words = sum(not is_blank(cell) for cell in used)
            if words > 1 and len(row) > found.numeric[-1] and not any(map(is_value, row)):
                raise InputError(
                    f"line {number} starts a table with other headings or units; "
                    "put it in a file of its own"
                )
            if words or len(cells) < width:
                self._remarks.append(number)
                return []
        if any(cell.strip() for cell in cells[width:]):
            cause = "; decimal commas need another separator" if found.separator == "," else ""
            raise InputError(
                f"line {number} has {len(cells)} cells, but the table has {width} columns{cause}; "
                "correct the line or the header"
            )
        if len(cells) <= max(found.numeric[-1], *wanted):
            self._short.append(len(self.lines))
        return cells + [""] * (width - len(cells))

    def _account_for_odd_rows(self, signals: list[NDArray[Any]]) -> None:
        """Short rows are a habit of the writer if they are common, and damage if they are rare."""
        if self._remarks:
            self.notes.append(
                f"lines of text among the data were skipped: {len(self._remarks)}, "
                f"from line {self._remarks[0]}"
            )
        if not self._short:
            return
        which = f"{len(self._short)}, from line {self.lines[self._short[0]]}"
        if len(self._short) <= max(1, len(self.lines) // 10):
            for values in signals:
                values[self._short] = np.nan
            self.notes.append(f"rows with too few cells were left out: {which}")
        elif self._layout.separator == " ":
            raise InputError(
                f"rows have too few cells ({which}), and spaces do not show which are missing; "
                "write NaN in them"
            )
        else:
            self.notes.append(f"rows that end early were taken to end in blanks: {which}")
