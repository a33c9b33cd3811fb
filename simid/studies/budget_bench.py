"""Questions put to one method: by pricing its recorded cycles, and by flying it again."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from simid.base.errors import InputError
from simid.computer.graph import SECOND, task_graph
from simid.computer.machine import FlightComputer
from simid.simulation.cycle_cost import control_task, cycle_phases
from simid.simulation.result import Flight
from simid.simulation.scenario import Scenario
from simid.simulation.simulate import simulate
from simid.studies.budget_result import Outcome, Scaling, Stage

MOST_WORKERS = 64
_TRIES = 6
_PROMISING = 1.15  # a flight's own cycles and jitter differ a little from the recorded ones


def variant_computer(scenario: Scenario, seed: int, **changes: Any) -> FlightComputer:
    """The scenario's computer with some settings changed, and with every cycle left to finish."""
    settings = scenario.settings.computer.model_copy(update={"overrun": "late", **changes})
    period = max(1, round(SECOND / scenario.settings.control.rate))
    return FlightComputer(settings, np.random.default_rng(seed), period, control_task(scenario))


class Bench:
    """One method in one scenario. The recorded cycles are those of a computer that keeps up."""

    def __init__(self, scenario: Scenario, seed: int, method: str) -> None:
        self._scenario, self._seed, self._method = scenario, seed, method
        self.deadline = 1 / scenario.settings.identifier.rate
        self.flight = self._fly({})
        self.instant = self._fly({"computer.instant": True})
        recorded = zip(self.instant.schedules, self.instant.work, strict=True)
        self._cycles = [(schedule.start, work) for schedule, work in recorded if work.fitted]
        if not self._cycles:
            raise InputError(
                "no cycle of this flight fits a window, so there is nothing to time; "
                "lengthen the flight or add probing"
            )

    def _fly(self, changes: dict[str, Any]) -> Flight:
        scenario = self._scenario.with_values(changes)
        return simulate(scenario, self._seed, methods=[self._method]).flights[self._method]

    def latencies(self, **changes: Any) -> list[float]:
        """The recorded cycles' latencies on a changed computer; infinite if they never finish."""
        computer, latencies = variant_computer(self._scenario, self._seed, **changes), []
        for start, work in self._cycles:
            schedule = computer.run(cycle_phases(work, computer.workers), start, start)
            latencies.append(math.inf if schedule.aborted else schedule.latency / SECOND)
        return latencies

    def stages(self) -> list[Stage]:
        """The mean cycle, stage by stage, as it is split for the scenario's workers."""
        computer = variant_computer(self._scenario, self._seed)
        totals: dict[str, Any] = defaultdict(float)
        for work, count in Counter(work for _, work in self._cycles).most_common():
            graph = task_graph(cycle_phases(work, computer.workers), computer.prices)
            share, critical = count / len(self._cycles), set(graph.critical)
            for task, stage in enumerate(graph.stages):
                time = graph.durations[task] / SECOND
                row = [1, graph.operations[task], time, time if task in critical else 0]
                totals[stage] += share * np.array(row)
        return [Stage(stage, *total.tolist()) for stage, total in totals.items()]

    def scaling(self, counts: Iterable[int]) -> list[Scaling]:
        """The recorded cycles on each number of workers."""
        serial, rows = float(np.mean(self.latencies(workers=1))), []
        for workers in counts:
            latencies = self.latencies(workers=workers)
            mean = float(np.mean(latencies))
            rows.append(Scaling(workers, mean, max(latencies), serial / mean))
        return rows

    def fewest_workers(self) -> int | None:
        """The first number of workers that flies without a miss, of those that promise to."""
        present = self._scenario.settings.computer.processor.workers
        known = present if _keeps_up(self.flight) else None
        bar = _PROMISING * self.deadline
        if known is None and max(self.latencies(workers=MOST_WORKERS)) > bar:
            return None
        for workers in range(1, known or MOST_WORKERS + 1):
            worst = max(self.latencies(workers=workers))
            if worst <= bar:
                if _keeps_up(self._fly({"computer.workers": workers})):
                    return workers
                # Near the deadline every count is worth a flight; above it, only a clear gain.
                bar = max(min(bar, 0.99 * worst), self.deadline)
        return known

    def fastest_rate(self) -> float | None:
        """The rate at which the slowest cycle just fits, lowered until a flight has no miss.

        It goes no higher than the sample rate, above which cycles would have no new data.
        """
        settings = self._scenario.settings
        known = settings.identifier.rate if _keeps_up(self.flight) else None
        worst = max(self.latencies())
        if known and worst * (settings.identifier.iterations + 1) * settings.sample_rate < 1:
            # Even a cycle with every pass allowed would fit, so spare the longest of the flights.
            return max(known, settings.sample_rate)
        rate = min(settings.sample_rate, 1 / worst)
        for _ in range(_TRIES):
            if rate <= (known or 1 / settings.duration):
                break
            if rate < settings.sample_rate:
                rate = _round_down(rate)
            flight = self._fly({"identifier.rate": rate, "computer.overrun": "late"})
            if _keeps_up(flight):
                return max(rate, known or 0.0)
            slowest = max((schedule.latency for schedule in flight.schedules), default=1)
            rate = min(0.97 * rate, SECOND / slowest)
        return known

    def at_clock(self, factor: float) -> Outcome:
        """A flight with the clock rate multiplied by `factor`."""
        clock = factor * self._scenario.settings.computer.clock
        flight = self.flight if factor == 1 else self._fly({"computer.clock": clock})
        load = variant_computer(self._scenario, self._seed, clock=clock).control_load
        counts = len(flight.schedules), flight.deadline_misses, flight.redesigns
        return Outcome(factor, flight.tracking_rms, flight.diverged, *counts, load)


def _keeps_up(flight: Flight) -> bool:
    """A flight that diverged or never fitted a window has met no deadline worth the name."""
    fitted = any(work.fitted for work in flight.work)
    return fitted and not flight.diverged and not flight.deadline_misses


def _round_down(rate: float) -> float:
    """To three figures, so that the rate as printed is the rate that was flown."""
    unit = 10.0 ** (math.floor(math.log10(rate)) - 2)
    return float(f"{math.floor(rate / unit) * unit:.3g}")
