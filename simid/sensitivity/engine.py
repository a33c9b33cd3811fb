"""Both methods behind one interface, for callers that have already checked their input.

`cm` goes down a ladder of routes until one passes its self-check, and records every try.
"""

import warnings
from collections.abc import Iterator

import numpy as np

from simid.base import limits
from simid.base.arrays import Floats, whole_number
from simid.base.errors import AccuracyWarning, require_known
from simid.model.system import System
from simid.sensitivity import clde
from simid.sensitivity.check import GRAM_TOLERANCE, TOLERANCE
from simid.sensitivity.cycle import Cycle, Expansion
from simid.sensitivity.discretise import HOLDS, transition
from simid.sensitivity.grouping import group
from simid.sensitivity.results import NormalEquations, Sensitivities
from simid.sensitivity.work import Attempt, Work

METHODS = ("cm", "clde", "cm-1979")
# Each rung is a route and the reach of its grouping. CLDE lies below the last.
_LADDER = (("vandermonde", 1.0), ("schur", 1.0), ("schur", 8.0))
_VANDERMONDE_ORDER = 6  # above this the powers of A fail the check too often to be worth a try
_LONGEST_REST = 15  # passes before a route that keeps failing is tried again
_NO_WEIGHTS, _NO_ROWS = np.empty(0), np.empty((0, 0))


class Engine:
    """One stream of related passes. Overflow gives non-finite numbers, not an exception.

    Arrays must be C-ordered, writeable float64. `hold` is "zero", "linear" or "delta".
    """

    def __init__(self, method: str = "cm", threads: int = 1) -> None:
        if method not in METHODS:
            require_known("the method", [str(method)], METHODS)
        self.method, self.threads = method, whole_number("threads", threads, 1, limits.WORKERS)
        # Where the last pass ended, and for how many more passes to start from there.
        self._rung, self._orthogonal, self._rest, self._next_rest = 0, False, 0, 0

    def sensitivities(self, system: System, u: Floats, dt: float, hold: str) -> Sensitivities:
        """The outputs and their derivatives at every sample."""
        y, dy = np.empty((len(u), system.q)), np.empty((len(u) * system.q, system.p))
        tried: list[Attempt] = []
        for route, cycle, expansion in self._routes(system, u, dt, hold):
            error = cycle.samples(expansion, y, dy)
            tried.append(_attempt(route, cycle, expansion))
            if self._accepts(error):
                break
        else:
            tried.append(_by_clde(system, u, dt, hold, y, _NO_WEIGHTS, dy)[2])
        work = self._finish(system, u, hold, False, tried)
        return Sensitivities(y, dy.reshape(len(u), system.q, system.p), work)

    def response(self, system: System, u: Floats, dt: float, hold: str) -> Floats:
        """The outputs alone."""
        matrix, where, slopes, n, _ = system
        step, changes, _ = transition(matrix, where, slopes, n, 0, dt, HOLDS[hold])
        return clde.response(matrix, step, len(changes) // n, u)

    def normal_equations(
        self, system: System, u: Floats, y: Floats, dt: float, weights: Floats, hold: str
    ) -> NormalEquations:
        """The sums of weighted least squares, in memory that does not grow with the record."""
        tried: list[Attempt] = []
        for route, cycle, expansion in self._routes(system, u, dt, hold):
            result, rank, error, gram_error = cycle.sums(expansion, y, weights, self._orthogonal)
            tried.append(_attempt(route, cycle, expansion, rank, self._orthogonal))
            if gram_error > GRAM_TOLERANCE and error <= TOLERANCE:
                self._orthogonal = True
                result, rank, error, _ = cycle.sums(expansion, y, weights, True)
                tried.append(_attempt(route, cycle, expansion, rank, True)._replace(repeat=True))
            if self._accepts(error):
                break
        else:
            sums, squares, attempt = _by_clde(system, u, dt, hold, y, weights, _NO_ROWS)
            result = (*clde.unpack(sums, system.p), squares)
            tried.append(attempt)
        return NormalEquations(*result, self._finish(system, u, hold, True, tried))

    def _routes(
        self, system: System, u: Floats, dt: float, hold: str
    ) -> Iterator[tuple[str, Cycle, Expansion]]:
        """The routes that are worth trying, in order."""
        if not self._rest:
            self._rung, self._orthogonal = 0, False
        if self.method == "clde" or self._rung == len(_LADDER):
            return
        cycle = Cycle(system, u, dt, hold, self.threads)
        entries = cycle.columns * max(cycle.columns, system.q * (system.p + 8))
        if cycle.sweeps < 0 or entries > limits.ARRAY_ENTRIES // 4:
            return
        if self.method == "cm-1979":
            yield "vandermonde", cycle, cycle.by_vandermonde(None)
        for route, reach in _LADDER[self._rung :]:
            labels = group(cycle.values, cycle.duration, reach)
            if route == "schur":
                if expansion := cycle.by_schur(labels):
                    yield route, cycle, expansion
            elif system.n <= _VANDERMONDE_ORDER:
                yield route, cycle, cycle.by_vandermonde(labels)
            self._rung += 1

    def _accepts(self, error: float) -> bool:
        if error > TOLERANCE and self.method == "cm-1979":
            warnings.warn(
                "cm-1979 failed its self-check, so its result may have few right digits or none; "
                "use method='cm'",
                AccuracyWarning,
                stacklevel=4,
            )
            return True
        return error <= TOLERANCE

    def _finish(
        self, system: System, u: Floats, hold: str, summed: bool, tried: list[Attempt]
    ) -> Work:
        """Record the pass. A first choice that fails again and again rests for ever longer."""
        if self._rest:
            self._rest -= 1
        elif len(tried) > 1:
            self._rest = self._next_rest
            self._next_rest = min(2 * self._rest + 1, _LONGEST_REST)
        else:
            self._next_rest = 0
        sizes = system.n, system.r, system.q, system.p, len(system.where), len(u)
        return Work(*sizes, hold, summed, tuple(tried))


def _attempt(
    route: str, cycle: Cycle, expansion: Expansion, rank: int = 0, orthogonal: bool = False
) -> Attempt:
    starts, sizes = tuple(expansion.starts.tolist()), (len(cycle.channels), cycle.columns, rank)
    return Attempt(route, cycle.sweeps, starts, *sizes, expansion.refined, orthogonal)


def _by_clde(
    system: System, u: Floats, dt: float, hold: str, y: Floats, weights: Floats, dy: Floats
) -> tuple[Floats, Floats, Attempt]:
    matrix, where, slopes, n, p = system
    step, changes, squarings = transition(matrix, where, slopes, n, p, dt, HOLDS[hold])
    sums, squares = clde.coupled_equations(
        matrix, where, slopes, p, step, changes, u, y, weights, dy
    )
    return sums, squares, Attempt("clde", squarings)
