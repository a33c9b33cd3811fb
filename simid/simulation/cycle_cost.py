"""One whole cycle, as the flight computer sees it."""

import functools
from typing import NamedTuple

from simid.base.work import Chain, Phase, Step, serial
from simid.estimation.online.interface import Cost
from simid.simulation.scenario import Scenario


class CycleWork(NamedTuple):
    """What a cycle computed. An estimator that states no cost has None, and so has the redesign
    of an estimate that was not passed on. A cycle that waits for data has not `fitted`."""

    estimator: Cost | None
    fitted: bool
    redesign: Chain | None


def control_task(scenario: Scenario) -> Step:
    """One step of the control law: two gain matrices on the sensors and the reference states."""
    model = scenario.model
    signals = len(model.outputs) + len(model.inputs) + 3 * len(scenario.settings.pilot)
    return Step("control", 4.0 * len(model.inputs) * signals)


@functools.lru_cache(maxsize=512)
def cycle_phases(work: CycleWork, workers: int) -> tuple[Phase, ...]:
    """The cycle's task graph, split for `workers`."""
    phases = () if work.estimator is None else work.estimator.phases(workers)
    return phases if work.redesign is None else (*phases, serial(*work.redesign))
