"""The online identifier: a sliding window, and a memory of the windows before it.

The memory is a mean and a covariance for θ, which widens as time passes because the aircraft may
drift. It widens faster while θ̂ is moving, so it is short during a manoeuvre through the envelope
and long in steady flight. Windows overlap, so each counts only with its share of new samples.
"""

import contextlib
import math
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simid.base import limits
from simid.base.arrays import Floats, positive_number, real_array
from simid.base.errors import InputError
from simid.estimation.online.cost import IdentifierCost
from simid.estimation.online.fit import Data, WindowFit, WindowFitter
from simid.estimation.online.interface import Estimate, Status
from simid.estimation.online.settings import OnlineSettings
from simid.estimation.online.step import absorb, invert, widen
from simid.estimation.online.window import Window, spread
from simid.model.model import Model, require_model
from simid.sensitivity.engine import Engine

_TREND = 1 / 2  # of the window: the time over which the trend of θ̂ is averaged
_SHORTEST = 1 / 3  # of the window: less is not fitted
_LEAP = 2.5  # a move of more initial uncertainties than this needs a full window behind it
_BLIND = 0.3  # a parameter is undetermined while this much of its first uncertainty is left
_UNEXPLAINED = 0.25  # a fit that leaves more of the outputs' variance than this has failed


class _Belief(NamedTuple):
    theta: Floats
    covariance: Floats
    trend: Floats  # the recent rate of change of θ̂
    guess: Floats  # where the next fit starts: θ, or an iterate that has not yet earned trust
    residual: Floats | None  # the variances that weight the outputs
    settled: bool  # whether a fit has been trusted since the start or the last change
    seen: int  # the samples given so far, at the last cycle
    used: int  # and at the last cycle that was trusted


