"""Kaczorek and Traczyk's partial pole assignment, by static feedback of some outputs."""

from simid.algebra.assignment import output_gain
from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.base.work import Chain, Step
from simid.control.interface import Feedback, Layout, Refusal, Sampled
from simid.control.poles import WantedPoles


class Partial(Feedback):
    """Places a pole for each measured output and each integral. The others go where they must."""

    Keys = WantedPoles
    full_state = False

    def __init__(self, keys: WantedPoles, layout: Layout) -> None:
        if len(layout.inputs) > 1:
            raise InputError("control.law: 'partial' needs a model with one input; use 'poles'")
        self._order = layout.order
        self._poles = keys.sampled(layout, layout.measured, "measured output")

    def gain(self, plant: Sampled) -> Floats:
        """The gain on the sensed signals."""
        try:
            return output_gain(plant.a, plant.b, plant.sensed, self._poles)[0].reshape(1, -1)
        except InputError as reason:
            raise Refusal(str(reason)) from None

    def cost(self) -> Chain:
        """Mostly the reduction to controller form and two factorisations."""
        return (Step("output gain", 160 * self._order**3),)
