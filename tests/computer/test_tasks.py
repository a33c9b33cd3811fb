"""Periodic tasks and the bus, against an independent analysis and two published cases."""

from fractions import Fraction

import numpy as np
import pytest
from response_time_analysis import edf, fp
from response_time_analysis import model as rta

import simid
from analysis.validation import jitter_cost, three_servos
from simid.computer.bus import send
from simid.computer.response import response_bounds
from simid.computer.settings import Bus, ComputerSettings
from simid.computer.tasks import Periodic, periodic_tasks
from simid.computer.timeline import Timeline

MILLISECOND = 1_000_000


def random_tasks(seed):
    """Whole milliseconds, with deadlines on both sides of the period and a load below one."""
    rng = np.random.default_rng(seed)
    while True:
        periods = rng.integers(4, 60, rng.integers(2, 7))
        times = np.maximum(
            rng.dirichlet(np.ones(len(periods))) * rng.uniform(0.6, 1) * periods, 1
        ).astype(int)
        if (times / periods).sum() < 0.99:
            deadlines = np.maximum(periods * rng.uniform(0.5, 2, len(periods)), times).astype(int)
            return np.transpose([periods, times, deadlines, rng.permutation(len(periods))]).tolist()


@pytest.mark.parametrize("scheduler", [fp, edf])
@pytest.mark.parametrize("seed", range(40))
def test_worst_responses_equal_those_of_an_independent_analysis(seed, scheduler):
    figures = random_tasks(seed)
    theirs = [
        rta.Task(
            rta.Periodic(period=h),
            rta.FullyPreemptive(rta.WCET(c)),
            rta.Deadline(d),
            rta.Priority(10 - rank),
        )
        for h, c, d, rank in figures
    ]
    bounds = [
        scheduler.rta(rta.taskset(*theirs), each, rta.IdealProcessor()).response_time_bound / 1e3
        for each in theirs
    ]
    tasks = tuple(
        Periodic(str(i), Fraction(h, 1000), c * MILLISECOND, 0, d * MILLISECOND, rank, 0)
        for i, (h, c, d, rank) in enumerate(figures)
    )
    assert list(response_bounds(tasks, scheduler is edf).values()) == pytest.approx(bounds)
    records = Timeline(tasks, 1, scheduler is edf, 20_000 * MILLISECOND).records(
        20_000 * MILLISECOND
    )
    seen = np.array([each.worst_response_s for each in records.values()])
    # A common release is the worst case for fixed priorities, but need not be under EDF.
    assert (
        (seen <= np.add(bounds, 1e-12)).all() if scheduler is edf else seen == pytest.approx(bounds)
    )


def test_priorities_are_rate_monotonic_unless_given_and_the_load_is_spread():
    given = [("slow", 1.0, 0.5, None), ("quick", 0.01, 0.003, None), ("urgent", 2.0, 0.1, 1)]
    tasks = [dict(zip(("name", "period", "time", "priority"), each, strict=True)) for each in given]
    settings = ComputerSettings.parse({"workers": 2, "clock": 2, "tasks": tasks})
    found = periodic_tasks(settings, Fraction(1, 50), MILLISECOND)
    assert [(each.rank, each.worker) for each in found] == [(2, 1), (3, 0), (1, 1), (0, 1)]
    assert found[1].time == 250 * MILLISECOND


def test_the_three_servos_finish_truetimes_jobs_and_lose_one_loop_by_priority_only():
    assert three_servos.outcome("fixed-priority") == ([150, 600, 750], [0.006])
    assert three_servos.outcome("edf") == ([405, 487, 608], [])


def test_jittertimes_loop_costs_less_at_the_shorter_period():
    quick, slow = (jitter_cost.cost(period, 600, seed=0) for period in (0.075, 0.195))
    assert (quick, slow) == pytest.approx((0.1861, 0.2575), rel=0.12)
    assert 1 - quick / slow == pytest.approx(0.28, abs=0.025)


def test_a_receiver_holds_the_newest_frame_that_has_come():
    sent, bus = np.arange(2000) * MILLISECOND, Bus(latency=0.002, jitter=0.004, loss=0.2)
    frames = send(bus, sent, np.random.default_rng(0))
    assert frames.lost.mean() == pytest.approx(0.2, abs=0.03)
    assert (frames.arrival - sent).mean() == pytest.approx(4 * MILLISECOND, rel=0.03)
    expected = [
        np.flatnonzero((frames.arrival <= tick) & ~frames.lost).max(initial=-1) for tick in sent
    ]
    assert frames.newest(sent).tolist() == expected


def test_a_shared_computer_spoils_the_flight_and_its_budget_says_what_to_change():
    shared = simid.load_scenario("himat-shared").with_values({"duration": 20, "methods": ["cm"]})
    budget = simid.timing_budget(shared, workers=[1], clocks=[1])
    cm, idle = budget.methods["cm"], simid.simulate(shared.with_values({"computer.tasks": []}))
    assert (idle.met, budget.met) == (True, False)
    assert cm.flight.tracking_rms > 1.5 * idle.flights["cm"].tracking_rms
    assert cm.remedies[0] == {"computer.control.priority": 0}
    for change, met in (
        (cm.remedies[0], True),
        ({"computer.clock": cm.slowest_clock}, True),
        ({"computer.clock": cm.slowest_clock / 1.1}, False),
    ):
        assert simid.simulate(shared.with_values(change)).met is met
    assert all(task.worst_response_s == pytest.approx(task.bound_s) for task in budget.tasks)
