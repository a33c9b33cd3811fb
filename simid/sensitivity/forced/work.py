"""The record of a forced pass, and its operation counts for the simulated flight computer.

The counts follow the kernels loop by loop, for a machine that pads nothing, and
analysis/operation_counts.py checks them against the code. Both methods get the same freedom:
work on the lanes is split by lane, and a sum by its terms. Branches count as equal in size.
"""

import functools
from typing import NamedTuple

from simid.base.work import Phase, Step, in_rows, serial, split

_SWEEPS = 1.6  # of the QR iteration, for each eigenvalue
_CHECKED_SAMPLES = 256


class Pass(NamedTuple):
    """The sizes of a pass and the routes that it tried, of which the last gave the result.

    `joins` names the joins that were run over the component matrices: "gram" or "samples".
    """

    n: int
    q: int
    lanes: int
    signals: int
    samples: int
    routes: tuple[str, ...]
    branches: int = 1
    joins: tuple[str, ...] = ()

    def phases(self, workers: int) -> list[Phase]:
        """The pass as fork-join phases on so many workers, failed tries included."""
        n = self.n
        found = []
        if self.routes[0] != "clde":
            found.append(serial(Step("eigenvalues", n * n * (5 * n + 25 * _SWEEPS * n + 24))))
        for route in self.routes:
            found += self._coupled(workers) if route == "clde" else self._components(route)
        if self.joins:
            weights = 2 * n * n * (n + self.q) * self.lanes
            found.append(split("components", 0, weights, min(workers, self.lanes)))
        for join in self.joins:
            found += self._gram(workers) if join == "gram" else self._samples(workers)
        return found

    def _components(self, route: str) -> list[Phase]:
        n = self.n
        size = self.n / self.branches
        steps = min(self.samples, _CHECKED_SAMPLES) + 1
        check = serial(in_rows("self-check", (2 * n**3 + steps * n * (4 * n + 14), n)))
        if route == "schur":
            branch = (in_rows("components", (size * size * n * (2 * n + 2 * size + 3), n)),)
            return [
                serial(Step("block form", n * n * (5 * n + 25))),
                (branch,) * self.branches,
                check,
            ]
        rows = n * (8 * n + size * (4 * size + 6)) + (n - size) * size * (4 * size + 13)
        branch = Step("inverse rows", rows), in_rows("components", (2 * size * n**3, n * n))  # type: ignore[assignment]
        return [serial(in_rows("powers", (2 * n**4, n))), (branch,) * self.branches, check]

    def _quadrature(self, columns: int) -> Phase:
        each = (4.5 * self.n + 2) / self.branches
        return ((Step("quadrature", 0, each * columns * self.samples),),) * self.branches

    def _samples(self, workers: int) -> list[Phase]:
        n, q, lanes, _, samples, *_ = self
        join = samples * q * (lanes + 1) * (2 * n + lanes + 4) + 2 * n * n * lanes
        return [self._quadrature(lanes), split("join", 0, join, min(workers, samples))]

    def _gram(self, workers: int) -> list[Phase]:
        n, q, lanes, c, samples, _, branches, _ = self
        moments, stein, join = _gram_counts(n, q, lanes, c, samples, branches)
        return [
            self._quadrature(c),
            split("join", 2 * q * samples, moments, min(workers, samples)),
            split("Stein equation", 0, stein, min(workers, branches)),
            split("join", 0, join, min(workers, lanes)),
        ]

    def _coupled(self, workers: int) -> list[Phase]:
        n, q, lanes, _, samples, *_ = self
        parts = min(workers, lanes)
        stepping = samples * lanes * (2 * (n + q) * (n + 1) + 2 * n)
        join = samples * q * (lanes + 1) * (lanes + 2)
        return [split("propagate", 0, stepping, parts), split("join", 0, join, parts)]


def _gram_counts(
    n: int, q: int, lanes: int, c: int, samples: int, branches: int
) -> tuple[float, float, float]:
    """The operations of the moments, of the Stein equations and of the join."""
    square = (n / branches) ** 2
    pairs = branches * (branches + 1) / 2
    stein = pairs * (square * c * c * (2 * square + 4) + 3 * square**3) + 8 * n * c * c
    join = lanes * (n + 1) * (2 * q * (n + 1) * c + q * (lanes + 3) + 2 * n)
    return 2.0 * samples * (c + q) * (n + 1) * c, stein, join


@functools.lru_cache(maxsize=256)
def gram_pays(n: int, q: int, lanes: int, c: int, samples: int, branches: int) -> bool:
    """Whether the Gram matrix makes the quicker join. Its steps after the record are the slower."""
    moments, stein, join = _gram_counts(n, q, lanes, c, samples, branches)
    by_samples = samples * lanes * (q * (2 * n + lanes) + 4.5 * n)
    return moments + 4.5 * n * c * samples + 3 * (stein + join) < by_samples
