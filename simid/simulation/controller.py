"""A controller: an estimator, a law, and what decides whether an estimate may steer that law."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.base.work import Chain, Step
from simid.control.design_cost import guard_cost
from simid.control.guard import Guard, cautious
from simid.control.health import HealthMonitor
from simid.control.interface import Refusal
from simid.control.law import GainLaw, Law
from simid.control.monitor import Monitor, Tried
from simid.control.probing import Demand
from simid.control.structure import Health
from simid.estimation.online.checked import Checked
from simid.estimation.online.interface import Estimate
from simid.estimation.online.unknowns import scales
from simid.model.system import System
from simid.simulation.cycle_cost import CycleWork
from simid.simulation.world import World

_SPELL = 5.0  # s of probing on demand between two judgements, if the signal has no period


class Controller:
    """A law, and the record of its redesigns. As it stands, its gains are fixed."""

    def __init__(self, world: World, law: Law) -> None:
        self.world = world
        self.law = law
        self.designs: list[tuple[float, Any]] = [(0.0, law.current)]
        self.redesigns = 0
        self.refusals: Counter[str] = Counter()

    def design(self, theta: Floats, health: Health) -> tuple[System, Any] | None:
        """The model at θ and a design for it; None, and a count, if that is refused."""
        try:
            system = self.world.scenario.model.system(theta)
            return system, self.law.design(system, health)
        except (Refusal, InputError) as reason:  # the second if θ is outside an expression's domain
            self.refusals[str(reason)] += 1
            return None

    def adopt(self, time: float, design: Any) -> None:
        """Fly this design from now on."""
        self.law.adopt(design)
        self.designs.append((time, design))


class Decision(NamedTuple):
    """What a cycle came to. `tried` holds gains to take over, new ones unless it is a
    `fall_back`."""

    estimate: Estimate
    tried: Tried | None
    fall_back: bool
    work: CycleWork


class Adaptive(Controller):
    """Sees the measured samples and its own commands, and nothing else of the flight."""

    def __init__(self, world: World, law: Law, estimator: Checked) -> None:
        super().__init__(world, law)
        settings = world.scenario.settings
        model = world.scenario.model
        dt = world.dt * world.sample_stride
        self._estimator = estimator
        self._q = len(model.outputs)
        self._guard = Guard()
        self.health = HealthMonitor(model, world.actuators, dt)
        self._designed_for = self.health.health
        sizes = scales(model)
        self._scales = sizes
        self._period = 1 / settings.identifier.rate
        tables = world.designer.nearest(self._designed_for).tables
        weights = np.array([each.weight for each in settings.pilot.values()])
        first = Tried(0.0, law.current, model.start)
        self._monitor = Monitor(first, sizes, tables.tracked[0], weights, tables.frequency, dt)
        self._reference = np.ascontiguousarray(world.reference[:: world.sample_stride, :, 0])
        self._optional = np.array(
            [
                each in settings.probing and settings.probing[each].when == "needed"
                for each in model.inputs
            ]
        )
        spell = max((each.period or _SPELL for each in settings.probing.values()), default=_SPELL)
        self._demand = Demand(sizes, spell) if self._optional.any() else None
        self._working = np.ones(len(model.inputs), dtype=bool)
        self._probed = True
        self._watching = 15.0 * len(model.outputs) + 60.0 * len(model.inputs) + 5.0 * len(weights)
        self.estimates = [estimator.estimate]
        self.times = [0.0]
        self.fall_backs: list[float] = []
        self.probing_switches: list[float] = []

    def cycle(self, time: float, first: int, rows: Floats, demands: Floats) -> Decision:
        """Check the hardware and the flight, update θ̂, and redesign."""
        if self.health.read(rows, demands, first, time):
            self._reconfigure()
        good = self._monitor.read(time, rows, self._reference[first : first + len(rows)])
        estimate = self._estimator.cycle(rows[:, self._q :], rows[:, : self._q])
        fitted = estimate.status not in ("filling", "no excitation")
        steps: Chain = (Step("monitor", self._watching * len(rows)),)
        if good is not None:
            work = CycleWork(
                estimate.cost,
                fitted,
                (*steps, Step("fall-back", 2.0 * self._q * len(self._working))),
            )
            return Decision(estimate, good, True, work)
        tried = None
        if estimate.status == "updated" or self._designed_for != self.health.health:
            if self._monitor.bars(estimate.theta):
                self.refusals["the last good gains are back in use"] += 1
            else:
                tried, cost = self._redesign(time, estimate)
                steps += cost
        return Decision(estimate, tried, False, CycleWork(estimate.cost, fitted, steps))

    def finish(self, time: float, decision: Decision, aborted: bool, gates: Floats) -> None:
        """Act on a cycle when the computer has finished it, and set the probing's `gates`."""
        if aborted:
            self._estimator.discard()
        elif decision.tried is not None:
            self.adopt(time, decision.tried.design)
            self._monitor.adopted(decision.tried)
            self._designed_for = self.health.health
            self.redesigns += not decision.fall_back
            self.fall_backs += [time] * decision.fall_back
        self.estimates.append(self._estimator.estimate)
        self.times.append(time)
        if self._demand is not None and self._probed != self._demand.update(
            time, self.estimates[-1]
        ):
            self._probed = not self._probed
            self.probing_switches.append(time)
        if self.probing_switches or self.health.alarms:
            gates[:] = self._working & (self._probed | ~self._optional)

    def _redesign(self, time: float, estimate: Estimate) -> tuple[Tried | None, Chain]:
        """A user's own law is charged as the built-in one that [control] names, and not guarded."""
        health = self.health.health
        law = self.law
        theta = estimate.theta
        guarded = isinstance(law, GainLaw) and math.isfinite(sum(estimate.stderr.tolist()))
        if guarded:
            covariance = (
                np.diag(estimate.stderr**2) if estimate.covariance is None else estimate.covariance
            )
            theta = cautious(
                self._monitor.current.theta, theta, covariance, self._scales, self._period
            )
        found = self.design(theta, health)
        cost = self.world.designer.cost(health)
        if found is None:
            return None, cost
        system, design = found
        if guarded:
            cost += (guard_cost(design.structure),)
            if not self._guard.passes(
                design, law.current, system, estimate.theta - theta, covariance
            ):
                self.refusals["the gains would not hold up across the estimate's uncertainty"] += 1
                return None, cost
        return Tried(time, design, theta), cost

    def _reconfigure(self) -> None:
        """A surface that has stopped is left alone if the law can do without it. If it cannot, an
        exactly constant reading is put down to the sensor, since nothing else could be mended."""
        health = self.health.health
        used = self.world.designer.nearest(health).tables.surfaces[:, 1] >= 0
        self._working = used | (not isinstance(self.law, GainLaw))
        for j, slowing in enumerate(health.slowing):
            self.health.doubted[j] = (
                self._working[j] and slowing == math.inf and self.health.repeats(j)
            )
        self._monitor.forget()
