"""Small dense real matrices inside kernels.

At these sizes plain loops beat a call to BLAS or LAPACK, and they compile in a fraction of the
time that numba's own `linalg` takes. Every argument is a C-ordered float64 matrix.
"""

import math

import numpy as np

from simid.base.arrays import Complexes, Floats, Ints
from simid.base.jit import kernel
from simid.numerics.vectors import (
    LANES,
    broadcast,
    divide,
    inner,
    load,
    multiply_add,
    padded,
    repeat,
    store,
)


@kernel
def zeros(rows: int, columns: int) -> Floats:
    """A zero matrix. Kernels share this one so that the allocation is compiled once."""
    return np.zeros((rows, columns))


@kernel
def complex_zeros(rows: int, columns: int) -> Complexes:
    """The same, of complex numbers."""
    return np.zeros((rows, columns), dtype=np.complex128)


@kernel
def integers(count: int) -> Ints:
    """The same for a vector of whole numbers."""
    return np.zeros(count, dtype=np.int64)


@kernel
def scatter(index: int) -> float:
    """A fixed number from -1 to 1 that looks random."""
    return ((index + 17) * 48271 % 65521) ** 2 % 32749 / 16374.0 - 1.0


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
def leading(matrix: Floats, columns: int) -> Floats:
    """The first so many columns, as a new matrix."""
    out = zeros(len(matrix), columns)
    for i in range(len(matrix)):
        for j in range(columns):
            out[i, j] = matrix[i, j]
    return out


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
    rows, depth = a.shape
    width = b.shape[1]
    out = zeros(rows, width)
    for i in range(0, rows, 2):
        below = min(i + 1, rows - 1)
        if width < LANES:
            for j in range(width):
                upper = 0.0
                lower = 0.0
                for k in range(depth):
                    upper = upper + a[i, k] * b[k, j]
                    lower = lower + a[below, k] * b[k, j]
                out[i, j] = upper
                out[below, j] = lower
        else:
            for start in range(0, width, LANES):
                j = min(start, width - LANES)  # the last vector overlaps the one before it
                first = second = repeat(0.0)
                for k in range(depth):
                    right = load(b, k * width + j)
                    first = multiply_add(broadcast(a, i * depth + k), right, first)
                    second = multiply_add(broadcast(a, below * depth + k), right, second)
                store(out, i * width + j, first)
                store(out, below * width + j, second)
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
    n, m = b.shape
    right = padded(n)
    both = zeros(n, right + padded(m))
    x = zeros(n, m)
    for i in range(n):
        for j in range(n):
            both[i, j] = a[i, j]
        for j in range(m):
            both[i, right + j] = b[i, j]
    eliminate(both, n, right)
    for i in range(n):
        for j in range(m):
            x[i, j] = both[i, right + j]
    return x


@kernel
def eliminate(both: Floats, n: int, right: int) -> None:
    """`solve` in place, for a = both[:n, :n] and b = both[:n, right:]. Overwrites a too.

    `right` and the width of `both` are whole vectors.
    """
    width = both.shape[1]
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(both[i, k]) > abs(both[pivot, k]):
                pivot = i
        if pivot != k:
            for j in range(0, width, LANES):
                here = load(both, k * width + j)
                there = load(both, pivot * width + j)
                store(both, k * width + j, there)
                store(both, pivot * width + j, here)
        for i in range(k + 1, n):
            _subtract_row(both, i, both[i, k] / both[k, k], k, k - k % LANES)
    for k in range(n - 1, -1, -1):
        for at in range(k * width + right, (k + 1) * width, LANES):
            store(both, at, divide(load(both, at), repeat(both[k, k])))
        for i in range(k):
            _subtract_row(both, i, both[i, k], k, right)


@inner
def _subtract_row(a: Floats, i: int, factor: float, k: int, j: int) -> None:
    """a[i, j:] -= factor·a[k, j:]."""
    width = a.shape[1]
    scale = repeat(-factor)
    while j < width:
        at = i * width + j
        store(a, at, multiply_add(scale, load(a, k * width + j), load(a, at)))
        j += LANES


@kernel
def exponential(a: Floats) -> Floats:
    """e^a by scaling, a Taylor series and squaring. It squares e^a - I, to keep slow modes.

    The twelve terms are summed three at a time, which takes five products.
    """
    n = len(a)
    size = norm(a)
    squarings = 0
    while size > 0.25 and squarings < 1100:
        size = size / 2
        squarings = squarings + 1
    first = scaled(0.5**squarings, a)
    second = product(first, first)
    third = product(second, first)
    excess = zeros(n, n)
    for order in range(9, -1, -3):
        if order < 9:
            excess = product(third, excess)
        c1 = 1.0 / (order + 1)
        c2 = c1 / (order + 2)
        c3 = c2 / (order + 3)
        for i in range(n):
            for j in range(n):
                higher = c3 * (excess[i, j] + third[i, j]) + c2 * second[i, j]
                excess[i, j] = higher + c1 * first[i, j]
    for _ in range(squarings):
        excess = combine(2.0, excess, 1.0, product(excess, excess))
    for i in range(n):
        excess[i, i] += 1.0
    return excess


@kernel
def riccati(a: Floats, g: Floats, h: Floats) -> Floats:
    """The stabilising X = aᵀX(I + gX)⁻¹a + h by doubling; NaN where there is none.

    For a regulator g = B R⁻¹ Bᵀ and h = Q; for a Kalman filter a = Φᵀ, g = Cᵀ R⁻¹ C and h = Q.
    h must weight every unstable mode, however lightly.
    """
    n = len(a)
    right = padded(n)
    both = zeros(n, right + padded(2 * n))
    step = zeros(n, n)
    shrunk = zeros(n, n)
    for _ in range(60):
        pencil = product(g, h)
        back = transpose(a)
        for i in range(n):
            pencil[i, i] += 1.0
            for j in range(n):
                both[i, j] = pencil[i, j]
                both[i, right + j] = a[i, j]
                both[i, right + n + j] = g[i, j]
        eliminate(both, n, right)
        for i in range(n):
            for j in range(n):
                step[i, j] = both[i, right + j]
                shrunk[i, j] = both[i, right + n + j]
        change = product(back, product(h, step))
        g = combine(1.0, g, 1.0, product(a, product(shrunk, back)))
        h = combine(1.0, h, 1.0, change)
        a = product(a, step)
        if norm(change) <= 1e-15 * norm(h) < math.inf and norm(a) < 1.0:
            return h
    return scaled(math.nan, h)
