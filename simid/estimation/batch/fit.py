"""The batch fit: maximum-likelihood estimates from recorded manoeuvres."""

import math
from typing import Any

import numpy as np

from simid.base import limits
from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.data.gather import Recordings, gather
from simid.data.recording import Manoeuvre
from simid.estimation.batch import remarks
from simid.estimation.batch.assessment import assess
from simid.estimation.batch.descent import descend
from simid.estimation.batch.fit_result import Fit, Prediction, explained
from simid.estimation.batch.gusts import with_gusts
from simid.estimation.batch.likelihood import Likelihood, Point
from simid.estimation.batch.search import search
from simid.estimation.predictor import kalman
from simid.model.fit_settings import FitSettings
from simid.model.model import Model, Theta, require_model
from simid.sensitivity.discretise import discretise
from simid.sensitivity.engine import Engine


def fit(
    model: Model,
    logs: Recordings,
    *,
    hold_out: Recordings = (),
    start: Theta = None,
    method: str = "cm",
    **settings: Any,
) -> Fit:
    """Estimate the model's parameters, with error bounds.

    `logs` is a log from `simid.read_log`, one of its manoeuvres, a tuple `(u, y, dt)` of plain
    arrays with time along the first axis, or a list of any of these. `hold_out` takes the same
    forms, and is predicted but not fitted. `start` replaces start values, and `method` computes
    the sensitivities. Other keywords replace keys of the model's [fit] table, such as
    `estimator="filter-error"`.
    """
    require_model(model)
    resolved = FitSettings.parse(model.tables.fit.model_dump() | settings)
    log, held = gather(model, logs, "manoeuvre"), gather(model, hold_out, "held-out manoeuvre")
    if not log.manoeuvres:
        raise InputError("there is no manoeuvre to fit; give at least one that is not held out")
    windy = with_gusts(model, resolved)
    theta = np.concatenate([model.theta(start), windy.start[len(model.start) :]])
    likelihood = Likelihood(windy, log.manoeuvres, resolved, theta, Engine(method))
    _check_solvable(likelihood)
    # Trial steps may overflow, and are then rejected for their cost.
    with np.errstate(all="ignore"):
        minimum = search(likelihood)
        point = minimum.point
        predictions = _predictions(likelihood, point)
        r2 = explained(model.outputs, predictions)
        verdict = assess(likelihood, minimum, r2)
        held_out = tuple(_predict(likelihood, point.z, each) for each in held.manoeuvres)
        held_out_r2 = explained(model.outputs, held_out) if held_out else {}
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
        delays=dict(zip(model.inputs, likelihood.delays(point.z).tolist(), strict=True)),
        process_noise=_process_noise(likelihood, point) if likelihood.filtered else {},
        predictions=predictions,
        held_out=held_out,
        routes=dict(likelihood.routes),
        warnings=tuple(remarks.warnings(likelihood, minimum, verdict, r2, held_out_r2)),
        notes=(
            *dict.fromkeys(log.notes + held.notes),
            *remarks.notes(likelihood, verdict, held.manoeuvres),
        ),
    )


def _check_solvable(likelihood: Likelihood) -> None:
    unknowns, model = likelihood.unknowns, likelihood.model
    rows = len(model.states) + len(model.outputs)
    slopes = (len(model.start) + rows) * rows * (rows + 2 * len(model.inputs))
    limits.check(
        "derivatives of the predictor", slopes, limits.ARRAY_ENTRIES // 8, "reduce the model"
    )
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


def _process_noise(likelihood: Likelihood, point: Point) -> dict[str, float]:
    """The intensity on each state. The fit finds only ratios, and the residuals give the size."""
    model, dt = likelihood.model, likelihood.manoeuvres[0].dt
    discrete = discretise(model.system(point.z[: len(model.start)]), dt, "zero")
    process, sensors = np.split(np.sqrt(point.z[likelihood.unknowns.variances]), [discrete.n])
    covariance = kalman(discrete, dt, process, sensors).covariance
    expected = (discrete.C @ covariance @ discrete.C.T).diagonal() + sensors**2
    size = np.exp(np.log(point.variance / expected).mean() / 2)
    return dict(zip(model.states, (size * process).tolist(), strict=True))


def _predictions(likelihood: Likelihood, point: Point) -> tuple[Prediction, ...]:
    return tuple(
        Prediction(manoeuvre, manoeuvre.y - residuals, each.system.x0.copy())
        for manoeuvre, residuals, each in zip(
            likelihood.manoeuvres, point.residuals, point.passes, strict=True
        )
    )


def _predict(fitted: Likelihood, z: Floats, manoeuvre: Manoeuvre) -> Prediction:
    """A new manoeuvre. Only what belongs to it alone is estimated: its initial state, if the
    settings say so, and its per-manoeuvre parameters."""
    model, settings = fitted.model, fitted.settings
    likelihood = Likelihood(model, [manoeuvre], settings, z[: len(model.start)], fitted.engine)
    unknowns = likelihood.unknowns
    start, free = unknowns.start.copy(), unknowns.free.copy()
    start[unknowns.delays] = z[unknowns.delays]
    start[unknowns.variances] = z[fitted.unknowns.variances]
    free[: len(unknowns.names)] &= [name in settings.per_manoeuvre for name in unknowns.names]
    free[unknowns.variances] = False
    likelihood = likelihood.varying(free)
    point = likelihood.at(start)
    if free.any() and math.isfinite(point.cost):
        point = descend(likelihood, point).point
    return _predictions(likelihood, point)[0]
