"""A model from tables, from a function and from python-control."""

import math
import pickle

import control
import numpy as np
import pytest

import simid
from analysis.support.systems.reference import from_dense

EQUATIONS = {
    "states": ["alpha", "q"],
    "inputs": ["de"],
    "outputs": ["az"],
    "A": [["Za", 1], ["Ma", -2]],
    "B": [[0], ["Ma / 2"]],
    "C": [["V * Za", 0]],
    "D": [["Za**2"]],
    "bias": [0, "3 * Ma"],
    "output_bias": ["-Za"],
    "x0": ["Za * Ma", 1],
}
TABLES = {
    "model": EQUATIONS,
    "constants": {"V": 10},
    "parameters": {"Za": -1, "Ma": {"start": -4, "max": 0}},
}
MODEL = simid.Model(TABLES)


def test_every_entry_and_derivative_is_in_its_place():
    system = MODEL.system(np.array([-3.0, -8.0]))
    assert system.matrix.tolist() == [[-3, 1, 0, 0, 24], [-8, -2, -4, -24, 1], [-30, 0, 9, 3, 0]]
    assert system.derivatives().tolist() == [
        [[1, 0, 0, 0, -8], [0, 0, 0, 0, 0], [10, 0, -6, -1, 0]],
        [[0, 0, 0, 0, -3], [1, 0, 0.5, 3, 0], [0, 0, 0, 0, 0]],
    ]
    assert system.where.tolist() == sorted(system.where.tolist())
    parts = (system.B, system.C, system.D, system.bias, system.output_bias, system.x0)
    expected = [[0, -4], [-30, 0], [9], [0, -24], [3], [24, 1]]
    assert [part.ravel().tolist() for part in parts] == expected


def test_parameters_keep_their_order_starts_and_bounds():
    assert MODEL.parameter_names == ["Za", "Ma"]
    assert (MODEL.lower.tolist(), MODEL.upper.tolist()) == ([-math.inf] * 2, [math.inf, 0])
    assert MODEL.theta({"Ma": -5}).tolist() == [-1, -5]
    for wrong, cause in [({"ma": 1}, "did you mean 'Ma'"), ([1], "shape"), ([1, np.nan], "finite")]:
        with pytest.raises(simid.InputError, match=cause):
            MODEL.theta(wrong)


def test_outputs_without_c_pick_states():
    table = {key: EQUATIONS[key] for key in ("states", "inputs", "A", "B")} | {"outputs": ["q"]}
    assert simid.Model(TABLES | {"model": table}).to_state_space().C.tolist() == [[0, 1]]


def test_a_free_initial_state_replaces_the_models_own():
    system = MODEL.system(MODEL.start).starting_at(np.array([5.0, 6.0]), free=True)
    assert (system.p, system.x0.tolist()) == (4, [5, 6])
    assert system.derivatives()[:, :2, -1].tolist() == [[0, 0], [0, 0], [1, 0], [0, 1]]
    again = from_dense(system.matrix, system.derivatives(), system.n)
    np.testing.assert_array_equal(again.where, system.where)


def test_a_model_survives_pickling_and_its_own_tables():
    slopes = MODEL.system(MODEL.start).slopes
    for copy in (pickle.loads(pickle.dumps(MODEL)), simid.Model(MODEL.tables.model_dump())):
        np.testing.assert_array_equal(copy.system(copy.start).slopes, slopes)


def equations(**changes):
    return {"model": EQUATIONS | changes}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (equations(A=[["Za", 1]]), "A needs 2 rows, one for each of the states, but has 1"),
        (equations(B=[[0, 1], [1, 1]]), r"B\[0\] needs 1 entries"),
        (equations(B=[0, 1]), r"model.B\[0\]: expected a list"),
        (equations(bias=[0, math.nan]), r"model.bias\[1\]: expected a finite number"),
        (equations(bias=[0, True]), r"model.bias\[1\]: .* but got True"),
        (equations(bias=[0, 10**400]), "expected a finite number"),
        (equations(sates=[]), "model: unknown key 'sates'; did you mean 'states'"),
        (equations(states=["q", "q"]), "lists 'q' twice"),
        (equations(states=[f"x{i}" for i in range(101)]), "the limit is 100"),
        (equations(outputs=["de"]), "both an input and an output"),
        (equations(C=None), "without C, outputs are states"),
        (equations(units={"alfa": "rad"}), "'alfa' is unknown"),
        ({"parameters": {"Za": "1"}}, "parameters.Za: expected a number"),
        ({"parameters": {"Za": {"max": 0}}}, "parameters.Za.start: this key is required"),
        ({"parameters": {"Za": {"start": 1, "max": 0}}}, "outside"),
        ({"parameters": {"Z a": 1}}, "cannot appear in an expression"),
        ({"constants": {"Za": 1}}, "both a parameter and a constant"),
        ({"log": {"seperator": ";"}}, "did you mean 'separator'"),
        ({"log": {"de": {"delay": "auto"}}}, 'log.de.delay: expected seconds or "estimate"'),
        ({"log": {"de": 0}}, "log.de: .* counted from 1"),
        ({"log": {"time": False}}, "add sample_rate"),
        ({"log": {"time_ranges": [[3, 1]]}}, r"log.time_ranges\[0\]: expected \[from, to\]"),
        ({"log": {"encoding": "hex"}}, "the encoding 'hex' is unknown"),
    ],
)
def test_a_fault_is_one_line_that_names_its_place(changes, cause):
    with pytest.raises(simid.InputError, match=f"^.*{cause}.*$"):
        simid.Model(TABLES | changes)


