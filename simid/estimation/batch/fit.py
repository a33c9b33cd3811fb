"""The batch fit: maximum-likelihood estimates from recorded manoeuvres.

The estimators are the output-error method (Taylor and Iliff, NASA TN D-6734, 1972) and the
filter-error method (Jategaonkar, Flight Vehicle System Identification, chapter 5). `likelihood` has
their cost, `filter_error` the Kalman gain, and `uncertainty` the errors for coloured residuals.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypedDict, Unpack

import numpy as np

from simid.base import limits
from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.data.gather import Recordings, gather
from simid.data.recording import Manoeuvre
from simid.data.screening import fault_warnings, mark, screen
from simid.estimation.batch import remarks
from simid.estimation.batch.assessment import assess
from simid.estimation.batch.descent import descend
from simid.estimation.batch.disturbances import with_disturbances
from simid.estimation.batch.fit_result import Fit, Prediction, explained
from simid.estimation.batch.likelihood import Likelihood, Point
from simid.estimation.batch.review import reviewed
from simid.estimation.batch.search import search
from simid.estimation.batch.solution import Solution
from simid.estimation.predictor import kalman
from simid.model.fit_settings import FitSettings
from simid.model.model import Model, Theta, require_model
from simid.sensitivity.discretise import discretise
from simid.sensitivity.engine import Engine


class FitKeys(TypedDict, total=False):
    """The keys of [fit], as keywords."""

    estimator: Literal["output-error", "filter-error"]
    hold: Literal["zero", "linear"]
    x0: Literal["estimate", "first-sample", "zero", "model"]
    gusts: Sequence[str]
    drift: Sequence[str]
    per_manoeuvre: Sequence[str]
    max_delay: float
    max_iterations: int
    screen: bool


def fit(
    model: Model,
    logs: Recordings,
    *,
    hold_out: Recordings = (),
    start: Theta = None,
    method: str = "cm",
    **settings: Unpack[FitKeys],
) -> Fit:
    """Estimate a model's parameters by maximum likelihood, with error bounds.

    The estimate minimises Σⱼ Nⱼ/2 · log σⱼ², where σⱼ² is the mean of output j's Nⱼ squared
    residuals. The keywords from `estimator` on replace keys of the model's [fit] table.

    Parameters
    ----------
    model : Model
        The equations, with start values and bounds.
    logs : Log, Manoeuvre, (u, y, dt), or a list of these
        What `read_log` returns, or plain arrays of shape (N, r) and (N, q) with their sample time.
    hold_out : as `logs`, optional
        Manoeuvres that are predicted but not fitted.
    start : array_like or dict, optional
        Start values in place of the model's.
    method : {"cm", "clde"}
        How the sensitivities are computed.
    estimator : {"output-error", "filter-error"}
        Filter error is for turbulence, drift and unstable airframes.
    hold : {"linear", "zero"}
        The inputs between samples.
    x0 : {"estimate", "first-sample", "zero", "model"}
        Each manoeuvre's initial state.
    gusts, drift : list of str
        For filter error: the states that turbulence adds to, and the outputs whose offset wanders.
    per_manoeuvre : list of str
        Parameters that take a value of their own in each manoeuvre.
    max_delay : float, default 0.5
        The longest delay searched, in seconds.
    max_iterations : int, default 200
        For each descent.
    screen : bool, default True
        Whether to find clipped, frozen and wild samples, and do without them.

    Returns
    -------
    Fit
        With `parameters`, `theta`, `covariance`, `modes`, `model`, `predictions` and `faults`.
        Read its `warnings` before using the numbers.

    Raises
    ------
    InputError
        If the data does not suit the model. A fit that fails is a result with `converged` false.

    Examples
    --------
    >>> import numpy as np, simid
    >>> roll = simid.Model.from_function(lambda p: ([[p[0]]], [[p[1]]]), {"Lp": -1, "Lda": 20})
    >>> aileron = np.repeat([0.0, 0.1, -0.1, 0.0], 75)
    >>> rate = simid.sensitivities(roll, [-2.5, 9.0], aileron, 0.02, hold="linear").y
    >>> rate += np.random.default_rng(0).normal(0, 0.002, rate.shape)
    >>> rate[100] = 5.0
    >>> result = simid.fit(roll, (aileron, rate, 0.02))
    >>> result.theta.round(1)
    array([-2.5,  9. ])
    >>> [(fault.kind, fault.start) for fault in result.faults]
    [('wild', 2.0)]
    """
    require_model(model)
    resolved = FitSettings.parse(model.tables.fit.model_dump() | settings)
    log = gather(model, logs, "manoeuvre")
    held = gather(model, hold_out, "held-out manoeuvre")
    if not log.manoeuvres:
        raise InputError("there is no manoeuvre to fit; give at least one that is not held out")
    disturbed = with_disturbances(model, resolved)
    theta = model.theta(start)
    engine = Engine(method)
    solve = partial(_solve, disturbed, resolved, theta, engine)
    simulate = None
    if resolved.estimator == "filter-error":
        plain = resolved.model_copy(update={"estimator": "output-error", "gusts": (), "drift": ()})
        simulate = partial(_solve, model, plain, theta, engine)
    # Trial steps may overflow, and are then rejected for their cost.
    with np.errstate(all="ignore"):
        if resolved.screen:
            found = reviewed([mark(model, each) for each in log.manoeuvres], solve, simulate)
            held = screen(model, held)
        else:
            found = solve(log.manoeuvres)
        manoeuvres, likelihood, minimum, _ = found
        point = minimum.point
        predictions = _predictions(manoeuvres, likelihood, point)
        r2 = explained(model.outputs, predictions)
        verdict = assess(likelihood, minimum, r2)
        held_out = tuple(_predict(likelihood, point.z, each) for each in held.manoeuvres)
        held_out_r2 = explained(model.outputs, held_out) if held_out else {}
    delays = zip((*model.inputs, *model.outputs), likelihood.delays(point.z).tolist(), strict=True)
    return Fit(
        start_model=model,
        settings=resolved,
        method=method,
        parameters=verdict.parameters,
        covariance=verdict.covariance,
        correlation=verdict.correlation,
        undetermined=verdict.undetermined,
        identified=verdict.identified,
        converged=minimum.converged and verdict.identified,
        iterations=minimum.iterations,
        cost=point.cost,
        noise=dict(zip(model.outputs, np.sqrt(point.variance).tolist(), strict=True)),
        r2=r2,
        held_out_r2=held_out_r2,
        delays={k: value for k, value in delays if k in model.inputs or model.tables.log.delay(k)},
        process_noise=_process_noise(likelihood, point) if likelihood.filtered else {},
        predictions=predictions,
        held_out=held_out,
        routes=dict(likelihood.routes),
        warnings=(
            *log.warnings,
            *fault_warnings(model, manoeuvres),
            *remarks.warnings(likelihood, minimum, verdict, r2, held_out_r2),
            *(each for each in held.warnings if each not in log.warnings),
        ),
        notes=(
            *dict.fromkeys(log.notes + held.notes),
            *remarks.notes(likelihood, verdict, held.manoeuvres),
        ),
    )


def _solve(
    model: Model,
    settings: FitSettings,
    start: Floats,
    engine: Engine,
    manoeuvres: Sequence[Manoeuvre],
) -> Solution:
    """One fit. Parameters beyond those in `start`, such as a gust's, start from the model's."""
    _check_size(model)
    theta = np.concatenate([start, model.start[len(start) :]])
    likelihood = Likelihood(model, manoeuvres, settings, theta, engine)
    _check_solvable(likelihood)
    minimum = search(likelihood)
    return Solution(manoeuvres, likelihood, minimum, likelihood.predicted(minimum.point))


def _check_size(model: Model) -> None:
    rows = len(model.states) + len(model.outputs)
    count = (len(model.start) + rows) * rows * (rows + 2 * len(model.inputs))
    limits.check(
        "derivatives of the predictor", count, limits.ARRAY_ENTRIES // 8, "reduce the model"
    )


def _check_solvable(likelihood: Likelihood) -> None:
    unknowns = likelihood.unknowns
    for name, start, low, high in zip(
        unknowns.names, unknowns.start, unknowns.lower, unknowns.upper, strict=False
    ):
        if not low <= start <= high:
            raise InputError(f"start: {name} = {start} is outside [{low}, {high}]; move it")
    if not unknowns.free[: len(unknowns.names)].any():
        raise InputError("every parameter is fixed, so there is nothing to estimate; free one")
    count = np.count_nonzero(unknowns.free)
    if likelihood.samples <= count:
        raise InputError(
            f"{likelihood.samples} samples are too few for {count} unknowns; "
            "give a longer manoeuvre or fix some parameters"
        )
    for name, used in zip(likelihood.model.outputs, likelihood.counts, strict=True):
        if used < 2:
            raise InputError(
                f"{name} has no samples left after its delay and screening; give a longer "
                "manoeuvre, lower its delay or max_delay, or set screen = false"
            )


def _process_noise(likelihood: Likelihood, point: Point) -> dict[str, float]:
    """The intensity on each state. The fit finds only ratios, and the residuals give the size."""
    model = likelihood.model
    dt = likelihood.manoeuvres[0].dt
    discrete = discretise(model.system(point.z[: len(model.start)]), dt, "zero")
    process, sensors = np.split(np.sqrt(point.z[likelihood.unknowns.variances]), [discrete.n])
    covariance = kalman(discrete, dt, process, sensors).covariance
    expected = (discrete.C @ covariance @ discrete.C.T).diagonal() + sensors**2
    size = np.exp(np.log(point.variance / expected).mean() / 2)
    return dict(zip(model.states, (size * process).tolist(), strict=True))


def _predictions(
    manoeuvres: Sequence[Manoeuvre], likelihood: Likelihood, point: Point
) -> tuple[Prediction, ...]:
    states = np.full((len(manoeuvres), len(likelihood.model.states)), np.nan)
    for segment, each in zip(likelihood.segments, point.passes, strict=True):
        if segment.rows.start == 0:
            states[segment.manoeuvre] = each.system.x0
    plain = (replace(each, logged=()) for each in manoeuvres)
    return tuple(map(Prediction, plain, likelihood.predicted(point), states))


def _predict(fitted: Likelihood, z: Floats, manoeuvre: Manoeuvre) -> Prediction:
    """A new manoeuvre. Only what belongs to it alone is estimated: its initial state, if the
    settings say so, and its per-manoeuvre parameters."""
    model = fitted.model
    settings = fitted.settings
    likelihood = Likelihood(model, [manoeuvre], settings, z[: len(model.start)], fitted.engine)
    unknowns = likelihood.unknowns
    start = unknowns.start.copy()
    free = unknowns.free.copy()
    start[unknowns.delays] = z[unknowns.delays]
    start[unknowns.variances] = z[fitted.unknowns.variances]
    free[: len(unknowns.names)] &= [name in settings.per_manoeuvre for name in unknowns.names]
    free[unknowns.variances] = False
    likelihood = likelihood.varying(free)
    point = likelihood.at(start)
    if free.any() and math.isfinite(point.cost):
        point = descend(likelihood, point).point
    return _predictions([manoeuvre], likelihood, point)[0]
