"""The join of a long record, in which the work on a sample does not depend on the lanes.

With c signals z and their n modes f, which obey f[t+1] = Φf[t] + Γz[t], the sums need the Gram
matrix S = Σ f fᵀ. It satisfies the Stein equation

    S - ΦSΦᵀ = ΦMΓᵀ + ΓMᵀΦᵀ + Γ(Σ z zᵀ)Γᵀ + f[0]f[0]ᵀ - f[N]f[N]ᵀ,        M = Σ f zᵀ,

so a sample costs 2nc² operations for M, not (nc)². Each lane has one signal, so the join of two
lanes takes one n×n block of S.
"""

import math

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel, vector_kernel
from simid.numerics.dense import identity, integers, norm, solve, zeros
from simid.numerics.products import (
    add_row,
    add_transposed,
    padded,
    refold,
    set_product,
    set_transposed,
)
from simid.sensitivity.forced.coupled import BLOCK
from simid.sensitivity.forced.join import carry, quadrature, weigh_modes
from simid.sensitivity.forced.problem import Forced, by_lane


@kernel
def distinct_signals(source: Ints, columns: int) -> tuple[Ints, Ints]:
    """The columns that some lane uses, with column 0 first, and each lane's place among them."""
    used = integers(columns)
    places = integers(columns)
    own = integers(len(source))
    count = 1
    for lane in range(len(source)):
        column = source[lane]
        if column and not places[column]:
            used[count] = column
            places[column] = count
            count = count + 1
        own[lane] = places[column]
    return used[:count], own


@kernel
def join_sums(
    problem: Forced, starts: Ints, generator: Floats, components: Floats
) -> tuple[Floats, Floats, float]:
    """The sums, the final states, and how much the Stein equation magnifies rounding."""
    _, forcing, source, signals, residuals = problem
    n = generator.shape[1]
    q = residuals.shape[1]
    lanes = len(source)
    used, own = distinct_signals(source, signals.shape[1])
    c = len(used)
    width = padded(len(used))
    moments, ends, squares = _moments(problem, used, starts, generator)
    gram, growth = _gram(moments, ends, c, starts, generator)
    states, outputs = weigh_modes(problem, components)
    products = zeros(lanes + 1, forcing.shape[1])
    final = zeros(n, forcing.shape[1])
    # Each lane's weights, a row for each mode and a column for each output.
    weights = zeros(lanes * (n + 1), padded(q))
    through = zeros(c * (n + 1), padded(q))
    for lane in range(lanes):
        for k in range(n + 1):
            for o in range(q):
                weights[lane * (n + 1) + k, o] = outputs[k * q + o, lane]
                products[lane, lanes] += (
                    outputs[k * q + o, lane] * moments[c + o, k * width + own[lane]]
                )
            if k < n:
                for i in range(n):
                    final[i, lane] += states[k * n + i, lane] * ends[k, own[lane]]
    by_signal = refold(through, c)
    own_weights = refold(weights, lanes)
    for lane in range(lanes):
        rows = gram[own[lane] * (n + 1) : (own[lane] + 1) * (n + 1)]
        set_transposed(through, rows, weights[lane * (n + 1) : (lane + 1) * (n + 1)])
        for other in range(lane, lanes):
            products[lane, other] = _dot(by_signal, own[other], own_weights, other)
    products[lanes, lanes] = squares
    return products, final, growth


@vector_kernel
def _dot(a: Floats, i: int, b: Floats, j: int) -> float:
    total = 0.0
    for k in range(a.shape[1]):
        total += a[i, k] * b[j, k]
    return total


@kernel
def _moments(
    problem: Forced, used: Ints, starts: Ints, generator: Floats
) -> tuple[Floats, Floats, float]:
    """Σ [z e]·[f z]ᵀ, with mode k of signal j in column k·width + j; the last f; and Σ e²."""
    signals = problem.signals
    residuals = problem.residuals
    n = generator.shape[1]
    q = residuals.shape[1]
    c = len(used)
    width = padded(len(used))
    block = 4 * BLOCK
    f = zeros((block + 1) * (n + 1), width)
    drives = zeros(block, width)
    both = zeros(block, c + q)
    moments = zeros(c + q, (n + 1) * width)
    by_sample = refold(f, block + 1)
    squares = 0.0
    for branch in range(len(starts) - 1):
        f[starts[branch], 0] = 1.0
    for first in range(0, len(signals), block):
        count = min(block, len(signals) - first)
        by_lane(signals, used, first, drives)
        quadrature(starts, generator, drives, count, f)
        for t in range(count):
            for j in range(c):
                both[t, j] = drives[t, j]
            for o in range(q):
                both[t, c + o] = residuals[first + t, o]
                squares += both[t, c + o] * both[t, c + o]
        add_transposed(moments, both, by_sample[:count])
        carry(f, n, count)
    return moments, f[:n], squares


@kernel
def _gram(
    moments: Floats, ends: Floats, c: int, starts: Ints, generator: Floats
) -> tuple[Floats, float]:
    """Σ [f z][f z]ᵀ, with mode k of signal j at j·(n + 1) + k; and the largest inverse's norm.

    Φ has a block for each branch, so each pair of branches has a small equation of its own, the
    same for every pair of signals.
    """
    n, width = ends.shape
    gram = zeros(c * (n + 1), c * (n + 1))
    stepped = zeros(n * c, width)
    growth = 0.0
    by_mode = refold(moments, len(moments) * (n + 1))
    for j in range(c):
        for k in range(n + 1):
            for i in range(c):
                row = j * (n + 1) + n
                column = i * (n + 1) + k
                gram[row, column] = gram[column, row] = moments[j, k * width + i]
        for k in range(n):  # stepped[k·c + j, i] is (ΦM)[mode k of signal i, signal j]
            for h in range(max(k - 1, 0), min(k + 2, n)):
                add_row(stepped, k * c + j, generator[k, h] + (k == h), by_mode, j * (n + 1) + h)
    for one in range(len(starts) - 1):
        top = starts[one]
        height = starts[one + 1] - starts[one]
        for other in range(one, len(starts) - 1):
            left = starts[other]
            size = starts[other + 1] - starts[other]
            operator = zeros(height * size, height * size)
            known = zeros(height * size, c * width)
            for e in range(height * size):
                k = top + e // size
                h = left + e % size
                for g in range(height * size):
                    a = top + g // size
                    b = left + g % size
                    first = generator[k, a]
                    second = generator[h, b]
                    operator[e, g] = -first * second - first * (h == b) - second * (k == a)
                for i in range(c):
                    for j in range(c):
                        total = -ends[k, i] * ends[h, j]
                        total += stepped[k * c + j, i] if h == left else 0.0
                        total += stepped[h * c + i, j] if k == top else 0.0
                        if e == 0:
                            total += moments[i, n * width + j] + (i + j == 0)
                        known[e, i * width + j] = total
            inverse = solve(operator, identity(len(known)))
            found = zeros(len(known), c * width)
            growth = max(growth, norm(inverse)) if norm(inverse) < math.inf else math.inf
            set_product(found, inverse, known)
            for e in range(height * size):
                k = top + e // size
                h = left + e % size
                for i in range(c):
                    for j in range(c):
                        row = i * (n + 1) + k
                        column = j * (n + 1) + h
                        gram[row, column] = gram[column, row] = found[e, i * width + j]
    return gram, growth
