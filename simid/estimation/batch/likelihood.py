"""The likelihood of recorded manoeuvres, and its Gauss-Newton approximation.

With white noise of unknown variance on each output, the most likely variances are the mean
squared residuals, and what is left to minimise is N/2 · Σ log(variance). Its gradient is that of
least squares with the weights 1/variance.
"""

import copy
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Bools, Floats
from simid.base.errors import InputError
from simid.data.recording import Manoeuvre
from simid.estimation.batch.filter_error import kalman_predictor
from simid.estimation.batch.initial_state import from_first_sample, state_reader
from simid.estimation.batch.unknowns import lay_out
from simid.estimation.delay import delay_slope, delayed, with_free_delays
from simid.estimation.predictor import predictor, predictor_inputs
from simid.model.fit_settings import FitSettings
from simid.model.model import Model
from simid.model.system import System
from simid.sensitivity.discretise import discretise
from simid.sensitivity.engine import Engine

# Residuals below this share of an output's size are rounding, so noise-free data has an optimum.
_LEAST_NOISE = 1e-7


class Pass(NamedTuple):
    """One manoeuvre as the engine takes it."""

    system: System
    u: Floats
    dt: float
    hold: str


class Point(NamedTuple):
    """The unknowns `z`, and how well they explain the manoeuvres. A failure costs infinity."""

    z: Floats
    cost: float
    variance: Floats
    passes: tuple[Pass, ...] = ()
    residuals: tuple[Floats, ...] = ()


class Likelihood:
    """The cost of the unknowns, of which those marked in `free` may move.

    If `filtered`, the residuals are those of the predictor form, and otherwise of the plain model.
    """

    def __init__(
        self,
        model: Model,
        manoeuvres: Sequence[Manoeuvre],
        settings: FitSettings,
        theta: Floats,
        engine: Engine,
    ) -> None:
        self.model, self.manoeuvres, self.settings = model, manoeuvres, settings
        self.engine = engine
        self.unknowns = lay_out(model, manoeuvres, settings, theta)
        self.samples = sum(len(each.y) for each in manoeuvres)
        self.routes: Counter[str] = Counter()
        power = sum(_squares(each.y) for each in manoeuvres) / self.samples
        self._floor = _LEAST_NOISE**2 * np.where(power > 1e-200, power, 1.0)
        given = [model.tables.log.delay(name) for name in model.inputs]
        self._given_delays = np.array([0.0 if each == "estimate" else each for each in given])
        self._inputs = [delayed(each.u, each.dt, self._given_delays) for each in manoeuvres]
        self._with_outputs: dict[int, Floats] = {}  # the predictor's inputs, by manoeuvre
        self._reader = None
        if settings.x0 == "first-sample":
            self._reader = state_reader(model.system(theta), len(set(settings.gusts)))
        self.filtered = settings.estimator == "filter-error"
        self._choose(self.unknowns.free, None)

    def varying(self, free: Bools, gain: Floats | None = None) -> "Likelihood":
        """The same likelihood with other unknowns free; given a `gain`, that of its predictor."""
        other = copy.copy(self)
        other._choose(free, gain)
        return other

    def _choose(self, free: Bools, gain: Floats | None) -> None:
        self.free, self._gain = free, gain
        places = self.unknowns.places
        if self.filtered and gain is None:
            variances = np.arange(len(free))[self.unknowns.variances]
            places = tuple(np.concatenate([each, variances]) for each in places)
        rank = np.cumsum(free) - 1
        # For each manoeuvre: which of its system's parameters are free, and their rank among all.
        self.links = [(np.flatnonzero(free[each]), rank[each[free[each]]]) for each in places]

    def delays(self, z: Floats) -> Floats:
        """The delay of every input."""
        delays = self._given_delays.copy()
        delays[list(self.unknowns.delayed_inputs)] = z[self.unknowns.delays]
        return delays

    def at(self, z: Floats) -> Point:
        """The residuals and the cost at `z`."""
        try:
            passes = tuple(self._pass(z, i) for i in range(len(self.manoeuvres)))
        except InputError:  # an expression has left its domain
            return Point(z, math.inf, self._floor)
        residuals = tuple(
            manoeuvre.y - self.engine.response(*each)
            for manoeuvre, each in zip(self.manoeuvres, passes, strict=True)
        )
        variance = sum(map(_squares, residuals)) / self.samples + self._floor
        cost = self.samples / 2 * float(np.log(variance).sum())
        return Point(z, cost if math.isfinite(cost) else math.inf, variance, passes, residuals)

    def normal_equations(self, point: Point) -> tuple[Floats, Floats]:
        """The information matrix and the downhill gradient, over the free unknowns."""
        count = np.count_nonzero(self.free)
        information, gradient = np.zeros((count, count)), np.zeros(count)
        for manoeuvre, (system, u, dt, hold), (own, rank) in zip(
            self.manoeuvres, point.passes, self.links, strict=True
        ):
            part = self.engine.normal_equations(
                system, u, manoeuvre.y, dt, 1 / point.variance, hold
            )
            information[rank[:, None], rank] += part.information[own[:, None], own]
            gradient[rank] += part.gradient[own]
            self.routes[part.route] += 1
        return information, gradient

    def _pass(self, z: Floats, index: int) -> Pass:
        manoeuvre, unknowns, hold = self.manoeuvres[index], self.unknowns, self.settings.hold
        own, dt, u = z[unknowns.places[index]], manoeuvre.dt, self._inputs[index]
        system = self.model.system(own[: unknowns.delays.start])
        if unknowns.delayed_inputs:
            delays, logged = self.delays(z), manoeuvre.u
            slopes = [delay_slope(logged[:, j], dt, delays[j]) for j in unknowns.delayed_inputs]
            u = np.column_stack([delayed(logged, dt, delays), *slopes])
            system = with_free_delays(system, unknowns.delayed_inputs)
        if self._reader is not None:
            system = from_first_sample(system, self._reader, u[0], manoeuvre.y[0])
        elif self.settings.x0 == "estimate":
            system = system.starting_at(own[unknowns.delays.stop :], free=True)
        elif self.settings.x0 == "zero":
            system = system.starting_at(np.zeros(system.n))
        if self._gain is not None:
            system = predictor(discretise(system, dt, hold), dt, self._gain)
        elif self.filtered:
            system = kalman_predictor(discretise(system, dt, hold), dt, z[unknowns.variances])
        else:
            return Pass(system, u, dt, hold)
        if unknowns.delayed_inputs or index not in self._with_outputs:
            self._with_outputs[index] = predictor_inputs(u, manoeuvre.y, hold)
        return Pass(system, self._with_outputs[index], dt, "delta")


def _squares(signals: Floats) -> Floats:
    """Each column's sum of squares; the product is several times quicker than a sum by axis."""
    return (signals.T @ signals).diagonal()
