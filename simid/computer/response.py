"""The longest that a periodic task can take to respond, whatever the offsets.

Both analyses look through the busy period that starts when all of a worker's tasks are released
together, so a deadline may be longer than the period: Lehoczky's (1990) for fixed priorities, and
Spuri's (1996) for EDF, in which a tie goes against the task.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

from simid.computer.graph import SECOND
from simid.computer.tasks import Periodic

_MOST_JOBS = 20_000  # in a busy period; a longer one is as good as endless


def response_bounds(tasks: Sequence[Periodic], edf: bool) -> dict[str, float]:
    """Each task's bound in seconds; infinite if its worker is overloaded."""
    bounds = {}
    for task in tasks:
        near = [
            each for each in tasks if each.worker == task.worker and each is not task and each.time
        ]
        others = near if edf else [each for each in near if each.rank < task.rank]
        bounds[task.name] = _bound(task, others, edf) / SECOND
    return bounds


def _period(task: Periodic) -> int:
    return math.floor(task.period * SECOND)


def _bound(task: Periodic, others: list[Periodic], edf: bool) -> float:
    everyone = [task, *others]
    period = _period(task)
    longest = _MOST_JOBS * min(map(_period, everyone))
    busy = _fixed_point(partial(_demand, 0, [(each, math.inf) for each in everyone]), longest)
    if busy == math.inf:
        return busy
    releases = set(range(0, int(busy) + 1, period))
    for each in others if edf else ():  # where one more of another task's jobs comes first
        shift = each.deadline - task.deadline
        releases |= {time for time in range(shift, int(busy), _period(each)) if time >= 0}
    worst = float(task.time)
    for release in releases:
        own = (release // period + 1) * task.time
        ahead = [
            (
                each,
                (release + task.deadline - each.deadline) // _period(each) + 1 if edf else math.inf,
            )
            for each in others
        ]
        if release < busy:
            worst = max(worst, _fixed_point(partial(_demand, own, ahead), longest) - release)
    return worst


def _demand(own: int, others: list[tuple[Periodic, float]], span: int) -> int:
    """The work that is released within `span`, counting at most so many jobs of each other task."""
    jobs = (max(min(-(-span // _period(each)), most), 0) * each.time for each, most in others)
    return own + int(sum(jobs))


def _fixed_point(demand: Callable[[int], int], longest: int) -> float:
    span = 1
    while (needed := demand(span)) > span:
        if needed > longest:
            return math.inf
        span = needed
    return span
