"""The [require] table: the limits by which a flight passes or fails."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, NamedTuple

from pydantic import Field

from simid.base.settings import Integer, NonNegative, Settings

if TYPE_CHECKING:
    from simid.simulation.result import Flight

MARGINS = ("gain_db", "phase_deg", "delay_s")


class Check(NamedTuple):
    """One requirement on one flight. A `value` that could not be found is NaN, and fails."""

    method: str
    key: str
    limit: float
    value: float
    met: bool


class Requirements(Settings):
    """The margins are lower limits and the rest upper ones. A divergence always fails.

    `deadline_misses` counts identification cycles and the jobs of every periodic task.
    """

    tracking_rms: NonNegative | None = None
    saturated: NonNegative | None = None
    deadline_misses: Annotated[Integer, Field(ge=0)] | None = None
    gain_db: NonNegative | None = None
    phase_deg: NonNegative | None = None
    delay_s: NonNegative | None = None

    @property
    def limits(self) -> dict[str, float]:
        """The limit on each figure that has one."""
        return {"diverged": 0, **self.model_dump(exclude_none=True)}

    def check(self, flights: Mapping[str, "Flight"]) -> list[Check]:
        """The checks of every adaptive flight, or of every flight if none is adaptive."""
        adaptive = [each for each in flights.values() if each.identification]
        return [check for each in adaptive or flights.values() for check in self._checks(each)]

    def _checks(self, flight: "Flight") -> Iterator[Check]:
        for key, limit in self.limits.items():
            if key in MARGINS:
                value = flight.margins.worst[key] if flight.margins else math.nan
            else:
                value = float(getattr(flight, key))
            if key == "deadline_misses":
                value += sum(task.missed for task in flight.tasks.values())
            yield Check(
                flight.method,
                key,
                limit,
                value,
                value >= limit if key in MARGINS else value <= limit,
            )
