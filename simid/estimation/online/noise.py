"""The variances of the sensors' noise and of the disturbances, found from the innovations.

Each logarithm is followed by a scalar Kalman filter on its likelihood score: recursive maximum
likelihood. The scores come from the disturbance smoother (Koopman, 1993), a backward pass

    r[k-1] = Fᵀ r[k] + Cᵀ S⁻¹ e[k],        u[k] = S⁻¹ e[k] - Kᵀ r[k],

whose squares r² and u² exceed their expected values when a variance is too small.

The disturbances start large. That is the safe side: the fit is then nearly one of equation errors,
which is linear in θ and claims little. That of a state that no sensor sees starts smaller, as
the noise that it would let into that state pulls the state's derivatives towards zero.
"""

import math

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.estimation.kalman import leading, resolution, sample, steady_filter
from simid.estimation.online.innovations import closing
from simid.estimation.online.memory import (
    AGE,
    BOUND,
    CORRELATION,
    DOUBT,
    LEVEL,
    MISFIT,
    UNIT,
    Memory,
    Tuning,
)
from simid.estimation.online.unknowns import Layout
from simid.estimation.online.window import NOISE, VARIANCE
from simid.numerics.dense import combine, product, transpose, zeros

_SLOWEST = 0.15  # rad/s: the least bandwidth of the predictor
_UNSEEN = 0.02  # of the first disturbance, in variance, for a state that no sensor sees
_QUIETEST = 1e-6  # of a signal's variance: no model is taken to be truer than this
_WANDER = 1.0, 0.02  # the variance that a second adds to a disturbance's logarithm, and a sensor's
FIRST_DOUBT = 4.0, 0.3
_LAG = 1.0  # s: innovations further apart than this count ever less as evidence
_AVERAGE = 5.0  # s: the memory of the innovations' correlation


@kernel
def predictor_gains(
    layout: Layout,
    memory: Memory,
    tuning: Tuning,
    matrix: Floats,
    found: Floats,
    span: int,
    block: Floats,
) -> tuple[Floats, bool]:
    """L stacked on the whitening, and whether any output stands out from its noise.

    `found` is the `statistics` of `span` samples. An output that is missing from most of the
    `block`, or has not moved at all, is left out.
    """
    n = layout.n
    q = layout.q
    noise = memory.noise
    sensing = zeros(q, n)
    process = zeros(n, n)
    step = sample(matrix, n, layout.dt)
    for o in range(q):
        present = 0
        bound = found[NOISE, o]
        for t in range(len(block)):
            present += not math.isnan(block[t, o])
        noise[UNIT, n + o] = 0.0
        if 2 * present > len(block) and bound > 0.0:
            if noise[LEVEL, n + o] == 0.0:
                noise[LEVEL, n + o] = bound
                noise[DOUBT, n + o] = FIRST_DOUBT[1]
            # Without disturbances to blame, a misfit has nowhere to go but into the sensors' noise.
            level = (
                noise[LEVEL, n + o] if tuning.output_error else min(noise[LEVEL, n + o], 2 * bound)
            )
            noise[LEVEL, n + o] = max(level, bound / 30, _QUIETEST * found[VARIANCE, o])
            noise[UNIT, n + o] = math.sqrt(noise[LEVEL, n + o])
            noise[BOUND, n + o] = bound
            for j in range(n):
                sensing[o, j] = matrix[n + o, j] / noise[UNIT, n + o]
    units = resolution(step, sensing)[0]
    for i in range(n):
        noise[UNIT, i] = units[i]
        if noise[DOUBT, i] > 0.0:
            first = noise[LEVEL, i] or _UNSEEN * units[i] ** 2
            if noise[LEVEL, i] == 0.0:
                for o in range(q):
                    first = units[i] ** 2 if sensing[o, i] != 0.0 else first
            noise[LEVEL, i] = max(first, (_SLOWEST * layout.dt * units[i]) ** 2)
        process[i, i] = noise[LEVEL, i] + 1e-12 * units[i] ** 2
    gain, whitening = steady_filter(step, sensing, units, process)
    gains = zeros(n + q, q)
    excited = False
    for o in range(q):
        if noise[UNIT, n + o] > 0.0:
            for i in range(n + q):
                gains[i, o] = (gain[i, o] if i < n else whitening[i - n, o]) / noise[UNIT, n + o]
            # A disturbance wanders further than one sample's worth. Its steps show in the third
            # differences, so a poor model cannot pass its own errors off as one.
            steps = 0.0
            for j in range(n):
                steps += matrix[n + o, j] ** 2 * process[j, j]
            level = noise[LEVEL, n + o] + min(steps, 3.3 * found[NOISE, o]) * span / 24
            excited |= found[VARIANCE, o] > tuning.excitation**2 * (
                found[NOISE, o] if tuning.output_error else level
            )
    return gains, excited and (
        tuning.excitation == 0.0 or _driven(layout, step, process, found, span)
    )


