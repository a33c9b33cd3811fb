"""A stretch of flight between two decisions, compiled: actuators, aircraft, sensors and the law.

A control job reads the newest sample when it starts. Its command reaches the actuators when the
job has ended and the bus has carried it, which may be within a step of the plant.
"""

from typing import NamedTuple

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.control.law import control_step
from simid.flight import linear
from simid.flight.actuators import BEGIN, DELAY, END, EXCESS, POSITION, SHOWN, move
from simid.flight.linear import Motion, Stepping
from simid.flight.sensors import Sensors, sense

STEP, JOB, SATURATED, DIVERGED, HEARD = range(5)
"""The entries of `Trace.counters`. From HEARD on, each surface counts the commands that it has
had."""


class Jobs(NamedTuple):
    """The step in which each control job starts and the sample that it reads, or -1. The jobs
    whose commands are `delivered`, and their `arrivals`, in steps."""

    steps: Ints
    samples: Ints
    delivered: Ints
    arrivals: Floats


class Rig(NamedTuple):
    """What every flight of a run shares. At step k the actuators' figures are
    `actuators[phases[k]]`. A flight diverges when an output passes its `bounds`."""

    dt: float
    actuators: Floats
    phases: Ints
    probing: Floats
    sensors: Sensors
    bounds: Floats
    feedthrough: bool
    jobs: Jobs


class Trace(NamedTuple):
    """One flight so far. `history` has (outputs, surfaces) at each step, `filtered` the same after
    the sensors' lags, and `measured` a row a sample, with a last row of zeros. A row is complete
    once its step has been flown: only then is it known where a surface without lag stood.

    `commands` has a row for each job, and `demands` the latest with the probing, for each sample.
    `gates` multiplies each input's probing.
    """

    history: Floats
    filtered: Floats
    measured: Floats
    commands: Floats
    demands: Floats
    surfaces: Floats
    gates: Floats
    counters: Ints


@kernel
def actuate(rig: Rig, trace: Trace, k: int) -> None:
    """Move the surfaces through step k, and write down where they stood in it."""
    figures = rig.actuators[rig.phases[k]]
    counters = trace.counters
    arrivals = rig.jobs.arrivals
    r = len(trace.gates)
    delivered = rig.jobs.delivered
    commands = trace.commands
    surfaces = trace.surfaces
    limited = False
    for j in range(r):
        probe = trace.gates[j] * rig.probing[k, j]
        since = 0.0
        while since < 1.0:
            heard = counters[HEARD + j]
            until = (
                arrivals[heard] + figures[j, DELAY] / rig.dt - k if heard < len(arrivals) else 1.0
            )
            until = 1.0 if until > 1.0 - 1e-9 else until
            if until > since + 1e-9 or until == 1.0:
                command = commands[delivered[heard - 1], j] if heard else 0.0
                limited |= move(figures, surfaces, j, command + probe, since, until, rig.dt)
                since = until
            counters[HEARD + j] += until < 1.0
        trace.history[k, j - r] = surfaces[SHOWN, j]
        trace.history[k + 1, j - r] = surfaces[POSITION, j]
        if k % rig.sensors.stride == 0:
            latest = commands[counters[JOB] - 1, j] if counters[JOB] else 0.0
            trace.demands[k // rig.sensors.stride, j] = latest + probe
    counters[SATURATED] += limited


@kernel
def observe(rig: Rig, trace: Trace, k: int) -> None:
    """With the outputs of steps k and k + 1 written, read the sensors and check the envelope."""
    for step in range(max(k, 0), k + 2):
        sense(rig.sensors, trace.history, trace.filtered, trace.measured, step)
    trace.counters[STEP] = k + 1
    for o in range(len(rig.bounds)):
        if not abs(trace.history[k + 1, o]) <= rig.bounds[o]:
            trace.counters[DIVERGED] = 1


@kernel
def fly_steps(rig: Rig, trace: Trace, aircraft: Stepping, motion: Motion, last: int) -> None:
    """Fly a linear aircraft up to the step `last`, or until it diverges."""
    q = len(rig.bounds)
    surfaces = trace.surfaces
    counters = trace.counters
    while counters[STEP] < last and not counters[DIVERGED]:
        k = counters[STEP]
        actuate(rig, trace, k)
        if rig.feedthrough:
            linear.output(aircraft, k, motion.x, surfaces[SHOWN], trace.history[k, :q])
        linear.advance(aircraft, k, motion, surfaces[BEGIN], surfaces[END])
        linear.output(aircraft, k + 1, motion.x, surfaces[POSITION], trace.history[k + 1, :q])
        observe(rig, trace, k)


@kernel
def fly_jobs(
    rig: Rig,
    trace: Trace,
    aircraft: Stepping,
    motion: Motion,
    gains: Floats,
    memory: Floats,
    reference: Floats,
    jobs: int,
    last: int,
) -> None:
    """The same under the built-in law, which runs until it has started so many `jobs`."""
    counters = trace.counters
    for job in range(counters[JOB], jobs + 1):
        step = rig.jobs.steps[job] if job < jobs else last
        fly_steps(rig, trace, aircraft, motion, step)
        if job < jobs and not counters[DIVERGED]:
            sensed = trace.measured[rig.jobs.samples[job]]
            control_step(
                gains, memory, sensed, reference[step], trace.surfaces[EXCESS], trace.commands[job]
            )
            counters[JOB] = job + 1
