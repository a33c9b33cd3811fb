"""The one engine behind the fit, the public functions and the flight.

`cm` goes down a ladder of routes until one passes its self-check, and records every try. `clde`
goes straight to the coupled linear differential equations, which lie below the last rung.

| Rung | How it finds the component matrices | Counted as |
|---|---|---|
| vandermonde | Rows of the confluent Vandermonde inverse, times powers | vandermonde |
| factored | From a Schur form, and joins a large model's without forming them | schur |
| schur | From a Schur form | schur |
| wide schur | The same, with more eigenvalues to a branch | schur |
| printed | As the thesis prints it. It is the only rung of `cm-1979` | vandermonde |

Each rung takes its sums over the samples by the quickest summation of `work` that keeps the digits.
"""

import warnings
from collections.abc import Iterator
from typing import Any

from simid.base import limits
from simid.base.arrays import Floats, Ints, whole_number
from simid.base.errors import AccuracyWarning, require_known
from simid.model.system import System
from simid.sensitivity import clde
from simid.sensitivity.check import GRAM_TOLERANCE, TOLERANCE, gram_rounding
from simid.sensitivity.interface import Outcome, Pass
from simid.sensitivity.record_passes import HistoriesPass, SumsPass
from simid.sensitivity.results import NormalEquations, Sensitivities
from simid.sensitivity.work import GRAM, REFLECTIONS, STEIN, Attempt, Work

METHODS = ("cm", "clde", "cm-1979")
_LADDER = ("vandermonde", "factored", "schur", "wide schur")
_LONGEST_REST = 15  # passes: a route that keeps failing then wastes one try in sixteen


class Engine:
    """One stream of related passes. Overflow gives non-finite numbers, not an exception.

    The callers have checked their input: arrays are C-ordered, writeable float64, and `hold` is
    "zero", "linear" or "delta".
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

    def run(self, problem: Pass) -> tuple[Any, Work]:
        """The result of the first route that passes its self-check, and the record of the work."""
        tried: list[Attempt] = []
        for route, labels in self._routes(problem):
            outcome = self._try(problem, route, labels, tried)
            if outcome and (outcome.error <= TOLERANCE or route == "printed"):
                break
        else:
            outcome = problem.by_clde()
            tried.append(outcome.attempt)
        self._plan_rest(len(tried))
        return outcome.result, problem.work(tuple(tried), outcome.error <= TOLERANCE)

    def sensitivities(self, system: System, u: Floats, dt: float, hold: str) -> Sensitivities:
        """The outputs and their derivatives at every sample of a record."""
        (y, dy), work = self.run(HistoriesPass(system, u, dt, hold, self.threads))
        _warn_unless_accurate(work)
        return Sensitivities(y, dy, work)

    def normal_equations(
        self, system: System, u: Floats, y: Floats, dt: float, weights: Floats, hold: str
    ) -> NormalEquations:
        """The sums of weighted least squares, in memory that does not grow with the record."""
        sums, work = self.run(SumsPass(system, u, y, dt, weights, hold, self.threads))
        _warn_unless_accurate(work)
        information, gradient, squares = sums
        return NormalEquations(information, gradient, squares, work)

    def response(self, system: System, u: Floats, dt: float, hold: str) -> Floats:
        """The outputs alone."""
        matrix, _, channels, step, changes, _ = clde.stepped(system, 0, dt, hold)
        return clde.response(matrix, channels, step, len(changes) // system.n, u)

    def _routes(self, problem: Pass) -> Iterator[tuple[str, Ints]]:
        """The routes that are worth trying, in order, each with its eigenvalues' branches."""
        if not self._rest:
            self._rung = 0
            self._summation = STEIN
        if self.method == "clde" or self._rung == len(_LADDER) or not problem.find_eigenvalues():
            return
        for route in ("printed",) if self.method == "cm-1979" else _LADDER[self._rung :]:
            labels = problem.branches(route)
            if labels is not None:
                yield route, labels
            self._rung += 1

    def _try(self, problem: Pass, route: str, labels: Ints, tried: list[Attempt]) -> Outcome | None:
        """One route's outcome, if any, with the quickest summation that is accurate enough."""
        while True:
            summation = problem.summation(self._summation)
            outcome = problem.attempt(route, labels, summation)
            if outcome is None:
                return None
            tried.append(outcome.attempt)
            rounding = outcome.gain * gram_rounding(problem.samples)
            if summation >= REFLECTIONS or rounding + outcome.added <= GRAM_TOLERANCE:
                return outcome
            stein_broke_down = not outcome.added < 1.0  # then neither error nor gain means anything
            if not outcome.error <= TOLERANCE and not stein_broke_down:
                return outcome  # the route is at fault, not FᵀF
            if summation == STEIN and (rounding <= GRAM_TOLERANCE or stein_broke_down):
                self._summation = GRAM
            else:
                self._summation = REFLECTIONS

    def _plan_rest(self, tries: int) -> None:
        """A first choice that fails again and again is left out for ever longer."""
        if self._rest:
            self._rest -= 1
        elif tries > 1:
            self._rest = self._next_rest
            self._next_rest = min(2 * self._rest + 1, _LONGEST_REST)
        else:
            self._next_rest = 0


def _warn_unless_accurate(work: Work) -> None:
    if not work.accurate:
        warnings.warn(
            "cm-1979 failed its self-check, so its result may have few right digits or none; "
            "use method='cm'",
            AccuracyWarning,
            stacklevel=4,
        )
