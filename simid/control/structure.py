"""Which sensors and surfaces a design uses, and the tables that its kernels read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.base.errors import InputError, require_known
from simid.control.feedforward import DISCOUNTS, EFFORT, reference_tables
from simid.control.interface import Layout
from simid.control.observer import solved_state
from simid.control.scales import Scales
from simid.control.settings import LAWS, ControlSettings
from simid.flight.actuators import Actuator
from simid.flight.reference import Command
from simid.model.model import Model


class Health(NamedTuple):
    """The outputs whose sensors are `lost`, and how many times slower each surface is than it
    should be: infinitely, if it no longer follows its command."""

    lost: frozenset[int]
    slowing: tuple[float, ...]


class Tables(NamedTuple):
    """`units` scales a system's matrix, entry by entry, and `gain_units` takes scaled gains back.

    `surfaces` has a row for each input: its place in the design state or -1, and its place among
    the design's inputs or -1. `speeds` holds the reciprocal of each lag. A command whose sensor is
    lost has 1 in the second row of `tracked`. `prices` are the roots of the feedforward's weights,
    on the errors and then the inputs.
    """

    n: int
    dt: float
    frequency: float
    decays: Floats
    units: Floats
    gain_units: Floats
    output_units: Floats
    surfaces: Ints
    speeds: Floats
    measured: Ints
    tracked: Ints
    prices: Floats
    references: Floats


class Structure:
    """A law fitted to the sensors and surfaces that work. Raises InputError if it cannot be."""

    def __init__(
        self,
        settings: ControlSettings,
        model: Model,
        actuators: Sequence[Actuator],
        commands: dict[str, Command],
        scales: Scales,
        health: Health,
    ) -> None:
        n = len(model.states)
        m = len(commands)
        dt = 1 / settings.rate
        working = [j for j, slowing in enumerate(health.slowing) if slowing < math.inf]
        if m > len(working):
            raise InputError(
                f"pilot: {len(working)} input(s) cannot follow {m} commands; remove some"
            )
        self.lags = np.zeros(len(actuators))
        for j in working:
            self.lags[j] = actuators[j].time_constant(health.slowing[j])
        lagging = np.flatnonzero(self.lags).tolist()
        full_state = LAWS[settings.law].full_state
        rows = np.append(scales.states, scales.outputs)
        columns = np.append(scales.states, scales.inputs)
        units = np.append(columns, [0.0, 0.0]) / rows[:, None]
        measured, self.observed = _measured(settings, model, units, health.lost, full_state)
        tracked = [model.outputs.index(name) for name in commands]
        self.tracked = np.array(tracked, dtype=np.int64)
        self.uses = np.array(health.slowing) < math.inf
        sizes = scales.outputs[tracked]
        inputs = scales.inputs[working]
        names = tuple(commands), tuple(model.inputs[j] for j in working)
        lags = tuple(self.lags[lagging].tolist())
        self.layout = Layout(
            model,
            *names,
            lags,
            len(measured),
            dt,
            scales.frequency,
            inputs,
            sizes / scales.frequency,
        )
        self.law = LAWS[settings.law](settings, self.layout)
        # Without weights of the law's own, an input costs what its effect on the commands would.
        errors, effort = self.law.weights() or (
            np.array([each.weight**2 for each in commands.values()]),
            inputs**-2.0,
        )
        prices = np.sqrt(np.append(errors * sizes**2, EFFORT * effort * inputs**2))
        places = [
            (n + lagging.index(j) if j in lagging else -1, working.index(j) if j in working else -1)
            for j in range(len(actuators))
        ]
        self.memory_units = np.concatenate([columns, sizes / scales.frequency])
        signals = np.concatenate(
            [scales.outputs, scales.inputs, np.repeat(sizes, 3), self.memory_units]
        )
        decays = np.exp(-scales.frequency * dt * np.array(DISCOUNTS))
        self.tables = Tables(
            n,
            dt,
            scales.frequency,
            decays,
            units,
            np.append(scales.inputs, self.memory_units)[:, None] / signals,
            scales.outputs,
            np.array(places, dtype=np.int64),
            np.divide(1, self.lags, out=np.zeros(len(actuators)), where=self.lags > 0),
            measured,
            np.array([tracked, [o in health.lost for o in tracked]], dtype=np.int64),
            prices,
            np.array([reference_tables(list(commands.values()), dt, each) for each in decays]),
        )


def _measured(
    settings: ControlSettings, model: Model, units: Floats, lost: frozenset[int], full_state: bool
) -> tuple[Ints, bool]:
    """The outputs that are fed back, and whether they need an observer.

    By default those with feedthrough serve only if the others do not give the whole state.
    """
    direct = [any(entry != 0.0 for entry in row) for row in model.tables.model.D or ()]
    plain = [name for i, name in enumerate(model.outputs) if not (direct and direct[i])]
    kind = "output" if full_state else "output without feedthrough"
    require_known(
        f"control.measured: the {kind}",
        settings.measured or (),
        model.outputs if full_state else plain,
    )

    def alive(names: Sequence[str]) -> Ints:
        indices = map(model.outputs.index, settings.measured or names)
        return np.array([o for o in indices if o not in lost], dtype=np.int64)

    matrix = model.system(model.start).matrix * units
    chosen = alive(plain)
    if not full_state or (
        len(chosen) and np.isfinite(solved_state(matrix, len(model.states), chosen)).all()
    ):
        return chosen, False
    if not len(alive(model.outputs)):
        raise InputError("control.measured: no output is left to feed back")
    return alive(model.outputs), True
