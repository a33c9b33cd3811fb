"""The variances of the sensors' noise and of the disturbances, found from the innovations.

Each logarithm is followed by a scalar Kalman filter on its likelihood score: recursive maximum
likelihood. The scores come from the disturbance smoother (Koopman, 1993), a backward pass

    r[k-1] = Fᵀ r[k] + Cᵀ S⁻¹ e[k],        u[k] = S⁻¹ e[k] - Kᵀ r[k],

whose squares r² and u² exceed their expected values when a variance is too small.
"""

import math

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.estimation.online.recursive.derivatives import output_effects
from simid.estimation.online.recursive.innovations import Gains, Prediction
from simid.estimation.online.recursive.memory import Memory, Noise
from simid.estimation.online.unknowns import Layout
from simid.numerics.dense import leading, product, transpose, zeros
from simid.numerics.lyapunov import lyapunov_sum

FIRST_DISTURBANCE_ERROR = 4.0
"""The variance of a disturbance's logarithm at first, and the most that any becomes: nothing is
known of it but its order of magnitude."""
FIRST_SENSOR_ERROR = 0.3
"""The same for a sensor, whose third differences give its noise to within a factor of two."""
# The variance that a second adds to each logarithm. The weather changes; sensors hardly do.
_DISTURBANCE_WANDER = 1.0
_SENSOR_WANDER = 0.02
_SMOOTHER_MEMORY = 1.0  # s: innovations further apart owe more to a wrong θ than to any noise
_LEAST_SENSOR_SHARE = 0.2  # of an innovation's variance: a smaller one would make the step wild
_FASTEST_FALL = 1.0  # nepers in one cycle, since a variance that is too small is the unsafe side
_EXPONENTIAL_RISE = 0.5  # nepers: beyond it a variance rises in proportion to its score
_CORRELATION_MEMORY = 5.0  # s: a few hundred samples, which give a correlation to about 0.05
_ROUNDING_SQUARE = 0.1  # whitened innovations with a smaller mean square than this are rounding


@kernel
def adapt_noise(
    layout: Layout, memory: Memory, matrix: Floats, gains: Gains, prediction: Prediction
) -> None:
    """Take a block's innovations into the memory, and move each variance along its score."""
    n = layout.n
    kept = memory.innovations
    fresh = _remember(kept, prediction.innovations)
    elapsed = len(prediction.innovations) * layout.dt

    # The smoother's matrices: F stacked on the whitened C, and -K stacked on the whitening.
    of_outputs = output_effects(prediction.step, gains)
    of_states = product(of_outputs, leading(matrix[n:], n))
    forgetting = math.exp(-layout.dt / _SMOOTHER_MEMORY)
    for i in range(n):
        for j in range(n):
            of_states[i, j] = (of_states[i, j] + prediction.step[i, j]) * forgetting
    observed = _smoothed_squares(of_states, of_outputs, kept, fresh)
    expected = _expected_squares(of_states, of_outputs, len(kept))

    for i in range(n + layout.q):
        noise = memory.noise[i]
        if noise.log_variance_error > 0.0 and noise.resolution > 0.0 and expected[i] > 0.0:
            excess = observed[i] / (fresh * expected[i]) - 1.0
            _follow_score(noise, i < n, excess, noise.variance * expected[i], fresh, elapsed)
    for o in range(layout.q):
        noise = memory.noise[n + o]
        share = min(elapsed / _CORRELATION_MEMORY, 1.0)
        noise.correlation += share * (_correlation(kept, o, fresh) - noise.correlation)
    memory.condition[0].age += elapsed


@kernel
def _remember(kept: Floats, new: Floats) -> int:
    """Shift the `new` rows in at the end of those that are `kept`, and say how many fitted."""
    fresh = min(len(new), len(kept))
    old = len(kept) - fresh
    for t in range(len(kept)):
        for o in range(kept.shape[1]):
            if t < old:
                kept[t, o] = kept[t + fresh, o]
            else:
                kept[t, o] = new[len(new) - len(kept) + t, o]
    return fresh


