"""Gains from a model: a law's feedback, with integral action, an observer and a feedforward.

The design model is the aircraft, its lagging actuators and one integrator for each commanded
output, sampled at the control rate. It is scaled, and kept in delta form, x[k+1] = x[k] +
dt(Ax + Bu), which stays well conditioned however fast the sampling. A second-order actuator counts
as the lag with the same delay. Pure delays are left to the margins.

The result is one matrix, for a model with n states, r inputs, q outputs and m commands:

    (command, x̂, u, change of the integrals) = gains · (y, u, reference states, x̂, u, integrals)
        r     n  r            m                         q  r         3m         n  r      m

On the right, the second x̂ and u are those of the step before.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.base.errors import InputError
from simid.base.jit import direct, kernel
from simid.base.work import Chain
from simid.control.design_cost import redesign_cost
from simid.control.feedforward import feedforward
from simid.control.interface import Refusal, Sampled
from simid.control.observer import BANDWIDTH, observed_state, solved_state
from simid.control.scales import Scales
from simid.control.settings import ControlSettings
from simid.control.structure import Health, Structure, Tables
from simid.flight.actuators import Actuator
from simid.flight.reference import Command
from simid.model.model import Model
from simid.model.system import System
from simid.numerics import dense


class Design(NamedTuple):
    """The gains, the scaled `size` of their feedback, and the structure that they are for."""

    gains: Floats
    size: float
    structure: Structure


class Designer:
    """Turns a model into gains, for whichever sensors and surfaces work."""

    def __init__(
        self,
        settings: ControlSettings,
        model: Model,
        actuators: Sequence[Actuator],
        commands: dict[str, Command],
    ) -> None:
        self._given = settings, model, actuators, commands, Scales.of(model, commands)
        self.sound = Health(frozenset(), (1.0,) * len(actuators))
        self._structures: dict[Health, Structure | None] = {
            self.sound: Structure(*self._given, self.sound)
        }
        self._costs: dict[Health, Chain] = {}

    def structure(self, health: Health) -> Structure | None:
        """The structure for this health, or None if the law cannot do with what is left."""
        if health not in self._structures:
            try:
                self._structures[health] = Structure(*self._given, health)
            except InputError:
                self._structures[health] = None
        return self._structures[health]

    def nearest(self, health: Health) -> Structure:
        """The structure that allows for as many of these failures as the law can do without."""
        choices = (
            health,
            self.sound._replace(lost=health.lost),
            health._replace(lost=frozenset()),
            self.sound,
        )
        return next(filter(None, map(self.structure, choices)))

    def cost(self, health: Health) -> Chain:
        """The operations of one design."""
        if health not in self._costs:
            structure = self.nearest(health)
            own = redesign_cost(structure.layout, structure.observed)
            self._costs[health] = (*structure.law.cost(), own)
        return self._costs[health]

    def design(self, system: System, health: Health) -> Design:
        """Raises Refusal, with a short reason, when there is no trustworthy design."""
        structure = self._structures.get(health) or self.nearest(health)
        tables = structure.tables
        law = structure.law
        matrix, a, b, outputs, sensed = _sample_directly(tables, system.matrix)
        feedback = law.gain(Sampled(a, b, outputs, sensed))
        if structure.observed:
            linear = np.sign(tables.speeds)
            bandwidth = BANDWIDTH * tables.frequency
            state = observed_state(matrix, tables.n, tables.measured, linear, tables.dt, bandwidth)
        else:
            state = solved_state(matrix, tables.n, tables.measured)
        gains, size = _assemble_directly(
            tables, matrix, a, b, sensed, state, feedback, law.full_state
        )
        if size == math.inf:
            raise Refusal("the closed loop would be unstable")
        if math.isnan(size):
            if law.full_state and not np.isfinite(state).all():
                raise Refusal("the measured outputs do not show every unstable mode")
            raise Refusal("the inputs cannot make the outputs follow the reference")
        return Design(gains, size, structure)


@kernel
def _sample(tables: Tables, unscaled: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The scaled matrix, and the four of `Sampled`."""
    n = tables.n
    dt = tables.dt
    surfaces = tables.surfaces
    m = tables.tracked.shape[1]
    matrix = dense.copy(unscaled)
    q = len(unscaled) - n
    size = n
    inputs = 0
    for j in range(len(surfaces)):
        size = size + (surfaces[j, 0] >= 0)
        inputs = inputs + (surfaces[j, 1] >= 0)
    rows = dense.zeros(n + q, size + inputs)  # on (x, lagging surfaces, commands)
    joint = dense.zeros(size + inputs, size + inputs)
    for i in range(n + q):
        for j in range(matrix.shape[1]):
            matrix[i, j] *= tables.units[i, j]
            if j < n:
                rows[i, j] = matrix[i, j]
            elif j < n + len(surfaces) and surfaces[j - n, 1] >= 0:
                place = surfaces[j - n, 0]
                rows[i, place if place >= 0 else size + surfaces[j - n, 1]] = matrix[i, j]
        if i < n:
            for j in range(len(joint)):
                joint[i, j] = dt * rows[i, j]
    for j in range(len(surfaces)):
        if surfaces[j, 0] >= 0:
            joint[surfaces[j, 0], surfaces[j, 0]] = -dt * tables.speeds[j]
            joint[surfaces[j, 0], size + surfaces[j, 1]] = dt * tables.speeds[j]
    step = dense.exponential(joint)
    order = size + m
    count = len(tables.measured)
    a = dense.zeros(order, order)
    b = dense.zeros(order, inputs)
    outputs = dense.zeros(q, order)
    sensed = dense.zeros(count + m, order)
    for j in range(len(joint)):
        for i in range(order):
            if i < size:
                entry = (step[i, j] - (i == j)) / dt
            else:
                entry = tables.frequency * rows[n + tables.tracked[0, i - size], j]
            if j < size:
                a[i, j] = entry
            else:
                b[i, j - size] = entry
        if j < size:
            for o in range(q):
                outputs[o, j] = tables.output_units[o] * rows[n + o, j]
        if j < size:
            for o in range(count):
                sensed[o, j] = rows[n + tables.measured[o], j]
    for c in range(m):
        sensed[count + c, size + c] = 1.0
    return matrix, a, b, outputs, sensed


