"""Turbulence as extra states of the model."""

from simid.base.errors import InputError, require_known
from simid.model.fit_settings import FitSettings
from simid.model.model import Model

# In rad/s. Dryden's bandwidth is 1 to 1.5 times airspeed over scale length.
_BANDWIDTH = {"start": 0.5, "min": 0.01, "max": 100.0}


def with_gusts(model: Model, settings: FitSettings) -> Model:
    """The model with one more state and one more parameter for each of `settings.gusts`.

    A gust g adds to its state wherever that appears in Ax and Cx, and g' = -bandwidth·g. Filter
    error then drives it with noise like any other state. White noise on the aircraft's own states
    stands in for this only roughly, and biases Zα.
    """
    if not settings.gusts:
        return model
    if settings.estimator != "filter-error":
        raise InputError('gusts needs estimator = "filter-error"; set that, or remove gusts')
    require_known("gusts: the state", settings.gusts, model.states)
    equations, n = model.tables.model, len(model.states)
    blown = sorted({model.states.index(name) for name in settings.gusts})
    bandwidths = [f"gust_bandwidth_{i + 1}" for i in range(len(blown))]
    if taken := {*model.parameter_names, *model.tables.constants}.intersection(bandwidths):
        raise InputError(f"gusts needs the name {min(taken)} for itself; rename that parameter")
    C = equations.C or [[float(each == name) for each in model.states] for name in model.outputs]
    decays = [[f"-{own}" if own == each else 0.0 for each in bandwidths] for own in bandwidths]
    still = [0.0] * len(blown)
    widened = equations.model_dump() | {
        "states": [*model.states, *(f"gust on {model.states[i]}" for i in blown)],
        "outputs": model.outputs,
        "A": [[*row, *(row[i] for i in blown)] for row in equations.A]
        + [[0.0] * n + row for row in decays],
        "B": [*equations.B, *([0.0] * len(model.inputs) for _ in blown)],
        "C": [[*row, *(row[i] for i in blown)] for row in C],
        "bias": equations.bias and [*equations.bias, *still],
        "x0": equations.x0 and [*equations.x0, *still],
    }
    parameters = model.tables.parameters | dict.fromkeys(bandwidths, _BANDWIDTH)
    return Model(dict(model.tables) | {"model": widened, "parameters": parameters})
