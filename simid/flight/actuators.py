"""Actuators of first or second order, with a delay, a rate limit and position limits.

`Actuator` is what a scenario says. `Servo` is the same as kernels read it, perhaps after a fault,
and `Surface` is the state that it moves. `FirstOrder` is the flight computer's own simple model.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.base.records import Record, Table
from simid.base.settings import NonNegative, Number, Positive, Settings
from simid.flight.faults import Fault
from simid.flight.signals import SAME_TIME

_PERFECT_LAG = 0.02  # s: what a fault slows, in an actuator that has no lag of its own
_PARTS_PER_RADIAN = 4.0  # of a second-order actuator's fastest pole, so that its series converges
_TAYLOR_TERMS = 6  # which leave an error of 1e-8 in such a part
_STRAIGHT = 1e-3  # of a lag: in a shorter time its response is a straight line, to rounding
_SLIVER = 0.02  # of a step: a surface reaches nothing in less, so that is no saturation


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
        if self.frequency:
            return 2 * self.damping / (self.frequency / slowing)
        if slowing > 1 and not self.lag:
            return _PERFECT_LAG * slowing
        return self.lag * slowing

    @property
    def travel(self) -> tuple[float, float]:
        """The lowest and the highest position, infinite if there are no limits."""
        return self.limits or (-math.inf, math.inf)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.limits and not self.limits[0] <= 0 <= self.limits[1]:
            raise ValueError("limits must be [low, high] about the trim position, which is zero")
        if self.lag and self.frequency:
            raise ValueError(
                "give lag for a first-order actuator or frequency for a second-order one"
            )
        return self


class Servo(Record):
    """An actuator's figures. It is of first order with a `lag`, and of second with a `frequency`.

    One that `ignores_commands` goes to its `target`, or stays where it is if that is NaN.
    """

    lag: float
    frequency: float
    damping: float
    rate: float
    low: float
    high: float
    delay: float
    ignores_commands: bool
    target: float


class Surface(Record):
    """Where a surface is, and what it did in the last step.

    The airframe feels that step as a straight line from `begin` to `end`, and the history has
    `shown`.
    """

    position: float
    velocity: float
    begin: float
    end: float
    shown: float
    commands_received: int


class FirstOrder(Record):
    """An actuator as the flight computer models it. In one sample it makes good a `share` of its
    error, but moves at most its `reach`, and stays between `low` and `high`."""

    share: float
    reach: float
    low: float
    high: float


def servos(actuators: Sequence[Actuator], slowing: Sequence[float]) -> Table[Servo]:
    """The figures of these actuators, each so many times slower than it should be."""
    table = Servo.table(len(actuators))
    pairs = list(zip(actuators, slowing, strict=True))
    table.lag[:] = [0.0 if each.frequency else each.time_constant(k) for each, k in pairs]
    table.frequency[:] = [(each.frequency or 0.0) / k for each, k in pairs]
    table.damping[:] = [each.damping for each in actuators]
    table.rate[:] = [(each.rate or math.inf) / k for each, k in pairs]
    table.low[:] = [each.travel[0] for each in actuators]
    table.high[:] = [each.travel[1] for each in actuators]
    table.delay[:] = [each.delay for each in actuators]
    return table


def first_order_models(
    actuators: Sequence[Actuator], slowing: Sequence[float], dt: float
) -> Table[FirstOrder]:
    """The same for the flight computer, which steps its models every `dt` seconds."""
    table = FirstOrder.table(len(actuators))
    pairs = list(zip(actuators, slowing, strict=True))
    lags = [each.time_constant(k) for each, k in pairs]
    table.share[:] = [-math.expm1(-dt / lag) if lag else 1.0 for lag in lags]
    table.reach[:] = [(each.rate or math.inf) / k * dt for each, k in pairs]
    table.low[:] = [each.travel[0] for each in actuators]
    table.high[:] = [each.travel[1] for each in actuators]
    return table


def servos_in_flight(
    actuators: dict[str, Actuator], faults: Sequence[Fault], time: Floats
) -> tuple[Table[Servo], Ints]:
    """The sound actuators' figures, then those after each fault; and for each time and surface,
    the index of the figures that are in force."""
    failing = sorted((each for each in faults if each.actuator), key=lambda each: each.time)
    failed = [actuators[str(fault.actuator)] for fault in failing]
    slowing = [fault.slowing if fault.kind == "slow" else 1.0 for fault in failing]
    table = servos([*actuators.values(), *failed], [1.0] * len(actuators) + slowing)
    in_force = np.tile(np.arange(len(actuators)), (len(time), 1))
    for index, fault in enumerate(failing, len(actuators)):
        if fault.kind != "slow":
            table[index].ignores_commands = True
            table[index].target = fault.target
        first = np.searchsorted(time, fault.time - SAME_TIME)
        in_force[first : first + 1, list(actuators).index(str(fault.actuator))] = index
    return table, np.maximum.accumulate(in_force)


@kernel
def follow(model: FirstOrder, position: float, command: float) -> tuple[float, float]:
    """Where a modelled surface is one sample later, and the motion that its limits denied it."""
    free = position + model.share * (command - position)
    new = _limited(free, position, model.reach, model.low, model.high)
    return new, free - new


@kernel
def _limited(free: float, position: float, reach: float, low: float, high: float) -> float:
    """The nearest to `free` that is within `reach` of the `position` and within the limits."""
    return min(max(free, position - reach, low), position + reach, high)


@kernel
def begin_step(surface: Surface) -> None:
    """Clear what `move` adds up over a step."""
    surface.begin = 0.0
    surface.end = 0.0
    surface.shown = surface.position


@kernel
def move(
    servo: Servo, surface: Surface, command: float, since: float, until: float, dt: float
) -> bool:
    """Let a surface follow `command` between two shares of a step; True if it met a limit.

    Call `begin_step`, and then this for each part of the step in turn.
    """
    if servo.ignores_commands:
        command = servo.target
        if math.isnan(command):
            command = surface.position
            surface.velocity = 0.0
    share = until - since
    if not math.isfinite(command):  # no limit may hide a law that has run away
        surface.position = command
        _add_to_line(surface, since, share, command, 0.0)
        return False
    if servo.frequency:
        is_limited = _move_second_order(servo, surface, command, since, share, dt)
    elif servo.lag:
        is_limited = _move_first_order(servo, surface, command, since, share, dt)
    else:
        is_limited = _move_at_once(servo, surface, command, since, share, dt)
    return is_limited and not servo.ignores_commands and share > _SLIVER


@kernel
def _move_at_once(
    servo: Servo, surface: Surface, command: float, since: float, share: float, dt: float
) -> bool:
    """`move` without lag: the surface jumps as far as it may in this time, and stays there."""
    reach = servo.rate * (share * dt)
    surface.position = _limited(command, surface.position, reach, servo.low, servo.high)
    _add_to_line(surface, since, share, surface.position, 0.0)
    surface.shown = (surface.begin + surface.end) / 2
    return surface.position != command


@kernel
def _move_first_order(
    servo: Servo, surface: Surface, command: float, since: float, share: float, dt: float
) -> bool:
    """`move` with a lag, exactly, however short that is. The surface runs at its rate limit while
    the lag asks for more, then closes in exponentially, and then rests if it has met a stop."""
    position = surface.position
    error = command - position
    free = position - math.expm1(-share * dt / servo.lag) * error
    is_limited = free != _limited(free, position, servo.rate * share * dt, servo.low, servo.high)
    stop = min(max(command, servo.low), servo.high)

    running = min(abs(error) / servo.rate - servo.lag, abs(stop - position) / servo.rate) / dt
    running = min(max(running, 0.0), share)
    if running > 0.0:
        rise = math.copysign(servo.rate * running * dt, error)
        _add_to_line(surface, since, running, position + rise / 2, rise)
        position += rise

    closing = share - running
    if stop != command:
        time_to_stop = servo.lag * math.log(max((command - position) / (command - stop), 1.0))
        closing = min(closing, time_to_stop / dt)
    lags = closing * dt / servo.lag
    position = _add_exponential(surface, since + running, closing, lags, position, command)

    resting = share - running - closing
    _add_to_line(surface, since + running + closing, resting, position, 0.0)
    surface.position = min(max(position, servo.low), servo.high)
    return is_limited


@kernel
def _add_exponential(
    surface: Surface, since: float, share: float, lags: float, position: float, command: float
) -> float:
    """`_add_to_line` for a piece that closes in on the `command` for so many time constants.
    Returns the position at its end."""
    error = command - position
    made_good = -math.expm1(-lags)
    if lags < _STRAIGHT:
        mean = position + error * made_good / 2
        rise = error * made_good
    else:
        mean_left = made_good / lags
        mean = command - error * mean_left
        rise = 12.0 * error * (mean_left / 2 - (mean_left - 1.0 + made_good) / lags)
    _add_to_line(surface, since, share, mean, rise)
    return position + error * made_good


@kernel
def _move_second_order(
    servo: Servo, surface: Surface, command: float, since: float, share: float, dt: float
) -> bool:
    """`move` for a second-order actuator, in parts so short that each is nearly straight."""
    fastest_pole = servo.frequency * max(1.0, 2 * servo.damping)
    parts = 1 + int(_PARTS_PER_RADIAN * fastest_pole * share * dt)
    part_share = share / parts
    seconds = part_share * dt
    is_limited = False
    for part in range(parts):
        position = surface.position
        free = _second_order(servo, surface, command, seconds)
        new = _limited(free, position, servo.rate * seconds, servo.low, servo.high)
        if new != free:
            is_limited = True
            if new <= servo.low or new >= servo.high:
                surface.velocity = 0.0
        mean = (position + new) / 2
        _add_to_line(surface, since + part * part_share, part_share, mean, new - position)
        surface.position = new
    return is_limited


@kernel
def _second_order(servo: Servo, surface: Surface, command: float, seconds: float) -> float:
    """The position after so many `seconds` if there were no limits. Updates the velocity.

    It sums the Taylor series of the response, whose derivatives all obey the same equation.
    """
    frequency = servo.frequency
    position = surface.position
    velocity = surface.velocity
    derivative = position - command
    next_derivative = velocity
    factor = 1.0
    for order in range(1, _TAYLOR_TERMS + 1):
        third = -frequency * (frequency * derivative + 2 * servo.damping * next_derivative)
        derivative = next_derivative
        next_derivative = third
        factor *= seconds / order
        position += factor * derivative
        velocity += factor * next_derivative
    surface.velocity = min(max(velocity, -servo.rate), servo.rate)
    return position


@kernel
def _add_to_line(surface: Surface, since: float, share: float, mean: float, rise: float) -> None:
    """Add a piece of the surface's path, with this `mean` and `rise`, to the line that is felt.

    That line has the mean and the first moment of the whole path, so the airframe gets the right
    impulse at the right time. A line that rises by one over a step has the moment 1/12.
    """
    off_centre = since + share / 2 - 0.5
    whole_rise = share * (12.0 * mean * off_centre + rise * share)
    surface.begin += share * mean - whole_rise / 2
    surface.end += share * mean + whole_rise / 2
