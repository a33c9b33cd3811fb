"""From the lines of delimited text to cells: records, comments and the separator."""

import csv
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, count, islice
from pathlib import Path

from simid.base.errors import InputError
from simid.data.logs.dates import is_stamp
from simid.data.logs.numbers import is_number

LINE_LENGTH = 1_000_000

_CHUNK = 50_000  # characters
_PADDING = "\0\x1a\ufeff"
_SEPARATORS = "\t;|, "
_MARK = re.compile(r"^[\s#%!*/]*(?:(?:units?|columns?|fields?|names?)\s*[:=] *)?", re.I)
# Between spaces, a quoted text, a date with its time, and a name with its unit are one cell each.
_WORD = re.compile(
    r'"[^"]*+"|\d[\w./-]{5,10} \d\d?:\S++(?: [AP]M\b)?|[(\[]\S++|\S++(?: [(\[][^\s()\[\]]++[)\]])?'
)
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *+"(?:[^"]|"")*+$')
_STARTS_AS_DATA = re.compile(r'"?[-+]?\d[\d.:T /-]*+"?[,;\t|]\s*+"?[-+\d]')

Record = tuple[int, str]


def read_records(path: Path, encoding: str) -> Iterator[Record]:
    """Each line with its number. A quoted cell that holds line breaks stays in one record."""
    return chain.from_iterable(_chunks(path, encoding))


def _chunks(path: Path, encoding: str) -> Iterator[Iterator[Record]]:
    """The records in batches. Most batches hold nothing that needs a look at each line."""
    numbers = count(1)
    with path.open(encoding=encoding, errors="replace") as file:
        rest = zip(numbers, iter(partial(file.readline, LINE_LENGTH), ""), strict=False)
        try:
            while text := file.read(_CHUNK) + file.readline(LINE_LENGTH):
                lines = text.removesuffix("\n").split("\n")
                own = zip(islice(numbers, len(lines)), lines, strict=True)
                is_plain = all(lines) and not any(each in text for each in '"' + _PADDING)
                yield own if is_plain and len(text) < LINE_LENGTH else _examined(own, rest)
        except UnicodeError:
            raise InputError(f"is not in the encoding {encoding}; correct log.encoding") from None


def _examined(lines: Iterator[Record], rest: Iterator[Record]) -> Iterator[Record]:
    for number, line in lines:
        if len(line) >= LINE_LENGTH:
            if line.endswith("\0" * 1000):
                continue  # the unused rest of a file that a logger sized in advance
            raise InputError(
                f"line {number} reaches the limit of {LINE_LENGTH:,} characters; "
                "put each sample on a line of its own"
            )
        if '"' in line and line.count('"') % 2 and not is_comment(line):
            line = _closed(number, line, chain(lines, rest))
        if line := line.strip(_PADDING):
            yield number, line


def _closed(number: int, record: str, lines: Iterator[Record]) -> str:
    if not _OPEN_QUOTE.search(record):
        return record
    for _, line in islice(lines, 20):
        if _STARTS_AS_DATA.match(line):
            break
        record += "\n" + line.removesuffix("\n")
        if record.count('"') % 2 == 0:
            return record
    raise InputError(f"line {number} opens a quote that is not closed; close or remove it")


def split(line: str, separator: str) -> list[str]:
    """The cells of a record. A space stands for any run of spaces and tabs."""
    if separator == " ":
        if '"' in line or ":" in line or "(" in line or "[" in line:
            return [cell.strip('"') for cell in _WORD.findall(line)]
        return line.split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except (csv.Error, ValueError):
        return line.split(separator)


def is_comment(line: str) -> bool:
    """Whether a line is a remark. A spreadsheet's #N/A in the first cell is not."""
    start = line.lstrip(' \t"')
    return start.startswith(("#", "%", "!", "*", "//")) and not start.startswith("#N/A")


def is_value(cell: str) -> bool:
    """Whether a trimmed cell is a number or a time stamp."""
    return len(cell) < 400 and (is_number(cell) or is_stamp(cell))


def trimmed(line: str, separator: str) -> list[str]:
    """The cells of a record without a comment mark, padding, or empty cells at its end."""
    cells = split(_MARK.sub("", line) if is_comment(line) else line, separator)
    cells = [cell.strip().strip("\ufeff") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_separator(head: Sequence[str]) -> str:
    """The separator under which most digits fall into whole values."""
    lines = [line for line in head if line.strip() and not is_comment(line)]

    def digits_read(separator: str) -> int:
        rows = [trimmed(line, separator) for line in lines[-40:]]
        values = (cell for row in rows if len(row) > 1 for cell in row if is_value(cell))
        return sum(map(str.isdigit, "".join(values)))

    best = max(_SEPARATORS, key=digits_read)
    return " " if best == "\t" and lines and _only_lined_up(lines) else best


def _only_lined_up(lines: Sequence[str]) -> bool:
    """Whether runs of tabs line the cells up, rather than mark blank ones."""
    rows = [line.split("\t") for line in lines]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    full = [row for row, cells in zip(rows, filled, strict=True) if cells == filled[-1]]
    is_regular = set(filled[len(filled) // 2 :]) == {filled[-1]}
    return (
        is_regular and len({len(row) for row in full}) > 1 and any("" in row[:-1] for row in full)
    )
