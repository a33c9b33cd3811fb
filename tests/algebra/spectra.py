"""Random spectra of real systems."""

import numpy as np
from hypothesis import strategies as st

generators = st.integers(0, 2**32).map(np.random.default_rng)


def random_spectrum(rng, *, groups=4, most=4, decades=(-1, 1), stable=False):
    """Distinct eigenvalues and multiplicities. Moduli differ by at least 5%."""
    low, high = decades
    grid = 10.0 ** np.arange(low, high, 0.03)
    values, counts = [], []
    for size in rng.choice(grid, rng.integers(1, groups + 1), replace=False):
        if rng.random() < 0.5:
            group = [-size if stable else size * rng.choice([-1, 1])]
        else:
            upper = size * np.exp(1j * rng.uniform(1.58 if stable else 0.1, 3.0))
            group = [upper, upper.conjugate()]
        values += group
        counts += [int(rng.integers(1, most + 1))] * len(group)
    return np.array(values), np.array(counts)


def random_poles(rng, n):
    """n stable poles from a short list, so that many repeat."""
    pairs = rng.choice([-1 + 1j, -2 + 0.5j], rng.integers(0, n // 2 + 1))
    return np.concatenate([pairs, pairs.conj(), rng.choice([-1.0, -1.5, -3.0], n - 2 * len(pairs))])
