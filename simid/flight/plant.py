"""What the simulation asks of an aircraft, whichever kind of python-control system it is."""

from typing import Any, Protocol

import numpy as np

from simid.base.arrays import Floats, real_array


class Plant(Protocol):
    """One flight of an aircraft, in steps of equal length. Signals are in the model's order."""

    def output(self, u: Floats) -> Floats:
        """The true outputs now, with the surfaces at `u`."""

    def advance(self, begin: Floats, end: Floats) -> None:
        """Fly one step while the surfaces run in a straight line from `begin` to `end`."""


class Aircraft(Protocol):
    """An aircraft made ready for one run. Each controller flies a plant of its own.

    `system` is the python-control system that is flown.
    `truth` (N, p) holds the true parameters at each step, and NaN where they are not known.
    `feedthrough` says whether the outputs may depend on the surfaces directly.
    `notes` collects what a user must be told about its flights.
    """

    system: Any
    truth: Floats
    feedthrough: bool
    notes: list[str]

    def start(self) -> Plant:
        """A new flight from the initial state."""


def initial_state(system: Any) -> Floats:
    """Where a system starts: at rest, unless it has been given an `initial_state`."""
    given = getattr(system, "initial_state", np.zeros(system.nstates))
    return real_array("plant.initial_state", given, (system.nstates,)).copy()