@kernel
def settles(step: Floats, squarings: int) -> bool:
    """Whether some power of `step` has a norm below one, or else the last has hardly grown.

    A mode that the inputs cannot reach may stay neutral, as a heading does.
    """
    for _ in range(squarings):
        size = dense.norm(step)
        if size < 1.0 or not size < 1e30:
            return size < 1.0
        step = dense.product(step, step)
    return dense.norm(step) < 1e6


@kernel
def _assemble(
    tables: Tables,
    matrix: Floats,
    a: Floats,
    b: Floats,
    sensed: Floats,
    state: Floats,
    feedback: Floats,
    full_state: bool,
) -> tuple[Floats, float]:
    """The gains, and the size of their feedback: infinite if it is unstable, NaN if they are."""
    n = tables.n
    dt = tables.dt
    surfaces = tables.surfaces
    m = tables.tracked.shape[1]
    q = len(matrix) - n
    r = len(surfaces)
    order = len(b)
    memory = q + r + 3 * m
    gains = dense.zeros(2 * r + n + m, memory + n + r + m)
    on_state = feedback if full_state else dense.product(feedback, sensed)
    inputs = b.shape[1]
    closed = dense.combine(1.0, a, -1.0, dense.product(b, on_state[:inputs]))
    step = dense.combine(1.0, dense.identity(order), dt, closed)
    for c in range(len(on_state) - inputs):
        for i in range(order - m):  # the law keeps no integrals of its own to feed back
            step[order - m + c, i] -= dt * on_state[inputs + c, i]
    if not settles(step, 24):
        return gains, math.inf
    ahead = _feedforward(tables, step, closed, b, on_state)
    if full_state:
        for i in range(n):
            for j in range(state.shape[1]):
                gains[r + i, j if j < q + r else j + 3 * m] = state[i, j]
    for j in range(r):
        gains[r + n + j, q + j] = 1.0
    for c in range(m):
        row = 2 * r + n + c
        output = tables.tracked[0, c]
        gains[row, output] = 1.0 - tables.tracked[1, c]
        gains[row, q + r + 3 * c] = -1.0
        for j in range(gains.shape[1]):
            if tables.tracked[1, c]:
                for i in range(n + r):
                    gains[row, j] += matrix[n + output, i] * gains[r + i, j]
            gains[row, j] *= dt * tables.frequency
        if len(feedback) > inputs:
            _feed_back(gains, row, dt, feedback[inputs + c], n, surfaces)
    size = 0.0
    for j in range(r):
        own = surfaces[j, 1]
        if own < 0:
            continue
        if full_state:
            _feed_back(gains, j, 1.0, feedback[own], n, surfaces)
        for o in range(0 if full_state else len(tables.measured)):
            gains[j, tables.measured[o]] = -feedback[own, o]
        for k in range(3 * m):
            gains[j, q + r + k] = ahead[own, k]
        for c in range(m):
            gains[j, memory + n + r + c] = -on_state[own, order - m + c]
        for i in range(order - m):
            size += abs(on_state[own, i])
    for i in range(len(gains)):
        for j in range(gains.shape[1]):
            gains[i, j] *= tables.gain_units[i, j]
            size += 0.0 * gains[i, j]
    return gains, size


@kernel
def _feed_back(
    gains: Floats, row: int, factor: float, gain: Floats, n: int, surfaces: Ints
) -> None:
    """Take factor·gain·(x̂, lagging surfaces) from a row, through the rows that give those."""
    r = len(surfaces)
    for i in range(n + r):
        place = i if i < n else surfaces[i - n, 0]
        if place >= 0:
            for k in range(gains.shape[1]):
                gains[row, k] -= factor * gain[place] * gains[r + i, k]


@kernel
def _feedforward(tables: Tables, step: Floats, closed: Floats, b: Floats, gain: Floats) -> Floats:
    """Pose `feedforward`'s problem. The errors are the rates of the integrals."""
    (order, r) = b.shape
    m = tables.tracked.shape[1]
    dt = tables.dt
    prices = tables.prices
    steered = int(len(gain) > r)
    decay = tables.decays[steered]
    push = dense.zeros(order, r + m)
    errors = dense.zeros(m + r, order)
    direct = dense.zeros(m + r, r + m)
    for j in range(r):
        direct[m + j, j] = prices[m + j]
        for i in range(order):
            push[i, j] = decay * dt * b[i, j]
            errors[m + j, i] = -prices[m + j] * gain[j, i]
    for c in range(m):
        row = order - m + c
        price = prices[c] / tables.frequency
        push[row, r + c] = -decay * dt * tables.frequency
        direct[c, r + c] = -prices[c]
        for i in range(order):
            errors[c, i] = price * closed[row, i]
        for j in range(r):
            direct[c, j] = price * b[row, j]
    return feedforward(dense.scaled(decay, step), push, errors, direct, tables.references[steered])


_sample_directly = direct(_sample)
_assemble_directly = direct(_assemble)
