"""The physical side of one flight. Controllers reach it only through the sensors."""

import numpy as np

from simid.base.arrays import Floats
from simid.flight.actuators import Actuators
from simid.simulation.world import World

_RUNAWAY = 1e6  # the bound on an output that the scenario's envelope does not name


class Airframe:
    """The plant and its actuators, with the history of (outputs, surfaces) at every step.

    A row is complete once its step has been flown, because only then is it known where a
    surface without lag stood during the step.
    """

    def __init__(self, world: World) -> None:
        model, envelope = world.scenario.model, world.scenario.settings.envelope
        self._world, self._plant = world, world.aircraft.start()
        self._bounds = np.array([envelope.get(name, _RUNAWAY) for name in model.outputs])
        self.actuators = Actuators(world.actuators, world.dt)
        self.command: Floats = np.zeros(len(model.inputs))
        self.history = np.zeros((world.steps + 1, len(model.outputs) + len(model.inputs)))
        self.outputs, self.surfaces = np.split(self.history, [len(model.outputs)], axis=1)
        self.outputs[0] = self._plant.output(self.actuators.position)
        self.step = self._checked = 0
        self.diverged_step: int | None = None

    def fly_to(self, step: int) -> None:
        """Advance with the command held."""
        plant, actuators, world = self._plant, self.actuators, self._world
        for k in range(self.step, step):
            actuators.move(self.command, world.probing[k])
            self.surfaces[k], self.surfaces[k + 1] = actuators.begin, actuators.position
            if world.aircraft.feedthrough:
                self.outputs[k] = plant.output(actuators.begin)
            plant.advance(actuators.begin, actuators.position)
            self.outputs[k + 1] = plant.output(actuators.position)
            self.step = k + 1

    def has_diverged(self) -> bool:
        """Whether an output has left the envelope. Checking many steps at once costs less."""
        if self.diverged_step is None:
            rows = slice(self._checked, self.step + 1)
            inside = np.abs(self.outputs[rows]) <= self._bounds
            if not inside.all():
                self.diverged_step = self._checked + int(np.argmin(inside.all(axis=1)))
            self._checked = self.step
        return self.diverged_step is not None
