"""How old the data is that the actuators act on, from the real pattern of the control jobs."""

import math
from typing import NamedTuple

import numpy as np

from simid.simulation.world import World


class CommandTiming(NamedTuple):
    """A regular loop with this `delay` from each sample to its command's arrival would act on data
    of the same mean age. `scatter` is the RMS by which the age varies beyond what it does in such
    a loop. Both are in seconds."""

    delay: float
    scatter: float


def command_timing(world: World) -> CommandTiming:
    """The timing of a run. The delay is infinite if no command ever arrives.

    The age rises with time, and drops when a new command arrives. So a job that waits, a frame that
    is lost and a sample that is used twice all count for as long as the old command stays in use.
    """
    jobs = world.rig.jobs
    period = 1 / world.scenario.settings.control.rate
    samples = jobs.samples[jobs.delivered]
    counts = (samples >= 0) & (jobs.arrivals <= world.steps)
    arrivals = jobs.arrivals[counts] * world.dt
    if not len(arrivals):
        return CommandTiming(math.inf, 0.0)
    first_ages = arrivals - samples[counts] * world.sample_stride * world.dt
    held = np.diff(arrivals, append=arrivals[-1] + period)
    mean_ages = first_ages + held / 2
    mean = np.average(mean_ages, weights=held)
    variance = np.average((mean_ages - mean) ** 2 + held**2 / 12, weights=held)
    return CommandTiming(
        max(float(mean) - period / 2, 0.0), math.sqrt(max(variance - period**2 / 12, 0.0))
    )
