"""A user's python-control system as the plant: its wiring and its integration."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import simid
from simid.flight.aircraft import aircraft_from
from tests.studies.small_study import scenario

DT = 0.02
A, B = np.array([[-1.0, 1.0], [-4.0, -1.5]]), np.array([[0.0, 1.0], [-6.0, 0.5]])
TIME = np.arange(51) * DT
SWEEP = np.column_stack([0.05 * np.sin(9 * TIME), 0.02 * np.cos(5 * TIME)])


def model(inputs=("de", "flap"), outputs=("alpha", "q")):
    table = {"states": outputs, "inputs": inputs, "A": A, "B": B[:, : len(inputs)]}
    return simid.Model({"model": table, "parameters": {}})


def fly(system, names, u=SWEEP):
    aircraft = aircraft_from(system, names, np.zeros((len(u), 0)), TIME[: len(u)])
    plant, u = aircraft.start(), u[:, : len(names.inputs)]
    outputs = [plant.output(u[0])]
    for k in range(len(u) - 1):
        plant.advance(u[k], u[k + 1])
        outputs.append(plant.output(u[k + 1]))
    return np.array(outputs), aircraft.notes


def nonlinear(system):
    labels = {"inputs": system.input_labels, "outputs": system.output_labels}
    return control.nlsys(system.updfcn, system.outfcn, states=system.nstates, **labels)


def response(inputs=2):
    system = control.ss(A, B[:, :inputs], np.eye(2), 0)
    return control.forced_response(system, TIME, SWEEP.T[:inputs]).outputs.T


@pytest.mark.parametrize("form", [lambda system: system, nonlinear], ids=["ss", "nlsys"])
@pytest.mark.parametrize(
    ("names", "inputs", "outputs"),
    [
        (model(), ["flap", "de"], ["q", "alpha"]),
        (model(), ["FLAP", "De"], ["Q", "Alpha"]),
        (model(["fcs.de", "flap"], ["air.a", "imu.q"]), ["flap", "fcs_de"], ["imu_q", "air_a"]),
        (model(["u[1]", "u[0]"], ["y[1]", "y[0]"]), 2, 2),
    ],
)
def test_signals_are_connected_by_name(form, names, inputs, outputs):
    swapped = control.ss(A, B[:, ::-1], np.eye(2)[::-1], 0, inputs=inputs, outputs=outputs)
    found, notes = fly(form(swapped), names)
    assert found == pytest.approx(response(), abs=1e-8)
    assert notes == []


@pytest.mark.parametrize(
    ("names", "outputs", "is_noted"),
    [
        (model(), 2, False),
        (model(outputs=["x0", "x1"]), ["alpha", "q"], False),
        (model(), ["aoa", "q"], True),
    ],
)
def test_signals_without_shared_names_are_connected_in_order(names, outputs, is_noted):
    found, notes = fly(control.ss(A, B, np.eye(2), 0, outputs=outputs), names)
    assert found == pytest.approx(response(), abs=1e-12)
    assert ["taken in order" in note for note in notes] == [True] * is_noted


def test_a_plant_may_have_more_signals_than_the_model():
    labels = {"inputs": ["flap", "de"], "outputs": ["nz", "alpha", "q"]}
    larger = control.ss(A, B[:, ::-1], [[3, 3], [1, 0], [0, 1]], 0, **labels)
    found, notes = fly(larger, model(["de"]))
    assert found == pytest.approx(response(inputs=1), abs=1e-12)
    assert notes == ["The plant's inputs (flap) stay at zero."]


@pytest.mark.parametrize("outputs", [["q", "aoa"], ["alpha"], 3, ["q", "q"]])
def test_doubtful_wiring_is_refused(outputs):
    count = outputs if isinstance(outputs, int) else len(outputs)
    system = control.nlsys(lambda t, x, u, _: -x, lambda t, x, u, _: x, states=count, inputs=2)
    system.set_outputs(outputs)
    with pytest.raises(simid.InputError, match=r"plant must .* outputs"):
        fly(system, model())


def servo(t, x, u, _=None, lag=0.005):
    """The short period behind a quick servo, whose dead band hides its pole at rest."""
    error = u[0] - x[2]
    return [*(A @ x[:2] + B[:, 0] * x[2]), (error - np.clip(error, -1e-3, 1e-3)) / lag]


def limited(t, x, u, _=None):
    return [*(A @ x[:2] + B[:, 0] * x[2]), np.clip((u[0] - x[2]) / 0.002, -0.3, 0.3)]


def tabulated(t, x, u, _=None):
    if abs(x[2]) > 0.06:
        raise LookupError("off the table")
    return servo(t, x, u, lag=0.001)


def system_of(update, scale=1.0):
    return control.nlsys(
        lambda t, x, u, _: scale * np.array(update(t, x / scale, u)),
        lambda t, x, u, _: (x / scale)[:2],
        states=3,
        inputs=["de"],
        outputs=["alpha", "q"],
    )


def reference(update):
    def rates(t, x):
        return update(t, x, [np.interp(t, TIME, SWEEP[:, 0])])

    tight = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-13, "max_step": DT / 4}
    return solve_ivp(rates, TIME[[0, -1]], np.zeros(3), t_eval=TIME, **tight).y[:2].T


@pytest.mark.parametrize("update", [servo, limited, tabulated])
@pytest.mark.parametrize("scale", [1.0, np.array([1e-4, 1e-4, 1e-7])], ids=["plain", "tiny"])
def test_quick_nonlinear_servos_are_integrated_accurately_in_any_units(update, scale):
    found, notes = fly(system_of(update, scale), model(["de"]))
    expected = reference(update)
    assert found == pytest.approx(expected, abs=2e-5 * np.abs(expected).max())
    assert notes == []


def test_a_flight_with_a_dead_band_does_not_diverge():
    flown = simid.simulate(scenario(plant=system_of(servo)), methods=["fixed"]).flights["fixed"]
    ideal = simid.simulate(scenario(), methods=["fixed"]).flights["fixed"]
    assert not flown.diverged
    assert flown.tracking_rms == pytest.approx(ideal.tracking_rms, rel=0.5)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.floats(0, 3))
def test_any_linear_system_agrees_with_its_exact_solution(seed, decades):
    rng = np.random.default_rng(seed)
    a = np.triu(rng.normal(size=(4, 4)), 1) - np.diag(np.logspace(0, decades, 4))
    system = control.ss(a, rng.normal(size=(4, 2)), rng.normal(size=(2, 4)), np.eye(2))
    expected = control.forced_response(system, TIME[:15], SWEEP[:15].T).outputs.T
    assert fly(system, model(), SWEEP[:15])[0] == pytest.approx(expected, abs=1e-12)
    assert fly(nonlinear(system), model(), SWEEP[:15])[0] == pytest.approx(expected, abs=1e-7)


def test_dry_friction_is_flown_with_a_note():
    def sliding(t, x, u):  # pushed for 0.1 s, it stops at 0.2 s after 0.01 m
        return [x[1], 2.0 * (t < 0.1) - np.sign(x[1]), 0]

    found, notes = fly(system_of(sliding), model(["de"]), SWEEP[:16])
    assert found[-1] == pytest.approx([0.01, 0], abs=2e-4)
    assert "integrated only to" in notes[0]


@pytest.mark.parametrize(
    "update",
    [lambda t, x, u: [10 * (1 + x[0] ** 2), 0, 0], lambda t, x, u: [1, np.sqrt(0.157 - x[0]), 0]],
    ids=["tan(10t)", "out of its domain"],
)
def test_a_plant_that_runs_away_is_lost_at_the_right_time(update):
    found = fly(system_of(update), model(["de"]), SWEEP[:12])[0]
    assert np.isfinite(found[:8]).all()
    assert np.isnan(found[8:]).all()


@pytest.mark.parametrize("lag", [1e-6, 1e-12])
def test_a_stable_plant_too_quick_to_integrate_is_refused_rather_than_lost(lag):
    with pytest.raises(simid.InputError, match="set a shorter step"):
        fly(system_of(lambda t, x, u: servo(t, x, u, lag=lag)), model(["de"]))
