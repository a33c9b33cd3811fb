"""Notices failed sensors and surfaces from the measurements and the commands alone.

`sensor_health` and `surface_health` give the verdicts. This module takes each new sample to them,
keeps bad readings from the estimator, and turns a change of verdict into an alarm.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Bools, Floats
from simid.base.jit import direct, kernel
from simid.base.records import Table
from simid.control import sensor_health, surface_health
from simid.control.sensor_health import SensorWatch, judge_sensor
from simid.control.structure import Health
from simid.control.surface_health import SLOWINGS, Movement, SurfaceWatch, judge_surface
from simid.flight.actuators import Actuator, FirstOrder, first_order_models, follow
from simid.model.model import Model

COARSEST_RESOLUTION = 0.01  # of a surface's travel: assumed of its sensor until it shows better

_RECOVERED = "recovered"
_SENSOR_ALARMS = {
    sensor_health.SOUND: _RECOVERED,
    sensor_health.FROZEN: "frozen",
    sensor_health.DROPPED_OUT: "dropout",
}
_SURFACE_ALARMS = {surface_health.AS_SPECIFIED: _RECOVERED, surface_health.STOPPED: "stuck"}


class Alarm(NamedTuple):
    """What was noticed at `time` about a `signal`, whose trouble began at about `since`."""

    time: float
    since: float
    signal: str
    kind: str


class _Watches(NamedTuple):
    """A watch on the sensor of each output and each surface, and on each surface.

    `measured` is how each surface moves. `models` has a bank for each surface, and
    `modelled` is how those move.
    """

    sensors: Table[SensorWatch]
    surfaces: Table[SurfaceWatch]
    measured: Table[Movement]
    models: Table[Table[FirstOrder]]
    modelled: Table[Table[Movement]]


class HealthMonitor:
    """Reads each cycle's new samples, and marks in them what the estimator should not believe."""

    def __init__(self, model: Model, actuators: Sequence[Actuator], dt: float) -> None:
        r = len(actuators)
        self._model = model
        self._q = len(model.outputs)
        self._dt = dt
        banks = [each for each in actuators for _ in SLOWINGS]
        self._watches = _Watches(
            sensors=SensorWatch.table(self._q + r),
            surfaces=SurfaceWatch.table(r),
            measured=Movement.table(r),
            models=first_order_models(banks, SLOWINGS * r, dt).reshape(r, -1),
            modelled=Movement.table(len(banks)).reshape(r, -1),
        )
        travel = np.array([each.travel[1] - each.travel[0] for each in actuators])
        self._watches.sensors.resolution[self._q :] = COARSEST_RESOLUTION * travel
        self._sensor_verdicts = [sensor_health.SOUND] * (self._q + r)
        self._surface_verdicts = [surface_health.AS_SPECIFIED] * r
        self.health = Health(frozenset(), (1.0,) * r)
        self.alarms: list[Alarm] = []
        self.doubted = np.zeros(r, dtype=bool)
        """The surfaces whose readings the estimator should get from their model instead."""

    def read(self, rows: Floats, demands: Floats, first: int, time: float) -> bool:
        """Take the samples from number `first` on, and say whether any verdict has changed.

        `demands` are the surfaces' commands. Overwrites failed sensors' values in `rows`.
        """
        if not _watch_directly(self._watches, rows, demands, self.doubted, first, self._dt):
            return False
        self._announce_changes(time)
        outputs = self._sensor_verdicts[: self._q]
        lost = frozenset(o for o, verdict in enumerate(outputs) if verdict != sensor_health.SOUND)
        slowings = (*SLOWINGS, math.inf)
        self.health = Health(lost, tuple(slowings[each] for each in self._surface_verdicts))
        return True

    def repeats(self, surface: int) -> bool:
        """Whether a surface's reading is exactly constant, as it also is when its sensor froze."""
        return sensor_health.is_constant(self._watches.sensors[self._q + surface])

    def _announce_changes(self, time: float) -> None:
        """Raise an alarm for each verdict that differs from the one last announced."""
        for j, name in enumerate(self._model.outputs + self._model.inputs):
            sensor = self._watches.sensors[j]
            if sensor.verdict != self._sensor_verdicts[j]:
                self._sensor_verdicts[j] = int(sensor.verdict)
                self._announce(
                    Alarm(time, float(sensor.since), name, _SENSOR_ALARMS[sensor.verdict])
                )
        for j, name in enumerate(self._model.inputs):
            surface = self._watches.surfaces[j]
            if surface.verdict != self._surface_verdicts[j]:
                self._surface_verdicts[j] = int(surface.verdict)
                kind = _SURFACE_ALARMS.get(surface.verdict, "slow")
                self._announce(Alarm(time, float(surface.since), name, kind))

    def _announce(self, alarm: Alarm) -> None:
        """Add an alarm. It replaces an earlier one for the same trouble, because a surface that is
        stopping first seems slow."""
        if alarm.kind != _RECOVERED:
            trouble = alarm.signal, alarm.since
            self.alarms = [each for each in self.alarms if (each.signal, each.since) != trouble]
        self.alarms.append(alarm)


@kernel
def _watch(
    watches: _Watches, rows: Floats, demands: Floats, doubted: Bools, first: int, dt: float
) -> bool:
    """Take each sample in turn, and say whether any verdict has changed.

    A frame that the bus lost is all NaN. That is no sensor's fault, so nothing is judged on it.
    """
    r = len(watches.surfaces)
    q = len(watches.sensors) - r
    interval = max(round(surface_health.INTERVAL / dt), 1)
    has_changed = False
    for t in range(len(rows)):
        time = (first + t) * dt
        row = rows[t]
        has_arrived = _has_a_value(row)
        if has_arrived:
            has_changed |= _watch_sensors(watches.sensors, row, q, time, dt)
        for j in range(r):
            sensor = watches.sensors[q + j]
            bank = watches.modelled[j]
            expected = _drive_bank(watches.models[j], bank, demands[t, j])
            if has_arrived and sensor.gap == 0 and (first + t) % interval == 0:
                has_changed |= judge_surface(
                    watches.surfaces[j], sensor, watches.measured[j], bank, time, interval * dt
                )
            if doubted[j] or (has_arrived and math.isnan(row[q + j])):
                row[q + j] = expected
    return has_changed


@kernel
def _has_a_value(row: Floats) -> bool:
    """Whether any entry is not NaN."""
    found = False
    for j in range(len(row)):
        found |= not math.isnan(row[j])
    return found


@kernel
def _watch_sensors(
    sensors: Table[SensorWatch], row: Floats, q: int, time: float, dt: float
) -> bool:
    """Judge every sensor on one sample, and blank the failed ones among the q outputs. Says
    whether any verdict has changed."""
    has_changed = False
    for j in range(len(sensors)):
        sensor = sensors[j]
        is_output = j < q
        verdict = judge_sensor(sensor, row[j], time, dt, is_output)
        if verdict != sensor.verdict:
            sensor.verdict = verdict
            has_changed = True
        if is_output and verdict != sensor_health.SOUND:
            row[j] = math.nan
    return has_changed


@kernel
def _drive_bank(models: Table[FirstOrder], bank: Table[Movement], demand: float) -> float:
    """Move a surface's models on by one sample, and give what a sound surface would read in it.

    One with a lag is read before it responds to this demand, and one without is read after.
    """
    before = bank[0].position
    for k in range(len(bank)):
        bank[k].position = follow(models[k], bank[k].position, demand)[0]
    if models[0].share == 1.0:
        return bank[0].position
    return before


_watch_directly = direct(_watch)
