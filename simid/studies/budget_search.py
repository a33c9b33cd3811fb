"""How far a computer can be cut down or loaded up. Every answer is a flight that passed.

The prices of the recorded cycles only choose which flights are worth trying. Each value that is
tried has few enough figures to be printed as it was flown.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

from simid.base.errors import InputError, UserCodeError
from simid.computer.settings import FASTEST_CLOCK, SLOWEST_CLOCK, ComputerSettings
from simid.simulation.scenario import Scenario
from simid.studies.budget_bench import Bench

MOST_WORKERS = 64
_WORKER_COUNTS = (1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 24, 32, 48, MOST_WORKERS)
_PROMISING = 1.15  # deadlines: a flight's own cycles and jitter differ a little from those recorded
_CLOSE = 1.05  # a search ends when what passes and what fails are within this factor
_CLOCK_RANGE = 2.0**20  # the factor either way: more than from the 1970s to today
_FEWEST_CYCLES = 3  # in a flight: with fewer, no gains are handed over and then flown
_MOST_CYCLES = 20_000  # in a flight of the search for a rate, which then takes some seconds
_LOAD_STEPS = 100  # the spare load is found in whole percent


def fewest_workers(bench: Bench) -> int | None:
    """A number of workers that passes, where one fewer does not; None if none was found."""
    if _hopeless(bench):
        return None
    computer = bench.scenario.settings.computer
    own = computer.processor.workers
    least = 1 + max(task.worker or 0 for task in (computer.control, *computer.tasks))

    def passes(workers: int) -> bool:
        if workers == own:
            return bench.as_given.passes
        return workers >= least and bench.verdict({"computer.workers": workers}).passes

    def worth_flying(workers: int) -> bool:
        return bench.deciding_latency(workers=workers) <= _PROMISING * bench.deadline

    for workers in sorted({least, own, *_WORKER_COUNTS}):
        if (workers == own or worth_flying(workers)) and passes(workers):
            while passes(workers - 1):
                workers -= 1
            return workers
    return None


def fastest_rate(bench: Bench) -> float | None:
    """The highest rate of identification that passes. It goes no higher than the sample rate,
    above which cycles would have no new data."""
    settings = bench.scenario.settings
    own = settings.identifier.rate
    lowest = _FEWEST_CYCLES / settings.duration
    highest = max(own, min(settings.sample_rate, _MOST_CYCLES / settings.duration))

    def keeps_up(rate: float) -> bool:
        return bench.verdict({"identifier.rate": rate}).keeps_up

    def passes(rate: float) -> bool:
        return bench.verdict({"identifier.rate": rate}).passes

    found = [own] if bench.as_given.passes else []
    guess = min(1 / bench.deciding_latency(), highest)
    # The deadlines are searched first, since only they are sure to ease as the rate falls.
    on_time = _edge(keeps_up, guess, 2.0, lowest, highest) if guess >= lowest else None
    if on_time is not None and (passing := _edge(passes, on_time, 2.0, lowest, on_time)):
        found.append(passing)
    return max(found, default=None)


def slowest_clock(bench: Bench) -> float | None:
    """The least multiple of the clock rate at which a flight meets the requirements."""
    if not (bench.as_given.meets or bench.without_computing_time.meets):
        return None
    own = bench.scenario.settings.computer.clock
    lowest = max(own / _CLOCK_RANGE, SLOWEST_CLOCK)
    highest = min(own * _CLOCK_RANGE, FASTEST_CLOCK)

    def meets(clock: float) -> bool:
        return bench.verdict({"computer.clock": clock}).meets

    found = []
    guess = own
    if bench.as_given.meets:
        found.append(own)
        guess *= min(bench.deciding_latency() / bench.deadline, 1.0)
    if passing := _edge(meets, max(guess, lowest), 0.5, lowest, highest):
        found.append(passing)
    return min(found) / own if found else None


def spare_load(bench: Bench) -> float | None:
    """The share of every worker that one more task may take with the flight still passing, where
    one percent more does not pass. None if the flight fails as it is."""
    if not bench.as_given.passes:
        return None
    passing = 0
    failing = _LOAD_STEPS
    while failing - passing > 1:
        middle = (passing + failing) // 2
        tasks = _with_more_load(bench.scenario, middle / _LOAD_STEPS)
        try:
            verdict = bench.verdict({"computer.tasks": tasks})
        except UserCodeError:
            raise
        except InputError as reason:  # so many more tasks or jobs pass a limit
            bench.notes.append(f"No spare load is stated, since it cannot be flown: {reason}.")
            return None
        if verdict.passes:
            passing = middle
        else:
            failing = middle
    return passing / _LOAD_STEPS


def remedies(bench: Bench) -> list[dict[str, Any]]:
    """The single changes of the schedule, each flown, with which the requirements are met."""
    if bench.as_given.meets:
        return []
    computer = bench.scenario.settings.computer
    changes: list[dict[str, Any]] = []
    if computer.tasks and computer.scheduler != "edf":
        changes.append({"computer.control.priority": _above_other_tasks(computer)})
    changes.append({"computer.workers": computer.processor.workers + 1})
    if computer.tasks:
        other = "fixed-priority" if computer.scheduler == "edf" else "edf"
        changes.append({"computer.scheduler": other})
    return [change for change in changes if bench.verdict(change).meets]


def _hopeless(bench: Bench) -> bool:
    """Whether the flight fails for a reason that is not the computer's."""
    return not (bench.as_given.passes or bench.without_computing_time.passes)


def _above_other_tasks(computer: ComputerSettings) -> int:
    """A priority that ranks above every one of [[computer.tasks]]."""
    given = [task.priority for task in computer.tasks if task.priority is not None]
    return min(given) - 1 if given else 1


def _with_more_load(scenario: Scenario, load: float) -> list[dict[str, Any]]:
    """The scenario's tasks, and on each worker one more, at the control rate and the top
    priority."""
    computer = scenario.settings.computer
    period = 1 / scenario.settings.control.rate
    priority = _above_other_tasks(computer)
    if computer.control.priority is not None:
        priority = min(priority, computer.control.priority - 1)
    taken = {task.name for task in computer.tasks}
    names = (name for k in itertools.count() if (name := f"more load {k}") not in taken)
    more = [
        {
            "name": next(names),
            "period": period,
            "time": load * period * computer.clock,
            "priority": priority,
            "worker": worker,
        }
        for worker in range(computer.processor.workers)
    ]
    return [task.model_dump() for task in computer.tasks] + more


def _edge(
    passes: Callable[[float], bool], start: float, harder: float, low: float, high: float
) -> float | None:
    """The hardest value from `low` to `high` that passes, or None. Multiplying by `harder` makes a
    value harder. It steps from `start` until the edge lies between two values, and then bisects."""
    passing = None
    failing = None
    value = _three_figures(start)
    while value not in (passing, failing):
        if passes(value):
            passing = value
        else:
            failing = value
        if failing is None:
            value *= harder
        elif passing is None:
            value /= harder**2
        elif max(passing, failing) > _CLOSE * min(passing, failing):
            value = math.sqrt(passing * failing)
        value = _three_figures(min(max(value, low), high))
    return passing


def _three_figures(value: float) -> float:
    return float(f"{value:.3g}")
