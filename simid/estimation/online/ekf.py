"""An extended Kalman filter on the state, θ, its rate, the offsets and the sensors' delay.

    [ x | θ, constants | delay | rates of θ and of the constants ]

The offsets are the constants of `unknowns`. θ and its rate each take a random step of `drift`
times the parameter's size in a second. The model is sampled once a cycle, and what θ has moved
since then enters to first order. The outputs are taken one at a time, so nothing is inverted.

Like Seyler's identifier it is not told the noise. That of the sensors comes from third differences.
A state's process noise rises while its corrections keep to one direction and falls while they
alternate. When the innovations leap, θ's covariance is opened up again.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from simid.base.arrays import Floats, positive_number
from simid.base.jit import kernel
from simid.base.settings import Number, Settings
from simid.estimation.kalman import resolution, sample
from simid.estimation.online.innovations import input_at
from simid.estimation.online.interface import Estimate, SerialCost, Status
from simid.estimation.online.settings import Hold
from simid.estimation.online.unknowns import (
    Layout,
    constant_names,
    free_parameters,
    lay_out,
    scales,
)
from simid.estimation.online.window import (
    MEAN_SQUARE,
    NOISE,
    VARIANCE,
    Window,
    linear_holds,
    sample_rows,
    stands_out,
    statistics,
)
from simid.model.model import Model, require_model
from simid.numerics.dense import zeros

_WINDOW, _BACKLOG = 3.0, 30.0  # s: for the statistics, and for samples that wait for a cycle
_DELAY, _LONGEST_DELAY = 0.04, 0.4  # s: its first standard deviation, and its bound
_RAMP = 20.0  # s in which a rate dies away
_CHANGE, _LEAP = 3.0, 50.0  # a change: the mean squared innovation; the process noise's growth
_TREND, _ADAPTATION = 0.2, 1.5  # s over which corrections are summed; nepers a second
_LEVEL, _SUM, _EXPECTED, _FLOOR, _USUAL = range(5)  # the rows of the process noise's record


class EkfSettings(Settings):
    """The [estimators.ekf] table. Both shares are of each parameter's scale."""

    hold: Hold | tuple[Hold, ...] | None = None
    uncertainty: Annotated[Number, Field(ge=1e-12, le=1e12)] = 0.5
    drift: Annotated[Number, Field(ge=0, le=1e12)] = 0.003


