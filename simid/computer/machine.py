"""The flight computer, and the schedule of one cycle on it. Times are integer nanoseconds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Ints
from simid.base.work import Phase, Step
from simid.computer.dispatch import dispatch
from simid.computer.graph import NEVER, Prices, task_graph
from simid.computer.settings import ComputerSettings


class Task(NamedTuple):
    """A task as it ran. Time for which it was pre-empted lies between `start` and `finish`."""

    stage: str
    worker: int
    start: int
    finish: int


class Layout(NamedTuple):
    """The workers, the last of which runs the control task at the start of every period."""

    workers: int
    control_period: int
    control_time: int

    def control_before(self, time: int) -> int:
        """How long the control task has run by `time`."""
        periods, rest = divmod(time, self.control_period)
        each = min(self.control_time, self.control_period)
        return periods * each + min(rest, each)

    def control_tasks(self, start: int, finish: int) -> Iterator[Task]:
        """The control task's runs between two times, cut to them."""
        period = self.control_period
        for release in range(start - start % period, finish, period):
            begin, end = max(release, start), min(release + min(self.control_time, period), finish)
            if begin < end:
                yield Task("control", self.workers - 1, begin, end)


class Schedule(NamedTuple):
    """One cycle. Finishing exactly at the deadline is on time; an aborted cycle stops there."""

    start: int
    finish: int
    deadline: int
    missed: bool
    aborted: bool
    layout: Layout = Layout(1, NEVER, 0)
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
        control, shared = self.layout.control_before, self.layout.workers - 1
        return sum(
            end - begin - (control(end) - control(begin) if worker == shared else 0)
            for _, worker, begin, end in self.tasks
        )


class FlightComputer:
    """Workers that run identification cycles in the time that the control task leaves them."""

    def __init__(
        self,
        settings: ComputerSettings,
        rng: np.random.Generator,
        control_period: int,
        control: Step,
    ) -> None:
        processor = settings.processor
        self.workers: int = processor.workers
        self.prices = Prices.of(processor)
        control_time = 0 if settings.instant else self.prices.times((control,))[0]
        self.layout = Layout(self.workers, control_period, control_time)
        self._settings = settings
        self._jitter = processor.jitter
        self._rng = rng

    @property
    def control_load(self) -> float:
        """The share of one worker that the control task needs."""
        return self.layout.control_time / self.layout.control_period

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user must be told about results from this computer."""
        if self.control_load < 1:
            return ()
        rest = "; no identification cycle can finish" if self.workers == 1 else ""
        return (
            f"The control task alone needs {self.control_load:.0%} of a worker, so this processor "
            f"cannot keep the control rate. The flight is simulated as if it did{rest}.",
        )

    def run(self, phases: tuple[Phase, ...], start: int, deadline: int) -> Schedule:
        """Schedule one cycle from `start`. One that could never finish is aborted."""
        if self._settings.instant:
            return Schedule(start, start, deadline, start > deadline, False, self.layout)
        graph = task_graph(phases, self.prices)
        delays = self._rng.exponential(self._jitter, len(graph.stages))
        placed = np.empty((len(delays), 3), np.int64)
        workers, period, control = self.layout
        finish = dispatch(
            graph.durations, delays, graph.opens, workers, start, period, control, placed
        )
        missed = finish > deadline
        aborted = missed and (self._settings.overrun == "abort" or finish >= NEVER)
        if aborted:
            finish = max(start, deadline)
        return Schedule(start, finish, deadline, missed, aborted, self.layout, graph.stages, placed)
