"""Actuators with a lag, a rate limit and position limits."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.base.settings import NonNegative, Number, Positive, Settings


class Actuator(Settings):
    """`lag` is a time constant in seconds and `rate` a limit per second. Trim is at zero."""

    lag: NonNegative = 0.0
    rate: Positive | None = None
    limits: tuple[Number, Number] | None = None

    @model_validator(mode="after")
    def _around_trim(self) -> Self:
        if self.limits and not self.limits[0] <= 0 <= self.limits[1]:
            raise ValueError("limits must be [low, high] about the trim position, which is zero")
        return self


class Actuators:
    """The surfaces of one flight.

    During a step a surface runs in a straight line from `begin` to `position`; one without lag
    jumps there at once. `excess` is the motion that the limits denied in the last step.
    """

    def __init__(self, actuators: Sequence[Actuator], dt: float) -> None:
        self._table = np.array(
            [
                (
                    -math.expm1(-dt / each.lag) if each.lag else 1.0,
                    (each.rate or math.inf) * dt,
                    *(each.limits or (-math.inf, math.inf)),
                )
                for each in actuators
            ]
        )
        self._state = np.zeros((3, len(actuators)))
        self.begin, self.position, self.excess = self._state
        self.saturated_steps = 0

    def move(self, command: Floats, probing: Floats) -> None:
        """Follow the sum of `command` and `probing` for one step."""
        self.saturated_steps += _move(self._table, self._state, command, probing)


@kernel
def _move(table: Floats, state: Floats, command: Floats, probing: Floats) -> bool:
    saturated = False
    for i in range(len(table)):
        share, reach, low, high = table[i, 0], table[i, 1], table[i, 2], table[i, 3]
        old = state[1, i]
        free = old + share * (command[i] + probing[i] - old)
        new = min(max(free, old - reach, low), old + reach, high) if math.isfinite(free) else free
        state[0, i] = new if share == 1.0 else old
        state[1, i] = new
        state[2, i] = free - new
        saturated |= new != free
    return saturated
