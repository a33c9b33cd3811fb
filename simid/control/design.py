"""Gains from a model: pole placement, partial pole placement and LQR, with integral action.

The design model is the aircraft, its lagging actuators and one integrator for each commanded
output, sampled at the control rate. It is kept in delta form, x[k+1] = x[k] + dt(Ax + Bu), which
stays well scaled however fast the sampling. All three laws share the feedforward: the state and
input that would follow the reference model exactly, with the feedback acting on the difference.
"""

import math
from collections.abc import Sequence

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError, require_known
from simid.base.jit import kernel
from simid.control.design_cost import redesign_cost
from simid.control.interface import Layout, Refusal, Sampled
from simid.control.settings import LAWS, ControlSettings
from simid.flight.actuators import Actuator
from simid.flight.reference import Command
from simid.model.model import Model
from simid.model.system import System
from simid.numerics import dense


class Designer:
    """Turns a model into gains on the signals (outputs, surfaces, reference states)."""

    def __init__(
        self,
        settings: ControlSettings,
        model: Model,
        actuators: Sequence[Actuator],
        commands: dict[str, Command],
    ) -> None:
        self._dt = 1 / settings.rate
        n, r, q, m = len(model.states), len(model.inputs), len(model.outputs), len(commands)
        lagging = [i for i, actuator in enumerate(actuators) if actuator.lag]
        self._size = size = n + len(lagging)
        self._tracked = [model.outputs.index(name) for name in commands]
        self._references = np.array([each.transition(self._dt) for each in commands.values()])
        self._references = (self._references - np.eye(3)) / self._dt

        # `_spread` takes the columns (x, surfaces) to the columns (x, lagging surfaces, commands).
        self._spread, self._lags = np.zeros((n + r, size + r)), np.zeros((size + r, size + r))
        self._spread[:n, :n] = np.eye(n)
        for i, actuator in enumerate(actuators):
            column = n + lagging.index(i) if actuator.lag else size + i
            self._spread[n + i, column] = 1.0
            if actuator.lag:
                self._lags[column, [column, size + i]] = -1 / actuator.lag, 1 / actuator.lag

        if m > r:
            raise InputError(f"pilot: {r} input(s) cannot follow {m} commands; remove some")
        self._sensed = _measured(settings, model)
        lags = tuple(actuators[i].lag for i in lagging)
        layout = Layout(model, tuple(commands), lags, len(self._sensed), self._dt)
        self._law = LAWS[settings.law](settings, layout)
        if self._law.full_state:
            self._sensed += [q + i for i in lagging]
        self.cost = (*self._law.cost(), redesign_cost(size, r, m))

        self._integrands = np.zeros((m, q + r + 3 * m))
        for j, output in enumerate(self._tracked):
            self._integrands[j, [output, q + r + 3 * j]] = self._dt, -self._dt

    def design(self, system: System) -> Floats:
        """(2, r, signals): the gains of the command, and of its integral's change in one step.

        Raises Refusal, with a short reason, when there is no trustworthy design.
        """
        n, size, m = system.n, self._size, len(self._tracked)
        rows = system.matrix[:, :-2] @ self._spread
        signals = np.concatenate([rows[n:], self._spread[n:]])
        tracked = signals.take(self._tracked, axis=0)
        a, b = _sample(rows[:n], self._lags, tracked, size, self._dt)
        sensed = _with_integrators(signals.take(self._sensed, axis=0), size, m)
        outputs = np.hstack([signals[: system.q, :size], np.zeros((system.q, m))])
        feedback = self._law.gain(Sampled(a, b, outputs, sensed))
        if self._law.full_state:
            feedback = _from_sensors(feedback, sensed)
        closed = feedback @ sensed
        if not _is_stable(a, b, closed, self._dt):
            raise Refusal("the closed loop would be unstable")
        gains = np.zeros((2, b.shape[1], self._integrands.shape[1]))
        gains[0][:, self._sensed] = -feedback[:, :-m]
        gains[0][:, -3 * m :] = _feedforward(a, b, closed, self._references)
        gains[1] = -feedback[:, -m:] @ self._integrands
        if not math.isfinite(gains.sum()):
            raise Refusal("the inputs cannot make the outputs follow the reference")
        return gains


