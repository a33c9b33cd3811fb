"""What a budget states holds when it is flown, on random task sets."""

import tracemalloc

import numpy as np
import pytest

import simid
from simid.report.budget import describe
from simid.simulation.simulate import simulate_compiled
from simid.simulation.world import World
from simid.studies import budget_search as search
from simid.studies.budget_bench import Bench
from simid.studies.synthetic import random_scenario

SEED = 1
KIBIBYTE = 1024
F4E = simid.load_scenario("f4e-damage").with_values({"duration": 3, "methods": ["cm"]})


def random_computer(rng):
    """One to three workers, which up to three other tasks keep fairly busy."""
    periods = rng.choice([0.0025, 0.01, 0.04, 0.1], rng.integers(1, 4))
    tasks = [
        {"name": f"task {k}", "period": period, "time": period * rng.uniform(0.05, 0.45)}
        for k, period in enumerate(periods.tolist())
    ]
    return {
        "profile": {"speed": 10 ** rng.uniform(6.3, 7), "overhead": 2e-5, "jitter": 0.03},
        "workers": int(rng.integers(1, 4)),
        "scheduler": str(rng.choice(["fixed-priority", "edf"])),
        "tasks": tasks,
    }


def bench_of(scenario, method="cm"):
    return Bench(World(scenario, SEED), SEED, method)


def passes(scenario, changes):
    run = simid.simulate(scenario.with_values(changes), SEED, methods=["cm"])
    flight = run.flights["cm"]
    misses = flight.deadline_misses + sum(task.missed for task in flight.tasks.values())
    return run.met is not False and misses == 0 and not flight.diverged


def passes_with_load(scenario, load):
    computer = scenario.settings.computer
    period = 1 / scenario.settings.control.rate
    more = [
        {"name": f"more {k}", "period": period, "time": load * period, "priority": -9, "worker": k}
        for k in range(computer.processor.workers)
    ]
    return passes(scenario, {"computer.tasks": [*scenario.value("computer.tasks"), *more]})


def test_the_fewest_workers_the_fastest_rate_and_the_spare_load_pass_when_flown():
    stated = np.zeros(3, int)
    for seed in range(6):
        scenario = F4E.with_values({"computer": random_computer(np.random.default_rng(seed))})
        bench = bench_of(scenario)
        workers = search.fewest_workers(bench)
        rate = search.fastest_rate(bench)
        load = search.spare_load(bench)
        stated += [figure is not None for figure in (workers, rate, load)]
        if workers is not None:
            assert passes(scenario, {"computer.workers": workers})
            assert workers == 1 or not passes(scenario, {"computer.workers": workers - 1})
        if rate is not None:
            assert passes(scenario, {"identifier.rate": rate})
            assert rate == 50 or not passes(scenario, {"identifier.rate": 1.5 * rate})
        assert (load is not None) == passes(scenario, {})
        if load is not None:
            assert passes_with_load(scenario, load)
            assert not passes_with_load(scenario, load + 0.01)
    assert stated.min() >= 3


def test_every_figure_heeds_the_requirements():
    # The control law waits 8 ms for this task unless each has a worker, which costs phase margin.
    task = {"name": "first", "period": 0.02, "time": 0.008, "priority": 1}
    shared = F4E.with_values({"computer.workers": 1, "computer.tasks": [task]})
    spread = shared.with_values({"computer.workers": 2})
    phases = [
        simid.simulate(each, SEED).flights["cm"].margins.worst["phase_deg"]
        for each in (shared, spread)
    ]
    require = {"require.phase_deg": float(np.mean(phases))}
    assert search.fewest_workers(bench_of(shared)) == 1
    demanding = bench_of(shared.with_values(require))
    assert (search.fewest_workers(demanding), search.spare_load(demanding)) == (2, None)
    rate = search.fastest_rate(demanding)
    assert rate is None or passes(demanding.scenario, {"identifier.rate": rate})
    # Half of that wait costs half of that phase, and 4 ms is a fifth of a control period.
    assert search.spare_load(bench_of(spread.with_values(require))) == pytest.approx(0.2, abs=0.03)


def test_a_spare_load_that_cannot_be_flown_is_not_stated():
    bench = bench_of(F4E.with_values({"computer.workers": 300}))
    assert search.spare_load(bench) is None
    assert "No spare load is stated" in bench.notes[-1]


@pytest.mark.parametrize("seed", range(6))
def test_more_idle_workers_never_make_the_median_cycle_much_later(seed):
    rng = np.random.default_rng(seed)
    computer = random_computer(rng)
    for task in computer["tasks"]:
        task["worker"] = int(rng.integers(computer["workers"]))
    scenario = random_scenario(4, 2, 12, law="lqr", window=None).with_values(
        {"duration": 4, "computer": computer}
    )
    bench = bench_of(scenario, ("cm", "clde")[seed % 2])
    counts = computer["workers"] + np.array([0, 1, 2, 3, 5, 13, 61])
    medians = [np.median(bench.latencies(workers=count)) for count in counts.tolist()]
    assert (medians <= 1.05 * np.minimum.accumulate(medians)).all()


def test_a_busy_worker_beside_an_idle_one_does_no_harm():
    def median(**computer):
        scenario = F4E.with_values({"computer": {"profile": "1990s", **computer}})
        cycles = simulate_compiled(scenario, SEED).flights["cm"].schedules
        return np.median([cycle.latency for cycle in cycles])

    busy = {"name": "attitude", "period": 0.0025, "time": 0.0018, "offset": 0.0001}
    assert median(workers=2, tasks=[busy]) <= 1.05 * median(workers=1)
    assert median(workers=64, tasks=[busy]) <= median(workers=1)


class Hoarder:
    """Keeps 800,000 bytes, and works in 2,400,000 more."""

    def __init__(self, model, dt):
        self.theta = model.start
        self.table = np.zeros(100_000)

    def add(self, u, y):
        pass

    def update(self):
        self.table[0] = np.ones(300_000).sum()
        return simid.Estimate(self.theta, operations=1000)


def test_the_memory_of_a_users_estimator_is_measured_and_checked():
    tables = F4E.settings.model_dump() | {"methods": ["hoarder", "cm"]}
    scenario = simid.Scenario(tables, estimators={"hoarder": Hoarder})
    scenario = scenario.with_values({"computer.memory": 3e6, "sample_rate": 10})
    budget = simid.timing_budget(scenario, workers=[1], clocks=[1])
    hoarder = budget.methods["hoarder"]
    assert hoarder.kept_bytes == pytest.approx(800_000, abs=16 * KIBIBYTE)
    assert hoarder.working_bytes == pytest.approx(2_400_000, abs=16 * KIBIBYTE)
    assert {check.method: check.met for check in budget.checks} == {"hoarder": False, "cm": True}
    assert budget.met is False
    assert "does not fit into the memory of 2,929.7 KiB" in describe(budget).conclusion[3]
    assert not tracemalloc.is_tracing()


def test_the_identifiers_memory_grows_with_its_window_and_repeats():
    short, long = (F4E.with_values({"identifier.window": window}) for window in (2, 400))
    memory = bench_of(short).memory
    assert bench_of(short).memory == pytest.approx(memory, abs=4 * KIBIBYTE)
    assert bench_of(long).memory.kept >= 8 * 4 * 50 * 400 > memory.kept  # four signals at 50 Hz
