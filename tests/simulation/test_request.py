"""A default flight is the loop that docs/loop.md describes, clause by clause.

The workers are tested in tests/computer/test_workers.py, and the plant in test_to_system.py.
"""

import threading

import numpy as np
import pytest

import simid
from simid.base.work import operations
from simid.sensitivity.block import block_pass

SCENARIO = simid.load_scenario("f4e-damage").with_values({"duration": 6})
STATES = 3


def fly(scenario=SCENARIO, method="cm", **keywords):
    return simid.simulate(scenario, methods=[method], **keywords).flights[method]


@pytest.fixture
def cycles(monkeypatch):
    """Each cycle's estimate and `last_pass`, from a default flight."""
    found = []
    update = simid.OnlineIdentifier.update

    def watched(self):
        found.append((update(self), self.last_pass))
        return found[-1][0]

    monkeypatch.setattr(simid.OnlineIdentifier, "update", watched)
    fly()
    return [each for each in found if each[0].status == "updated"]


def test_each_cycle_takes_the_eigenvalues_of_the_model_at_the_current_estimate(monkeypatch):
    # Under output error the predictor keeps the model's stable poles and mirrors the unstable.
    guess = {"parameters.a13": 60.0, "identifier.form": "output-error", "identifier.iterations": 1}
    scenario = SCENARIO.with_values(guess)
    spectra = []
    find = block_pass.eigenvalues

    def watched(*arguments):
        form = find(*arguments)
        spectra.append(form[0])
        return form

    monkeypatch.setattr(block_pass, "eigenvalues", watched)
    history = fly(scenario).identification
    assert len(spectra) == history.cycles - history.statuses["filling"]
    poles = scenario.model.to_state_space(history.theta[-2]).poles()
    poles = -np.abs(poles.real) + 1j * poles.imag
    assert np.poly(spectra[-1]) == pytest.approx(np.poly(np.expm1(0.02 * poles)), rel=1e-3)
    assert np.poly(spectra[-1]) != pytest.approx(np.poly(spectra[0]), rel=1e-3)


def test_each_cycle_builds_the_2n_by_2n_confluent_inverse(cycles):
    assert len(cycles) > 15
    for _, shown in cycles:
        assert shown.route == "vandermonde"
        assert shown.vandermonde.shape == shown.inverse.shape == (2 * STATES, 2 * STATES)
        assert shown.inverse == pytest.approx(np.linalg.inv(shown.vandermonde), rel=1e-6, abs=1e-6)
        # Its columns obey the recurrence whose roots are the eigenvalues, each taken twice.
        doubled = np.poly([*shown.eigenvalues, *shown.eigenvalues]).real
        last_power = -doubled[:0:-1] @ shown.vandermonde
        matrix = np.tensordot(shown.vandermonde[1], shown.components, 1)
        wanted = np.linalg.matrix_power(matrix, 2 * STATES)
        assert np.tensordot(last_power, shown.components, 1) == pytest.approx(wanted, abs=1e-8)


def test_the_component_matrices_come_from_the_rows_of_that_inverse(cycles):
    for _, shown in cycles:
        matrix = np.tensordot(shown.vandermonde[1], shown.components, 1)
        powers = [np.linalg.matrix_power(matrix, power) for power in range(2 * STATES)]
        wanted = np.tensordot(shown.inverse, powers, 1)
        assert shown.components == pytest.approx(wanted, abs=1e-6 * np.abs(wanted).max())


def test_the_quadrature_of_the_doubled_modes_moves_the_estimate(monkeypatch):
    sound = fly().identification.theta
    mix = block_pass._mix

    def without_the_last_doubled_mode(integrals, mixing):
        channels, modes = integrals.measured.state.shape
        assert modes == 2 * STATES
        integrals.measured.chunk[(modes - 1) * channels : modes * channels] = 0.0
        mix(integrals, mixing)

    monkeypatch.setattr(block_pass, "_mix", without_the_last_doubled_mode)
    assert np.abs(fly().identification.theta / sound - 1).max() > 1e-3


def test_the_update_finds_the_aircraft_and_the_law_is_redesigned():
    flight = fly(SCENARIO.with_values({"parameters.a13": 60.0}))
    assert flight.identification.theta[-1, 2] == pytest.approx(flight.truth[-1, 2], rel=0.05)
    assert flight.redesigns == flight.identification.statuses["updated"] > 15


def test_the_coupled_equations_fly_beside_it_by_default_and_agree():
    tables = SCENARIO.settings.model_dump(mode="json", exclude={"methods"})
    flights = simid.simulate(simid.Scenario(tables | {"computer": {"instant": True}})).flights
    cm, clde = (flights[method].identification for method in ("cm", "clde"))
    assert (set(cm.routes), set(clde.routes)) == ({"vandermonde"}, {"clde"})
    assert cm.theta == pytest.approx(clde.theta, rel=1e-9)


def test_threads_share_the_branches_in_flight_and_change_no_bit(monkeypatch):
    alone = fly()
    threads = set()
    branches = block_pass._by_vandermonde

    def watched(*arguments):
        threads.add(threading.get_ident())
        branches(*arguments)

    monkeypatch.setattr(block_pass, "_by_vandermonde", watched)
    shared = fly(threads=2)
    assert len(threads) == 2
    assert np.array_equal(shared.identification.theta, alone.identification.theta)


def test_the_thesis_flies_as_another_estimator_and_no_alias():
    cm, thesis = (fly(method=method) for method in ("cm", "cm-1979"))
    assert thesis.identification.extras == {}
    assert thesis.identification.theta[-1] == pytest.approx(thesis.truth[-1], rel=0.2)
    assert thesis.identification.theta[-1] != pytest.approx(cm.identification.theta[-1], rel=1e-3)


def test_flexible_takes_under_a_sixth_of_the_operations_of_the_coupled_equations():
    scenario = simid.load_scenario("flexible").with_values({"duration": 8.5})
    cm, clde = (
        operations(fly(scenario, method).work[-1].estimator.phases(1)) for method in ("cm", "clde")
    )
    assert clde > 6 * cm
