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


class _Stopwatch(CompiledClock):
    """Simulated time, with a note of the host's time from each cycle's start to its end."""

    def __init__(self, computer: FlightComputer) -> None:
        super().__init__(computer)
        self.laps: list[tuple[CycleWork, float]] = []
        self._began = 0.0

    def begin_cycle(self) -> None:
        self._began = _now()

    def compute(self, work: CycleWork, start: int, deadline: int) -> Computing:
        if work.fitted:
            self.laps.append((work, _now() - self._began))
        return super().compute(work, start, deadline)


def time_flights(scenarios: list[Scenario], repeats: int) -> list[Timing]:
    """Time the cycles of `cm` and `clde` on one thread, after a round that loads the kernels.

    Each round flies everything once, so that a slow spell of the host spoils no flight throughout.
    """
    worlds = [World(each.with_values({"computer": {"instant": True}}), 0) for each in scenarios]
    flights = [(world, method) for world in worlds for method in ("cm", "clde")]
    rounds: list[list[list[tuple[CycleWork, float]]]] = [[] for _ in range(repeats + 1)]
    with track("Flights timed", len(rounds) * len(flights)) as advance:
        for laps in rounds:
            for flight in flights:
                laps.append(_laps(*flight))
                advance()
    return [
        Timing(
            world.scenario.name,
            method,
            [work for work, _ in runs[0]],
            np.array([[seconds for _, seconds in laps] for laps in runs[1:]]),
        )
        for (world, method), *runs in zip(flights, *rounds, strict=True)
        if runs[0]
    ]


def _laps(world: World, method: str) -> list[tuple[CycleWork, float]]:
    stopwatch = _Stopwatch(world.computer())
    fly(world, method, stopwatch)
    return stopwatch.laps
