"""The periodic tasks' schedule for a whole flight.

Each task stays on its worker, where the highest rank or the earliest deadline pre-empts the rest.
A late job is not dropped: its successors queue behind it. Identification ranks below all of them,
so this schedule does not depend on it and is worked out once.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from simid.base import limits
from simid.base.arrays import Ints
from simid.base.jit import kernel
from simid.base.records import Record, Table
from simid.computer.graph import NEVER, SECOND
from simid.computer.tasks import Periodic, multiples
from simid.computer.timetable import Timetable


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


class Jobs(NamedTuple):
    """The ticks at which each job is released, starts and finishes; NEVER if it has not."""

    release: Ints
    start: Ints
    finish: Ints

    def part(self, first: int, stop: int) -> "Jobs":
        """A view of the jobs from `first` up to `stop`."""
        return Jobs(self.release[first:stop], self.start[first:stop], self.finish[first:stop])


class _Queue(Record):
    """A task's unfinished jobs, which are numbered from `job` up to `stop`. The oldest of them
    has `left` ticks to run. The other fields are the task's own."""

    job: int
    stop: int
    left: int
    task: int
    time: int
    deadline: int
    rank: int


class _Run(Record):
    """A stretch in which one task has a worker, after `idle_before` ticks of idleness in all."""

    begin: int
    end: int
    task: int
    idle_before: int


class Timeline:
    """`jobs[i]` holds the jobs of `tasks[i]`, and `timetable` the time that they all take up."""

    def __init__(self, tasks: tuple[Periodic, ...], workers: int, edf: bool, end: int) -> None:
        self.tasks = tasks
        self.workers = workers
        self.edf = edf
        self.end = end
        homes = [task.worker for task in tasks]
        self.loads = np.bincount(homes, [task.load for task in tasks], workers).astype(float)

        queues = _queues(tasks, end)
        all_jobs = Jobs(*np.full((len(Jobs._fields), queues[-1].stop), NEVER))
        self.jobs = [all_jobs.part(queue.job, queue.stop) for queue in queues]
        for task, jobs in zip(tasks, self.jobs, strict=True):
            jobs.release[:] = task.offset + multiples(task.period, len(jobs.release))

        runs = {}
        for worker in sorted(set(homes)):
            own = queues[np.equal(homes, worker)]
            # A run ends only where a job is released or finishes.
            room: Any = np.empty(2 * (own["stop"] - own["job"]).sum() + 1, _Run.dtype())
            runs[worker] = room[: _schedule(own, all_jobs, edf, end, room)]
        self._runs = np.concatenate(list(runs.values()))
        self.timetable = Timetable(
            begin=self._runs["begin"].copy(),
            end=self._runs["end"].copy(),
            idle_before=self._runs["idle_before"].copy(),
            first_run=np.cumsum([0, *(len(runs.get(worker, ())) for worker in range(workers))]),
            loads=self.loads,
            horizon=end,
        )

    def records(self, end: int) -> dict[str, TaskRecord]:
        """What each task had done by `end`."""
        found = {}
        for task, jobs in zip(self.tasks, self.jobs, strict=True):
            released = jobs.release < end
            release = jobs.release[released]
            finish = jobs.finish[released]
            due = release + task.deadline
            response = np.minimum(finish, end) - release
            found[task.name] = TaskRecord(
                finished=int((finish <= end).sum()),
                missed=int(((finish > due) & (due <= end)).sum()),
                worst_response_s=float(response.max(initial=0)) / SECOND,
            )
        return found

    def between(self, start: int, finish: int) -> Iterator[Task]:
        """The periodic tasks' runs between two times, cut to them."""
        overlap = (self._runs["end"] > start) & (self._runs["begin"] < finish)
        for begin, end, number in self._runs[overlap][["begin", "end", "task"]].tolist():
            task = self.tasks[number]
            yield Task(task.name, task.worker, max(begin, start), min(end, finish))


@functools.lru_cache(maxsize=4)
def timeline(tasks: tuple[Periodic, ...], workers: int, edf: bool, end: int) -> Timeline:
    """The schedule up to the tick `end`. Flights repeat, so it is cached: do not change it."""
    return Timeline(tasks, workers, edf, end)


def _queues(tasks: tuple[Periodic, ...], end: int) -> Any:
    """A table with a `_Queue` for each task, with every job that is released by `end`."""
    counts = [max(int((end - task.offset + 1) / (task.period * SECOND)) + 1, 0) for task in tasks]
    limits.check(
        "jobs of the periodic tasks", sum(counts), limits.SAMPLES, "lengthen their periods"
    )
    queues = np.empty(len(tasks), _Queue.dtype())
    queues["stop"] = np.cumsum(counts)
    queues["job"] = queues["stop"] - counts
    queues["task"] = range(len(tasks))
    queues["time"] = [task.time for task in tasks]
    queues["left"] = queues["time"]
    queues["deadline"] = [task.deadline for task in tasks]
    queues["rank"] = [task.rank for task in tasks]
    return queues


@kernel
def _schedule(queues: Table[_Queue], jobs: Jobs, edf: bool, end: int, runs: Table[_Run]) -> int:
    """Run one worker's queues up to `end`. Fill in their `jobs` and its `runs`, and count those."""
    now = 0
    idle = 0
    count = 0
    while now <= end:
        next_release = _next_release(queues, jobs, now)
        chosen = _most_urgent(queues, jobs, edf, now)
        if chosen < 0:
            idle += next_release - now
            now = next_release
            continue
        queue = queues[chosen]
        until = min(now + queue.left, next_release)
        if count > 0 and runs[count - 1].end == now and runs[count - 1].task == queue.task:
            runs[count - 1].end = until
        elif until > now:
            run = runs[count]
            run.begin = now
            run.end = until
            run.task = queue.task
            run.idle_before = idle
            count += 1
        jobs.start[queue.job] = min(jobs.start[queue.job], now)
        queue.left -= until - now
        now = until
        if queue.left == 0:
            jobs.finish[queue.job] = now
            queue.job += 1
            queue.left = queue.time
    return count


@kernel
def _next_release(queues: Table[_Queue], jobs: Jobs, now: int) -> int:
    """When a task that has no job waiting next gets one."""
    soonest = NEVER
    for queue in queues:
        if queue.job < queue.stop and jobs.release[queue.job] > now:
            soonest = min(soonest, jobs.release[queue.job])
    return soonest


@kernel
def _most_urgent(queues: Table[_Queue], jobs: Jobs, edf: bool, now: int) -> int:
    """The queue whose oldest job should run, or -1 if none is waiting. Between equal deadlines,
    it is the job that was released first."""
    chosen = -1
    best_priority = NEVER
    best_release = NEVER
    for number in range(len(queues)):
        queue = queues[number]
        if queue.job == queue.stop or jobs.release[queue.job] > now:
            continue
        release = jobs.release[queue.job]
        priority = release + queue.deadline if edf else queue.rank
        if priority < best_priority or (priority == best_priority and release < best_release):
            chosen = number
            best_priority = priority
            best_release = release
    return chosen
