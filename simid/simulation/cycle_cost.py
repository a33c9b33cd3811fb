"""One whole cycle, as the flight computer sees it."""

import functools
from typing import NamedTuple

from simid.base.work import Chain, Phase, Step, serial
from simid.control.design_cost import redesign_cost
from simid.estimation.online.cost import identification_phases
from simid.sensitivity.work import Work
from simid.simulation.scenario import Scenario


class CycleWork(NamedTuple):
    """What a cycle computed. `redesign` is None when its estimate was not passed on."""

    passes: tuple[Work, ...]
    predictor: bool
    redesign: Chain | None


def control_task(scenario: Scenario) -> Step:
    """One step of the control law: two gain matrices on the sensors and the reference states."""
    model = scenario.model
    signals = len(model.outputs) + len(model.inputs) + 3 * len(scenario.settings.pilot)
    return Step("control", 4.0 * len(model.inputs) * signals)


def redesign_task(scenario: Scenario) -> Chain:
    """One redesign. A user's own law is charged as the built-in one that [control] names."""
    settings, model = scenario.settings, scenario.model
    size = len(model.states) + sum(actuator.lag > 0 for actuator in settings.actuators.values())
    return redesign_cost(settings.control.law, size, len(model.inputs), len(settings.pilot))


@functools.lru_cache(maxsize=512)
def cycle_phases(work: CycleWork, workers: int) -> tuple[Phase, ...]:
    """The cycle's task graph, split for `workers`."""
    phases = identification_phases(work.passes, work.predictor, workers)
    return phases if work.redesign is None else (*phases, serial(*work.redesign))
