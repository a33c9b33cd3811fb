"""The predictor of filter error, whose Kalman gain follows θ and the estimated noise.

With Φ = I + dt·A, S = CPCᵀ + R and F = Φ - KC, the steady filter obeys

    K = ΦPCᵀS⁻¹,    P = FPFᵀ + KRKᵀ + Q·dt.

K minimises P, so its own change drops out of P's, and with dF = dΦ - K·dC:

    dP = F·dP·Fᵀ + dF·PFᵀ + FP·dFᵀ + K·dR·Kᵀ + dQ·dt
    dK = (dF·PCᵀ + F·dP·Cᵀ + FP·dCᵀ - K·dR) S⁻¹.

Estimating the entries of K themselves would be simpler. But in calm air their best values lie at
the edge of stability, and the fit of a lightly damped aircraft then never converges.
"""

from collections.abc import Sequence

import numpy as np

from simid.base.arrays import Floats
from simid.data.recording import Manoeuvre
from simid.estimation.predictor import kalman, poles, predictor
from simid.model.system import System
from simid.numerics.dense import solve
from simid.numerics.kalman import resolution
from simid.numerics.lyapunov import lyapunov_sum

# In calm air F has poles at the very edge of stability, so its sums are taken further than usual.
_DOUBLINGS = 50
_NEGLIGIBLE = 1e-10


def kalman_predictor(discrete: System, dt: float, variances: Floats) -> System:
    """The predictor for `variances`: the diagonals of Q and R, which become n + q more
    parameters at the end. Only their ratios matter."""
    n = discrete.n
    q = discrete.q
    p = discrete.p
    deviations = np.sqrt(variances)
    K, P, F = kalman(discrete, dt, deviations[:n], deviations[n:])
    C = discrete.C
    states = np.arange(n)
    outputs = np.arange(q)
    changes = np.zeros((p + n + q, n + q, n))
    changes[:p] = discrete.derivatives()[:, :, :n]
    dC = changes[:, n:]
    dF = dt * changes[:, :n] - K @ dC
    half = dF @ (P @ F.T)
    source = half + half.transpose(0, 2, 1)
    source[p + states, states, states] = dt
    source[p + n :] = K.T[:, :, None] * K.T[:, None, :]
    back = np.ascontiguousarray(F.T)
    dP = np.array([lyapunov_sum(back, each, _DOUBLINGS, _NEGLIGIBLE)[0] for each in source])
    dK = (dF @ P + F @ dP) @ C.T + F @ P @ dC.transpose(0, 2, 1)
    dK[p + n + outputs, :, outputs] -= K.T
    inverse = solve(C @ P @ C.T + np.diag(variances[n:]), np.eye(q))
    return predictor(discrete, dt, K, dK @ inverse)


def high_gain_variances(system: System, manoeuvres: Sequence[Manoeuvre], sensors: Floats) -> Floats:
    """Variances for which the predictor corrects every state about as fast as the model's fastest
    mode moves, and many times in a manoeuvre. They end with those of the `sensors`."""
    dt = max(each.dt for each in manoeuvres)
    duration = max(len(each.y) * each.dt for each in manoeuvres)
    rate = min(max(np.abs(poles(system.A)).max(), 10 / duration), 0.5 / dt)
    sensing = np.ascontiguousarray(system.C / np.sqrt(sensors)[:, None])
    units = resolution(np.ascontiguousarray(system.A / rate), sensing)[0]
    return np.concatenate([rate**2 * dt * units**2 / system.n, sensors])
