"""The record of a pass, and its operation counts for the simulated flight computer.

The counts follow the kernels loop by loop, for a machine that pads nothing; a multiplication or
an addition is one operation. analysis/pass_counts.py checks them against the code. Both methods
get the same freedom: work on the parameters is split by parameter, and a sum by its terms.
"""

from itertools import pairwise
from typing import NamedTuple

from simid.base.work import Chain, Phase, Step, serial
from simid.sensitivity.check import PROBES
from simid.sensitivity.discretise import TERMS
from simid.sensitivity.join import BAND
from simid.sensitivity.quadrature import segment_length

STEIN, GRAM, REFLECTIONS = range(3)  # ways to compress F, from the quickest to the most accurate


class Attempt(NamedTuple):
    """One try of one route.

    Branch i has the modes from starts[i] to starts[i + 1], and its exponential took squarings[i].
    F has `columns` columns for so many `channels`. It was compressed to `rank` rows in the way
    that `summation` names, and Stein's equation served so many `pairs` of modes. `refined` blocks
    took a Newton step. A `factored` G was never formed. A `repeat` goes over the record again with
    the components of the try before.

    For CLDE, `columns` is the length of z, and `nonzeros` are those of `clde._nonzeros`.
    """

    route: str
    sweeps: int
    starts: tuple[int, ...]
    squarings: tuple[int, ...]
    channels: int
    columns: int
    rank: int = 0
    pairs: int = 0
    summation: int = GRAM
    refined: bool = False
    factored: bool = False
    repeat: bool = False
    nonzeros: tuple[int, int, int] = (0, 0, 0)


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
    n = work.n
    first = work.attempts[0]
    found: list[Phase] = []
    if first.route != "clde":
        found.append(serial(Step("eigenvalues", n * n * (5 * n + 25 * first.sweeps + 24))))
    for attempt in work.attempts:
        if attempt.route == "clde":
            found += _clde(work, attempt, workers)
        else:
            found += _Counts(work, attempt, workers).phases()
    return tuple(found)


def _split(stage: str, scalar: float, vector: float, parts: int) -> Phase:
    return ((Step(stage, scalar / parts, vector / parts),),) * parts


