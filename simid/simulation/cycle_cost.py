"""One whole cycle, as the flight computer sees it."""

import functools
from typing import NamedTuple

from simid.base.work import Chain, Phase, serial
from simid.estimation.online.interface import Cost


class CycleWork(NamedTuple):
    """What a cycle computed: the estimator's part, which is None if it states no cost, and then
    the monitors, the redesign and the guard. A cycle that waits for data has not `fitted`."""

    estimator: Cost | None
    fitted: bool
    control: Chain


@functools.lru_cache(maxsize=512)
def cycle_phases(work: CycleWork, workers: int) -> tuple[Phase, ...]:
    """The cycle's task graph, split for `workers`."""
    phases = () if work.estimator is None else work.estimator.phases(workers)
    return (*phases, serial(*work.control))
