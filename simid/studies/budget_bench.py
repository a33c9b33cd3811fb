"""Questions put to one method: by pricing its recorded cycles, and by flying it again."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from simid.computer.graph import SECOND
from simid.computer.machine import FlightComputer
from simid.computer.response import response_bounds
from simid.computer.settings import OtherTask
from simid.simulation.cycle_cost import cycle_phases
from simid.simulation.requirements import Requirements
from simid.simulation.result import Flight
from simid.simulation.simulate import simulate
from simid.simulation.world import World
from simid.studies.budget_result import Outcome, Scaling, Stage

MOST_WORKERS = 64
KEEPING_UP = Requirements(deadline_misses=0)
"""What a budget asks of a scenario that has no [require] table."""
_PROMISING = 1.15  # a flight's own cycles and jitter differ a little from the recorded ones
_CLOSE = 1.05  # a search ends when what passes and what fails are within this factor
_CLOCK_RANGE = 2.0**20


def variant_computer(world: World, **changes: Any) -> FlightComputer:
    """The scenario's computer with some settings changed, and with every cycle left to finish."""
    return world.computer(
        world.scenario.settings.computer.model_copy(update={"overrun": "late", **changes})
    )


class Bench:
    """One method in one scenario. The recorded cycles are those of a computer that keeps up."""

    def __init__(self, world: World, seed: int, method: str) -> None:
        self._world = world
        self._scenario = world.scenario
        self._seed = seed
        self._method = method
        self._require = self._scenario.settings.require or KEEPING_UP
        self.deadline = 1 / self._scenario.settings.identifier.rate
        run = simulate(self._scenario, seed, methods=[method])
        self.flight = run.flights[method]
        self.notes = run.notes
        self.instant = self._fly({"computer.instant": True})
        recorded = zip(self.instant.schedules, self.instant.work, strict=True)
        self.cycles = [(schedule.start, work) for schedule, work in recorded if work.fitted]

    def _fly(self, changes: dict[str, Any]) -> Flight:
        scenario = self._scenario.with_values(changes)
        return simulate(scenario, self._seed, methods=[self._method]).flights[self._method]

    def meets(self, changes: dict[str, Any]) -> bool:
        """Whether a flight with these changes meets the requirements."""
        flight = self._fly(changes) if changes else self.flight
        return all(check.met for check in self._require.check({self._method: flight}))

    def latencies(self, **changes: Any) -> list[float]:
        """The recorded cycles' latencies on a changed computer; infinite if they never finish."""
        computer = variant_computer(self._world, **changes)
        latencies = []
        graphs = {
            work: computer.price(cycle_phases(work, computer.workers))
            for work in {work for _, work in self.cycles}
        }
        for start, work in self.cycles:
            schedule = computer.run(graphs[work], start, start)
            latencies.append(math.inf if schedule.aborted else schedule.latency / SECOND)
        return latencies

    def stages(self) -> list[Stage]:
        """The mean cycle, stage by stage, as it is split for the scenario's workers."""
        computer = variant_computer(self._world)
        totals: dict[str, Any] = defaultdict(float)
        for work, count in Counter(work for _, work in self.cycles).most_common():
            graph = computer.price(cycle_phases(work, computer.workers))
            share = count / len(self.cycles)
            critical = set(graph.critical)
            for task, stage in enumerate(graph.stages):
                time = graph.durations[task] / SECOND
                row = [1, graph.operations[task], time, time if task in critical else 0]
                totals[stage] += share * np.array(row)
        return [Stage(stage, *total.tolist()) for stage, total in totals.items()]

    def scaling(self, counts: Iterable[int]) -> list[Scaling]:
        """The recorded cycles on each number of workers."""
        serial = float(np.mean(self.latencies(workers=1)))
        rows = []
        for workers in counts:
            latencies = self.latencies(workers=workers)
            mean = float(np.mean(latencies))
            rows.append(Scaling(workers, mean, max(latencies), serial / mean))
        return rows

    def fewest_workers(self) -> int | None:
        """The first number of workers that flies without a miss, of those that promise to."""
        settings = self._scenario.settings.computer
        known = settings.processor.workers if _keeps_up(self.flight) else None
        bar = _PROMISING * self.deadline
        if known is None and max(self.latencies(workers=MOST_WORKERS)) > bar:
            return None
        least = 1 + max(task.worker or 0 for task in (settings.control, *settings.tasks))
        for workers in range(least, known or MOST_WORKERS + 1):
            worst = max(self.latencies(workers=workers))
            if worst <= bar:
                if _keeps_up(self._fly({"computer.workers": workers})):
                    return workers
                # Near the deadline every count is worth a flight; above it, only a clear gain.
                bar = max(min(bar, 0.99 * worst), self.deadline)
        return known

    def fastest_rate(self) -> float | None:
        """The highest rate that flies without a miss. It goes no higher than the sample rate,
        above which cycles would have no new data."""
        settings = self._scenario.settings
        worst = max(self.latencies())
        if _keeps_up(self.flight) and 2 * worst * settings.sample_rate < 1:
            # Twice the slowest cycle would fit, so spare the longest of the flights.
            return max(settings.identifier.rate, settings.sample_rate)

        def passes(rate: float) -> bool:
            return _keeps_up(self._fly({"identifier.rate": rate, "computer.overrun": "late"}))

        start = settings.identifier.rate if _keeps_up(self.flight) else 1 / worst
        limits = 3 / settings.duration, max(settings.sample_rate, settings.identifier.rate)
        return _edge(passes, min(start, limits[1]), 2.0, *limits) if start >= limits[0] else None

    def slowest_clock(self) -> float | None:
        """The least multiple of the clock rate at which a flight meets the requirements."""
        clock = self._scenario.settings.computer.clock
        worst = max(self.latencies())
        if not all(check.met for check in self._require.check({self._method: self.instant})):
            return None
        start = min(worst / self.deadline, 1.0) if self.meets({}) else 1.0
        limits = max(1 / _CLOCK_RANGE, 2e-9 / clock), min(_CLOCK_RANGE, 5e8 / clock)
        return _edge(
            lambda factor: self.meets({"computer.clock": factor * clock}),
            max(start, limits[0]),
            0.5,
            *limits,
        )

    def spare_load(self) -> float | None:
        """The share of every worker that one more task could take, at the control rate and the top
        priority, before a task's bound or a recorded cycle passes its deadline."""
        settings = self._scenario.settings
        computer = settings.computer
        period = 1 / settings.control.rate
        placed = variant_computer(self._world).timeline.tasks
        control, *others = (
            given.model_copy(update={"worker": task.worker})
            for given, task in zip((computer.control, *computer.tasks), placed, strict=True)
        )

        def fits(load: float) -> bool:
            more = [
                OtherTask.model_construct(
                    name=f"{w} more",
                    period=period,
                    time=load * period * computer.clock,
                    priority=-(2**62),
                    worker=w,
                )
                for w in range(computer.processor.workers)
            ]
            changes = {"control": control, "tasks": (*others, *more)}
            tasks = variant_computer(self._world, **changes).timeline.tasks
            bounds = response_bounds(tasks, computer.scheduler == "edf")
            schedulable = all(bounds[task.name] * SECOND <= task.deadline + 0.5 for task in tasks)
            return schedulable and max(self.latencies(**changes)) <= self.deadline

        low = 0.0
        high = 1.0
        for _ in range(7):
            low, high = (
                ((low + high) / 2, high) if fits((low + high) / 2) else (low, (low + high) / 2)
            )
        return low if low or fits(0.0) else None

    def remedies(self) -> list[dict[str, Any]]:
        """The single changes of the schedule, each flown, with which the requirements are met."""
        settings = self._scenario.settings.computer
        if self.meets({}):
            return []
        first = (
            min((task.priority for task in settings.tasks if task.priority is not None), default=2)
            - 1
        )
        changes: list[dict[str, Any]] = [{"computer.workers": settings.processor.workers + 1}]
        if settings.tasks:
            changes.append(
                {"computer.scheduler": "fixed-priority" if settings.scheduler == "edf" else "edf"}
            )
        if settings.tasks and settings.scheduler != "edf":
            changes.insert(0, {"computer.control.priority": first})
        return [each for each in changes if self.meets(each)]

    def at_clock(self, factor: float) -> Outcome:
        """A flight with the clock rate multiplied by `factor`."""
        clock = factor * self._scenario.settings.computer.clock
        flight = self.flight if factor == 1 else self._fly({"computer.clock": clock})
        load = variant_computer(self._world, clock=clock).control_load
        counts = len(flight.schedules), flight.deadline_misses, flight.redesigns
        return Outcome(factor, flight.tracking_rms, flight.diverged, *counts, load)


def _keeps_up(flight: Flight) -> bool:
    """A flight that diverged or never fitted a sample has met no deadline worth the name."""
    return (
        any(work.fitted for work in flight.work)
        and not flight.diverged
        and not flight.deadline_misses
    )


def _edge(
    passes: Callable[[float], bool], start: float, harder: float, low: float, high: float
) -> float | None:
    """The hardest value from `low` to `high` that passes, or None. Multiplying by `harder` makes a
    value harder. Values have three figures, so the one that is printed is the one that was
    flown."""
    found: dict[bool, float] = {}
    value = float(f"{start:.3g}")
    while value not in found.values():
        outcome = passes(value)
        found[outcome] = value
        if len(found) < 2:
            value = min(max(value * (harder if outcome else harder**-2), low), high)
        elif max(found.values()) / min(found.values()) > _CLOSE:
            value = math.sqrt(found[True] * found[False])
        value = float(f"{value:.3g}")
    return found.get(True)
