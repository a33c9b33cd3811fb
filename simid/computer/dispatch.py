"""The list scheduler.

Each chain goes to the worker that is free first (the lowest number on a tie) and stays there.
The control task holds the last worker for the first `control` ticks of every `period`. It
pre-empts the task there, which resumes afterwards; a task that ends just as the control task is
released is not pre-empted. Since the control task is periodic, its effect has a closed form and
needs no events.
"""

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.computer.graph import CONTINUES, NEVER, NEW_PHASE


@kernel
def _after_control(time: int, period: int, control: int) -> int:
    """The first moment from `time` on at which the control task leaves its worker free."""
    if control >= period:
        return NEVER
    return time + max(control - time % period, 0)


@kernel
def _end_between_controls(begin: int, duration: int, period: int, control: int) -> int:
    """When a task that begins in a gap between control tasks has had `duration` of such gaps."""
    if control >= period:
        return NEVER
    interruptions = (begin % period - control + duration - 1) // (period - control)
    if interruptions > NEVER // period:
        return NEVER
    return begin + duration + interruptions * control


@kernel
def dispatch(
    durations: Ints,
    delays: Floats,
    opens: Ints,
    workers: int,
    start: int,
    period: int,
    control: int,
    placed: Ints,
) -> int:
    """Fill `placed` with (worker, begin, end) for each task, and return the last end.

    `delays` lengthen each task by that share of its duration.
    """
    free = np.empty(workers, np.int64)
    shared = workers - 1
    finish = start
    worker = 0
    for task in range(len(durations)):
        if opens[task] == NEW_PHASE:
            for each in range(workers):
                free[each] = finish
        free[shared] = _after_control(free[shared], period, control)
        if opens[task] != CONTINUES:
            worker = 0
            for each in range(workers):
                if free[each] < free[worker]:
                    worker = each
        begin = free[worker]
        duration = durations[task] + int(min(durations[task] * delays[task], float(NEVER)))
        end = begin + duration
        if worker == shared:
            end = _end_between_controls(begin, duration, period, control)
        end = min(end, NEVER)
        placed[task, 0], placed[task, 1], placed[task, 2] = worker, begin, end
        free[worker] = end
        finish = max(finish, end)
    return finish
