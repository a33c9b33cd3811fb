"""The flight computer, and the schedule of one cycle on it. Times are integer nanoseconds."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Ints
from simid.base.jit import direct
from simid.base.words import listed
from simid.base.work import Phase, Step
from simid.computer.dispatch import Placements, dispatch, lengthened
from simid.computer.graph import NEVER, Graph, Prices, task_graph
from simid.computer.settings import ComputerSettings
from simid.computer.tasks import periodic_tasks
from simid.computer.timeline import Task, Timeline, timeline
from simid.computer.timetable import idle_until

_dispatch = direct(dispatch)
_lengthened = direct(lengthened)
_idle_until = direct(idle_until)


class Schedule(NamedTuple):
    """One cycle. Finishing exactly at the deadline is on time; an aborted cycle stops there.

    `placed` has a row for each of the `stages`, with the fields of `Placements`. See `tasks`.
    """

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
        if self.timeline is None:
            return 0
        timetable = self.timeline.timetable
        total = 0
        for task in self.tasks:
            idle_at_start = _idle_until(timetable, task.worker, task.start)
            idle_at_finish = _idle_until(timetable, task.worker, task.finish)
            total += idle_at_finish - idle_at_start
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
        self.instant = settings.instant
        self._overrun = settings.overrun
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
            if len(names) == 1:
                who = f"The {names[0]} task alone needs"
            else:
                who = f"The tasks {listed(names)} need"
            rest = ", and no identification cycle can finish" if loads.min() >= 1 else ""
            found.append(f"{who} {loads[worker]:.0%} of a worker, so late jobs queue up{rest}.")
        return tuple(found)

    def price(self, phases: tuple[Phase, ...]) -> Graph:
        """The tasks of a cycle, with their times on this processor."""
        return task_graph(phases, self.prices)

    def draw_durations(self, graph: Graph) -> Ints:
        """The time that each task takes in one cycle, with its jitter."""
        if not self.prices.jitter:
            return graph.durations
        shares = self._rng.exponential(self.prices.jitter, len(graph.durations))
        return _lengthened(graph.durations, shares)

    def aborts_if_late(self, graph: Graph) -> bool:
        """Whether this cycle would be stopped at its deadline. One that could never finish is."""
        if self._overrun == "abort":
            return True
        spare = 1.0 - min(self.timeline.loads.tolist())
        return graph.work >= spare * NEVER

    def run(self, graph: Graph, start: int, deadline: int) -> Schedule:
        """Schedule one cycle from `start`, by the compiled scheduler."""
        if self.instant:
            return Schedule(start, start, deadline, start > deadline, False)
        return self.schedule(graph, self.draw_durations(graph), start, deadline)

    def schedule(self, graph: Graph, durations: Ints, start: int, deadline: int) -> Schedule:
        """The same, for tasks that take these `durations`."""
        columns = np.empty((len(Placements._fields), len(durations)), np.int64)
        placed = Placements(columns[0], columns[1], columns[2])
        finish = _dispatch(self.timeline.timetable, graph.chains, durations, start, placed)
        missed = finish > deadline
        aborted = missed and self.aborts_if_late(graph)
        if aborted:
            finish = max(start, deadline)
        return Schedule(
            start, finish, deadline, missed, aborted, self.timeline, graph.stages, columns.T
        )
