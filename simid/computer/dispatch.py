"""The list scheduler of the identification tasks.

Each chain goes to the worker that is free first (the lowest number on a tie) and stays there. The
periodic tasks pre-empt it, and it resumes afterwards; a task that ends just as one of them is
released is not pre-empted. Their runs are known beforehand, so this needs no events.
"""

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.computer.graph import CONTINUES, NEVER, NEW_PHASE


@kernel
def _last_at_most(values: Ints, first: int, stop: int, value: int) -> int:
    """The last index from `first` on whose rising value is at most this; first - 1 if none is."""
    while first < stop:
        middle = (first + stop) // 2
        first, stop = (middle + 1, stop) if values[middle] <= value else (first, middle)
    return first - 1


@kernel
def idle_before(runs: Ints, firsts: Ints, worker: int, load: float, time: int) -> int:
    """How long a worker has been free of periodic tasks by `time`. See `Timeline`.

    After their last run, at the end of the flight, they are taken to keep their average `load`.
    """
    k = _last_at_most(runs[0], firsts[worker], firsts[worker + 1], time)
    if k < firsts[worker]:
        return time
    since = max(time - runs[1, k], 0)
    return runs[3, k] + (since if k + 1 < firsts[worker + 1] else int(since * max(1.0 - load, 0.0)))


@kernel
def _when_idle_for(runs: Ints, firsts: Ints, worker: int, load: float, idle: int) -> int:
    """The first moment by which the worker has been free for so long."""
    k = _last_at_most(runs[3], firsts[worker], firsts[worker + 1], idle - 1)
    if k < firsts[worker]:
        return idle
    rest = idle - runs[3, k]
    if k + 1 == firsts[worker + 1]:
        rest = int(min(np.ceil(rest / (1.0 - load)), float(NEVER))) if load < 1.0 else NEVER
    return min(runs[1, k] + rest, NEVER)


@kernel
def dispatch(
    durations: Ints,
    delays: Floats,
    opens: Ints,
    runs: Ints,
    firsts: Ints,
    loads: Floats,
    start: int,
    placed: Ints,
) -> int:
    """Fill `placed` with (worker, begin, end) for each task, and return the last end.

    `delays` lengthen each task by that share of its duration.
    """
    free = np.empty(len(loads), np.int64)
    finish = start
    worker = 0
    begin = start
    for task in range(len(durations)):
        if opens[task] == NEW_PHASE:
            for each in range(len(loads)):
                free[each] = finish
        first, stop = (worker, worker + 1) if opens[task] == CONTINUES else (0, len(loads))
        begin = NEVER + 1
        idle = 0
        for each in range(first, stop):
            if free[each] < begin:
                had = idle_before(runs, firsts, each, loads[each], free[each])
                ready = max(
                    _when_idle_for(runs, firsts, each, loads[each], had + 1) - 1, free[each]
                )
                if ready < begin:
                    worker = each
                    begin = ready
                    idle = had
        duration = durations[task] + int(min(durations[task] * delays[task], float(NEVER)))
        end = _when_idle_for(runs, firsts, worker, loads[worker], idle + duration)
        placed[task, 0] = worker
        placed[task, 1] = begin
        placed[task, 2] = end
        free[worker] = end
        finish = max(finish, end)
    return finish
