"""An online estimator over a recording, cycle by cycle as it would have run in flight."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from simid.base.arrays import Floats, positive_number
from simid.base.errors import InputError, require_known
from simid.base.progress import track
from simid.base.views import Viewable
from simid.data import screening
from simid.data.gather import Recordings, gather
from simid.data.recording import Log, Manoeuvre
from simid.estimation.delay import advanced, delayed
from simid.estimation.online.checked import Checked
from simid.estimation.online.history import History
from simid.estimation.online.interface import Estimate, Factory
from simid.estimation.online.registry import ESTIMATORS, IDENTIFIERS, make
from simid.estimation.online.settings import OnlineSettings
from simid.model.model import Model, require_model

_SAME_RATE = 1e-3  # the relative difference within which two rates count as one
_REHEARSED_CYCLES = 40  # updates, by which an estimator has used its usual kernels


@dataclass(frozen=True, eq=False)
class Replay(Viewable):
    """What an estimator would have found in flight: what `replay` returns.

    `to_pandas` has the tables "estimates" and "poles".

    Attributes
    ----------
    history : History
        `theta`, `stderr`, `status`, `poles` and `pole_stderr` against the log's own `time`: the
        start, then each cycle.
    cost : ndarray
        The seconds that each cycle took here.
    period : float
        The seconds that each had.
    manoeuvres, faults : tuple
        The recording as logged, and the stretches that were screened out.
    warnings, notes : tuple of str
        What may bias the estimates, and what was done to the log.
    """

    model: Model
    method: str
    settings: dict[str, Any]
    period: float
    manoeuvres: tuple[Manoeuvre, ...]
    history: History
    cost: Floats
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    faults: tuple[screening.Fault, ...] = ()

    @property
    def deadline_misses(self) -> int:
        """The cycles that took longer than their period."""
        return int((self.cost > self.period).sum())

    def __repr__(self) -> str:
        return f"Replay({self.method!r}, {self.history.statuses})"


def replay(
    model: Model,
    log: Recordings,
    *,
    rate: float = 4.0,
    method: str | Factory = "cm",
    screen: bool | None = None,
    window: float | None = None,
    iterations: int | None = None,
    hold: str | Sequence[str] | None = None,
    form: str | None = None,
    process_noise: Mapping[str, float] | None = None,
    uncertainty: float | None = None,
    drift: float | None = None,
    excitation: float | None = None,
    change: float | None = None,
    **settings: Any,
) -> Replay:
    """Run an online estimator over a recording.

    The model's delays and its hold apply. After a jump in time the estimator starts on the state
    again, while θ̂ carries on.

    Parameters
    ----------
    model : Model
        The model, whose start values are the first guess.
    log : Log or (u, y, dt)
        A recording from `read_log`, or arrays with a row for each sample.
    rate : float, default 4
        Cycles in a second. It is rounded to a whole number of samples a cycle.
    method : str or callable, default "cm"
        "cm", "clde", "cm-1979", "ekf" or "rls"; or your own estimator's class.
    screen : bool, optional
        Whether to do without clipped, frozen and wild samples. By default the model's [fit]
        table decides, and that screens unless told otherwise.
    window, iterations, hold, form, process_noise, uncertainty, drift, excitation, change : optional
        As for `OnlineIdentifier`. Those that are given are passed to the estimator.
    **settings
        Any other keywords of the estimator.

    Returns
    -------
    Replay
        With the estimates against time in `history`.

    Examples
    --------
    >>> import numpy as np, simid
    >>> scenario = simid.load_scenario("f4e-damage")
    >>> flight = simid.simulate(scenario, methods=["fixed"]).flights["fixed"]
    >>> y, u = np.hsplit(flight.measured, [len(scenario.model.outputs)])
    >>> found = simid.replay(scenario.model, (u, y, 0.02))
    >>> found.history.statuses["change detected"]
    1
    """
    require_model(model)
    named = {
        "window": window,
        "iterations": iterations,
        "hold": hold,
        "form": form,
        "process_noise": process_noise,
        "uncertainty": uncertainty,
        "drift": drift,
        "excitation": excitation,
        "change": change,
    }
    settings |= {key: value for key, value in named.items() if value is not None}
    if isinstance(method, str):
        require_known("the method", [method], ESTIMATORS)
        name = method
        factory = ESTIMATORS[method]
    else:
        name = getattr(method, "__name__", "estimator")
        factory = method
    given = gather(model, log, "manoeuvre")
    if not given.manoeuvres:
        raise InputError("there is nothing to replay; give a log")
    if screen is None:
        screen = model.tables.fit.screen
    if screen:
        given = screening.screen(model, given)
    dt = _sample_time(given)
    samples = min(1 / positive_number("rate", rate) / dt, 1e12)
    if round(samples) < 1:
        raise InputError(f"rate is {rate:g} cycles a second, above the log's {1 / dt:.4g} samples")
    stride = round(samples)
    known = {"hold": model.tables.fit.hold}
    if name in IDENTIFIERS:
        settings = OnlineSettings.parse(known | settings).model_dump()
    manoeuvres = [_aligned(model, screening.with_gaps(each)) for each in given.manoeuvres]
    new = partial(make, name, factory, model, dt, settings, known)
    _rehearse(new(), manoeuvres, stride)
    estimator = new()
    first = estimator.estimate
    with track("Samples", sum(len(each.y) for each in manoeuvres)) as advance:
        times, estimates, cost = zip(*_cycles(estimator, manoeuvres, stride, advance), strict=True)
    history = History.of(model, [manoeuvres[0].start, *times], [first, *estimates])
    notes = list(given.notes)
    if not math.isclose(stride, samples, rel_tol=_SAME_RATE):
        notes.append(
            f"A cycle is a whole {stride} samples, so the rate is {1 / stride / dt:.4g} Hz."
        )
    if len(manoeuvres) > 1:
        notes.append(f"The window was emptied at the start of each of {len(manoeuvres)} segments.")
    faults = tuple(screening.faults(model, given.manoeuvres))
    return Replay(
        model=model,
        method=name,
        settings=settings,
        period=stride * dt,
        manoeuvres=given.manoeuvres,
        history=history,
        cost=np.array(cost),
        notes=tuple(notes),
        warnings=given.warnings,
        faults=faults,
    )


def _rehearse(estimator: Checked, manoeuvres: list[Manoeuvre], stride: int) -> None:
    """Load the kernels, which would otherwise count towards a cycle's cost."""
    updates = 0
    for _, estimate, _ in _cycles(estimator, manoeuvres, stride, None):
        if estimate.status == "updated":
            updates += 1
        if updates == _REHEARSED_CYCLES:
            return


