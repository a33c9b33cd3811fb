"""Time stamps as seconds: their unit, their order, and the even clock behind rounded ones."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simid.base.arrays import Floats, Ints
from simid.base.errors import InputError
from simid.data.logs.units import TIME, is_plain, parse_unit

_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNIX_TIMES = (9e8, 4e9)  # the years 1998 to 2096
_LONGEST = 1e10

CALENDAR = 1e8
"""Seconds beyond which a stamp is a date."""


class Stamps(NamedTuple):
    """Seconds on the log's own clock, with NaN for blanks.

    Dates and clock times count from the first, whose own value in seconds is `origin`. Stamps
    closer than `precision` cannot be told apart in the numbers that the file gave.
    """

    seconds: Floats
    origin: float
    precision: float


def to_seconds(
    values: NDArray[Any], unit: str | None, slowest: float, notes: list[str], warnings: list[str]
) -> Stamps:
    """Stamps in seconds. Numbers with no `unit` get the only one that gives a likely rate
    for a model whose `slowest` mode has that frequency in rad/s."""
    is_clock = values.dtype.kind == "m"
    known = values[~np.isnan(values)]
    if len(known) < 2:
        raise InputError("there are fewer than two time stamps; check the column")
    if is_clock:
        first = known.min()
        second = np.timedelta64(1, "s")
        return Stamps((values - first) / second, float(first / second), 1e-9)
    if unit is None or is_plain(unit):
        unit = likely_unit(known, slowest, warnings)
        if unit != "s":
            notes.append(f"the time stamps have no unit and were taken to be in {unit}")
    parsed = parse_unit(unit)
    if parsed is None or parsed.powers != TIME:
        raise InputError(f'{unit!r} is no unit of time; give log.time a unit such as "s" or "ms"')
    largest = float(np.abs(known).max())
    if largest * parsed.size > _LONGEST * 10:
        raise InputError(f"the stamp {largest:g} {unit} is beyond any calendar; check the unit")
    origin = known.min() if known.min() * parsed.size > CALENDAR else 0.0
    # Dividing by 1000 gives the nearest float to each stamp; multiplying by 0.001 does not.
    seconds = (values - origin) * max(parsed.size, 1) / max(round(1 / parsed.size), 1)
    is_single = known.max() > 0 and np.array_equal(known, known.astype(np.float32))
    spacing = np.spacing(np.float32(largest) if is_single and (known % 1).any() else largest)
    return Stamps(seconds, origin * parsed.size, max(float(spacing) * parsed.size, 1e-12))


def likely_unit(stamps: Floats, slowest: float, warnings: list[str]) -> str:
    """The unit that makes the stamps a recent Unix time, or gives them a likely rate.

    That is 1.5 to 667 Hz, so that only one unit fits, or up to 50 kHz for seconds. But steps of
    100 to 1,500 may be a fast recorder's microseconds as well as a slow one's milliseconds. They
    are microseconds if the model would be too fast to see otherwise. Milliseconds get a warning
    unless the log would be too short otherwise.
    """
    steps = np.abs(np.diff(stamps))
    if not steps.any():
        raise InputError("the time never changes; check the column")
    step = float(np.median(steps[steps > 0]))
    if step < 1.5:
        step *= np.count_nonzero(steps) / len(steps)
    for unit, size in _UNITS.items():
        if _UNIX_TIMES[0] < stamps[0] * size < _UNIX_TIMES[1] and step * size < 1.5:
            return unit
    if 100 <= step <= 1500:
        duration = step * len(stamps) * 1e-6
        if slowest * step * 1e-3 > np.pi:
            return "us"
        if not (duration < 0.1 or (abs(stamps[0]) < 1e6 and duration * slowest < 1)):
            doubt = (
                f"the stamps rise by {step:g} a row, which leaves their unit open; give log.time "
                f'the unit "us" for {1e6 / step:.4g} Hz or "ms" for {1e3 / step:.3g} Hz'
            )
            if step >= 2000 / 3:
                raise InputError(doubt)
            warnings.append(f"{doubt}. They were taken to be in ms")
    for unit, size in _UNITS.items():
        if step * size < 2 / 3 and step * size > (2e-5 if unit == "s" else 1.5e-3):
            return unit
    raise InputError(
        f"the stamps rise by {step:g} a row, which leaves their unit open; give log.time a unit "
        'such as "s", "ms" or "day", or set log.time = false and log.sample_rate'
    )


def runs(seconds: Floats, notes: list[str]) -> list[Ints]:
    """The rows that have a stamp, in order of time, cut wherever the clock starts again."""
    rows = np.flatnonzero(~np.isnan(seconds))
    steps = np.diff(seconds[rows])
    if not steps.any():
        raise InputError("the time never changes; check the column")
    if np.count_nonzero(steps < 0) > 0.9 * np.count_nonzero(steps):
        notes.append("the rows run backwards in time and were reversed")
        rows = rows[::-1]
        steps = -steps[::-1]
    restarts = steps < -3.5 * np.median(steps[steps > 0])
    if np.count_nonzero(steps < 0) > max(len(rows) / 10, 1):
        if len(np.unique(seconds[rows])) < len(rows):
            raise InputError("the time goes back again and again; check the column")
        restarts[:] = False
    if swapped := np.count_nonzero((steps < 0) & ~restarts):
        notes.append(f"rows that were out of order were sorted: {swapped}")
    parts = np.split(rows, np.flatnonzero(restarts) + 1)
    return [part[np.argsort(seconds[part], kind="stable")] for part in parts]


class Clock(NamedTuple):
    """Sample k was taken at `start + ticks[k]·step`, give or take `jitter` seconds.

    `rounded` says that the stamps left that line, but by no more than their last digit explains.
    """

    start: float
    step: float
    ticks: Floats
    jitter: float
    rounded: bool = False


def find_clock(t: Floats, precision: float) -> Clock:
    """The even clock that is nearest to rising stamps, allowing for samples that are missing."""
    steps = np.diff(t)
    usual = float(np.median(steps))
    if (close := np.abs(steps - usual) < 0.6 * usual).any():
        usual = float(steps[close].mean())
    counted = np.concatenate([[0.0], np.cumsum(np.maximum(np.rint(steps / usual), 1))])
    digit = _last_digit(t, precision)
    clocks = [_line(t, np.arange(len(t), dtype=np.float64), digit, precision)]
    if clocks[0].jitter and counted[-1] >= len(t):
        clocks.append(_line(t, counted, digit, precision))
    return min(clocks, key=lambda clock: clock.jitter)


def _line(t: Floats, ticks: Floats, digit: float, precision: float) -> Clock:
    centred = ticks - ticks.mean()
    step = float(centred @ (t - t[0]) / (centred @ centred))
    scatter = float(np.ptp(t - t[0] - step * ticks))
    # With a digit as large as the step, a missing sample would pass for rounding.
    slack = 2 * precision + (digit if digit < 0.85 * step and scatter > 2 * precision else 0.0)
    is_even = scatter <= 1.3 * slack + 1e-9 * step
    for simple in round_steps(step):
        if np.ptp(t - t[0] - simple * ticks) <= max(slack if is_even else 0, 1.1 * scatter):
            step = simple
            break
    errors = t - t[0] - step * ticks
    jitter = 0.0 if is_even else float(np.abs(errors - errors.mean()).max())
    return Clock(float(t[0]), step, ticks, jitter, is_even and scatter > 1e-3 * step)


def round_steps(step: float) -> list[float]:
    """Steps near this one whose period or rate is a round number, the roundest first."""
    return [
        simple
        for digits in range(5)
        for simple in (float(f"{step:.{digits}e}"), 1 / float(f"{1 / step:.{digits}e}"))
        if abs(simple - step) < 0.01 * step
    ]


def _last_digit(t: Floats, precision: float) -> float:
    """The place value of the last digit that the largest stamps were written with."""
    tail = t[-200:] - t[-1]
    for places in range(10):
        digit = 10.0**-places
        if np.abs(tail - np.rint(tail / digit) * digit).max() <= 2 * precision + 1e-6 * digit:
            return digit
    return 0.0
