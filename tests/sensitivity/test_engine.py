"""The choice of route, threads, and the record of the work."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag

from analysis.support.systems import aircraft
from analysis.support.systems.reference import reference, sums_error, system_of
from simid.sensitivity.counts.graph import phases
from simid.sensitivity.engine import Engine
from simid.sensitivity.work import GRAM, REFLECTIONS


def sums(engine, system, samples=200, seed=0):
    rng = np.random.default_rng(seed)
    u, y = rng.normal(size=(samples, system.r)), rng.normal(size=(samples, system.q))
    return engine.normal_equations(system, u, y, 0.02, np.ones(system.q), "zero")


def at_start(model):
    return model.system(model.start)


def operations(graph):
    return sum(step.scalar + step.vector for phase in graph for chain in phase for step in chain)


def added_work(work):
    """The operations of 2,709 more samples, which are whole chunks of any size."""
    longer, long = (operations(phases(work._replace(samples=k * 2709), 1)) for k in (2, 1))
    return longer - long


def test_a_route_that_is_bound_to_fail_is_not_tried():
    work = sums(Engine(), at_start(aircraft.b747(5, actuators=True))).work
    assert [each.route for each in work.attempts] == ["schur"]


def test_a_route_that_keeps_failing_is_tried_ever_more_rarely_and_comes_back():
    engine, hard = Engine(), system_of([[400.0]], [[1.0]], free=[(0, 0)])
    tried = [[each.route for each in sums(engine, hard).work.attempts] for _ in range(16)]
    assert [k for k, routes in enumerate(tried) if "vandermonde" in routes] == [0, 1, 3, 7, 15]
    assert all(routes[-1] == "clde" for routes in tried)
    easy = at_start(aircraft.f4e(2))
    assert [sums(engine, easy).route for _ in range(16)][-1] == "vandermonde"


def test_reflections_replace_the_gram_matrix_where_it_would_lose_the_digits():
    # The input holds the unstable mode down, so its free and forced parts all but cancel.
    system = system_of([[2.6]], [[1.0]], free=[(0, 1)], x0=1.0)
    system = system._replace(where=np.array([[0, 0, 1], [0, 0, 3]]), slopes=np.ones(2))
    u = np.full((200, 1), -2.6)
    y, dy = reference(system, u, 0.02)
    result = Engine().normal_equations(system, u, y + 1, 0.02, np.ones(1), "zero")
    assert [each.summation for each in result.work.attempts] == [GRAM, REFLECTIONS]
    assert sums_error(result, y + 1, np.ones(1), y, dy) < 1e-10


@pytest.mark.parametrize("method", ["cm", "clde"])
def test_overflow_gives_non_finite_numbers_and_no_exception(method):
    result = sums(Engine(method), system_of([[400.0]], [[1.0]], free=[(0, 0)]))
    assert result.route == "clde"
    assert not np.isfinite(result.information).all()


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_wild_matrix_ends_the_pass(value):
    a = np.random.default_rng(0).normal(size=(5, 5))
    a[1, 2] = a[2, 1] = value
    assert not np.isfinite(
        sums(Engine(), system_of(a, np.ones((5, 1)), free=[(0, 0)])).squares
    ).any()


@pytest.mark.parametrize("threads", [2, 3, 7])
@pytest.mark.parametrize("axes", ["lateral", "both"])
def test_threads_change_no_bit(axes, threads):
    system = at_start(aircraft.b747(5, axes)).starting_at(np.ones(4 + 4 * (axes == "both")), True)
    one, many = (sums(Engine("cm", count), system, 3000) for count in (1, threads))
    assert one.work == many.work  # one thread takes the lateral axis through `fused`
    for field in ("information", "gradient", "squares"):
        assert np.array_equal(getattr(one, field), getattr(many, field))
    u = np.random.default_rng(1).normal(size=(1500, system.r))
    one, many = (Engine("cm", k).sensitivities(system, u, 0.02, "linear") for k in (1, threads))
    assert np.array_equal(one.dy, many.dy)


def test_each_branch_is_one_chain_of_figure_3():
    work = sums(Engine(), at_start(aircraft.b747(5, "lateral")), 2000).work
    graph = phases(work, 4)
    assert graph[0][0][0].stage == "eigenvalues"
    (branches,) = (phase for phase in graph if phase[0][0].stage == "inverse rows")
    # Spiral, roll and Dutch roll.
    stages = [[step.stage for step in chain] for chain in branches]
    assert stages == [["inverse rows", "components", "quadrature"]] * 3
    assert operations(graph) == pytest.approx(operations(phases(work, 1)))


def test_only_clde_costs_more_for_each_sample_as_parameters_multiply():
    def each_sample(method, p):
        system = at_start(aircraft.b747(5, "lateral"))
        system = system._replace(where=system.where[:p], slopes=system.slopes[:p], p=p)
        return added_work(sums(Engine(method), system).work)

    assert each_sample("cm", 12) == pytest.approx(each_sample("cm", 3))
    assert each_sample("clde", 12) > 3 * each_sample("clde", 3)


def test_clde_is_split_by_parameter():
    work = sums(Engine("clde"), at_start(aircraft.f4e(2))).work
    assert [len(phases(work, workers)[0]) for workers in (1, 3, 100)] == [1, 3, 7]


def test_the_work_on_a_sample_is_linear_in_the_order():
    def each_sample(n):
        modes = [[[-1.0, w], [-w, -1.0]] for w in 3.0 * np.arange(1, n // 2 + 1)]
        system = system_of(block_diag(*modes), np.ones((n, 3)), np.ones((2, n)), free=[(0, 0)])
        return added_work(sums(Engine(), system, 3000).work)

    assert each_sample(32) < 4.1 * each_sample(8)


@pytest.mark.parametrize("method", ["cm", "clde"])
def test_neither_method_pays_for_a_bias_or_an_input_that_is_not_used(method):
    def cost(b, bias):
        system = system_of([[-1.0, 2.0], [-3.0, -1.0]], b, free=[(0, 0), (1, 0)], bias=bias)
        return operations(phases(sums(Engine(method), system).work, 1))

    plain = cost([[0.0], [1.0]], 0.0)
    assert cost([[0.0, 0.0], [1.0, 0.0]], 0.0) == plain
    assert cost([[0.0], [1.0]], 0.5) == cost([[0.0, 0.5], [1.0, 0.5]], 0.0) > 1.1 * plain


def test_the_operation_counts_match_the_operations_executed():
    command = [sys.executable, "-m", "analysis.validation.pass_counts"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    for kind in ("schur with Stein", "factored with Stein", "with reflections", "clde"):
        assert kind in done.stdout
