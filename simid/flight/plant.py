"""What the simulation asks of an aircraft, and any python-control system as one."""

from typing import Any, Protocol

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.flight.integration import ROUGH_TOLERANCE, Adaptive, Exact
from simid.flight.user_code import values_from
from simid.flight.wiring import connect
from simid.model.model import Model

_ROUGH = (
    "The plant switches or moves so quickly that some steps were integrated only to about "
    f"{ROUGH_TOLERANCE:.1%}. Set a shorter step to check the result."
)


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
    """A user's continuous-time python-control system, linear or not, starting from rest.

    `inputs` and `outputs` hold the system's index for each of the model's signals.
    """

    feedthrough = True

    def __init__(self, system: Any, model: Model, truth: Floats, dt: float) -> None:
        import control  # which takes a second, and the built-in aircraft does without it

        if not isinstance(system, control.NonlinearIOSystem) or system.isdtime(strict=True):
            raise InputError("plant must be a continuous-time control.ss or control.nlsys system")
        self.linear = isinstance(system, control.StateSpace)
        if system.nstates is None:
            raise InputError("plant does not say how many states it has; give nlsys states=")
        if len(system.input_labels) != system.ninputs or (
            len(system.output_labels) != system.noutputs
        ):
            raise InputError("plant must list its inputs and outputs, each with a name of its own")
        self.system = system
        self.dt = dt
        self.truth = truth
        self.inputs, on_inputs = connect("inputs", model.inputs, system.input_labels)
        self.outputs, on_outputs = connect("outputs", model.outputs, system.output_labels)
        self.notes: list[str] = [note for note in (on_inputs, on_outputs) if note]

    def start(self) -> Plant:
        """A new flight from rest."""
        return _SystemPlant(self)


class _SystemPlant:
    def __init__(self, aircraft: SystemAircraft) -> None:
        self._aircraft = aircraft
        self._steps = 0
        system = self._system = aircraft.system
        self._x = np.zeros(system.nstates)
        if not np.isfinite(self._rates(0.0, self._x, np.zeros(system.ninputs))).all():
            raise InputError("plant is not finite at rest; make its states deviations from trim")
        self._method = (
            Exact(system.A, system.B, aircraft.dt)
            if aircraft.linear
            else Adaptive(self._rates, system.nstates, aircraft.dt)
        )

    def output(self, u: Floats) -> Floats:
        system = self._system
        time = self._steps * self._aircraft.dt
        if not np.isfinite(self._x).all():
            return np.full(len(self._aircraft.outputs), np.nan)
        arguments = time, self._x, self._wired(u)
        values = values_from("plant's output", time, system.noutputs, system.output, *arguments)
        return values[self._aircraft.outputs]

    def advance(self, begin: Floats, end: Floats) -> None:
        time = self._steps * self._aircraft.dt
        self._x = self._method.step(time, self._x, self._wired(begin), self._wired(end))
        self._steps += 1
        if self._method.is_rough and _ROUGH not in self._aircraft.notes:
            self._aircraft.notes.append(_ROUGH)

    def _wired(self, u: Floats) -> Floats:
        """The plant's inputs, from the model's."""
        inputs = np.zeros(self._system.ninputs)
        inputs[self._aircraft.inputs] = u
        return inputs

    def _rates(self, time: float, x: Floats, u: Floats) -> Floats:
        return values_from("plant's update", time, len(x), self._system.dynamics, time, x, u)