class _Counts:
    """The counts of one try of the component matrices."""

    def __init__(self, work: Work, attempt: Attempt, workers: int) -> None:
        self.work = work
        self.attempt = attempt
        self.workers = workers
        self.n = work.n
        self.q = work.q
        self.p = work.p
        self.c = attempt.channels
        self.schur = attempt.route == "schur"
        self.drives = 1 + (work.hold == "linear")
        self.lanes = work.p + 1 + (PROBES + attempt.refined if self.schur else 0)
        self.sizes = [stop - start for start, stop in pairwise(attempt.starts)]
        self.top = (2 * work.n + self.drives) * self.c
        self.length = segment_length(work.samples, self.top + work.q, 1)
        self.chunks = -(-work.samples // self.length)

    def phases(self) -> list[Phase]:
        branches = tuple(map(self._branch, self.sizes, self.attempt.squarings))
        if self.attempt.repeat:
            return [tuple(chain[-1:] for chain in branches), *self._join(), self._check()]
        return [*self._before_branches(), branches, *self._join(), self._check()]

    def _before_branches(self) -> list[Phase]:
        n = self.n
        q = self.q
        c = self.c
        lanes = self.lanes
        parts = min(self.workers, lanes)
        rows = n + q
        columns = n + c
        scaling = 2 * (self.work.entries + rows * columns)
        if not self.schur:
            scalar, vector = self._moments(n)
            return [_split("powers", scalar + scaling, vector, parts)]
        blocks = n * n * ((34 * n + 140) if self.attempt.refined else (5 * n + 45))
        moving = 2 * rows * columns * (rows + columns)
        each_lane = 2 * n * n * (rows + columns + q + c + 5) + 2 * rows * columns
        if not self.attempt.factored:
            each_lane += c * q * rows  # the paths
        return [
            serial(Step("block form", blocks + moving + scaling)),
            _split("decouple", 50 * n * n, each_lane * lanes, parts),
        ]

    def _branch(self, size: int, squarings: int) -> Chain:
        """A branch with `size` modes."""
        nodes = 2 * self.n
        q = self.q
        c = self.c
        drives = self.drives
        length = self.length
        leap = size * (2 * length * drives + size + 4)
        step = size * (size + 2 * drives + 2)
        vector: float = c * self.chunks * (leap + (length - 1) * step)
        if not self.attempt.repeat:
            vector += _transition(size + drives, size, 0, self.work.hold, squarings)
            vector += 2 * length * (size + drives) * size * (size + 1)
        quadrature = Step("quadrature", 0, vector)
        m = size // 2
        if self.attempt.factored:
            responses = m * m * (m * (4 * c + 2 * q + 4 * m + 28 + 4 * c) + 4 * q * c)
            return Step("components", responses), quadrature
        if self.schur:
            return Step("components", *self._moments(m)), quadrature
        rows = nodes * (8 * nodes + size * (4 * size + 6)) + (nodes - size) * size * (4 * size + 13)
        components = 2 * size * nodes * c * q * self.lanes
        return Step("inverse rows", rows), Step("components", 0, components), quadrature

    def _moments(self, m: int) -> tuple[float, float]:
        """The scalar and the vector operations of 2m polynomials in m states."""
        q = self.q
        c = self.c
        each_step = 2 * c * (2 * m * (m + q) + q + 2 * m)
        return 4 * m * m * c * (m + 1), self.lanes * (2 * m * each_step + 2 * m * (m + q + c))

    def _join(self) -> list[Phase]:
        q = self.q
        p = self.p
        samples = self.work.samples
        attempt = self.attempt
        k = attempt.columns
        rank = attempt.rank
        parts = min(self.workers, samples)
        if not self.work.summed:
            vector = 2 * samples * (k + q * (k * self.lanes + p + 1))
            return [_split("join", 0, vector, parts)]
        found = [_split("join", 0, self.chunks * self.length * self._each_sample(), parts)]
        if attempt.summation == STEIN:
            found.append(serial(self._stein()))
        if attempt.factored:
            return [*found, _split("join", *self._factors(), min(self.workers, p + 1))]
        if attempt.summation != REFLECTIONS:
            found.append(serial(Step("join", 7 * rank * k, rank * rank * k)))
        triangle = sum(min(BAND, rank - top) * (k - top) for top in range(0, rank, BAND))
        each_output = (p + 1) * (4 * k + 2 * triangle + rank * (p + 2))
        return [*found, _split("join", 0, q * each_output, min(self.workers, q))]

    def _each_sample(self) -> float:
        """The residuals, and the sums of products."""
        q = self.q
        c = self.c
        k = self.attempt.columns
        pairs = self.attempt.pairs
        live = self.top if self.attempt.summation == STEIN else k
        unsummed = pairs * c * c - min(pairs, 2 * self.n) * c * (c + 1) / 2
        reflections = 2 * k * k if self.attempt.summation == REFLECTIONS else 0
        return 2 * q * (k + live + 1) + live * (live + 1) - 2 * unsummed + reflections

    def _stein(self) -> Step:
        modes = 2 * self.n
        c = self.c
        drives = self.drives
        pairs = self.attempt.pairs
        transform = modes * modes * (14 / 3 * modes + 2 * (2 + 2 * c + c * c * drives))
        return Step("join", 50 * pairs, transform + pairs * 2 * c * c * (22 + 4 * drives))

    def _factors(self) -> tuple[float, float]:
        """The scalar and the vector operations of the join that never forms G."""
        q = self.q
        c = self.c
        k = self.attempt.columns
        lanes = self.p + 1
        z = self.n + k - 2 * self.n * c
        states = [size // 2 for size in self.sizes]
        inner, views = (sum(m * (m + extra) for m in states) for extra in (c, 0))
        terms = sum(m * m * (m + c) for m in states)
        sparse = self.n * c + sum(m * m * c * (2 + 3 * m / 2) for m in states)
        signals = 2 * sparse * (k + inner + z + 2 * q)
        information = 2 * terms * q * (z + 1) + q * views * views
        products = 2 * inner * (inner + 2 * q * z) + 2 * q * z * z + (inner + q * z) * (lanes + 3)
        return terms * terms, signals + information + lanes * products

    def _check(self) -> Phase:
        n = self.n
        q = self.q
        c = self.c
        k = self.attempt.columns
        lanes = self.lanes
        if self.attempt.factored:
            terms = 2 * c * lanes * (q * (n + 2) + n * (c + 2))
        else:
            terms = (2 * k + 3 * c) * q * lanes * (1 if self.schur else 2)
        return serial(Step("self-check", 8 * c * n * (n + q) + 12 * lanes, terms))


def _transition(size: int, n: int, lanes: float, hold: str, squarings: int) -> float:
    """The exponential of a size × size matrix, and the derivatives of its top n rows."""
    term = size * (2 * size + 1) * (size + n * lanes)
    if hold == "delta":
        return term
    return TERMS * term + squarings * 2 * size * (size * (size + 1) + n * lanes * (size + n + 1))


def _clde(work: Work, attempt: Attempt, workers: int) -> list[Phase]:
    """Each worker takes a share of the parameters, and repeats the model's own equations."""
    n, _, q, p, _, samples, hold, summed, _ = work
    size = attempt.columns
    (of_states, of_all, entries) = attempt.nonzeros
    parts = max(1, min(workers, p))
    share = (2 if p == 1 else p) / parts  # `transition` gives two lanes at least
    sparse = (1 if hold == "delta" else TERMS) * 3 * n * entries / parts
    each_sample = n * (2 * size + 3) + 2 * of_all + share * 2 * (n * (size + n + 1) + of_states)
    chain = (
        Step("discretise", sparse, _transition(size, n, share, hold, attempt.squarings[0])),
        Step("propagate", samples * 4 * q * summed, samples * each_sample),
    )
    join = _split("join", 0, samples * q * (p + 1) * (p + 2), parts)
    return [(chain,) * parts, join] if summed else [(chain,) * parts]
