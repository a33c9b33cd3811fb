"""The eigenvalues of A, from its balanced real Schur form.

Real arithmetic gives exactly conjugate pairs, which the branches rely on. LAPACK's dgees would
do the same, but is slower at every order that simid allows (docs/performance.md).
"""

import math

import numpy as np

from simid.base.arrays import Complexes, Floats
from simid.base.jit import kernel
from simid.numerics.dense import complex_zeros, norm, zeros
from simid.numerics.vectors import LANES, inner, load, multiply_add, padded, repeat, store

EPSILON = 2.0**-53
SchurForm = tuple[Complexes, Floats, Floats, Floats, int]


@kernel
def eigenvalues(matrix: Floats, n: int, duration: float) -> SchurForm:
    """The eigenvalues of matrix[:n, :n] = S·Qᵀ·T·Q·S⁻¹, then S's diagonal, T, Q and the sweeps.

    A pair has its upper member first and a 2×2 block in T. The count of QR sweeps is -1 if they
    did not converge.
    """
    t = zeros(n, n)
    q = zeros(n, n)
    values = complex_zeros(1, n)[0]
    for i in range(n):
        for j in range(n):
            t[i, j] = matrix[i, j]
    scale = _balance(t, 1.0 / duration)
    both = zeros(n, padded(2 * n))  # [T Q], as a reflection treats their rows alike
    for i in range(n):
        both[i, n + i] = 1.0
        for j in range(n):
            both[i, j] = t[i, j]
    sweeps = _triangularise(both, norm(t), values)
    for i in range(n):
        for j in range(n):
            t[i, j] = both[i, j]
            q[i, j] = both[i, n + j]
    return values, scale, t, q, sweeps


@inner
def _balance(a: Floats, slowest: float) -> Floats:
    """Even out rows and columns by powers of two, in place.

    Counting the diagonal, and the `slowest` rate that the record can show, keeps a nearly
    triangular matrix from being scaled without limit, which would ruin the eigenvectors.
    """
    n = len(a)
    scale = zeros(1, n)[0]
    for i in range(n):
        scale[i] = 1.0
    for _ in range(50):
        changed = False
        for i in range(n):
            column = slowest
            row = slowest
            for j in range(n):
                column = column + abs(a[j, i])
                row = row + abs(a[i, j])
            ratio = row / column
            factor = 1.0
            if 0.0 < ratio < math.inf and not 0.4 < ratio < 2.5:
                while ratio > 2.0 or ratio < 0.5:
                    step = 2.0 if ratio > 2.0 else 0.5
                    ratio = ratio / (step * step)
                    factor = factor * step
                for j in range(n):
                    a[j, i] *= factor
                    a[i, j] /= factor
                scale[i] *= factor
                changed = True
        if not changed:
            break
    return scale


@inner
def _triangularise(t: Floats, size: float, values: Complexes) -> int:
    """Hessenberg reduction and Francis's double-shift QR of t = [T Q], whose T has the norm
    `size`. Fills `values`, and returns the sweeps, or -1."""
    n = len(t)
    v = zeros(1, n)[0]
    for k in range(1, n - 1):
        _reflect(t, v, k, n, True)
    last = n - 1
    sweeps = 0
    stalled = 0
    while last >= 0:
        first = last
        while first > 0:
            nearby = abs(t[first - 1, first - 1]) + abs(t[first, first])
            if abs(t[first, first - 1]) <= 2 * EPSILON * (size if stalled > 25 else nearby):
                t[first, first - 1] = 0.0
                break
            first -= 1
        if first >= last - 1:
            imaginary = 0.0
            if first < last:
                if _discriminant(t, v, first) < 0.0:
                    _reflect(t, v, first, last + 1, False)
                    t[first, first] = 0.5 * (t[first, first] + t[last, last])
                    t[last, last] = t[first, first]
                square = _discriminant(t, v, first)
                if square < 0.0:
                    imaginary = math.sqrt(-square)
                else:
                    _reflect(t, v, first, last + 1, False)
                    t[last, first] = 0.0
            values[last] = complex(t[last, last], 0.0 - imaginary)
            values[first] = complex(t[first, first], imaginary)
            last = first - 1
            stalled = 0
        elif stalled > 300:
            return -1
        else:
            sweeps = sweeps + 1
            stalled = stalled + 1
            _start_bulge(t, v, first, last, stalled % 10 == 0)
            for k in range(first, last):
                _reflect(t, v, k, min(k + 3, last + 1), k > first)
    return sweeps


