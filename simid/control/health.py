"""Notices failed sensors and surfaces from the measurements and the commands alone.

A sensor has dropped out when it gives nothing while others do. It has frozen when it repeats one
value for longer than its own record of repeats allows, and had been far livelier than its
resolution until then. A surface is judged by how much it moves, against a bank of models that are
ever slower. Delays and offsets do not change that, so they raise no alarm.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.control.structure import Health
from simid.flight.actuators import HIGH, LOW, RATE, Actuator
from simid.model.model import Model

_SLOWINGS = (1.0, 2.0, 4.0, 8.0, 16.0)
_BANK = len(_SLOWINGS)
_SILENCE, _FEWEST = 0.12, 6  # s, and at least samples, without a new value
_CHANCE, _SUSPICION = 1e-10, 1e-6  # of a sound sensor's run of repeats: alarm; hide the samples
_LIVELY = 5.0  # steps of resolution in a third difference; flicker by one step makes 4
_MOTION, _STRIDE, _PATIENCE = 0.4, 0.1, 0.8  # s: motion's memory and step; a verdict's wait

# The rows of the record, which has a column for each output and each surface.
(_VERDICT, _SINCE, _LAST, _STEP, _BEND, _ROUGH, _QUANTUM, _REPEATS, _SEEN, _RUN, _GAP) = range(11)
_SLOWING, _CANDIDATE, _WAITED, _BEGAN, _MARK, _MOVED = range(11, 17)
_MODELS = 17  # then, for each of the bank: its position, where it was at the mark, and its motion
_SOUND, _FROZEN, _SILENT = range(3)


class Alarm(NamedTuple):
    """What was noticed at `time` about a `signal`, whose trouble began at about `since`."""

    time: float
    since: float
    signal: str
    kind: str


class HealthMonitor:
    """Reads each cycle's new samples, and marks in them what the estimator should not believe."""

    def __init__(self, model: Model, actuators: Sequence[Actuator], dt: float) -> None:
        self._names = model.outputs + model.inputs
        self._q = len(model.outputs)
        self._dt = dt
        self._bank = np.array(
            [[_first_order(each, slowing, dt) for each in actuators] for slowing in _SLOWINGS]
        )
        self._record = np.zeros((_MODELS + 3 * _BANK, len(self._names)))
        self._record[_LAST] = np.nan
        self._record[_QUANTUM] = np.inf
        self._record[_QUANTUM, self._q :] = 0.01 * (self._bank[0, :, HIGH] - self._bank[0, :, LOW])
        self._told = self._record[[_VERDICT, _SLOWING]]
        self.health = Health(frozenset(), (1.0,) * len(actuators))
        self.alarms: list[Alarm] = []
        self.doubted = np.zeros(len(actuators), dtype=bool)
        """The surfaces whose readings the estimator should get from their model instead."""

    def read(self, rows: Floats, demands: Floats, first: int, time: float) -> bool:
        """Take the samples from number `first` on, and say whether the health has changed.

        `demands` are the surfaces' commands. Overwrites failed sensors' values in `rows`.
        """
        if not _watch(self._record, self._bank, rows, demands, self.doubted, first, self._dt):
            return False
        now = self._record[[_VERDICT, _SLOWING]]
        record = self._record
        for row, j in np.argwhere(now != self._told).tolist():
            if row == 0:
                kind = ("recovered", "frozen", "dropout")[int(now[0, j])]
                since = record[_SINCE, j]
            else:
                kind = "recovered" if not now[1, j] else "slow" if now[1, j] < _BANK else "stuck"
                since = record[_BEGAN, j]
            earlier = [
                each for each in self.alarms if (each.signal, each.since) == (self._names[j], since)
            ]
            if kind != "recovered":  # a surface that is stopping first seems slow
                self.alarms = [each for each in self.alarms if each not in earlier]
            self.alarms.append(Alarm(time, float(since), self._names[j], kind))
        self._told = now
        lost = frozenset(np.flatnonzero(now[0, : self._q]).tolist())
        self.health = Health(lost, tuple((*_SLOWINGS, math.inf)[int(k)] for k in now[1, self._q :]))
        return True

    def repeats(self, surface: int) -> bool:
        """Whether a surface's reading is exactly constant, as it also is when its sensor froze."""
        return bool(self._record[_RUN, self._q + surface] >= _FEWEST)


def _first_order(actuator: Actuator, slowing: float, dt: float) -> list[float]:
    """Its row of figures, with the share of its error that it makes good in a sample first."""
    row = actuator.row(slowing)
    lag = actuator.time_constant(slowing)
    return [-math.expm1(-dt / lag) if lag else 1.0, *row[1:]]


