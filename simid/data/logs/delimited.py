"""Delimited text. It is read in blocks, and only the columns that are needed are kept.

pandas is not used for the rows, because it pads a row that was cut off with blanks, so that what is
left of its last number passes for a sample, and because it loses the numbers of the lines.
"""

import re
from array import array
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import islice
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
from simid.data.logs.numbers import NumberReader, is_blank
from simid.data.logs.table import Table, describe
from simid.model.log_settings import LogSettings

_HEAD_BYTES = 1_000_000
_HEAD_RECORDS = 5_000
# Rows in the first block, which settles the decimal marks; later ones stay in the cache.
_FIRST_BLOCK = 20_000
_BLOCK = 1_000
_CELLS = 1_000_000
_NOT_A_VALUE = re.compile(r"\n(?! *+-?\d)")
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19]")
_SUMMARY = re.compile(r'[\s"]*+(totals?|sum|mean|average|std)\b', re.IGNORECASE)


def text_records(path: Path, settings: LogSettings) -> tuple[Callable[[], Iterator[Record]], bool]:
    """A function that reads the file's records, and whether its encoding is only a guess."""
    with path.open("rb") as file:
        encoding = settings.encoding or detect_encoding(file.read(_HEAD_BYTES))
    return partial(read_records, path, encoding or "cp1252"), encoding is None


def open_delimited(path: Path, settings: LogSettings, names: Collection[str]) -> Table:
    """The file as a table. `names` are the headings that will be asked for."""
    records, guessed = text_records(path, settings)
    found = find_layout(_head(records()), settings.separator, names)
    table = _Body(records, found, settings).table
    if guessed and not all(column.label.isascii() for column in found.columns):
        table.notes.append("the text is not Unicode and was read as cp1252; log.encoding sets that")
    return table


def _head(records: Iterator[Record]) -> list[str]:
    """The first records: any preamble, and enough rows of data to judge by."""
    head: list[str] = []
    size = 0
    like_data = 0
    for _, line in islice(records, _HEAD_RECORDS):
        head.append(line)
        size += len(line)
        like_data += not is_comment(line) and line.lstrip(' \t"-+')[:1].isdigit()
        if like_data > 400 or size > _HEAD_BYTES:
            break
    if not head:
        raise InputError("is empty; give a log with a row for each sample")
    if len(_CONTROL.findall("".join(head[:5]))) > 5:
        raise InputError("is not text or a log that simid knows; export it as CSV")
    return head


class _Body:
    """The rows under the header. `lines` holds the line number of each row that was kept."""

    def __init__(
        self, records: Callable[[], Iterator[Record]], found: Layout, settings: LogSettings
    ) -> None:
        self._records = records
        self._layout = found
        self._settings = settings
        self.notes = list(found.notes)
        self.lines = array("q")
        self.table = Table(
            found.columns, self.read, self.notes, place=lambda _, row: f"line {self.lines[row]}"
        )
        self._may_pass = settings.time_ranges is not None
        self._ended = False
        self._remarks: list[int] = []
        self._short: list[int] = []

    def read(self, numbers: Collection[int], stamps: Collection[int]) -> dict[int, NDArray[Any]]:
        """See `Table.read`."""
        time = self._settings.time
        readers: dict[int, NumberReader | StampReader] = {}
        for i in (*stamps, *numbers):
            reader = NumberReader(self._settings.decimal, self._layout.decimal)
            readers[i] = (
                StampReader(reader, time.format if time else None) if i in stamps else reader
            )
        blocks: dict[int, list[NDArray[Any]]] = {i: [] for i in readers}
        for block in self._blocks(list(readers)):
            limits.check("rows", len(self.lines), limits.SAMPLES, "cut the log")
            for i, cells in zip(readers, block, strict=True):
                blocks[i].append(self._converted(i, readers[i], cells))
        if not self.lines:
            raise InputError("has no rows under its header; check the file")
        columns = {i: np.concatenate(blocks.pop(i)) for i in readers}
        self._account_for_odd_rows([columns[i] for i in numbers])
        return columns

    def _converted(
        self, column: int, reader: NumberReader | StampReader, cells: list[str]
    ) -> NDArray[Any]:
        def complain(position: int, fault: str, is_local: bool) -> None:
            row = len(self.lines) - len(cells) + position
            where = f"line {self.lines[row]}, {describe(self._layout.columns, column)}"
            message = f"{where}: {cells[position].strip()[:40]!r} {fault}"
            self.table.complain(column, row, message, is_local and self._may_pass)

        return reader(cells, complain)

    def _blocks(self, wanted: list[int]) -> Iterator[list[list[str]]]:
        """The cells of each wanted column, for a block of rows at a time."""
        separator = self._layout.separator
        width = len(self._layout.columns)
        records = islice(self._records(), self._layout.start, None)
        size = min(_FIRST_BLOCK, _CELLS // width + 1)
        while not self._ended and (block := list(islice(records, size))):
            lines = [line for _, line in block]
            size = min(size, _BLOCK)
            if separator != " " and {line.count(separator) for line in lines} == {width - 1}:
                text = separator.join(lines)
                cells = text.split(separator)
                starts = "\n".join(["", *cells[::width], *cells[wanted[0] :: width]])
                if '"' not in text and not _NOT_A_VALUE.search(starts):
                    self.lines.extend([number for number, _ in block])
                    yield [cells[i::width] for i in wanted]
                    continue
            if rows := list(self._rows(block, wanted)):
                yield [[row[i] for row in rows] for i in wanted]

    def _rows(self, block: list[Record], wanted: list[int]) -> Iterator[list[str]]:
        """The cells of each row. Only a row that is out of the ordinary is examined."""
        separator = self._layout.separator
        width = len(self._layout.columns)
        for number, line in block:
            cells = split(line, separator)
            if len(cells) == width + 1 and not cells[-1]:
                cells.pop()
            if (
                len(cells) != width
                or not cells[wanted[0]].strip()[:1].isdigit()
                or (not line[0].isdigit() and is_comment(line))
            ):
                cells = self._examined(number, line, cells, wanted)
            if self._ended:
                return
            if cells:
                self.lines.append(number)
                yield cells

    def _examined(self, number: int, line: str, cells: list[str], wanted: list[int]) -> list[str]:
        """The row at its full width, or nothing if it holds no sample."""
        found = self._layout
        width = len(self._layout.columns)
        row_number = len(self.lines)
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
                fault = "starts a table with other headings or units; put it in a file of its own"
                self.table.complain(wanted[0], row_number, f"line {number} {fault}", self._may_pass)
                self._ended = True
                return []
            if words or len(cells) < width:
                self._remarks.append(number)
                return []
        if any(cell.strip() for cell in cells[width:]):
            cause = "; decimal commas need another separator" if found.separator == "," else ""
            fault = f"has {len(cells)} cells, but the table has {width} columns{cause}"
            message = f"line {number} {fault}; correct the line or the header"
            self.table.complain(wanted[0], row_number, message, self._may_pass)
            return [""] * width
        if len(cells) <= max(found.numeric[-1], *wanted):
            self._short.append(row_number)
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
