"""The record of a pass, and its operation counts for the simulated flight computer."""

from typing import NamedTuple

from simid.base.work import Phase, Step, serial
from simid.sensitivity.discretise import TERMS


class Attempt(NamedTuple):
    """One try of one route."""

    route: str
    squarings: int = 0
    sweeps: int = 0
    starts: tuple[int, ...] = ()
    channels: int = 0
    columns: int = 0
    rank: int = 0
    orthogonal: bool = False
    repeat: bool = False


class Work(NamedTuple):
    """The sizes of a pass and the routes that it tried, of which the last gave the result."""

    n: int
    r: int
    q: int
    p: int
    entries: int
    samples: int
    hold: str
    summed: bool
    attempts: tuple[Attempt, ...]

    @property
    def route(self) -> str:
        """The route that gave the result."""
        return self.attempts[-1].route


def phases(work: Work, workers: int) -> tuple[Phase, ...]:
    """The pass as fork-join phases on so many workers."""
    return tuple(phase for each in work.attempts for phase in _clde(work, each, workers))


def _clde(work: Work, attempt: Attempt, workers: int) -> tuple[Phase, ...]:
    n, r, q, p, _, samples, hold, summed, _ = work
    size = n + r + 1 + (r if hold == "linear" else 0)
    products = 1 if hold == "delta" else TERMS + 2 * attempt.squarings
    parts = max(1, min(workers, p))
    chain = (
        Step("discretise", 0, 2 * products * size * size * (size + n * p / parts)),
        Step("propagate", 2 * samples * n * size, 2 * samples * n * (size + n + 1) * p / parts),
    )
    join = Step("join", 0, samples * q * (p + 1) * (p + 2) / parts)
    return ((chain,) * parts, serial(join) * parts) if summed else ((chain,) * parts,)
