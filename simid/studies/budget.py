"""The timing budget: does adaptation keep up on this computer, and what does it cost if not?"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from simid.base import limits
from simid.base.arrays import real_array
from simid.base.errors import InputError
from simid.simulation.scenario import Scenario
from simid.simulation.simulate import simulate
from simid.studies.budget_bench import Bench, variant_computer
from simid.studies.budget_result import Budget, MethodBudget
from simid.studies.budget_sizes import compare_sizes

_WORKERS = (1, 2, 3, 4, 6, 8, 12, 16)
_MOST_CLOCKS = 100


def timing_budget(
    scenario: Scenario,
    seed: int = 0,
    *,
    workers: Sequence[int] | None = None,
    clocks: Sequence[float] | None = None,
) -> Budget:
    """The timing of `cm` and `clde` on the scenario's computer, and on variants of it.

    `workers` are the numbers of workers to compare. `clocks` are the multiples of the clock rate
    to fly at; by default they reach from where both methods keep up to where neither does.
    """
    if not isinstance(scenario, Scenario):
        raise InputError("timing_budget takes a Scenario; for a name or a file, use load_scenario")
    notes = []
    if scenario.settings.computer.instant:
        scenario = scenario.with_values({"computer.instant": False})
        notes.append("computer.instant was switched off, because it leaves nothing to budget.")
    counts = _counts(scenario, workers)
    factors = None if clocks is None else _factors(scenario, clocks)
    baselines = simulate(scenario, seed, methods=["fixed", "ideal"])
    benches = {method: Bench(scenario, seed, method) for method in ("cm", "clde")}
    factors = factors or _revealing_factors(scenario, benches.values())
    methods = {
        method: MethodBudget(
            flight=bench.flight,
            instant=bench.instant,
            stages=bench.stages(),
            scaling=bench.scaling(counts),
            fewest_workers=bench.fewest_workers(),
            fastest_rate=bench.fastest_rate(),
            clocks=[bench.at_clock(factor) for factor in factors],
        )
        for method, bench in benches.items()
    }
    computer = variant_computer(scenario, seed)
    return Budget(
        scenario=scenario,
        seed=baselines.seed,
        methods=methods,
        baselines=baselines.flights,
        sizes=compare_sizes(scenario),
        control_load=computer.control_load,
        notes=(*computer.notes, *notes, *baselines.notes),
    )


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


def _revealing_factors(scenario: Scenario, benches: Iterable[Bench]) -> list[float]:
    """Powers of two, from where the quicker method's mean cycle takes 32 periods to where the
    slower one's takes half of one."""
    loads = [sum(stage.critical_s for stage in each.stages()) / each.deadline for each in benches]
    low, high = math.floor(math.log2(min(loads) / 32)), math.ceil(math.log2(2 * max(loads)))
    powers = np.unique(np.linspace(low, high, 10).round())
    clock = scenario.settings.computer.clock
    return sorted({1.0, *(2.0**k for k in powers.tolist() if 1e-9 <= clock * 2.0**k <= 1e9)})
