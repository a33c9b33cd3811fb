"""Where cm overtakes CLDE: one sensitivity pass over random models of many sizes."""

import math

import control
import numpy as np
from scipy import signal

from simid.computer.graph import SECOND
from simid.estimation.online.identifier import OnlineIdentifier
from simid.estimation.online.recursive.cost import IdentifierCost
from simid.model.model import Model
from simid.sensitivity.counts.graph import phases
from simid.sensitivity.work import Work
from simid.simulation.scenario import Scenario
from simid.simulation.world import World
from simid.studies.budget_bench import variant_computer
from simid.studies.budget_result import Size
from simid.studies.synthetic import random_model

_ORDERS = (2, 3, 4, 6, 8, 12, 16)
_PARAMETERS = (1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)


def compare_sizes(world: World) -> list[Size]:
    """Both methods on the scenario's processor, with its inputs and the samples that it fits.

    Each pass is really run, so that its branches and its route are those of the kernels. The other
    periodic tasks are left out: waiting for them would hide the difference.
    """
    scenario = world.scenario
    computer = variant_computer(world, jitter=0.0, tasks=())
    r = len(scenario.model.inputs)

    def latency(work: Work) -> float:
        schedule = computer.run(computer.price(phases(work, computer.workers)), 0, 0)
        return math.inf if schedule.aborted else schedule.latency / SECOND

    sizes = []
    for n, p in ((n, p) for n in _ORDERS for p in _PARAMETERS if p <= n * (n + r)):
        model = random_model(n, r, p)
        cm, clde = (_last_pass(scenario, model, method) for method in ("cm", "clde"))
        if cm and clde:
            sizes.append(Size(n, p, latency(cm), latency(clde), cm.route))
    return sizes


def _last_pass(scenario: Scenario, model: Model, method: str) -> Work | None:
    """Of the second cycle, by when the engine has learnt which route fails."""
    settings = scenario.settings.identifier
    dt = 1 / scenario.settings.sample_rate
    first = max(round(1.5 / dt), 30)
    samples = max(round(min(settings.window or 1 / settings.rate, 30.0) / dt), 1)
    rng = np.random.default_rng(0)
    u = rng.normal(size=(first + samples, len(model.inputs)))
    y = signal.lsim(
        signal.StateSpace(*control.ssdata(model.to_state_space())),
        u,
        dt * np.arange(len(u)),
        interp=False,
    )[1]
    y += 0.01 * y.std(axis=0) * rng.normal(size=y.shape)
    identifier = OnlineIdentifier(model, dt, method=method, iterations=1, excitation=0)
    for rows in (slice(first), slice(first, None)):
        identifier.add(u[rows], y[rows])
        cost = identifier.update().cost
    assert isinstance(cost, IdentifierCost)
    return cost.fits[0].passes[0] if cost.fits else None
