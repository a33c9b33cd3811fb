"""The [jsbsim] table of a scenario file."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from simid.base.settings import NonNegative, Positive, Settings


class JsbsimSettings(Settings):
    """`speeds` holds [seconds, knots of calibrated airspeed], joined by ramps.

    `aircraft` is one of JSBSim's by name, or the path of an aircraft file, and `altitude` is in
    feet. `signals` gives the plant's name for each of the model's signals that has another.
    """

    aircraft: str = "A4"
    altitude: Annotated[Positive, Field(le=100_000)] = 10_000.0
    speeds: Annotated[tuple[tuple[NonNegative, Positive], ...], Field(min_length=1, max_length=50)]
    signals: dict[str, str] = {}

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(later[0] <= earlier[0] for earlier, later in pairwise(self.speeds)):
            raise ValueError("speeds must be [seconds, knots] at rising times; sort them")
        if max(speed for _, speed in self.speeds) > 2_000:
            raise ValueError("speeds go up to 2,000; give them in knots")
        return self
