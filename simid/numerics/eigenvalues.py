"""The eigenvalues of A, from its balanced real Schur form.

Real arithmetic gives exactly conjugate pairs, which the branches rely on. LAPACK would do the
same, but takes longer to call at these sizes than the iteration takes to run.
"""

import math

from simid.base.arrays import Complexes, Floats
from simid.base.jit import kernel
from simid.numerics.dense import complex_zeros, identity, norm, zeros

EPSILON = 2.0**-53
SchurForm = tuple[Complexes, Floats, Floats, Floats, int]


@kernel
def eigenvalues(matrix: Floats, n: int, duration: float) -> SchurForm:
    """The eigenvalues of matrix[:n, :n] = S·Qᵀ·T·Q·S⁻¹, then S's diagonal, T, Q and the sweeps.

    A pair has its upper member first and a 2×2 block in T. The count of QR sweeps is -1 if they
    did not converge.
    """
    t, q, values = zeros(n, n), identity(n), complex_zeros(1, n)[0]
    for i in range(n):
        for j in range(n):
            t[i, j] = matrix[i, j]
    scale = _balance(t, 1.0 / duration)
    sweeps = _triangularise(t, q, values)
    return values, scale, t, q, sweeps


@kernel
def _balance(a: Floats, slowest: float) -> Floats:
    """Even out rows and columns by powers of two, in place.

    Counting the diagonal, and the `slowest` rate that the record can show, keeps a nearly
    triangular matrix from being scaled without limit, which would spoil the eigenvectors.
    """
    n = len(a)
    scale = zeros(1, n)[0]
    for i in range(n):
        scale[i] = 1.0
    for _ in range(50):
        changed = False
        for i in range(n):
            column = row = slowest
            for j in range(n):
                column, row = column + abs(a[j, i]), row + abs(a[i, j])
            ratio, factor = row / column, 1.0
            if 0.0 < ratio < math.inf and not 0.4 < ratio < 2.5:
                while ratio > 2.0 or ratio < 0.5:
                    step = 2.0 if ratio > 2.0 else 0.5
                    ratio, factor = ratio / (step * step), factor * step
                for j in range(n):
                    a[j, i] *= factor
                    a[i, j] /= factor
                scale[i] *= factor
                changed = True
        if not changed:
            break
    return scale


@kernel
def _triangularise(t: Floats, q: Floats, values: Complexes) -> int:
    """Hessenberg reduction and Francis's double-shift QR in place. Returns the sweeps, or -1."""
    n, size = len(t), norm(t)
    v = zeros(1, n)[0]
    for k in range(1, n - 1):
        for i in range(k, n):
            v[i] = t[i, k - 1]
        _reflect(t, q, v, k, n)
        for i in range(k + 1, n):
            t[i, k - 1] = 0.0
    last, sweeps, stalled = n - 1, 0, 0
    while last >= 0:
        first = last
        while first > 0:
            nearby = abs(t[first - 1, first - 1]) + abs(t[first, first])
            if abs(t[first, first - 1]) <= 2 * EPSILON * (size if stalled > 25 else nearby):
                t[first, first - 1] = 0.0
                break
            first -= 1
        if first >= last - 1:
            values[first] = t[first, first]
            if first < last:
                _split(t, q, v, values, first)
            last, stalled = first - 1, 0
        elif stalled > 300:
            return -1
        else:
            sweeps, stalled = sweeps + 1, stalled + 1
            _sweep(t, q, v, first, last, stalled % 10 == 0)
    return sweeps


@kernel
def _sweep(t: Floats, q: Floats, v: Floats, first: int, last: int, unusual: bool) -> None:
    """Chase one bulge from `first` to `last`. An `unusual` shift breaks a cycle."""
    a, d = t[last - 1, last - 1], t[last, last]
    cross = t[last - 1, last] * t[last, last - 1]
    if unusual:
        kick = abs(t[last, last - 1]) + abs(t[last - 1, last - 2])
        a, d, cross = d + 0.75 * kick, d + 0.75 * kick, -0.4375 * kick * kick
    top = t[first, first]
    v[first] = ((top - a) * (top - d) - cross) / t[first + 1, first] + t[first, first + 1]
    v[first + 1] = (top - a) + (t[first + 1, first + 1] - d)
    v[first + 2] = t[first + 2, first + 1]
    for k in range(first, last):
        stop = min(k + 3, last + 1)
        if k > first:
            for i in range(k, stop):
                v[i] = t[i, k - 1]
        _reflect(t, q, v, k, stop)
        if k > first:
            for i in range(k + 1, stop):
                t[i, k - 1] = 0.0


@kernel
def _split(t: Floats, q: Floats, v: Floats, values: Complexes, k: int) -> None:
    """Read the eigenvalues of the 2×2 block at k. Make it triangular if they are real, and else
    make its diagonal equal, so that nothing cancels in its discriminant."""
    half = 0.5 * (t[k, k] - t[k + 1, k + 1])
    if half * half + t[k, k + 1] * t[k + 1, k] < 0.0:
        mean = 0.5 * (t[k, k + 1] + t[k + 1, k])
        v[k], v[k + 1] = mean + math.copysign(math.hypot(mean, half), mean), -half
        _reflect(t, q, v, k, k + 2)
        t[k, k] = t[k + 1, k + 1] = 0.5 * (t[k, k] + t[k + 1, k + 1])
        half = 0.0
    square = half * half + t[k, k + 1] * t[k + 1, k]
    if square < 0.0:
        root = math.sqrt(-square)
        values[k], values[k + 1] = complex(t[k, k], root), complex(t[k, k], -root)
    else:
        v[k], v[k + 1] = half + math.copysign(math.sqrt(square), half), t[k + 1, k]
        _reflect(t, q, v, k, k + 2)
        t[k + 1, k] = 0.0
        values[k], values[k + 1] = t[k, k], t[k + 1, k + 1]


@kernel
def _reflect(t: Floats, q: Floats, v: Floats, start: int, stop: int) -> None:
    """Apply the reflection that clears v[start + 1 : stop] to both sides of T, and to Q."""
    n, tail = len(t), 0.0
    for i in range(start + 1, stop):
        tail += v[i] * v[i]
    if tail == 0.0:
        return
    length = math.copysign(math.sqrt(v[start] * v[start] + tail), v[start])
    v[start] += length
    factor = 1.0 / (length * v[start])
    for j in range(n):
        in_t = in_q = 0.0
        for i in range(start, stop):
            in_t, in_q = in_t + v[i] * t[i, j], in_q + v[i] * q[i, j]
        for i in range(start, stop):
            t[i, j] -= factor * in_t * v[i]
            q[i, j] -= factor * in_q * v[i]
    for j in range(min(stop + 1, n)):
        total = 0.0
        for i in range(start, stop):
            total += v[i] * t[j, i]
        for i in range(start, stop):
            t[j, i] -= factor * total * v[i]
