"""The baseline: the n(p + 1) coupled linear differential equations, exactly discretised.

Every sensitivity obeys the model's own recurrence, forced by the derivative of Δ times z. So a
stretch of samples takes three matrix products, vectorised across the parameters: the forcing, the
recurrence, and JᵀWJ. The residual rides along as column p of J, which makes the gradient column p
of the last product.

A record and a block in flight differ only in the forcing. Over a record, z is simulated along the
way, without the inputs and the bias that nothing uses. `block/coupled.py` has the other.
"""

import math
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.model.system import System
from simid.numerics.dense import integers, zeros
from simid.numerics.products import (
    add_gram,
    add_recurrence,
    aligned,
    clear,
    padded,
    refold,
    set_product,
    set_row,
)
from simid.numerics.vectors import (
    LANES,
    add,
    broadcast,
    inner,
    load,
    multiply_add,
    repeat,
    store,
)
from simid.sensitivity.augment import used_channels
from simid.sensitivity.discretise import HOLDS, LINEAR, UNBIASED_LINEAR, transition

_CACHED_ENTRIES = 16_384  # of J or of the states, in one stretch of samples


class Stepped(NamedTuple):
    """A system without its unused columns, and its `discretise.transition`.

    `channels` lists the inputs that are left, and r for the bias.
    """

    matrix: Floats
    places: Ints
    channels: Ints
    step: Floats
    changes: Floats
    squarings: int


def stepped(system: System, p: int, dt: float, hold: str) -> Stepped:
    """The system ready to be stepped, with the derivatives by `p` parameters: all or none."""
    matrix, places, channels, code = _compact(system.matrix, system.where, system.n, HOLDS[hold])
    lanes = p - 1 if p > 1 else p  # `transition` adds one, for which there is no use here
    found = transition(matrix, places, system.slopes, system.n, lanes, dt, code)
    return Stepped(matrix, places, channels, *found)


@kernel
def _compact(matrix: Floats, places: Ints, n: int, hold: int) -> tuple[Floats, Ints, Ints, int]:
    """The matrix and the derivatives' places without the unused channels; those kept; the hold."""
    channels = used_channels(matrix, places, n)[0]
    r = matrix.shape[1] - n - 2
    channels = channels[: len(channels) - (channels[-1] > r)]
    columns = n + len(channels) + 1
    kept = zeros(len(matrix), columns)
    column_of = integers(matrix.shape[1])
    for j in range(columns):
        source = j if j < n else n + channels[j - n] if j < columns - 1 else n + r + 1
        column_of[source] = j
        for i in range(len(matrix)):
            kept[i, j] = matrix[i, source]
    moved = np.empty((len(places), 3), dtype=np.int64)
    for k in range(len(places)):
        moved[k, 0] = places[k, 0]
        moved[k, 1] = places[k, 1]
        moved[k, 2] = column_of[places[k, 2]]
    biased = len(channels) > 0 and channels[-1] == r
    return kept, moved, channels, UNBIASED_LINEAR if hold == LINEAR and not biased else hold


@kernel
def over_record(
    matrix: Floats,
    places: Ints,
    channels: Ints,
    step: Floats,
    changes: Floats,
    slopes: Floats,
    u: Floats,
    y: Floats,
    weights: Floats,
    dy: Floats,
) -> tuple[Floats, Floats, Floats, tuple[int, int, int]]:
    """With `weights`, JᵀWJ, JᵀWe and each output's Σe², for the measured `y`; and `_nonzeros`.

    With no weights, fill `y` and `dy`, which is (N·q, p). Either way `dy` has p columns. The first
    five arguments are those of `Stepped`, and `slopes` are the derivatives at its `places`.
    """
    n = len(step)
    q = len(matrix) - len(step)
    p = dy.shape[1]
    size = len(changes) // n
    summing = len(weights) > 0
    width = padded(p + 1)
    block = stretch_length(n, q, width)
    z = zeros(block + 1, padded(size))
    outputs = zeros(block, q)
    by_rows = _transposed(step, size)
    dx = aligned((block + 1) * n, changes.shape[1])
    jacobian = aligned(block * q, width)
    by_sample = refold(dx, block + 1)
    forcing = refold(changes, size)
    sums = aligned(p + 1 if summing else 0, width)
    squares = zeros(1, q)[0]
    roots = zeros(1, q)[0]
    sensing = zeros(q, n)
    for o in range(q):
        roots[o] = math.sqrt(weights[o]) if summing else 1.0
        for i in range(n):
            sensing[o, i] = roots[o] * matrix[n + o, i]
    for i in range(n):
        z[0, i] = matrix[i, -1]
    for k in range(len(places)):
        if places[k, 2] == matrix.shape[1] - 1 and places[k, 1] < n:
            dx[places[k, 1], places[k, 0]] = slopes[k]

    for first in range(0, len(u), block):
        count = min(block, len(u) - first)
        _simulate(matrix, channels, by_rows, u, first, z, outputs[:count])
        clear(jacobian)
        if p:
            set_product(by_sample[1 : count + 1], z, forcing)
            propagate(step, sensing, count, dx, jacobian)
            _add_direct(matrix, places, slopes, roots, z[:count], jacobian)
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
    p = p if summing else 0
    information = zeros(p, p)
    gradient = zeros(1, p)[0]
    for i in range(p):
        gradient[i] = sums[i, p]
        for j in range(i, p):
            information[i, j] = sums[i, j]
            information[j, i] = sums[i, j]
    return information, gradient, squares, _nonzeros(matrix, places, n)


