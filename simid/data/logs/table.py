"""What every kind of recording looks like to the reader, and how a column is found in it."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from simid.base.errors import InputError, suggest
from simid.data.logs.units import split_heading

# In order of preference: beside "time", a column "T" is a temperature or a thrust.
TIME_NAMES = ("time", "timestamp", "t", "times", "tout", "elapsedtime", "datetime", "utc", "zeit")


class Column(NamedTuple):
    """`label` is the whole heading and `name` the same without its unit.

    Columns of one `group` have the same rows, so that they can share time stamps.
    """

    label: str
    name: str
    unit: str | None = None
    group: str = ""

    @classmethod
    def from_heading(cls, heading: str, group: str = "") -> "Column":
        """The column under a heading that may hold a unit."""
        heading = " ".join(heading.split())
        return cls(heading, *split_heading(heading), group)


Reader = Callable[[Collection[int], Collection[int]], dict[int, NDArray[Any]]]


@dataclass(frozen=True)
class Table:
    """An opened recording.

    `read(numbers, stamps)` gives the columns at those indices: floats with NaN for blanks, or,
    for stamps only, datetime64 or timedelta64. It may add to `notes`. `place` names a row as
    the user would find it.
    """

    columns: Sequence[Column]
    read: Reader
    notes: list[str]
    place: Callable[[int], str] = lambda row: f"row {row + 1}"


def plain(name: str) -> str:
    """A name without the differences of case, spacing and Unicode form that people overlook."""
    return re.sub(r"[\s_\u200b\ufeff-]+", "", unicodedata.normalize("NFKC", name).casefold())


def _last_part(name: str) -> str:
    return re.split(r"[./]", name)[-1]


_LIKENESSES: tuple[Callable[[Column, str], bool], ...] = (
    lambda column, key: column.label == key,
    lambda column, key: column.name == key,
    lambda column, key: plain(column.label) == plain(key),
    lambda column, key: plain(column.name) == plain(key),
    lambda column, key: _last_part(column.name) == key,
    lambda column, key: plain(_last_part(column.name)) == plain(key),
)


def _matches(columns: Sequence[Column], key: str, among: Sequence[int]) -> list[int]:
    """The columns that are most like `key`: by heading, by name, or by a dotted name's end."""
    for alike in _LIKENESSES:
        if found := [i for i in among if alike(columns[i], key)]:
            return found
    return []


def find_column(columns: Sequence[Column], key: str | int) -> int:
    """The index of the one column that a name, or a number counted from 1, stands for."""
    if isinstance(key, int):
        if key > len(columns):
            raise InputError(f"column {key} is beyond the last, {len(columns)}; count from 1")
        return key - 1
    if found := _matches(columns, key, range(len(columns))):
        return _only(columns, found, key)
    labels = [repr(column.label)[1:-1][:60] for column in columns if column.label]
    if not labels:
        raise InputError("the log has no header; give each column's number, counted from 1")
    is_garbled = not (key.isascii() or "".join(labels).isascii())
    hint = " (if these are garbled, set log.encoding)" if is_garbled else ""
    raise InputError(f"there is no column {key!r}; {suggest(key, labels)}{hint}")


def find_time(
    columns: Sequence[Column], key: str | int | None, signal: int, taken: Collection[int]
) -> int | None:
    """The column of stamps for the column `signal`: `key`, or else one with a usual name.

    Every PX4 topic and many MATLAB structures have a column of one name. The nearest is meant.
    """
    own = columns[signal]
    group = [i for i, column in enumerate(columns) if column.group == own.group and i not in taken]
    names = TIME_NAMES if key is None else [key] if isinstance(key, str) else []
    found = [(name, i) for name in names for i in _matches(columns, name, group)]
    if not found:
        return None if key is None else find_column(columns, key)

    def nearness(i: int) -> int:
        parents = columns[i].name.split(".")[:-1]
        return len(parents) if own.name.split(".")[: len(parents)] == parents else -1

    name, best = max(found, key=lambda each: nearness(each[1]))
    rivals = [i for other, i in found if other == name and nearness(i) == nearness(best)]
    return _only(columns, rivals, name)


def _only(columns: Sequence[Column], found: list[int], key: str) -> int:
    if len(found) > 1:
        both = " and ".join(f"{i + 1} ({columns[i].label[:60]!r})" for i in found[:2])
        raise InputError(f"columns {both} both match {key!r}; give the full heading or the number")
    return found[0]


def describe(columns: Sequence[Column], index: int) -> str:
    """A column as messages name it."""
    label = columns[index].label
    return f"column {label[:60]!r}" if label else f"column {index + 1}"
