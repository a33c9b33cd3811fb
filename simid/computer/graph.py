"""A cycle's task graph, priced for one processor. Times are integer nanoseconds."""

import functools
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Ints
from simid.base.work import Chain, Phase, Step
from simid.computer.profiles import Profile

SECOND = 1_000_000_000
NEVER = 2**60
"""Times stop here (36 years), so that no sum overflows."""

CONTINUES = 0
NEW_CHAIN = 1
NEW_PHASE = 2


class Prices(NamedTuple):
    """A profile's costs in nanoseconds, in a form that can key a cache."""

    scalar: float
    vector: float
    dispatch: float
    stages: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, profile: Profile) -> "Prices":
        """The prices on `profile`."""
        scalar = SECOND / profile.speed
        stages = tuple((stage, SECOND * time) for stage, time in profile.stage_overheads.items())
        return cls(scalar, scalar / profile.simd, SECOND * profile.overhead, stages)

    def times(self, chain: Chain) -> list[int]:
        """The time of each step, at least one tick. The first pays for the dispatch."""
        fixed = dict(self.stages)
        times = [
            step.scalar * self.scalar + step.vector * self.vector + fixed.get(step.stage, 0.0)
            for step in chain
        ]
        times[0] += self.dispatch
        return [max(1, round(min(time, NEVER))) for time in times]


class Graph(NamedTuple):
    """Tasks in the order of dispatch: phase by phase, and in a phase the longest chain first.

    `durations` are free of jitter. `opens` says whether a task continues a chain or opens a new
    chain or phase. `critical` lists the tasks of each phase's longest chain.
    """

    stages: tuple[str, ...]
    operations: tuple[float, ...]
    durations: Ints
    opens: Ints
    critical: tuple[int, ...]

    @property
    def work(self) -> int:
        """The time of all tasks together."""
        return sum(self.durations.tolist())


@functools.lru_cache(maxsize=1024)
def task_graph(phases: tuple[Phase, ...], prices: Prices) -> Graph:
    """Price and order the tasks. Cycles repeat, so the result is cached: do not change it."""
    steps: list[Step] = []
    durations: list[int] = []
    opens: list[int] = []
    critical: list[int] = []
    for phase in phases:
        priced = [(chain, prices.times(chain)) for chain in phase if chain]
        priced.sort(key=lambda pair: -sum(pair[1]))
        for rank, (chain, times) in enumerate(priced):
            if rank == 0:
                critical += range(len(steps), len(steps) + len(chain))
            steps += chain
            durations += times
            opens += [NEW_CHAIN if rank else NEW_PHASE] + [CONTINUES] * (len(chain) - 1)
    return Graph(
        tuple(step.stage for step in steps),
        tuple(step.scalar + step.vector for step in steps),
        np.array(durations, np.int64),
        np.array(opens, np.int64),
        tuple(critical),
    )