@inner
def _nonzeros(matrix: Floats, places: Ints, n: int) -> tuple[int, int, int]:
    """The non-zero entries of C; of the outputs' rows and their derivatives; and of the
    derivatives of the states' equations."""
    of_states = 0
    of_all = 0
    forcing = 0
    for i in range(n, len(matrix)):
        for j in range(matrix.shape[1]):
            of_states += j < n and matrix[i, j] != 0.0
            of_all += matrix[i, j] != 0.0
    for k in range(len(places)):
        of_all += places[k, 1] >= n
        forcing += places[k, 1] < n and places[k, 2] < matrix.shape[1] - 1
    return of_states, of_all, forcing


@kernel
def stretch_length(n: int, q: int, width: int) -> int:
    """So many samples are taken at a time: enough to fill a tile, and few enough for the cache."""
    return max(6, min(48, _CACHED_ENTRIES // (max(n, q) * width)))


@kernel
def propagate(step: Floats, sensing: Floats, count: int, dx: Floats, jacobian: Floats) -> None:
    """Solve the coupled equations through `count` samples, and add sensing·∂x to the `jacobian`.

    `dx` has n rows for the sensitivities at the first sample, and then n for each sample's forcing.
    The first n become those after the last sample. `sensing` is usually sparse.
    """
    q, n = sensing.shape
    lanes = dx.shape[1]
    width = jacobian.shape[1]
    add_recurrence(dx, step, count)
    for o in range(q):
        for i in range(n):
            if sensing[o, i] == 0.0:
                continue
            factor = repeat(sensing[o, i])
            for t in range(count):
                at = (t * q + o) * width
                source = (t * n + i) * lanes
                for k in range(0, min(lanes, width), LANES):
                    total = multiply_add(factor, load(dx, source + k), load(jacobian, at + k))
                    store(jacobian, at + k, total)
    for i in range(n):
        set_row(dx, i, dx, count * n + i)


@inner
def _add_direct(
    matrix: Floats, places: Ints, slopes: Floats, roots: Floats, z: Floats, jacobian: Floats
) -> None:
    """Add √w·∂[C D output_bias]·z to the `jacobian`."""
    q = len(roots)
    n = len(matrix) - q
    for k in range(len(places)):
        o = places[k, 1] - n
        if o >= 0 and places[k, 2] < matrix.shape[1] - 1:
            slope = roots[o] * slopes[k]
            for t in range(len(z)):
                jacobian[t * q + o, places[k, 0]] += slope * z[t, places[k, 2]]


@kernel
def response(matrix: Floats, channels: Ints, step: Floats, size: int, u: Floats) -> Floats:
    """The outputs alone. `size` is the length of z."""
    n = len(step)
    block = 256
    y = zeros(len(u), len(matrix) - n)
    z = zeros(block + 1, padded(size))
    by_rows = _transposed(step, size)
    for i in range(n):
        z[block, i] = matrix[i, -1]
    for first in range(0, len(u), block):
        for i in range(n):
            z[0, i] = z[block, i]
        _simulate(matrix, channels, by_rows, u, first, z, y[first : first + block])
    return y


@inner
def _transposed(step: Floats, size: int) -> Floats:
    """Δᵀ, and below it a row with ones for the states."""
    out = zeros(size + 1, padded(size))
    for i in range(len(step)):
        out[size, i] = 1.0
        for j in range(size):
            out[j, i] = step[i, j]
    return out


@inner
def _simulate(
    matrix: Floats, channels: Ints, by_rows: Floats, u: Floats, first: int, z: Floats, y: Floats
) -> None:
    """Fill `y` and as many rows of z, from sample `first` and the state in z[0]."""
    n = len(matrix) - y.shape[1]
    c = len(channels)
    size = len(by_rows) - 1
    width = z.shape[1]
    for t in range(len(y)):
        now = first + t
        after = min(first + t + 1, len(u) - 1)
        for j in range(n):
            z[t + 1, j] = 0.0
        for j in range(c):
            z[t, n + j] = u[now, channels[j]] if channels[j] < u.shape[1] else 1.0
        for j in range(size - n - c):
            z[t, n + c + j] = u[after, channels[j]] - u[now, channels[j]]
    for at in range(0, len(y) * width, width):
        for j in range(0, n, LANES):
            total = repeat(0.0)
            for k in range(size - 1, -1, -1):  # the inputs first, as they need not be waited for
                total = multiply_add(broadcast(z, at + k), load(by_rows, k * width + j), total)
            states = load(by_rows, size * width + j)
            inputs = load(z, at + width + j)
            store(z, at + width + j, add(multiply_add(states, load(z, at + j), inputs), total))
    for o in range(y.shape[1]):
        for t in range(len(y)):
            y[t, o] = 0.0
        for j in range(n + c):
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
    total = 0.0
    size = 0.0
    for i in range(n):
        for j in range(n):
            total += matrix[i, j] * matrix[j, i]
            size += abs(matrix[i, j] * matrix[j, i])
    return 2.0**-53 * duration * size / max(math.sqrt(abs(total)), 1.0 / duration)
