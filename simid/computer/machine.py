"""The flight computer, and the schedule of one cycle on it. Times are integer nanoseconds."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Ints
from simid.base.words import listed
from simid.base.work import Phase, Step
from simid.computer.dispatch import dispatch, idle_before
from simid.computer.graph import NEVER, Graph, Prices, task_graph
from simid.computer.settings import ComputerSettings
from simid.computer.tasks import periodic_tasks
from simid.computer.timeline import Task, Timeline, timeline


class Schedule(NamedTuple):
    """One cycle. Finishing exactly at the deadline is on time; an aborted cycle stops there."""

    start: int
    finish: int
    deadline: int
    missed: bool
    aborted: bool
    timeline: Timeline | None = None
    stages: tuple[str, ...] = ()
    placed: Ints = np.empty((0, 3), np.int64)

    @property
    def latency(self) -> int:
        """The time from start to finish."""
        return self.finish - self.start

    @property
    def tasks(self) -> list[Task]:
        """The identification tasks that ran, in the order of dispatch."""
        return [
            Task(stage, worker, begin, min(end, self.finish))
            for stage, (worker, begin, end) in zip(self.stages, self.placed.tolist(), strict=True)
            if begin < self.finish
        ]

    @property
    def busy(self) -> int:
        """The time that all workers together spent on this cycle, without pre-emptions."""
        total = 0
        periodic = self.timeline
        for _, worker, begin, end in self.tasks:
            assert periodic is not None
            where = periodic.runs, periodic.firsts, worker, periodic.loads[worker]
            total += idle_before(*where, end) - idle_before(*where, begin)
        return total


class FlightComputer:
    """Workers that run identification cycles in the time that the periodic tasks leave them,
    through a flight that lasts until the tick `end`."""

    def __init__(
        self,
        settings: ComputerSettings,
        rng: np.random.Generator,
        control_period: Fraction,
        control: Step,
        end: int,
    ) -> None:
        processor = settings.processor
        self.workers: int = processor.workers
        self.prices = Prices.of(processor)
        tasks = periodic_tasks(settings, control_period, self.prices.times((control,))[0])
        self.timeline = timeline(tasks, self.workers, settings.scheduler == "edf", end)
        self._settings = settings
        self._jitter = processor.jitter
        self._rng = rng

    @property
    def control_load(self) -> float:
        """The share of one worker that the control task needs."""
        return self.timeline.tasks[0].load

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user must be told about results from this computer."""
        found = []
        loads = self.timeline.loads
        for worker in np.flatnonzero(loads >= 1):
            names = [task.name for task in self.timeline.tasks if task.worker == worker]
            who = (
                f"The {names[0]} task alone needs"
                if len(names) == 1
                else f"The tasks {listed(names)} need"
            )
            rest = ", and no identification cycle can finish" if loads.min() >= 1 else ""
            found.append(f"{who} {loads[worker]:.0%} of a worker, so late jobs queue up{rest}.")
        return tuple(found)

    def price(self, phases: tuple[Phase, ...]) -> Graph:
        """The tasks of a cycle, with their times on this processor."""
        return task_graph(phases, self.prices)

    def run(self, graph: Graph, start: int, deadline: int) -> Schedule:
        """Schedule one cycle from `start`. One that could never finish is aborted."""
        if self._settings.instant:
            return Schedule(start, start, deadline, start > deadline, False)
        count = len(graph.stages)
        periodic = self.timeline
        delays = self._rng.exponential(self._jitter, count) if self._jitter else np.zeros(count)
        placed = np.empty((count, 3), np.int64)
        finish = dispatch(
            graph.durations,
            delays,
            graph.opens,
            periodic.runs,
            periodic.firsts,
            periodic.loads,
            start,
            placed,
        )
        missed = finish > deadline
        aborted = missed and (self._settings.overrun == "abort" or finish >= NEVER)
        if aborted:
            finish = max(start, deadline)
        return Schedule(start, finish, deadline, missed, aborted, periodic, graph.stages, placed)