class Ekf:
    """See the module."""

    def __init__(
        self, model: Model, dt: float, *, hold: str | Sequence[str] | None = None, **keys: Any
    ) -> None:
        require_model(model)
        self._settings = settings = EkfSettings.parse({"hold": hold, **keys})
        self._model = model
        self._free = free_parameters(model)
        self._layout = layout = lay_out(
            model, positive_number("dt", dt), linear_holds(model, settings.hold)
        )
        n = layout.n
        m = layout.drifting
        self._scales = scales(model)[self._free]
        self._span = max(round(min(_WINDOW / dt, 20_000)), 30)
        self._window = Window(round(self._span * _BACKLOG / _WINDOW), layout.q + layout.r)
        self._mean, deviations = np.zeros((2, n + 2 * m + 1))
        self._own = slice(n, n + layout.free)
        self._mean[self._own] = model.start[self._free]
        deviations[self._own] = settings.uncertainty * self._scales
        deviations[n + m] = max(_DELAY, 2 * dt)
        self._covariance = np.diag(deviations**2)
        self._process = np.zeros((5, n))
        self._theta = model.start.copy()
        self._done = 0
        self._lost = True
        self._calm = 0.0
        self.estimate = self._report("filling", 0, 0)

    def add(self, u: ArrayLike, y: ArrayLike) -> None:
        """Take new samples."""
        self._window.extend(sample_rows(self._model, u, y))

    def restart(self) -> None:
        """Find the state afresh, after a gap."""
        self._window.clear()
        self._lost = True

    def update(self) -> Estimate:
        """Filter the samples that have come since the last cycle."""
        layout = self._layout
        window = self._window
        rows = self._window.rows
        n = layout.n
        q = layout.q
        dt = layout.dt
        mean = self._mean
        ahead = max(
            math.ceil(layout.linear.max(initial=0.0) - mean[n + layout.drifting] / dt - 0.05), 0
        )
        first = max(self._done - window.total + len(rows), 0)
        count = len(rows) - ahead - first
        found = statistics(rows[-self._span :])
        noise = np.where(
            found[NOISE, :q] > 0, found[NOISE, :q] + 1e-6 * found[VARIANCE, :q], np.inf
        )
        if 3 * len(rows) < self._span or count <= 0 or np.isinf(noise).all():
            return self._report("filling", 0, 0)
        self._done = window.total - ahead
        before = (mean.copy(), self._covariance.copy())
        system = self._model.system(self._theta)
        step = sample(system.matrix, n, dt)
        units = resolution(step, system.C / np.sqrt(noise)[:, None])[0]
        self._prepare(system.matrix, found, noise, units)
        excited = stands_out(found, q)
        sizes = self._sizes(np.append(units, np.sqrt(found[NOISE, :q])))
        wander = (self._settings.drift * sizes) ** 2 * np.full((2, 1), dt)
        model = system.matrix, system.slopes, self._theta[self._free], step
        if not excited:  # θ is left alone, and only the rest is followed
            own = np.r_[self._own, n + layout.drifting : n + layout.drifting + 1 + layout.free]
            mean[own[layout.free + 1 :]] = 0.0
            kept = self._covariance[np.ix_(own, own)]
            self._covariance[own] = 0.0
            self._covariance[:, own] = 0.0
            wander[:, : layout.free] = 0.0
        surprise = _filter(
            layout, *model, rows, first, count, noise, wander, self._process, mean, self._covariance
        )
        if not excited:
            self._covariance[np.ix_(own, own)] = kept
            self._covariance[self._own, self._own] += np.diag(
                (self._settings.drift * sizes[: layout.free]) ** 2 * count * dt
            )
        status: Status = "updated" if excited else "no excitation"
        if not np.isfinite(mean).all():
            mean[:], self._covariance[:] = before
            self._lost = True
            status = "failed"
        elif self._leapt(surprise, units, count * dt) and excited:
            mean[:], self._covariance[:] = before
            drifting = np.arange(n, n + layout.drifting)
            self._covariance[drifting, drifting] += (0.35 * sizes) ** 2
            self._lost = True
            self._calm = 0.0
            status = "change detected"
        self._bound(sizes[: layout.free])
        return self._report(status, count, len(rows[-self._span :]))

    def _prepare(self, matrix: Floats, found: Floats, noise: Floats, units: Floats) -> None:
        """Set the process noise's floor, and give what is not yet known a wide prior."""
        layout = self._layout
        covariance = self._covariance
        process = self._process
        n = layout.n
        q = layout.q
        process[_FLOOR] = (0.15 * layout.dt * units) ** 2
        process[_LEVEL] = np.where(process[_LEVEL] > 0, process[_LEVEL], units**2)
        if self._lost:
            reach = max(10.0, np.sqrt(found[MEAN_SQUARE, :q] / noise).max())
            covariance[:n] = 0.0
            covariance[:, :n] = 0.0
            self._mean[:n] = 0.0
            covariance[:n, :n] = np.diag((10 * reach * units) ** 2)
            signals = np.append(
                reach * units, np.sqrt(found[MEAN_SQUARE, q:] + 100 * found[NOISE, q:])
            )
            sizes = np.abs(matrix[:, :-2]) @ signals + reach * np.append(
                units, np.sqrt(found[NOISE, :q])
            )
            for unknown, row, _, index in layout.entries.tolist():
                if index < 0 and not covariance[n + unknown, n + unknown]:
                    covariance[n + unknown, n + unknown] = (3 * sizes[row]) ** 2
            self._lost = False

    def _sizes(self, units: Floats) -> Floats:
        """What each drifting unknown's steps are a share of. Offsets that are large in one equation
        can cancel in another, so every constant is sized by the largest, in the sensors'
        `units`."""
        layout = self._layout
        p = self._layout.free
        own = slice(layout.n, layout.n + layout.drifting)
        units = units[layout.entries[layout.entries[:, 3] < 0, 1]]
        sure = np.abs(self._mean[own]) - 2 * np.sqrt(self._covariance.diagonal()[own])
        largest = (sure[p:] / np.where(units > 0, units, np.inf)).max(initial=10.0)
        return np.append(np.maximum(sure[:p], self._scales), largest * units)

    def _leapt(self, surprise: float, units: Floats, elapsed: float) -> bool:
        """Whether the innovations have leapt, or the process noise in their stead."""
        level = self._process[_LEVEL]
        usual = self._process[_USUAL]
        leapt = surprise > _CHANGE or ((level > _LEAP * usual) & (level > 0.01 * units**2)).any()
        usual[:] = (
            level
            if self._calm < _WINDOW
            else usual * (level / (usual + 1e-300)) ** min(elapsed / _WINDOW, 1.0)
        )
        self._calm += elapsed
        return bool(leapt) and self._calm > _WINDOW + elapsed

    def _bound(self, sizes: Floats) -> None:
        """Keep θ within its bounds and its model's domain, and its variance below the first
        guess's."""
        model = self._model
        own = self._own
        theta = self._theta.copy()
        theta[self._free] = self._mean[own]
        theta = np.clip(theta, model.lower, model.upper)
        if model.matrices(theta[None])[1]:
            self._theta = theta
        self._mean[own], factors = self._theta[self._free], np.ones(len(self._mean))
        factors[own] = np.minimum(
            1.2 * self._settings.uncertainty * sizes / np.sqrt(self._covariance.diagonal()[own]),
            1.0,
        )
        self._covariance *= np.outer(factors, factors)

    def _report(self, status: Status, samples: int, span: int) -> Estimate:
        layout = self._layout
        own = self._own
        p = len(self._theta)
        covariance = np.zeros((p, p))
        covariance[np.ix_(self._free, self._free)] = self._covariance[own, own]
        rates = (f"rate.{self._model.parameter_names[i]}" for i in self._free)
        names = [*constant_names(self._model, layout), "delay", *rates]
        stderr = np.sqrt(covariance.diagonal())
        wide = stderr > 0.3 * self._settings.uncertainty * np.maximum(
            scales(self._model), np.abs(self._theta)
        )
        self.estimate = Estimate(
            self._theta,
            stderr,
            status=status,
            covariance=covariance,
            extras=dict(zip(names, self._mean[own.stop :].tolist(), strict=False)),
            undetermined=tuple(np.compress(wide, self._model.parameter_names).tolist()),
            cost=_cost(layout, samples, span),
        )
        return self.estimate


