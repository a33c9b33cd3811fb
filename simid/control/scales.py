"""A natural size for every signal, so that a design does not depend on the user's units.

Each input gets the size that moves the commanded outputs by one, at the reference models'
frequency. Each state and output gets the size that those inputs give it. The sizes come from the
model's start values, so they are the same for every method and every design of a flight.
"""

from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats
from simid.flight.reference import Command
from simid.model.model import Model

# Times the frequency: a point in the right half-plane, where no mode is likely to be.
_TEST_POINT = 0.7 + 1j
_NOTHING = 1e-150  # a size whose square would underflow


class Scales(NamedTuple):
    """The sizes, and the `frequency` in rad/s at which they were taken."""

    frequency: float
    states: Floats
    inputs: Floats
    outputs: Floats

    @classmethod
    def of(cls, model: Model, commands: dict[str, Command]) -> "Scales":
        """A signal that no input reaches, or that reaches no command, is sized as best it can
        be."""
        system = model.system(model.start)
        frequency = float(np.exp(np.mean([np.log(each.frequency) for each in commands.values()])))
        resolvent = np.linalg.inv(frequency * _TEST_POINT * np.eye(system.n) - system.A)
        tracked = [model.outputs.index(name) for name in commands]
        weights = np.array([[each.weight] for each in commands.values()])
        seen = weights * system.C[tracked] @ resolvent
        inputs = 1 / _sizes(
            np.linalg.norm(seen @ system.B + weights * system.D[tracked], axis=0), 1.0
        )
        by_effect = frequency**-1 / _sizes(np.linalg.norm(seen, axis=0), 1 / frequency)
        states = _sizes(np.linalg.norm(resolvent @ system.B * inputs, axis=1), by_effect)
        outputs = np.linalg.norm(system.matrix[system.n :, :-2] * np.append(states, inputs), axis=1)
        return cls(frequency, states, inputs, _sizes(outputs, 1.0))


def _sizes(found: Floats, otherwise: Floats | float) -> Floats:
    """The sizes that were `found`, and `otherwise` where there is none."""
    return np.where(found > _NOTHING, found, otherwise)
