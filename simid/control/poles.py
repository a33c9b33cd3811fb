"""Pole placement by feedback of the whole state."""

from typing import Self

import numpy as np
from pydantic import model_validator

from simid.algebra.assignment import Placement
from simid.base.arrays import Complexes, Floats
from simid.base.errors import InputError
from simid.base.settings import Number, Positive, Settings
from simid.base.work import Chain, Step
from simid.control.interface import Feedback, Layout, Refusal, Sampled


class WantedPoles(Settings):
    """A pole is a number in rad/s, or [real, imaginary] for a pair."""

    poles: tuple[Number | tuple[Number, Positive], ...] = ()

    @property
    def all_poles(self) -> list[complex]:
        """The poles, with both members of each pair."""
        pairs = [pole if isinstance(pole, tuple) else (pole, 0.0) for pole in self.poles]
        return [complex(re, each) for re, im in pairs for each in ((im, -im) if im else (0.0,))]

    def sampled(self, layout: Layout, count: int, kind: str, *more: float) -> Complexes:
        """These poles and `more` in delta form, if there is one for each of `count` signals."""
        poles = self.all_poles
        wanted = count + len(layout.commands)
        if len(poles) != wanted:
            raise InputError(
                f"control.poles: give {wanted}, one for each {kind} and each pilot command, "
                f"not {len(poles)}"
            )
        return np.expm1(np.array([*poles, *more], dtype=complex) * layout.dt) / layout.dt

    @model_validator(mode="after")
    def _stable(self) -> Self:
        if any(pole.real >= 0 for pole in self.all_poles):
            raise ValueError("poles must have negative real parts, or the loop is unstable")
        return self


class Poles(Feedback):
    """Places a pole for each state and each integral. The actuators keep their own."""

    Keys = WantedPoles

    def __init__(self, keys: WantedPoles, layout: Layout) -> None:
        self._layout = layout
        own = (-1 / lag for lag in layout.lags)
        self._placement = Placement(keys.sampled(layout, len(layout.model.states), "state", *own))

    def gain(self, plant: Sampled) -> Floats:
        """The gain, which has been checked to give the poles."""
        try:
            return self._placement.gain(plant.a, plant.b)
        except InputError as reason:
            raise Refusal(str(reason)) from None

    def cost(self) -> Chain:
        """With several inputs the poles are placed one at a time, and each pair needs a search."""
        order = self._layout.order
        if len(self._layout.inputs) == 1:
            return (Step("state gain", 38 * order**3),)
        return (Step("pole", 220 * order**2, 20_000),) * order
