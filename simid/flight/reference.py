"""The reference model: how the pilot wants each commanded output to respond."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from simid.base.arrays import Floats
from simid.base.settings import Positive
from simid.flight.filters import accumulated
from simid.flight.signals import Signal, generate
from simid.numerics.discretise import discretise

REFERENCE_STATES = 3
"""For each command: the response, its rate, and the pilot's command itself."""


class Command(Signal):
    """A pilot command and its second-order reference model, with `frequency` in rad/s.

    `weight` multiplies this output's error in the tracking figure, to reconcile units.
    """

    frequency: Annotated[Positive, Field(le=1e6)] = 2.0
    damping: Annotated[Positive, Field(le=1e6)] = 0.8
    weight: Positive = 1.0

    @property
    def reference_model(self) -> "Command":
        """This command's response and weight, without what the pilot will do."""
        return Command(frequency=self.frequency, damping=self.damping, weight=self.weight)

    def transition(self, dt: float) -> Floats:
        """One step of (response, its rate, the held command)."""
        w = self.frequency
        a = np.array([[0, 1, 0], [-w * w, -2 * self.damping * w, w * w], [0, 0, 0]], dtype=float)
        return discretise(a, dt, 0)


def reference_states(commands: Sequence[Command], time: Floats) -> Floats:
    """(N, m, 3): for each command its response, the rate of that, and the command itself."""
    states = np.zeros((len(time), len(commands), REFERENCE_STATES))
    states[:, :, 2] = generate(commands, time)
    for j, command in enumerate(commands):
        step = command.transition(time[1] - time[0])
        states[1:, j, :2] = accumulated(step[:2, :2], states[:-1, j, 2:] * step[:2, 2])
    return states
