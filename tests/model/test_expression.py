"""The parser and the exact derivatives, against Python's own arithmetic on mpmath's numbers."""

import mpmath
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import simid
from simid.base import limits
from simid.model.tape import FUNCTIONS

START = {"a": 0.7, "b": -1.3}
EXACT = {name: getattr(mpmath, name, abs) for name in FUNCTIONS}


def model(*entries, parameters=START):
    inputs = [f"u{i}" for i in range(len(entries))]
    table = {"states": ["x"], "inputs": inputs, "A": [[-1]], "B": [entries]}
    return simid.Model({"model": table, "parameters": parameters, "constants": {"V": 2.5}})


def value_and_slopes(entry):
    built = model(entry)
    system = built.system(built.start)
    return [system.B[0, 0], *system.derivatives()[:, 0, 1]]


def exact(entry):
    def function(a, b):
        return eval(entry, {"a": a, "b": b, "V": mpmath.mpf(2.5), **EXACT})

    with mpmath.workdps(40):
        point = [mpmath.mpf(value) for value in START.values()]
        return [mpmath.diff(function, point, order) for order in ((0, 0), (1, 0), (0, 1))]


@pytest.mark.parametrize(
    "entry",
    [
        *(f"{name}(a * a / -b)" for name in FUNCTIONS),
        *("abs(b)", "a ** b", "b ** 3", "V ** a", "a ** a", "a ** 0", "a / a", "a - a", "1*a*1"),
    ],
)
def test_every_operation_has_its_exact_derivative(entry):
    expected = np.array(exact(entry), dtype=float)
    np.testing.assert_allclose(value_and_slopes(entry), expected, rtol=1e-14, atol=1e-15)


def grown(inner):
    return st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner),
        st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "cos", "atan", "tanh"]), inner),
        st.builds("({}){}".format, inner, st.sampled_from(["**2", "**-1", "** 3"])),
        st.builds("-{}".format, inner),
    )


LEAVES = st.sampled_from(["a", "b", "V", "3", ".25", "2e-1", "1."])


@settings(max_examples=150)
@given(st.recursive(LEAVES, grown, max_leaves=8))
def test_any_expression_means_what_it_means_in_python(entry):
    try:
        expected = np.array(exact(entry), dtype=float)
    except ZeroDivisionError:
        assume(False)
    assume(np.abs(expected).max() < 1e6)
    np.testing.assert_allclose(value_and_slopes(entry), expected, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize(
    ("entry", "value"),
    [
        ("-2**2", -4),
        ("2^3^2", 512),
        ("2**-1*4", 2),
        ("8/2/2", 2),
        ("1-2-3", -4),
        ("\u22122 × V·2", -10),
        (" 1 +\n2\t", 3),
        ("cos(pi)", -1),
    ],
)
def test_precedence_and_spellings(entry, value):
    assert value_and_slopes(entry) == [value, 0, 0]


def test_powers_of_zero_have_derivatives():
    built = model("a**2 + a**1 + a**0", parameters={"a": 0})
    assert built.system(built.start).slopes.tolist() == [1]


REFUSED = {
    "": "found the end",
    "a +": "found the end",
    "(a": r"expected '\)'",
    "2a": "an operator but found 'a'",
    "0,5": "decimal point",
    "A": "did you mean 'a'",
    "sine(a)": "did you mean 'sin'",
    "nan": "the name 'nan'",
    "1e999": "overflows",
    "9**9**9": "is inf",
    "1/0": "is inf",
    "sqrt(b)": "is nan",
    "sqrt(a - 0.7)": "has a derivative by a of inf",
    "(" * 101 + "a" + ")" * 101: "levels",
    "-" * 5000 + "a": "levels",
    "a" + "**a" * 5000: "levels",
    "sin(" * 3000: "levels",
    "a+" * 20_000 + "a": "characters",
}


@pytest.mark.parametrize("entry", REFUSED, ids=lambda entry: entry[:12])
def test_a_refusal_names_the_entry_and_the_cause(entry):
    with pytest.raises(simid.InputError, match=rf"^model\.B\[0\]\[0\]: .*{REFUSED[entry]}.*$"):
        model(entry)


@pytest.mark.parametrize(
    "entry",
    [
        "open('made', 'w')",
        "__import__('pathlib').Path('made').touch()",
        "exec('1')",
        "a.real",
        "[a][0]",
        "(lambda: 1)()",
        "a if b else 1",
    ],
)
def test_code_is_never_run(tmp_path, monkeypatch, entry):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(simid.InputError):
        model(entry)
    assert not list(tmp_path.iterdir())


TOKENS = [*"ab V019.e+-*/^(),_²٣\n\0", "**", "sin", "log(", "1e308", "pi"]


@settings(max_examples=400)
@given(st.text(max_size=20) | st.lists(st.sampled_from(TOKENS), max_size=12).map("".join))
def test_any_text_gives_finite_numbers_or_one_line(entry):
    try:
        assert np.isfinite(value_and_slopes(entry)).all()
    except simid.InputError as error:
        assert str(error).isprintable()


def test_operations_and_derivatives_are_limited(monkeypatch):
    monkeypatch.setattr(limits, "MODEL_OPERATIONS", 1000)
    monkeypatch.setattr(limits, "MODEL_DERIVATIVES", 10_000)
    parameters = {f"p{i}": 1 for i in range(300)}
    with pytest.raises(simid.InputError, match="operations in the model"):
        model("*".join(parameters), parameters=parameters)
    # A sum takes few operations, but each partial sum holds a derivative for each of its terms.
    with pytest.raises(simid.InputError, match="derivatives in the model"):
        model("+".join(parameters), parameters=parameters)
    with pytest.raises(simid.InputError, match="derivatives in the model"):
        model(*["+".join(list(parameters)[:110])] * 100, parameters=parameters)
