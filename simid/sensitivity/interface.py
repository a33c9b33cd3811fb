"""What the engine asks of a pass. A record and a block in flight each have one."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from simid.base.arrays import Complexes, Floats, Ints
from simid.sensitivity.work import Attempt, Work


class Outcome(NamedTuple):
    """What one try came to, with the self-check's estimate of its relative `error`.

    The quick summations go through the Gram matrix of the quadrature integrals. Its rounding error
    is not in `error`, and reaches the result multiplied by `gain`. Stein's equation has `added` a
    further error.
    """

    result: Any
    attempt: Attempt
    error: float = 0.0
    gain: float = 0.0
    added: float = 0.0


class Pass(Protocol):
    """One problem, which one route after another may try."""

    samples: int

    def find_eigenvalues(self) -> bool:
        """Take the first step of every route but CLDE. False means that none of them can serve."""

    def branches(self, route: str) -> Ints | None:
        """Each eigenvalue's branch on this route, or None if the route is not worth trying."""

    def summation(self, quickest: int) -> int:
        """The cheapest summation that is no less accurate than this one."""

    def attempt(self, route: str, labels: Ints, summation: int) -> Outcome | None:
        """Try a route with these branches. None means that it cannot be taken."""

    def by_clde(self) -> Outcome:
        """Solve the coupled equations."""

    def work(self, attempts: tuple[Attempt, ...], accurate: bool) -> Work:
        """The record of the pass."""


@dataclass(frozen=True, eq=False)
class PassMatrices:
    """The matrices of one sensitivity pass. Those that its route does not use are None.

    Attributes
    ----------
    route : str
        "vandermonde", "schur" or "clde".
    eigenvalues : ndarray, shape (n,)
        Those of the matrix M that was expanded.
    components : ndarray, with 2n rows
        The component matrices, one for each mode.
    vandermonde, inverse : ndarray, shape (2n, 2n)
        The real confluent Vandermonde matrix, with a row for each power and a column for each
        mode, and the inverse that the branches built. Component k is Σ inverse[k, l]·M^l.
    """

    route: str
    eigenvalues: Complexes | None = None
    components: Floats | None = field(default=None, repr=False)
    vandermonde: Floats | None = field(default=None, repr=False)
    inverse: Floats | None = field(default=None, repr=False)


def vandermonde_matrix(starts: Ints, generator: Floats) -> Floats:
    """The matrix whose inverse the branches build: row l is the modes' l-th derivative at zero."""
    rows = np.zeros(generator.shape)
    rows[0, starts[:-1]] = 1.0
    for power in range(1, len(rows)):
        rows[power] = generator @ rows[power - 1]
    return rows
