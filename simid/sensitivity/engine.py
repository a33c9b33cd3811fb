"""Both methods behind one interface, for callers that have already checked their input."""

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import require_known
from simid.model.system import System
from simid.sensitivity import clde
from simid.sensitivity.discretise import HOLDS, transition
from simid.sensitivity.results import NormalEquations, Sensitivities
from simid.sensitivity.work import Attempt, Work

METHODS = ("cm", "clde", "cm-1979")
_NO_WEIGHTS, _NO_ROWS = np.empty(0), np.empty((0, 0))


class Engine:
    """One stream of related passes. Overflow gives non-finite numbers, not an exception.

    Arrays must be C-ordered, writeable float64. `hold` is "zero", "linear" or "delta".
    """

    def __init__(self, method: str = "cm", threads: int = 1) -> None:
        require_known("the method", [method], METHODS)
        self.method, self.threads = method, threads

    def sensitivities(self, system: System, u: Floats, dt: float, hold: str) -> Sensitivities:
        """The outputs and their derivatives at every sample."""
        matrix, where, slopes, n, p = system
        y, dy = np.empty((len(u), system.q)), np.empty((len(u) * system.q, p))
        step, changes, squarings = transition(matrix, where, slopes, n, p, dt, HOLDS[hold])
        clde.coupled_equations(matrix, where, slopes, p, step, changes, u, y, _NO_WEIGHTS, dy)
        tried = (Attempt("clde", squarings),)
        work = Work(n, system.r, system.q, p, len(where), len(u), hold, False, tried)
        return Sensitivities(y, dy.reshape(len(u), system.q, p), work)

    def response(self, system: System, u: Floats, dt: float, hold: str) -> Floats:
        """The outputs alone."""
        matrix, where, slopes, n, _ = system
        step, changes, _ = transition(matrix, where, slopes, n, 0, dt, HOLDS[hold])
        return clde.response(matrix, step, len(changes) // n, u)

    def normal_equations(
        self, system: System, u: Floats, y: Floats, dt: float, weights: Floats, hold: str
    ) -> NormalEquations:
        """The sums of weighted least squares, in memory that does not grow with the record."""
        matrix, where, slopes, n, p = system
        step, changes, squarings = transition(matrix, where, slopes, n, p, dt, HOLDS[hold])
        sums, squares = clde.coupled_equations(
            matrix, where, slopes, p, step, changes, u, y, weights, _NO_ROWS
        )
        tried = (Attempt("clde", squarings),)
        work = Work(n, system.r, system.q, p, len(where), len(u), hold, True, tried)
        return NormalEquations(*clde.unpack(sums, p), squares, work)
