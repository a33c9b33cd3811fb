"""The [[faults]] of a scenario: a surface or a sensor that fails at a set time."""

import math
from typing import Literal, Self

from pydantic import model_validator

from simid.base.settings import NonNegative, Settings
from simid.flight.signals import Size

_KINDS = {
    "actuator": ("stuck", "floating", "slow"),
    "sensor": ("frozen", "dropout", "scale", "drift"),
}
_USUAL_SLOWING = 5.0  # times, if no value is given: enough to matter, and to be noticed


class Fault(Settings):
    """One failure, which lasts until the flight ends or the same part has another."""

    time: NonNegative = 0.0
    actuator: str | None = None
    sensor: str | None = None
    kind: Literal["stuck", "floating", "slow", "frozen", "dropout", "scale", "drift"]
    value: Size | None = None

    @property
    def slowing(self) -> float:
        """How many times slower a slow surface is. A quarter of the speed means the same as 4."""
        return _USUAL_SLOWING if self.value is None else max(self.value, 1 / self.value)

    @property
    def target(self) -> float:
        """Where a stuck or floating surface goes; NaN if it stays where it is."""
        if self.value is not None:
            return self.value
        return math.nan if self.kind == "stuck" else 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.actuator is None) == (self.sensor is None):
            raise ValueError("give either actuator or sensor")
        part = "sensor" if self.actuator is None else "actuator"
        if self.kind not in _KINDS[part]:
            raise ValueError(
                f"the kind of a fault in this {part} is one of {', '.join(_KINDS[part])}"
            )
        if self.kind == "slow" and self.value is not None and not 1e-6 <= self.value <= 1e6:
            raise ValueError("value says how many times slower the surface is; give one such as 5")
        if self.kind == "dropout" and self.value is not None:
            raise ValueError("a dropout has no value; remove it")
        return self