@kernel
def _driven(layout: Layout, step: Floats, process: Floats, found: Floats, span: int) -> bool:
    """Whether the inputs could account for any of the motion. With the controls still, what moves
    the outputs is a disturbance or filtered noise, and a fit would take its colour for dynamics."""
    n = layout.n
    known = False
    moving = False
    for j in range(layout.r):
        variance = found[VARIANCE, layout.q + j]
        for i in range(n):
            known = known or step[i, n + j] != 0.0
            moving = moving or variance > 0.0
            if 4.0 * span * step[i, n + j] ** 2 * variance > process[i, i]:
                return True
    return layout.r == 0 or (moving and not known)


@kernel
def adapt_noise(
    layout: Layout, memory: Memory, matrix: Floats, gains: Floats, step: Floats, new: Floats
) -> None:
    """Take the `new` innovations into the memory, and move each variance along its score."""
    n = layout.n
    q = layout.q
    count = len(new)
    noise = memory.noise
    kept = memory.innovations
    fresh = min(count, len(kept))
    elapsed = count * layout.dt
    for t in range(len(kept)):
        for o in range(q):
            kept[t, o] = (
                kept[t + fresh, o] if t + fresh < len(kept) else new[count - len(kept) + t, o]
            )
    through = closing(step, gains)
    closed = product(through, leading(matrix[n:], n))
    for i in range(n):
        for j in range(n):
            closed[i, j] = (closed[i, j] + step[i, j]) * math.exp(-layout.dt / _LAG)
    observed = _smooth(closed, through, kept, fresh)
    expected = _expected(closed, through, len(kept))
    for i in range(n + q):
        if noise[DOUBT, i] > 0.0 and noise[UNIT, i] > 0.0 and expected[i] > 0.0:
            kind = int(i >= n)
            share = noise[LEVEL, i] * expected[i]
            information = fresh * (share / 4 if i < n else share * share / 2)
            doubt = min(noise[DOUBT, i] + _WANDER[kind] * elapsed, FIRST_DOUBT[0])
            gain = doubt * information / (1.0 + doubt * information)
            excess = observed[i] / (fresh * expected[i]) - 1.0
            move = gain * excess * (2.0 if i < n else 1.0 / max(share, 0.2))
            noise[LEVEL, i] *= math.exp(min(max(move, -1.0), 0.5)) * max(0.5 + move, 1.0)
            noise[DOUBT, i] = doubt * (1.0 - gain)
    for o in range(q):
        products = 0.0
        squares = 0.0
        for t in range(max(len(kept) - fresh, 1), len(kept)):
            products += kept[t, o] * kept[t - 1, o]
            squares += (kept[t, o] ** 2 + kept[t - 1, o] ** 2) / 2
        # Innovations far below what the gains expect are rounding, which says nothing.
        correlation = products / max(squares, 0.1 * fresh)
        noise[CORRELATION, n + o] += min(elapsed / _AVERAGE, 1.0) * (
            correlation - noise[CORRELATION, n + o]
        )
    memory.levels[AGE] += elapsed


