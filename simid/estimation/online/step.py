"""The small linear algebra of the online identifier, compiled.

θ is measured in units of its initial uncertainty, so the covariance starts as the identity.
A fixed parameter has a unit of zero, which takes it out of every equation.
"""

import math

import numpy as np

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.numerics import dense


@kernel
def eliminate_state(
    information: Floats, gradient: Floats, units: Floats
) -> tuple[Floats, Floats, float]:
    """Take the window's initial state, the last unknowns, out of the normal equations.

    Returns [H | g] for θ alone, [X | d] such that Δx0 = d - XΔθ, and the fall in cost from d.
    """
    p = len(units)
    n = len(gradient) - p
    own, coupling, reduced = dense.zeros(n, n), dense.zeros(n, p + 1), dense.zeros(p, p + 1)
    for i in range(n):
        for j in range(n):
            own[i, j] = information[p + i, p + j]
        own[i, i] += 1e-13 * own[i, i] + 1e-300  # a state that no output sees stays as it is
        for j in range(p):
            coupling[i, j] = information[p + i, j] * units[j]
        coupling[i, p] = gradient[p + i]
    state = dense.solve(own, coupling)
    shared = dense.product(dense.transpose(coupling), state)
    for i in range(p):
        for j in range(p):
            reduced[i, j] = units[i] * information[i, j] * units[j] - shared[i, j]
        reduced[i, p] = units[i] * gradient[i] - shared[i, p]
    return reduced, state, shared[p, p]


@kernel
def solve_for_step(
    reduced: Floats, precision: Floats, offset: Floats, below: Floats, above: Floats
) -> tuple[Floats, float]:
    """The Gauss-Newton Δθ of the window plus the prior, and the fall in cost that it promises.

    `offset` is θ minus the prior's mean. Δθ stays between `below` and `above`: a parameter that
    would cross is held at its bound, and the others are solved for again.
    """
    p = len(offset)
    curvature, slope = dense.zeros(p, p), dense.zeros(p, 1)
    for i in range(p):
        slope[i, 0] = reduced[i, p]
        for j in range(p):
            curvature[i, j] = reduced[i, j] + precision[i, j]
            slope[i, 0] -= precision[i, j] * offset[j]
    left, right = (
        dense.combine(1.0, curvature, 0.0, curvature),
        dense.combine(1.0, slope, 0.0, slope),
    )
    step, crossed = np.empty(p), True
    while crossed:
        solution, crossed = dense.solve(left, right), False
        for i in range(p):
            step[i] = min(max(solution[i, 0], below[i]), above[i])
            if abs(step[i] - solution[i, 0]) > 1e-9 and left[i, i] != -1.0:
                for j in range(p):
                    left[i, j] = 0.0
                left[i, i], right[i, 0], crossed = -1.0, -step[i], True
    promised = 0.0
    for i in range(p):
        promised += 2 * step[i] * slope[i, 0]
        for j in range(p):
            promised -= step[i] * curvature[i, j] * step[j]
    return step, promised


@kernel
def widen(covariance: Floats, growth: float) -> Floats:
    """Add about `growth` to each variance, in such a way that none passes its initial value."""
    share = -math.expm1(-growth)
    return dense.combine(1.0 - share, covariance, share, dense.identity(len(covariance)))


@kernel
def invert(matrix: Floats, factor: float) -> Floats:
    """factor·matrix⁻¹."""
    unit = dense.identity(len(matrix))
    return dense.solve(matrix, dense.combine(factor, unit, 0.0, unit))


@kernel
def absorb(reduced: Floats, precision: Floats, share: float, move: Floats) -> tuple[Floats, Floats]:
    """What a window adds to the belief: the move of θ, and the new covariance.

    With H the window's information, (H + I)⁻¹ is near one in the directions that the window
    does not inform and near zero in the others. The move is stripped of the former, so that
    they hold still.
    """
    p = len(move)
    information = dense.zeros(p, p)
    for i in range(p):
        for j in range(p):
            information[i, j] = (reduced[i, j] + reduced[j, i]) / 2
    blind = invert(dense.combine(1.0, information, 1.0, dense.identity(p)), 1.0)
    informed = dense.combine(1.0, information, -1.0, dense.product(blind, information))
    covariance = invert(dense.combine(share, informed, share, precision), 1.0)
    kept = np.empty(p)
    for i in range(p):
        kept[i] = move[i]
        for j in range(p):
            kept[i] -= blind[i, j] * move[j]
    return kept, covariance
