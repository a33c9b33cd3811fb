"""`cm-1979`, and the matrices that `last_pass` shows."""

import control
import numpy as np
import pytest
from scipy.optimize import least_squares

import simid
from tests.estimation.test_online import DT, TRUTH, follow, matrices, model, record


def test_it_is_output_error_over_the_last_window_and_remembers_nothing_else():
    u, y, _ = record(8)
    last = follow(simid.OnlineIdentifier(model(), DT, method="cm-1979", window=2.0), u, y)[-1]

    def residuals(unknowns, deviations):
        system = control.c2d(control.ss(*matrices(unknowns), np.eye(2), 0), DT)
        states = control.forced_response(system, U=u[-100:, 0], X0=unknowns[4:]).states.T
        return ((y[-100:] - states) / deviations).ravel()

    best = np.append(TRUTH, y[-100])
    for _ in range(4):
        deviations = np.sqrt(np.mean(residuals(best, 1.0).reshape(-1, 2) ** 2, axis=0))
        found = least_squares(residuals, best, args=(deviations,))
        best = found.x
    stderr = np.sqrt(np.linalg.inv(found.jac.T @ found.jac).diagonal())[:4]
    assert (last.theta - best[:4]) / stderr == pytest.approx(np.zeros(4), abs=0.01)
    assert last.stderr == pytest.approx(stderr, rel=0.01)


def test_it_has_a_branch_for_each_eigenvalue_of_the_model_however_close():
    close = simid.Model.from_function(
        lambda k: (np.diag([-2.0, -2.05, -9.0]), [[k[0]], [k[1]], [k[2]]]),
        dict.fromkeys("abc", 1.0),
    )
    u = np.sin(0.1 * np.arange(150))[:, None]
    identifier = simid.OnlineIdentifier(close, DT, method="cm-1979")
    identifier.add(u, simid.sensitivities(close, [1.1, 0.9, 1.2], u, DT).y)
    estimate = identifier.update()
    assert estimate.theta == pytest.approx([1.1, 0.9, 1.2], rel=1e-5)
    (branches, *_) = (
        each for each in estimate.cost.phases(3) if each[0][0].stage == "inverse rows"
    )
    assert len(branches) == 3
    shown = identifier.last_pass
    assert sorted(shown.eigenvalues.real) == pytest.approx([-9, -2.05, -2])
    # Each eigenvalue has the columns λ^l and l·λ^(l-1).
    powers = np.arange(6)
    wanted = [
        column for z in (-9, -2.05, -2.0) for column in (z**powers, powers * z ** (powers - 1.0))
    ]
    assert shown.vandermonde == pytest.approx(np.transpose(wanted))
    assert shown.inverse @ shown.vandermonde == pytest.approx(np.eye(6), abs=1e-6)


def test_an_offset_biases_it_and_not_cm():
    u, y, _ = record(20)
    old, new = (
        follow(simid.OnlineIdentifier(model(), DT, method=method), u + 0.02, y)[-1]
        for method in ("cm-1979", "cm")
    )
    assert np.abs(old.theta / TRUTH - 1).max() > 0.2
    assert np.abs(new.theta / TRUTH - 1).max() < 0.03


def test_a_pass_that_fails_its_self_check_is_counted():
    double = simid.Model.from_function(
        lambda k: ([[k[0], 1.0], [0.0, -2.00001]], [[0.0], [1.0]]), {"a": -2.0}
    )
    u = np.sin(0.1 * np.arange(150))[:, None]
    identifier = simid.OnlineIdentifier(double, DT, method="cm-1979", iterations=1)
    identifier.add(u, simid.sensitivities(double, None, u, DT).y)
    assert identifier.update().cost.routes == ("inaccurate",)


def test_gaps_are_bridged_and_a_discarded_cycle_is_undone():
    u, y, _ = record(6)
    y[::17, 0] = u[5::23] = np.nan
    identifier = simid.OnlineIdentifier(model(), DT, method="cm-1979")
    *_, before, last = follow(identifier, u, y)
    assert last.theta == pytest.approx(TRUTH, rel=0.1)
    identifier.discard()
    assert identifier.estimate.theta.tolist() == before.theta.tolist() != last.theta.tolist()


def test_last_pass_shows_the_inverse_and_the_components_that_it_gave():
    identifier = simid.OnlineIdentifier(model(), DT)
    assert identifier.last_pass is None
    follow(identifier, *record(3)[:2])
    shown = identifier.last_pass
    assert shown.route == "vandermonde"
    assert shown.inverse @ shown.vandermonde == pytest.approx(np.eye(4), abs=1e-9)
    # The matrix that was expanded is the sum of the components, weighted by the first power's row.
    expanded = np.tensordot(shown.vandermonde[1], shown.components, 1)
    assert np.poly(expanded) == pytest.approx(np.poly(shown.eigenvalues))
    powers = [np.linalg.matrix_power(expanded, power) for power in range(4)]
    assert np.tensordot(shown.inverse, powers, 1) == pytest.approx(shown.components, abs=1e-8)


def test_the_coupled_equations_have_no_matrices_to_show():
    identifier = simid.OnlineIdentifier(model(), DT, method="clde")
    follow(identifier, *record(3)[:2])
    assert (identifier.last_pass.route, identifier.last_pass.inverse) == ("clde", None)


def test_what_a_window_does_not_show_is_not_claimed_to_be_known():
    identifier = simid.OnlineIdentifier(model(), DT, method="cm-1979")
    identifier.add(*record(3, x0=[0.1, -0.1], amplitude=0.0)[:2])
    free_response = identifier.update()
    assert (free_response.theta[3], free_response.stderr[3]) == (-7.0, pytest.approx(3.5))
    assert free_response.stderr[1] < 0.5
