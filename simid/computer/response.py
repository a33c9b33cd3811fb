"""The longest that a periodic task can take to respond, whatever the offsets.

Both analyses look through the busy period that starts when all of a worker's tasks are released
together, so a deadline may be longer than the period: Lehoczky's (1990) for fixed priorities, and
Spuri's (1996) for EDF, in which a tie goes against the task.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from simid.computer.graph import SECOND
from simid.computer.tasks import Periodic

_MOST_JOBS = 20_000  # in a busy period; a longer one is as good as endless


class _Interference(NamedTuple):
    """Another task, of which at most so many jobs run ahead of the one that is analysed."""

    task: Periodic
    most_jobs: float = math.inf


def response_bounds(tasks: Sequence[Periodic], edf: bool) -> dict[str, float]:
    """Each task's bound in seconds; infinite if its worker is overloaded."""
    bounds = {}
    for task in tasks:
        others = [
            each
            for each in tasks
            if each is not task and each.worker == task.worker and each.time > 0
        ]
        if not edf:
            others = [each for each in others if each.rank < task.rank]
        bounds[task.name] = _bound(task, others, edf) / SECOND
    return bounds


def _period(task: Periodic) -> int:
    return math.floor(task.period * SECOND)


def _bound(task: Periodic, others: list[Periodic], edf: bool) -> float:
    """The worst response, in ticks, of any job of `task` in the busy period."""
    everyone = [task, *others]
    longest = _MOST_JOBS * min(map(_period, everyone))
    all_jobs = [_Interference(each) for each in everyone]
    busy_period = _fixed_point(partial(_demand, 0, all_jobs), longest)
    if busy_period == math.inf:
        return math.inf
    period = _period(task)
    releases = set(range(0, int(busy_period), period))
    if edf:
        for other in others:  # where one more of its jobs has the earlier deadline
            first = other.deadline - task.deadline
            releases |= {t for t in range(first, int(busy_period), _period(other)) if t >= 0}
    worst = float(task.time)
    for release in releases:
        own_work = (release // period + 1) * task.time
        if edf:
            ahead = [_due_by(other, release + task.deadline) for other in others]
        else:
            ahead = [_Interference(other) for other in others]
        finish = _fixed_point(partial(_demand, own_work, ahead), longest)
        worst = max(worst, finish - release)
    return worst


def _due_by(task: Periodic, deadline: int) -> _Interference:
    """The jobs of a task whose deadlines are no later than this one."""
    return _Interference(task, max((deadline - task.deadline) // _period(task) + 1, 0))


def _demand(own_work: int, ahead: list[_Interference], span: int) -> int:
    """A task's own work, and the work that is released ahead of it within `span`."""
    total = own_work
    for task, most_jobs in ahead:
        released = (span + _period(task) - 1) // _period(task)
        total += int(min(released, most_jobs)) * task.time
    return total


def _fixed_point(demand: Callable[[int], int], longest: int) -> float:
    """The first span that holds its own demand; infinite if that is beyond `longest`."""
    span = 1
    while (needed := demand(span)) > span:
        if needed > longest:
            return math.inf
        span = needed
    return span
