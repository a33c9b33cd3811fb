"""The transfer function of a state-space system, with nothing lost on the way.

The usual conversion subtracts two characteristic polynomials, which loses a small gain, and rounds
the denominator, which splits a repeated pole. Here the coefficients come from a Hessenberg form
in long decimal arithmetic, and the poles are judged on the matrix itself.
"""

import decimal
from collections.abc import Iterator
from decimal import Decimal

import numpy as np
from scipy.sparse.csgraph import connected_components

from simid.algebra.checks import EPS, Numbers, real_if_possible, require_finite
from simid.algebra.clusters import rising
from simid.algebra.controllability import balance
from simid.algebra.jordan import TOLERANCE, eigenvalue_groups
from simid.algebra.roots import multiple_roots
from simid.base.arrays import Floats, Ints

_LONG = decimal.Context(prec=150)


def long_coefficients(a: Floats, b: Floats, c: Floats, d: Floats) -> tuple[Numbers, Numbers]:
    """The numerator and the monic denominator of c(sI - a)⁻¹b + d, as n + 1 Decimals each."""
    with decimal.localcontext(_LONG):
        h = np.frompyfunc(Decimal, 1, 1)(np.block([[d, c], [b, a]]))
        _reduce(h)
        # Row k of `minors` is det(sI - h[k:, k:]), expanded along its first row.
        size = len(h)
        minors = np.zeros((size + 1, size), dtype=object)
        minors[size, -1] = Decimal(1)
        for k in reversed(range(size)):
            paths = np.cumprod([Decimal(1), *np.diag(h, -1)[k:]])
            rest = (h[k, k:] * paths) @ minors[k + 1 :]
            minors[k] = np.roll(minors[k + 1], -1) - rest
    return rest, minors[1]


def _reduce(h: Numbers) -> None:
    """Make `h` upper Hessenberg, by eliminations that leave its first coordinate alone."""
    for k in range(1, len(h) - 1):
        pivot = k + int(np.argmax(np.abs(h[k:, k - 1])))
        h[[k, pivot]] = h[[pivot, k]]
        h[:, [k, pivot]] = h[:, [pivot, k]]
        if h[k, k - 1]:
            factors = h[k + 1 :, k - 1] / h[k, k - 1]
            h[k + 1 :, k - 1 :] -= np.outer(factors, h[k, k - 1 :])
            h[:, k] += h[:, k + 1 :] @ factors


def long_taylor(coefficients: Numbers, point: complex, terms: int) -> Numbers:
    """The first `terms` of a polynomial's series about `point`, rounded only at the end."""
    with decimal.localcontext(_LONG):
        x = Decimal(point.real)
        y = Decimal(point.imag)
        real, imag = np.zeros((2, terms), dtype=object)
        for each in coefficients:
            real, imag = (
                x * real - y * imag + np.array([each, *real[:-1]], dtype=object),
                x * imag + y * real + np.array([0, *imag[:-1]], dtype=object),
            )
    return real.astype(float) + 1j * imag.astype(float)


def matrix_poles(a: Floats, tolerance: float | None) -> tuple[Numbers, Ints]:
    """The distinct eigenvalues by rising modulus, and their algebraic multiplicities.

    Subsystems in series or in parallel are taken one at a time, so that a fast one does not blur
    the poles of a slow one.
    """
    count, labels = connected_components(a != 0, connection="strong")
    blocks = (a[np.ix_(labels == k, labels == k)] for k in range(count))
    found = [each for block in blocks for each in _block_poles(block, tolerance)]
    counts: dict[complex, int] = {}
    for pole, repeats, slack in sorted(found, key=lambda each: each[2]):
        near = [z for z in counts if abs(z - pole) <= slack and _side(z) == _side(pole)]
        same = min(near, key=lambda z: abs(z - pole), default=pole)
        counts[same] = counts.get(same, 0) + repeats
    poles = np.array([*counts], dtype=complex)
    order = rising(poles)
    return real_if_possible(poles[order]), np.array([*counts.values()], dtype=np.int64)[order]


def _side(pole: complex) -> float:
    return float(np.sign(pole.imag))


def _block_poles(a: Floats, tolerance: float | None) -> Iterator[tuple[complex, int, float]]:
    """Each pole of one subsystem, how often it occurs, and how far rounding may have moved it."""
    share = tolerance or TOLERANCE
    if np.count_nonzero(a) < 2 * len(a):
        # In so sparse a matrix, such as a companion form, the entries are the coefficients.
        none = np.zeros((len(a), 1))
        bottom = long_coefficients(a, none, none.T, none[:1])[1].astype(float)
        roots, counts = multiple_roots(require_finite("the poles", bottom), tolerance=tolerance)
        for root, count in zip(roots, counts, strict=True):
            yield complex(root), int(count), share * abs(root)
        return
    balanced = balance(np.ascontiguousarray(a))[0]
    size = float(require_finite("the poles", np.linalg.svd(balanced)[1])[0])
    for value, levels in eigenvalue_groups(balanced, np.linalg.eigvals(balanced), share * size):
        real = value.real if abs(value.real) > 8 * EPS * size else 0.0
        for pole in dict.fromkeys([complex(real, value.imag), complex(real, -value.imag)]):
            yield pole, sum(level.shape[1] for level in levels), share * size
