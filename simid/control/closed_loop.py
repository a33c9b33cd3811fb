"""A linear aircraft with its hardware and a law's gains, as one sampled system."""

import math
from typing import NamedTuple

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.base.records import Record, Table
from simid.flight.actuators import Servo
from simid.numerics import dense
from simid.numerics.discretise import discretise

_ROUNDING = 1e-9  # of a step, in a delay that is meant to be a whole number of them
_RUNAWAY = 1e30  # norm of a power of the step, beyond which no transient explains it
_NEUTRAL = 1e6  # norm of the last power; a mode that is only neutral stays below it


class SensorModel(Record):
    """The linear part of a sensor. There is one for each output and then each surface."""

    lag: float
    delay: float
    gain: float = 1.0


class SampledPlant(NamedTuple):
    """x[k+1] = a·x + b·commands, and the sensors read c·x."""

    a: Floats
    b: Floats
    c: Floats


@kernel
def sampled_plant(
    matrix: Floats, n: int, servos: Table[Servo], sensors: Table[SensorModel], dt: float
) -> SampledPlant:
    """From the commands to the sensors, without the delays. `matrix` starts as [[A, B], [C, D]].

    The state is x, each surface's position, the rates of the second-order ones, and the lagging
    sensors. A surface without lag holds the last command, which is what the law then reads.
    """
    rates, c = _continuous_plant(matrix, n, servos, sensors)
    size = len(rates)
    step = discretise(rates, dt, 0)
    a = dense.leading(step, size)
    b = dense.zeros(size, len(servos))
    for j in range(len(servos)):
        servo = servos[j]
        for i in range(size):
            if servo.lag or servo.frequency:
                b[i, j] = step[i, size + j]
            else:  # the command takes the place of the position at once
                b[i, j] = step[i, n + j]
                a[i, n + j] = 0.0
            if servo.ignores_commands:
                b[i, j] = 0.0
    return SampledPlant(a, b, c)


@kernel
def _continuous_plant(
    matrix: Floats, n: int, servos: Table[Servo], sensors: Table[SensorModel]
) -> tuple[Floats, Floats]:
    """[A B] and C of `sampled_plant` before it is sampled."""
    r = len(servos)
    q = len(matrix) - n
    size = n + r
    for j in range(r):
        if servos[j].frequency:
            size += 1
    for o in range(q + r):
        if sensors[o].lag:
            size += 1
    rates = dense.zeros(size, size + r)
    c = dense.zeros(q + r, size)
    for j in range(n + r):
        for i in range(n):
            rates[i, j] = matrix[i, j]
        for o in range(q):
            c[o, j] = matrix[n + o, j]
    added = n + r  # the next state that is not yet taken
    for j in range(r):
        servo = servos[j]
        position = n + j
        c[q + j, position] = 1.0
        if servo.frequency:
            rates[position, added] = servo.frequency
            rates[added, position] = -servo.frequency
            rates[added, added] = -2 * servo.frequency * servo.damping
            rates[added, size + j] = servo.frequency
            added += 1
        elif servo.lag:
            rates[position, position] = -1 / servo.lag
            rates[position, size + j] = 1 / servo.lag
    for o in range(q + r):
        sensor = sensors[o]
        if sensor.lag:
            for j in range(n + r):
                rates[added, j] = c[o, j] / sensor.lag
                c[o, j] = 0.0
            rates[added, added] = -1 / sensor.lag
            c[o, added] = 1.0
            added += 1
        for j in range(size):
            c[o, j] *= sensor.gain
    return rates, c


