"""The [computer] table of a scenario."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from simid.base.errors import require_known
from simid.base.settings import Integer, Number, Settings
from simid.computer.profiles import PROFILES, Bytes, Gain, Jitter, Profile, Seconds, Speed, Workers

_OVERRIDES = ("workers", "speed", "simd", "overhead", "jitter", "memory")
SLOWEST_CLOCK = 1e-9
FASTEST_CLOCK = 1e9
_Span = Annotated[Number, Field(ge=1e-6, le=1e6)]


class ControlTask(Settings):
    """How the control law is scheduled. Without `time`, in seconds, its operations are priced.

    Priority 1 is the highest, and a task that has one ranks above those that have none. Workers
    are numbered from 0. The deadline counts from the release, and is the period by default.
    """

    time: Seconds | None = None
    priority: Integer | None = None
    worker: Annotated[Integer, Field(ge=0)] | None = None
    offset: Seconds = 0.0
    deadline: _Span | None = None


class OtherTask(ControlTask):
    """One of [[computer.tasks]]."""

    name: Annotated[str, Field(min_length=1, max_length=60)]
    period: _Span
    time: Seconds


class Bus(Settings):
    """Each frame, from the sensors or to the actuators, takes `latency` seconds and up to `jitter`
    more, evenly distributed. It is lost with the chance `loss`."""

    latency: Seconds = 0.0
    jitter: Seconds = 0.0
    loss: Annotated[Number, Field(ge=0, le=1)] = 0.0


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
    memory: Bytes | None = None
    clock: Annotated[Number, Field(ge=SLOWEST_CLOCK, le=FASTEST_CLOCK)] = 1.0
    overrun: Literal["late", "skip", "abort"] = "late"
    instant: bool = False
    scheduler: Literal["fixed-priority", "edf"] = "fixed-priority"
    control: ControlTask = ControlTask()
    tasks: Annotated[tuple[OtherTask, ...], Field(max_length=200)] = ()
    bus: Bus = Bus()

    @model_validator(mode="after")
    def _distinct_tasks(self) -> Self:
        names = ["control", *(task.name for task in self.tasks)]
        for name, task in zip(names, (self.control, *self.tasks), strict=True):
            if names.count(name) > 1:
                raise ValueError(f"two tasks are called {name!r}; rename one")
            if (task.worker or 0) >= (workers := self.processor.workers):
                raise ValueError(
                    f"the task {name!r} is on worker {task.worker}, but the {workers} worker(s) "
                    "are numbered from 0; move it or add workers"
                )
        return self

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
