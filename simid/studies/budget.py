"""The timing budget: does adaptation keep up on this computer, and what does it cost if not?"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from simid.base import limits
from simid.base.arrays import real_array
from simid.base.errors import InputError
from simid.base.progress import Progress, reporting, track
from simid.computer.graph import SECOND
from simid.computer.response import response_bounds
from simid.simulation.methods import BASELINES
from simid.simulation.scenario import Scenario
from simid.simulation.simulate import simulate
from simid.simulation.world import World
from simid.studies.budget_bench import Bench
from simid.studies.budget_result import Budget, MethodBudget, TaskBudget
from simid.studies.budget_sizes import compare_sizes

_WORKERS = (1, 2, 3, 4, 6, 8, 12, 16)
_MOST_CLOCKS = 100
_QUESTIONS = 6  # that take flights to answer, for each method
T = TypeVar("T")


def timing_budget(
    scenario: Scenario,
    seed: int = 0,
    *,
    workers: Sequence[int] | None = None,
    clocks: Sequence[float] | None = None,
    progress: Progress = True,
) -> Budget:
    """Find out whether adaptation keeps up on the scenario's computer, and on variants of it.

    It compares `cm`, `clde` and every other estimator among the scenario's methods.

    Parameters
    ----------
    scenario : Scenario
        What to fly. Its [computer] table describes the computer.
    seed : int, default 0
        Fixes the noise and the jitter.
    workers : sequence of int, optional
        The numbers of workers to compare; 1 to 16 by default.
    clocks : sequence of float, optional
        Multiples of the clock rate to fly at; by default from far too slow to fast enough.
    progress : bool or callable, default True
        Whether to show a bar in a terminal or a notebook; or a function of (what, done, total).

    Returns
    -------
    Budget
        With each estimator's figures in `methods`, and the periodic tasks' in `tasks`.

    Examples
    --------
    >>> import simid
    >>> scenario = simid.load_scenario("f4e-damage").with_values({"duration": 4})
    >>> budget = simid.timing_budget(scenario, workers=[1], clocks=[1])
    >>> budget.methods["cm"].flight.deadline_misses, budget.methods["cm"].fewest_workers
    (0, 1)
    """
    if not isinstance(scenario, Scenario):
        raise InputError("timing_budget takes a Scenario; for a name or a file, use load_scenario")
    notes = []
    if scenario.settings.computer.instant:
        scenario = scenario.with_values({"computer.instant": False})
        notes.append("computer.instant was switched off, because it leaves nothing to budget.")
    counts = _counts(scenario, workers)
    factors = None if clocks is None else _factors(scenario, clocks)
    listed = [name for name in scenario.settings.methods if name not in BASELINES]
    names = list(dict.fromkeys(["cm", "clde", *listed]))
    with reporting(progress), track("Questions", 2 + _QUESTIONS * len(names)) as advance:
        baselines = simulate(scenario, seed, methods=["fixed", "ideal"])
        world = World(scenario, baselines.seed)
        benches = {name: _counted(Bench(world, baselines.seed, name), advance) for name in names}
        for name, bench in benches.items():
            doubts = bench.flight.identification.doubts if bench.flight.identification else ()
            notes += [*bench.notes, *(f"{name} found that {doubt}." for doubt in doubts)]
        flights = {
            name: bench.flight for name, bench in benches.items() if name in listed or not listed
        }
        if idle := [name for name, bench in benches.items() if not bench.cycles]:
            if len(idle) == len(benches):
                raise InputError(
                    "no cycle of this flight fits any samples, so there is nothing to time; "
                    "lengthen the flight or add probing"
                )
            notes += [
                f"{name} is left out: none of its cycles fitted any samples." for name in idle
            ]
        benches = {name: bench for name, bench in benches.items() if bench.cycles}
        tasks = _tasks(world)
        factors = factors or _revealing_factors(scenario, benches.values(), tasks)
        methods = {
            name: _answers(bench, counts, factors, advance) for name, bench in benches.items()
        }
        sizes = _counted(compare_sizes(world), advance)
        advance(1 + (_QUESTIONS - 1) * len(idle))
    require = scenario.settings.require
    return Budget(
        scenario=scenario,
        seed=baselines.seed,
        methods=methods,
        baselines=baselines.flights,
        sizes=sizes,
        control_load=world.computer().control_load,
        notes=tuple(dict.fromkeys([*baselines.notes, *notes])),
        tasks=tasks,
        checks=require.check(flights) if require else [],
    )


def _counted(answer: T, advance: Callable[[], None]) -> T:
    advance()
    return answer


def _answers(
    bench: Bench, counts: list[int], factors: list[float], advance: Callable[[], None]
) -> MethodBudget:
    return MethodBudget(
        flight=bench.flight,
        instant=bench.instant,
        stages=bench.stages(),
        scaling=bench.scaling(counts),
        fewest_workers=_counted(bench.fewest_workers(), advance),
        fastest_rate=_counted(bench.fastest_rate(), advance),
        clocks=_counted([bench.at_clock(factor) for factor in factors], advance),
        slowest_clock=_counted(bench.slowest_clock(), advance),
        spare_load=bench.spare_load(),
        remedies=_counted(bench.remedies(), advance),
    )


def _tasks(world: World) -> list[TaskBudget]:
    timeline = world.timeline
    seen = timeline.records(world.end)
    bounds = response_bounds(timeline.tasks, world.scenario.settings.computer.scheduler == "edf")
    return [
        TaskBudget(
            name,
            worker,
            rank + 1,
            float(period),
            time / SECOND,
            deadline / SECOND,
            *seen[name],
            bounds[name],
        )
        for name, period, time, _, deadline, rank, worker in timeline.tasks
    ]


def _counts(scenario: Scenario, workers: Sequence[int] | None) -> list[int]:
    """The numbers of workers, with one and the scenario's own among them."""
    given = real_array("workers", _WORKERS if workers is None else workers, (None,))
    if not all(count == int(count) and 1 <= count <= limits.WORKERS for count in given):
        raise InputError(f"workers must be whole numbers from 1 to {limits.WORKERS:,}")
    return sorted({1, scenario.settings.computer.processor.workers, *map(int, given)})


