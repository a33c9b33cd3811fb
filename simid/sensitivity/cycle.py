"""One pass of the component-matrix method, in the order of Seyler's Figure 3.

    eigenvalues → group → for each branch: inverse_rows → components → quadrature → join

The kernels release the GIL. Threads call the very kernels that one thread does, each on its own
branches, so the bits do not depend on their number.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.model.system import System
from simid.numerics.blocks import block_diagonalise
from simid.numerics.eigenvalues import eigenvalues
from simid.numerics.products import aligned, padded
from simid.numerics.vectors import LANES
from simid.sensitivity import check, gram, paths, schur, stein, vandermonde
from simid.sensitivity.augment import augment, used_channels
from simid.sensitivity.discretise import HOLDS
from simid.sensitivity.grouping import modes
from simid.sensitivity.join import join_samples, join_sums, output_rows, unpack
from simid.sensitivity.printed import printed_branches
from simid.sensitivity.quadrature import (
    gather,
    initial_state,
    quadrature,
    recurrences,
    segment_length,
)
from simid.sensitivity.whole import factored_pass, vandermonde_pass
from simid.sensitivity.work import GRAM, REFLECTIONS, STEIN, Attempt

_NOTHING = np.empty((0, 0))
_UNSOLVED = _NOTHING, 0
# glibc keeps as much freed memory as the largest block that it has seen freed. Without this one, a
# large pass gives its arrays back to the system each time, and page faults double its time.
np.empty(2_000_000)
# Quicker than calls to the kernels.
_padded = functools.cache(padded)
_whole_tiles = functools.cache(gram.whole_tiles)


class Expansion(NamedTuple):
    """The branches of one route, ready to meet the record.

    `evidence` is what the self-check needs: the powers that go with the Vandermonde route's
    `inverse`, or the strengths of the Schur route's probes.
    """

    route: str
    starts: Ints
    generator: Floats
    steps: Floats
    squarings: Ints
    components: Floats
    evidence: Floats
    inverse: Floats = _NOTHING
    refined: bool = False


class Sums(NamedTuple):
    """JᵀWJ, JᵀWe and Σe², with their estimated `error` apart from that of FᵀF.

    FᵀF's own error is multiplied by `gain`. Stein's equation has `added` a further error.
    """

    result: Sequence[Floats]
    error: float
    gain: float
    added: float
    attempt: Attempt


class Cycle:
    """A system and a record of its input, which one route after another may try."""

    def __init__(self, system: System, u: Floats, dt: float, hold: str, threads: int) -> None:
        self.system = system
        self.u = u
        self.dt = dt
        self.hold = HOLDS[hold]
        self.threads = threads
        matrix, places, _, n, _ = system
        self.duration = max(len(u) - 1, 1) * dt
        self.form = eigenvalues(matrix, n, self.duration)
        self.values, self.scale, self.t, _, self.sweeps = self.form
        self.channels, self.direct = used_channels(matrix, places, n)
        self.q = len(matrix) - n
        self.c = len(self.channels)
        self.rises = hold == "linear"
        self.columns = (2 * n + self.direct) * self.c
        self.top = (2 * n + 1 + self.rises) * self.c  # the first residual's row of the signals
        self.length = segment_length(len(u), self.top + self.q)

    def expand(self, route: str, labels: Ints) -> Expansion | None:
        """The branches by the route "vandermonde", "printed" or "schur"."""
        if route == "schur":
            return self.by_schur(labels)
        return self.by_vandermonde(None if route == "printed" else labels)

    def by_vandermonde(self, labels: Ints | None) -> Expansion:
        """Components from the confluent inverse: the printed recipe's, if there are no `labels`."""
        n = self.system.n
        if labels is None:
            starts, generator, inverse = printed_branches(self.values)
        else:
            starts, nodes, generator = modes(self.values, labels, self.duration)
            inverse = np.empty((2 * n, 2 * n))
        value, changes, components = self._augment(0)
        powers = vandermonde.powers(value, changes, n)
        if labels is not None:
            self._fork(vandermonde.inverse_rows, starts, nodes, generator, inverse)
        self._fork(vandermonde.components, starts, inverse, powers, components)
        steps = self._recurrences(starts, generator)
        return Expansion("vandermonde", starts, generator, *steps, components, powers, inverse)

    def by_schur(self, labels: Ints) -> Expansion | None:
        """The same components from the block-diagonalised Schur form, if there is one."""
        matrix, places, slopes, n, p = self.system
        blocks = block_diagonalise(matrix, self.form, labels, self.duration)
        if blocks is None:
            return None
        refined = blocks.doubt is not None
        starts, _, generator = modes(blocks.values, blocks.labels, self.duration)
        value, changes, components = self._augment(check.PROBES + refined)
        strengths = check.add_probes(changes, n, self.q, p)
        system = schur.decouple(value, changes, blocks.d, blocks.v, blocks.v_inverse, blocks.labels)
        if blocks.doubt is not None:
            check.add_doubt(changes, blocks.doubt, self.q, p)
        self._fork(schur.components, starts, generator, system, changes, components)
        found = paths.find_paths(value, places, slopes, self.channels, p)
        paths.clear_unreachable(found, n, p, components, strengths)
        steps = self._recurrences(starts, generator)
        return Expansion(
            "schur", starts, generator, *steps, components, strengths, _NOTHING, refined
        )

    def samples(self, expansion: Expansion, y: Floats, dy: Floats) -> tuple[float, Attempt]:
        """Fill `y` and `dy` (N·q, p). Returns their estimated error, and the record of the work."""
        q = self.q
        p = self.system.p
        components = expansion.components
        weights = np.ones(self.q)
        energies = np.zeros(self.columns)
        sizes = np.zeros(p + 1)
        chunk = self.length * LANES
        for first, signals in self._integrals(expansion, _NOTHING, self._start(expansion)):
            rows = slice(first * q, (first + chunk) * q)
            join_samples(signals, components, y[first : first + chunk], dy[rows], energies, sizes)
        norms = np.sqrt(energies)
        outputs = output_rows(components, q, p)
        error, _ = self._check(expansion, outputs, norms, np.sqrt(sizes), weights)
        return error, self._attempt(expansion)

    def sums(self, expansion: Expansion, y: Floats, weights: Floats, summation: int) -> Sums:
        """The sums of least squares, with F compressed in the way that `summation` names."""
        p = self.system.p
        q = self.q
        c = self.c
        top = self.top
        _, starts, _, steps, _, components = expansion[:6]
        solved, pairs = stein.solvable(starts, steps, len(y)) if summation == STEIN else _UNSOLVED
        r = np.zeros((self.columns, self.columns)) if summation == REFLECTIONS else _NOTHING
        state = self._start(expansion)
        sums = np.zeros((_whole_tiles(top + q),) * 2)
        outputs = output_rows(components, q, p)
        noise = 0.0
        for _, signals in self._integrals(expansion, y, state):
            gram.accumulate(signals, outputs, top, solved, c, sums)
            if summation == REFLECTIONS:
                gram.reflect(signals, r)
        if summation == STEIN:
            # The worst row counts for all, as the join's Cholesky factor spreads its error.
            noise = stein.complete(steps, solved, self._start(expansion), state, top, sums).max()
        joined, rank = join_sums(sums, top, r, components, p, weights)
        norms = check.diagonal_roots(sums, self.columns)
        sizes = check.diagonal_roots(joined, p + 1)
        error, gain = self._check(expansion, outputs, norms, sizes, weights)
        attempt = self._attempt(expansion, summation, rank, pairs)
        added = gain * float(noise) if noise else 0.0
        return Sums(unpack(joined, sums, top, q), error, gain, added, attempt)

    def vandermonde_sums(self, labels: Ints, y: Floats, weights: Floats) -> Sums:
        """`sums` of `by_vandermonde` with the Gram matrix, in one kernel and on one thread."""
        matrix, places, slopes, _, p = self.system
        found = self.values, self.scale, labels, self.channels
        sizes = p, self.hold, self.columns, self.top, self.length
        *result, error, gain, record = vandermonde_pass(
            matrix, places, slopes, *found, self.u, y, weights, self.dt, sizes
        )
        starts, squarings, rank = _read(record)
        attempt = Attempt("vandermonde", self.sweeps, starts, squarings, self.c, self.columns, rank)
        return Sums(result, error, gain, 0.0, attempt)

    def factored_sums(
        self, labels: Ints, y: Floats, weights: Floats, summation: int
    ) -> Sums | None:
        """The sums by the Schur route, if there is one, with G left in its factors."""
        matrix, places, slopes, _, p = self.system
        blocks = block_diagonalise(matrix, self.form, labels, self.duration)
        if blocks is None:
            return None
        refined = blocks.doubt is not None
        doubt = _NOTHING if blocks.doubt is None else blocks.doubt
        found = (*blocks[:5], doubt), self.scale, self.channels
        sizes = p, self.hold, self.columns, self.top, self.length
        *result, error, gain, added, record = factored_pass(
            matrix, places, slopes, *found, self.u, y, weights, self.dt, sizes, summation == STEIN
        )
        starts, squarings, pairs = _read(record)
        counts = self.c, self.columns, 0, pairs
        attempt = Attempt(
            "schur", self.sweeps, starts, squarings, *counts, summation, refined, True
        )
        return Sums(result, error, gain, added, attempt)

    def _augment(self, probes: int) -> tuple[Floats, Floats, Floats]:
        matrix, places, slopes, _, p = self.system
        components = np.zeros((self.columns, self.q * _padded(p + 1 + probes)))
        value, changes = augment(matrix, places, slopes, p, self.scale, self.channels, components)
        return value, changes, components

    def _recurrences(self, starts: Ints, generator: Floats) -> tuple[Floats, Ints]:
        size = len(generator)
        length = self.length
        steps = np.zeros((4 * size, max(size + 2, length)))
        squarings = np.empty(len(starts) - 1, dtype=np.int64)
        self._fork(recurrences, starts, generator, self.dt, self.hold, length, steps, squarings)
        return steps, squarings

    def _start(self, expansion: Expansion) -> Floats:
        """f(0), as [channel, mode]."""
        return initial_state(expansion.starts, self.channels, self.u.shape[1])

    def _integrals(
        self, expansion: Expansion, y: Floats, state: Floats
    ) -> Iterator[tuple[int, Floats]]:
        """The signals, a chunk at a time, with the number of the chunk's first sample."""
        u = self.u
        rises = self.rises
        chunk = self.length * LANES
        signals = aligned(_whole_tiles(self.top + y.shape[1]), chunk)
        for first in range(0, len(u), chunk):
            gather(u, y, self.channels, rises, first, state.size, signals)
            count = min(chunk, len(u) - first)
            self._fork(quadrature, expansion.starts, expansion.steps, rises, count, state, signals)
            yield first, signals

    def _check(
        self,
        expansion: Expansion,
        outputs: Floats,
        norms: Floats,
        sizes: Floats,
        weights: Floats,
    ) -> tuple[float, float]:
        terms = check.term_sizes(expansion.components, norms, self.c, weights)
        if expansion.route == "schur":
            deeper, doubt = check.probe_sizes(expansion.evidence, terms, expansion.refined)
        else:
            deeper = check.power_sizes(expansion.inverse, expansion.evidence, norms, weights)
            doubt = 0.0
        stray = check.pseudo_modes(expansion.starts, self.c, outputs, norms, weights, sizes)
        error = check.self_check(terms, deeper, sizes, len(self.u)) + doubt + stray
        return error, check.gram_gain(terms, sizes)

    def _attempt(
        self, expansion: Expansion, summation: int = GRAM, rank: int = 0, pairs: int = 0
    ) -> Attempt:
        branches = tuple(expansion.starts.tolist()), tuple(expansion.squarings.tolist())
        sizes = self.c, self.columns, rank, pairs
        return Attempt(
            expansion.route, self.sweeps, *branches, *sizes, summation, expansion.refined
        )

    def _fork(self, task: Callable[..., None], *arguments: Any) -> None:
        """Run task(first, stride, *arguments) on every thread's share of the branches."""
        stride = self.threads
        if stride == 1:
            task(0, 1, *arguments)
            return
        pool = _pool(stride - 1)
        others = [pool.submit(task, first, stride, *arguments) for first in range(1, stride)]
        task(0, stride, *arguments)
        for other in others:
            other.result()


def _read(record: Ints) -> tuple[tuple[int, ...], tuple[int, ...], int]:
    """The three parts of the record of a `whole` pass."""
    counts = tuple(record.tolist())
    half = len(record) // 2
    return counts[:half], counts[half:-1], counts[-1]


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="simid-branch")
