"""Which eigenvalues share a branch, and the modes that each branch carries.

A branch lists its eigenvalues twice, as nodes z_k, because the augmented matrix has each of them
twice. A conjugate pair always shares a branch, so that all of it is real. Its modes φ_k are the
coefficients of e^(st) in the Newton polynomials

    π_0 = 1,    σ π_(k+1) = (s - Re z_k) π_k + (Im z_k)²/σ π_(k-1),

where the last term is there only for the second of a pair, and σ keeps the sizes in range. They
are divided differences of e^(st), which become t^k e^(λt)/k! as the nodes come together. They
obey φ' = Jφ from φ(0) = (1, 0, ...), with the recurrence's coefficients in the tridiagonal J.
"""

import math

from simid.base.arrays import Complexes, Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import complex_zeros, integers, zeros
from simid.numerics.vectors import inner

WIDE_REACH = 8.0
"""The `reach` of the ladder's last rung. Wider groups cancel less, but their chains are longer."""


@kernel
def group(values: Complexes, duration: float, reach: float) -> Ints:
    """Each eigenvalue's branch, numbered from zero.

    Two modes share a branch when they part by less than `reach` radians or nepers within the
    record, or within ten time constants if both die out sooner. Neighbours form chains.
    """
    n = len(values)
    labels = integers(n)
    queue = integers(n)
    count = 0
    for i in range(n):
        labels[i] = -1
    for seed in range(n):
        if labels[seed] >= 0:
            continue
        labels[seed] = count
        queue[0] = seed
        waiting = 1
        while waiting:
            waiting -= 1
            a = values[queue[waiting]]
            for j in range(n):
                b = values[j]
                gap = math.hypot(a.real - b.real, abs(a.imag) - abs(b.imag))
                rate = max(1.0 / duration, -0.1 * max(a.real, b.real))
                if labels[j] < 0 and not gap > reach * rate:
                    labels[j] = count
                    queue[waiting] = j
                    waiting += 1
        count += 1
    return labels


@kernel
def modes(values: Complexes, labels: Ints, duration: float) -> tuple[Ints, Complexes, Floats]:
    """Where each branch's nodes start (and the end), the nodes, and J."""
    n = len(values)
    starts = integers(n + 1)
    nodes = complex_zeros(1, 2 * n)[0]
    generator = zeros(2 * n, 2 * n)
    branch = 0
    while starts[branch] < 2 * n:
        start = starts[branch]
        middle = _arrange(values, labels, branch, nodes, start)
        branch += 1
        starts[branch] = 2 * middle - start
        sigma = 1.0 / duration
        for k in range(start, middle):
            nodes[k + middle - start] = nodes[k]
            sigma = max(sigma, abs(nodes[k]))
        for k in range(start, starts[branch]):
            generator[k, k] = nodes[k].real
            if k > start:
                generator[k, k - 1] = sigma
            if nodes[k].imag < 0.0:
                generator[k - 1, k] = -nodes[k].imag * nodes[k].imag / sigma
    return starts[: branch + 1], nodes, generator


@inner
def _arrange(values: Complexes, labels: Ints, branch: int, nodes: Complexes, start: int) -> int:
    """Write a branch's eigenvalues to `nodes` from `start`, and return where they end.

    Each is the furthest from those before it (Leja's order), which keeps Newton's form stable.
    """
    taken = integers(len(values))
    end = start
    while True:
        best = -1
        furthest = 0.0
        for i in range(len(values)):
            if labels[i] == branch and not taken[i] and not values[i].imag < 0.0:
                distance = abs(values[i])
                if end > start:
                    distance = 1.0
                    for k in range(start, end):
                        distance *= abs(values[i] - nodes[k])
                if best < 0 or distance > furthest:
                    best = i
                    furthest = distance
        if best < 0:
            return end
        taken[best] = 1
        for i in range(best, best + (2 if values[best].imag > 0.0 else 1)):
            nodes[end] = values[i]
            end += 1
