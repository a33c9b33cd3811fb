"""The periodic tasks of a computer, with their times, ranks and workers settled."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Ints
from simid.computer.graph import NEVER, SECOND
from simid.computer.settings import ComputerSettings

_LARGEST_DENOMINATOR = 100_000  # enough for the period of any whole rate up to 100 kHz
_TYPED_PRECISION = 1e-11  # relative: a fraction that was typed to twelve figures
_UNPLACED = -1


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
    simple = Fraction(seconds).limit_denominator(_LARGEST_DENOMINATOR)
    if abs(simple - seconds) < _TYPED_PRECISION * seconds:
        return simple
    return Fraction(max(round(seconds * SECOND), 1), SECOND)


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
    names = ["control", *(task.name for task in settings.tasks)]
    periods = [control_period, *(exact(task.period) for task in settings.tasks)]
    by_rank = sorted(
        range(len(given)), key=lambda i: (given[i].priority is None, given[i].priority, periods[i])
    )
    workers = settings.processor.workers
    tasks = []
    for i, task in enumerate(given):
        if settings.instant:
            time = 0
        elif task.time is None:
            time = priced
        else:
            time = min(round(task.time * SECOND / settings.clock), NEVER)
        if task.worker is not None:
            worker = min(task.worker, workers - 1)  # a budget also prices smaller computers
        elif task is settings.control:
            worker = workers - 1
        else:
            worker = _UNPLACED
        tasks.append(
            Periodic(
                name=names[i],
                period=periods[i],
                time=time,
                offset=round(task.offset * SECOND),
                deadline=round((task.deadline or periods[i]) * SECOND),
                rank=by_rank.index(i),
                worker=worker,
            )
        )
    return _placed(tasks, workers)


def _placed(tasks: list[Periodic], workers: int) -> tuple[Periodic, ...]:
    """The tasks, with those that had no worker spread over the least loaded."""
    placed = {}
    loads = [0.0] * workers
    for task in sorted(tasks, key=lambda task: (task.worker == _UNPLACED, -task.load)):
        worker = loads.index(min(loads)) if task.worker == _UNPLACED else task.worker
        loads[worker] += task.load
        placed[task.name] = task._replace(worker=worker)
    return tuple(placed[task.name] for task in tasks)
