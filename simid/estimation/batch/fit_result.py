"""What a fit found."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from simid.base.arrays import Floats
from simid.base.views import Viewable
from simid.data.recording import Manoeuvre
from simid.data.screening import Fault, faults, marks_of
from simid.estimation.batch.modes import Mode, modes
from simid.model.fit_settings import FitSettings
from simid.model.model import Model

Status = Literal["estimated", "weak", "at bound", "undetermined", "fixed"]


class FittedParameter(NamedTuple):
    """`cramer_rao` assumes white residuals, and `stderr` is corrected for their colour.

    Both are infinite for a parameter that is undetermined, and zero for one that is fixed.
    """

    start: float
    estimate: float
    cramer_rao: float
    stderr: float
    status: Status


class Prediction(NamedTuple):
    """The fitted model's outputs `y` over a manoeuvre, from the initial state `x0`.

    They are NaN where the model could not run, as when an input was faulty.
    """

    manoeuvre: Manoeuvre
    y: Floats
    x0: Floats

    @property
    def time(self) -> Floats:
        """The time of each sample, in seconds into the log."""
        return self.manoeuvre.time

    @property
    def residuals(self) -> Floats:
        """Measured minus predicted, and NaN for the samples that were left out."""
        marks = marks_of(self.manoeuvre)[:, self.manoeuvre.u.shape[1] :]
        return np.where(marks, np.nan, self.manoeuvre.y - self.y)


def explained(outputs: Sequence[str], predictions: Sequence[Prediction]) -> dict[str, float]:
    """R² of each output, about each manoeuvre's own mean; NaN for an output that never moves."""
    missed, total = np.zeros((2, len(outputs)))
    for each in predictions:
        for j, (measured, error) in enumerate(
            zip(each.manoeuvre.y.T, each.residuals.T, strict=True)
        ):
            if (used := ~np.isnan(error)).any():
                missed[j] += error[used] @ error[used]
                total[j] += np.var(measured[used] - measured[used][0]) * np.count_nonzero(used)
    return {
        name: float(1 - missed[j] / total[j]) if total[j] > 0 else math.nan
        for j, name in enumerate(outputs)
    }


@dataclass(frozen=True, eq=False)
class Fit(Viewable):
    """The result of `simid.fit`. Read `warnings` before using the numbers.

    `parameters` holds the model's own, then the bandwidths of any gusts, then estimated delays as
    "delay[signal]", then the values of per-manoeuvre parameters in later manoeuvres as "name[2]"
    and so on. `covariance` (corrected) and `correlation` (Cramér-Rao) are in that order. Each
    tuple of `undetermined` names parameters that the data cannot tell apart.
    """

    start_model: Model
    settings: FitSettings
    method: str
    parameters: dict[str, FittedParameter]
    covariance: Floats
    correlation: Floats
    undetermined: tuple[tuple[str, ...], ...]
    identified: bool
    converged: bool
    iterations: int
    cost: float
    noise: dict[str, float]
    r2: dict[str, float]
    held_out_r2: dict[str, float]
    delays: dict[str, float]
    process_noise: dict[str, float]
    predictions: tuple[Prediction, ...]
    held_out: tuple[Prediction, ...]
    routes: dict[str, int]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def theta(self) -> Floats:
        """The estimates of the model's own parameters, in its order."""
        return np.array([self.parameters[k].estimate for k in self.start_model.parameter_names])

    @property
    def faults(self) -> tuple[Fault, ...]:
        """Each stretch of samples that screening left out or bridged."""
        manoeuvres = [each.manoeuvre for each in (*self.predictions, *self.held_out)]
        return tuple(faults(self.start_model, manoeuvres))

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        """The modes of the fitted model, from slow to fast."""
        p = len(self.theta)
        return modes(self.start_model.system(self.theta), self.covariance[:p, :p])

    @cached_property
    def model(self) -> Model:
        """The model with the estimates as its start values, and its delays as found."""
        tables = self.start_model.tables.model_dump(exclude_unset=True, exclude_none=True)
        for name, entry in tables["parameters"].items():
            entry["start"] = self.parameters[name].estimate
        for name, delay in self.delays.items():
            if self.start_model.tables.log.delay(name) == "estimate":
                tables["log"][name]["delay"] = delay
        tables["fit"] = self.settings.model_dump(exclude_defaults=True)
        return Model(tables)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        lines = [f"Fit by {self.settings.estimator}, {state}"]
        width = max(map(len, self.parameters), default=0)
        for name, each in self.parameters.items():
            remark = "" if each.status == "estimated" else f"  ({each.status})"
            lines.append(f"  {name:{width}} {each.estimate:11.5g} ± {each.stderr:.2g}{remark}")
        return "\n".join([*lines, *(f"Warning: {each}" for each in self.warnings)])
