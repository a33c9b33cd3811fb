"""Both methods behind one interface, for callers that have already checked their input.

`cm` goes down a ladder of routes until one passes its self-check, and records every try.
"""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from simid.base import limits
from simid.base.arrays import Floats, Ints, whole_number
from simid.base.errors import AccuracyWarning, require_known
from simid.model.system import System
from simid.sensitivity import clde, modal, stein, vandermonde
from simid.sensitivity.check import GRAM_TOLERANCE, TOLERANCE, gram_rounding
from simid.sensitivity.cycle import Cycle, Sums
from simid.sensitivity.grouping import group
from simid.sensitivity.results import NormalEquations, Sensitivities
from simid.sensitivity.work import GRAM, REFLECTIONS, STEIN, Attempt, Work

METHODS = ("cm", "clde", "cm-1979")
_LADDER = ("vandermonde", "factored", "schur", "wide schur")  # CLDE lies below the last
_WIDE = 8.0  # the reach of the last rung's groups
_VANDERMONDE_ORDER = 6  # above this the powers of A cost more than the Schur route
_LONGEST_REST = 15  # passes before a route that keeps failing is tried again
_NO_WEIGHTS = np.empty(0)


class Engine:
    """One stream of related passes. Overflow gives non-finite numbers, not an exception.

    Arrays must be C-ordered, writeable float64. `hold` is "zero", "linear" or "delta".
    """

    def __init__(self, method: str = "cm", threads: int = 1) -> None:
        if method not in METHODS:
            require_known("the method", [str(method)], METHODS)
        self.method = method
        self.threads = whole_number("threads", threads, 1, limits.WORKERS)
        # Where the last pass ended, and for how many more passes to start from there.
        self._rung = 0
        self._summation = STEIN
        self._rest = 0
        self._next_rest = 0

    def sensitivities(self, system: System, u: Floats, dt: float, hold: str) -> Sensitivities:
        """The outputs and their derivatives at every sample."""
        y = np.empty((len(u), system.q))
        dy = np.empty((len(u) * system.q, system.p))
        tried: list[Attempt] = []
        for cycle, route, labels in self._routes(system, u, dt, hold):
            if route == "factored" or not (expansion := cycle.expand(route, labels)):
                continue
            error, attempt = cycle.samples(expansion, y, dy)
            tried.append(attempt)
            if self._accepts(error):
                break
        else:
            tried.append(_by_clde(system, u, dt, hold, y, _NO_WEIGHTS, dy)[1])
        work = self._finish(system, u, hold, False, tried)
        return Sensitivities(y, dy.reshape(len(u), system.q, system.p), work)

    def response(self, system: System, u: Floats, dt: float, hold: str) -> Floats:
        """The outputs alone."""
        matrix, _, channels, step, changes, _ = clde.stepped(system, 0, dt, hold)
        return clde.response(matrix, channels, step, len(changes) // system.n, u)

    def normal_equations(
        self, system: System, u: Floats, y: Floats, dt: float, weights: Floats, hold: str
    ) -> NormalEquations:
        """The sums of weighted least squares, in memory that does not grow with the record."""
        tried: list[Attempt] = []
        for cycle, route, labels in self._routes(system, u, dt, hold):
            found = self._sums(cycle, route, labels, y, weights, tried)
            if found and self._accepts(found.error):
                result = found.result
                break
        else:
            result, attempt = _by_clde(system, u, dt, hold, y, weights, np.empty((0, system.p)))
            tried.append(attempt)
        information, gradient, squares = result
        work = self._finish(system, u, hold, True, tried)
        return NormalEquations(information, gradient, squares, work)

    def _sums(
        self,
        cycle: Cycle,
        route: str,
        labels: Ints,
        y: Floats,
        weights: Floats,
        tried: list[Attempt],
    ) -> Sums | None:
        """One route's sums, if any, with F compressed in the quickest way that will do."""
        summation = self._summation
        rounding = gram_rounding(len(y))
        if summation == STEIN and not stein.pays(len(y), 2 * cycle.system.n, cycle.c):
            summation = GRAM
        expansion = None
        while route != "factored" or summation != REFLECTIONS:
            found = None
            if route == "factored":
                found = cycle.factored_sums(labels, y, weights, summation)
            elif route == "vandermonde" and summation == GRAM and self.threads == 1:
                found = cycle.vandermonde_sums(labels, y, weights)
            elif expansion:
                found = cycle.sums(expansion, y, weights, summation)
                found = found._replace(attempt=found.attempt._replace(repeat=True))
            elif expansion := cycle.expand(route, labels):
                found = cycle.sums(expansion, y, weights, summation)
            if found is None:
                break
            _, error, gain, added, attempt = found
            tried.append(attempt)
            if summation == REFLECTIONS or gain * rounding + added <= GRAM_TOLERANCE:
                return found
            if not error <= TOLERANCE and added < 1.0:
                return found  # the route is at fault, not FᵀF
            gram_may_do = gain * rounding <= GRAM_TOLERANCE or not added < 1.0
            summation = GRAM if summation == STEIN and gram_may_do else REFLECTIONS
            self._summation = summation
        return None

    def _routes(
        self, system: System, u: Floats, dt: float, hold: str
    ) -> Iterator[tuple[Cycle, str, Ints]]:
        """The routes that are worth trying, in order, each with its eigenvalues' branches."""
        if not self._rest:
            self._rung = 0
            self._summation = STEIN
        if self.method == "clde" or self._rung == len(_LADDER):
            return
        cycle = Cycle(system, u, dt, hold, self.threads)
        entries = cycle.columns * max(cycle.columns, cycle.q * (system.p + 8))
        if cycle.sweeps < 0 or entries > limits.ARRAY_ENTRIES // 4:
            return
        if self.method == "cm-1979":
            yield cycle, "printed", cycle.channels[:0]
        values = cycle.values
        duration = cycle.duration
        for route in _LADDER[self._rung :]:
            if route == "vandermonde" and system.n <= _VANDERMONDE_ORDER:
                if vandermonde.promises(values, labels := group(values, duration, 1.0)):
                    yield cycle, route, labels
            elif route == "factored":
                labels, pays = modal.plan(values, duration, cycle.c, cycle.q, system.p)
                if pays:
                    yield cycle, route, labels
            elif route != "vandermonde":
                yield cycle, "schur", group(values, duration, 1.0 if route == "schur" else _WIDE)
            self._rung += 1

    def _accepts(self, error: float) -> bool:
        if not error <= TOLERANCE and self.method == "cm-1979":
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
        matrix, places, _, n, p = system
        sizes = n, u.shape[1], len(matrix) - n, p, len(places), len(u)
        return Work(*sizes, hold, summed, tuple(tried))


def _by_clde(
    system: System, u: Floats, dt: float, hold: str, y: Floats, weights: Floats, dy: Floats
) -> tuple[Sequence[Floats], Attempt]:
    ready = clde.stepped(system, system.p, dt, hold)
    *result, nonzeros = clde.coupled_equations(*ready[:5], system.slopes, u, y, weights, dy)
    sizes = len(ready.channels), len(ready.changes) // system.n
    return result, Attempt("clde", 0, (), (ready.squarings,), *sizes, nonzeros=nonzeros)
