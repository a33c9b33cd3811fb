"""Where cm overtakes CLDE: one sensitivity pass over random models of many sizes."""

import math

import numpy as np

from simid.computer.graph import SECOND
from simid.estimation.online.cost import IdentifierCost
from simid.estimation.online.identifier import OnlineIdentifier
from simid.model.model import Model
from simid.sensitivity.engine import Engine
from simid.sensitivity.work import Work, phases
from simid.simulation.scenario import Scenario
from simid.studies.budget_bench import variant_computer
from simid.studies.budget_result import Size
from simid.studies.synthetic import random_model

_ORDERS = (2, 3, 4, 6, 8, 12, 16)
_PARAMETERS = (1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)


def compare_sizes(scenario: Scenario) -> list[Size]:
    """Both methods on the scenario's processor, with its inputs, window, hold and form.

    Each pass is really run, so that its branches and its route are those of the kernels.
    """
    computer = variant_computer(scenario, 0, jitter=0.0)
    r = len(scenario.model.inputs)

    def latency(work: Work) -> float:
        schedule = computer.run(phases(work, computer.workers), 0, 0)
        return math.inf if schedule.aborted else schedule.latency / SECOND

    sizes = []
    for n, p in ((n, p) for n in _ORDERS for p in _PARAMETERS if p <= n * (n + r)):
        model = random_model(n, r, p)
        cm, clde = (_passes(scenario, model, method) for method in ("cm", "clde"))
        if cm and clde:
            sizes.append(Size(n, p, latency(cm[-1]), latency(clde[-1]), cm[-1].route))
    return sizes


def _passes(scenario: Scenario, model: Model, method: str) -> tuple[Work, ...]:
    """The passes of the second cycle, by when the engine has learnt which route fails."""
    settings, dt = scenario.settings.identifier, 1 / scenario.settings.sample_rate
    rng, samples = np.random.default_rng(0), round(settings.window / dt)
    u = rng.normal(size=(samples + 1, len(model.inputs)))
    y = Engine("clde").response(model.system(model.start), u, dt, settings.hold)
    y += 0.01 * y.std(axis=0) * rng.normal(size=y.shape)
    options = settings.model_dump(include={"window", "hold", "form"})
    identifier = OnlineIdentifier(model, dt, method=method, iterations=1, excitation=0, **options)
    for rows in (slice(samples), slice(samples, None)):
        identifier.add(u[rows], y[rows])
        estimate = identifier.update()
    assert isinstance(estimate.cost, IdentifierCost)
    return estimate.cost.passes
