"""Time stamps in text: numbers, clock times, and dates with times."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simid.data.logs.numbers import CellError, NumberReader, is_blank

_STAMP = re.compile(
    r"(?:(?P<date>\S.{0,30}?)(?:[ T_,]+|(?<=^\d{3}):))??"
    r"(?:(\d{1,2}):)?(\d{1,4}):(\d\d(?:[.,]\d+)?) ?([ap]m)?"
    r" ?(?:Z|UTC|GMT)? ?([-+]\d\d:?(?:\d\d)?)?",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZERO = datetime(2000, 1, 1)
_FORMAT = 'give log.time a format such as "%d/%m/%Y %H:%M:%S.%f"'


def is_stamp(cell: str) -> bool:
    """Whether a trimmed cell is a clock time or a date in figures, and nothing else."""
    if ":" not in cell:
        return bool(_DATE.fullmatch(cell))
    found = _STAMP.fullmatch(cell)
    return bool(found and (not found["date"] or _days(found["date"])))


class StampReader:
    """Reads one column of stamps, a block of cells at a time.

    The first stamp decides between numbers and clock times. Clock times come back as
    timedelta64. The order of day and month matters only when the date changes, and an order that
    makes it the next day is then the one meant.
    """

    def __init__(self, numbers: NumberReader, pattern: str | None) -> None:
        self._numbers, self._pattern = numbers, pattern
        self._is_clock: bool | None = True if pattern else None
        self._date: str | None = None
        self._day = 0
        self._last: float | None = None

    def __call__(self, cells: Sequence[str]) -> NDArray[Any]:
        """The cells as floats or as timedelta64, with NaN or NaT for blanks."""
        if self._is_clock is None:
            first = next((cell for cell in cells if not is_blank(cell.strip())), "")
            self._is_clock = ":" in first
        if not self._is_clock:
            return self._numbers(cells)
        seconds = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                seconds[i] = self._seconds(cell.strip())
            except (ValueError, re.error) as error:
                if not is_blank(cell.strip()):
                    mismatch = "does not fit log.time's format; correct one of them"
                    raise CellError(i, mismatch if self._pattern else str(error)) from None
                seconds[i] = np.nan
        return np.rint(seconds * 1e9).astype("timedelta64[ns]")

    def _seconds(self, cell: str) -> float:
        if self._pattern:
            stamp = datetime.strptime(cell, self._pattern)
            since = stamp.replace(tzinfo=None) - _ZERO - (stamp.utcoffset() or timedelta())
            self._day = self._day or since.days
            return (since - timedelta(self._day)).total_seconds()
        found = _STAMP.fullmatch(cell)
        if not found:
            raise ValueError(f"is not a time that simid can read; correct it, or {_FORMAT}")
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
            return self._unwrapped(seconds, 86400 if hours else 3600)
        if day != self._date:
            self._day += _days_between(self._date, day) if self._date else 0
            self._date = day
        return 86400 * self._day + seconds

    def _unwrapped(self, seconds: float, period: int) -> float:
        """A clock with no date starts again at midnight, or on the hour if it has no hours."""
        if self._last is not None:
            seconds += period * max(0, round((self._last - seconds) / period))
        self._last = seconds
        return seconds


def _days(text: str) -> dict[str, int]:
    """The day that a date stands for, in each order of year, month and day that fits it."""
    words = re.findall(r"\d+|[a-z]{3,}", text.casefold())
    if re.fullmatch(r"\d{1,4}( days?)?", text):
        return {"count": int(words[0])}
    parts = [word for word in words if word.isdigit() or word[:3] in _MONTHS]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    days = {}
    for order in ("ymd", "dmy", "mdy") if len(parts) == 3 else ():
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        try:
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            days[order] = date(int(year) + 2000 * (len(year) < 3), number, int(day)).toordinal()
        except (ValueError, OverflowError):
            continue
    return days


def _days_between(first: str, second: str) -> int:
    before, after = _days(first), _days(second)
    steps = {after[order] - before[order] for order in before.keys() & after.keys()}
    if 1 in steps:
        return 1
    if len(steps) != 1 or abs(min(steps)) > 36500:
        raise ValueError(f"has a date whose order of day and month is not clear; {_FORMAT}")
    return min(steps)
