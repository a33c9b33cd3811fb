"""The periodic tasks of a computer, with their times, ranks and workers settled."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Ints
from simid.computer.graph import NEVER, SECOND
from simid.computer.settings import ComputerSettings


class Periodic(NamedTuple):
    """Times are in ticks, except the exact `period` in seconds. Rank 0 is the highest."""

    name: str
    period: Fraction
    time: int
    offset: int
    deadline: int
    rank: int
    worker: int

    @property
    def load(self) -> float:
        """The share of a worker that it needs."""
        return self.time / SECOND / float(self.period)


def exact(seconds: float) -> Fraction:
    """The simple fraction that a period was meant to be, such as 1/3 for 0.333333333333."""
    near = Fraction(seconds).limit_denominator(100_000)
    return (
        near
        if abs(near - seconds) < 1e-11 * seconds
        else Fraction(max(round(seconds * SECOND), 1), SECOND)
    )


def multiples(period: Fraction, count: int) -> Ints:
    """The ticks of the first so many multiples. They are rounded down one by one, so that two
    periods agree wherever they should."""
    whole, rest = divmod(period.numerator * SECOND, period.denominator)
    numbers = np.arange(count, dtype=np.int64)
    return numbers * whole + numbers * rest // period.denominator


def periodic_tasks(
    settings: ComputerSettings, control_period: Fraction, priced: int
) -> tuple[Periodic, ...]:
    """The control task, which takes `priced` ticks unless its time is given, and then the others.

    Ranks are rate monotonic unless given. The control task runs on the last worker, and each task
    without a worker goes to the least loaded, the heaviest first.
    """
    given = (settings.control, *settings.tasks)
    workers = settings.processor.workers
    names = ["control", *(task.name for task in settings.tasks)]
    periods = [control_period, *(exact(task.period) for task in settings.tasks)]
    order = sorted(
        range(len(given)), key=lambda i: (given[i].priority is None, given[i].priority, periods[i])
    )
    tasks = []
    for i, task in enumerate(given):
        time = (
            priced if task.time is None else min(round(task.time * SECOND / settings.clock), NEVER)
        )
        deadline = round((task.deadline or periods[i]) * SECOND)
        worker = task.worker if task.worker is not None else -1 if i else workers - 1
        ticks = 0 if settings.instant else time, round(task.offset * SECOND), deadline
        tasks.append(
            Periodic(names[i], periods[i], *ticks, order.index(i), min(worker, workers - 1))
        )
    loads = [0.0] * workers
    for i in sorted(range(len(tasks)), key=lambda i: (tasks[i].worker < 0, -tasks[i].load)):
        if tasks[i].worker < 0:
            tasks[i] = tasks[i]._replace(worker=loads.index(min(loads)))
        loads[tasks[i].worker] += tasks[i].load
    return tuple(tasks)
