"""Gain, phase and delay margins of a sampled loop, one actuator command at a time.

With every loop closed, let T be the response of a command to a signal that is added to it. The
loop transfer function there, with the other loops closed, is L = -T/(1 + T). So one Schur form of
the closed loop serves every loop, and says whether it is stable at all.
"""

import cmath
import math

from simid.algebra.branch import invert
from simid.base.arrays import Complexes, Floats
from simid.base.jit import kernel
from simid.base.records import Table
from simid.control.closed_loop import SensorModel, close_loop, sampled_plant, with_delays
from simid.flight.actuators import Servo
from simid.numerics import dense
from simid.numerics.eigenvalues import eigenvalues

_PER_DECADE, _DECADES = 14, 4.5  # of the grid, which ends at the Nyquist frequency
_REFINEMENTS = 8
_NEUTRAL = 1e-7  # in 1/s: slower growth is rounding, in a mode that no input reaches


@kernel
def margins(
    matrix: Floats,
    states: int,
    actuators: Table[Servo],
    sensors: Table[SensorModel],
    gains: Floats,
    n: int,
    observed: bool,
    dt: float,
) -> Floats:
    """For each command, the least change of gain in dB (up or down), of phase in degrees and of
    delay in seconds that brings instability. All are zero if the loop is unstable already.

    The true aircraft's `matrix` has so many `states`, and the model of the `gains` has n.
    """
    plant = sampled_plant(matrix, states, actuators, sensors, dt)
    plant = with_delays(plant, actuators, sensors, dt)
    b = plant.b
    step, commands, _ = close_loop(plant, gains, n, observed)
    size = len(step)
    out = dense.zeros(len(actuators), 3)
    values, scale, t, q, sweeps = eigenvalues(
        dense.combine(1.0, step, -1.0, dense.identity(size)), size, 1e3
    )
    for i in range(size):
        if sweeps < 0 or not abs(1.0 + values[i]) < 1.0 + _NEUTRAL * dt:
            return out
    angles = _grid(values)
    ends = dense.zeros(2, size)
    work = dense.complex_zeros(1, size)[0]
    for j in range(len(actuators)):
        for i in range(size):
            ends[0, i] = 0.0
            ends[1, i] = 0.0
            for k in range(size):
                ends[0, i] += q[i, k] * b[k, j] / scale[k] if k < len(b) else 0.0
                ends[1, i] += q[i, k] * commands[j, k] * scale[k]
        out[j, 0] = out[j, 1] = out[j, 2] = math.inf
        before = _loop(t, ends, angles[0], work)
        for k in range(1, 0 if actuators[j].ignores_commands else len(angles)):
            now = _loop(t, ends, angles[k], work)
            for kind in range(2):
                at_end = kind == 0 and k == len(angles) - 1  # where L is real
                if at_end or _side(before, kind) * _side(now, kind) < 0.0:
                    angle, value = (
                        (angles[k], now)
                        if at_end
                        else _crossing(t, ends, work, kind, angles[k - 1], before, angles[k], now)
                    )
                    if kind == 0 and value.real < 0.0 and abs(value.imag) < -0.1 * value.real:
                        out[j, 0] = min(out[j, 0], abs(20.0 * math.log10(abs(value))))
                    elif kind == 1:
                        lag = cmath.phase(-value)
                        out[j, 1] = min(out[j, 1], abs(math.degrees(lag)))
                        out[j, 2] = min(out[j, 2], lag % (2 * math.pi) / angle * dt)
            before = now
    return out


@kernel
def _grid(values: Complexes) -> Floats:
    """Frequencies in radians a step, evenly in their logarithm and closely round each resonance."""
    count = int(_PER_DECADE * _DECADES) + 1
    angles = dense.zeros(1, count + 7 * len(values))[0]
    for k in range(count):
        angles[k] = math.pi * 10.0 ** ((k + 1 - count) / _PER_DECADE)
    for i in range(len(values)):
        angle = cmath.phase(1.0 + values[i])
        decay = -math.log(abs(1.0 + values[i]) + 1e-300)
        if decay < 0.25 * angle:
            for k in range(-3, 4):
                new = angle + k * abs(k) * 0.5 * decay
                place = count
                if angles[0] < new < math.pi:
                    while angles[place - 1] > new:
                        angles[place] = angles[place - 1]
                        place = place - 1
                    angles[place] = new
                    count = count + 1
    return angles[:count]


@kernel
def _side(value: complex, kind: int) -> float:
    """Zero at a phase crossover (kind 0) or a gain crossover (kind 1)."""
    size = abs(value) + 1e-300
    return math.log(size) if kind else value.imag / size


@kernel
def _crossing(
    t: Floats,
    ends: Floats,
    work: Complexes,
    kind: int,
    low: float,
    at_low: complex,
    high: float,
    at_high: complex,
) -> tuple[float, complex]:
    """The crossover between two frequencies, by the Illinois form of false position."""
    below = _side(at_low, kind)
    above = _side(at_high, kind)
    value = at_high
    for _ in range(_REFINEMENTS):
        angle = (low * above - high * below) / (above - below)
        value = _loop(t, ends, angle, work)
        side = _side(value, kind)
        low, below = (high, above) if side * above < 0.0 else (low, below / 2)
        high = angle
        above = side
        if abs(side) < 1e-7:
            break
    return high, value


@kernel
def _loop(t: Floats, ends: Floats, angle: float, x: Complexes) -> complex:
    """L at one frequency, by back substitution in the quasi-triangular form of step - I."""
    shift = complex(-2.0 * math.sin(angle / 2) ** 2, math.sin(angle))
    i = len(t) - 1
    total = 0j
    while i >= 0:
        top = i - 1 if i and t[i, i - 1] != 0.0 else i
        upper = complex(ends[0, top])
        lower = complex(ends[0, i])
        for k in range(i + 1, len(t)):
            upper = upper + t[top, k] * x[k]
            lower = lower + t[i, k] * x[k]
        if top < i:
            factor = invert((shift - t[top, top]) * (shift - t[i, i]) - t[top, i] * t[i, top])
            x[top] = ((shift - t[i, i]) * upper + t[top, i] * lower) * factor
            x[i] = (t[i, top] * upper + (shift - t[top, top]) * lower) * factor
            total += ends[1, top] * x[top]
        else:
            x[i] = lower * invert(shift - t[i, i])
        total = total + ends[1, i] * x[i]
        i = top - 1
    return -total * invert(1.0 + total)
