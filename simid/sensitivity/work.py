"""The record of a pass, and its operation counts for the simulated flight computer.

The counts follow the kernels loop by loop, for a machine that pads nothing; a multiplication or
an addition is one operation. analysis/operation_counts.py checks them against the code. Both
methods get the same freedom: work on the parameters is split by parameter, and a sum by its terms.
"""

from itertools import pairwise
from typing import NamedTuple

from simid.base.work import Chain, Phase, Step, serial
from simid.sensitivity.check import PROBES
from simid.sensitivity.discretise import TERMS
from simid.sensitivity.join import BAND


class Attempt(NamedTuple):
    """One try of one route.

    `iterations` is the QR sweeps or, for CLDE, the squarings. Branch i has the modes from
    starts[i] to starts[i + 1]. F has `columns` columns, compressed to `rank` rows: by reflections
    if `orthogonal`. `refined` blocks took a Newton step. A `repeat` goes over the record again
    with the components of the try before.
    """

    route: str
    iterations: int
    starts: tuple[int, ...] = ()
    channels: int = 0
    columns: int = 0
    rank: int = 0
    refined: bool = False
    orthogonal: bool = False
    repeat: bool = False


class Work(NamedTuple):
    """The sizes of a pass and the routes that it tried, of which the last gave the result.

    `entries` counts the non-zero derivatives. `summed` is true for the normal equations.
    """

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
    """The pass as fork-join phases on so many workers, failed tries included."""
    n, first = work.n, work.attempts[0]
    found: list[Phase] = []
    if first.route != "clde":
        found.append(serial(Step("eigenvalues", n * n * (5 * n + 25 * first.iterations + 24))))
    for attempt in work.attempts:
        found += (_clde if attempt.route == "clde" else _components)(work, attempt, workers)
    return tuple(found)


def _split(stage: str, scalar: float, vector: float, parts: int) -> Phase:
    return ((Step(stage, scalar / parts, vector / parts),),) * parts


def _components(work: Work, attempt: Attempt, workers: int) -> list[Phase]:
    n, q, c = work.n, work.q, attempt.channels
    lanes = work.p + 1 + (PROBES + attempt.refined if attempt.route == "schur" else 0)
    sizes = [stop - start for start, stop in pairwise(attempt.starts)]
    branches = tuple(_branch(work, attempt, size, lanes) for size in sizes)
    found = []
    if attempt.repeat:
        branches = tuple(chain[-1:] for chain in branches)
    elif attempt.route == "schur":
        rows, columns = n + q, n + c
        moving = 2 * rows * columns * (rows + columns)
        each_lane = 2 * (c + 2) * rows * columns + 4 * n * n * (n + q + c + 1.5)
        blocks = n * n * ((30 * n + 100) if attempt.refined else (5 * n + 25))
        found.append(serial(Step("block form", blocks + moving)))
        found.append(_split("decouple", 50 * n * n, each_lane * lanes, min(workers, lanes)))
    else:
        scalar, vector = _moments(n, q, c, lanes)
        found.append(_split("powers", scalar + 2 * work.entries, vector, min(workers, lanes)))
    terms = 2 * attempt.columns * q * lanes * (1 if attempt.route == "schur" else 2)
    check = Step("self-check", c * (8 * n * n + 3 * q * lanes + 8 * n * q) + 12 * lanes, terms)
    return [*found, branches, *_join(work, attempt, lanes, workers), serial(check)]


def _branch(work: Work, attempt: Attempt, size: int, lanes: int) -> Chain:
    """A branch with `size` modes. Its exponential is taken to need one squaring."""
    nodes, c = 2 * work.n, attempt.channels
    each_sample = {2: 17, 4: 41}.get(size, 1 + size * (size + 7))
    steps = _transition(size + 2 + (work.hold == "linear"), size, 0, work.hold, 1)
    quadrature = Step("quadrature", work.samples * c * each_sample, 0 if attempt.repeat else steps)
    if attempt.route == "schur":
        return Step("components", *_moments(size // 2, work.q, c, lanes)), quadrature
    rows = nodes * (8 * nodes + size * (4 * size + 6)) + (nodes - size) * size * (4 * size + 13)
    components = 2 * size * nodes * c * work.q * lanes
    return Step("inverse rows", rows), Step("components", 0, components), quadrature


def _moments(m: int, q: int, c: int, lanes: int) -> tuple[float, float]:
    """The scalar and the vector operations of 2m polynomials in m states."""
    each_step = 2 * c * (2 * m * (m + q) + q + 2 * m)
    return 4 * m * m * c * (m + 1), lanes * (2 * m * each_step + 2 * m * (m + q + c))


def _join(work: Work, attempt: Attempt, lanes: int, workers: int) -> list[Phase]:
    q, p, samples, k, rank = work.q, work.p, work.samples, attempt.columns, attempt.rank
    parts = min(workers, samples)
    if not work.summed:
        return [_split("join", 0, 2 * samples * (k + q * (k + 1) * lanes), parts)]
    compress = 4 * k * k if attempt.orthogonal else k * (k + 1)
    found = [_split("join", 3 * q * samples, samples * (4 * k * q + compress), parts)]
    if not attempt.orthogonal:
        found.append(serial(Step("join", 7 * rank * k, rank * rank * k)))
    triangle = sum(min(BAND, rank - top) * (k - top) for top in range(0, rank, BAND))
    each_output = lanes * (4 * k + 2 * triangle) + rank * (p + 1) * (2 * lanes - p)
    return [*found, _split("join", 0, q * each_output, min(workers, q))]


def _transition(size: int, n: int, lanes: float, hold: str, squarings: int) -> float:
    """The exponential of a size × size matrix, and the derivatives of its top n rows."""
    term = size * (2 * size + 1) * (size + n * lanes)
    if hold == "delta":
        return term
    return TERMS * term + squarings * 2 * size * (size * (size + 1) + n * lanes * (size + n + 1))


def _clde(work: Work, attempt: Attempt, workers: int) -> list[Phase]:
    """Each worker takes a share of the parameters, and repeats the model's own equations."""
    n, r, q, p, entries, samples, hold, summed, _ = work
    size = n + r + 1 + (r if hold == "linear" else 0)
    parts = max(1, min(workers, p))
    share = (p + 1) / parts
    sparse = (1 if hold == "delta" else TERMS) * 3 * n * entries / parts
    # C is taken to have one entry for each output, as when the outputs are states.
    each_sample = 2 * n * size + share * 2 * (n * (size + n + 1) + q)
    chain = (
        Step("discretise", sparse, _transition(size, n, share, hold, attempt.iterations)),
        Step("propagate", samples * 6 * q, samples * each_sample),
    )
    join = _split("join", 0, samples * q * (p + 1) * (p + 2), parts)
    return [(chain,) * parts, join] if summed else [(chain,) * parts]
