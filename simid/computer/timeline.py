"""The periodic tasks' schedule for a whole flight.

Each task stays on its worker, where the highest rank or the earliest deadline pre-empts the rest.
A late job is not dropped: its successors queue behind it. Identification ranks below all of them,
so this schedule does not depend on it and is worked out once.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simid.base import limits
from simid.base.arrays import Ints
from simid.base.jit import kernel
from simid.computer.graph import NEVER, SECOND
from simid.computer.tasks import Periodic, multiples


class Task(NamedTuple):
    """A task as it ran. Time for which identification was pre-empted lies within its span."""

    stage: str
    worker: int
    start: int
    finish: int


class TaskRecord(NamedTuple):
    """A periodic task's jobs in one flight. A job that is still waiting at the end counts with
    the time that it has waited, and as missed if its deadline has passed."""

    finished: int
    missed: int
    worst_response_s: float


class Timeline:
    """The rows of `jobs[i]` are the release, start and finish of each of task i's jobs.

    Worker w is busy in the columns from `firsts[w]` to `firsts[w + 1]` of `runs`, whose rows are
    a run's begin, its end, its task, and the idle time before it.
    """

    def __init__(self, tasks: tuple[Periodic, ...], workers: int, edf: bool, end: int) -> None:
        self.tasks = tasks
        self.workers = workers
        self.end = end
        counts = [
            max(int((end - task.offset + 1) / (task.period * SECOND)) + 1, 0) for task in tasks
        ]
        limits.check(
            "jobs of the periodic tasks", sum(counts), limits.SAMPLES, "lengthen their periods"
        )
        edges = np.cumsum([0, *counts])
        jobs = np.full((3, edges[-1]), NEVER)
        self.jobs = np.split(jobs, edges[1:-1], axis=1)
        for task, own in zip(tasks, self.jobs, strict=True):
            own[0] = task.offset + multiples(task.period, own.shape[1])
        table = np.array(
            [
                (*edges[i : i + 2], task.time, task.deadline, task.rank, i)
                for i, task in enumerate(tasks)
            ]
        )
        homes = np.array([task.worker for task in tasks])
        runs = {int(w): _run(table[homes == w], jobs, edf, end) for w in np.unique(homes)}
        self.runs = np.ascontiguousarray(np.concatenate(list(runs.values())).T)
        self.firsts = np.cumsum([0, *(len(runs.get(w, ())) for w in range(workers))])
        self.loads = np.bincount(homes, [task.load for task in tasks], workers).astype(float)

    def records(self, end: int) -> dict[str, TaskRecord]:
        """What each task had done by `end`."""
        found = {}
        for task, (release, _, finish) in zip(self.tasks, self.jobs, strict=True):
            release, finish = release[release < end], finish[release < end]
            waited = np.minimum(finish, end) - release
            missed = (finish > release + task.deadline) & (release + task.deadline <= end)
            found[task.name] = TaskRecord(
                int((finish <= end).sum()), int(missed.sum()), float(waited.max(initial=0)) / SECOND
            )
        return found

    def between(self, start: int, finish: int) -> Iterator[Task]:
        """The periodic tasks' runs between two times, cut to them."""
        for begin, end, i, _ in self.runs.T[
            (self.runs[1] > start) & (self.runs[0] < finish)
        ].tolist():
            yield Task(
                self.tasks[i].name, self.tasks[i].worker, max(begin, start), min(end, finish)
            )


@functools.lru_cache(maxsize=4)
def timeline(tasks: tuple[Periodic, ...], workers: int, edf: bool, end: int) -> Timeline:
    """The schedule up to the tick `end`. Flights repeat, so it is cached: do not change it."""
    return Timeline(tasks, workers, edf, end)


@kernel
def _run(table: Ints, jobs: Ints, edf: bool, end: int) -> Ints:
    """Schedule one worker's tasks, fill in their jobs, and return its runs as rows.

    A row of `table` is a task's first job and one past its last, its time, deadline, rank and
    number. Between equal deadlines, the job that was released first runs.
    """
    total = 0
    for i in range(len(table)):
        total += table[i, 1] - table[i, 0]
    runs = np.empty((2 * total + 1, 4), np.int64)
    state = np.empty((len(table), 2), np.int64)
    for i in range(len(table)):
        state[i, 0], state[i, 1] = (
            table[i, 0],
            table[i, 2],
        )  # its oldest job, and what is left of it
    now = 0
    count = 0
    idle = 0
    while now <= end:
        best = -1
        urgency = NEVER
        age = NEVER
        release = NEVER
        for i in range(len(table)):
            if state[i, 0] < table[i, 1]:
                released = jobs[0, state[i, 0]]
                own = released + table[i, 3] if edf else table[i, 4]
                if released > now:
                    release = min(release, released)
                elif own < urgency or (own == urgency and released < age):
                    best = i
                    urgency = own
                    age = released
        if best < 0:
            idle = idle + release - now
            now = release
            continue
        job = state[best, 0]
        until = min(now + state[best, 1], release)
        jobs[1, job] = min(jobs[1, job], now)
        if count and runs[count - 1, 1] == now and runs[count - 1, 2] == table[best, 5]:
            runs[count - 1, 1] = until
        elif until > now:
            runs[count, 0] = now
            runs[count, 1] = until
            runs[count, 2] = table[best, 5]
            runs[count, 3] = idle
            count += 1
        state[best, 1] = state[best, 1] - (until - now)
        now = until
        if state[best, 1] == 0:
            jobs[2, job] = now
            state[best, 0] = job + 1
            state[best, 1] = table[best, 2]
    return runs[:count]
