"""The Kalman filter on the unknowns, one block of samples at a time.

A pass gives the block's information H and gradient g. With P the covariance before it,

    T = (I + HP)⁻¹,        mean ← mean + P T g,        P ← P T.

Between blocks each drifting unknown moves at its rate, and both take a random step. The steps are
shares of the unknown's size. Part of the rates' step is common to all, in proportion to their
values, because dynamic pressure scales most derivatives together.
"""

import math

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.estimation.kalman import leading
from simid.estimation.online.memory import AGILITY, LOST, SIZE, UNIT, Memory, Tuning
from simid.estimation.online.unknowns import Layout
from simid.estimation.online.window import MEAN_SQUARE, NOISE
from simid.numerics.dense import combine, copy, integers, product, solve, transpose, zeros

LONGEST_DELAY = 0.4  # s, or 8 samples if that is longer
RAMP, _NO_RAMP = 20.0, 4.0  # s in which a rate dies away: while any is clearly there, and otherwise
_COMMON = 2.0  # the variance of the rates' common step, over that of their own
_TRIM = 10.0  # the least size of a constant, in what the sensors resolve (in a second)


@kernel
def advance(layout: Layout, memory: Memory, tuning: Tuning, elapsed: float, excited: bool) -> None:
    """Let time pass. Without excitation no new ramp is assumed, so the uncertainty grows slowly."""
    m = layout.drifting
    rates = layout.state + layout.n
    mean = memory.mean
    covariance = memory.covariance
    sizes = memory.tests[SIZE]
    count = len(mean)
    clearest = 0.0
    for i in range(rates, rates + layout.free):
        clearest = max(clearest, mean[i] ** 2 / covariance[i, i] if covariance[i, i] > 0.0 else 0.0)
    decay = math.exp(
        -elapsed / (_NO_RAMP + (RAMP - _NO_RAMP) * min(max((clearest - 2.0) / 4.0, 0.0), 1.0))
    )
    before = zeros(1, m)[0]
    for i in range(m):
        before[i] = covariance[i, i]
        # Only as much of a value as is surely there: a wandering estimate must not feed itself.
        sizes[i] = max(abs(mean[i]) - 2.0 * math.sqrt(before[i]), 0.0)
        if i < layout.free:
            sizes[i] = max(sizes[i], tuning.ranges[0, i])
        else:
            sizes[i] += _TRIM * memory.noise[UNIT, layout.entries[i - m, 1]]
        mean[i] += elapsed * mean[rates + i]
        mean[rates + i] *= decay
        for j in range(count):
            covariance[i, j] += elapsed * covariance[rates + i, j]
            covariance[rates + i, j] *= decay
    for j in range(count):
        for i in range(m):
            covariance[j, i] += elapsed * covariance[j, rates + i]
            covariance[j, rates + i] *= decay
    if excited:
        stir_rates(layout, memory, memory.levels[AGILITY] * elapsed)
    for i in range(m):
        covariance[i, i] += (tuning.drift * sizes[i]) ** 2 * elapsed
        most = max((tuning.uncertainty * sizes[i]) ** 2, before[i])
        if i < layout.free and covariance[i, i] > most:
            factor = math.sqrt(most / covariance[i, i])
            for j in range(count):
                covariance[i, j] *= factor
                covariance[j, i] *= factor
    _project(layout, tuning, covariance, mean)


@kernel
def stir_rates(layout: Layout, memory: Memory, variance: float) -> None:
    """Add to the rates' covariance, by this `variance` relative to the sizes."""
    rates = layout.state + layout.n
    sizes = memory.tests[SIZE]
    mean = memory.mean
    for i in range(layout.drifting):
        memory.covariance[rates + i, rates + i] += variance * sizes[i] ** 2
        own = _COMMON * variance * min(max(mean[i], -sizes[i]), sizes[i])
        for j in range(layout.drifting):
            memory.covariance[rates + i, rates + j] += own * min(max(mean[j], -sizes[j]), sizes[j])


