"""Notes on settings that can be flown but would mislead."""

from collections.abc import Iterator

import numpy as np

from simid.base.words import listed
from simid.simulation.world import World


def identifier_caveats(world: World) -> Iterator[str]:
    """What biases the estimates without widening their standard errors."""
    settings, model = world.scenario.settings, world.scenario.model
    hold = settings.identifier.hold
    wrong = [name for i, name in enumerate(model.inputs) if _true_hold(world, i) != hold]
    if wrong:
        yield (
            f'identifier.hold = "{hold}" does not describe how {listed(wrong)} can move between '
            "samples, so the estimates can be biased by more than their standard errors. A surface "
            'with lag needs "linear"; one without needs "zero" and a sample at every step.'
        )
    if len(set(world.sensors.delays)) > 1:
        yield (
            "The sensors have unequal delays, which the identifier does not model, so the "
            "estimates can be biased by more than their standard errors."
        )
    if settings.identifier.process_noise and settings.identifier.form != "predictor":
        yield 'identifier.process_noise has no effect unless identifier.form is "predictor".'


def control_caveats(world: World) -> Iterator[str]:
    """The keys of [control] that the chosen law does not read."""
    control = world.scenario.settings.control
    for key in control.ignored:
        yield f'control.{key} has no effect, because control.law is "{control.law}".'


def _true_hold(world: World, surface: int) -> str | None:
    """The hold that suits a surface; none does if it jumps at steps that are not sampled."""
    if world.actuators[surface].lag:
        return "linear"
    probing, stride = world.probing[:, surface], world.sample_stride
    sampled = probing[np.arange(len(probing)) // stride * stride]
    return None if world.control_stride % stride or (probing != sampled).any() else "zero"
