"""CLDE: every lane's recurrence is stepped as it stands, vectorised across the lanes."""

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.numerics.dense import zeros
from simid.numerics.products import add_gram, add_row, set_product
from simid.sensitivity.forced.problem import (
    Forced,
    add_lanewise,
    add_residuals,
    by_lane,
    initial_lanes,
)

BLOCK = 16  # samples whose J is formed at a time, so that it stays in cache


@kernel
def coupled_equations(problem: Forced) -> tuple[Floats, Floats]:
    """The sums and the final states."""
    system, forcing, source, signals, residuals = problem
    n = system.shape[1]
    q = residuals.shape[1]
    lanes = len(source)
    width = forcing.shape[1]
    products = zeros(lanes + 1, width)
    state = zeros(n, width)
    after = zeros(n, width)
    drives = zeros(BLOCK, width)
    jacobian = zeros(BLOCK * q, width)
    change = system[:n]
    sensing = system[n:]
    add_lanewise(state, 0, forcing, 0, n, initial_lanes(source, width), 0)
    for first in range(0, len(signals), BLOCK):
        count = min(BLOCK, len(signals) - first)
        by_lane(signals, source, first, drives)
        for t in range(count):
            set_product(jacobian[t * q : t * q + q], sensing, state)
            add_lanewise(jacobian, t * q, forcing, n, q, drives, t)
            set_product(after, change, state)
            add_lanewise(after, 0, forcing, 0, n, drives, t)
            for i in range(n):
                add_row(state, i, 1.0, after, i)
        add_residuals(residuals, first, lanes, jacobian[: count * q])
        add_gram(products, jacobian[: count * q])
    return products, state
