"""The steps of the extended Kalman filter, sample by sample. Its vector is

    [ x | θ, constants | delay | rates of θ and of the constants ]

The model is sampled once a cycle, and what θ has moved since then enters to first order. The
outputs are taken one at a time, so nothing is inverted.
"""

import math
from typing import NamedTuple

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.base.records import Record, Table
from simid.estimation.online.alignment import input_at
from simid.estimation.online.recursive.drift import RAMP_LIFE
from simid.estimation.online.unknowns import LONGEST_DELAY, Entry, Layout
from simid.numerics.dense import zeros

_TREND_MEMORY = 0.2  # s over which a state's corrections are summed: ten samples or so
_ADAPTATION = 1.5  # nepers a second, for each unit by which that sum's square is too large
_MOST_SQUARES = 20.0  # times the expected square: more is a change, which has a test of its own
_FEWEST_INNOVATIONS = 20  # a cycle's mean square is taken over at least so many, against chance


class ProcessNoise(Record):
    """The `variance` that is added to one state in a step, which stays above its `floor`.

    `corrections` is the recent sum of the state's corrections, and `expected` the variance of that.
    `usual` follows the variance slowly, so that a leap shows.
    """

    variance: float
    floor: float
    corrections: float
    expected: float
    usual: float


class Linearised(NamedTuple):
    """A `System`'s matrix and slopes at the free parameters' values `origin`, and its `step`."""

    matrix: Floats
    slopes: Floats
    origin: Floats
    step: Floats


class Noises(NamedTuple):
    """The variances of the `sensors`, infinite for one that is not in use; of the `process`; and of
    each drifting unknown's `wander` in a step, which its rate has too."""

    sensors: Floats
    process: Table[ProcessNoise]
    wander: Floats


class _Signals(NamedTuple):
    """The model's `terms` (x, u, 1), and the inputs' `slope` and `rise` over the step."""

    terms: Floats
    slope: Floats
    rise: Floats


@kernel
def filter_samples(
    layout: Layout,
    model: Linearised,
    noises: Noises,
    rows: Floats,
    first: int,
    count: int,
    mean: Floats,
    covariance: Floats,
) -> float:
    """Filter so many samples from `first` on. Returns their mean squared normalised innovation."""
    n = layout.n
    r = layout.r
    delay = n + layout.drifting
    signals = _Signals(zeros(1, n + r + 1)[0], zeros(1, r)[0], zeros(1, r)[0])
    signals.terms[n + r] = 1.0
    sensing = zeros(1, delay + 1)[0]
    gain = zeros(1, len(mean))[0]
    predicted = zeros(1, n)[0]
    predicted_variance = zeros(1, n)[0]
    jacobian = zeros(n, delay + 1)
    moved = zeros(n, len(mean))
    squares = 0.0
    taken = 0
    for t in range(first, first + count):
        place = t - mean[delay] / layout.dt
        _read_inputs_at_sample(layout, rows, place, signals)
        for i in range(n):
            predicted[i] = mean[i]
            predicted_variance[i] = covariance[i, i]
        for o in range(layout.q):
            if noises.sensors[o] < math.inf and not math.isnan(rows[t, o]):
                error = rows[t, o] - _predict_output(layout, model, o, mean, signals, sensing)
                squares += _correct(error, noises.sensors[o], sensing, gain, mean, covariance)
                taken += 1
        for i in range(n):
            narrowing = predicted_variance[i] - covariance[i, i]
            _adapt_process_noise(noises.process[i], mean[i] - predicted[i], narrowing, layout.dt)
        _read_inputs_over_step(layout, rows, place, signals)
        _step_state(layout, model, signals, mean, jacobian)
        _step_covariance(layout, model.step, jacobian, noises, moved, covariance)
    return squares / max(taken, _FEWEST_INNOVATIONS)


@kernel
def _read_inputs_at_sample(layout: Layout, rows: Floats, place: float, signals: _Signals) -> None:
    for j in range(layout.r):
        now = input_at(rows, layout.q + j, place)
        signals.terms[layout.n + j] = now
        signals.slope[j] = (now - input_at(rows, layout.q + j, place - 1)) / layout.dt


@kernel
def _read_inputs_over_step(layout: Layout, rows: Floats, place: float, signals: _Signals) -> None:
    """A held input stays as it was at the sample."""
    for j in range(layout.r):
        if layout.linear[j]:
            signals.rise[j] = input_at(rows, layout.q + j, place + 1) - signals.terms[layout.n + j]
            signals.slope[j] = signals.rise[j] / layout.dt
            signals.terms[layout.n + j] = input_at(rows, layout.q + j, place + 0.5)


@kernel
def _slope(model: Linearised, entry: Entry) -> float:
    return 1.0 if entry.slope < 0 else model.slopes[entry.slope]


@kernel
def _departure(layout: Layout, model: Linearised, entry: Entry, mean: Floats) -> float:
    """How far an entry's unknown is from where the model was sampled."""
    value = mean[layout.n + entry.unknown]
    return value if entry.slope < 0 else value - model.origin[entry.unknown]


@kernel
def _predict_output(
    layout: Layout, model: Linearised, o: int, mean: Floats, signals: _Signals, sensing: Floats
) -> float:
    """Output o. Fills `sensing` with its derivatives, and puts the state among the terms."""
    n = layout.n
    row = model.matrix[n + o]
    predicted = row[n + layout.r]
    for i in range(len(sensing)):
        sensing[i] = 0.0
    for i in range(n):
        signals.terms[i] = mean[i]
        predicted += row[i] * mean[i]
        sensing[i] = row[i]
    for j in range(layout.r):
        predicted += row[n + j] * signals.terms[n + j]
        sensing[n + layout.drifting] -= row[n + j] * signals.slope[j]
    for e in range(len(layout.entries)):
        entry = layout.entries[e]
        if entry.row == n + o:
            effect = signals.terms[entry.column] * _slope(model, entry)
            sensing[n + entry.unknown] += effect
            predicted += effect * _departure(layout, model, entry, mean)
    return predicted


