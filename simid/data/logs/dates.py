"""Time stamps in text: numbers, clock times, and dates with times."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simid.data.logs.numbers import Complain, NumberReader, is_blank

_STAMP = re.compile(
    r"(?:(?P<date>\S.{0,30}?)(?:[ T_,]+|(?<=^\d{3}):))??"
    r"(?:(\d{1,2}):)?(\d{1,4}):(\d\d(?:[.,]\d+)?) ?([ap]m)?"
    r" ?(?:Z|UTC|GMT)? ?([-+]\d\d:?(?:\d\d)?)?",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?!.*[aApP][mM])")
_EPOCH = date(1970, 1, 1).toordinal()
_FORMAT = 'give log.time a format such as "%d/%m/%Y %H:%M:%S.%f"'
_UNREADABLE = f"is not a time that simid can read; correct it, or {_FORMAT}"
_DATE_ALONE = (
    "is a date with no time of day; name a column of times in log.time, "
    "or set log.time = false and log.sample_rate"
)


def is_stamp(cell: str) -> bool:
    """Whether a trimmed cell is a clock time or a date in figures, and nothing else."""
    if ":" not in cell:
        return bool(_DATE.fullmatch(cell))
    found = _STAMP.fullmatch(cell)
    return bool(found and (not found["date"] or _days(found["date"])))


class StampReader:
    """Reads one column of stamps, a block of cells at a time.

    The first stamps decide between numbers and clock times. Clock times come back as timedelta64,
    from 1970 if they have a date. pandas reads ISO dates and the user's `pattern`. It would guess
    the order of day and month in other dates, so those are read here: the order matters only when
    the date changes, and an order that makes it the next day is then the one meant.
    """

    def __init__(self, numbers: NumberReader, pattern: str | None) -> None:
        self._numbers = numbers
        self._pattern = pattern
        self._first = ""
        self._date: str | None = None
        self._day = 0
        self._last: float | None = None

    def __call__(self, cells: Sequence[str], complain: Complain) -> NDArray[Any]:
        """The cells as floats or as timedelta64, with NaN or NaT for blanks."""
        if not self._first:  # a spreadsheet may show midnight as a date alone
            firsts = list(islice((c for c in map(str.strip, cells) if not is_blank(c)), 2))
            self._first = max(firsts, key=lambda cell: ":" in cell, default="")
        if not (self._pattern or ":" in self._first):
            if _DATE.fullmatch(self._first) and _days(self._first):
                stripped = [cell.strip() for cell in cells]
                if self._first in stripped:
                    complain(stripped.index(self._first), _DATE_ALONE, True)
            return self._numbers(cells, complain)
        times = np.full(len(cells), np.timedelta64("NaT", "ns"))
        if self._pattern or _ISO.match(self._first):
            times = _by_pandas(cells, self._pattern or "ISO8601", times)
        counts = times.view(np.int64)
        for i in np.flatnonzero(np.isnat(times)).tolist():
            try:
                counts[i] = self._nanoseconds(cells[i].strip())
            except (ValueError, OverflowError) as error:
                if not is_blank(cells[i].strip()):
                    complain(i, str(error) if isinstance(error, ValueError) else _UNREADABLE, True)
        return times

    def _nanoseconds(self, cell: str) -> int:
        if self._pattern:
            raise ValueError("does not fit log.time's format; correct one of them")
        is_midnight = ":" not in cell and len(cell) < 30 and _days(cell).keys() - {"count"}
        found = _STAMP.fullmatch(f"{cell} 0:00:00" if is_midnight else cell)
        if not found:
            raise ValueError(_UNREADABLE)
        day, hours, minutes, rest, half, zone = found.groups()
        hour = int(hours or 0)
        if half:
            hour = hour % 12 + 12 * (half.lower() == "pm")
        if hours is None and (day or half):
            raise ValueError("has no seconds; export the stamps with seconds and their fractions")
        seconds = 3600 * hour + 60 * int(minutes) + float(rest.replace(",", "."))
        if zone:
            offset = 3600 * int(zone[1:3]) + 60 * int(zone[3:].lstrip(":") or 0)
            seconds -= offset if zone[0] == "+" else -offset
        if day is None:
            return round(1e9 * self._unwrapped(seconds, 86400 if hours else 3600))
        if day != self._date:
            self._day += _days_between(self._date, day) if self._date else _first_day(day)
            self._date = day
        return 86400 * 10**9 * self._day + round(1e9 * seconds)

    def _unwrapped(self, seconds: float, period: int) -> float:
        """A clock with no date starts again at midnight, or on the hour if it has no hours."""
        if self._last is not None:
            seconds += period * max(0, round((self._last - seconds) / period))
        self._last = seconds
        return seconds


def _by_pandas(cells: Sequence[str], pattern: str, otherwise: NDArray[Any]) -> NDArray[Any]:
    import pandas as pd  # slow to import

    try:
        dates = pd.to_datetime(
            list(map(str.strip, cells)), format=pattern, utc=True, errors="coerce"
        )
        return np.array(dates.as_unit("ns").asi8).view("timedelta64[ns]")
    except (ValueError, OverflowError, re.error):
        return otherwise


def _first_day(text: str) -> int:
    """Any reading will do, since it only lines up files that were stamped by one clock."""
    return next((day for day in _days(text).values() if abs(day) < 60_000), 0)


def _days(text: str) -> dict[str, int]:
    """The day that a date stands for, in each order of year, month and day that fits it."""
    words = re.findall(r"\d+|[a-z]{3,}", text.casefold())
    if re.fullmatch(r"\d{1,4}( days?)?", text):
        return {"count": int(words[0])}
    parts = [word for word in words if word.isdigit() or word[:3] in _MONTHS]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return {}
    days = {}
    for order in ("ymd", "dmy", "mdy"):
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        try:
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            days[order] = date(int(year) + 2000 * (len(year) < 3), number, int(day)).toordinal()
            days[order] -= _EPOCH
        except (ValueError, OverflowError):
            continue
    return days


def _days_between(first: str, second: str) -> int:
    before = _days(first)
    after = _days(second)
    steps = {after[order] - before[order] for order in before.keys() & after.keys()}
    if 1 in steps:
        return 1
    if len(steps) != 1 or abs(min(steps)) > 36500:
        raise ValueError(f"has a date whose order of day and month is not clear; {_FORMAT}")
    return min(steps)
