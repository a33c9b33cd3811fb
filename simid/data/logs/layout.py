"""How a delimited file is laid out: its header, units and first row of data."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from simid.base.errors import InputError
from simid.data.logs.cells import find_separator, is_comment, is_value, split, trimmed
from simid.data.logs.numbers import decimal_mark, is_blank
from simid.data.logs.table import Column, plain
from simid.data.logs.units import bare, is_plain, mentions_degrees, parse_unit

_LIKE_DATA = re.compile(r"[-+]?[\d.]++(?:[,;\s|]++[-+]?[\d.]++){3,}\s*")


class Layout(NamedTuple):
    """`heading` holds the trimmed rows above the data, which joined files repeat further down.

    `start` counts the records before the data, and `numeric` lists the columns that hold values.
    """

    separator: str
    columns: list[Column]
    heading: set[tuple[str, ...]]
    start: int
    numeric: list[int]
    decimal: str | None
    notes: list[str]


def find_layout(head: Sequence[str], separator: str | None, names: Collection[str]) -> Layout:
    """The layout of a file from its first records. `names` are the headings that are hoped for."""
    separator = separator or find_separator(head)
    rows = [trimmed(line, separator) for line in head]
    records = {i: row for i, row in enumerate(rows) if row and not is_comment(head[i])}
    records = _from_named_header(records, names)
    numeric = _numeric_columns(list(records.values()))
    first = _first_data(records, numeric)
    data = [row for i, row in records.items() if i >= first]
    width = max(map(len, data))
    header = _header(rows[:first], head, numeric, names)
    if header is None:
        columns = [Column("", "")] * width
        top = 0
        start = first
    else:
        columns = [Column.from_heading(cell) for cell in _headings(head[header], separator, width)]
        top = max(header - 1, 0)
        start = header + 1
        while start < first and not any(map(is_value, records.get(start, ()))):
            start += 1
    for i in range(top, first):
        is_under = header is not None and header < i < start and i in records
        if i != header and (_is_units(rows[i], numeric) or (is_under and _is_terse(rows[i]))):
            # Between spaces, "[s] [deg]" is two units and not a name with its unit.
            units = (
                " ".join(rows[i]).split() if separator == " " and '"' not in head[i] else rows[i]
            )
            columns = _with_units(columns, units, separator)
            start = max(start, i + 1)
    decimal = decimal_mark(cell for row in data for cell in row)
    remarks = [line for i, line in enumerate(head[:start]) if i != header and rows[i]]
    notes = _notes(remarks, columns, has_header=header is not None)
    heading = {tuple(row) for row in rows[:start]}
    return Layout(separator, columns, heading, start, numeric, decimal, notes)


def _names_held(row: list[str], names: Collection[str]) -> int:
    columns = [Column.from_heading(cell) for cell in row]
    return len({plain(text) for column in columns for text in column[:2]} & set(map(plain, names)))


def _from_named_header(
    records: dict[int, list[str]], names: Collection[str]
) -> dict[int, list[str]]:
    """The records from the first header on, so that a preamble's own tables are not the data."""
    for start, row in records.items():
        if row[0][-1:].isdigit() and is_value(row[0]):
            continue
        if _names_held(row, names) > 2 and not any(map(is_value, row)):
            return {i: row for i, row in records.items() if i >= start}
    return records


def _numeric_columns(rows: Sequence[list[str]]) -> list[int]:
    """The columns that hold values rather than text, judged on the rows that hold most values."""
    marks = [[is_value(cell) for cell in row] for row in rows[-200:]]
    most = max(map(sum, marks), default=0)
    if not most:
        raise InputError("no rows of numbers were found; check the file, or set log.separator")
    votes: Counter[int] = Counter()
    for row, values in zip(rows[-200:], marks, strict=True):
        if sum(values) >= min(most, 2):
            for i, cell in enumerate(row):
                if values[i]:
                    votes[i] += 1
                elif not is_blank(cell):
                    votes[i] -= 1
    return sorted(i for i, vote in votes.items() if vote > 0) or [0]


