"""The time that the periodic tasks leave to identification, as a table that kernels can search.

A periodic job pre-empts identification, which resumes afterwards. Work that ends just as a job
is released is not pre-empted. Times are integer nanoseconds.
"""

import math
from typing import NamedTuple

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.computer.graph import NEVER


class Timetable(NamedTuple):
    """When each worker is taken by periodic jobs.

    A run is a stretch in which one task has the worker. Those of worker w are numbered from
    `first_run[w]` up to `first_run[w + 1]`, in the order of time. Each has a `begin`, an `end`, and
    the worker's total `idle_before` it.

    The runs are known up to the `horizon`, where the flight ends. Beyond it, the periodic tasks
    take their average share of each worker, `loads`.
    """

    begin: Ints
    end: Ints
    idle_before: Ints
    first_run: Ints
    loads: Floats
    horizon: int


@kernel
def _last_at_most(rising: Ints, first: int, stop: int, value: int) -> int:
    """The last index from `first` up to `stop` with at most this value; first - 1 if none has."""
    while first < stop:
        middle = (first + stop) // 2
        if rising[middle] <= value:
            first = middle + 1
        else:
            stop = middle
    return first - 1


@kernel
def next_run(timetable: Timetable, worker: int, time: int) -> int:
    """The worker's first run that ends after `time`; one past its last run if there is none."""
    first = timetable.first_run[worker]
    stop = timetable.first_run[worker + 1]
    return _last_at_most(timetable.end, first, stop, time) + 1


@kernel
def idle_until(timetable: Timetable, worker: int, time: int) -> int:
    """How long in all the worker has been free of periodic jobs by `time`."""
    known = min(time, timetable.horizon)
    spare = max(1.0 - timetable.loads[worker], 0.0)
    beyond = int((time - known) * spare)
    first = timetable.first_run[worker]
    run = _last_at_most(timetable.begin, first, timetable.first_run[worker + 1], known)
    if run < first:
        return known + beyond
    return timetable.idle_before[run] + max(known - timetable.end[run], 0) + beyond


@kernel
def end_of_work(timetable: Timetable, worker: int, ready: int, duration: int) -> int:
    """When work that is ready at `ready` has had the worker for `duration`; at most NEVER."""
    if timetable.loads[worker] == 0.0:
        return min(ready + duration, NEVER)
    horizon = timetable.horizon
    if ready >= horizon:
        return _end_beyond_horizon(timetable.loads[worker], ready, duration)
    needed = idle_until(timetable, worker, ready) + duration
    available = idle_until(timetable, worker, horizon)
    if needed > available:
        return _end_beyond_horizon(timetable.loads[worker], horizon, needed - available)
    first = timetable.first_run[worker]
    run = _last_at_most(timetable.idle_before, first, timetable.first_run[worker + 1], needed - 1)
    if run < first:
        return needed
    return timetable.end[run] + needed - timetable.idle_before[run]


@kernel
def _end_beyond_horizon(load: float, ready: int, duration: int) -> int:
    if load >= 1.0:
        return NEVER
    slowed = math.ceil(min(duration / (1.0 - load), float(NEVER)))
    return min(ready + slowed, NEVER)