@kernel
def find_state(layout: Layout, memory: Memory, matrix: Floats, found: Floats, row: Floats) -> None:
    """Start x from the sample in `row` with next to no confidence, and any new constant from
    zero."""
    n = layout.n
    q = layout.q
    m = layout.drifting
    state = layout.state
    mean = memory.mean
    covariance = memory.covariance
    units = memory.noise[UNIT]
    reach = 10.0
    for o in range(q):
        if units[n + o] > 0.0:
            reach = max(reach, math.sqrt(found[MEAN_SQUARE, o]) / units[n + o])
    for i in range(layout.free, m):
        at = layout.entries[i - m, 1]
        if covariance[i, i] == 0.0 and units[at] > 0.0:
            size = reach * units[at]
            for j in range(n + layout.r):
                if j < n:
                    size += abs(matrix[at, j]) * reach * units[j]
                else:
                    size += abs(matrix[at, j]) * math.sqrt(
                        found[MEAN_SQUARE, q + j - n] + 100 * found[NOISE, q + j - n]
                    )
            covariance[i, i] = (3.0 * size) ** 2
    if memory.levels[LOST]:
        seen = zeros(q, n)
        errors = zeros(q, 1)
        for o in range(q):
            error = row[o] - matrix[n + o, -2]
            for j in range(layout.r):
                error -= matrix[n + o, n + j] * row[q + j]
            if units[n + o] > 0.0 and not math.isnan(error):
                errors[o, 0] = error / units[n + o]
                for j in range(n):
                    seen[o, j] = matrix[n + o, j] * 10 * reach * units[j] / units[n + o]
        across = transpose(seen)
        normal = product(across, seen)
        for i in range(n):
            normal[i, i] += 1.0
        x = solve(normal, product(across, errors))
        for i in range(n):
            for j in range(len(mean)):
                covariance[state + i, j] = 0.0
                covariance[j, state + i] = 0.0
            mean[state + i] = 10 * reach * units[i] * x[i, 0]
            covariance[state + i, state + i] = (10 * reach * units[i]) ** 2
        memory.levels[LOST] = 0.0


@kernel
def normal_equations(
    products: Floats, shares: Ints, count: int, offset: Floats, weight: float
) -> Floats:
    """[H g; gᵀ Σe²] for the first `count` unknowns, from the sums over the lanes.

    The pass was made at `offset` from the mean, and the result is as if it had been made there.
    """
    out = zeros(count + 1, count + 1)
    last = len(products) - 1
    for a in range(len(shares)):
        lane = shares[a, 0]
        i = shares[a, 1]
        sign = weight * shares[a, 2]
        out[count, i] += sign * products[lane, last]
        for b in range(len(shares)):
            other = shares[b, 0]
            out[i, shares[b, 1]] += (
                sign * shares[b, 2] * products[min(lane, other), max(lane, other)]
            )
    out[count, count] = weight * products[last, last]
    for i in range(count):
        pushed = 0.0
        for j in range(count):
            pushed += out[i, j] * offset[j]
        out[count, count] += offset[i] * (2.0 * out[count, i] + pushed)
        out[count, i] = out[i, count] = out[count, i] + pushed
    return out


@kernel
def solve_for_step(
    layout: Layout, memory: Memory, tuning: Tuning, normal: Floats, excited: bool
) -> tuple[Floats, Floats, Floats, float]:
    """The new mean and covariance, [T Tg], and the Σe² that the step promises."""
    count = len(normal) - 1
    covariance = memory.covariance
    scale = zeros(1, count)[0]
    information = zeros(count, count)
    prior = zeros(count, count)
    for i in range(count):
        scale[i] = math.sqrt(covariance[i, i]) if covariance[i, i] > 0.0 else 1.0
    for i in range(count):
        for j in range(count):
            information[i, j] = normal[i, j] * scale[i] * scale[j]
            prior[i, j] = covariance[i, j] / (scale[i] * scale[j])
    left = product(information, prior)
    right = zeros(count, count + 1)
    for i in range(count):
        left[i, i] += 1.0
        right[i, i] = 1.0
        right[i, count] = normal[i, count] * scale[i]
    inverse = solve(left, right)
    point = zeros(1, len(covariance))[0]
    for i in range(count):
        for j in range(count + 1):
            inverse[i, j] *= (scale[j] if j < count else 1.0) / scale[i]
    for i in range(len(point)):
        point[i] = memory.mean[i]
        for j in range(count):
            point[i] += covariance[i, j] * inverse[j, count]
    after = _narrowed(covariance, normal, inverse)
    if not excited:
        after = _hold_back(layout, memory, point, after)
    _project(layout, tuning, after, point)
    promised = normal[count, count]
    for i in range(count):
        pushed = -2.0 * normal[i, count]
        for j in range(count):
            pushed += normal[i, j] * (point[j] - memory.mean[j])
        promised += (point[i] - memory.mean[i]) * pushed
    return point, after, inverse, promised


