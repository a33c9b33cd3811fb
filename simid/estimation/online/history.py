"""What an estimator found, cycle by cycle."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from simid.base.arrays import Bools, Floats
from simid.estimation.online.interface import Estimate, Status
from simid.model.model import Model


@dataclass(frozen=True, eq=False)
class History:
    """Estimates against time: one row for the start, then one for each cycle.

    `extras` and `doubts` are those of the last cycle.
    """

    parameter_names: tuple[str, ...]
    time: Floats
    theta: Floats
    stderr: Floats
    status: tuple[Status, ...]
    undetermined: tuple[str, ...]
    routes: dict[str, int]
    extras: dict[str, float] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()

    @classmethod
    def of(cls, model: Model, time: Sequence[float], estimates: Sequence[Estimate]) -> "History":
        """Collect `estimates`. `undetermined` is that of the last trusted cycle."""
        trusted = [each for each in estimates if each.status == "updated"]
        return cls(
            tuple(model.parameter_names),
            np.array(time),
            np.array([each.theta for each in estimates]),
            np.array([each.stderr for each in estimates]),
            tuple(each.status for each in estimates),
            trusted[-1].undetermined if trusted else (),
            dict(Counter(route for each in estimates if each.cost for route in each.cost.routes)),
            dict(estimates[-1].extras),
            tuple(estimates[-1].doubts),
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
