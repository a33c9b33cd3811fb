"""The discrete Lyapunov equation X = FᵀXF + W, by Smith's doubling.

X is the sum of (Fᵀ)^k·W·F^k over all k. Each doubling adds as many terms again as the sum has, so
a mode that takes a million steps to decay costs twenty doublings.
"""

import math

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.numerics import dense

_MOST_DOUBLINGS = 28  # 3e8 steps, which is longer than any flight
_NEGLIGIBLE = 1e-5  # norm of a power of F; the terms from there on are its square of the sum


@kernel
def lyapunov(step: Floats, weight: Floats) -> Floats:
    """X for F = `step` and W = `weight`; NaN unless F is stable."""
    total, has_converged = lyapunov_sum(step, weight, _MOST_DOUBLINGS, _NEGLIGIBLE)
    if has_converged:
        return total
    return dense.scaled(math.nan, total)


@kernel
def lyapunov_sum(
    step: Floats, weight: Floats, doublings: int, negligible: float
) -> tuple[Floats, bool]:
    """The first 2^doublings terms of X, and whether the rest are negligible.

    It stops early at a power of F whose norm is below `negligible`.
    """
    total = weight
    for _ in range(doublings):
        later = dense.product(dense.transpose(step), dense.product(total, step))
        total = dense.combine(1.0, total, 1.0, later)
        step = dense.product(step, step)
        if dense.norm(step) < negligible:
            return total, True
    return total, False
