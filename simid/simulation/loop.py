"""Seyler's loop in SimPy.

SimPy orders the events at which something is decided. At one tick, the sensors are read, a
finished cycle hands over its gains, a new cycle starts, and then a control job starts. Between two
decisions nothing can change the law, so the airframe flies that stretch in one go.
"""

import math
from collections.abc import Generator

import numpy as np
import simpy

from simid.computer.events import CYCLE_STARTS, HAND_OVER, JOB_STARTS
from simid.computer.graph import SECOND
from simid.computer.machine import Schedule
from simid.computer.tasks import exact
from simid.control.structure import Health
from simid.simulation.airframe import Airframe
from simid.simulation.clock import Clock
from simid.simulation.controller import Adaptive, Controller
from simid.simulation.cycle_cost import CycleWork

Process = Generator[simpy.Event, None, None]


class Loop:
    """One controller's flight. Subclasses add the process that redesigns the law."""

    def __init__(self, controller: Controller, clock: Clock) -> None:
        self.world = controller.world
        self.controller = controller
        self.clock = clock
        self.airframe = Airframe(self.world, controller.law)
        probing = self.world.scenario.settings.probing
        inputs = self.world.scenario.model.inputs
        self.airframe.trace.gates[:] = [
            name not in probing or probing[name].when == "always" for name in inputs
        ]
        self._period = (
            SECOND * exact(1 / self.world.scenario.settings.identifier.rate)
        ).as_integer_ratio()

    def fly(self) -> None:
        """Run to the end of the scenario, or until the aircraft diverges."""
        environment = self.clock.environment
        environment.process(self._adaptation())
        if self.clock.paced:
            environment.process(self._control())
        with np.errstate(all="ignore"):
            environment.run()
            self.airframe.fly_until(self.world.end)

    def _periods(self, count: int) -> int:
        """The ticks in so many periods of the identifier, rounded as the steps' are."""
        return count * self._period[0] // self._period[1]

    def _flies_to(self, tick: int) -> bool:
        self.airframe.fly_until(tick)
        return not self.airframe.diverged

    def _control(self) -> Process:
        for start in self.world.job_starts.tolist():
            yield self.clock.at(start, JOB_STARTS)
            if not self._flies_to(start + 1):
                return

    def _adaptation(self) -> Process:
        yield from ()


class IdealLoop(Loop):
    """Is told the true θ and the faults at the start of every cycle, and redesigns in no time."""

    def _adaptation(self) -> Process:
        world = self.world
        controller = self.controller
        cycle = 1
        truth = world.aircraft.truth
        known = (0, world.designer.sound)
        # The steps at which θ is new and known, so that most cycles need no event.
        fresh = np.append(False, (truth[1:] != truth[:-1]).any(axis=1)) & np.isfinite(truth).all(
            axis=1
        )
        latest = np.maximum.accumulate(np.where(fresh, np.arange(len(truth)), 0))
        while (tick := self._periods(cycle)) < world.end:
            cycle += 1
            now = latest[int(tick / SECOND / world.dt + 1e-6)], self._health(tick / SECOND)
            if now != known:
                yield self.clock.at(tick, HAND_OVER)
                if not self._flies_to(tick):
                    return
                known = now
                if found := controller.design(truth[now[0]], now[1]):
                    controller.adopt(tick / SECOND, found[1])
                    controller.redesigns += 1

    def _health(self, time: float) -> Health:
        model = self.world.scenario.model
        (lost, slowing) = self.world.designer.sound
        for fault in sorted(self.world.scenario.settings.faults, key=lambda fault: fault.time):
            if fault.time <= time and fault.actuator is not None:
                j = model.inputs.index(fault.actuator)
                factor = fault.slowing if fault.kind == "slow" else math.inf
                slowing = (*slowing[:j], factor, *slowing[j + 1 :])
            elif fault.time <= time and fault.sensor in model.outputs:
                lost |= {model.outputs.index(fault.sensor)}
        return Health(lost, slowing)


class AdaptiveLoop(Loop):
    """Identifies θ from the sensors. New gains apply when the computer has finished the cycle."""

    controller: Adaptive

    def __init__(self, controller: Adaptive, clock: Clock) -> None:
        super().__init__(controller, clock)
        self.airframe.trace.gates[:] = 1.0
        self.schedules: list[Schedule] = []
        self.work: list[CycleWork] = []
        self.skipped = 0

    def _adaptation(self) -> Process:
        controller = self.controller
        airframe = self.airframe
        end = self.world.end
        skip = self.world.scenario.settings.computer.overrun == "skip"
        origin = 0
        cycle = 1
        while (start := origin + self._periods(cycle)) < end:
            yield self.clock.at(start, CYCLE_STARTS)
            if not self._flies_to(start):
                return
            self.clock.begin_cycle()
            decision = controller.cycle(start / SECOND, *airframe.new_samples(start))
            cycle += 1
            deadline = origin + self._periods(cycle)
            schedule = yield from self.clock.compute(decision.work, start, deadline)
            self.work.append(decision.work)
            self.schedules.append(schedule)
            while skip and self._periods(cycle) < min(schedule.finish, end):
                cycle = cycle + 1
                self.skipped = self.skipped + 1
            if schedule.finish > end or not self._flies_to(schedule.finish):
                return
            controller.finish(
                schedule.finish / SECOND, decision, schedule.aborted, airframe.trace.gates
            )
            if origin + self._periods(cycle) < schedule.finish:
                origin = schedule.finish
                cycle = 0