@inner
def _start_bulge(t: Floats, v: Floats, first: int, last: int, unusual: bool) -> None:
    """Put in `v` the first column of the doubly shifted T. An `unusual` shift breaks a cycle."""
    a = t[last - 1, last - 1]
    d = t[last, last]
    cross = t[last - 1, last] * t[last, last - 1]
    if unusual:
        kick = abs(t[last, last - 1]) + abs(t[last - 1, last - 2])
        a = d + 0.75 * kick
        d = d + 0.75 * kick
        cross = -0.4375 * kick * kick
    top = t[first, first]
    v[first] = ((top - a) * (top - d) - cross) / t[first + 1, first] + t[first, first + 1]
    v[first + 1] = (top - a) + (t[first + 1, first + 1] - d)
    v[first + 2] = t[first + 2, first + 1]


@inner
def _discriminant(t: Floats, v: Floats, k: int) -> float:
    """That of the 2×2 block at k. Puts in `v` the reflection that makes the block triangular or,
    if its eigenvalues are complex, makes its diagonal equal, so that nothing cancels in them."""
    half = 0.5 * (t[k, k] - t[k + 1, k + 1])
    mean = 0.5 * (t[k, k + 1] + t[k + 1, k])
    square = half * half + t[k, k + 1] * t[k + 1, k]
    if square < 0.0:
        v[k] = mean + math.copysign(math.hypot(mean, half), mean)
        v[k + 1] = -half
    else:
        v[k] = half + math.copysign(math.sqrt(square), half)
        v[k + 1] = t[k + 1, k]
    return square


@inner
def _reflect(t: Floats, v: Floats, start: int, stop: int, from_column: bool) -> None:
    """Apply the reflection that clears v[start + 1 : stop] to both sides of T, and to Q.

    If `from_column`, v is taken from the column before `start`, which is then cleared.
    """
    if from_column:
        for i in range(start, stop):
            v[i] = t[i, start - 1]
    n = len(t)
    tail = 0.0
    for i in range(start + 1, stop):
        tail += v[i] * v[i]
    if tail == 0.0:
        if from_column:
            for i in range(start + 1, stop):
                t[i, start - 1] = 0.0  # its square has underflowed
        return
    length = math.copysign(math.sqrt(v[start] * v[start] + tail), v[start])
    v[start] += length
    factor = 1.0 / (length * v[start])
    width = t.shape[1]
    for j in range(0, width, LANES):
        shares = repeat(0.0)
        for i in range(start, stop):
            shares = multiply_add(repeat(v[i]), load(t, i * width + j), shares)
        for i in range(start, stop):
            at = i * width + j
            store(t, at, multiply_add(repeat(-factor * v[i]), shares, load(t, at)))
    if from_column:
        for i in range(start + 1, stop):
            t[i, start - 1] = 0.0
    if stop - start == 3:  # nearly every reflection, so it is written out
        # Unsigned, so that numba does not test each index for wrapping round.
        k0 = np.uintp(start)
        k1 = np.uintp(start + 1)
        k2 = np.uintp(start + 2)
        v0 = v[k0]
        v1 = v[k1]
        v2 = v[k2]
        for j in range(min(stop + 1, n)):
            share = factor * (v0 * t[j, k0] + v1 * t[j, k1] + v2 * t[j, k2])
            t[j, k0] -= share * v0
            t[j, k1] -= share * v1
            t[j, k2] -= share * v2
        return
    for j in range(min(stop + 1, n)):
        share = 0.0
        for i in range(start, stop):
            share += v[i] * t[j, i]
        share *= factor
        for i in range(start, stop):
            t[j, i] -= share * v[i]
