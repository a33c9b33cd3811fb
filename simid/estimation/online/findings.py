"""What the identifier tells beside θ̂: the other unknowns, and its doubts."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.base.words import listed
from simid.estimation.online.memory import (
    AGE,
    CONFLICTS,
    CORRELATION,
    DOUBT,
    LEVEL,
    MISFIT,
    OVERRULED,
    SIZE,
    UNIT,
    Memory,
    Tuning,
)
from simid.estimation.online.unknowns import Layout, constant_names, free_parameters
from simid.model.model import Model
from simid.numerics.dense import integers, zeros

_UNDETERMINED = 0.3  # a parameter is undetermined while this much of its first uncertainty is left
_SETTLING = 12.0  # s: until then the disturbances are still coming down from their first value


@kernel
def summarise(
    layout: Layout, memory: Memory, tuning: Tuning, free: Ints, theta: Floats, trusted: bool
) -> tuple[Floats, Floats, Floats, Ints]:
    """θ̂ stacked on its standard errors; its covariance; the extras; and the flags of `Findings`.

    `theta` is the last θ̂. It moves only if `trusted`, and else its errors widen to cover the move.
    """
    n = layout.n
    q = layout.q
    p = layout.free
    m = layout.drifting
    mean = memory.mean
    estimate = zeros(2, len(theta))
    covariance = zeros(len(theta), len(theta))
    extras = zeros(1, layout.state + n + q)[0]
    flags = integers(2 * p + layout.state - m + n + q + 2)
    if trusted:
        for i in range(p):
            theta[free[i]] = mean[i]
    for i in range(len(theta)):
        estimate[0, i] = theta[i]
    for i in range(p):
        for j in range(p):
            behind = (mean[i] - theta[free[i]]) * (mean[j] - theta[free[j]])
            covariance[free[i], free[j]] = memory.covariance[i, j] + behind
        estimate[1, free[i]] = math.sqrt(covariance[free[i], free[i]])
        size = max(memory.tests[SIZE, i], tuning.ranges[0, i])
        flags[i] = estimate[1, free[i]] > _UNDETERMINED * tuning.uncertainty * size
        flags[p + i] = memory.tests[OVERRULED, i] > 0.0 and abs(mean[i]) > 2 * tuning.ranges[0, i]
    for i in range(layout.state):
        extras[i] = mean[layout.state + n + i] if i < p else mean[i]
        if i >= m:
            flags[2 * p + i - m] = abs(mean[i]) > max(
                4 * math.sqrt(memory.covariance[i, i]), 0.7 * layout.dt
            )
    noise = memory.noise
    at = 2 * p + layout.state - m
    settled = memory.levels[AGE] > _SETTLING
    for i in range(n + q):
        extras[layout.state + i] = math.sqrt(noise[LEVEL, i] / (layout.dt if i < n else 1.0))
        disturbed = (
            settled and noise[DOUBT, i] > 0.0 and noise[LEVEL, i] > 0.05 * noise[UNIT, i] ** 2 > 0.0
        )
        flags[at + i] = disturbed if i < n else noise[CORRELATION, i] > 0.4
    flags[-2] = memory.levels[CONFLICTS] > 4.0
    flags[-1] = memory.levels[MISFIT] > 0.0
    return estimate, covariance, extras, flags


class Extras(Mapping[str, float]):
    """Named values, which cost nothing until they are read."""

    def __init__(self, places: dict[str, int], values: Floats) -> None:
        self._places = places
        self._values = values

    def __getitem__(self, name: str) -> float:
        return float(self._values[self._places[name]])

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        return repr(dict(self))


class Findings:
    """Puts the output of `summarise` into words."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self._model = model
        self._parameters = [model.parameter_names[i] for i in free_parameters(model)]
        names = [
            *(f"rate.{name}" for name in self._parameters),
            *constant_names(model, layout),
            "delay",
            *(f"delay.{name}" for name in model.outputs + model.inputs),
            *(f"disturbance.{name}" for name in model.states),
            *(f"noise.{name}" for name in model.outputs),
        ]
        self.places = {name: place for place, name in enumerate(names)}
        self._known: dict[bytes, tuple[tuple[str, ...], tuple[str, ...]]] = {}

    def explain(self, flags: Ints) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The undetermined parameters, and the doubts."""
        key = flags.tobytes()
        if key not in self._known:
            if len(self._known) > 1000:
                self._known.clear()
            names = (name for name, flag in zip(self._parameters, flags, strict=False) if flag)
            self._known[key] = tuple(names), tuple(self._doubts(flags[len(self._parameters) :]))
        return self._known[key]

    def _doubts(self, flags: Ints) -> Iterator[str]:
        model = self._model
        groups = self._parameters, [""], model.outputs + model.inputs, model.states, model.outputs
        *parts, (restless, misfit) = np.split(flags, np.cumsum([len(each) for each in groups]))
        guesses, late, apart, disturbed, coloured = (
            [name for name, flag in zip(names, part, strict=True) if flag]
            for names, part in zip(groups, parts, strict=True)
        )
        if guesses:
            yield (
                f"the first guess of {listed(guesses)} was far too small, and the data overruled it"
            )
        if late:
            yield "the outputs are delayed against the inputs, which it allows for"
        if apart:
            yield f"the sensors of {listed(apart)} have delays of their own, which it allows for"
        if disturbed:
            yield (
                f"something outside the model drives {listed(disturbed)}: turbulence, a noisy "
                "input or missing dynamics. The errors are wider for it"
            )
        if coloured:
            yield (
                f"the residuals of {listed(coloured)} are correlated, as when a sensor is filtered "
                "or the model lacks a mode. The errors are wider for it"
            )
        if restless:
            yield (
                "the estimates keep leaving their stated errors, so the model's structure or a "
                "fixed entry is probably wrong, or the aircraft is not linear"
            )
        if misfit:
            yield (
                "the model predicts no better than a guess; check the signals' names, "
                "signs and units"
            )