def _factors(scenario: Scenario, clocks: Sequence[float]) -> list[float]:
    """The multiples of the clock rate, with the scenario's own among them."""
    given = real_array("clocks", clocks, (None,)).tolist()
    limits.check("clocks", len(given), _MOST_CLOCKS, "give fewer")
    for factor in given:
        scenario.with_values({"computer.clock": factor * scenario.settings.computer.clock})
    return sorted({1.0, *given})


def _revealing_factors(
    scenario: Scenario, benches: Iterable[Bench], tasks: list[TaskBudget]
) -> list[float]:
    """Powers of two, from where a quick method's mean cycle takes 32 periods to where the
    slowest one's takes half of one. On a shared computer they run from where the periodic tasks
    fill a worker to where they all respond in time."""
    loads = [sum(stage.critical_s for stage in each.stages()) / each.deadline for each in benches]
    low = math.floor(math.log2(max(min(loads), max(loads) / 16) / 32))
    high = math.ceil(math.log2(2 * max(loads)))
    if len(tasks) > 1:
        shares = np.bincount([t.worker for t in tasks], [t.time_s / t.period_s for t in tasks])
        lateness = max(task.worst_response_s / task.deadline_s for task in tasks)
        low = max(low, math.floor(math.log2(max(shares.max(), 1e-9))))
        high = max(high, low + 3, math.ceil(math.log2(min(max(lateness, 1e-9), 64))))
    powers = np.unique(np.linspace(low, high, 10).round())
    clock = scenario.settings.computer.clock
    return sorted({1.0, *(2.0**k for k in powers.tolist() if 1e-9 <= clock * 2.0**k <= 1e9)})