def _cost(layout: Layout, samples: int, span: int) -> SerialCost:
    """Sampling and the statistics once, and the filter's steps for each sample."""
    n, r, q, _, m, *_ = layout
    size = n + 2 * m + 1
    entries = len(layout.entries)
    if not samples:
        return SerialCost(0.0)
    once = 18 * 8 * (n + r) ** 3 + 2 * q * n**3 + 10 * span * (q + r) + 3 * size * size
    scalar = 2 * n * (2 * n + 3 * r) + entries * (2 * n + 10) + q * (4 * (n + r) + 10 * n) + 25 * r
    vector = q * size * (2 * size + 12) + size * (4 * n * (n + m + 1) + 6 * m)
    return SerialCost(once + samples * scalar, samples * vector)


@kernel
def _filter(
    layout: Layout,
    matrix: Floats,
    slopes: Floats,
    origin: Floats,
    step: Floats,
    rows: Floats,
    first: int,
    count: int,
    noise: Floats,
    wander: Floats,
    process: Floats,
    mean: Floats,
    covariance: Floats,
) -> float:
    """Filter so many samples with the model as sampled at θ = `origin`; return their mean
    squared normalised innovation. The rows of `wander` are the variances of θ's and its rate's
    steps."""
    n = layout.n
    r = layout.r
    q = layout.q
    dt = layout.dt
    delay = layout.n + layout.drifting
    work = zeros(6, len(mean) + r + 1)
    jacobian = zeros(n, delay + 1)
    moved = zeros(n, len(mean))
    z = work[0]
    sensing = work[1]
    gain = work[2]
    slope = work[3]
    rise = work[4]
    start = work[5]
    surprise = 0.0
    taken = 0.0
    for t in range(first, first + count):
        place = t - mean[delay] / dt
        z[n + r] = 1.0
        for j in range(r):
            z[n + j] = input_at(rows, q + j, place)
            slope[j] = (z[n + j] - input_at(rows, q + j, place - 1)) / dt
        for i in range(n):
            start[i] = mean[i]
            start[n + i] = covariance[i, i]
        for o in range(q):
            if noise[o] < math.inf and not math.isnan(rows[t, o]):
                error = rows[t, o] - _sense(
                    layout, matrix, slopes, origin, o, mean, z, slope, sensing
                )
                surprise = surprise + _correct(
                    error, noise[o], sensing, delay + 1, gain, mean, covariance
                )
                taken = taken + 1
        for i in range(n):
            decay = math.exp(-dt / _TREND)
            process[_SUM, i] = decay * process[_SUM, i] + mean[i] - start[i]
            process[_EXPECTED, i] = (
                decay * decay * process[_EXPECTED, i] + start[n + i] - covariance[i, i]
            )
            if process[_EXPECTED, i] > 0.0:
                ratio = min(process[_SUM, i] ** 2 / process[_EXPECTED, i], 20.0)
                process[_LEVEL, i] = max(
                    process[_LEVEL, i] * math.exp(_ADAPTATION * dt * (ratio - 1.0)),
                    process[_FLOOR, i],
                )
        for j in range(r):
            if layout.linear[j]:
                rise[j] = input_at(rows, q + j, place + 1) - z[n + j]
                z[n + j] = input_at(rows, q + j, place + 0.5)
                slope[j] = rise[j] / dt
        _step_state(layout, matrix, slopes, origin, step, z, slope, rise, mean, jacobian)
        _step_covariance(layout, jacobian, moved, wander, process[_LEVEL], mean, covariance)
    return surprise / max(taken, 20.0)