@kernel
def _follow_score(
    noise: Noise, is_disturbance: bool, excess: float, share: float, samples: int, elapsed: float
) -> None:
    """One step of the Kalman filter on a variance's logarithm.

    The smoother's squares were too large by the ratio 1 + `excess`. `share` is the part of their
    expected value that this variance accounts for. From those follow the Fisher information and
    the Newton step: a sensor's squares are independent, while a disturbance's stay correlated over
    the predictor's memory, and grow as the root of its variance.
    """
    if is_disturbance:
        information = samples * share / 4
        newton_step = 2.0 * excess
        wander = _DISTURBANCE_WANDER
    else:
        information = samples * share * share / 2
        newton_step = excess / max(share, _LEAST_SENSOR_SHARE)
        wander = _SENSOR_WANDER
    error = min(noise.log_variance_error + wander * elapsed, FIRST_DISTURBANCE_ERROR)
    gain = error * information / (1.0 + error * information)
    step = max(gain * newton_step, -_FASTEST_FALL)
    if step > _EXPONENTIAL_RISE:
        noise.variance *= math.exp(_EXPONENTIAL_RISE) * (1.0 + step - _EXPONENTIAL_RISE)
    else:
        noise.variance *= math.exp(step)
    noise.log_variance_error = error * (1.0 - gain)


@kernel
def _correlation(innovations: Floats, o: int, fresh: int) -> float:
    """Of each of an output's `fresh` innovations with the one before it."""
    products = 0.0
    squares = 0.0
    for t in range(max(len(innovations) - fresh, 1), len(innovations)):
        products += innovations[t, o] * innovations[t - 1, o]
        squares += (innovations[t, o] ** 2 + innovations[t - 1, o] ** 2) / 2
    return products / max(squares, _ROUNDING_SQUARE * fresh)


@kernel
def _smoothed_squares(
    of_states: Floats, of_outputs: Floats, innovations: Floats, fresh: int
) -> Floats:
    """The terms of Σr² and Σu² in which one of the last `fresh` innovations takes part.

    The smoother is linear, so it is run on the new and the old innovations apart. With a and b
    their parts of r or u, the terms are a² + 2ab. Earlier cycles have counted b².
    """
    n = of_states.shape[1]
    q = innovations.shape[1]
    sums = zeros(1, n + q)[0]
    new = zeros(1, n + q)[0]  # r, followed by the innovation
    old = zeros(1, n + q)[0]
    next_new = zeros(1, n + q)[0]  # the r before, followed by u
    next_old = zeros(1, n + q)[0]
    for t in range(len(innovations) - 1, -1, -1):
        is_new = t >= len(innovations) - fresh
        for o in range(q):
            new[n + o] = innovations[t, o] if is_new else 0.0
            old[n + o] = 0.0 if is_new else innovations[t, o]
        for j in range(n + q):
            a = 0.0
            b = 0.0
            for i in range(n + q):
                entry = of_states[i, j] if j < n else of_outputs[i, j - n]
                a += entry * new[i]
                b += entry * old[i]
            next_new[j] = a
            next_old[j] = b
            sums[j] += a * (a + 2.0 * b)
        for j in range(n):
            new[j] = next_new[j]
            old[j] = next_old[j]
    return sums


@kernel
def _expected_squares(of_states: Floats, of_outputs: Floats, samples: int) -> Floats:
    """The variances of r and u in one sample, if the gains are right."""
    n = of_states.shape[1]
    q = of_outputs.shape[1]
    sensing = of_states[n:]
    doublings = int(math.log2(samples)) + 1
    of_r, _ = lyapunov_sum(of_states[:n], product(transpose(sensing), sensing), doublings, 0.0)
    reached = product(of_r, of_outputs[:n])
    variances = zeros(1, n + q)[0]
    for i in range(n):
        variances[i] = of_r[i, i]
    for o in range(q):
        for i in range(n):
            variances[n + o] += of_outputs[i, o] * reached[i, o]
        for i in range(n, n + q):
            variances[n + o] += of_outputs[i, o] ** 2
    return variances
