import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal

from simid.numerics.products import padded
from simid.sensitivity.forced.engine import ForcedEngine
from simid.sensitivity.forced.problem import Forced


def problem(poles, q, lanes, columns, samples, seed):
    """A predictor with these continuous poles at 50 Hz, in skewed coordinates of mixed units."""
    rng = np.random.default_rng(seed)
    blocks = [[[z.real, z.imag], [-z.imag, z.real]] if z.imag else [[z.real]] for z in poles]
    a = linalg.block_diag(*blocks)
    n = len(a)
    a += np.diag(np.diff(a.diagonal()) == 0, 1) * (np.diag(a, 1) == 0).all()  # a Jordan chain
    basis = 10.0 ** rng.uniform(-2, 2, (n, 1)) * (np.eye(n) + 0.2 * rng.normal(size=(n, n)))
    back = np.linalg.inv(basis)
    system = np.vstack(
        [basis @ linalg.expm(0.02 * a) @ back - np.eye(n), rng.normal(size=(q, n)) @ back]
    )
    forcing = np.zeros((n + q, padded(lanes + 1)))
    forcing[:, :lanes] = np.vstack(
        [basis @ rng.normal(size=(n, lanes)), rng.normal(size=(q, lanes))]
    )
    signals = signal.lfilter([1], [1, -0.8], rng.normal(size=(samples, columns)), axis=0)
    signals[:, 0] = 0
    source = rng.integers(columns, size=lanes)
    return Forced(system, forcing, source, signals, rng.normal(size=(samples, q)))


def reference(forced):
    """Each lane by SciPy's own simulator."""
    system, forcing, source, signals, residuals = forced
    n, columns, final = system.shape[1], [], []
    for lane, column in enumerate(source):
        g, h = forcing[:n, [lane]], forcing[n:, [lane]]
        plant = np.eye(n) + system[:n], g, system[n:], h, 1
        _, y, x = signal.dlsim(plant, np.append(signals[:, column], 0), x0=g[:, 0] * (column == 0))
        columns.append(y[:-1].ravel())
        final.append(x[-1])
    both = np.column_stack([*columns, residuals.ravel()])
    return both.T @ both, np.transpose(final)


def check(forced, method, tolerance=1e-8):
    (products, final), work = ForcedEngine(method).sums(forced, len({0, *forced.source}))
    wanted, states = reference(forced)
    size = np.sqrt(wanted.diagonal())
    error = np.triu(products[:, : len(wanted)] - wanted) / np.outer(size, size)
    assert np.abs(error).max() < tolerance
    rows = np.abs(forced.forcing[: len(states)]).max(axis=1) + np.abs(states).max(axis=1)
    assert np.abs((final[:, : states.shape[1]] - states) / rows[:, None]).max() < tolerance
    return work


pole = st.builds(complex, st.floats(-40, -0.05), st.just(0.0) | st.floats(0.01, 40))


@settings(max_examples=40)
@given(
    st.lists(pole, min_size=1, max_size=5),
    st.integers(1, 4),
    st.integers(1, 300),
    st.integers(0, 99),
)
def test_both_methods_give_scipys_responses(poles, q, samples, seed):
    forced = problem(poles, q, 30, 4, samples, seed)
    assert check(forced, "clde").routes == ("clde",)
    check(forced, "cm")


def test_a_jordan_chain_goes_by_the_confluent_inverse():
    work = check(problem([-3 + 0j] * 3, 2, 6, 3, 150, 0), "cm")
    assert (work.routes, work.branches) == (("vandermonde",), 1)


def test_a_long_record_of_a_large_model_goes_by_schur_and_the_stein_equation():
    poles = [complex(-0.05 * w, w) for w in np.geomspace(2, 120, 9)]
    work = check(problem(poles, 6, 60, 12, 700, 0), "cm")
    assert (work.routes, work.joins) == (("vandermonde", "schur"), ("gram",))


def test_a_neutral_mode_spoils_the_stein_equation_and_is_joined_sample_by_sample():
    assert check(problem([0j, -2 + 3j], 4, 60, 4, 600, 0), "cm").joins == ("gram", "samples")


def test_the_printed_recipe_warns_where_grouping_copes():
    forced = problem([-3 + 0j, -3.00001 + 0j, -3.00002 + 0j], 2, 6, 3, 150, 0)
    assert check(forced, "cm").routes == ("vandermonde",)
    with pytest.warns(UserWarning, match="cm-1979"):
        ForcedEngine("cm-1979").sums(forced, 3)