@kernel
def _sense(
    layout: Layout,
    matrix: Floats,
    slopes: Floats,
    origin: Floats,
    o: int,
    mean: Floats,
    z: Floats,
    slope: Floats,
    sensing: Floats,
) -> float:
    """The predicted output o. Fills `sensing` with its derivatives, and `z` with the state."""
    n = layout.n
    delay = layout.n + layout.drifting
    predicted = matrix[layout.n + o, -2]
    for i in range(delay + 1):
        sensing[i] = matrix[n + o, i] if i < n else 0.0
    for j in range(n + layout.r):
        z[j] = mean[j] if j < n else z[j]
        predicted += matrix[n + o, j] * z[j]
        sensing[delay] -= 0.0 if j < n else matrix[n + o, j] * slope[j - n]
    for e in range(len(layout.entries)):
        unknown, row, column, index = layout.entries[e]
        if row == n + o:
            effect = z[column] * (1.0 if index < 0 else slopes[index])
            sensing[n + unknown] += effect
            predicted += effect * (mean[n + unknown] - (0.0 if index < 0 else origin[unknown]))
    return predicted


@kernel
def _correct(
    error: float,
    noise: float,
    sensing: Floats,
    reach: int,
    gain: Floats,
    mean: Floats,
    covariance: Floats,
) -> float:
    """The update by one output. Returns its squared innovation over the variance of that."""
    size = len(mean)
    variance = noise
    for j in range(size):
        gain[j] = 0.0
    for i in range(reach):
        if sensing[i]:
            for j in range(size):
                gain[j] += sensing[i] * covariance[i, j]
    for i in range(reach):
        variance += sensing[i] * gain[i]
    root = math.sqrt(variance)
    for i in range(size):
        gain[i] /= root
        mean[i] += gain[i] * error / root
    for i in range(size):
        for j in range(size):
            covariance[i, j] -= gain[i] * gain[j]
    return error * error / variance


