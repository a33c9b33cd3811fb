"""A python-control system for a linear aircraft that a `StateSpace` cannot express."""

from typing import Any

import control
import numpy as np

from simid.base.arrays import Floats, Ints
from simid.flight.signals import SAME_TIME


class PiecewiseLinearSystem(control.NonlinearIOSystem):
    """x' = Ax + Bu + bias and y = Cx + Du + output_bias, with matrices that change at set times.

    `matrices[i]` is [[A, B, bias], [C, D, output_bias]]. It holds from `times[i]` until the next
    time, and the last holds for ever. `labels` names the states, the inputs and the outputs.
    """

    def __init__(self, times: Floats, matrices: Floats, **labels: list[str]) -> None:
        self.times = times
        self.matrices = np.ascontiguousarray(matrices)
        super().__init__(self._rates, self._outputs, dt=0, **labels)

    def piece(self, time: float | Floats) -> Ints:
        """Which of the matrices holds at each time."""
        return np.searchsorted(self.times[1:], time + SAME_TIME)

    def _rates(self, time: float, x: Floats, u: Floats, params: Any) -> Floats:
        return self.matrices[self.piece(time), : self.nstates] @ np.hstack([x, u, 1.0])

    def _outputs(self, time: float, x: Floats, u: Floats, params: Any) -> Floats:
        return self.matrices[self.piece(time), self.nstates :] @ np.hstack([x, u, 1.0])
