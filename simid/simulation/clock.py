"""Time in the loop: simulated, with cycles timed by the cost model, or paced by the wall clock."""

import time

import simpy

from simid.computer.graph import Graph
from simid.computer.machine import FlightComputer, Schedule
from simid.simulation.cycle_cost import CycleWork, cycle_phases

# SimPy orders simultaneous events by when they were made. Giving each tick three moments
# fixes the order instead.
HAND_OVER, CYCLE, CONTROL = range(3)
_MOMENTS = 3


class Clock:
    """Simulated time. It depends on the scenario and the seed alone."""

    paced = False
    """Whether every control step must be an event, and not only the decisions."""

    def __init__(self, computer: FlightComputer) -> None:
        self.environment = simpy.Environment()
        self._computer = computer
        self._graphs: dict[CycleWork, Graph] = {}

    def at(self, tick: int, moment: int) -> simpy.Event:
        """The event of that moment of that tick, or of now if it has passed."""
        delay = tick * _MOMENTS + moment - self.environment.now
        return simpy.Timeout(self.environment, delay if delay > 0 else 0)

    def begin_cycle(self) -> None:
        """Note that a cycle's computing begins."""

    def schedule(self, work: CycleWork, start: int, deadline: int) -> Schedule:
        """When the cycle that has just been computed finishes."""
        computer = self._computer
        graph = self._graphs.get(work)
        if graph is None:
            graph = self._graphs[work] = computer.price(cycle_phases(work, computer.workers))
        return computer.run(graph, start, deadline)


class WallClock(Clock):
    """Events wait for the host's clock, and a cycle takes as long as it really took.

    The processes share one thread, so a cycle delays the control steps that fall within it.
    `lateness` holds by how many ticks each control step was late.
    """

    paced = True

    def __init__(self, computer: FlightComputer, abort: bool) -> None:
        super().__init__(computer)
        self._abort = abort
        self._origin = 0
        self.lateness: list[int] = []

    def _now(self) -> int:
        self._origin = self._origin or time.perf_counter_ns()
        return time.perf_counter_ns() - self._origin

    def at(self, tick: int, moment: int) -> simpy.Event:
        """As for `Clock`, but the event does not happen before the wall clock reaches it."""

        def wait(_: simpy.Event) -> None:
            time.sleep(max(0, tick - self._now()) / 1e9)
            if moment == CONTROL:
                self.lateness.append(self._now() - tick)

        event = super().at(tick, moment)
        event.callbacks.append(wait)
        return event

    def schedule(self, work: CycleWork, start: int, deadline: int) -> Schedule:
        """The cycle finished now."""
        finish = max(start, self._now())
        missed = finish > deadline
        aborted = missed and self._abort
        return Schedule(start, deadline if aborted else finish, deadline, missed, aborted)
