"""The predictor over a block of samples, and its derivatives as a forced pass.

    e[k] = y[k] - C x[k] - D u[k] - output_bias
    x[k+1] = Φ (x[k] + L e[k]) + Γū[k] + ΛΔu[k] + Ψ bias

y and u are first shifted in time by their estimated delays. A missing y gives e = 0. The
derivatives hold L fixed, and take each signal as constant over a step, at its mean there. That
makes them exact to second order in the step, which is enough: the residuals are exact.
"""

import math

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.estimation.kalman import leading, sample
from simid.estimation.online.unknowns import Layout
from simid.numerics.dense import copy, product, zeros
from simid.numerics.products import padded

_BRIDGE = 3  # a missing input is bridged from samples this near


@kernel
def lookahead(layout: Layout, mean: Floats) -> int:
    """How many later samples it takes to align one sample and the step after it."""
    delays = mean[layout.drifting :]
    most = 0.0
    for j in range(layout.q + layout.r):
        shift = delays[1 + j] / layout.dt
        if j >= layout.q:
            shift += layout.linear[j - layout.q] - delays[0] / layout.dt
        most = max(most, shift)
    return math.ceil(most - 0.05)


@kernel
def _output_at(rows: Floats, j: int, place: float) -> float:
    """Column j at a fractional row, by a cubic, which neither damps the signal nor colours its
    noise as much as a line would."""
    whole = math.floor(place)
    last = len(rows) - 1
    f = place - whole
    a = rows[min(max(whole - 1, 0), last), j]
    b = rows[min(max(whole, 0), last), j]
    c = rows[min(max(whole + 1, 0), last), j]
    d = rows[min(max(whole + 2, 0), last), j]
    value = (
        b + f * (c - b) + f * (f - 1) * ((2 - f) * (a - 2 * b + c) + (1 + f) * (b - 2 * c + d)) / 6
    )
    return (b if f < 0.5 else c) if math.isnan(value) else value


@kernel
def input_at(rows: Floats, j: int, place: float) -> float:
    """Column j at a fractional row, by a line between the nearest samples that are there."""
    last = len(rows) - 1
    place = min(max(place, 0.0), float(last))
    before = math.floor(place)
    after = min(before + 1, last)
    for _ in range(_BRIDGE):
        before -= before > 0 and math.isnan(rows[before, j])
        after += after < last and math.isnan(rows[after, j])
    if before == after or math.isnan(rows[after, j]):
        return rows[before, j]
    return rows[before, j] + (place - before) / (after - before) * (
        rows[after, j] - rows[before, j]
    )


@kernel
def _with_drift(
    layout: Layout, point: Floats, matrix: Floats, slopes: Floats
) -> tuple[Floats, Floats]:
    """The system's matrix with the constants added, and its rate of change."""
    matrix, trend = copy(matrix), zeros(len(matrix), matrix.shape[1])
    for e in range(len(layout.entries)):
        unknown, row, column, index = layout.entries[e]
        matrix[row, column] += point[unknown] if index < 0 else 0.0
        rate = point[layout.state + layout.n + unknown]
        trend[row, column] += rate * (1.0 if index < 0 else slopes[index])
    return matrix, trend


