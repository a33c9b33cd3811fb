"""One pass of the component-matrix method, in the order of Seyler's Figure 3.

    eigenvalues → group → for each branch: inverse_rows → components → quadrature → join

The kernels release the GIL. Threads call the very kernels that one thread does, each on its own
branches, so the bits do not depend on their number.
"""

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.model.system import System
from simid.numerics.blocks import between, block_diagonalise
from simid.numerics.eigenvalues import eigenvalues
from simid.numerics.products import padded
from simid.numerics.sylvester import sylvester
from simid.sensitivity import check, schur, vandermonde
from simid.sensitivity.augment import augment, used_channels
from simid.sensitivity.discretise import HOLDS
from simid.sensitivity.grouping import modes
from simid.sensitivity.join import compress, join_samples, join_sums
from simid.sensitivity.printed import printed_branches
from simid.sensitivity.quadrature import BLOCK, quadrature, recurrences

_CHUNK_ENTRIES = 16_384  # of F at a time, so that it stays in cache
_NO_INVERSE = np.empty((0, 0))
_padded = functools.cache(padded)  # quicker than a call to the kernel


class Expansion(NamedTuple):
    """The branches of one route, ready to meet the record."""

    starts: Ints
    generator: Floats
    steps: Floats
    components: Floats
    inverse: Floats
    evidence: Floats
    refined: bool = False


class Cycle:
    """A system and a record of its input, which one route after another may try."""

    def __init__(self, system: System, u: Floats, dt: float, hold: str, threads: int) -> None:
        self.system, self.u, self.dt, self.hold, self.threads = system, u, dt, hold, threads
        matrix, where, _, n, _ = system
        self.duration = max(len(u) - 1, 1) * dt
        self.form = eigenvalues(matrix, n, self.duration)
        self.values, self.scale, self.t, _, self.sweeps = self.form
        self.channels, self.direct = used_channels(matrix, where, n)
        self.columns = (2 * n + self.direct) * len(self.channels)

    def by_vandermonde(self, labels: Ints | None) -> Expansion:
        """Components from the confluent inverse: the printed recipe's, if there are no `labels`."""
        n = self.system.n
        if labels is None:
            starts, generator, inverse = printed_branches(self.values)
        else:
            starts, nodes, generator = modes(self.values, labels, self.duration)
            inverse = np.empty((2 * n, 2 * n))
        value, changes, components = self._augment(0)
        markov = vandermonde.powers(value, changes, n)
        steps = np.zeros((2 * n, 2 * n + 4))

        def branches(first: int, stride: int) -> None:
            if labels is not None:
                vandermonde.inverse_rows(first, stride, starts, nodes, generator, inverse)
            vandermonde.components(first, stride, starts, inverse, markov, components)
            recurrences(first, stride, starts, generator, self.dt, HOLDS[self.hold], steps)

        self._fork(branches)
        return Expansion(starts, generator, steps, components, inverse, markov)

    def by_schur(self, labels: Ints) -> Expansion | None:
        """The same components from the block-diagonalised Schur form, if there is one."""
        n, q, p = self.system.n, self.system.q, self.system.p
        blocks = block_diagonalise(self.system.matrix, self.form, labels, self.duration)
        if blocks is None:
            return None
        refined = blocks.doubt is not None
        value, changes, components = self._augment(check.PROBES + refined)
        paths = check.find_paths(value, changes, n)
        strengths = check.add_probes(changes, paths, n, q, p)
        starts, _, generator = modes(blocks.values, blocks.labels, self.duration)
        modal = schur.change_coordinates(value, changes, blocks.d, blocks.v, blocks.v_inverse)
        x = sylvester(blocks.d, blocks.d, between(blocks.labels), changes, len(modal))
        schur.decouple(modal, changes, n, x)
        if blocks.doubt is not None:
            changes[:, p + 1 + check.PROBES].reshape(-1, n + q)[:n, :n] = blocks.doubt.T
        steps = np.zeros((2 * n, 2 * n + 4))

        def branches(first: int, stride: int) -> None:
            schur.components(first, stride, starts, generator, modal, changes, components)
            recurrences(first, stride, starts, generator, self.dt, HOLDS[self.hold], steps)

        self._fork(branches)
        check.clear_unreachable(paths, n, q, p, components)
        return Expansion(starts, generator, steps, components, _NO_INVERSE, strengths, refined)

    def samples(self, expansion: Expansion, y: Floats, dy: Floats) -> float:
        """Fill `y` and `dy` (N·q, p), and return their estimated error."""
        q = y.shape[1]
        energies, sizes = np.zeros(self.columns), np.zeros(self.system.p + 1)
        for first, f in self._integrals(expansion):
            last = first + len(f)
            join_samples(
                f, expansion.components, y[first:last], dy[first * q : last * q], energies, sizes
            )
        return self._check(expansion, np.ones(q), energies, sizes)[0]

    def sums(
        self, expansion: Expansion, y: Floats, weights: Floats, orthogonal: bool
    ) -> tuple[tuple[Floats, Floats, Floats], int, float, float]:
        """JᵀWJ, JᵀWe and Σe²; F's rank; the estimated error, and what the Gram matrix adds."""
        p, components = self.system.p, expansion.components
        square = np.zeros((self.columns, _padded(self.columns)))
        pull = np.zeros((self.columns + 1, _padded(len(weights))))
        for first, f in self._integrals(expansion):
            compress(f, components, p, y[first:], orthogonal, square, pull)
        information, gradient, energies, sizes, rank = join_sums(
            square, orthogonal, pull, components, p, weights
        )
        error, gram_error = self._check(expansion, weights, energies, sizes)
        result = information, gradient, pull[-1, : len(weights)]
        return result, rank, error, 0.0 if orthogonal else gram_error

    def _augment(self, probes: int) -> tuple[Floats, Floats, Floats]:
        matrix, where, slopes, n, p = self.system
        components = np.zeros((self.columns, (len(matrix) - n) * _padded(p + 1 + probes)))
        value, changes = augment(matrix, where, slopes, p, self.scale, self.channels, components)
        return value, changes, components

    def _integrals(self, expansion: Expansion) -> Iterator[tuple[int, Floats]]:
        """F, a chunk at a time, with the number of the chunk's first sample."""
        u, channels, width = self.u, self.channels, _padded(self.columns)
        entries = _CHUNK_ENTRIES if self.threads == 1 else 32 * _CHUNK_ENTRIES
        rows = BLOCK * max(1, entries // (BLOCK * width))
        chunk = np.zeros((min(rows, len(u)), width))
        state = np.zeros((len(channels), self.columns // len(channels)))
        for first in range(0, len(u), rows):
            f = chunk[: len(u) - first]
            self._fork(quadrature, expansion.starts, expansion.steps, channels, u, first, state, f)
            yield first, f

    def _check(
        self, expansion: Expansion, weights: Floats, energies: Floats, sizes: Floats
    ) -> tuple[float, float]:
        starts, _, _, components, inverse, evidence, refined = expansion
        c = len(self.channels)
        return check.self_check(
            starts, components, inverse, evidence, refined, c, weights, energies, sizes, len(self.u)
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


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="simid-branch")