def _measured(settings: ControlSettings, model: Model) -> list[int]:
    """The outputs that are fed back: by default all that do not depend on a surface directly."""
    direct = [any(entry != 0.0 for entry in row) for row in model.tables.model.D or ()]
    usable = [name for i, name in enumerate(model.outputs) if not (direct and direct[i])]
    require_known(
        "control.measured: the output without feedthrough", settings.measured or (), usable
    )
    return [model.outputs.index(name) for name in settings.measured or usable]


def _from_sensors(gain: Floats, sensed: Floats) -> Floats:
    """The gain on the sensed signals that equals `gain` on the state."""
    inverse, error = _left_inverse(sensed)
    if not error < 1e-6:
        raise Refusal("the measured outputs do not give the whole state")
    return gain @ inverse


@kernel
def _left_inverse(matrix: Floats) -> tuple[Floats, float]:
    back = dense.transpose(matrix)
    inverse = dense.solve(dense.product(back, matrix), back)
    residual = dense.combine(1.0, dense.product(inverse, matrix), -1.0, dense.identity(len(back)))
    return inverse, dense.norm(residual)


@kernel
def _sample(
    rows: Floats, lags: Floats, tracked: Floats, size: int, dt: float
) -> tuple[Floats, Floats]:
    """The delta-form A and B, with the integrators as the last states."""
    joint = dense.scaled(dt, lags)
    for i in range(len(rows)):
        for j in range(len(joint)):
            joint[i, j] = dt * rows[i, j]
    step, whole = dense.exponential(joint), size + len(tracked)
    a, b = dense.zeros(whole, whole), dense.zeros(whole, len(joint) - size)
    for i in range(whole):
        for j in range(len(joint)):
            entry = (step[i, j] - (i == j)) / dt if i < size else tracked[i - size, j]
            if j < size:
                a[i, j] = entry
            else:
                b[i, j - size] = entry
    return a, b


@kernel
def _with_integrators(signals: Floats, size: int, m: int) -> Floats:
    """The matrix that takes the design state to the sensed signals and the integrators."""
    out = dense.zeros(len(signals) + m, size + m)
    for i in range(len(signals)):
        for j in range(size):
            out[i, j] = signals[i, j]
    for j in range(m):
        out[len(signals) + j, size + j] = 1.0
    return out


@kernel
def _is_stable(a: Floats, b: Floats, gain: Floats, dt: float) -> bool:
    """Whether some power of the closed loop's step has a norm below one.

    A mode that the inputs cannot reach may also stay neutral, as a heading does.
    """
    closed = dense.combine(dt, a, -dt, dense.product(b, gain))
    power = dense.combine(1.0, dense.identity(len(a)), 1.0, closed)
    for _ in range(24):
        if dense.norm(power) < 1.0:
            return True
        power = dense.product(power, power)
    return dense.norm(power) < 1e6


@kernel
def _feedforward(a: Floats, b: Floats, gain: Floats, references: Floats) -> Floats:
    """T + gain·S, where x = Sw and u = Tw follow the reference states w exactly.

    For each command, AS + BT = S·reference, and the integrators' rows of that equation ask the
    commanded output to equal w[0] and the others to stay at zero. Spare inputs take least norm.
    """
    m, r = len(references), b.shape[1]
    rows, size = len(a), len(a) - m
    columns = size + r
    out = dense.zeros(r, 3 * m)
    for command in range(m):
        equations, wanted = dense.zeros(3 * rows, 3 * columns), dense.zeros(3 * rows, 1)
        wanted[size + command, 0] = 1.0
        for w in range(3):
            for i in range(rows):
                for j in range(columns):
                    equations[w * rows + i, w * columns + j] = (
                        a[i, j] if j < size else b[i, j - size]
                    )
            for i in range(size):
                for v in range(3):
                    equations[w * rows + i, v * columns + i] -= references[command, v, w]
        if r == m:
            motion = dense.solve(equations, wanted)
        else:
            back = dense.transpose(equations)
            motion = dense.product(back, dense.solve(dense.product(equations, back), wanted))
        for w in range(3):
            for i in range(r):
                total = motion[w * columns + size + i, 0]
                for j in range(size):
                    total += gain[i, j] * motion[w * columns + j, 0]
                out[i, 3 * command + w] = total
    return out
