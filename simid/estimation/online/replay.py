"""The online identifier over a recording, cycle by cycle as it would have run in flight."""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from simid.base.arrays import Floats, positive_number
from simid.base.errors import InputError
from simid.data.recording import Log, Manoeuvre
from simid.estimation.delay import delayed
from simid.estimation.online.history import History
from simid.estimation.online.identifier import OnlineIdentifier
from simid.estimation.online.interface import Estimate
from simid.estimation.online.settings import OnlineSettings
from simid.model.model import Model

_SAME_RATE = 1e-3
_REHEARSED_CYCLES = 200


@dataclass(frozen=True)
class Replay:
    """`history` is in the log's own time. `cost` holds the seconds that each cycle took here, and
    `period` those that it had. `manoeuvres` have their inputs delayed, as the identifier got them.
    """

    model: Model
    method: str
    settings: OnlineSettings
    period: float
    manoeuvres: tuple[Manoeuvre, ...]
    history: History
    cost: Floats
    notes: tuple[str, ...]

    @property
    def deadline_misses(self) -> int:
        """The cycles that took longer than their period."""
        return int((self.cost > self.period).sum())


def replay(
    model: Model, log: Log, *, rate: float = 4.0, method: str = "cm", **settings: Any
) -> Replay:
    """Run `rate` cycles for each second of `log`, with the identifier's `settings`.

    The hold and the input delays are the model's own. After a jump in time the window starts
    again, while θ̂ carries on.
    """
    chosen = OnlineSettings.parse({"hold": model.tables.fit.hold, **settings})
    dt = _sample_time(log)
    samples = min(1 / positive_number("rate", rate) / dt, 1e12)
    if round(samples) < 1:
        raise InputError(f"rate is {rate:g} cycles a second, above the log's {1 / dt:.4g} samples")
    stride, delays = round(samples), _delays(model)
    manoeuvres = tuple(
        Manoeuvre(each.name, each.dt, delayed(each.u, each.dt, delays), each.y, each.start)
        for each in log.manoeuvres
    )
    new = partial(OnlineIdentifier, model, dt, method=method, **chosen.model_dump())
    # A rehearsal loads the kernels, which would otherwise count towards a cycle's cost.
    rehearsal = (
        estimate
        for estimate, _ in _cycles(new(), manoeuvres, stride)
        if estimate.cost and estimate.cost.routes
    )
    list(itertools.islice(rehearsal, _REHEARSED_CYCLES))
    identifier = new()
    start = replace(identifier.estimate, time=manoeuvres[0].start)
    estimates, cost = zip(*_cycles(identifier, manoeuvres, stride), strict=True)
    history = History.of(
        model.parameter_names, [each.time for each in (start, *estimates)], [start, *estimates]
    )
    notes = list(log.notes)
    if not math.isclose(stride, samples, rel_tol=_SAME_RATE):
        notes.append(
            f"A cycle is a whole {stride} samples, so the rate is {1 / stride / dt:.4g} Hz."
        )
    if len(manoeuvres) > 1:
        notes.append(f"The window was emptied at the start of each of {len(manoeuvres)} segments.")
    period = stride * dt
    return Replay(model, method, chosen, period, manoeuvres, history, np.array(cost), tuple(notes))


def _sample_time(log: Log) -> float:
    times = [each.dt for each in log.manoeuvres]
    if not math.isclose(min(times), max(times), rel_tol=_SAME_RATE):
        raise InputError(
            f"the log's segments are sampled at {1 / max(times):.5g} to {1 / min(times):.5g} Hz, "
            "and the identifier needs one rate; set sample_rate in [log]"
        )
    return times[0]


def _delays(model: Model) -> list[float]:
    delays = []
    for name in model.inputs:
        delay = model.tables.log.delay(name)
        if isinstance(delay, str):
            raise InputError(
                f"log.{name}.delay: the online identifier cannot estimate a delay; "
                "give it in seconds, or use the model that simid fit writes"
            )
        delays.append(delay)
    return delays


def _cycles(
    identifier: OnlineIdentifier, manoeuvres: tuple[Manoeuvre, ...], stride: int
) -> Iterator[tuple[Estimate, float]]:
    """Each estimate and its cost. A segment's last cycle takes whatever samples are left."""
    for manoeuvre in manoeuvres:
        identifier.restart()
        count = len(manoeuvre.y)
        for first, last in itertools.pairwise([0, *range(stride + 1, count, stride), count]):
            identifier.add(manoeuvre.u[first:last], manoeuvre.y[first:last])
            began = time.perf_counter()
            estimate = identifier.update()
            cost = time.perf_counter() - began
            yield replace(estimate, time=manoeuvre.start + (last - 1) * manoeuvre.dt), cost