def _first_data(records: dict[int, list[str]], numeric: list[int]) -> int:
    """The first record that starts a run of data. A title may hold a number, but it is alone."""
    numbers = list(records)
    run = 0
    for position, row in enumerate(records.values()):
        cells = [row[i] for i in numeric if i < len(row) and not is_blank(row[i])]
        values = sum(map(is_value, cells))
        run = run + 1 if values > len(cells) / 2 and (run or values >= min(2, len(numeric))) else 0
        if run == 3 or (run and position == len(numbers) - 1):
            return numbers[position - run + 1]
    with_values = (i for i, row in records.items() if any(map(is_value, row)))
    return next(with_values)


def _header(
    rows: Sequence[list[str]], lines: Sequence[str], numeric: list[int], names: Collection[str]
) -> int | None:
    """The row above the data that holds most of `names`, or else is most like a header."""

    def merit(i: int) -> tuple[int, bool, bool, int]:
        return _names_held(rows[i], names), len(rows[i]) > numeric[-1], not is_comment(lines[i]), i

    def is_text(row: list[str]) -> bool:
        words = sum(not is_value(cell) and any(map(str.isalpha, cell)) for cell in row)
        return words > max(sum(map(is_value, row)), len(numeric) > 1)

    candidates = [i for i, row in enumerate(rows) if is_text(row)][-100:]
    merits = [merit(i) for i in candidates]
    # Without a known name, only a full row that is neither units nor a remark will do.
    fitting = [
        each
        for each in merits
        if (each[0] and (each[1] or each[2]))
        or (each[1] and each[2] and not _is_units(rows[each[3]], numeric))
    ]
    return max(fitting)[3] if fitting else None


def _headings(line: str, separator: str, width: int) -> list[str]:
    """The cells of a header above rows of up to `width` cells."""
    cells = trimmed(line, separator)
    if separator == " " and len(cells) > width:
        cells = trimmed(re.sub(r"\s{2,}|\t", "\t", line.strip()), "\t")
        if len(cells) != width:
            raise InputError(
                f"the header has more words than the {width} columns under it; put names that "
                "hold a space in quotes"
            )
    unnamed = len(split(line, separator)) - len(split(line.rstrip(separator + " "), separator))
    return [cell.strip("'") for cell in cells] + [""] * unnamed


def _is_units(row: list[str], numeric: list[int]) -> bool:
    cells = [cell for cell in row if not is_plain(cell)]
    known = sum(bool(parse_unit(cell)) or (len(cell) < 9 and cell[0] in "[(°") for cell in cells)
    angles = any(len(cell) < 9 and mentions_degrees(cell) for cell in cells)
    spread = len(row) > 1 or len(numeric) == 1
    return spread and (known > len(cells) / 2 or (angles and known > 0))


def _is_terse(row: list[str]) -> bool:
    """Whether a row could hold units that simid does not know, such as "counts"."""
    return len(row) > 1 and all(len(cell) < 13 for cell in row) and any(map(str.isalpha, row))


def _with_units(columns: list[Column], units: list[str], separator: str) -> list[Column]:
    if len(units) > len(columns) or (separator == " " and 0 < len(units) < len(columns)):
        raise InputError(
            f"the row of units has {len(units)} cells for {len(columns)} columns; "
            "give each column one, with - for none"
        )
    united = list(columns)
    for i, unit in enumerate(units):
        known = parse_unit(columns[i].unit or "")
        stated = parse_unit(unit)
        if is_plain(unit) or (known and not stated):
            continue
        if known and stated != known:
            raise InputError(
                f"column {columns[i].label!r} has {unit!r} in the row of units; correct one of them"
            )
        united[i] = columns[i]._replace(unit=bare(unit))
    return united


def _notes(remarks: list[str], columns: list[Column], has_header: bool) -> list[str]:
    """What the lines above the data may have meant, where that was not used."""
    notes = []
    if not any(mentions_degrees(column.unit or "") for column in columns):
        notes += [
            f"the line {line[:60]!r} speaks of degrees but converts nothing; if angles are in "
            'degrees, give them unit = "deg" in [log]'
            for line in remarks
            if mentions_degrees(line)
        ][:1]
    skipped = [line for line in remarks if not is_comment(line)]
    if skipped and (not has_header or any(_LIKE_DATA.fullmatch(line) for line in skipped)):
        notes.append(f"the lines up to {skipped[-1][:60]!r} were not taken for data")
    return notes