@kernel
def _smooth(closed: Floats, through: Floats, innovations: Floats, fresh: int) -> Floats:
    """The terms of Σr² and Σu² in which one of the last `fresh` innovations takes part."""
    n = closed.shape[1]
    q = innovations.shape[1]
    work = zeros(3, n + q)
    sums, of_new, of_old = work[0], work[1], work[2]  # each is r, followed by the innovation
    after = zeros(2, n + q)
    for t in range(len(innovations) - 1, -1, -1):
        is_new = t >= len(innovations) - fresh
        for o in range(q):
            of_new[n + o] = innovations[t, o] if is_new else 0.0
            of_old[n + o] = 0.0 if is_new else innovations[t, o]
        for j in range(n + q):
            a = 0.0
            b = 0.0
            for i in range(n + q):
                entry = closed[i, j] if j < n else through[i, j - n]
                a = a + entry * of_new[i]
                b = b + entry * of_old[i]
            after[0, j] = a
            after[1, j] = b
            sums[j] += a * (a + 2.0 * b)
        for j in range(n):
            of_new[j] = after[0, j]
            of_old[j] = after[1, j]
    return sums


@kernel
def _expected(closed: Floats, through: Floats, samples: int) -> Floats:
    """The variances of r and u in one sample, if the gains are right."""
    n = closed.shape[1]
    q = through.shape[1]
    power = closed[:n]
    sensing = closed[n:]
    total = product(transpose(sensing), sensing)
    while samples:
        total = combine(1.0, total, 1.0, product(transpose(power), product(total, power)))
        power = product(power, power)
        samples = samples // 2
    variances = zeros(1, n + q)[0]
    reached = product(total, through[:n])
    for i in range(n):
        variances[i] = total[i, i]
    for o in range(q):
        for i in range(n + q):
            variances[n + o] += through[i, o] * (reached[i, o] if i < n else through[i, o])
    return variances


@kernel
def weight(layout: Layout, memory: Memory, block: Floats) -> float:
    """What each innovation is worth: (1 - ρ)/(1 + ρ) if they are correlated, and less by the share
    of the `block` that is missing, whose zeros would pass for a perfect fit."""
    total = 0.0
    present = 0.0
    there = 0.0
    for o in range(layout.q):
        if memory.noise[UNIT, layout.n + o] > 0.0:
            total = total + max(memory.noise[CORRELATION, layout.n + o], -0.1)
            present = present + 1.0
            for t in range(len(block)):
                there += 0.0 if math.isnan(block[t, o]) else 1.0 / len(block)
    return (there / present if present else 1.0) * (
        (present - total) / (present + total) if total > 0.0 else 1.0
    )


@kernel
def judge_fit(
    layout: Layout,
    memory: Memory,
    tuning: Tuning,
    gains: Floats,
    new: Floats,
    recent: Floats,
    found: Floats,
) -> bool:
    """Whether the predictor beats, by a factor of two, a guess that needs no model.

    That guess is the last sample; for output error, which never looks at it, it is the mean.
    """
    n = layout.n
    excess = 0.0
    present = 0
    for o in range(layout.q):
        if memory.noise[UNIT, n + o] > 0.0:
            squares = 0.0
            steps = 0.0
            for t in range(len(new)):
                squares += (new[t, o] / gains[n + o, o]) ** 2 / len(new)
            for t in range(1, len(recent)):
                step = recent[t, o] - recent[t - 1, o]
                steps += 0.0 if math.isnan(step) else step * step / len(recent)
            naive = found[VARIANCE, o] if tuning.output_error else steps
            allowed = 4.0 * found[NOISE, o] + 0.25 * naive + 1e-4 * found[VARIANCE, o]
            excess = excess + (squares - allowed) / (squares + allowed)
            present = present + 1
    share = 1.0 if memory.levels[AGE] == 0.0 else min(len(new) * layout.dt, 1.0)
    memory.levels[MISFIT] += share * (excess / max(present, 1) - memory.levels[MISFIT])
    return memory.levels[MISFIT] <= 0.0