@kernel
def predict(
    layout: Layout,
    point: Floats,
    matrix: Floats,
    slopes: Floats,
    gains: Floats,
    rows: Floats,
    first: int,
    count: int,
    ramp: bool,
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """The whitened innovations, the signals of `lanes`, the last state, `sample`, and Σe².

    `point` holds the unknowns, and `matrix` and `slopes` are the system's at its θ. `gains` is L
    stacked on the whitening. With `ramp` the unknowns move at their rates, and `point` is theirs
    at the middle of the block, which is `count` of the `rows` from `first` on.
    """
    n = layout.n
    r = layout.r
    q = layout.q
    dt = layout.dt
    width = layout.n + layout.r + 1
    matrix, trend = _with_drift(layout, point, matrix, slopes)
    step = sample(matrix, n, dt)
    delays = point[layout.drifting :]
    rates = 1 + 2 * width
    signals = zeros(count, rates + 2 * r + q + 2 * width * ramp)
    innovations = zeros(count, q)
    work = zeros(6, n + r + q)
    x = work[0]
    filtered = work[1]
    e = work[2]
    rise = work[3]
    before = work[4]
    push = work[5]
    for i in range(n):
        x[i] = point[layout.state + i]
    squares = 0.0
    at = 1 + width
    for t in range(count):
        z = signals[t]
        time = (t - (count - 1) / 2) * dt if ramp else 0.0
        z[width] = 1.0
        z[2 * width] = 1.0
        for j in range(r):
            place = first + t + (delays[1 + q + j] - delays[0]) / dt
            linear = layout.linear[j]
            earlier = input_at(rows, q + j, place - 1)
            now = input_at(rows, q + j, place)
            z[1 + n + j] = z[at + n + j] = now
            z[rates + j] = z[rates + r + j] = (now - earlier) / dt
            before[j] = now if linear else earlier
            if linear:
                rise[j] = input_at(rows, q + j, place + 1) - now
                z[1 + n + j] = input_at(rows, q + j, place + 0.5)
                z[rates + j] = rise[j] / dt
        for i in range(n):
            z[at + i] = x[i]
            push[i] = matrix[i, n + r]
            for j in range(n + r):
                push[i] += matrix[i, j] * (x[j] if j < n else before[j - n])
        for o in range(q):
            error = _output_at(rows, o, first + t + delays[1 + o] / dt)
            slope = 0.0
            for j in range(width):
                error -= (matrix[n + o, j] + time * trend[n + o, j]) * z[at + j]
            for j in range(n + r):
                slope += matrix[n + o, j] * (push[j] if j < n else z[rates + r + j - n])
            e[o] = (
                0.0 if math.isnan(rows[first + t, o] + error) and not math.isnan(slope) else error
            )
            z[rates + 2 * r + o] = slope
        for i in range(n + q):
            total = 0.0
            for o in range(q):
                total += gains[i, o] * e[o]
            if i < n:
                filtered[i] = x[i] + total
                z[1 + i] = filtered[i] + 0.5 * dt * push[i]
            else:
                innovations[t, i - n] = total
                squares = squares + total * total
        for i in range(n):
            push[i] = matrix[i, n + r]
            if ramp:
                for j in range(width):
                    push[i] += (time + dt / 2) * trend[i, j] * z[1 + j]
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += step[i, j] * filtered[j] + step[i, n + 2 * r + j] * push[j]
            for j in range(r):
                total += step[i, n + j] * z[1 + n + j] + step[i, n + r + j] * rise[j]
            x[i] = total
            z[1 + i] = (filtered[i] + total) / 2
        if ramp:
            for j in range(2 * width):
                z[rates + 2 * r + q + j] = (time + dt / 2 * (j < width)) * z[1 + j]
    return innovations, signals, x[:n], step, squares


@kernel
def linearise(
    layout: Layout,
    source: Ints,
    direct: bool,
    matrix: Floats,
    slopes: Floats,
    gains: Floats,
    step: Floats,
) -> tuple[Floats, Floats]:
    """The `system` and `forcing` of the forced pass, for the lanes with this `source`."""
    n = layout.n
    r = layout.r
    q = layout.q
    entries = layout.entries
    width = padded(len(source) + 1)
    inputs = len(entries) + q
    states = inputs + (2 * r if direct else r)
    # What each lane adds to the next state and to the predicted outputs, before the feedback.
    pushes = zeros(n, width)
    outputs = zeros(q, width)
    for lane in range(len(source)):
        if lane < len(entries) or lane >= states + n:
            _, row, _, index = entries[lane if lane < len(entries) else lane - states - n]
            slope = 1.0 if index < 0 else slopes[index]
            if row < n:
                for i in range(n):
                    pushes[i, lane] = slope * step[i, n + 2 * r + row]
            if row >= n:
                outputs[row - n, lane] = slope
        elif lane < inputs:
            outputs[lane - len(entries), lane] = -1.0
        elif lane < inputs + r:
            for i in range(n):
                pushes[i, lane] = step[i, n + lane - inputs]
        elif lane < states:
            for o in range(q):
                outputs[o, lane] = matrix[n + o, n + lane - inputs - r]
        else:
            pushes[lane - states, lane] = 1.0
    through = closing(step, gains)
    system = product(through, leading(matrix[n:], n))
    forcing = product(through, outputs)
    for i in range(n):
        for j in range(n):
            system[i, j] += step[i, j] - (i == j)
        for lane in range(width):
            forcing[i, lane] += pushes[i, lane]
    return system, forcing


@kernel
def closing(step: Floats, gains: Floats) -> Floats:
    """-ΦL stacked on the whitening: what a predicted output does to the next state, and to J."""
    n = len(step)
    out = copy(gains)
    fed_back = product(leading(step, n), gains[:n])
    for i in range(n):
        for o in range(gains.shape[1]):
            out[i, o] = -fed_back[i, o]
    return out
