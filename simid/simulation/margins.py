"""The margins of the gains in use, through a flight, against the true linear aircraft."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simid.base.arrays import Floats
from simid.control.closed_loop import SensorModel, sampled_plant, with_delays
from simid.control.design import Design
from simid.control.margins import LoopMargins, find_margins
from simid.flight.linear import LinearAircraft
from simid.flight.sensors import Sensor
from simid.simulation.requirements import MARGINS
from simid.simulation.world import World

_CHANGE = 0.08  # the margins are found again when the gains and the aircraft have moved this much
_MOST_DELAY_STEPS = 300


@dataclass(frozen=True, eq=False)
class Margins:
    """Margins at `time`, a column for each actuator's command with the other loops closed.

    Each is the least change either way that brings instability: zero for a loop that is unstable
    already, and infinite if no change does.
    """

    time: Floats
    gain_db: Floats
    phase_deg: Floats
    delay_s: Floats

    @property
    def worst(self) -> dict[str, float]:
        """The least of each, over the flight and the loops."""
        return {key: float(getattr(self, key).min()) for key in MARGINS}


def why_no_margins(world: World) -> str | None:
    """The reason, if this run's flights have none."""
    aircraft = world.aircraft
    scenario = world.scenario
    if scenario.law is not None:
        return "a script's own law does not show its gains"
    if not isinstance(aircraft, LinearAircraft):
        return "the plant is not linear, so there is no linear truth to take them against"
    if (
        world.timeline.records(world.end)["control"].worst_response_s
        * scenario.settings.control.rate
        > 10
    ):
        return "the control law does not keep its rate"
    delays = [each.delay for each in scenario.settings.sensors.values()]
    delays += [each.delay for each in world.actuators]
    if (
        sum(delays) + len(world.actuators) * world.loop_delay
    ) * scenario.settings.control.rate > _MOST_DELAY_STEPS:
        return f"the delays add up to more than {_MOST_DELAY_STEPS} control steps"
    return None


def flight_margins(
    world: World, designs: Sequence[tuple[float, Design]], last: int
) -> Margins | None:
    """The margins up to the step `last`, of designs that took over at these times."""
    if why_no_margins(world):
        return None
    settings = world.scenario.settings
    model = world.scenario.model
    rig = world.rig
    assert isinstance(world.aircraft, LinearAircraft)
    which, matrices, _, _ = world.aircraft.stepping
    times = np.array([time for time, _ in designs])
    starts = np.ceil(times / world.dt - 1e-6)
    flying = np.searchsorted(starts, np.arange(last + 1), "right") - 1
    units = designs[0][1].structure.tables.gain_units[: len(model.inputs)]
    feedback = np.array([each.gains[: len(units)] / units for _, each in designs])
    feedback[:, :, len(model.outputs + model.inputs) :][:, :, : 3 * len(settings.pilot)] = 0.0
    path = (
        _path(feedback, (1, 2))[flying]
        + _path(matrices, None)[which[: last + 1]]
        + (rig.in_force[: last + 1].max(axis=1) - (len(model.inputs) - 1))
    )
    path += np.searchsorted(
        sorted(fault.time for fault in settings.faults),
        world.time[: last + 1] - world.dt * world.sample_stride,
    )
    steps = np.unique([0, *(np.flatnonzero(np.diff(path // _CHANGE)) + 1), last])
    sensors = SensorModel.table(rig.sensors.gains.shape[1])
    found = []
    for j, name in enumerate(model.outputs + model.inputs):
        sensor = settings.sensors.get(name, Sensor())
        sensors[j].lag = sensor.lag
        sensors[j].delay = round(sensor.delay / world.dt) * world.dt
    servos = rig.servos.copy()
    servos.delay += world.loop_delay
    states = matrices.shape[1] - len(model.outputs)
    for k in steps.tolist():
        sensors.gain[:] = 1.0 if not settings.faults else _sensor_gains(world, k)
        gains, _, structure = designs[flying[k]][1]
        hardware = servos[rig.in_force[k]], sensors, structure.tables.dt
        plant = with_delays(sampled_plant(matrices[which[k]], states, *hardware), *hardware)
        loops = LoopMargins.table(len(model.inputs))
        law = gains, len(model.states), structure.observed, structure.tables.dt
        if find_margins(plant, *law, np.inf, loops, loops):
            found.append(np.transpose([getattr(loops, key) for key in MARGINS]))
        else:
            found.append(np.zeros((len(loops), len(MARGINS))))
    return Margins(world.time[steps], *np.transpose(found, (2, 0, 1)))


def _path(values: Floats, axes: tuple[int, int] | None) -> Floats:
    """How far a series has moved, step by step, as a share of its size: as a whole over `axes`, or
    else in the entry that moves most. Small entries count by 0.3 of the most they reach."""
    moves = np.abs(np.diff(values, axis=0))
    sizes = np.abs(values[1:])
    if axes:
        shares = moves.sum(axes) / (sizes.sum(axes) + 1e-300)
    else:
        shares = (moves / (np.maximum(sizes, 0.3 * np.abs(values).max(axis=0)) + 1e-300)).max(
            (1, 2), initial=0.0
        )
    return np.append(0.0, np.cumsum(shares))


def _sensor_gains(world: World, step: int) -> Floats:
    """Zero for a sensor that has frozen or dropped out."""
    model = world.scenario.model
    sensors = world.rig.sensors
    sample = step // world.sample_stride
    gains = np.where(np.isnan(sensors.errors[sample]), 0.0, sensors.gains[sample])
    latest = {
        f.sensor: f.kind
        for f in sorted(world.scenario.settings.faults, key=lambda f: f.time)
        if f.time <= world.time[step]
    }
    return gains * [latest.get(name) != "frozen" for name in model.outputs + model.inputs]