@kernel
def _correct(
    error: float, noise: float, sensing: Floats, gain: Floats, mean: Floats, covariance: Floats
) -> float:
    """The update by one output. Returns its squared innovation over the variance of that."""
    size = len(mean)
    for j in range(size):
        gain[j] = 0.0
    for i in range(len(sensing)):
        if sensing[i]:
            for j in range(size):
                gain[j] += sensing[i] * covariance[i, j]
    variance = noise
    for i in range(len(sensing)):
        variance += sensing[i] * gain[i]
    deviation = math.sqrt(variance)
    for i in range(size):
        gain[i] /= deviation
        mean[i] += gain[i] * error / deviation
    for i in range(size):
        for j in range(size):
            covariance[i, j] -= gain[i] * gain[j]
    return error * error / variance


@kernel
def _adapt_process_noise(
    noise: ProcessNoise, correction: float, variance: float, dt: float
) -> None:
    """Raise it while the state's corrections keep one sign, and lower it while they alternate.
    `variance` is what the filter expected of this `correction`."""
    kept = math.exp(-dt / _TREND_MEMORY)
    noise.corrections = kept * noise.corrections + correction
    noise.expected = kept * kept * noise.expected + variance
    if noise.expected > 0.0:
        ratio = min(noise.corrections**2 / noise.expected, _MOST_SQUARES)
        growth = math.exp(_ADAPTATION * dt * (ratio - 1.0))
        noise.variance = max(noise.variance * growth, noise.floor)


@kernel
def _step_state(
    layout: Layout, model: Linearised, signals: _Signals, mean: Floats, jacobian: Floats
) -> None:
    """Move the mean on by a sample, and fill in the derivatives of its x."""
    n = layout.n
    r = layout.r
    delay = n + layout.drifting
    step = model.step
    terms = signals.terms
    after = zeros(1, n)[0]
    for i in range(n):
        for j in range(delay + 1):
            jacobian[i, j] = step[i, j] if j < n else 0.0
        for j in range(n):
            after[i] += step[i, j] * mean[j] + step[i, n + 2 * r + j] * model.matrix[j, n + r]
        for j in range(r):
            after[i] += step[i, n + j] * terms[n + j] + step[i, n + r + j] * signals.rise[j]
            jacobian[i, delay] -= step[i, n + j] * signals.slope[j]
        terms[i] = (mean[i] + after[i]) / 2
    for e in range(len(layout.entries)):
        entry = layout.entries[e]
        if entry.row < n:
            slope = _slope(model, entry)
            change = slope * _departure(layout, model, entry, mean)
            for i in range(n):
                effect = step[i, n + 2 * r + entry.row] * terms[entry.column]
                jacobian[i, n + entry.unknown] += slope * effect
                after[i] += change * effect
    for i in range(n):
        mean[i] = after[i]
    mean[delay] = min(max(mean[delay], -LONGEST_DELAY), LONGEST_DELAY)
    decay = math.exp(-layout.dt / RAMP_LIFE)
    for i in range(n, delay):
        rate = i + layout.drifting + 1
        mean[i] += layout.dt * mean[rate]
        mean[rate] *= decay


@kernel
def _step_covariance(
    layout: Layout,
    step: Floats,
    jacobian: Floats,
    noises: Noises,
    moved: Floats,
    covariance: Floats,
) -> None:
    """P ← FPFᵀ + Q, as F·(F·P)ᵀ. Overwrites `moved`."""
    size = len(covariance)
    _step_rows(layout, jacobian, moved, covariance)
    for i in range(size):
        for j in range(i):
            covariance[i, j], covariance[j, i] = covariance[j, i], covariance[i, j]
    _step_rows(layout, jacobian, moved, covariance)
    for i in range(size):  # an unstable F would magnify any asymmetry
        for j in range(i):
            covariance[i, j] = covariance[j, i]
    for k in range(layout.n):  # as `through_step`, without new matrices at every sample
        column = layout.n + 2 * layout.r + k
        intensity = noises.process[k].variance / layout.dt**2
        for i in range(layout.n):
            reached = intensity * step[i, column]
            for j in range(layout.n):
                covariance[i, j] += reached * step[j, column]
    for k in range(layout.drifting):
        own = layout.n + k
        rate = own + layout.drifting + 1
        covariance[own, own] += noises.wander[k]
        covariance[rate, rate] += noises.wander[k]


@kernel
def _step_rows(layout: Layout, jacobian: Floats, moved: Floats, covariance: Floats) -> None:
    """P ← F·P. Only x's rows of F are dense."""
    n, reach = jacobian.shape
    size = len(covariance)
    decay = math.exp(-layout.dt / RAMP_LIFE)
    for i in range(n):
        for j in range(size):
            moved[i, j] = 0.0
        for k in range(reach):
            for j in range(size):
                moved[i, j] += jacobian[i, k] * covariance[k, j]
    for i in range(n):
        for j in range(size):
            covariance[i, j] = moved[i, j]
    for i in range(n, n + layout.drifting):
        rate = i + layout.drifting + 1
        for j in range(size):
            covariance[i, j] += layout.dt * covariance[rate, j]
            covariance[rate, j] *= decay
