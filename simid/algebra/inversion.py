"""The three ways to invert a confluent Vandermonde matrix that Csáki compares, as he gives them.

Each returns the rows of one eigenvalue λ of multiplicity k, and computes in the number type of
its arguments. D is the characteristic polynomial, Dᵢ is D without its factor (s - λ)^k, and the
N_l are D with its last l terms dropped and divided by s^l. Equation numbers are Csáki's.
"""

from collections.abc import Callable

import numpy as np

from simid.algebra.checks import Numbers
from simid.algebra.series import (
    cofactor_series,
    expand,
    long_division,
    reciprocal,
    taylor,
    toeplitz,
)
from simid.base.arrays import Ints


def by_partial_fractions(values: Numbers, counts: Ints, index: int) -> Numbers:
    """Column l holds the partial fractions of N_l / D (Eq. 50). Seyler coded this one."""
    whole = expand(np.repeat(values, counts))
    tops = [taylor(whole[:-drop], values[index], counts[index]) for drop in range(1, len(whole))]
    return long_division(np.array(tops).T, cofactor_series(values, counts, index))[::-1]


def by_hermite(values: Numbers, counts: Ints, index: int) -> Numbers:
    """Row j holds the Hermite-Kronecker polynomial Σ δ_h (s - λ)^(j+h) Dᵢ(s) (Eqs. 99 to 106)."""
    others = np.repeat(np.delete(values, index), np.delete(counts, index))
    products = np.zeros((counts[index], counts.sum()), dtype=values.dtype)
    for power, row in enumerate(products):
        term = expand(np.concatenate([others, values[[index] * power]]))
        row[: len(term)] = term[::-1]
    return toeplitz(reciprocal(cofactor_series(values, counts, index))) @ products


def by_kaufman(values: Numbers, counts: Ints, index: int) -> Numbers:
    """The block of D⁻¹Q, with d taken from the derivatives of D (Eqs. 108 to 124)."""
    whole = expand(np.repeat(values, counts))
    count = counts[index]
    d = taylor(whole, values[index], 2 * count)[count:]
    return toeplitz(reciprocal(d)) @ kaufman_block(whole, values[index], count)[::-1]


def kaufman_block(whole: Numbers, value: complex, count: int) -> Numbers:
    """One eigenvalue's block of Kaufman's Q, by Horner's rule (Eqs. 112 and 123)."""
    n = len(whole) - 1
    q = np.zeros((count, n), dtype=np.result_type(whole, np.array([value])))
    q[0, -1] = 1
    for column in range(n - 2, -1, -1):
        q[:, column] = value * q[:, column + 1]
        q[0, column] += whole[n - 1 - column]
        q[1:, column] += q[:-1, column + 1]
    return q


Rows = Callable[[Numbers, Ints, int], Numbers]
CSAKI_METHODS: dict[str, Rows] = {
    "partial-fractions": by_partial_fractions,
    "hermite": by_hermite,
    "kaufman": by_kaufman,
}
