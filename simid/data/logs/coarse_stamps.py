"""Times for rows whose stamps are too coarse to tell them apart.

A recorder writes its rows at a steady rate, and stamps them from a clock that may tick only once a
second. If that clock is read at odd moments, the stamps also skip and repeat.
"""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from simid.base.arrays import Floats, Ints
from simid.base.errors import InputError
from simid.data.logs.stamps import round_steps

_WINDOW = 21  # ticks over which skips and repeats cancel
_FEWEST_TICKS = 10


def is_coarse(t: Floats, signals: Iterable[Floats]) -> bool:
    """Whether rows with one stamp are different samples, rather than a few rows written twice."""
    steps = np.diff(t)
    if steps.all() or not steps.any():
        return False
    skips = len(t) > _WINDOW and steps[steps > 0].min() > 0.999 and steps.max() > 1.999
    for values in signals:
        known = ~np.isnan(values)
        repeats = np.diff(t[known]) == 0
        if (repeats & (np.diff(values[known]) != 0)).any() and (skips or repeats.mean() > 0.1):
            return True
    return False


def spaced(t: Floats) -> Floats:
    """A time for each row. Gaps of more than a few ticks stay gaps."""
    steps = np.diff(t)
    tick = float(np.quantile(steps[steps > 0], 0.25, method="lower"))
    parts = np.split(t, np.flatnonzero(steps > 1.5 * tick) + 1)
    if all(len(f := _firsts(part)) > 1 and np.ptp(np.diff(f)) <= 1 for part in parts) and (
        len(t) > 1.5 * np.count_nonzero(steps)
    ):
        times = [_line(part, _slope(part)) for part in parts]
    else:
        parts = np.split(t, np.flatnonzero(steps > 3.5 * tick) + 1)
        if max(len(_firsts(part)) for part in parts) < _FEWEST_TICKS:
            raise _refusal(t[0])
        times = [_unsteady(part, tick) for part in parts]
    return np.maximum.accumulate(np.concatenate(times))


def _firsts(t: Floats) -> Ints:
    """The rows at which the stamp changes."""
    return np.flatnonzero(np.diff(t)) + 1


def _slope(t: Floats) -> float:
    firsts = _firsts(t)
    return float(np.polyfit(firsts, t[firsts] - t[0], 1)[0])


def _line(t: Floats, step: float) -> Floats:
    firsts = _firsts(t)
    return np.median(t[firsts] - firsts * step) + np.arange(len(t)) * step


def _unsteady(t: Floats, tick: float) -> Floats:
    """An even clock if the stamps only wobble about one. Otherwise rows were lost, or their rate
    wandered, and the times follow the stamps' running mean."""
    firsts = _firsts(t)
    if len(firsts) < 3:
        if len(t) > _WINDOW:
            raise _refusal(t[0])
        return t
    rows = np.arange(len(t))
    step = _slope(t)
    scatter = np.ptp((t - step * rows)[firsts])
    fitting = (s for s in round_steps(step) if np.ptp((t - s * rows)[firsts]) <= 1.1 * scatter)
    line = _line(t, next(fitting, step))
    errors = (t - line)[firsts]
    trend = ndimage.uniform_filter1d(errors, _WINDOW)
    if np.abs(errors - trend).max() > 2 * tick:
        raise _refusal(t[firsts[np.abs(errors - trend).argmax()]])
    if np.ptp(trend) < 0.65 * tick:
        return line
    # With one row a tick, a skip that no later repeat takes back is a lost row.
    late = t - tick * rows
    lost = np.minimum.accumulate(late[::-1])[::-1]
    lost = np.minimum(lost, lost[-min(_FEWEST_TICKS, len(t))])  # the end may yet be taken back
    if (late - lost).max() < 1.01 * tick and np.mean(late - lost) < 0.6 * tick:
        return lost + tick * rows
    return line + np.interp(rows, firsts, trend)


def _refusal(time: float) -> InputError:
    return InputError(
        f"near {time:g} s an uneven number of rows share each time stamp; export finer stamps, "
        "or set log.time = false and log.sample_rate"
    )
