"""The true inverse, by elimination in rational arithmetic, and the measures of error."""

from fractions import Fraction
from math import comb

import numpy as np


def exact_vandermonde(values, counts):
    """The real and imaginary parts of Csáki's V, as arrays of fractions."""
    n = int(sum(counts))
    columns = []
    for value, count in zip(values, counts, strict=True):
        x = Fraction(complex(value).real)
        y = Fraction(complex(value).imag)
        powers = [(Fraction(1), Fraction(0))]
        for _ in range(n):
            real, imag = powers[-1]
            powers.append((real * x - imag * y, real * y + imag * x))
        for k in range(count):
            columns.append(
                [[comb(i, k) * part for part in powers[max(i - k, 0)]] for i in range(n)]
            )
    return np.array(columns, dtype=object).transpose(2, 1, 0)


def eliminate(matrix, right):
    """matrix⁻¹·right for arrays of fractions."""
    n = len(matrix)
    work = np.hstack([matrix, right])
    for k in range(n):
        pivot = next(i for i in range(k, n) if work[i, k])
        work[[k, pivot]] = work[[pivot, k]]
        work[k, k:] = work[k, k:] / work[k, k]
        for i in range(n):
            if i != k and work[i, k]:
                work[i, k:] -= work[i, k] * work[k, k:]
    return work[:, n:]


def exact_inverse(values, counts):
    """V⁻¹ for exactly these floating-point eigenvalues, rounded once at the end."""
    real, imag = exact_vandermonde(values, counts)
    n = len(real)
    if not imag.any():
        return eliminate(real, np.eye(n, dtype=object)).astype(float)
    parts = eliminate(np.block([[real, -imag], [imag, real]]), np.eye(2 * n, n, dtype=object))
    return parts[:n].astype(float) + 1j * parts[n:].astype(float)


def row_error(inverse, truth):
    """The largest error, relative to the largest entry of its row."""
    return float((np.abs(inverse - truth).max(axis=1) / np.abs(truth).max(axis=1)).max())


def seyler_bound(vandermonde, inverse):
    """His estimate of each entry's error with no truth at hand: |W|·|VW - I| (Eq. 39)."""
    return np.abs(inverse) @ np.abs(vandermonde @ inverse - np.eye(len(inverse)))
