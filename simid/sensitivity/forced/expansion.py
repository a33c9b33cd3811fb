"""The component matrices of F: F^t = Σ_k φ_k(t) Z_k.

The modes φ are those of `grouping`, in steps of one sample: φ[t+1] = φ[t] + Jφ[t], with the first
mode of each branch starting at one. Z_k is in rows k·n to (k + 1)·n of `components`.
"""

import math
from typing import NamedTuple

from simid.base.arrays import Complexes, Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import combine, complex_zeros, identity, integers, product, scatter, zeros
from simid.numerics.eigenvalues import EPSILON
from simid.numerics.products import refold
from simid.sensitivity.grouping import modes
from simid.sensitivity.vandermonde import inverse_rows

_CHECKED_SAMPLES = 256


class Expansion(NamedTuple):
    """Branch i has the modes from starts[i] to starts[i + 1], and `generator` is J.

    `error` is what the self-check measured, and `cancellation` the factor by which the terms of
    the sum outweigh it.
    """

    starts: Ints
    generator: Floats
    components: Floats
    error: float
    cancellation: float


@kernel
def by_vandermonde(
    system: Floats, values: Complexes, scale: Floats, labels: Ints, samples: float
) -> tuple[Ints, Floats, Floats, float, float]:
    """Z_k = Σ_l W[k, l] (F - I)^l, with each branch's rows of the confluent inverse W."""
    n = len(values)
    starts, nodes, generator = _modes(values, labels, samples)
    inverse = zeros(n, n)
    powers = zeros(n * n, n)
    power = identity(n)
    inverse_rows(0, 1, starts, nodes, generator, inverse)
    for k in range(n):
        _put(power, powers, k)
        power = product(system[:n], power)
    components = refold(product(inverse, refold(powers, n)), n * n)
    error, cancellation = self_check(system, scale, starts, generator, components, samples)
    return starts, generator, components, error, cancellation


@kernel
def by_schur(
    system: Floats,
    scale: Floats,
    blocks: tuple[Floats, Complexes, Ints, Floats, Floats],
    samples: float,
) -> tuple[Ints, Floats, Floats, float, float]:
    """The same from V·D·V⁻¹ of the balanced F - I: each branch's polynomials of its own block."""
    d, values, labels, v, v_inverse = blocks
    n = len(d)
    starts, _, generator = _modes(values, labels, samples)
    components = zeros(n * n, n)
    for branch in range(len(starts) - 1):
        start = starts[branch]
        size = starts[branch + 1] - starts[branch]
        left = zeros(n, size)
        shifted = zeros(size, size)
        now = zeros(size, n)
        before = zeros(size, n)
        for i in range(size):
            for j in range(n):
                left[j, i] = scale[j] * v[j, start + i]
                now[i, j] = v_inverse[start + i, j] / scale[j]
        for k in range(start, start + size):
            _put(product(left, now), components, k)
            for i in range(size):
                for j in range(size):
                    shifted[i, j] = d[start + i, start + j] - (generator[k, k] if i == j else 0.0)
            back = generator[k - 1, k] if k > start else 0.0
            gain = 1.0 / generator[k + 1, k]
            now, before = combine(gain, product(shifted, now), -gain * back, before), now
    error, cancellation = self_check(system, scale, starts, generator, components, samples)
    return starts, generator, components, error, cancellation


@kernel
def _put(block: Floats, stack: Floats, k: int) -> None:
    for i in range(len(block)):
        for j in range(block.shape[1]):
            stack[k * len(block) + i, j] = block[i, j]


@kernel
def _modes(values: Complexes, labels: Ints, samples: float) -> tuple[Ints, Complexes, Floats]:
    """`modes` with each eigenvalue once. J has a spare row, for the last branch's σ."""
    n = len(values)
    twice, doubled, wide = modes(values, labels, samples)
    starts = integers(len(twice))
    nodes = complex_zeros(1, n)[0]
    generator = zeros(n + 1, n)
    for branch in range(len(twice) - 1):
        start = twice[branch] // 2
        stop = twice[branch + 1] // 2
        starts[branch + 1] = stop
        for i in range(start, stop):
            nodes[i] = doubled[start + i]
            for j in range(start, stop):
                generator[i, j] = wide[start + i, start + j]
    return starts, nodes, generator


@kernel
def self_check(
    system: Floats,
    scale: Floats,
    starts: Ints,
    generator: Floats,
    components: Floats,
    samples: float,
) -> tuple[float, float]:
    """Step one state by F and by the expansion: their relative distance, and the cancellation.

    Both are in the balanced coordinates, whose units are `scale`.
    """
    n = len(scale)
    parts = zeros(n, n)
    work = zeros(4, n)
    state = work[0]
    phi = work[1]
    after = work[2]
    sizes = work[3]
    for j in range(n):
        state[j] = scale[j] * (1.0 + 0.5 * scatter(j))
        for row in range(n * n):
            parts[row // n, row % n] += components[row, j] * state[j]
    for k in range(n):
        for i in range(n):
            sizes[k] += abs(parts[k, i]) / scale[i]
    for branch in range(len(starts) - 1):
        phi[starts[branch]] = 1.0
    distance = 0.0
    size = 0.0
    terms = 0.0
    for _ in range(min(int(samples), _CHECKED_SAMPLES) + 1):
        for i in range(n):
            expanded = 0.0
            after[i] = state[i]
            for k in range(n):
                expanded += phi[k] * parts[k, i]
                after[i] += system[i, k] * state[k]
            distance += abs(expanded - state[i]) / scale[i]
            size += abs(state[i]) / scale[i]
            terms += abs(phi[i]) * sizes[i]
        before = 0.0
        for k in range(n):
            change = generator[k, k] * phi[k] + (generator[k, k - 1] * before if k else 0.0)
            change += generator[k, k + 1] * phi[k + 1] if k + 1 < n else 0.0
            before = phi[k]
            state[k] = after[k]
            phi[k] += change
    error = (distance + EPSILON * terms) / size
    return error if error < math.inf else math.inf, terms / size
