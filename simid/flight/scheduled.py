"""The built-in aircraft: the scenario's model, with true parameters that ramp or jump."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simid.base import limits
from simid.base.arrays import Floats, Ints
from simid.base.errors import InputError
from simid.base.jit import kernel
from simid.base.settings import NonNegative, Number, Settings
from simid.flight.plant import Plant
from simid.model.model import Model
from simid.model.system import System
from simid.numerics import dense


class Condition(Settings):
    """True parameters at `time`, reached by a ramp from the condition before, or by a jump."""

    time: NonNegative = 0.0
    values: dict[str, Number] = {}
    jump: bool = False


def true_parameters(model: Model, conditions: Sequence[Condition], time: Floats) -> Floats:
    """θ at each time. What a condition leaves out carries over, at first from the start values."""
    truth = np.empty((len(time), len(model.start)))
    late = time + 1e-9
    before = model.start
    since = 0.0
    filled = 0
    for condition in conditions:
        known = dict(zip(model.parameter_names, before, strict=True))
        after = model.theta(known | condition.values)
        reached = int(np.searchsorted(late, condition.time))
        rows = truth[filled:reached]
        rows[:] = 0.0
        if not condition.jump and condition.time > since:
            share = np.maximum(time[filled:reached, None] - since, 0) / (condition.time - since)
            np.multiply(share, after - before, out=rows)
        rows += before
        before = after
        since = condition.time
        filled = reached
    truth[filled:] = before
    return truth


class Stepping(NamedTuple):
    """The aircraft as kernels fly it. At step k it is the system `matrices[which[k]]`, whose
    `transitions` take (x, u, 1, the change in u) to the next x, and the air adds `kicks[k]`."""

    which: Ints
    matrices: Floats
    transitions: Floats
    kicks: Floats


class ScheduledAircraft:
    """A time-varying system whose θ is constant over each step.

    The simulation steps it by its exact transition matrices, worked out once for all flights:
    python-control gives the same response of `as_system` hundreds of times more slowly.
    """

    def __init__(self, model: Model, truth: Floats, dt: float) -> None:
        self.truth = truth
        self._step = dt
        self.notes: list[str] = []
        changed = np.concatenate([[True], np.any(truth[1:] != truth[:-1], axis=1)])
        first = _true_system(model, truth[0], 0.0)
        size = 2 * first.matrix.size * changed.sum()
        limits.check("entries of the plant", size, limits.ARRAY_ENTRIES, "shorten the ramps")
        steps = np.flatnonzero(changed)
        matrices, sound = model.matrices(truth[steps])
        if sound < len(steps):
            _true_system(model, truth[steps[sound]], steps[sound] * dt)
        kicks = np.zeros((len(truth), first.n))
        self.stepping = Stepping(
            np.cumsum(changed) - 1, matrices, _transitions(matrices, first.n, dt), kicks
        )
        self.x0 = first.x0
        self.feedthrough = bool(matrices[:, first.n :, first.n : -2].any())

    def blow(self, state: int, gust: Floats, acts_on: Sequence[int]) -> None:
        """Add a gust to a state, or with `acts_on` only to that state's part in those equations."""
        which, matrices, _, kicks = self.stepping
        following = np.append(gust[1:], gust[-1])
        for row in acts_on:
            kicks[:, row] += self._step * matrices[which, row, state] * (gust + following) / 2
        if not acts_on:
            kicks[:, state] += following - gust

    def as_system(self) -> Any:
        """The aircraft in still air, as a python-control system."""
        import control

        (which, matrices, _, _) = self.stepping
        n = len(self.x0)

        def rows(t: float, x: Floats, u: Floats) -> Floats:
            k = min(int(t / self._step + 1e-9), len(which) - 1)
            return matrices[which[k]] @ np.concatenate([x, u, [1.0, 0.0]])

        return control.nlsys(
            lambda t, x, u, _: rows(t, x, u)[:n],
            lambda t, x, u, _: rows(t, x, u)[n:],
            states=n,
            inputs=matrices.shape[2] - n - 2,
            outputs=matrices.shape[1] - n,
        )

    def start(self) -> Plant:
        """A new flight from the model's initial state."""
        return _SteppedPlant(self.stepping, self.x0)


def _true_system(model: Model, theta: Floats, time: float) -> System:
    try:
        return model.system(theta)
    except InputError as reason:
        raise InputError(f"truth at {time:g} s: {reason}") from None


class _SteppedPlant:
    def __init__(self, stepping: Stepping, x0: Floats) -> None:
        self._stepping = stepping
        self._x = np.array([x0, x0])
        self._k = 0
        self._y = np.zeros(stepping.matrices.shape[1] - len(x0))

    def output(self, u: Floats) -> Floats:
        output(self._stepping, self._k, self._x, u, self._y)
        return self._y

    def advance(self, begin: Floats, end: Floats) -> None:
        advance(self._stepping, self._k, self._x, begin, end)
        self._k += 1


@kernel
def _transitions(matrices: Floats, n: int, dt: float) -> Floats:
    """For each system, the matrix that takes (x, u, 1, the change in u) to the next x."""
    r = matrices.shape[2] - n - 2
    size = n + 2 * r + 1
    out = np.empty((len(matrices), n, size))
    joint = dense.zeros(size, size)
    for j in range(r):
        joint[n + j, n + r + 1 + j] = 1.0
    for k in range(len(matrices)):
        for i in range(n):
            for j in range(n + r + 1):
                joint[i, j] = matrices[k, i, j] * dt
        step = dense.exponential(joint)
        for i in range(n):
            for j in range(size):
                out[k, i, j] = step[i, j]
    return out


@kernel
def advance(aircraft: Stepping, k: int, x: Floats, begin: Floats, end: Floats) -> None:
    """Fly step k. x[0] is the state, and x[1] is room for the next."""
    n = x.shape[1]
    r = len(begin)
    which = aircraft.which[k]
    steps = aircraft.transitions
    kicks = aircraft.kicks
    for i in range(n):
        total = steps[which, i, n + r] + kicks[k, i]
        for j in range(n):
            total += steps[which, i, j] * x[0, j]
        for j in range(r):
            total += steps[which, i, n + j] * begin[j]
            total += steps[which, i, n + r + 1 + j] * (end[j] - begin[j])
        x[1, i] = total
    for i in range(n):
        x[0, i] = x[1, i]


@kernel
def output(aircraft: Stepping, k: int, x: Floats, u: Floats, y: Floats) -> None:
    """Fill `y` with the true outputs at step k."""
    n = x.shape[1]
    r = len(u)
    which = aircraft.which[k]
    matrices = aircraft.matrices
    for i in range(len(y)):
        y[i] = matrices[which, n + i, n + r]
        for j in range(n):
            y[i] += matrices[which, n + i, j] * x[0, j]
        for j in range(r):
            y[i] += matrices[which, n + i, n + j] * u[j]
