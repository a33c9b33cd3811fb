"""What the designer asks of a control law: feedback gains for a sampled model, and their cost."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from simid.base.arrays import Floats
from simid.base.settings import Settings
from simid.base.work import Chain
from simid.model.model import Model


class Refusal(Exception):
    """No gains for this model can be trusted. The message is a short reason, for a count."""


class Layout(NamedTuple):
    """What stays the same from one design to the next.

    The design state is the model's states, then the surfaces that have `lags`, then the integral
    of each of the `commands`. `inputs` names the surfaces that work, and `measured` counts the
    outputs that are fed back. `frequency` is that of the reference models. The design model is
    scaled, so that no unit decides anything: one of its inputs is `input_units` of the aircraft's,
    and one of its integrals `integral_units`.
    """

    model: Model
    commands: tuple[str, ...]
    inputs: tuple[str, ...]
    lags: tuple[float, ...]
    measured: int
    dt: float
    frequency: float
    input_units: Floats
    integral_units: Floats

    @property
    def order(self) -> int:
        """The length of the design state."""
        return len(self.model.states) + len(self.lags) + len(self.commands)


class Sampled(NamedTuple):
    """The design model in delta form: x[k+1] = x[k] + dt (a x + b u).

    `outputs` takes the design state to the model's outputs, in their own units. `sensed` takes it
    to the measured outputs and the integrals.
    """

    a: Floats
    b: Floats
    outputs: Floats
    sensed: Floats


class Feedback(ABC):
    """One way to choose feedback gains. The designer adds integrators and a feedforward.

    `Keys` declares the law's own keys of the [control] table. The gain of a `full_state` law acts
    on the design state, and that of another on the sensed signals.
    """

    Keys: ClassVar[type[Settings]]
    full_state: ClassVar[bool] = True

    @abstractmethod
    def __init__(self, keys: Any, layout: Layout) -> None:
        """Check the keys against the layout, and raise InputError if they do not suit it."""

    @abstractmethod
    def gain(self, plant: Sampled) -> Floats:
        """K for u = -K·signals. Raises Refusal if there is none.

        A further row for each command, if given, is taken from the rate of its integral.
        """

    @abstractmethod
    def cost(self) -> Chain:
        """The operations of one `gain`."""

    def weights(self) -> tuple[Floats, Floats] | None:
        """What each command's squared error and each squared input cost, in the aircraft's units,
        if the law knows. The feedforward shares the work among the inputs accordingly."""
        return None
