"""A nonlinear python-control system in continuous time, integrated from its own functions."""

from typing import Any

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.flight.integration import ROUGH_TOLERANCE, RungeKutta
from simid.flight.plant import Plant, initial_state
from simid.flight.user_code import values_from
from simid.flight.wiring import Wiring

_ROUGH = (
    "The plant switches or moves so quickly that some steps were integrated only to about "
    f"{ROUGH_TOLERANCE:.1%}. Set a shorter step to check the result."
)


class NonlinearAircraft:
    """A `NonlinearIOSystem`, made ready for the steps at `time`. See `Aircraft`."""

    feedthrough = True

    def __init__(self, system: Any, wiring: Wiring, truth: Floats, time: Floats) -> None:
        self.system = system
        self.wiring = wiring
        self.truth = truth
        self.dt = float(time[1] - time[0])
        self.notes = list(wiring.notes)

    def start(self) -> Plant:
        """A new flight from the initial state."""
        return _NonlinearPlant(self)


class _NonlinearPlant:
    def __init__(self, aircraft: NonlinearAircraft) -> None:
        system = aircraft.system
        self._aircraft = aircraft
        self._system = system
        self._steps = 0
        self._x = initial_state(system)
        if not np.isfinite(self._rates(0.0, self._x, np.zeros(system.ninputs))).all():
            raise InputError("plant is not finite at rest; make its states deviations from trim")
        self._method = RungeKutta(self._rates, system.nstates, aircraft.dt)

    def output(self, u: Floats) -> Floats:
        system = self._system
        outputs = self._aircraft.wiring.outputs
        time = self._steps * self._aircraft.dt
        if not np.isfinite(self._x).all():
            return np.full(len(outputs), np.nan)
        arguments = time, self._x, self._wired(u)
        values = values_from("plant's output", time, system.noutputs, system.output, *arguments)
        return values[outputs]

    def advance(self, begin: Floats, end: Floats) -> None:
        time = self._steps * self._aircraft.dt
        self._x = self._method.step(time, self._x, self._wired(begin), self._wired(end))
        self._steps += 1
        if self._method.is_rough and _ROUGH not in self._aircraft.notes:
            self._aircraft.notes.append(_ROUGH)

    def _wired(self, u: Floats) -> Floats:
        """The plant's inputs, from the model's."""
        inputs = np.zeros(self._system.ninputs)
        inputs[self._aircraft.wiring.inputs] = u
        return inputs

    def _rates(self, time: float, x: Floats, u: Floats) -> Floats:
        return values_from("plant's update", time, len(x), self._system.dynamics, time, x, u)
