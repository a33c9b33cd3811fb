"""The tables of a scenario file."""

from collections.abc import Sized
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from simid.base import limits
from simid.base.errors import require_known
from simid.base.settings import Number, Positive
from simid.computer.settings import ComputerSettings
from simid.control.settings import ControlSettings
from simid.estimation.online.settings import OnlineSettings
from simid.flight.actuators import Actuator
from simid.flight.faults import Fault
from simid.flight.jsbsim_settings import JsbsimSettings
from simid.flight.reference import Command
from simid.flight.scheduled import Condition
from simid.flight.sensors import Sensor
from simid.flight.signals import Probe, Size
from simid.flight.turbulence import Gust
from simid.model.tables import ModelTables
from simid.simulation.dispersion import Dispersion
from simid.simulation.methods import DEFAULT
from simid.simulation.requirements import Requirements


class IdentifierSettings(OnlineSettings):
    """The [identifier] table. `rate` is in cycles a second, and its period is the deadline."""

    rate: Annotated[Number, Field(ge=1e-6)] = 4.0


class ScenarioTables(ModelTables):
    """A whole scenario file: a model file, and the flight around it."""

    description: str = ""
    duration: Positive
    sample_rate: Positive = 50.0
    step: Positive | None = None
    methods: Annotated[tuple[str, ...], Field(min_length=1)] = DEFAULT
    truth: tuple[Condition, ...] = ()
    jsbsim: JsbsimSettings | None = None
    pilot: Annotated[dict[str, Command], Field(min_length=1)]
    probing: dict[str, Probe] = {}
    actuators: dict[str, Actuator] = {}
    sensors: dict[str, Sensor] = {}
    turbulence: dict[str, Gust] = {}
    process_noise: dict[str, Annotated[Size, Field(ge=0)]] = {}
    faults: tuple[Fault, ...] = ()
    envelope: dict[str, Positive] = {}
    control: ControlSettings = ControlSettings()
    identifier: IdentifierSettings = IdentifierSettings()
    estimators: dict[str, dict[str, Any]] = {}
    computer: ComputerSettings = ComputerSettings()
    require: Requirements | None = None
    dispersions: dict[str, Dispersion] = {}

    @field_validator("faults", mode="before")
    @classmethod
    def _few_faults(cls, faults: Any) -> Any:
        if isinstance(faults, Sized):
            limits.check("entries", len(faults), limits.FAULTS, "disperse them over a study")
        return faults

    @model_validator(mode="after")
    def _known_signals(self) -> Self:
        model = self.model
        for table, kind, names in (
            ("pilot", "output", model.output_names),
            ("envelope", "output", model.output_names),
            ("probing", "input", model.inputs),
            ("actuators", "input", model.inputs),
            ("sensors", "signal", model.output_names + model.inputs),
            ("turbulence", "state", model.states),
            ("process_noise", "state", model.states),
        ):
            require_known(f"{table}: the {kind}", getattr(self, table), names)
        for name, gust in self.turbulence.items():
            require_known(f"turbulence.{name}.acts_on: the state", gust.acts_on, model.states)
        for i, fault in enumerate(self.faults):
            if fault.actuator is not None:
                require_known(f"faults[{i}]: the actuator", [fault.actuator], model.inputs)
            if fault.sensor is not None:
                require_known(
                    f"faults[{i}]: the sensor", [fault.sensor], model.output_names + model.inputs
                )
        for i, condition in enumerate(self.truth):
            require_known(f"truth[{i}].values: the parameter", condition.values, self.parameters)
            if i and condition.time < self.truth[i - 1].time:
                raise ValueError(
                    f"truth[{i}].time is before truth[{i - 1}].time; sort them by time"
                )
        return self