@kernel
def _watch(
    record: Floats,
    bank: Floats,
    rows: Floats,
    demands: Floats,
    doubted: Floats,
    first: int,
    dt: float,
) -> bool:
    r = demands.shape[1]
    changed = False
    q = rows.shape[1] - r
    enough = max(_SILENCE / dt, _FEWEST)
    stride = max(round(_STRIDE / dt), 1)
    for t in range(len(rows)):
        time = (first + t) * dt
        arrived = False
        for j in range(q + r):
            arrived |= not math.isnan(rows[t, j])
        if arrived:
            for j in range(q + r):
                verdict = _listen(record, j, rows[t, j], time, enough, j < q)
                changed = changed or verdict != record[_VERDICT, j]
                record[_VERDICT, j] = verdict
                if j < q and (verdict or _too_constant(record, j, _SUSPICION)):
                    rows[t, j] = math.nan
        for j in range(r):
            expected = record[_MODELS, q + j]
            for k in range(_BANK):
                old = record[_MODELS + 3 * k, q + j]
                figures = bank[k, j]
                free = old + figures[0] * (demands[t, j] - old)
                reach = figures[RATE] * dt
                new = min(max(free, old - reach, figures[LOW]), old + reach, figures[HIGH])
                record[_MODELS + 3 * k, q + j] = new
            if (first + t) % stride == 0 and not record[_GAP, q + j] and arrived:
                changed |= _judge_surface(record, q + j, time, stride * dt)
            if doubted[j] or (arrived and math.isnan(rows[t, q + j])):
                rows[t, q + j] = record[_MODELS, q + j] if bank[0, j, 0] == 1.0 else expected
    return changed


@kernel
def _too_constant(record: Floats, j: int, chance: float) -> bool:
    """Whether a sound sensor would repeat itself for so long with less than this chance."""
    usual = (record[_REPEATS, j] + 1.0) / (record[_SEEN, j] + 2.0)
    return (
        usual ** record[_RUN, j] < chance
        and record[_ROUGH, j] > (_LIVELY * record[_QUANTUM, j]) ** 2
    )


@kernel
def _listen(
    record: Floats, j: int, value: float, time: float, enough: float, may_freeze: bool
) -> int:
    """Follow one sensor for one sample, and give the verdict on it."""
    verdict = int(record[_VERDICT, j])
    if math.isnan(value):
        record[_SINCE, j] = record[_SINCE, j] if record[_GAP, j] else time
        record[_GAP, j] += 1.0
        return _SILENT if record[_GAP, j] >= enough else verdict
    step = value - record[_LAST, j]
    record[_LAST, j] = value
    record[_GAP, j] = 0.0
    if step == 0.0:
        record[_SINCE, j] = record[_SINCE, j] if record[_RUN, j] else time
        record[_RUN, j] += 1.0
        frozen = may_freeze and record[_RUN, j] >= enough and _too_constant(record, j, _CHANCE)
        return _FROZEN if frozen else _SOUND
    if not math.isnan(step):
        repeats = 0.0 if verdict else record[_RUN, j]
        record[_REPEATS, j] = 0.99 * record[_REPEATS, j] + repeats
        record[_SEEN, j] = 0.99 * record[_SEEN, j] + repeats + 1.0
        record[_QUANTUM, j] = min(record[_QUANTUM, j], abs(step))
        bend = step - record[_STEP, j]
        record[_ROUGH, j] += 0.1 * ((bend - record[_BEND, j]) ** 2 - record[_ROUGH, j])
        record[_STEP, j] = step
        record[_BEND, j] = bend
    record[_RUN, j] = 0.0
    return _SOUND


@kernel
def _judge_surface(record: Floats, j: int, time: float, elapsed: float) -> bool:
    """Match the surface's recent motion with one of the bank's; True if the verdict changes."""
    share = -math.expm1(-elapsed / _MOTION)
    rough = 0.0 if record[_RUN, j] >= _FEWEST else record[_ROUGH, j]
    for k in range(-1, _BANK):
        now, mark = (
            (record[_LAST, j], _MARK)
            if k < 0
            else (record[_MODELS + 3 * k, j], _MODELS + 3 * k + 1)
        )
        record[mark + 1, j] += share * ((now - record[mark, j]) ** 2 - record[mark + 1, j])
        record[mark, j] = now
    # White noise adds a tenth of the third differences' variance to that of a step.
    noise = rough / 10 + min(record[_QUANTUM, j], 1e100) ** 2
    best = 0
    for k in range(_BANK):
        this = record[_MODELS + 3 * k + 2, j]
        slower = record[_MODELS + 3 * k + 5, j] if k + 1 < _BANK else this / 64
        best = k + 1 if record[_MOVED, j] < math.sqrt(this * slower) and best == k else best
    if best < 2 or record[_MOVED, j] > record[_MODELS + 2, j] / 3:
        best = 0
    if not record[_MODELS + 2, j] > 4.0 * noise or best == record[_SLOWING, j]:
        record[_WAITED, j] = 0.0
        return False
    if record[_WAITED, j] == 0.0 and not record[_SLOWING, j]:
        record[_BEGAN, j] = (
            record[_SINCE, j] if record[_RUN, j] >= _FEWEST else max(time - _MOTION, 0.0)
        )
    record[_WAITED, j] = record[_WAITED, j] + elapsed if best == record[_CANDIDATE, j] else elapsed
    record[_CANDIDATE, j] = best
    if record[_WAITED, j] < _PATIENCE:
        return False
    record[_SLOWING, j] = best
    record[_WAITED, j] = 0.0
    return True