@kernel
def delayed_plant(
    matrix: Floats,
    n: int,
    servos: Table[Servo],
    sensors: Table[SensorModel],
    latency: float,
    dt: float,
) -> SampledPlant:
    """`sampled_plant` with a chain of past values for each delay. Every command is `latency` later
    than its actuator's own delay makes it.

    A command that arrives within a step acts for the rest of it, and the one before it until then,
    which is exact. A reading from within a step is a blend of those on each side.
    """
    plant = sampled_plant(matrix, n, servos, sensors, dt)
    size = len(plant.a)
    whole = size
    for j in range(len(servos)):
        whole += _past_values(servos[j].delay + latency, dt)
    for o in range(len(sensors)):
        whole += _past_values(sensors[o].delay, dt)
    a = dense.zeros(whole, whole)
    b = dense.zeros(whole, len(servos))
    c = dense.zeros(len(sensors), whole)
    for i in range(size):
        for j in range(size):
            a[i, j] = plant.a[i, j]
    first = size  # of the next chain, which runs from the newest value to the oldest
    for j in range(len(servos)):
        delay = servos[j].delay + latency
        count = _past_values(delay, dt)
        oldest = first + count - 1
        rest = count * dt - delay  # of the step, in which the value before the oldest acts
        newer = dense.zeros(size, len(servos))
        if count > 0 and rest > _ROUNDING * dt:
            newer = sampled_plant(matrix, n, servos, sensors, rest).b
        for i in range(size):
            if count == 0:
                b[i, j] = plant.b[i, j]
                continue
            a[i, oldest] = plant.b[i, j] - newer[i, j]
            if count == 1:
                b[i, j] = newer[i, j]
            else:
                a[i, oldest - 1] = newer[i, j]
        if count > 0:
            b[first, j] = 1.0
        first = _add_chain(a, first, count)
    for o in range(len(sensors)):
        count = _past_values(sensors[o].delay, dt)
        oldest = first + count - 1
        weight = count - sensors[o].delay / dt  # of the value before the oldest
        for j in range(size):
            if count == 0:
                c[o, j] = plant.c[o, j]
                continue
            a[first, j] = plant.c[o, j]
            if count == 1:
                c[o, j] = weight * plant.c[o, j]
        if count > 0:
            c[o, oldest] = 1.0 - weight
        if count > 1:
            c[o, oldest - 1] = weight
        first = _add_chain(a, first, count)
    return SampledPlant(a, b, c)


@kernel
def _past_values(delay: float, dt: float) -> int:
    """How many past values a delay needs."""
    return math.ceil(delay / dt - _ROUNDING)


@kernel
def _add_chain(a: Floats, first: int, count: int) -> int:
    """Let `count` states from `first` on pass a value along, and give the state after them."""
    for i in range(first + 1, first + count):
        a[i, i - 1] = 1.0
    return first + count


@kernel
def close_loop(
    plant: SampledPlant, gains: Floats, n: int, observed: bool
) -> tuple[Floats, Floats, Floats]:
    """The closed loop's step; its commands, as rows on its state; and what the sensors add to it.

    The state is the plant's, then the observer's memory if it is `observed`, then the integrals.
    The `gains` are for a model of n states, and are laid out as in `design`.
    """
    size, r = plant.b.shape
    sensed = len(plant.c)
    m = len(gains) - 2 * r - n
    kept = m  # the law's own states, which are the last rows and columns of the gains
    if observed:
        kept += n + r
    law = dense.zeros(r + kept, sensed + kept)
    for i in range(r + kept):
        row = i if i < r else len(gains) - r - kept + i
        for j in range(sensed + kept):
            column = j if j < sensed else gains.shape[1] - sensed - kept + j
            law[i, j] = gains[row, column]
    reading = dense.zeros(sensed + kept, size + kept)  # from the loop's state to the law's inputs
    driving = dense.zeros(size + kept, r + kept)  # from the law's outputs to the loop's next state
    for i in range(size):
        for o in range(sensed):
            reading[o, i] = plant.c[o, i]
        for j in range(r):
            driving[i, j] = plant.b[i, j]
    for i in range(kept):
        reading[sensed + i, size + i] = 1.0
        driving[size + i, r + i] = 1.0
    acting = dense.product(law, reading)
    step = dense.product(driving, acting)
    for i in range(size):
        for j in range(size):
            step[i, j] += plant.a[i, j]
    for i in range(len(step) - m, len(step)):
        step[i, i] += 1.0  # the gains give only the integrals' change
    return step, acting[:r], dense.product(driving, law)


@kernel
def settles(step: Floats, squarings: int) -> bool:
    """Whether some power of `step` has a norm below one, or else the last has hardly grown.

    A mode that the inputs cannot reach may stay neutral, as a heading does.
    """
    for _ in range(squarings):
        size = dense.norm(step)
        if size < 1.0:
            return True
        if not size < _RUNAWAY:
            return False
        step = dense.product(step, step)
    return dense.norm(step) < _NEUTRAL
