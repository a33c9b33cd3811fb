"""The exact step of x' = Ax + Bu, for inputs that are held or that run in a straight line.

The inputs and their slopes are made states, so that one matrix exponential gives the whole step.
`sensitivity.discretise` forms the same step together with its derivatives by θ.
"""

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.numerics import dense


@kernel
def discretise(rates: Floats, dt: float, ramps: int) -> Floats:
    """[Φ Γ Λ] for x[k+1] = Φx + Γu + ΛΔu, from `rates` = [A B].

    u is the input at the start of the step. The first `ramps` inputs rise by Δu in the step, and
    the others are held.
    """
    n, columns = rates.shape
    joint = dense.zeros(columns + ramps, columns + ramps)
    for i in range(n):
        for j in range(columns):
            joint[i, j] = dt * rates[i, j]
    for j in range(ramps):
        joint[n + j, columns + j] = 1.0
    return dense.exponential(joint)[:n]


@kernel
def sample(matrix: Floats, n: int, dt: float) -> Floats:
    """[Φ Γ Λ Ψ] of a `System.matrix`, for x[k+1] = Φx + Γū + ΛΔu + Ψd.

    This is the form that a filter needs. Over the step the input is a straight line with mean ū
    that rises by Δu, and d is any constant that is added to x'.
    """
    r = matrix.shape[1] - n - 2
    rates = dense.zeros(n, 2 * n + r)
    for i in range(n):
        for j in range(n + r):
            rates[i, j] = matrix[i, j]
        rates[i, n + r + i] = 1.0
    step = discretise(rates, dt, r)
    out = dense.copy(step)
    for i in range(n):
        for j in range(r):
            out[i, n + r + j] = step[i, 2 * n + r + j] - step[i, n + j] / 2
        for j in range(n):
            out[i, n + 2 * r + j] = step[i, n + r + j]
    return out


@kernel
def through_step(step: Floats, covariance: Floats, dt: float) -> Floats:
    """What a disturbance adds to the state's covariance in a `step` from `sample`.

    `covariance` is what it would add if the aircraft stood still. It acts all through the step,
    though, and so reaches the other states within it: the result is Ψ·covariance·Ψᵀ/dt².
    """
    n = len(step)
    spread = dense.zeros(n, n)
    for i in range(n):
        for j in range(n):
            spread[i, j] = step[i, step.shape[1] - n + j] / dt
    return dense.product(spread, dense.product(covariance, dense.transpose(spread)))
