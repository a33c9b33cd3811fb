"""Small dense real matrices inside kernels.

At these sizes plain loops beat a call to BLAS or LAPACK, and they compile in a fraction of the
time that numba's own `linalg` takes. Every argument is a C-ordered float64 matrix.
"""

import math

import numpy as np

from simid.base.arrays import Complexes, Floats
from simid.base.jit import kernel


@kernel
def zeros(rows: int, columns: int) -> Floats:
    """A zero matrix. Kernels share this one so that the allocation is compiled once."""
    return np.zeros((rows, columns))


@kernel
def complex_zeros(rows: int, columns: int) -> Complexes:
    """The same, of complex numbers."""
    return np.zeros((rows, columns), dtype=np.complex128)


@kernel
def scaled(factor: float, a: Floats) -> Floats:
    """factor·a, as a new matrix."""
    out = zeros(a.shape[0], a.shape[1])
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] = factor * a[i, j]
    return out


@kernel
def copy(a: Floats) -> Floats:
    """a, as a new matrix. This compiles faster than the array's own method."""
    return scaled(1.0, a)


@kernel
def identity(n: int) -> Floats:
    """The n×n identity."""
    out = zeros(n, n)
    for i in range(n):
        out[i, i] = 1.0
    return out


@kernel
def product(a: Floats, b: Floats) -> Floats:
    """a·b."""
    out = zeros(a.shape[0], b.shape[1])
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            factor = a[i, k]
            for j in range(b.shape[1]):
                out[i, j] += factor * b[k, j]
    return out


@kernel
def transpose(a: Floats) -> Floats:
    """aᵀ, as a new matrix."""
    out = zeros(a.shape[1], a.shape[0])
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j]
    return out


@kernel
def combine(alpha: float, a: Floats, beta: float, b: Floats) -> Floats:
    """alpha·a + beta·b."""
    out = zeros(a.shape[0], a.shape[1])
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] = alpha * a[i, j] + beta * b[i, j]
    return out


@kernel
def norm(a: Floats) -> float:
    """The largest absolute row sum; NaN if any entry is."""
    largest = 0.0
    for i in range(a.shape[0]):
        total = 0.0
        for j in range(a.shape[1]):
            total += abs(a[i, j])
        if total > largest or math.isnan(total):
            largest = total
    return largest


@kernel
def solve(a: Floats, b: Floats) -> Floats:
    """a⁻¹·b by elimination with row pivoting. A singular `a` gives inf or NaN."""
    lu, x = copy(a), copy(b)
    n, m = x.shape
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(lu[i, k]) > abs(lu[pivot, k]):
                pivot = i
        for j in range(n):
            lu[k, j], lu[pivot, j] = lu[pivot, j], lu[k, j]
        for j in range(m):
            x[k, j], x[pivot, j] = x[pivot, j], x[k, j]
        for i in range(k + 1, n):
            factor = lu[i, k] / lu[k, k]
            for j in range(k, n):
                lu[i, j] -= factor * lu[k, j]
            for j in range(m):
                x[i, j] -= factor * x[k, j]
    for k in range(n - 1, -1, -1):
        for i in range(k + 1, n):
            for j in range(m):
                x[k, j] -= lu[k, i] * x[i, j]
        for j in range(m):
            x[k, j] /= lu[k, k]
    return x


@kernel
def exponential(a: Floats) -> Floats:
    """e^a by scaling, a Taylor series and squaring. It squares e^a - I, to keep slow modes."""
    size, squarings = norm(a), 0
    while size > 0.25 and squarings < 1100:
        size, squarings = size / 2, squarings + 1
    small = scaled(0.5**squarings, a)
    excess = scaled(1.0 / 12, small)
    for order in range(11, 0, -1):
        excess = combine(1.0 / order, small, 1.0 / order, product(small, excess))
    for _ in range(squarings):
        excess = combine(2.0, excess, 1.0, product(excess, excess))
    return combine(1.0, excess, 1.0, identity(a.shape[0]))


@kernel
def riccati(a: Floats, g: Floats, h: Floats) -> Floats:
    """The stabilising X = aᵀX(I + gX)⁻¹a + h by doubling; NaN where there is none.

    For a regulator g = B R⁻¹ Bᵀ and h = Q; for a Kalman filter a = Φᵀ, g = Cᵀ R⁻¹ C and h = Q.
    h must weight every unstable mode, however lightly.
    """
    for _ in range(60):
        pencil = combine(1.0, identity(a.shape[0]), 1.0, product(g, h))
        step, back = solve(pencil, a), transpose(a)
        change = product(back, product(h, step))
        g = combine(1.0, g, 1.0, product(a, product(solve(pencil, g), back)))
        h = combine(1.0, h, 1.0, change)
        a = product(a, step)
        if norm(change) <= 1e-15 * norm(h) < math.inf and norm(a) < 1.0:
            return h
    return scaled(math.nan, h)