@kernel
def _hold_back(layout: Layout, memory: Memory, point: Floats, after: Floats) -> Floats:
    """Undo what a block said of θ, its rates and the delays, and keep what it said of the rest
    given those. Overwrites `point`, and returns the covariance."""
    p = layout.free
    delays = layout.state - layout.drifting
    held = integers(2 * p + delays)
    count = 2 * p + delays
    for a in range(count):
        held[a] = (
            a
            if a < p
            else layout.drifting + a - p
            if a < p + delays
            else layout.state + layout.n + a - p - delays
        )
    own = zeros(count, count)
    across = zeros(count, len(point))
    given_back = zeros(count, count)
    moves = zeros(1, count)
    for a in range(count):
        variance = after[held[a], held[a]]
        moves[0, a] = point[held[a]] - memory.mean[held[a]]
        if variance > 0.0:
            for j in range(len(point)):
                across[a, j] = after[held[a], j] / math.sqrt(variance)
        for b in range(count):
            own[a, b] = across[a, held[b]]
            given_back[a, b] = memory.covariance[held[a], held[b]] - after[held[a], held[b]]
        own[a, a] = own[a, a] * (1.0 + 1e-12) if variance > 0.0 else 1.0
    regression = solve(own, across)
    moved = product(moves, regression)
    for j in range(len(point)):
        point[j] -= moved[0, j]
    for a in range(count):
        point[held[a]] = memory.mean[held[a]]
    return combine(1.0, after, 1.0, product(transpose(regression), product(given_back, regression)))


@kernel
def _bounds(layout: Layout, tuning: Tuning, i: int) -> tuple[float, float]:
    if i < layout.free:
        return tuning.ranges[1, i], tuning.ranges[2, i]
    most = math.inf if i < layout.drifting else max(LONGEST_DELAY, 8 * layout.dt)
    return -most, most


@kernel
def _outside(layout: Layout, tuning: Tuning, point: Floats) -> int:
    """The first unknown that is out of its bounds, or -1."""
    for i in range(layout.state):
        low, high = _bounds(layout, tuning, i)
        if point[i] < low or point[i] > high:
            return i
    return -1


@kernel
def _project(layout: Layout, tuning: Tuning, covariance: Floats, point: Floats) -> None:
    """Bring each unknown back to its bound, and the others to their likeliest values given that."""
    for attempt in range(2 * layout.state):
        i = _outside(layout, tuning, point)
        if i < 0:
            return
        low, high = _bounds(layout, tuning, i)
        bound = min(max(point[i], low), high)
        shift = (bound - point[i]) / covariance[i, i]
        if attempt < layout.state and covariance[i, i] > 0.0:
            for j in range(len(point)):
                point[j] += shift * covariance[j, i]
        point[i] = bound


@kernel
def _narrowed(covariance: Floats, normal: Floats, inverse: Floats) -> Floats:
    """The covariance after the block. As P·T, nothing cancels however much the block says."""
    count = len(inverse)
    out = copy(covariance)
    direct = product(leading(covariance, count), leading(inverse, count))
    for i in range(len(out)):
        for j in range(count):
            out[i, j] = out[j, i] = (direct[i, j] + direct[j, i]) / 2 if i < count else direct[i, j]
    if count < len(out):
        lost = product(product(direct[count:], leading(normal[:count], count)), covariance[:count])
        for i in range(count, len(out)):
            for j in range(count, len(out)):
                out[i, j] -= (lost[i - count, j] + lost[j - count, i]) / 2
    return out


@kernel
def absorb(
    layout: Layout,
    memory: Memory,
    point: Floats,
    after: Floats,
    x: Floats,
    final: Floats,
    shares: Ints,
) -> None:
    """Make `point` and `after` the belief, and carry the state to `x` at the end of the block.

    `final` holds the lanes' derivatives of that state.
    """
    n = layout.n
    state = layout.state
    covariance = memory.covariance
    slopes = zeros(n, len(point))
    for i in range(len(point)):
        memory.mean[i] = x[i - state] if state <= i < state + n else point[i]
    for a in range(len(shares)):
        for i in range(n):
            slopes[i, shares[a, 1]] += shares[a, 2] * final[i, shares[a, 0]]
    across = product(slopes, after)
    own = product(across, transpose(slopes))
    for i in range(len(point)):
        for j in range(len(point)):
            covariance[i, j] = (after[i, j] + after[j, i]) / 2
    for i in range(n):
        for j in range(len(point)):
            entry = (
                (own[i, j - state] + own[j - state, i]) / 2
                if state <= j < state + n
                else across[i, j]
            )
            covariance[state + i, j] = covariance[j, state + i] = entry
