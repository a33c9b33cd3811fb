"""The register-tile products against NumPy, at every awkward size."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from simid.numerics import products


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
