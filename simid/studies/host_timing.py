"""How long this machine really takes over each cycle of a flight."""

import sys
import time
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats
from simid.base.progress import track
from simid.computer.machine import FlightComputer
from simid.simulation.clock import CompiledClock, Computing
from simid.simulation.cycle_cost import CycleWork
from simid.simulation.scenario import Scenario
from simid.simulation.simulate import fly
from simid.simulation.world import World

# The thread's own time leaves out other programs' turns, but on Windows it is too coarse.
_now = time.perf_counter if sys.platform == "win32" else time.thread_time


class Timing(NamedTuple):
    """The cycles of one flight that fitted a window. `seconds` has a row for each repeat."""

    name: str
    method: str
    cycles: list[CycleWork]
    seconds: Floats

    @property
    def fastest(self) -> Floats:
        """Each cycle's shortest time."""
        return self.seconds.min(axis=0)

    @property
    def typical(self) -> Floats:
        """Each cycle's median time, which leaves out the host's interruptions."""
        return np.median(self.seconds, axis=0)


class _Lap(NamedTuple):
    work: CycleWork
    seconds: float


class _Stopwatch(CompiledClock):
    """Simulated time, with a note of the host's time from each cycle's start to its end."""

    def __init__(self, computer: FlightComputer) -> None:
        super().__init__(computer)
        self.laps: list[_Lap] = []
        self._began = 0.0

    def begin_cycle(self) -> None:
        self._began = _now()

    def compute(self, work: CycleWork, start: int, deadline: int) -> Computing:
        if work.fitted:
            self.laps.append(_Lap(work, _now() - self._began))
        return super().compute(work, start, deadline)


def time_flights(scenarios: list[Scenario], repeats: int) -> list[Timing]:
    """Time the cycles of `cm` and `clde` on one thread, after a round that loads the kernels.

    Each round flies everything once, so that a slow spell of the host spoils no flight throughout.
    """
    worlds = [World(each.with_values({"computer": {"instant": True}}), 0) for each in scenarios]
    flights = [(world, method) for world in worlds for method in ("cm", "clde")]
    laps: list[list[list[_Lap]]] = [[] for _ in flights]  # by flight, round and cycle
    with track("Flights timed", (repeats + 1) * len(flights)) as advance:
        for _ in range(repeats + 1):
            for (world, method), rounds in zip(flights, laps, strict=True):
                rounds.append(_laps(world, method))
                advance()
    timings = []
    for (world, method), (warm_up, *timed) in zip(flights, laps, strict=True):
        if warm_up:
            seconds = np.array([[lap.seconds for lap in each] for each in timed])
            cycles = [lap.work for lap in warm_up]
            timings.append(Timing(world.scenario.name, method, cycles, seconds))
    return timings


def _laps(world: World, method: str) -> list[_Lap]:
    stopwatch = _Stopwatch(world.computer())
    fly(world, method, stopwatch)
    return stopwatch.laps
