"""When the data contradicts what was believed, the data wins: the covariance is widened.

If the filter is right, its scores a = Tg are white, with the covariance TH, and its updates are
white too. Three tests rest on that.

- The scores of the last seconds together show whether the parameters move faster or more slowly
  than assumed, and the rates' random step follows.
- One unknown's summed score over its standard deviation is the generalised likelihood ratio test
  for a jump in it (Willsky and Jones, 1976). Several unknowns may explain the same jump, so the
  one that needs the least is taken to show its size, and every parameter is widened by as much.
- An unknown whose updates keep to one direction is fighting its prior. That prior is weakened,
  together with what it has done to the others.
"""

import math

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.estimation.online.belief import RAMP, stir_rates
from simid.estimation.online.memory import (
    AGE,
    AGILITY,
    CALM,
    CONFLICTS,
    EXPECTED,
    INFORMATION,
    LOST,
    MOVED,
    OVERRULED,
    SCORE,
    SIZE,
    Memory,
    Tuning,
)
from simid.estimation.online.unknowns import Layout
from simid.numerics.dense import zeros

AGREED, WIDENED, CHANGED, BROKEN = range(4)
"""The verdicts. After a change the block can still be used, but not if it is broken by it."""

_RECENT, _LONG = 1.5, 20.0  # s: the memories of the scores and of the updates
_JUMP, _DRAG, _DELAY_DRAG = 4.5, 4.0, 5.5  # the thresholds of their tests, in standard deviations
_YOUNG = 2.0  # s: until the state has been found, the updates are no evidence against a prior
_ABRUPT = 0.1  # of a parameter's size: a larger jump is a change, and a smaller starts a ramp
_WIDEST = 0.35  # of each size: what a change adds to the uncertainty
_FASTEST = 0.01  # of each size, in a second per √s: the largest random step of a rate
_QUICKNESS = 0.7  # per second: how fast that step follows the scores
_TOLERATED = 1.2  # times their expected squares: below this the step shrinks


@kernel
def least_agility(tuning: Tuning) -> float:
    """The variance of the rates' random step in steady flight."""
    return min(0.35 * tuning.drift, 0.2 * _FASTEST) ** 2


@kernel
def examine(
    layout: Layout, memory: Memory, tuning: Tuning, normal: Floats, inverse: Floats, samples: int
) -> int:
    """Test a block's tentative update, widen the covariance if need be, and give the verdict."""
    tests = memory.tests
    levels = memory.levels
    covariance = memory.covariance
    count = len(inverse)
    elapsed = samples * layout.dt
    recent = math.exp(-elapsed / _RECENT)
    long = math.exp(-elapsed / _LONG)
    heard = levels[AGE] > _YOUNG
    surprise = normal[count, count]
    squares = 0.0
    expected = 0.0
    ramping = 0.0
    for i in range(count):
        move = 0.0
        information = 0.0
        after = 0.0
        for j in range(count):
            move += covariance[i, j] * inverse[j, count]
            information += inverse[i, j] * normal[j, i]
            after += covariance[i, j] * inverse[j, i]
        surprise -= normal[i, count] * move
        if i < layout.state:
            tests[SCORE, i] = recent * tests[SCORE, i] + inverse[i, count]
            tests[INFORMATION, i] = recent**2 * tests[INFORMATION, i] + max(information, 0.0)
            tests[MOVED, i] = long * tests[MOVED, i] + heard * move
            tests[EXPECTED, i] = long**2 * tests[EXPECTED, i] + heard * max(
                covariance[i, i] - after, 0.0
            )
        if i < layout.free:
            squares += (tests[SCORE, i] * tests[SIZE, i]) ** 2
            expected += tests[INFORMATION, i] * tests[SIZE, i] ** 2
            rate = layout.state + layout.n + i
            ramping += (
                max(memory.mean[rate] ** 2 - 2.0 * covariance[rate, rate], 0.0)
                / tests[SIZE, i] ** 2
            )
    if expected > 0.0:
        agility = levels[AGILITY] * math.exp(
            _QUICKNESS * min(elapsed, 0.5) * (min(squares / expected, 20.0) - _TOLERATED)
        )
        # While some parameters are seen to ramp, those that cannot be seen may ramp as fast.
        least = max(least_agility(tuning), 2.0 * ramping / layout.free / RAMP)
        levels[AGILITY] = min(max(agility, least), _FASTEST**2)
    levels[CALM] += elapsed
    levels[CONFLICTS] *= long
    settled = levels[CALM] > _RECENT + elapsed
    if settled and surprise > tuning.change * samples * layout.q + 20.0:
        _widen_all(layout, memory, 1.0)
        levels[LOST] = 1.0
        return BROKEN
    jump = _jump(layout, memory)
    if jump > 0.0:
        _widen_all(layout, memory, jump)
        return CHANGED if jump > _ABRUPT and settled else WIDENED
    return WIDENED if _weaken_priors(layout, memory) or jump < 0.0 else AGREED


