"""What the simulation asks of an aircraft, and any python-control system as one."""

from typing import Protocol

import control
import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.flight.user_code import values_from
from simid.model.model import Model


class Plant(Protocol):
    """One flight of an aircraft, in steps of equal length. Signals are in the model's order."""

    def output(self, u: Floats) -> Floats:
        """The true outputs now, with the surfaces at `u`."""

    def advance(self, begin: Floats, end: Floats) -> None:
        """Fly one step while the surfaces run in a straight line from `begin` to `end`."""


class Aircraft(Protocol):
    """An aircraft made ready for one run. Each controller flies a plant of its own.

    `truth` (N, p) holds the true parameters at each step, and NaN where they are not known.
    `feedthrough` says whether the outputs may depend on the surfaces directly.
    `notes` collects what a user must be told about its flights.
    """

    truth: Floats
    feedthrough: bool
    notes: list[str]

    def start(self) -> Plant:
        """A new flight from the initial state."""


class SystemAircraft:
    """A user's continuous-time python-control system, linear or not, starting from rest."""

    feedthrough = True

    def __init__(
        self, system: control.NonlinearIOSystem, model: Model, truth: Floats, dt: float
    ) -> None:
        if not isinstance(system, control.NonlinearIOSystem) or system.isdtime(strict=True):
            raise InputError("plant must be a continuous-time control.ss or control.nlsys system")
        wanted, given = (len(model.inputs), len(model.outputs)), (system.ninputs, system.noutputs)
        if wanted != given:
            raise InputError(
                f"plant must have the model's {wanted} inputs and outputs, not {given}"
            )
        if system.nstates is None:
            raise InputError("plant does not say how many states it has; give nlsys states=")
        self._system, self._dt, self.truth = system, dt, truth
        self.notes: list[str] = []

    def start(self) -> Plant:
        """A new flight from rest."""
        return _IntegratedPlant(self._system, self._dt)


class _IntegratedPlant:
    """Classical Runge-Kutta steps that never straddle a sample, so no pulse is stepped over."""

    def __init__(self, system: control.NonlinearIOSystem, dt: float) -> None:
        self._system, self._dt, self._steps = system, dt, 0
        self._x = np.zeros(system.nstates)
        rest, nudge = np.zeros(system.ninputs), 1e-6
        rates = [self._rates(0.0, x, rest) for x in (self._x, *nudge * np.eye(len(self._x)))]
        if not np.isfinite(rates).all():
            raise InputError("plant is not finite at rest; make its states deviations from trim")
        slopes = (np.array(rates)[1:] - rates[0]) / nudge
        fastest = np.abs(np.linalg.eigvals(slopes)).max(initial=0.0)
        if not fastest * dt < 100:
            raise InputError(f"plant has a pole at {fastest:.3g} rad/s; set a shorter step")
        self._parts = max(1, int(np.ceil(4 * fastest * dt)))

    def output(self, u: Floats) -> Floats:
        system, time = self._system, self._steps * self._dt
        return values_from("plant's output", time, system.noutputs, system.output, time, self._x, u)

    def _rates(self, time: float, x: Floats, u: Floats) -> Floats:
        return values_from("plant's update", time, len(x), self._system.dynamics, time, x, u)

    def advance(self, begin: Floats, end: Floats) -> None:
        def slope(share: float, x: Floats) -> Floats:
            u = begin + share * (end - begin)
            return self._rates((self._steps + share) * self._dt, x, u)

        x, part = self._x, 1 / self._parts
        h = part * self._dt
        for i in range(self._parts):
            k1 = slope(i * part, x)
            k2 = slope((i + 0.5) * part, x + h / 2 * k1)
            k3 = slope((i + 0.5) * part, x + h / 2 * k2)
            k4 = slope((i + 1) * part, x + h * k3)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        self._x, self._steps = x, self._steps + 1
