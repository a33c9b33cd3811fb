"""The [computer] table of a scenario."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from simid.base.errors import require_known
from simid.base.settings import Number, Settings
from simid.computer.profiles import PROFILES, Gain, Jitter, Profile, Seconds, Speed, Workers

_OVERRIDES = ("workers", "speed", "simd", "overhead", "jitter")


class ComputerSettings(Settings):
    """A profile, by name or as a table, with any of its figures overridden.

    `clock` multiplies the clock rate: every time, overheads included, is divided by it. `overrun`
    is what a cycle does when it passes its deadline, and `instant` makes computing take no time.
    """

    profile: str | Profile = "embedded"
    workers: Workers | None = None
    speed: Speed | None = None
    simd: Gain | None = None
    overhead: Seconds | None = None
    jitter: Jitter | None = None
    clock: Annotated[Number, Field(ge=1e-9, le=1e9)] = 1.0
    overrun: Literal["late", "skip", "abort"] = "late"
    instant: bool = False

    @field_validator("profile", mode="before")
    @classmethod
    def _known_profile(cls, value: Any) -> Any:
        if isinstance(value, str):
            require_known("the profile", [value], PROFILES)
        return value

    @property
    def processor(self) -> Profile:
        """The profile with the overrides and the clock applied."""
        base = PROFILES[self.profile] if isinstance(self.profile, str) else self.profile
        given = {key: getattr(self, key) for key in _OVERRIDES if getattr(self, key) is not None}
        base = base.model_copy(update=given)
        return base.model_copy(
            update={
                "speed": base.speed * self.clock,
                "overhead": base.overhead / self.clock,
                "stage_overheads": {k: v / self.clock for k, v in base.stage_overheads.items()},
            }
        )
