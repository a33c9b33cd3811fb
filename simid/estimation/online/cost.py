"""The operations of the online identifier's cycle, around its sensitivity passes.

analysis/operation_counts.py checks these against the operations that the code executes. The terms
in p³ are the inner loops of eliminations and products, which vectorise.
"""

from typing import NamedTuple

from simid.base.work import Phase, Step, serial
from simid.sensitivity.discretise import TERMS
from simid.sensitivity.work import Work, phases

# Counts that depend on the data, at values typical of aircraft.
_SQUARINGS = 1.5
_DOUBLINGS = 14


class IdentifierCost(NamedTuple):
    """The passes of one cycle, and whether they were in predictor form."""

    passes: tuple[Work, ...]
    predictor: bool

    @property
    def routes(self) -> tuple[str, ...]:
        """What computed each pass."""
        return tuple(work.route for work in self.passes)

    def phases(self, workers: int) -> tuple[Phase, ...]:
        """The cycle's task graph."""
        return identification_phases(self.passes, self.predictor, workers)


def identification_phases(
    passes: tuple[Work, ...], predictor: bool, workers: int
) -> tuple[Phase, ...]:
    """One `OnlineIdentifier.update` as fork-join phases. Each pass counts x0 among its p.

    The closing steps are charged even in the few cycles whose fit does not converge.
    """
    if not passes:
        return (serial(Step("window", 0.0)),)
    first = passes[0]
    n, p = first.n, first.p - first.n
    found = [serial(Step("window", 13 * first.samples * first.q + 12 * p * p, 8 / 3 * p**3))]
    if predictor:
        found.append(serial(Step("predictor gain", _DOUBLINGS * (18 * n**3 + 30 * n * n))))
    solve = Step("solve", 20 * p * (p + 1) + 2 * n * n * (n + p), 2 * p * p * (p / 3 + n))
    for work in passes:
        before = [Step("model", 2 * p), _predictor(work)] if predictor else [Step("model", 2 * p)]
        found += [serial(*before), *phases(work, workers), serial(solve)]
    return (*found, serial(_residuals(first), Step("update", 47 * p * p, 8 * p**3)))


def _residuals(work: Work) -> Step:
    """The outputs alone, and the colour of their residuals."""
    n, r = work.n, work.r
    size = n + r + 1 + (r if work.hold == "linear" else 0)
    products = 1 if work.hold == "delta" else TERMS + _SQUARINGS
    propagation = 2 * work.samples * n * size
    return Step("residuals", 8 * work.samples * work.q, products * 2 * size**3 + propagation)


def _predictor(work: Work) -> Step:
    """Discretise the model with its derivatives, and feed the outputs back."""
    n, q, layers = work.n, work.q, work.p - work.n + 1
    size = n + work.r - q + 1
    product = 2 * size * size * (size + n * layers)
    series = TERMS * (product + size * n * layers) + _SQUARINGS * 2 * product
    return Step("predictor", 2 * n * q * layers * (size + q + 1), series)
