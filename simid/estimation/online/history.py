"""What the online identifier found, cycle by cycle."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from simid.base.arrays import Bools, Floats
from simid.sensitivity.work import Work

Status = Literal["updated", "filling", "no excitation", "change detected", "settling", "failed"]


class Estimate(NamedTuple):
    """The outcome of one cycle. θ̂ has earned trust only when `status` is "updated".

    `undetermined` names the parameters that the data so far has not told apart, and `passes`
    records each sensitivity pass with its route.
    """

    time: float
    theta: Floats
    stderr: Floats
    status: Status
    undetermined: tuple[str, ...]
    passes: tuple[Work, ...]


@dataclass(frozen=True, eq=False)
class History:
    """Estimates against time: one row for the start, then one for each cycle."""

    parameter_names: tuple[str, ...]
    time: Floats
    theta: Floats
    stderr: Floats
    status: tuple[Status, ...]
    undetermined: tuple[str, ...]
    routes: dict[str, int]

    @classmethod
    def of(cls, parameter_names: Sequence[str], estimates: Sequence[Estimate]) -> "History":
        """Collect `estimates`. `undetermined` is that of the last trusted cycle."""
        time, theta, stderr, status, undetermined, passes = zip(*estimates, strict=True)
        excited = [names for names, s in zip(undetermined, status, strict=True) if s == "updated"]
        return cls(
            tuple(parameter_names),
            np.array(time),
            np.array(theta),
            np.array(stderr),
            status,
            excited[-1] if excited else (),
            dict(Counter(work.route for cycle in passes for work in cycle)),
        )

    @property
    def cycles(self) -> int:
        """The number of cycles."""
        return len(self.time) - 1

    @property
    def statuses(self) -> dict[str, int]:
        """How many cycles ended with each status."""
        return dict(Counter(self.status[1:]))

    def where(self, status: Status) -> Bools:
        """Which rows have `status`."""
        return np.array([each == status for each in self.status])
