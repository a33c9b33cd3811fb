"""JSBSim as a python-control system in discrete time.

JSBSim keeps its own state, much of which it does not show: its engines, its actuators and the past
values of its integrators. So this system cannot start from any state, as others can. It starts
afresh whenever it is stepped at time zero, and refuses any step but the one that comes next.
"""

from typing import Any

import control
import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.flight.jsbsim_plant import JsbsimFlight, JsbsimSchedule
from simid.flight.plant import Plant
from simid.model.model import Model
from simid.model.sources import control_labels


class JsbsimSystem(control.NonlinearIOSystem):
    """The aircraft of a `schedule` with its autothrottle. The visible state is its outputs.

    An input is held through a step, unless the parameter `rise` says how far it rises in it.
    """

    def __init__(self, schedule: JsbsimSchedule) -> None:
        self.schedule = schedule
        self.flight: JsbsimFlight | None = None
        outputs = control_labels(schedule.equations.output_names)
        super().__init__(
            self._next_state,
            None,
            states=outputs,
            inputs=control_labels(schedule.equations.inputs),
            outputs=outputs,
            params={"rise": 0.0},
            dt=schedule.dt,
        )

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts its own flight, since one under way cannot be copied."""
        return vars(self) | {"flight": None}

    def _next_state(self, time: float, x: Floats, u: Floats, params: dict[str, Any]) -> Floats:
        step = round(time / self.dt)
        if step == 0:
            self.flight = JsbsimFlight(self.schedule)
        flight = self.flight
        if flight is None or step != flight.step or not flight.is_at(x):
            raise InputError(
                "JSBSim keeps its own state; fly this system from zero at time 0, a step at a time"
            )
        if step >= len(self.schedule.speed):
            raise InputError("JSBSim's schedule has ended; lengthen the scenario's duration")
        flight.advance(u, u + params["rise"])
        return flight.outputs.copy()


class JsbsimAircraft:
    """See `Aircraft`. `notes` says if a flight strayed from where the truth holds."""

    feedthrough = False

    def __init__(self, system: JsbsimSystem, model: Model, time: Floats) -> None:
        if not system.schedule.suits(model, time):
            raise InputError(
                "plant is a JSBSim system for another model, step or duration; "
                "take it from this scenario's to_system()"
            )
        self.system = system
        self.truth = system.schedule.truth[: len(time)]
        self.notes: list[str] = []

    def start(self) -> Plant:
        """A new flight from the trim at the first speed."""
        return _JsbsimPlant(self.system.copy(), self.notes)


class _JsbsimPlant:
    def __init__(self, system: JsbsimSystem, notes: list[str]) -> None:
        self.system = system
        self._notes = notes
        self._steps = 0
        self._x = np.zeros(system.nstates)

    def output(self, u: Floats) -> Floats:
        return self._x

    def advance(self, begin: Floats, end: Floats) -> None:
        system = self.system
        self._x = system.dynamics(self._steps * system.dt, self._x, begin, {"rise": end - begin})
        self._steps += 1
        if system.flight and system.flight.straying and not self._notes:
            self._notes.append(system.flight.straying)
