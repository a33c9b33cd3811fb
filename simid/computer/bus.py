"""When the sensors' frames reach the computer, and its commands the actuators."""

from typing import NamedTuple

import numpy as np

from simid.base.arrays import Bools, Ints
from simid.computer.graph import NEVER, SECOND
from simid.computer.settings import Bus


class Frames(NamedTuple):
    """Each frame's `arrival` and whether it is `lost`. A receiver keeps the newest that it has, so
    only the `useful` ones ever count: those that are neither lost nor overtaken."""

    arrival: Ints
    lost: Bools
    useful: Ints

    def newest(self, ticks: Ints) -> Ints:
        """The frame that the receiver holds at each of these times; -1 before the first."""
        arrived = np.searchsorted(self.arrival[self.useful], ticks, "right")
        return np.append(-1, self.useful)[arrived]


def send(bus: Bus, sent: Ints, rng: np.random.Generator) -> Frames:
    """The frames that are sent at these ticks."""
    arrival = sent + round(bus.latency * SECOND)
    lost = np.zeros(len(sent), dtype=bool)
    if bus.jitter or bus.loss:
        wait, chance = rng.random((len(sent), 2)).T
        arrival = arrival + np.rint(bus.jitter * SECOND * wait).astype(np.int64)
        lost = chance < bus.loss
    received = np.where(lost, NEVER, arrival)
    soonest_from_here = np.minimum.accumulate(received[::-1])[::-1]
    overtaken = received > soonest_from_here
    return Frames(arrival, lost, np.flatnonzero(~lost & ~overtaken))