class OnlineIdentifier:
    """Estimates θ from samples `dt` apart: `add` each as it comes, and `update` once a cycle.

    `settings` are the keys of a scenario's [identifier] table, except `rate`.
    """

    def __init__(
        self, model: Model, dt: float, *, method: str = "cm", threads: int = 1, **settings: Any
    ) -> None:
        require_model(model)
        self._model, self._dt = model, positive_number("dt", dt)
        self._settings = OnlineSettings.parse(settings)
        samples = self._settings.window / self._dt
        _check_size(model, self._settings, samples)
        if samples < 12:
            raise InputError(f"window holds {samples:.0f} samples; lengthen it to at least 12")
        self._window = Window(round(samples), len(model.inputs), len(model.outputs))
        self._fitter = WindowFitter(model, self._dt, self._settings, Engine(method, threads))
        start = model.start.copy()
        self._belief = self._before = _Belief(
            start, np.eye(len(start)), 0 * start, start, None, False, 0, 0
        )
        self.estimate = self._report("filling")

    def add(self, u: ArrayLike, y: ArrayLike) -> None:
        """Take one sample of the inputs and outputs, or several as rows."""
        r, q = len(self._model.inputs), len(self._model.outputs)
        with contextlib.suppress(ValueError):  # ragged rows are refused below
            if np.ndim(y) < 2:
                u, y = [np.atleast_1d(u)], [np.atleast_1d(y)]
        outputs = real_array("y", y, (None, q))
        self._window.extend(real_array("u", u, (len(outputs), r)), outputs)

    def update(self) -> Estimate:
        """Run one cycle. θ̂ moves only if the status is "updated"."""
        self._before = belief = self._belief
        window, settings = self._window, self._settings
        elapsed = (window.total - belief.seen) * self._dt
        self._belief = belief = belief._replace(
            covariance=widen(belief.covariance, self._diffusion() * elapsed),
            trend=belief.trend * math.exp(-elapsed / (_TREND * settings.window)),
            seen=window.total,
        )
        self._fitter.passes = []
        status: Status = "filling"
        if window.count >= _SHORTEST * window.size and window.total > belief.used:
            variance, noise = spread(window.y)
            if (variance > settings.excitation**2 * noise).any():
                residual = noise if belief.residual is None else belief.residual
                status = self._identify(
                    Data(window.u, window.y, variance, np.maximum(residual, 1e-8 * variance), noise)
                )
            else:
                status = "no excitation"
        self.estimate = self._report(status)
        return self.estimate

    def discard(self) -> None:
        """Forget what the last `update` found, as when the computer abandons the cycle."""
        self._belief = self._before
        self.estimate = self._report("failed")

    def restart(self) -> None:
        """Empty the window, as after a gap in the data. θ̂ and its uncertainty are kept."""
        self._window.clear()

    def _identify(self, data: Data) -> Status:
        belief, count = self._belief, len(data.y)
        share = min(1.0, (belief.seen - belief.used) / count)
        precision = invert(belief.covariance, 1 / share)
        fit = self._fitter.fit(data, belief.guess, belief.theta, precision)
        if fit is None:
            self._belief = belief._replace(guess=belief.theta)
            return "failed"
        # Noise-free data would make the slightest drift look like a jump: allow 1% of the signal.
        allowed = self._settings.change + 1e-4 * float(np.mean(data.variance / data.residual))
        if fit.cost > allowed and belief.settled:
            self._window.clear()
            self._belief = belief._replace(
                covariance=np.eye(len(belief.theta)), guess=belief.theta, settled=False
            )
            return "change detected"
        leap = np.abs((fit.theta - belief.theta) * self._fitter.per_unit).max(initial=0.0)
        early = count < self._window.size and leap > _LEAP
        if not fit.converged or fit.cost > allowed or early:
            residual = fit.mean_squares if fit.converged else belief.residual
            self._belief = belief._replace(guess=fit.theta, residual=_above(residual, data))
            return "settling"
        excess = fit.mean_squares - 2 * data.noise - _UNEXPLAINED * data.variance
        if excess @ (1 / data.residual) > 0:
            self._belief = belief._replace(guess=belief.theta)
            return "failed"
        self._remember(fit, data, precision, share)
        return "updated"

    def _remember(self, fit: WindowFit, data: Data, precision: Floats, share: float) -> None:
        """Take a trusted fit into the memory."""
        belief, model, fitter = self._belief, self._model, self._fitter
        move = (fit.theta - belief.theta) * fitter.per_unit
        move, covariance = absorb(fit.reduced, precision, share, move)
        theta = np.minimum(np.maximum(belief.theta + move * fitter.units, model.lower), model.upper)
        residual = _above(data.residual + share * (fit.mean_squares - data.residual), data)
        trend = belief.settled * (belief.trend + move / (_TREND * self._settings.window))
        seen = belief.seen
        self._belief = _Belief(theta, covariance, trend, theta, residual, True, seen, seen)

    def _diffusion(self) -> float:
        """How fast the variances grow: by the expected drift, and more while θ̂ is on the move."""
        settings, trend = self._settings, self._belief.trend
        moving = float(trend @ trend) / max(len(trend), 1) * settings.window
        return (settings.drift / settings.uncertainty) ** 2 + moving

    def _report(self, status: Status) -> Estimate:
        belief, settings = self._belief, self._settings
        # θ̂ describes the middle of the window, so the drift since then is uncertain too.
        drifted = self._diffusion() * settings.window / 2
        variances, units = belief.covariance.diagonal(), self._fitter.units
        stderr = units * np.sqrt(variances + drifted)
        wide = ((variances > _BLIND**2) & (units > 0)).tolist()
        undetermined = tuple(compress(self._model.parameter_names, wide))
        time = max(self._window.total - 1, 0) * self._dt
        cost = IdentifierCost(tuple(self._fitter.passes), settings.form == "predictor")
        return Estimate(
            belief.theta.copy(),
            stderr,
            status=status,
            undetermined=undetermined,
            time=time,
            cost=cost,
        )


def _check_size(model: Model, settings: OnlineSettings, samples: float) -> None:
    n, r, q = len(model.states), len(model.inputs), len(model.outputs)
    limits.check("samples in the window", samples, limits.FLIGHT_STEPS, "shorten it")
    # The window is kept twice over, and a fit makes copies of it.
    limits.check("numbers in the window", 4 * samples * (r + q), limits.ARRAY_ENTRIES, "shorten it")
    if settings.form == "predictor":
        slopes = (len(model.start) + n + q) * (n + q) * (n + q + 2 * r)
        remedy = "reduce the model"
        limits.check("derivatives of the predictor", slopes, limits.ARRAY_ENTRIES // 8, remedy)


def _above(residual: Floats | None, data: Data) -> Floats | None:
    """`residual`, kept from zero when the data has no noise."""
    return None if residual is None else np.maximum(residual, 1e-4 * data.noise)
