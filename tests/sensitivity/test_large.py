"""Long records, whose Gram matrix comes from Stein's equation, and models too large to form G."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from analysis.support.systems import aircraft
from analysis.support.systems.reference import (
    from_dense,
    general_system,
    reference,
    sums_error,
    system_of,
)
from analysis.support.systems.spectra import FAMILIES, dense_system
from simid.sensitivity import modal
from simid.sensitivity.engine import Engine
from simid.sensitivity.grouping import group
from simid.sensitivity.record import Record
from simid.sensitivity.work import GRAM, STEIN

DT, SAMPLES = 0.02, 560
TIME = DT * np.arange(SAMPLES)
INPUTS = {
    "noise": lambda rng: rng.normal(size=SAMPLES),
    "step": lambda _: np.ones(SAMPLES),
    "late and large": lambda rng: 1e5 * (TIME > 9) * rng.normal(size=SAMPLES),
    "sine": lambda rng: np.sin(rng.uniform(0.2, 60) * TIME),
    "smooth pulse": lambda _: np.sin(np.pi * TIME / TIME[-1]) ** 6,
}


def checked(system, u, hold="zero", twin=None, tolerance=1e-9):
    """The normal equations, once they have been found accurate."""
    rng = np.random.default_rng(0)
    y, dy = reference(twin or system, u, DT, hold)
    measured = y + 0.1 * np.abs(y).max(axis=0) * rng.normal(size=y.shape)
    weights = rng.uniform(0.5, 2, system.q)
    result = Engine().normal_equations(system, u, measured, DT, weights, hold)
    assert sums_error(result, measured, weights, y, dy) < tolerance
    np.testing.assert_allclose(result.squares, ((measured - y) ** 2).sum(axis=0), rtol=1e-7)
    return result


@pytest.mark.parametrize("hold", ["zero", "linear", "delta"])
@pytest.mark.parametrize(("p", "samples"), [(4, SAMPLES), (60, SAMPLES), (60, 100)])
def test_every_matrix_may_depend_on_every_parameter(p, samples, hold):
    rng = np.random.default_rng(p)
    system = general_system(rng, 7, q=10, p=p)
    (attempt,) = checked(system, rng.normal(size=(samples, 2)), hold, None, 1e-11).work.attempts
    assert (attempt.factored, attempt.summation) == (p == 60, STEIN if samples > 100 else GRAM)
    assert attempt.pairs > 0 or samples == 100


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=6)
@given(
    n=st.integers(7, 14),
    factored=st.booleans(),
    hold=st.sampled_from(["zero", "linear"]),
    inputs=st.tuples(*[st.sampled_from(list(INPUTS))] * 2),
    seed=st.integers(0, 2**32),
)
def test_any_spectrum_and_any_input(family, n, factored, hold, inputs, seed):
    rng = np.random.default_rng(seed)
    system, twin = dense_system(family, n, rng)
    plan = modal.plan  # these models are too small to be factored unasked
    with mock.patch.object(modal, "plan", lambda *sizes: (plan(*sizes)[0], factored)):
        checked(system, np.column_stack([INPUTS[name](rng) for name in inputs]), hold, twin)


@pytest.mark.parametrize("factored", [False, True])
def test_a_late_input_to_a_chain_of_integrators_beside_an_early_one(factored):
    # Stein's equation loses the sums of the small late modes, and the self-check must say so.
    rng = np.random.default_rng(3)
    a = block_diag(np.eye(7, k=1), [[-0.2, 6.6], [-6.6, -0.2]], -0.9)
    basis = np.linalg.qr(rng.normal(size=(10, 10)))[0]
    free = [(0, 1), (3, 10), (5, 11), (8, 2)]
    system = system_of(basis @ a @ basis.T, rng.normal(size=(10, 2)), free=free)
    u = np.column_stack([np.sin(9 * TIME), 1.0 * (TIME > 10.5)])
    record = Record(system, u, DT, "zero", 1)
    record.find_eigenvalues()
    labels, y, weights = (
        group(record.values, record.duration, 1.0),
        np.ones((SAMPLES, 10)),
        np.ones(10),
    )
    solved, summed = (
        record.factored_sums(labels, y, weights, summation)
        if factored
        else record.sums(record.by_schur(labels), y, weights, summation)
        for summation in (STEIN, GRAM)
    )
    lengths = np.sqrt(np.diag(summed.result[0]))
    error = np.abs((solved.result[0] - summed.result[0]) / np.outer(lengths, lengths)).max()
    assert error < solved.added


def test_an_axis_that_is_not_excited_gives_no_information_at_all():
    model = aircraft.b747(7, "both")
    u = np.random.default_rng(1).normal(size=(SAMPLES, 4))
    u[:, 2:] = 0.0
    information = checked(model.system(model.start), u).information
    lateral = [name[0] in "YLN" for name in model.parameter_names]
    assert not information[lateral].any()


def test_parameters_that_act_alike_leave_a_null_direction():
    rng = np.random.default_rng(2)
    system = general_system(rng, 8, q=10, p=60)
    derivatives = system.derivatives()
    derivatives[-1] = 0.3 * derivatives[0] - 1.7 * derivatives[1]
    result = checked(from_dense(system.matrix, derivatives, 8), rng.normal(size=(SAMPLES, 2)))
    assert result.work.attempts[-1].factored
    lengths = np.sqrt(np.diag(result.information))
    assert abs(np.linalg.eigvalsh(result.information / np.outer(lengths, lengths))[0]) < 1e-12
