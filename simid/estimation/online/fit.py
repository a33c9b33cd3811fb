"""Fit one window: a few damped Gauss-Newton steps in θ and the window's initial state."""

import math
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError, require_known
from simid.estimation.online.settings import OnlineSettings
from simid.estimation.online.step import eliminate_state, solve_for_step
from simid.estimation.online.window import colour
from simid.estimation.predictor import predictor, predictor_inputs, steady_gain
from simid.model.model import Model
from simid.sensitivity.discretise import discretise
from simid.sensitivity.engine import Engine
from simid.sensitivity.work import Work

_LONGEST_STEP = 2.0  # in units of the initial uncertainty
_SETTLED = 0.05  # a step that promises less than this share of the cost needs no further pass


class Data(NamedTuple):
    """A window, with the variances of its outputs, its residuals and its sensor noise."""

    u: Floats
    y: Floats
    variance: Floats
    residual: Floats
    noise: Floats


class WindowFit(NamedTuple):
    """`cost` includes the prior, and is near one for each measurement when the model is right."""

    theta: Floats
    cost: float
    converged: bool
    reduced: Floats
    mean_squares: Floats


class WindowFitter:
    """Runs the sensitivity passes of a cycle and records them in `passes`."""

    def __init__(self, model: Model, dt: float, settings: OnlineSettings, engine: Engine) -> None:
        require_known("process_noise: the state", settings.process_noise, model.states)
        self._model, self._dt, self._settings, self._engine = model, dt, settings, engine
        self._process = np.array([settings.process_noise.get(name, 0.0) for name in model.states])
        self._from_outputs = np.linalg.pinv(model.system(model.start).C)
        parameters = model.tables.parameters.values()
        scales = [0.0 if each.fixed else each.size for each in parameters]
        self.units: Floats = settings.uncertainty * np.array(scales)
        self.per_unit = np.divide(1, self.units, out=np.zeros(len(scales)), where=self.units > 0)
        self.passes: list[Work] = []

    def fit(self, data: Data, theta: Floats, mean: Floats, precision: Floats) -> WindowFit | None:
        """The best θ from `theta` on, under a prior. None if the model gives no finite cost."""
        self.passes = []
        model, weights = self._model, 1 / data.residual
        signal = len(data.y) * float(data.variance @ weights)
        x0, gain, best = self._from_outputs @ data.y[0], None, None
        u, hold = data.u, str(self._settings.hold)
        if self._settings.form == "predictor":
            u, hold = predictor_inputs(u, data.y, hold), "delta"
        for _ in range(self._settings.iterations + 1):
            try:
                system = model.system(theta)
                if hold == "delta":
                    system = discretise(system, self._dt, self._settings.hold)
                    if gain is None:
                        gain = steady_gain(system, self._dt, self._process, np.sqrt(data.noise))
                    system = predictor(system, self._dt, gain)
                system = system.starting_at(x0, free=True)
                found = self._engine.normal_equations(system, u, data.y, self._dt, weights, hold)
                self.passes.append(found.work)
                reduced, state, fall = eliminate_state(
                    found.information, found.gradient, self.units
                )
                offset = (theta - mean) * self.per_unit
                cost = float(found.squares @ weights - fall + offset @ precision @ offset)
            except InputError:  # θ has left the domain of an expression
                cost = math.nan
            if not cost < (math.inf if best is None else best[0].cost * data.y.size * 1.01):
                if best is None:
                    return None
                theta, x0 = (3 * best[0].theta + theta) / 4, (3 * best[1] + x0) / 4
                continue
            if fall > 0.01 * signal + data.y.size:
                # So wrong an initial state distorts the sensitivities: put it right first.
                x0 = x0 + state[:, -1]
                continue
            below = np.maximum((model.lower - theta) / (self.units + 1e-300), -_LONGEST_STEP)
            above = np.minimum((model.upper - theta) / (self.units + 1e-300), _LONGEST_STEP)
            step, promised = solve_for_step(reduced, precision, offset, below, above)
            settled = fall + promised <= _SETTLED * max(cost, data.y.size)
            fit = WindowFit(theta, cost / data.y.size, settled, reduced, found.squares / len(u))
            best = (fit, x0 + state[:, -1])
            if settled:
                # Coloured residuals hold less information than their number suggests.
                predicted = self._engine.response(system, u, self._dt, hold)
                reduced = reduced / colour(data.y, predicted, weights)
                step, _ = solve_for_step(reduced, precision, offset, below, above)
                return fit._replace(theta=theta + step * self.units, reduced=reduced)
            theta, x0 = theta + step * self.units, best[1] - state[:, :-1] @ step
        return None if best is None else best[0]
