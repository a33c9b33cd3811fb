"""A cycle's task graph, priced for one processor. Times are integer nanoseconds."""

import functools
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Ints
from simid.base.work import Chain, Phase, Step
from simid.computer.profiles import Profile

SECOND = 1_000_000_000
MILLISECOND = 1_000_000
NEVER = 2**60
"""Times stop here (36 years), so that no sum overflows."""


class Prices(NamedTuple):
    """A profile's costs in nanoseconds, and its mean `jitter`, in a form that can key a cache."""

    scalar: float
    vector: float
    dispatch: float
    stages: tuple[tuple[str, float], ...]
    jitter: float

    @classmethod
    def of(cls, profile: Profile) -> "Prices":
        """The prices on `profile`."""
        scalar = SECOND / profile.speed
        stages = tuple((stage, SECOND * time) for stage, time in profile.stage_overheads.items())
        return cls(scalar, scalar / profile.simd, SECOND * profile.overhead, stages, profile.jitter)

    def times(self, chain: Chain) -> list[int]:
        """The time of each step, at least one tick. The first pays for the dispatch."""
        fixed = dict(self.stages)
        times = [
            step.scalar * self.scalar + step.vector * self.vector + fixed.get(step.stage, 0.0)
            for step in chain
        ]
        times[0] += self.dispatch
        return [max(1, round(min(time, NEVER))) for time in times]


class Chains(NamedTuple):
    """How a graph's tasks make up chains, and its chains phases.

    Chain c has the tasks from `first_task[c]` up to `first_task[c + 1]`, and is `expected` to take
    so long with the mean jitter. Phase k has the chains from `first_chain[k]` up to the next one.
    """

    first_task: Ints
    expected: Ints
    first_chain: Ints


class Graph(NamedTuple):
    """Tasks in the order of dispatch: phase by phase, and in a phase the longest chain first.

    `durations` are free of jitter. `critical` lists the tasks of each phase's longest chain.
    """

    stages: tuple[str, ...]
    operations: tuple[float, ...]
    durations: Ints
    chains: Chains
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
    critical: list[int] = []
    expected: list[int] = []
    first_task = [0]
    first_chain = [0]
    for phase in phases:
        priced = [(chain, prices.times(chain)) for chain in phase if chain]
        if not priced:
            continue
        priced.sort(key=lambda pair: -sum(pair[1]))
        longest_chain, _ = priced[0]
        critical += range(len(steps), len(steps) + len(longest_chain))
        for chain, times in priced:
            steps += chain
            durations += times
            expected.append(min(round(sum(times) * (1 + prices.jitter)), NEVER))
            first_task.append(len(steps))
        first_chain.append(len(expected))
    return Graph(
        stages=tuple(step.stage for step in steps),
        operations=tuple(step.scalar + step.vector for step in steps),
        durations=np.array(durations, np.int64),
        chains=Chains(*(np.array(each, np.int64) for each in (first_task, expected, first_chain))),
        critical=tuple(critical),
    )