@kernel
def _step_state(
    layout: Layout,
    matrix: Floats,
    slopes: Floats,
    origin: Floats,
    step: Floats,
    z: Floats,
    slope: Floats,
    rise: Floats,
    mean: Floats,
    jacobian: Floats,
) -> None:
    """Move x on by a sample, and fill in its derivatives. `z` holds the step's mean input."""
    n = layout.n
    r = layout.r
    delay = layout.n + layout.drifting
    after = zeros(1, n)[0]
    for i in range(n):
        for j in range(delay + 1):
            jacobian[i, j] = step[i, j] if j < n else 0.0
        for j in range(n):
            after[i] += step[i, j] * mean[j] + step[i, n + 2 * r + j] * matrix[j, -2]
        for j in range(r):
            after[i] += step[i, n + j] * z[n + j] + step[i, n + r + j] * rise[j]
            jacobian[i, delay] -= step[i, n + j] * slope[j]
        z[i] = (mean[i] + after[i]) / 2
    for e in range(len(layout.entries)):
        unknown, row, column, index = layout.entries[e]
        factor = 1.0 if index < 0 else slopes[index]
        change = factor * (mean[n + unknown] - (0.0 if index < 0 else origin[unknown]))
        if row < n:
            for i in range(n):
                effect = step[i, n + 2 * r + row] * z[column]
                jacobian[i, n + unknown] += factor * effect
                after[i] += change * effect
    for i in range(n):
        mean[i] = after[i]
    mean[delay] = min(max(mean[delay], -_LONGEST_DELAY), _LONGEST_DELAY)


@kernel
def _step_covariance(
    layout: Layout,
    jacobian: Floats,
    moved: Floats,
    wander: Floats,
    process: Floats,
    mean: Floats,
    covariance: Floats,
) -> None:
    """P ← FPFᵀ + Q, and the drift of θ. Only x's rows of F are dense. Overwrites `moved`."""
    n = layout.n
    m = layout.drifting
    size = len(mean)
    dt = layout.dt
    decay = math.exp(-dt / _RAMP)
    for side in range(2):  # the rows, and after the transposition the columns
        for i in range(n):
            for j in range(size):
                moved[i, j] = 0.0
            for k in range(n + m + 1):
                for j in range(size):
                    moved[i, j] += jacobian[i, k] * covariance[k, j]
        for j in range(size):
            for i in range(n):
                covariance[i, j] = moved[i, j]
            for i in range(n, n + m):
                covariance[i, j] += dt * covariance[i + m + 1, j]
                covariance[i + m + 1, j] *= decay
        for i in range(size):
            for j in range(i):
                # The second time it is only made symmetric: an unstable F magnifies any asymmetry.
                covariance[i, j], covariance[j, i] = (
                    covariance[j, i],
                    covariance[j, i] if side else covariance[i, j],
                )
    for i in range(n):
        covariance[i, i] += process[i]
    for i in range(n, n + m):
        mean[i] += dt * mean[i + m + 1]
        mean[i + m + 1] *= decay
        covariance[i, i] += wander[0, i - n]
        covariance[i + m + 1, i + m + 1] += wander[1, i - n]
