"""Ticks as SimPy's time, with a fixed order for what happens within one tick.

SimPy orders simultaneous events by when they were made. Giving each tick several moments fixes
the order instead, so that a task that ends exactly at a deadline or a release never loses the tie.
"""

from collections.abc import Generator

import simpy

Process = Generator[simpy.Event, None, None]

# The moments of a tick, in their order.
WORK_ENDS = 0
HAND_OVER = 1
CYCLE_STARTS = 2
JOB_STARTS = 3
_MOMENTS = 4


def tick_of(environment: simpy.Environment) -> int:
    """The present tick."""
    return int(environment.now // _MOMENTS)


def at(environment: simpy.Environment, tick: int, moment: int) -> simpy.Event:
    """The event of that moment of that tick, or of now if it has passed."""
    delay = tick * _MOMENTS + moment - environment.now
    return simpy.Timeout(environment, max(delay, 0))
