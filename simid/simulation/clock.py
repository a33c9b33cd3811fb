"""Time in the loop: simulated, with cycles timed by the cost model, or paced by the wall clock."""

import time
from collections.abc import Generator

import simpy

from simid.computer import events
from simid.computer.graph import SECOND, Graph
from simid.computer.machine import FlightComputer, Schedule
from simid.computer.workers import WorkerPool
from simid.simulation.cycle_cost import CycleWork, cycle_phases

Computing = Generator[simpy.Event, None, Schedule]


class Clock:
    """Simulated time, in which a cycle's tasks run on SimPy workers. It depends on the scenario
    and the seed alone."""

    paced = False
    """Whether every control step must be an event, and not only the decisions."""

    def __init__(self, computer: FlightComputer) -> None:
        self.environment = simpy.Environment()
        self._computer = computer
        self._workers: WorkerPool | None = None
        self._graphs: dict[CycleWork, Graph] = {}

    def at(self, tick: int, moment: int) -> simpy.Event:
        """The event of that moment of that tick, or of now if it has passed."""
        return events.at(self.environment, tick, moment)

    def begin_cycle(self) -> None:
        """Note that a cycle's computing begins."""

    def compute(self, work: CycleWork, start: int, deadline: int) -> Computing:
        """Wait while the computer does the work of the cycle that starts now, at `start`."""
        if self._workers is None:
            self._workers = WorkerPool(self.environment, self._computer)
        schedule = yield from self._workers.run_cycle(self._graph(work), deadline)
        yield self.at(schedule.finish, events.HAND_OVER)
        return schedule

    def _graph(self, work: CycleWork) -> Graph:
        graph = self._graphs.get(work)
        if graph is None:
            graph = self._computer.price(cycle_phases(work, self._computer.workers))
            self._graphs[work] = graph
        return graph


class CompiledClock(Clock):
    """The same times from the compiled scheduler, with one event for all the tasks of a cycle."""

    def compute(self, work: CycleWork, start: int, deadline: int) -> Computing:
        """As for `Clock`."""
        schedule = self._computer.run(self._graph(work), start, deadline)
        yield self.at(schedule.finish, events.HAND_OVER)
        return schedule


class WallClock(Clock):
    """Events wait for the host's clock, and a cycle takes as long as it really took.

    The processes share one thread, so a cycle delays the control steps that fall within it.
    `lateness` holds by how many ticks each control step was late.
    """

    paced = True

    def __init__(self, computer: FlightComputer, abort: bool) -> None:
        super().__init__(computer)
        self._abort = abort
        self._origin: int | None = None
        self.lateness: list[int] = []

    def _now(self) -> int:
        if self._origin is None:
            self._origin = time.perf_counter_ns()
        return time.perf_counter_ns() - self._origin

    def at(self, tick: int, moment: int) -> simpy.Event:
        """As for `Clock`, but the event does not happen before the wall clock reaches it."""

        def wait(_: simpy.Event) -> None:
            time.sleep(max(0, tick - self._now()) / SECOND)
            if moment == events.JOB_STARTS:
                self.lateness.append(self._now() - tick)

        event = super().at(tick, moment)
        event.callbacks.append(wait)
        return event

    def compute(self, work: CycleWork, start: int, deadline: int) -> Computing:
        """The host has just done the work, so the cycle finishes now."""
        finish = max(start, self._now())
        missed = finish > deadline
        aborted = missed and self._abort
        if aborted:
            finish = deadline
        yield self.at(finish, events.HAND_OVER)
        return Schedule(start, finish, deadline, missed, aborted)
