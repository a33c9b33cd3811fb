"""Turbulence and drift as extra states of the model, which filter error drives with noise."""

from simid.base.errors import InputError, require_known
from simid.model.fit_settings import FitSettings
from simid.model.model import Model

# In rad/s. Dryden's bandwidth is 1 to 1.5 times airspeed over scale length.
_BANDWIDTH = {"start": 0.5, "min": 0.01, "max": 100.0}


def with_disturbances(model: Model, settings: FitSettings) -> Model:
    """The model with one more state for each of `settings.gusts` and `settings.drift`.

    A gust g adds to its state wherever that appears in Ax and Cx, and g' = -bandwidth·g, with the
    bandwidth as one more parameter. White noise on the aircraft's own states stands in for this
    only roughly, and biases Zα. A drift d adds to its output, and d' = 0: a random walk.
    """
    if not (settings.gusts or settings.drift):
        return model
    if settings.estimator != "filter-error":
        key = "gusts" if settings.gusts else "drift"
        raise InputError(f'{key} needs estimator = "filter-error"; set that, or remove {key}')
    require_known("gusts: the state", settings.gusts, model.states)
    require_known("drift: the output", settings.drift, model.outputs)
    equations = model.tables.model
    n = len(model.states)
    gusts = sorted({model.states.index(name) for name in settings.gusts})
    drifts = [name for name in model.outputs if name in settings.drift]
    bandwidths = [f"gust_bandwidth_{i + 1}" for i in range(len(gusts))]
    if taken := {*model.parameter_names, *model.tables.constants}.intersection(bandwidths):
        raise InputError(f"gusts needs the name {min(taken)} for itself; rename that parameter")
    C = equations.C or [[float(each == name) for each in model.states] for name in model.outputs]
    poles = [*(f"-{name}" for name in bandwidths), *(0.0 for _ in drifts)]
    still = [0.0] * len(poles)
    widened = equations.model_dump() | {
        "states": [
            *model.states,
            *(f"gust on {model.states[i]}" for i in gusts),
            *(f"drift of {name}" for name in drifts),
        ],
        "outputs": model.outputs,
        "A": [[*row, *(row[i] for i in gusts), *(0.0 for _ in drifts)] for row in equations.A]
        + [[0.0] * (n + i) + [pole] + still[i + 1 :] for i, pole in enumerate(poles)],
        "B": [*equations.B, *([0.0] * len(model.inputs) for _ in poles)],
        "C": [
            [*row, *(row[i] for i in gusts), *(float(name == own) for name in drifts)]
            for own, row in zip(model.outputs, C, strict=True)
        ],
        "bias": equations.bias and [*equations.bias, *still],
        "x0": equations.x0 and [*equations.x0, *still],
    }
    parameters = model.tables.parameters | dict.fromkeys(bandwidths, _BANDWIDTH)
    return Model(dict(model.tables) | {"model": widened, "parameters": parameters})
