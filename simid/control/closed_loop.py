"""A linear aircraft with its hardware and a law's gains, as one sampled system."""

import math

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.flight.actuators import DAMPING, DEAF, DELAY, FREQUENCY, LAG
from simid.numerics import dense

SENSOR_LAG, SENSOR_DELAY, SENSOR_GAIN = range(3)
"""The rows of a table of sensors, which has a column for each output and each surface."""


@kernel
def sampled_plant(
    matrix: Floats, n: int, actuators: Floats, sensors: Floats, dt: float
) -> tuple[Floats, Floats, Floats]:
    """A, B and C from the commands to the sensors, without the delays.

    The state is x, each surface's position, the rates of the second-order ones, and the lagging
    sensors. A surface without lag holds the last command, which is what the law then reads.
    """
    r = len(actuators)
    q = len(matrix) - n
    size = n + r
    for j in range(r):
        size += actuators[j, FREQUENCY] > 0.0
    for o in range(q + r):
        size += sensors[SENSOR_LAG, o] > 0.0
    joint = dense.zeros(size + r, size + r)
    c = dense.zeros(q + r, size)
    spare = n + r
    for j in range(n + r):
        for i in range(n):
            joint[i, j] = dt * matrix[i, j]
        for o in range(q + r):
            c[o, j] = matrix[n + o, j] if o < q else 1.0 * (j == n + o - q)
    for j in range(r):
        lag = actuators[j, LAG]
        frequency = actuators[j, FREQUENCY]
        if frequency:
            joint[n + j, spare] = dt * frequency
            joint[spare, n + j] = -dt * frequency
            joint[spare, spare] = -2 * dt * frequency * actuators[j, DAMPING]
            joint[spare, size + j] = dt * frequency
            spare = spare + 1
        elif lag:
            joint[n + j, n + j] = -dt / lag
            joint[n + j, size + j] = dt / lag
    for o in range(q + r):
        if sensors[SENSOR_LAG, o]:
            for j in range(n + r):
                joint[spare, j] = dt * c[o, j] / sensors[SENSOR_LAG, o]
                c[o, j] = 0.0
            joint[spare, spare] = -dt / sensors[SENSOR_LAG, o]
            c[o, spare] = 1.0
            spare = spare + 1
        for j in range(size):
            c[o, j] *= sensors[SENSOR_GAIN, o]
    step = dense.exponential(joint)
    a = dense.zeros(size, size)
    b = dense.zeros(size, r)
    for i in range(size):
        for j in range(size):
            a[i, j] = step[i, j]
        for j in range(r):
            b[i, j] = step[i, size + j]
            if not (actuators[j, LAG] or actuators[j, FREQUENCY]):
                a[i, n + j] = 0.0
                b[i, j] = step[i, n + j]
            b[i, j] *= 1.0 - actuators[j, DEAF]
    return a, b, c


@kernel
def with_delays(
    a: Floats, b: Floats, c: Floats, actuators: Floats, sensors: Floats, dt: float
) -> tuple[Floats, Floats, Floats]:
    """The same with a chain of past values for each delay, and a blend of two for its fraction."""
    r = b.shape[1]
    size = len(a)
    lengths = dense.zeros(1, r + len(c))[0]
    whole = size
    for k in range(len(lengths)):
        lengths[k] = (actuators[k, DELAY] if k < r else sensors[SENSOR_DELAY, k - r]) / dt
        whole += math.ceil(lengths[k] - 1e-9)
    a2 = dense.zeros(whole, whole)
    b2 = dense.zeros(whole, r)
    c2 = dense.zeros(len(c), whole)
    first = size
    for i in range(size):
        for j in range(size):
            a2[i, j] = a[i, j]
    for k in range(len(lengths)):
        count = math.ceil(lengths[k] - 1e-9)
        newer = count - lengths[k] if count else 1.0  # the weight of the value before the oldest
        for i in range(first + 1, first + count):
            a2[i, i - 1] = 1.0
        if k < r:
            for i in range(size):
                if count:
                    a2[i, first + count - 1] = (1.0 - newer) * b[i, k]
                    b2[first, k] = 1.0
                if count > 1:
                    a2[i, first + count - 2] = newer * b[i, k]
                else:
                    b2[i, k] = newer * b[i, k]
        else:
            for j in range(size):
                if count:
                    a2[first, j] = c[k - r, j]
                    c2[k - r, first + count - 1] = 1.0 - newer
                if count > 1:
                    c2[k - r, first + count - 2] = newer
                else:
                    c2[k - r, j] = newer * c[k - r, j]
        first += count
    return a2, b2, c2


@kernel
def close_loop(
    a: Floats, b: Floats, c: Floats, gains: Floats, n: int, observed: bool
) -> tuple[Floats, Floats, Floats]:
    """The closed loop's step; its commands, as rows on its state; and what the sensors add to it.

    The state is the plant's, then the observer's memory if it is `observed`, then the integrals.
    """
    size = len(a)
    r = b.shape[1]
    sensed = len(c)
    m = len(gains) - 2 * r - n
    kept = m + (n + r) * observed
    law = dense.zeros(r + kept, sensed + kept)  # the rows and columns that take part
    for i in range(r + kept):
        row = i if i < r else i + len(gains) - r - kept
        for j in range(sensed + kept):
            law[i, j] = gains[row, j if j < sensed else j + gains.shape[1] - sensed - kept]
    reading = dense.zeros(sensed + kept, size + kept)
    driving = dense.zeros(size + kept, r + kept)
    for i in range(size):
        for o in range(sensed):
            reading[o, i] = c[o, i]
        for j in range(r):
            driving[i, j] = b[i, j]
    for i in range(kept):
        reading[sensed + i, size + i] = 1.0
        driving[size + i, r + i] = 1.0
    acting = dense.product(law, reading)
    step = dense.product(driving, acting)
    for i in range(size):
        for j in range(size):
            step[i, j] += a[i, j]
    for i in range(len(step) - m, len(step)):
        step[i, i] += 1.0
    return step, acting[:r], dense.product(driving, law)