def _sample_time(log: Log) -> float:
    times = [each.dt for each in log.manoeuvres]
    if not math.isclose(min(times), max(times), rel_tol=_SAME_RATE):
        raise InputError(
            f"the log's segments are sampled at {1 / max(times):.5g} to {1 / min(times):.5g} Hz, "
            "and the identifier needs one rate; set sample_rate in [log]"
        )
    return times[0]


def _aligned(model: Model, manoeuvre: Manoeuvre) -> Manoeuvre:
    """With the delays that are given in seconds taken out. The rest is left to the estimator."""

    def known_delays(names: Sequence[str]) -> list[float]:
        delays = map(model.tables.log.delay, names)
        return [0.0 if isinstance(delay, str) else delay for delay in delays]

    u = delayed(manoeuvre.u, manoeuvre.dt, known_delays(model.inputs))
    y = advanced(manoeuvre.y, manoeuvre.dt, known_delays(model.outputs))
    return replace(manoeuvre, u=u, y=y)


def _cycles(
    estimator: Checked,
    manoeuvres: list[Manoeuvre],
    stride: int,
    advance: Callable[[int], None] | None,
) -> Iterator[tuple[float, Estimate, float]]:
    """Each estimate, with its time and its cost. A segment's last cycle takes what is left."""
    for manoeuvre in manoeuvres:
        estimator.restart()
        count = len(manoeuvre.y)
        for first, last in itertools.pairwise([0, *range(stride + 1, count, stride), count]):
            u = manoeuvre.u[first:last].copy()
            y = manoeuvre.y[first:last].copy()
            began = time.perf_counter()
            estimate = estimator.cycle(u, y)
            yield manoeuvre.start + (last - 1) * manoeuvre.dt, estimate, time.perf_counter() - began
            if advance:
                advance(last - first)
