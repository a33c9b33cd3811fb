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
    """What stays the same through a flight.

    The design state is the model's states, then the surfaces that have `lags`, then the integral
    of each of the `commands`. `measured` counts the outputs that are fed back.
    """

    model: Model
    commands: tuple[str, ...]
    lags: tuple[float, ...]
    measured: int
    dt: float

    @property
    def order(self) -> int:
        """The length of the design state."""
        return len(self.model.states) + len(self.lags) + len(self.commands)


class Sampled(NamedTuple):
    """The design model in delta form: x[k+1] = x[k] + dt (a x + b u).

    The rows of `outputs` and `sensed` take the design state to the model's outputs, and to the
    signals that are fed back, the integrals included.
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
        """K for u = -K·signals. Raises Refusal if there is none."""

    @abstractmethod
    def cost(self) -> Chain:
        """The operations of one `gain`."""
