"""The baseline: the n(p + 1) coupled linear differential equations, exactly discretised.

Every parameter's sensitivity obeys the model's own recurrence, forced by the derivative of Δ
times z. So a block of samples takes three matrix products, vectorised across the parameters: the
forcing, the recurrence, and JᵀWJ. The residual rides along as column p of J, which makes the
gradient column p of the last product.
"""

import math

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import zeros
from simid.numerics.products import (
    add_gram,
    add_recurrence,
    add_row,
    add_row_recurrence,
    clear,
    padded,
    refold,
    set_product,
)

_BLOCK_ENTRIES = 16_384


@kernel
def coupled_equations(
    matrix: Floats,
    where: Ints,
    slopes: Floats,
    p: int,
    step: Floats,
    changes: Floats,
    u: Floats,
    y: Floats,
    weights: Floats,
    dy: Floats,
) -> tuple[Floats, Floats]:
    """With `weights`, [J e]ᵀW[J e] (upper half) and each output's sum of e², for the measured `y`.

    With no weights, fill `y` and `dy`, which is (N·q, p).
    """
    n, q, width = len(step), len(matrix) - len(step), padded(p + 1)
    size, summing = len(changes) // n, len(weights) > 0
    block = max(6, min(48, _BLOCK_ENTRIES // (max(n, q) * width)))
    z, outputs = zeros(block + 1, padded(size)), zeros(block, q)
    by_rows = _transposed(step, size)
    dx, jacobian = zeros((block + 1) * n, width), zeros(block * q, width)
    by_sample, forcing = refold(dx, block + 1), refold(changes, size)
    sums, squares, roots = zeros(p + 1 if summing else 0, width), zeros(1, q)[0], zeros(1, q)[0]
    for o in range(q):
        roots[o] = math.sqrt(weights[o]) if summing else 1.0
    for i in range(n):
        z[0, i] = matrix[i, -1]
    for k in range(len(where)):
        if where[k, 2] == matrix.shape[1] - 1 and where[k, 1] < n:
            dx[where[k, 1], where[k, 0]] = slopes[k]

    for first in range(0, len(u), block):
        count = min(block, len(u) - first)
        _simulate(matrix, by_rows, u, first, z, outputs[:count])
        if p:
            set_product(by_sample[1 : count + 1], z, forcing)
            add_recurrence(dx, step, count)
        clear(jacobian)
        _observe(matrix, where, slopes, roots, z[:count], dx, jacobian)
        for t in range(count):
            for o in range(q):
                if summing:
                    residual = y[first + t, o] - outputs[t, o]
                    squares[o] += residual * residual
                    jacobian[t * q + o, p] = roots[o] * residual
                else:
                    y[first + t, o] = outputs[t, o]
                    for k in range(p):
                        dy[(first + t) * q + o, k] = jacobian[t * q + o, k]
        if summing:
            add_gram(sums, jacobian[: count * q])
        for i in range(n):
            z[0, i] = z[count, i]
            for k in range(p):
                dx[i, k] = dx[count * n + i, k]
    return sums, squares


@kernel
def _observe(
    matrix: Floats, where: Ints, slopes: Floats, roots: Floats, z: Floats, dx: Floats, out: Floats
) -> None:
    """Add √w (C·∂x + ∂[C D output_bias]·z) to `out`. C is usually sparse."""
    q = len(roots)
    n = len(matrix) - q
    for o in range(q):
        for i in range(n):
            if matrix[n + o, i] != 0.0:
                factor = roots[o] * matrix[n + o, i]
                for t in range(len(z)):
                    add_row(out, t * q + o, factor, dx, t * n + i)
    for k in range(len(where)):
        o = where[k, 1] - n
        if o >= 0 and where[k, 2] < matrix.shape[1] - 1:
            for t in range(len(z)):
                out[t * q + o, where[k, 0]] += roots[o] * slopes[k] * z[t, where[k, 2]]


@kernel
def response(matrix: Floats, step: Floats, size: int, u: Floats) -> Floats:
    """The outputs alone. `size` is the length of z."""
    n, block = len(step), 256
    y, z = zeros(len(u), len(matrix) - n), zeros(block + 1, padded(size))
    by_rows = _transposed(step, size)
    for i in range(n):
        z[block, i] = matrix[i, -1]
    for first in range(0, len(u), block):
        for i in range(n):
            z[0, i] = z[block, i]
        _simulate(matrix, by_rows, u, first, z, y[first : first + block])
    return y


@kernel
def _transposed(step: Floats, size: int) -> Floats:
    out = zeros(size, padded(size))
    for i in range(len(step)):
        for j in range(size):
            out[j, i] = step[i, j]
    return out


@kernel
def _simulate(matrix: Floats, by_rows: Floats, u: Floats, first: int, z: Floats, y: Floats) -> None:
    """Fill `y` and as many rows of z, from sample `first` and the state in z[0]."""
    n, r, size = len(matrix) - y.shape[1], u.shape[1], len(by_rows)
    for t in range(len(y)):
        now, after = first + t, min(first + t + 1, len(u) - 1)
        for j in range(r):
            z[t, n + j] = u[now, j]
        z[t, n + r] = 1.0
        for j in range(size - n - r - 1):
            z[t, n + r + 1 + j] = u[after, j] - u[now, j]
    add_row_recurrence(z, by_rows, n, len(y))
    for o in range(y.shape[1]):
        for t in range(len(y)):
            y[t, o] = 0.0
        for j in range(n + r + 1):
            factor = matrix[n + o, j]
            if factor != 0.0:
                for t in range(len(y)):
                    y[t, o] += factor * z[t, j]


@kernel
def rounding_error(matrix: Floats, n: int, duration: float) -> float:
    """Roughly what rounding A's entries does to the response, as a quick screen.

    The products A[i, j]·A[j, i] add up to the sum of the squared eigenvalues, and do not depend on
    the units of the states. Where they cancel heavily, the coordinates are ill conditioned.
    """
    total = size = 0.0
    for i in range(n):
        for j in range(n):
            total += matrix[i, j] * matrix[j, i]
            size += abs(matrix[i, j] * matrix[j, i])
    return 2.0**-53 * duration * size / max(math.sqrt(abs(total)), 1.0 / duration)


@kernel
def unpack(sums: Floats, p: int) -> tuple[Floats, Floats]:
    """The information matrix and the gradient, from the upper half of [J e]ᵀW[J e]."""
    information, gradient = zeros(p, p), zeros(1, p)[0]
    for i in range(p):
        gradient[i] = sums[i, p]
        for j in range(i, p):
            information[i, j] = information[j, i] = sums[i, j]
    return information, gradient
