"""Gains from a model: pole placement, partial pole placement and LQR, with integral action.

The design model is the aircraft, its lagging actuators and one integrator for each commanded
output, sampled at the control rate. It is kept in delta form, x[k+1] = x[k] + dt(Ax + Bu), which
stays well scaled however fast the sampling. All three laws share the feedforward: the state and
input that would follow the reference model exactly, with the feedback acting on the difference.
"""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from simid.algebra.assignment import output_gain, state_gain
from simid.base.arrays import Floats
from simid.base.errors import InputError, require_known
from simid.base.jit import kernel
from simid.base.settings import NonNegative, Number, Positive, Settings
from simid.flight.actuators import Actuator
from simid.flight.reference import Command
from simid.model.model import Model
from simid.model.system import System
from simid.numerics import dense


class ControlSettings(Settings):
    """The [control] table. A pole is a number in rad/s, or [real, imaginary] for a pair."""

    law: Literal["lqr", "poles", "partial"] = "lqr"
    rate: Positive = 50.0
    measured: tuple[str, ...] | None = None
    poles: tuple[Number | tuple[Number, Positive], ...] = ()
    weights: dict[str, NonNegative] = {}
    integral_weights: dict[str, Positive] = {}
    gain_limit: Positive = 20.0

    @property
    def all_poles(self) -> list[complex]:
        """The poles, with both members of each pair."""
        pairs = [pole if isinstance(pole, tuple) else (pole, 0.0) for pole in self.poles]
        return [complex(re, each) for re, im in pairs for each in ((im, -im) if im else (0.0,))]

    @model_validator(mode="after")
    def _stable(self) -> Self:
        if any(pole.real >= 0 for pole in self.all_poles):
            raise ValueError("poles must have negative real parts, or the loop is unstable")
        return self


class Designer:
    """Turns a model into gains on the signals (outputs, surfaces, reference states)."""

    def __init__(
        self,
        settings: ControlSettings,
        model: Model,
        actuators: Sequence[Actuator],
        commands: dict[str, Command],
    ) -> None:
        self._settings, self._dt = settings, 1 / settings.rate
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

        self._sensed = _measured(settings, model)
        if settings.law != "partial":
            self._sensed += [q + i for i in lagging]
        self._weights, self._integral_weights = _weights(settings, model, list(commands))
        poles = settings.all_poles
        _check_poles(settings, len(self._sensed) if settings.law == "partial" else n, m, r)
        if settings.law == "poles":
            poles += [-1 / actuators[i].lag for i in lagging]
        self._poles = np.expm1(np.array(poles) * self._dt) / self._dt

        self._integrands = np.zeros((m, q + r + 3 * m))
        for j, output in enumerate(self._tracked):
            self._integrands[j, [output, q + r + 3 * j]] = self._dt, -self._dt

    def design(self, system: System) -> Floats:
        """(2, r, signals): the gains of the command, and of its integral's change in one step.

        Raises InputError, with a short reason, when there is no trustworthy design.
        """
        n, size, m = system.n, self._size, len(self._tracked)
        rows = system.matrix[:, :-2] @ self._spread
        signals = np.concatenate([rows[n:], self._spread[n:]])
        tracked = signals.take(self._tracked, axis=0)
        a, b = _sample(rows[:n], self._lags, tracked, size, self._dt)
        sensed = _with_integrators(signals.take(self._sensed, axis=0), size, m)
        if self._settings.law == "partial":
            feedback = output_gain(a, b, sensed, self._poles)[0].reshape(1, -1)
        elif self._settings.law == "poles":
            feedback = _from_sensors(state_gain(a, b, self._poles), sensed)
        else:
            feedback = _from_sensors(self._regulator(a, b, signals), sensed)
        closed = feedback @ sensed
        if not _is_stable(a, b, closed, self._dt):
            raise InputError("the closed loop would be unstable")
        gains = np.zeros((2, b.shape[1], self._integrands.shape[1]))
        gains[0][:, self._sensed] = -feedback[:, :-m]
        gains[0][:, -3 * m :] = _feedforward(a, b, closed, self._references)
        gains[1] = -feedback[:, -m:] @ self._integrands
        if not math.isfinite(gains.sum()):
            raise InputError("the inputs cannot make the outputs follow the reference")
        return gains

    def _regulator(self, a: Floats, b: Floats, signals: Floats) -> Floats:
        size, r, dt = self._size, b.shape[1], self._dt
        outputs, effort = signals[:-r, :size], self._weights[-r:]
        penalty = np.zeros_like(a)
        penalty[:size, :size] = outputs.T @ (self._weights[:-r, None] * outputs)
        penalty[size:, size:] = np.diag(self._integral_weights)
        penalty += 1e-14 * penalty.trace() * np.eye(len(a))
        step, push = np.eye(len(a)) + dt * a, dt * b
        cost = dense.riccati(step, push / effort @ push.T, penalty)
        if not math.isfinite(cost.sum()):
            raise InputError("the inputs cannot stabilise the model and its integrators")
        return dense.solve(np.diag(effort) + push.T @ cost @ push, push.T @ cost @ step)


def _measured(settings: ControlSettings, model: Model) -> list[int]:
    """The outputs that are fed back: by default all that do not depend on a surface directly."""
    direct = [any(entry != 0.0 for entry in row) for row in model.tables.model.D or ()]
    usable = [name for i, name in enumerate(model.outputs) if not (direct and direct[i])]
    require_known(
        "control.measured: the output without feedthrough", settings.measured or (), usable
    )
    return [model.outputs.index(name) for name in settings.measured or usable]


def _weights(settings: ControlSettings, model: Model, tracked: list[str]) -> tuple[Floats, Floats]:
    """LQR weights of (outputs, inputs) and of the integrals. Untracked outputs start at zero."""
    names = model.outputs + model.inputs
    require_known("control.weights: the signal", settings.weights, names)
    require_known("control.integral_weights: the command", settings.integral_weights, tracked)
    weights = dict.fromkeys((*tracked, *model.inputs), 1.0) | settings.weights
    if not all(weights[name] for name in model.inputs):
        raise InputError("control.weights: an input has weight 0; give it a weight above zero")
    return (
        np.array([weights.get(name, 0.0) for name in names]),
        np.array([settings.integral_weights.get(name, 1.0) for name in tracked]),
    )


def _check_poles(settings: ControlSettings, free: int, commands: int, inputs: int) -> None:
    if commands > inputs:
        raise InputError(f"pilot: {inputs} input(s) cannot follow {commands} commands; remove some")
    if settings.law == "partial" and inputs > 1:
        raise InputError("control.law: 'partial' needs a model with one input; use 'poles'")
    if settings.law != "lqr" and len(settings.all_poles) != free + commands:
        kind = "measured output" if settings.law == "partial" else "state"
        raise InputError(
            f"control.poles: give {free + commands}, one for each {kind} and each pilot command, "
            f"not {len(settings.all_poles)}"
        )


def _from_sensors(gain: Floats, sensed: Floats) -> Floats:
    """The gain on the sensed signals that equals `gain` on the state."""
    inverse, error = _left_inverse(sensed)
    if not error < 1e-6:
        raise InputError("the measured outputs do not give the whole state")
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
    joint = dense.combine(dt, lags, 0.0, lags)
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
