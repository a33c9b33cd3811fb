"""A linear python-control system, stepped by its exact transition matrices.

python-control gives the same response, but hundreds of times more slowly, and cannot be called
from the compiled stretch of flight. The matrices are worked out once for all flights of a run.
"""

from typing import Any, NamedTuple

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.base.errors import InputError
from simid.base.jit import kernel
from simid.flight.plant import initial_state
from simid.flight.wiring import Wiring
from simid.numerics.discretise import discretise


class Stepping(NamedTuple):
    """The aircraft as kernels fly it, with its inputs and outputs in the model's order.

    In step k it is `matrices[which[k]]`, which is [[A, B, bias], [C, D, output_bias]]. That
    entry of `transitions` takes (x, u, 1, the rise of u) to the next x. The air adds `kicks[k]`.
    """

    which: Ints
    matrices: Floats
    transitions: Floats
    kicks: Floats


class LinearAircraft:
    """A `StateSpace` or a `PiecewiseLinearSystem`, made ready for the steps at `time`."""

    def __init__(self, system: Any, wiring: Wiring, truth: Floats, time: Floats) -> None:
        self.system = system
        self.truth = truth
        self.notes = list(wiring.notes)
        self.x0 = initial_state(system)
        n = system.nstates
        matrices, which = _pieces(system, time)
        if not np.isfinite(matrices).all():
            raise InputError("plant has an entry that is not finite; check its matrices")
        rows = [*range(n), *(n + o for o in wiring.outputs)]
        columns = [*range(n), *(n + j for j in wiring.inputs), n + system.ninputs]
        if (rows, columns) != ([*range(matrices.shape[1])], [*range(matrices.shape[2])]):
            matrices = matrices.take(rows, axis=1).take(columns, axis=2)
        transitions = _transitions(matrices, n, float(time[1] - time[0]))
        self.stepping = Stepping(which, matrices, transitions, np.zeros((len(time), n)))
        self.feedthrough = bool(matrices[:, n:, n:-1].any())

    def start(self) -> "LinearPlant":
        """A new flight from the initial state."""
        return LinearPlant(self.stepping, self.x0)


class Motion(NamedTuple):
    """The state `x` of one flight, and room to work out the next."""

    x: Floats
    next_x: Floats


class LinearPlant:
    """One flight. The compiled stretch takes the same steps on its `stepping` and `motion`."""

    def __init__(self, stepping: Stepping, x0: Floats) -> None:
        self.stepping = stepping
        self.motion = Motion(x0.copy(), x0.copy())
        self._step = 0

    def output(self, u: Floats) -> Floats:
        """See `Plant`."""
        y = np.zeros(self.stepping.matrices.shape[1] - len(self.motion.x))
        output(self.stepping, self._step, self.motion.x, u, y)
        return y

    def advance(self, begin: Floats, end: Floats) -> None:
        """See `Plant`."""
        advance(self.stepping, self._step, self.motion, begin, end)
        self._step += 1


def _pieces(system: Any, time: Floats) -> tuple[Floats, Ints]:
    """The system's matrices, and which of them holds at each time."""
    if hasattr(system, "piece"):
        return system.matrices, system.piece(time)
    matrix = np.block([[system.A, system.B], [system.C, system.D]])
    without_bias = np.column_stack([matrix, np.zeros(len(matrix))])
    return np.array([without_bias], order="C"), np.zeros(len(time), dtype=np.int64)


@kernel
def _transitions(matrices: Floats, n: int, dt: float) -> Floats:
    """For each system, the matrix that takes (x, u, 1, the rise of u) to the next x."""
    r = matrices.shape[2] - n - 1
    out = np.empty((len(matrices), n, n + 2 * r + 1))
    for k in range(len(matrices)):
        step = discretise(matrices[k][:n], dt, r)
        for i in range(n):
            for j in range(step.shape[1]):
                out[k, i, j] = step[i, j]
    return out


@kernel
def advance(aircraft: Stepping, k: int, motion: Motion, begin: Floats, end: Floats) -> None:
    """Fly step k, while the surfaces run in a straight line from `begin` to `end`."""
    x = motion.x
    n = len(x)
    r = len(begin)
    step = aircraft.transitions[aircraft.which[k]]
    for i in range(n):
        total = step[i, n + r] + aircraft.kicks[k, i]
        for j in range(n):
            total += step[i, j] * x[j]
        for j in range(r):
            total += step[i, n + j] * begin[j]
            total += step[i, n + r + 1 + j] * (end[j] - begin[j])
        motion.next_x[i] = total
    for i in range(n):
        x[i] = motion.next_x[i]


@kernel
def output(aircraft: Stepping, k: int, x: Floats, u: Floats, y: Floats) -> None:
    """Fill `y` with the true outputs at step k."""
    n = len(x)
    r = len(u)
    matrix = aircraft.matrices[aircraft.which[k]]
    for i in range(len(y)):
        y[i] = matrix[n + i, n + r]
        for j in range(n):
            y[i] += matrix[n + i, j] * x[j]
        for j in range(r):
            y[i] += matrix[n + i, n + j] * u[j]
