"""Schedules on a processor where one operation takes one nanosecond."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simid.base.work import Step, serial
from simid.computer.graph import task_graph
from simid.computer.machine import FlightComputer
from simid.computer.settings import ComputerSettings
from simid.computer.timeline import Task

FAR = 10**15
END = 100_000


def computer(workers=1, period=FAR, control=0, seed=0, profile=None, **settings):
    table = {"profile": {"speed": 1e9, **(profile or {})}, "workers": workers, **settings}
    table["control"] = {} if control else {"time": 0}
    machine = FlightComputer(
        ComputerSettings.parse(table),
        np.random.default_rng(seed),
        Fraction(period, 10**9),
        Step("control", control),
        END,
    )
    schedule = machine.run
    machine.run = lambda phases, *times: schedule(machine.price(phases), *times)
    return machine


def graph(*phases):
    return tuple(
        tuple(tuple(Step("task", cost) for cost in chain) for chain in phase) for phase in phases
    )


chains = st.lists(st.integers(1, 30), min_size=1, max_size=3)
cycles = st.lists(st.lists(chains, min_size=1, max_size=7), min_size=1, max_size=4)


@pytest.mark.parametrize(
    ("phases", "workers", "makespan"),
    [
        # Seyler's Figure 2: 15 equal calculations take 15 units serially and 5 on three processors.
        ([[[1] * 5] * 3], 1, 15),
        ([[[1] * 5] * 3], 3, 5),
        ([[[1] * 5] * 3], 2, 10),
        ([[[1] * 5] * 3], 8, 5),
        # Longest first: 7 + 3 on one worker and 5 + 4 on the other, between a fork and a join.
        ([[[2]], [[3], [4], [2, 5], [5]], [[6]]], 2, 2 + 10 + 6),
        # A list schedule is not the optimum, which here is 3 + 3 against 2 + 2 + 2.
        ([[[3], [3], [2], [2], [2]]], 2, 7),
        ([[], [[]], [[4]]], 2, 4),
        ([], 2, 0),
    ],
)
def test_makespans_worked_out_on_paper(phases, workers, makespan):
    assert computer(workers).run(graph(*phases), 100, FAR).latency == makespan


def test_a_task_costs_its_operations_and_overheads():
    profile = {"simd": 4, "overhead": 50e-9, "stage_overheads": {"b": 7e-9}}
    phases = (serial(Step("a", 100, 400), Step("b", 10)),)
    assert computer(profile=profile).run(phases, 0, FAR).tasks == [
        Task("a", 0, 0, 50 + 100 + 100),
        Task("b", 0, 250, 250 + 10 + 7),
    ]
    assert computer(profile=profile, clock=0.1).run(phases, 0, FAR).latency == 2670


@pytest.mark.parametrize(
    ("start", "cost", "finish"),
    [(0, 1, 4), (0, 7, 10), (0, 8, 14), (0, 21, 30), (1, 7, 10), (5, 5, 10), (5, 6, 14)],
)
def test_control_takes_the_first_3_ticks_of_every_10(start, cost, finish):
    assert computer(period=10, control=3).run(graph([[cost]]), start, FAR).finish == finish


def test_control_pre_empts_the_last_worker_only():
    schedule = computer(2, period=10, control=3).run(graph([[12], [11]]), 0, FAR)
    assert schedule.tasks == [Task("task", 0, 0, 12), Task("task", 1, 3, 17)]
    assert list(schedule.timeline.between(1, 12)) == [
        Task("control", 1, 1, 3),
        Task("control", 1, 10, 12),
    ]


@pytest.mark.parametrize(
    ("chains", "expected"),
    [
        # Worker 0 is free at the start, but loses 7 ticks of every 10 from tick 3 on.
        ([[20]], [(1, 0, 20)]),
        ([[20], [20]], [(1, 0, 20), (1, 20, 40)]),
        ([[20], [6]], [(1, 0, 20), (0, 0, 13)]),
        ([[3]], [(1, 0, 3)]),
    ],
)
def test_a_chain_goes_to_the_worker_that_would_finish_it_first(chains, expected):
    busy = {"name": "busy", "period": 1e-5, "time": 7e-6, "offset": 3e-6, "worker": 0}
    machine = computer(2, profile={"speed": 1e6}, tasks=[busy])
    tasks = machine.run(graph(chains), 0, FAR).tasks
    assert [(task.worker, task.start / 1000, task.finish / 1000) for task in tasks] == expected


def test_beyond_the_end_of_the_flight_periodic_tasks_take_their_average_share():
    # Of the last 10 ticks of the flight 6 are free, and the other 60 take 100 at a load of 0.4.
    schedule = computer(period=10, control=4).run(graph([[66]]), END - 10, FAR)
    assert (schedule.finish, schedule.busy) == (END + 100, 66)


@given(cycles, st.integers(1, 8))
def test_makespan_lies_between_the_bounds(phases, workers):
    work = sum(sum(map(sum, phase)) for phase in phases)
    path = sum(max(map(sum, phase)) for phase in phases)
    machine = computer(workers)
    latency = machine.run(graph(*phases), 0, FAR).latency
    assert max(work, path * workers) <= latency * workers <= work + path * (workers - 1)
    priced = task_graph(graph(*phases), machine.prices)
    assert (priced.work, priced.durations[list(priced.critical)].sum()) == (work, path)


@pytest.mark.parametrize("overrun", ["late", "skip", "abort"])
def test_finishing_exactly_at_the_deadline_is_on_time(overrun):
    machine = computer(overrun=overrun)
    tie, late = (machine.run(graph([[40]]), 60, deadline) for deadline in (100, 99))
    assert (tie.finish, tie.missed, tie.aborted) == (100, False, False)
    assert late.missed
    assert (late.finish, late.aborted) == ((99, True) if overrun == "abort" else (100, False))


def test_an_aborted_cycle_runs_nothing_past_its_deadline():
    schedule = computer(overrun="abort").run(graph([[10, 10, 10]]), 0, 15)
    assert schedule.tasks == [Task("task", 0, 0, 10), Task("task", 0, 10, 15)]


@pytest.mark.parametrize("control", [10, 25])
def test_a_control_task_that_fills_its_worker_is_reported(control):
    alone = computer(1, period=10, control=control)
    schedule = alone.run(graph([[1]]), 0, 50)
    assert (schedule.finish, schedule.missed, schedule.aborted) == (50, True, True)
    assert schedule.tasks == []
    assert f"needs {10 * control}% of a worker" in alone.notes[0]
    assert computer(2, 10, control).run(graph([[4], [5]]), 0, 50).finish == 9
    assert computer(1, 10, 9).notes == ()


@pytest.mark.parametrize("cost", [1e12, 1e30])
def test_a_cycle_of_many_years_is_aborted_without_overflow(cost):
    machine = computer(period=10**8, control=10**8 - 1, jitter=10)
    schedule = machine.run(graph([[cost] * 20]), 0, 50)
    assert (schedule.finish, schedule.aborted) == (50, True)


def test_jitter_is_seeded_and_only_lengthens():
    def latencies(seed):
        machine = computer(seed=seed, jitter=0.1)
        return [machine.run(graph([[10**6]]), 0, FAR).latency for _ in range(2000)]

    first = latencies(1)
    assert first == latencies(1) != latencies(2)
    assert min(first) >= 10**6
    assert np.mean(first) == pytest.approx(1.1e6, rel=0.01)


def test_an_instant_computer_takes_no_time():
    machine = computer(period=10, control=25, instant=True)
    schedule = machine.run(graph([[10**9]]), 7, 7)
    assert (schedule.finish, schedule.missed, schedule.tasks, machine.notes) == (7, False, [], ())
