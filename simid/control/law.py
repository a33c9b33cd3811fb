"""Control laws as the loop runs them: the built-in one, and a user's own."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.base.jit import kernel
from simid.control.design import Designer
from simid.control.interface import Refusal
from simid.flight.user_code import values_from
from simid.model.model import Model
from simid.model.sources import as_state_space
from simid.model.system import System


class Law(Protocol):
    """One flight's controller."""

    def design(self, system: System) -> Any:
        """Gains for `system`. Raises Refusal, with the reason, if none can be trusted."""

    def adopt(self, gains: Any) -> None:
        """Use these gains from now on."""

    def command(self, time: float, sensed: Floats, reference: Floats, excess: Floats) -> Floats:
        """The surface commands. `sensed` is (outputs, surfaces) and `reference` is (m, 3)."""


class GainLaw:
    """Linear gains with integral action, anti-windup and bumpless hand-over.

    The integral is kept in the units of the command. New gains put the jump that they would
    cause into it, and it stops growing in a direction in which an actuator is at its limit.
    """

    def __init__(self, designer: Designer, gain_limit: float, system: System) -> None:
        self._designer = designer
        self._gains = designer.design(system)
        self._sensors = system.q + system.r
        self._limit = gain_limit * self._feedback_size(self._gains)
        self._signals = np.zeros(self._gains.shape[2])
        self._integral, self._command = np.zeros((2, system.r))

    def _feedback_size(self, gains: Floats) -> float:
        return float(np.abs(gains[0, :, : self._sensors]).sum())

    def design(self, system: System) -> Floats:
        """The gains for `system`, unless they are implausibly large."""
        gains = self._designer.design(system)
        if self._feedback_size(gains) > self._limit:
            raise Refusal("the gains would exceed control.gain_limit")
        return gains

    def adopt(self, gains: Floats) -> None:
        """Switch gains without a jump in the command."""
        self._integral += (self._gains[0] - gains[0]) @ self._signals
        self._gains = gains

    def command(self, time: float, sensed: Floats, reference: Floats, excess: Floats) -> Floats:
        """The surface commands for this step."""
        _step(self._gains, sensed, reference, excess, self._signals, self._integral, self._command)
        return self._command


@kernel
def _step(
    gains: Floats,
    sensed: Floats,
    reference: Floats,
    excess: Floats,
    signals: Floats,
    integral: Floats,
    command: Floats,
) -> None:
    for j in range(len(signals)):
        k = j - len(sensed)
        signals[j] = sensed[j] if k < 0 else reference[k // 3, k % 3]
    for i in range(len(command)):
        command[i], change = integral[i], 0.0
        for j in range(len(signals)):
            command[i] += gains[0, i, j] * signals[j]
            change += gains[1, i, j] * signals[j]
        if change * excess[i] <= 0.0:
            integral[i] += change


class Reading(NamedTuple):
    """What a user's law is given at each step: measurements, and what the pilot asks for."""

    time: float
    outputs: Floats
    surfaces: Floats
    pilot: Floats
    reference: Floats


class UserLaw:
    """Wraps an object with `design(control.StateSpace) -> gains` and `command(gains, Reading)`."""

    def __init__(self, law: Any, model: Model, system: System) -> None:
        if not (hasattr(law, "design") and hasattr(law, "command")):
            raise InputError("a law needs the methods design(system) and command(gains, reading)")
        self._law, self._model = law, model
        self._gains = self.design(system)

    def design(self, system: System) -> Any:
        """The user's gains. A ValueError, which includes LinAlgError, counts as a refusal."""
        try:
            return self._law.design(as_state_space(system, self._model.tables.model))
        except ValueError as error:
            raise Refusal(str(error).partition("\n")[0]) from error

    def adopt(self, gains: Any) -> None:
        """Pass these gains to the user's law from now on."""
        self._gains = gains

    def command(self, time: float, sensed: Floats, reference: Floats, excess: Floats) -> Floats:
        """The user's commands, checked for their number."""
        q = len(self._model.outputs)
        sensed, reference = sensed.copy(), reference.copy()
        reading = Reading(time, sensed[:q], sensed[q:], reference[:, 2], reference[:, 0])
        count = len(excess)
        return values_from("law.command", time, count, self._law.command, self._gains, reading)
