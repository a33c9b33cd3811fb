"""The quadrature of the signals, and the join of a short record, which forms J sample by sample."""

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import zeros
from simid.numerics.products import add_gram, add_row, clear, set_product
from simid.sensitivity.forced.coupled import BLOCK
from simid.sensitivity.forced.problem import (
    Forced,
    add_lanewise,
    add_residuals,
    by_lane,
    initial_lanes,
)


@kernel
def quadrature(starts: Ints, generator: Floats, drives: Floats, count: int, f: Floats) -> None:
    """Filter each column of `drives` through every mode, for `count` samples.

    Sample t has n + 1 rows of `f`: the modes, then the drive itself. Those of sample 0 are given.
    """
    n = generator.shape[1]
    for t in range(count):
        now = t * (n + 1)
        after = (t + 1) * (n + 1)
        clear(f[now + n : after + n])
        add_row(f, now + n, 1.0, drives, t)
        for branch in range(len(starts) - 1):
            start = starts[branch]
            stop = starts[branch + 1]
            add_row(f, after + start, 1.0, drives, t)
            for k in range(start, stop):
                add_row(f, after + k, 1.0 + generator[k, k], f, now + k)
                if k > start:
                    add_row(f, after + k, generator[k, k - 1], f, now + k - 1)
                if k + 1 < stop and generator[k, k + 1] != 0.0:
                    add_row(f, after + k, generator[k, k + 1], f, now + k + 1)


@kernel
def carry(f: Floats, n: int, count: int) -> None:
    """Make the modes after `count` samples those of sample 0."""
    clear(f[:n])
    for k in range(n):
        add_row(f, k, 1.0, f, count * (n + 1) + k)


@kernel
def weigh_modes(problem: Forced, components: Floats) -> tuple[Floats, Floats]:
    """What each mode adds to each lane: Z_k·g in rows k·n on, and C·Z_k·g in rows k·q on.

    The second ends with h, which is what the drive itself adds.
    """
    n = components.shape[1]
    q = problem.residuals.shape[1]
    width = problem.forcing.shape[1]
    states = zeros(n * n, width)
    outputs = zeros((n + 1) * q, width)
    set_product(states, components, problem.forcing[:n])
    for k in range(n):
        set_product(outputs[k * q : k * q + q], problem.system[n:], states[k * n : k * n + n])
    for o in range(q):
        add_row(outputs, n * q + o, 1.0, problem.forcing, n + o)
    return states, outputs


@kernel
def join_samples(
    problem: Forced, starts: Ints, generator: Floats, components: Floats
) -> tuple[Floats, Floats]:
    """The sums and the final states."""
    _, forcing, source, signals, residuals = problem
    n = generator.shape[1]
    q = residuals.shape[1]
    lanes = len(source)
    width = forcing.shape[1]
    states, outputs = weigh_modes(problem, components)
    products = zeros(lanes + 1, width)
    final = zeros(n, width)
    f = zeros((BLOCK + 1) * (n + 1), width)
    drives = zeros(BLOCK, width)
    jacobian = zeros(BLOCK * q, width)
    initial = initial_lanes(source, width)
    for branch in range(len(starts) - 1):
        add_row(f, starts[branch], 1.0, initial, 0)
    for first in range(0, len(signals), BLOCK):
        count = min(BLOCK, len(signals) - first)
        by_lane(signals, source, first, drives)
        quadrature(starts, generator, drives, count, f)
        clear(jacobian)
        for t in range(count):
            for k in range(n + 1):
                add_lanewise(jacobian, t * q, outputs, k * q, q, f, t * (n + 1) + k)
        add_residuals(residuals, first, lanes, jacobian[: count * q])
        add_gram(products, jacobian[: count * q])
        carry(f, n, count)
    for k in range(n):
        add_lanewise(final, 0, states, k * n, n, f, k)
    return products, final