def test_delays():
    def delay(log):
        return simid.Model(TABLES | {"log": log}).tables.log.delay("de")

    assert [delay({}), delay({"de": "elevator"}), delay({"de": {"delay": 0.1}})] == [0, 0, 0.1]
    assert delay({"de": {"delay": "estimate"}}) == "estimate"


def matrices(theta):
    a, b = theta
    turn = np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]])
    A = turn @ np.diag([-(b**2), (-b) ** 2 - (a - (b - 1))]) @ turn.T
    B = [[a / (b * a / 3) - 2.0 * a], [2**-a + (a**2) ** b - np.float64(-1.5) / -a]]
    return A, B, [[np.sqrt(np.exp(a)), np.arctan(b) * np.tanh(a)]]


def test_a_function_is_differentiated_exactly():
    model = simid.Model.from_function(matrices, {"a": 0.4, "b": 1.7}, inputs=["de"])
    assert (model.states, model.inputs, model.outputs) == (("x0", "x1"), ("de",), ("y0",))

    def joined(theta):
        A, B, C = map(np.array, matrices(theta))
        return np.block([[A, B], [C, 0]])

    theta = np.array([0.9, 0.3])
    system = model.system(theta)
    np.testing.assert_allclose(system.matrix[:, :3], joined(theta), rtol=1e-14)
    complex_steps = [joined(theta + 1e-30j * row).imag / 1e-30 for row in np.eye(2)]
    np.testing.assert_allclose(system.derivatives()[:, :, :3], complex_steps, rtol=1e-13)


def test_a_function_may_return_a_dictionary():
    model = simid.Model.from_function(lambda p: {"A": [p], "B": [[1]], "x0": abs(p)}, {"a": -2})
    assert model.system(model.start).derivatives()[0, 0].tolist() == [1, 0, 0, -1]


def into_floats(theta):
    A = np.zeros((1, 1))
    A[0, 0] = theta[0]
    return A, [[1]]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda p: ([[max(p[0], 0)]], [[1]]), "cannot be differentiated"),
        (lambda p: ([[1 if p[0] == 0 else 0]], [[1]]), "branches on a parameter"),
        (lambda p: ([[math.sin(p[0])]], [[1]]), "NumPy's sin"),
        (into_floats, "lists or object arrays"),
        (lambda p: ([[p[1]]], [[1]]), "there are 1 parameters"),
        (lambda p: [[p[0]]], "must return"),
        (lambda p: ([[p[0], 1], [1]], [[1], [1]]), r"A\[1\] needs 2 entries"),
        (lambda p: ([[p[0]]], [1]), r"B\[0\]: expected a list"),
        (lambda p: ([[p[0] * np.inf]], [[1]]), "'inf'"),
    ],
)
def test_functions_that_cannot_be_traced(function, cause):
    with pytest.raises(simid.InputError, match=cause):
        simid.Model.from_function(function, {"a": 1})


PLANT = control.ss([[-1, 1], [-4, -2]], [[0], [-3]], [[1, 0]], [[0.5]], outputs=["alpha"])


def test_to_and_from_python_control():
    model = simid.Model.from_state_space(PLANT, {"Mq": ("A", 1, 1), "Mde": ("B", 1, 0)})
    assert model.start.tolist() == [-2, -3]
    back = model.to_state_space({"Mq": -7})
    assert (back.A.tolist(), back.output_labels) == ([[-1, 1], [-4, -7]], ["alpha"])
    for name in "BCD":
        np.testing.assert_array_equal(getattr(back, name), getattr(PLANT, name))


@pytest.mark.parametrize(
    ("system", "free", "cause"),
    [
        (PLANT, {"a": ("A", 2, 0)}, "give an entry"),
        (PLANT, {"a": ("E", 0, 0)}, "give an entry"),
        (PLANT, {"a": ("A", 0, 0), "b": ("A", 0, 0)}, "not yet taken"),
        (PLANT, [("A", 0, 0)], "a dictionary"),
        (PLANT.sample(0.1), {}, "continuous-time"),
        (control.tf(1, [1, 1]), {}, "control.StateSpace"),
    ],
)
def test_systems_and_entries_that_cannot_be_used(system, free, cause):
    with pytest.raises(simid.InputError, match=cause):
        simid.Model.from_state_space(system, free)
