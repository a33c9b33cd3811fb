"""Actuators of first or second order, with a delay, a rate limit and position limits."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.base.settings import NonNegative, Number, Positive, Settings
from simid.flight.faults import Fault

LAG, FREQUENCY, DAMPING, RATE, LOW, HIGH, DELAY, DEAF, TARGET = range(9)
"""The columns of `actuator_table`. A DEAF surface goes to its TARGET, or stays if that is NaN."""

POSITION, VELOCITY, EXCESS, BEGIN, END, SHOWN = range(6)
"""The rows of the actuators' state. EXCESS is the motion that the limits denied in the last step.
The airframe feels that step as a straight line from BEGIN to END, and the history shows SHOWN."""

_PERFECT_LAG = 0.02  # s: what a fault slows, in an actuator that has no lag of its own


class Actuator(Settings):
    """`lag` is a time constant in seconds; or else `frequency` (rad/s) and `damping` make it of
    second order. `rate` is a limit per second. Trim is at zero."""

    lag: NonNegative = 0.0
    frequency: Annotated[Positive, Field(le=1e5)] | None = None
    damping: Annotated[Positive, Field(le=100)] = 0.7
    delay: Annotated[NonNegative, Field(le=1e6)] = 0.0
    rate: Positive | None = None
    limits: tuple[Number, Number] | None = None

    def time_constant(self, slowing: float = 1.0) -> float:
        """The lag when so many times slower, or the one with the same delay at low frequency."""
        lag, frequency, damping, *_ = self.row(slowing)
        return 2 * damping / frequency if frequency else lag

    def row(self, slowing: float = 1.0) -> list[float]:
        """Its row of `actuator_table`, at so many times slower than it should be."""
        lag = (self.lag or _PERFECT_LAG * (slowing > 1 and not self.frequency)) * slowing
        speeds = (
            lag,
            (self.frequency or 0.0) / slowing,
            self.damping,
            (self.rate or math.inf) / slowing,
        )
        return [*speeds, *(self.limits or (-math.inf, math.inf)), self.delay, 0.0, 0.0]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.limits and not self.limits[0] <= 0 <= self.limits[1]:
            raise ValueError("limits must be [low, high] about the trim position, which is zero")
        if self.lag and self.frequency:
            raise ValueError(
                "give lag for a first-order actuator or frequency for a second-order one"
            )
        return self


def actuator_table(
    actuators: dict[str, Actuator], faults: Sequence[Fault], time: Floats
) -> tuple[Floats, Ints]:
    """The actuators' figures at first and after each fault, and which of those holds at each
    time."""
    failing = sorted((each for each in faults if each.actuator), key=lambda each: each.time)
    table = np.array([[each.row() for each in actuators.values()]] * (len(failing) + 1))
    for k, fault in enumerate(failing):
        assert fault.actuator
        row = actuators[fault.actuator].row(fault.slowing if fault.kind == "slow" else 1.0)
        if fault.kind != "slow":
            unsaid = math.nan if fault.kind == "stuck" else 0.0
            row[DEAF] = 1.0
            row[TARGET] = unsaid if fault.value is None else fault.value
        table[k + 1 :, list(actuators).index(fault.actuator)] = row
    return table, np.searchsorted([each.time for each in failing], time + 1e-9)


@kernel
def move(
    figures: Floats, state: Floats, j: int, command: float, since: float, until: float, dt: float
) -> bool:
    """Let surface j follow `command` between two shares of a step; True if it met a limit.

    Call it for each part of the step in turn, from zero on. BEGIN and END are those of the
    straight line with the same mean and first moment as the surface's path.
    """
    lag = figures[j, LAG]
    frequency = figures[j, FREQUENCY]
    low = figures[j, LOW]
    high = figures[j, HIGH]
    position = state[POSITION, j]
    velocity = state[VELOCITY, j]
    damping = 2 * figures[j, DAMPING]
    if since == 0.0:
        state[EXCESS, j] = 0.0
        state[BEGIN, j] = 0.0
        state[END, j] = 0.0
        state[SHOWN, j] = position
    if figures[j, DEAF]:
        command, velocity = (
            (position, 0.0) if math.isnan(figures[j, TARGET]) else (figures[j, TARGET], velocity)
        )
    parts = 1 + int(4.0 * frequency * max(1.0, damping) * (until - since) * dt)
    share = (until - since) / parts
    limited = False
    h = share * dt
    for part in range(parts):
        free = command
        if frequency:
            # The Taylor series of the response, whose terms obey the same equation.
            error = position - command
            speed = velocity
            term = 1.0
            free = position
            for order in range(1, 7):
                error, speed = speed, -frequency * (frequency * error + damping * speed)
                term *= h / order
                free = free + term * error
                velocity = velocity + term * speed
            velocity = min(max(velocity, -figures[j, RATE]), figures[j, RATE])
        elif lag:
            free = position - math.expm1(-h / lag) * (command - position)
        reach = figures[j, RATE] * h
        new = (
            min(max(free, position - reach, low), position + reach, high)
            if math.isfinite(free)
            else free
        )
        if new != free:
            velocity = 0.0 if new <= low or new >= high else velocity
            if not figures[j, DEAF]:
                state[EXCESS, j] += free - new
                # A surface without lag cannot reach anything in the sliver before a late command.
                limited |= share > 0.02 or parts > 1
        start = position if lag or frequency else new
        mean = (start + new) / 2
        middle = since + (part + 0.5) * share - 0.5
        rise = 12.0 * share * (mean * middle + (new - start) * share / 12)
        state[BEGIN, j] += share * mean - rise / 2
        state[END, j] += share * mean + rise / 2
        position = new
    state[POSITION, j] = position
    state[VELOCITY, j] = velocity
    if not (lag or frequency):
        state[SHOWN, j] = (state[BEGIN, j] + state[END, j]) / 2
    return limited
