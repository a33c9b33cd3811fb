"""The linear quadratic regulator, with weights on the outputs, the inputs and the integrals."""

import math

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError, require_known
from simid.base.settings import NonNegative, Positive, Settings
from simid.base.work import Chain, in_rows
from simid.control.interface import Feedback, Layout, Refusal, Sampled
from simid.numerics import dense

_DOUBLINGS = 13  # of the Riccati equation, as is typical of aircraft


class Weights(Settings):
    """Commanded outputs, inputs and integrals have the weight 1 unless given, and others 0."""

    weights: dict[str, NonNegative] = {}
    integral_weights: dict[str, Positive] = {}


class Lqr(Feedback):
    """Minimises the weighted sum of the squared outputs, integrals and commands."""

    Keys = Weights

    def __init__(self, keys: Weights, layout: Layout) -> None:
        model, commands = layout.model, layout.commands
        require_known("control.weights: the signal", keys.weights, model.outputs + model.inputs)
        require_known("control.integral_weights: the command", keys.integral_weights, commands)
        weights = dict.fromkeys((*commands, *model.inputs), 1.0) | keys.weights
        if not all(weights[name] for name in model.inputs):
            raise InputError("control.weights: an input has weight 0; give it a weight above zero")
        self._layout = layout
        self._outputs = np.array([weights.get(name, 0.0) for name in model.outputs])
        self._effort = np.array([weights[name] for name in model.inputs])
        self._integrals = np.array([keys.integral_weights.get(name, 1.0) for name in commands])

    def gain(self, plant: Sampled) -> Floats:
        """The gain from the discrete Riccati equation."""
        a, b, outputs, _ = plant
        size, dt, effort = len(a) - len(self._integrals), self._layout.dt, self._effort
        outputs = outputs[:, :size]
        penalty = np.zeros_like(a)
        penalty[:size, :size] = outputs.T @ (self._outputs[:, None] * outputs)
        penalty[size:, size:] = np.diag(self._integrals)
        penalty += 1e-14 * penalty.trace() * np.eye(len(a))
        step, push = np.eye(len(a)) + dt * a, dt * b
        cost = dense.riccati(step, push / effort @ push.T, penalty)
        if not math.isfinite(cost.sum()):
            raise Refusal("the inputs cannot stabilise the model and its integrators")
        return dense.solve(np.diag(effort) + push.T @ cost @ push, push.T @ cost @ step)

    def cost(self) -> Chain:
        """The doublings of the Riccati equation."""
        order = self._layout.order
        return (in_rows("LQR gain", (_DOUBLINGS * (18 * order**3 + 30 * order**2), order)),)
