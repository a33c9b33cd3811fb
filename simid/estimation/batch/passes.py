"""One run of the model over a segment of data, some of whose outputs may be missing.

A missing output has no residual. A predictor takes its own prediction in that output's place, so
that the innovation is zero. Any other value there differs from the prediction by some δ, and moves
the predictor's state by ξ[k+1] = Fξ[k] + Kδ[k]. That one recursion corrects both the outputs and
their derivatives, so the engine need not know of gaps.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Bools, Floats
from simid.base.jit import kernel
from simid.estimation.batch.initial_state import with_initial_state
from simid.model.system import System
from simid.sensitivity.engine import Engine

# Long manoeuvres go in blocks of about this many numbers, so memory does not grow as N·p.
_BLOCK_ENTRIES = 1_000_000
_SHORTEST_BLOCK = 4096


class Pass(NamedTuple):
    """The engine's four arguments, the measured outputs, and which of those are `missing`.

    With the hold "delta" the system is a predictor, and the last columns of `u` are `y`.
    """

    system: System
    u: Floats
    dt: float
    hold: str
    y: Floats
    missing: Bools | None = None

    def solved(self, engine: Engine) -> tuple["Pass", Floats]:
        """The pass with predictions in place of the missing outputs, and its residuals."""
        predicted = engine.response(*self[:4])
        if self.missing is None:
            return self, self.y - predicted
        errors = predicted - self.y
        u = self.u
        self._correct(errors[:, :, None], slice(None), np.zeros((self.system.n, 1)))
        y = np.where(self.missing, self.y + errors, self.y)
        if self.hold == "delta":
            u = np.hstack([u[:, : -y.shape[1]], y])
        return self._replace(u=u, y=y), np.where(self.missing, 0.0, -errors)

    def normal_equations(
        self, engine: Engine, residuals: Floats, weights: Floats
    ) -> tuple[Floats, Floats, str]:
        """JᵀWJ, JᵀWe and the engine's route, for a pass that has been `solved`."""
        system, u, dt, hold, y, missing = self
        if missing is None:
            found = engine.normal_equations(system, u, y, dt, weights, hold)
            return found.information, found.gradient, found.route
        information = np.zeros((system.p,) * 2)
        gradient = np.zeros(system.p)
        root = weights**0.5
        routes = []
        for rows, dy, route in self.sensitivities(engine):
            routes.append(route)
            jacobian = (dy * root[:, None]).reshape(-1, system.p)
            information += jacobian.T @ jacobian
            gradient += (residuals[rows] * root).ravel() @ jacobian
        return information, gradient, routes[-1]

    def sensitivities(self, engine: Engine) -> Iterator[tuple[slice, Floats, str]]:
        """∂y/∂θ in consecutive blocks of samples, zero where y is missing, with the route."""
        state = np.zeros((self.system.n, self.system.p))
        for rows, dy, route in _blocks(engine, *self[:4]):
            if self.missing is not None:
                dy = np.ascontiguousarray(dy)
                self._correct(dy, rows, state)
                dy[self.missing[rows]] = 0.0
            yield rows, dy, route

    def _correct(self, columns: Floats, rows: slice, state: Floats) -> None:
        if self.hold == "delta" and self.missing is not None:
            system = self.system
            closed = np.eye(system.n) + self.dt * system.A
            gain = self.dt * system.B[:, -system.q :]
            _feed_back(closed, gain, system.C.copy(), self.missing[rows], columns, state)


def _blocks(
    engine: Engine, system: System, u: Floats, dt: float, hold: str
) -> Iterator[tuple[slice, Floats, str]]:
    """Each block starts from the state that the last one reached."""
    n = system.n
    q = system.q
    longest = max(_BLOCK_ENTRIES // ((n + q) * (system.p + q)), _SHORTEST_BLOCK)
    if len(u) <= longest:
        found = engine.sensitivities(system, u, dt, hold)
        yield slice(None), found.dy, found.route
        return
    states = np.eye(n, system.matrix.shape[1])
    system = system._replace(matrix=np.concatenate([system.matrix, states]))
    size = math.ceil(len(u) / math.ceil(len(u) / longest))
    for start in range(0, len(u), size):
        found = engine.sensitivities(system, u[start : start + size + 1], dt, hold)
        system = with_initial_state(system, found.y[-1, q:], found.dy[-1, q:].T)
        yield slice(start, start + size), found.dy[:size, :q], found.route


@kernel
def _feed_back(
    closed: Floats, gain: Floats, sensing: Floats, missing: Bools, columns: Floats, state: Floats
) -> None:
    """Add Cξ to `columns` (N, q, m), whose `missing` entries are then δ. `closed` is F, `gain` K
    and `sensing` C. Overwrites `columns`, and `state` (n, m), which is ξ."""
    n, q = gain.shape
    m = state.shape[1]
    following = np.empty((n, m))
    for k in range(len(columns)):
        for j in range(q):
            for i in range(n):
                for c in range(m):
                    columns[k, j, c] += sensing[j, i] * state[i, c]
        for i in range(n):
            for c in range(m):
                total = 0.0
                for j in range(n):
                    total += closed[i, j] * state[j, c]
                for j in range(q):
                    if missing[k, j]:
                        total += gain[i, j] * columns[k, j, c]
                following[i, c] = 0.0 if abs(total) < 1e-200 else total  # subnormals are slow
        for i in range(n):
            for c in range(m):
                state[i, c] = following[i, c]
