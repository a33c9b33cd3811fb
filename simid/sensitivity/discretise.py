"""Exact discretisation, with derivatives, as an increment: x[k+1] = x[k] + Δ·z[k].

z[k] is (x[k], u[k], 1) and, for the linear hold, u[k+1] - u[k]. Δ is the top of e^M - I, where M
moves z across one sample. Keeping the identity out of it preserves the digits of slow modes.
"""

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.model.system import System
from simid.numerics.dense import zeros
from simid.numerics.products import (
    add_product,
    add_row,
    aligned,
    padded,
    refold,
    set_product,
    set_transposed,
)
from simid.numerics.vectors import LANES, inner, load, multiply, repeat, store

ZERO = 0
LINEAR = 1
DELTA = 2
UNBIASED_LINEAR = 3  # the linear hold for a matrix that has no column for the bias
HOLDS = {"zero": ZERO, "linear": LINEAR, "delta": DELTA}
TERMS = 12  # of the Taylor series, enough for a norm of 1/4


def discretise(system: System, dt: float, hold: str) -> System:
    """The delta-form system with the same samples: x[k+1] = x[k] + dt (A x[k] + B u[k] + bias).

    For the linear hold it has 2r inputs, u[k] and u[k+1] - u[k].
    """
    matrix, places, slopes, n, p = system
    step, changes, _ = transition(matrix, places, slopes, n, p, dt, HOLDS[hold])
    return System(*_delta_form(matrix, places, slopes, p, dt, step, changes), n, p)


@kernel
def transition(
    matrix: Floats, places: Ints, slopes: Floats, n: int, p: int, dt: float, hold: int
) -> tuple[Floats, Floats, int]:
    """Δ, its derivatives and the number of squarings that they took.

    The first five arguments are a `System`'s, and `hold` is one of the codes above. The derivative
    of Δ[i, j] by parameter k is at [j·n + i, k], in rows of padded(p + 1).
    """
    known = matrix.shape[1] - 1
    rises = known - n - 1 if hold == LINEAR else known - n if hold == UNBIASED_LINEAR else 0
    size = known + rises
    squarings = 0 if hold == DELTA else count_squarings(matrix, n, dt)
    h = dt * 0.5**squarings
    rate = zeros(size, padded(size))
    for i in range(n):
        for j in range(known):
            rate[i, j] = h * matrix[i, j]
    for j in range(known, size):
        rate[n + j - known, j] = 0.5**squarings

    width = padded(p + 1) if p else 0
    step = zeros(size, padded(size))
    spare = zeros(size, padded(size))
    changes = aligned(size * n, width)
    spares = aligned(size * n, width)
    # Horner's rule, X ← (I + X)·M/order, and the same differentiated.
    terms = 1 if hold == DELTA else TERMS
    for order in range(terms, 0, -1):
        for i in range(size):
            step[i, i] += 1.0
        if p:
            set_transposed(refold(spares, size), rate, refold(changes, size))
            for k in range(len(places)):
                if places[k, 1] < n and places[k, 2] < known:
                    for i in range(n):
                        change = h * slopes[k] * step[i, places[k, 1]]
                        spares[places[k, 2] * n + i, places[k, 0]] += change
            _divide(changes, spares, order)
        set_product(spare, step, rate)
        _divide(step, spare, order)
    # X ← 2X + X·X.
    for _ in range(squarings):
        if p:
            set_transposed(refold(spares, size), step, refold(changes, size))
            for j in range(size):
                add_product(spares[j * n : j * n + n], step, changes[j * n : j * n + n])
            for i in range(size * n):
                add_row(spares, i, 2.0, changes, i)
            changes, spares = spares, changes
        set_product(spare, step, step)
        for i in range(size):
            add_row(spare, i, 2.0, step, i)
        step, spare = spare, step
    return step[:n], changes, squarings


@kernel
def count_squarings(matrix: Floats, n: int, dt: float) -> int:
    """Enough to bring the norm of A·dt to 1/4, and for the series to reach along n states."""
    norm = 0.0
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += abs(matrix[i, j])
        norm = max(norm, total)
    excess = max(4.0 * norm * dt, n / 6.0)
    squarings = 0
    while excess > 1.0 and squarings < 1100:
        excess = excess / 2
        squarings = squarings + 1
    return squarings


@inner
def _divide(out: Floats, a: Floats, order: int) -> None:
    factor = repeat(1.0 / order)
    for at in range(0, a.size, LANES):
        store(out, at, multiply(factor, load(a, at)))


@kernel
def _delta_form(
    matrix: Floats, places: Ints, slopes: Floats, p: int, dt: float, step: Floats, changes: Floats
) -> tuple[Floats, Ints, Floats]:
    """Δ/dt in place of [A B bias]. The columns of u[k+1] - u[k] go before that of the bias."""
    n = len(step)
    bias = matrix.shape[1] - 2
    size = len(changes) // n
    added = size - bias - 1
    out = zeros(len(matrix), size + 1)
    for i in range(len(matrix)):
        for j in range(bias + 2):
            out[i, j if j < bias else j + added] = matrix[i, j]
    room = len(places) + p * n * size
    found = np.empty((room, 3), dtype=np.int64)
    values = np.empty(room)
    count = 0
    k = 0
    for parameter in range(-1, p):
        for j in range(size):
            column = j if j < bias else bias + added if j == bias else j - 1
            for i in range(n):
                if parameter < 0:
                    out[i, column] = step[i, j] / dt
                elif changes[j * n + i, parameter] != 0.0:
                    found[count, 0] = parameter
                    found[count, 1] = i
                    found[count, 2] = column
                    values[count] = changes[j * n + i, parameter] / dt
                    count += 1
        while k < len(places) and places[k, 0] == parameter:
            i = places[k, 1]
            j = places[k, 2]
            if i >= n or j > bias:
                found[count, 0] = parameter
                found[count, 1] = i
                found[count, 2] = j if j < bias else j + added
                values[count] = slopes[k]
                count += 1
            k += 1
    return out, found[:count], values[:count]
