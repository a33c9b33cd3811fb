"""The kernels' linear algebra against NumPy and SciPy, at every awkward size."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from analysis.support.systems.reference import WIDE, excess
from simid.numerics import dense, products
from simid.numerics.eigenvalues import eigenvalues
from simid.numerics.sylvester import sylvester

ORDERS = st.integers(1, 30)


def gaussian(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def close(found, expected, tolerance=1e-11):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@given(rows=st.integers(1, 30), depth=st.integers(1, 300), columns=st.integers(1, 70))
def test_products(rows, depth, columns):
    rng, width = np.random.default_rng(0), products.padded(columns)
    a, b, start = (
        rng.integers(-9, 9, shape).astype(float)
        for shape in ((rows, depth), (depth, width), (rows, width))
    )
    for function, left, kept in (
        (products.set_product, a, 0),
        (products.add_product, a, 1),
        (products.set_transposed, a.T.copy(), 0),
        (products.add_transposed, a.T.copy(), 1),
    ):
        c = start.copy()
        function(c, left, b)
        assert np.array_equal(c, kept * start + a @ b)
    gram = np.zeros((columns, width))
    products.add_gram(gram, b)
    assert np.array_equal(np.triu(gram), np.triu((b.T @ b)[:columns]))


@given(rows=ORDERS, depth=ORDERS, columns=ORDERS)
def test_dense_products_and_solutions(rows, depth, columns):
    a, b, square = gaussian(rows, depth), gaussian(depth, columns), gaussian(depth, depth)
    close(dense.product(a, b), a @ b)
    close(dense.solve(square, b), np.linalg.solve(square, b))


@given(n=ORDERS, size=st.sampled_from([1e-9, 0.01, 1.0]))
def test_the_exponential_and_riccatis_equation(n, size):
    a, b = size * gaussian(n, n) / np.sqrt(n), gaussian(n, n + 1)
    close(dense.exponential(3 * a), (excess(3 * a.astype(WIDE)) + np.eye(n)).astype(float), 1e-14)
    expected = linalg.solve_discrete_are(a, b, np.eye(n), np.eye(n + 1))
    close(dense.riccati(a, b @ b.T, np.eye(n)), expected)


@given(n=ORDERS)
def test_the_schur_form(n):
    a = gaussian(n, n)
    values, scale, t, q, _ = eigenvalues(a, n, 1.0)
    close(scale[:, None] * (q.T @ t @ q) / scale, a, 1e-13)
    close(np.sort_complex(values), np.sort_complex(np.linalg.eigvals(a)))
    assert np.array_equal(np.tril(t, -1) != 0, np.diag(values.imag[:-1] > 0, -1))


@given(n=ORDERS)
def test_sylvesters_equation(n):
    a, b = (linalg.schur(gaussian(n, n) + shift * np.eye(n))[0].copy() for shift in (0, 20))
    e, sources = gaussian(n, n + 1)[:, :n], np.zeros((n * n, products.padded(2)))
    sources[:, 1] = e.T.ravel()
    x = sylvester(a, b, np.ones((n, n)), sources, n)[:, 1].reshape(n, n).T
    close(x, linalg.solve_sylvester(-a, b, e))
