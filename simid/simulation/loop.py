"""Seyler's loop in SimPy: sampling, control and identification as three processes.

Events at the same tick happen in a fixed order: the sensors are read, a finished cycle hands
over its gains, a new cycle starts, and the control law runs.
"""

from collections import Counter
from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.computer.graph import SECOND
from simid.computer.machine import Schedule
from simid.control.interface import Refusal
from simid.control.law import Law
from simid.estimation.online.checked import Checked
from simid.estimation.online.interface import Estimate
from simid.simulation.airframe import Airframe
from simid.simulation.clock import CONTROL, CYCLE, HAND_OVER, SAMPLE, Clock
from simid.simulation.cycle_cost import CycleWork
from simid.simulation.world import World

Process = Generator[simpy.Event, None, None]

_CHECK_EVERY = 16  # samples between checks for divergence


class Loop:
    """One controller's flight. Subclasses add the process that redesigns the law."""

    def __init__(self, world: World, law: Law, clock: Clock) -> None:
        self.world, self.law, self.clock = world, law, clock
        self.airframe = Airframe(world)
        self.sample, self.sensed = 0, world.sensors.read(self.airframe.history, 0)
        self.redesigns = 0
        self.refusals: Counter[str] = Counter()
        self.period = max(1, round(SECOND / world.scenario.settings.identifier.rate))

    def fly(self) -> None:
        """Run to the end of the scenario, or until the aircraft diverges."""
        environment = self.clock.environment
        environment.process(self._control())
        environment.process(self._adaptation())
        try:
            with np.errstate(all="ignore"):
                environment.run(until=environment.process(self._sampling()))
        except InputError:
            # Divergence is noticed some steps late, and a user's code may fail in those.
            if not self.airframe.has_diverged():
                raise

    def _sampling(self) -> Process:
        world, airframe = self.world, self.airframe
        for sample, step in enumerate(range(0, world.steps + 1, world.sample_stride)):
            yield self.clock.at(world.ticks[step], SAMPLE)
            airframe.fly_to(step)
            self.sample, self.sensed = sample, world.sensors.read(airframe.history, sample)
            if sample % _CHECK_EVERY == 0 and airframe.has_diverged():
                return

    def _control(self) -> Process:
        world, airframe = self.world, self.airframe
        for step in range(0, world.steps + 1, world.control_stride):
            yield self.clock.at(world.ticks[step], CONTROL)
            airframe.fly_to(step)
            airframe.command = self.law.command(
                step * world.dt, self.sensed, world.reference[step], airframe.actuators.excess
            )

    def _adaptation(self) -> Process:
        yield from ()

    def _redesign(self, theta: Floats) -> tuple[Any, ...]:
        """The gains for θ as a tuple of one, or no gains if the law refuses."""
        try:
            return (self.law.design(self.world.scenario.model.system(theta)),)
        except (Refusal, InputError) as reason:
            self.refusals[str(reason)] += 1
            return ()

    def _hand_over(self, designs: tuple[Any, ...]) -> None:
        for gains in designs:
            self.law.adopt(gains)
            self.redesigns += 1


class IdealLoop(Loop):
    """Is told the true θ at the start of every cycle, and takes no time to redesign."""

    def _adaptation(self) -> Process:
        truth, theta = self.world.aircraft.truth, self.world.aircraft.truth[0]
        for tick in range(self.period, self.world.ticks[-1], self.period):
            yield self.clock.at(tick, HAND_OVER)
            now = truth[int(tick / SECOND / self.world.dt + 1e-6)]
            if (now != theta).any() and np.isfinite(now).all():
                theta = now
                self._hand_over(self._redesign(theta))


class AdaptiveLoop(Loop):
    """Identifies θ from the sensors. New gains apply when the computer has finished the cycle."""

    def __init__(self, world: World, law: Law, clock: Clock, identifier: Checked) -> None:
        super().__init__(world, law, clock)
        self._identifier, self._given = identifier, 0
        self._redesign_cost = world.designer.cost
        self.estimates, self.times = [identifier.estimate], [0.0]
        self.schedules: list[Schedule] = []
        self.work: list[CycleWork] = []
        self.skipped = 0

    def _adaptation(self) -> Process:
        settings, end = self.world.scenario.settings, self.world.ticks[-1]
        start = self.period
        while start < end:
            yield self.clock.at(start, CYCLE)
            if self.airframe.has_diverged():
                return
            estimate, designs = self._cycle()
            schedule = self.clock.schedule(self.work[-1], start, start + self.period)
            self.schedules.append(schedule)
            yield self.clock.at(schedule.finish, HAND_OVER)
            if schedule.aborted:
                self._identifier.discard()
                estimate = self._identifier.estimate
            else:
                self._hand_over(designs)
            self.estimates.append(estimate)
            self.times.append(schedule.finish / SECOND)
            start = max(schedule.deadline, schedule.finish)
            if settings.computer.overrun == "skip":
                start += -start % self.period
                self.skipped += (min(start, end) - schedule.deadline) // self.period

    def _cycle(self) -> tuple[Estimate, tuple[Any, ...]]:
        """Give the identifier the samples that are complete, update θ̂, and redesign."""
        world, q = self.world, len(self.world.scenario.model.outputs)
        sensed = world.sensors.read(self.airframe.history, slice(self._given, self.sample))
        self._given = self.sample
        estimate = self._identifier.cycle(sensed[:, q:], sensed[:, :q])
        trusted = estimate.status == "updated"
        redesign = self._redesign_cost if trusted else None
        self.work.append(
            CycleWork(estimate.cost, estimate.status not in ("filling", "no excitation"), redesign)
        )
        return estimate, self._redesign(estimate.theta) if trusted else ()
