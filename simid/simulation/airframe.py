"""The physical side of one flight, with the control law's steps. See `stretch`."""

import bisect

import numpy as np

from simid.base.arrays import Floats
from simid.base.jit import direct
from simid.computer.graph import SECOND
from simid.control.law import GainLaw, Law
from simid.flight.actuators import BEGIN, END, EXCESS, POSITION, SHOWN
from simid.flight.linear import LinearPlant
from simid.simulation.stretch import (
    DIVERGED,
    HEARD,
    JOB,
    SATURATED,
    STEP,
    Trace,
    actuate,
    fly_jobs,
    fly_steps,
    observe,
)
from simid.simulation.world import World

_fly_jobs = direct(fly_jobs)
_fly_steps = direct(fly_steps)
_actuate = direct(actuate)
_observe = direct(observe)


class Airframe:
    """A linear aircraft and the built-in law fly compiled. Others take the same steps from here."""

    def __init__(self, world: World, law: Law) -> None:
        model = world.scenario.model
        aircraft = world.aircraft
        self._world = world
        self._law = law
        self._plant = aircraft.start()
        self._q = len(model.outputs)
        r = len(model.inputs)
        self._ticks, self._starts, self._received = (
            each.tolist() for each in (world.ticks, world.job_starts, world.received)
        )
        self._lossy = bool(world.frames.lost.any())
        self._given = 0
        shape = (world.steps + 1, self._q + r)
        samples = len(self._received)
        rows = np.zeros(shape), np.zeros(shape), np.zeros((samples + 1, shape[1]))
        commands = np.zeros((len(self._starts), r)), np.zeros((samples, r))
        self.trace = Trace(
            *rows, *commands, np.zeros((SHOWN + 1, r)), np.ones(r), np.zeros(HEARD + r, np.int64)
        )
        self._built_in = None
        if isinstance(self._plant, LinearPlant):
            self._built_in = self._plant.stepping, self._plant.motion
        self.trace.history[0, : self._q] = self._plant.output(np.zeros(r))
        _observe(world.rig, self.trace, -1)

    @property
    def step(self) -> int:
        """The steps flown."""
        return int(self.trace.counters[STEP])

    @property
    def diverged(self) -> bool:
        """Whether an output has left the envelope, which stops the flight."""
        return bool(self.trace.counters[DIVERGED])

    @property
    def saturated(self) -> float:
        """The share of the steps flown in which a surface met a limit."""
        return int(self.trace.counters[SATURATED]) / max(self.step, 1)

    def fly_until(self, tick: int) -> None:
        """Run the control jobs that start before `tick`, and fly the steps that end by then."""
        world = self._world
        trace = self.trace
        law = self._law
        jobs = bisect.bisect_left(self._starts, tick)
        last = bisect.bisect_right(self._ticks, tick) - 1
        if self._built_in and isinstance(law, GainLaw):
            _fly_jobs(
                world.rig,
                trace,
                *self._built_in,
                law.current.gains,
                law.memory,
                world.reference,
                jobs,
                last,
            )
            return
        steps, samples, _, _ = world.rig.jobs
        for job in range(trace.counters[JOB], jobs):
            self._fly_steps(steps[job])
            if self.diverged:
                return
            seen = (
                self._starts[job] / SECOND,
                trace.measured[samples[job]],
                world.reference[steps[job]],
            )
            law.command(*seen, trace.surfaces[EXCESS], trace.commands[job])
            trace.counters[JOB] = job + 1
        self._fly_steps(last)

    def new_samples(self, tick: int) -> tuple[int, Floats, Floats]:
        """The first sample that the computer has not yet been given; from there on, a copy of the
        complete ones that have reached it by `tick`, NaN if lost; and the surfaces' demands."""
        complete = self.step // self._world.sample_stride
        first = self._given
        self._given = min(complete, bisect.bisect_right(self._received, tick))
        rows = self.trace.measured[first : self._given].copy()
        if self._lossy:
            rows[self._world.frames.lost[first : self._given]] = np.nan
        return first, rows, self.trace.demands[first : self._given]

    def _fly_steps(self, last: int) -> None:
        rig = self._world.rig
        trace = self.trace
        plant = self._plant
        if self._built_in:
            _fly_steps(rig, trace, *self._built_in, last)
        while (k := self.step) < last and not self.diverged:
            _actuate(rig, trace, k)
            if rig.feedthrough:
                trace.history[k, : self._q] = plant.output(trace.surfaces[SHOWN])
            plant.advance(trace.surfaces[BEGIN], trace.surfaces[END])
            trace.history[k + 1, : self._q] = plant.output(trace.surfaces[POSITION])
            _observe(rig, trace, k)