@kernel
def _jump(layout: Layout, memory: Memory) -> float:
    """Widen the parameter and the constant that best explain a jump, if there is one.

    Returns the parameter's jump over its size; or -1 if a constant explains it far better.
    """
    tests = memory.tests
    work = zeros(2, layout.drifting)
    ratios = work[0]
    jumps = work[1]
    most = 0.0
    for i in range(layout.drifting):
        if tests[INFORMATION, i] * tests[SIZE, i] > 0.0:
            ratios[i] = tests[SCORE, i] ** 2 / tests[INFORMATION, i]
            jumps[i] = abs(tests[SCORE, i]) / tests[INFORMATION, i] / tests[SIZE, i]
            most = max(most, ratios[i])
    found = 0.0
    for first, stop in ((layout.free, layout.drifting), (0, layout.free)):
        best = -1
        likeliest = -math.inf
        if most > _JUMP**2:
            for i in range(first, stop):
                likelihood = ratios[i] - 2.0 * math.log1p((jumps[i] / 0.01) ** 2)
                if ratios[i] > most / 2 and likelihood > likeliest:
                    best = i
                    likeliest = likelihood
        if best >= 0:
            jump = min(jumps[best], 1.0 if best < layout.free else 1e3)
            memory.covariance[best, best] += (jump * tests[SIZE, best]) ** 2
            found = jump if best < layout.free else -1.0
            tests[SCORE, best] = 0.0
            tests[INFORMATION, best] = 0.0
    return found


@kernel
def _widen_all(layout: Layout, memory: Memory, jump: float) -> None:
    """Allow every drifting unknown a jump of this share of its size, and a ramp if it is small."""
    tests = memory.tests
    for i in range(layout.drifting):
        memory.covariance[i, i] += (min(jump, _WIDEST) * tests[SIZE, i]) ** 2
        tests[SCORE, i] = 0.0
        tests[INFORMATION, i] = 0.0
    for i in range(layout.state):
        tests[MOVED, i] = 0.0
        tests[EXPECTED, i] = 0.0
    memory.levels[CONFLICTS] += 1.0
    if jump > _ABRUPT:
        memory.levels[CALM] = 0.0
    else:
        stir_rates(layout, memory, min(jump, 0.03) ** 2)


@kernel
def _weaken_priors(layout: Layout, memory: Memory) -> bool:
    """Weaken the prior of the parameter or delay that fights it hardest, if any does.

    For an unknown that stays constant, a `factor` of variance over expected movement would remove
    the prior exactly. It is limited, because a weak signal's score is the easiest to bias.
    """
    tests = memory.tests
    covariance = memory.covariance
    best = -1
    most = _DRAG**2
    for i in range(layout.state):
        moved = tests[MOVED, i]
        expected = tests[EXPECTED, i]
        if layout.free <= i < layout.drifting or not moved * moved > most * expected > 0.0:
            continue
        # A delay's score is biased while the noise is being found, but towards a small delay.
        if i < layout.free or (
            moved * moved > _DELAY_DRAG**2 * expected
            and abs(moved) * covariance[i, i] > 0.4 * layout.dt * expected
        ):
            best = i
            most = moved * moved / expected
    if best < 0:
        return False
    variance = covariance[best, best]
    limit = 8.0 if best < layout.free else max((2 * layout.dt) ** 2 / variance - 1.0, 0.0)
    factor = min(variance / tests[EXPECTED, best], limit)
    column = zeros(1, len(covariance))[0]
    for i in range(len(column)):
        column[i] = covariance[i, best] / variance
    for i in range(len(column)):
        memory.mean[i] += factor * tests[MOVED, best] * column[i]
        for j in range(len(column)):
            covariance[i, j] += factor * variance * column[i] * column[j]
    tests[OVERRULED, best] += factor > 1.0
    tests[MOVED, best] = 0.0
    tests[EXPECTED, best] = 0.0
    return True
