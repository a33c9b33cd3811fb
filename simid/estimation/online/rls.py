"""Recursive least squares on the filtered equation error, with an intercept in each equation.

Every state is measured, so each row of the model is a regression:

    F[(x[k+1] - x[k])/dt] = A F[x̄] + B F[ū] + intercept,

where the bars are means over the step and F is a low-pass filter. Outputs that are not states give
rows without the difference. The recursion is in information form: G ← λG + vvᵀ, for the vector v
of all the filtered signals, and each cycle solves for θ with every row weighted by its residuals.

The forgetting is safe. It stops while the signals are quiet, the first guess always keeps its
weight, and a leap in the residuals empties G.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from simid.base.arrays import Floats, Ints, positive_number
from simid.base.errors import InputError
from simid.base.jit import kernel
from simid.base.settings import Number, Positive, Settings
from simid.base.words import listed
from simid.estimation.online.interface import Estimate, SerialCost, Status
from simid.estimation.online.settings import Hold
from simid.estimation.online.unknowns import free_parameters, scales
from simid.estimation.online.window import (
    Window,
    linear_holds,
    sample_rows,
    stands_out,
    statistics,
)
from simid.model.model import Model, require_model

_WINDOW, _BACKLOG = 3.0, 30.0  # s: for the statistics, and for samples that wait for a cycle
_CHANGE, _SHARE = (
    12.0,
    0.03,
)  # a leap is so many times the usual residual, and this share of the signal


class RlsSettings(Settings):
    """The [estimators.rls] table. `memory` is in seconds, and the filter's `bandwidth` in rad/s."""

    hold: Hold | tuple[Hold, ...] | None = None
    uncertainty: Annotated[Number, Field(ge=1e-12, le=1e12)] = 0.5
    memory: Positive = 3.0
    bandwidth: Positive | None = None


class Rls:
    """See the module. The filter's bandwidth is by default one radian in six samples."""

    def __init__(
        self, model: Model, dt: float, *, hold: str | Sequence[str] | None = None, **keys: Any
    ) -> None:
        require_model(model)
        self._settings = settings = RlsSettings.parse({"hold": hold, **keys})
        self._model = model
        self._dt = positive_number("dt", dt)
        self._free = free_parameters(model)
        self._linear = linear_holds(model, settings.hold)
        self._theta = model.start.copy()
        self._sources, self._factors, self._rows = _equations(model)
        n = len(model.states)
        r = len(model.inputs)
        self._share = -math.expm1(-(settings.bandwidth or 1 / (6 * dt)) * dt)
        self._span = max(round(min(_WINDOW / dt, 20_000)), 30)
        self._window = Window(round(self._span * _BACKLOG / _WINDOW), len(model.outputs) + r)
        size = 1 + n + r + len(self._rows)
        self._gram = np.zeros((size, size))
        self._filters = np.full((2, size), np.nan)
        self._deviations = settings.uncertainty * scales(model)[self._free]
        self._covariance = np.diag(self._deviations**2)
        self._residuals = np.full(len(self._rows), np.inf)
        self._intercepts = np.zeros(len(self._rows))
        self._done = 0
        self.estimate = self._report("filling", 0, False)

    def add(self, u: ArrayLike, y: ArrayLike) -> None:
        """Take new samples."""
        self._window.extend(sample_rows(self._model, u, y))

    def restart(self) -> None:
        """Start the filters again, after a gap."""
        self._window.clear()
        self._filters[:] = np.nan

    def update(self) -> Estimate:
        """Take the new samples into G, and solve for θ."""
        window = self._window
        rows = self._window.rows
        q = len(self._model.outputs)
        first = max(self._done - window.total + len(rows), 0)
        count = len(rows) - 1 - first
        new = np.zeros_like(self._gram)
        if 3 * len(rows) < self._span or count <= 0:
            return self._report("filling", 0, False)
        self._done = window.total - 1
        tables = self._sources, self._factors, self._rows, self._linear
        _accumulate(rows[first:], *tables, self._dt, self._share, self._filters, new)
        found = statistics(rows[-self._span :])
        if not new[0, 0] or not stands_out(found, q):
            return self._report("no excitation" if new[0, 0] else "filling", count, False)
        errors = self._errors(self._theta)
        squares = ((errors @ new) * errors).sum(axis=1) / new[0, 0]
        if (
            self._gram[0, 0] * self._dt > self._settings.memory / 2
            and (
                squares
                > _CHANGE * self._residuals + _SHARE * new.diagonal()[-len(squares) :] / new[0, 0]
            ).any()
        ):
            self._gram[:] = 0.0
            self._residuals[:] = np.inf
            self._covariance = np.diag(self._deviations**2)
            return self._report("change detected", count, False)
        self._gram = math.exp(-count * self._dt / self._settings.memory) * self._gram + new
        if 3 * self._gram[0, 0] < min(self._span, self._settings.memory / self._dt):
            return self._report("filling", count, False)
        return self._report("updated" if self._solve() else "failed", count, True)

    def _errors(self, theta: Floats) -> Floats:
        """Each equation's error, as a row on v = (1, x, u, left-hand sides)."""
        matrix = self._model.system(theta).matrix[self._rows]
        constant = matrix[:, -2] + self._intercepts
        return np.column_stack([-constant, -matrix[:, :-2], np.eye(len(matrix))])

    def _solve(self) -> bool:
        """One Gauss-Newton step, which is the whole way if the model is linear in θ."""
        model = self._model
        free = self._free
        gram = self._gram
        theta = self._theta.copy()
        errors = self._errors(theta)
        slopes = model.system(theta).derivatives()[free][:, self._rows, :-2]
        width = slopes.shape[2]
        weight = gram[0, 0]
        centred = gram - np.outer(gram[0], gram[0] / weight)  # which takes the intercepts out
        residuals = ((errors @ centred) * errors).sum(axis=1) / weight
        residuals = np.maximum(residuals, 1e-8 * centred.diagonal()[1 + width :] / weight + 1e-300)
        # The filter leaves about one independent residual in every 2/share samples.
        weighted = slopes * (self._share / 2 / residuals)[:, None]
        flat = weighted.reshape(len(free), -1)
        information = (
            flat @ (slopes @ centred[1 : 1 + width, 1 : 1 + width]).reshape(len(free), -1).T
        )
        gradient = flat @ (errors @ centred[:, 1 : 1 + width]).ravel()
        size = self._deviations
        scaled = np.linalg.inv(information * np.outer(size, size) + np.eye(len(free)))
        theta[free] += size * (scaled @ (size * gradient - (theta - model.start)[free] / size))
        theta = np.clip(theta, model.lower, model.upper)
        if not model.matrices(theta[None])[1]:
            return False
        self._theta = theta
        self._covariance = scaled * np.outer(size, size)
        self._residuals = residuals
        self._intercepts = self._intercepts + self._errors(theta) @ gram[0] / weight
        return True

    def _report(self, status: Status, samples: int, solved: bool) -> Estimate:
        model = self._model
        p = len(self._theta)
        covariance = np.zeros((p, p))
        covariance[np.ix_(self._free, self._free)] = self._covariance
        rows = [
            *(f"bias.{name}" for name in model.states),
            *(f"offset.{name}" for name in model.outputs),
        ]
        wide = np.sqrt(self._covariance.diagonal()) > 0.3 * self._deviations
        self.estimate = Estimate(
            self._theta,
            np.sqrt(covariance.diagonal()),
            status=status,
            covariance=covariance,
            extras={
                rows[row]: value
                for row, value in zip(self._rows, self._intercepts.tolist(), strict=True)
            },
            undetermined=tuple(model.parameter_names[i] for i in self._free[wide]),
            cost=self._cost(samples, solved),
        )
        return self.estimate

    def _cost(self, samples: int, solved: bool) -> SerialCost:
        size = len(self._gram)
        e = len(self._rows)
        p = len(self._free)
        width = size - e - 1
        signals = len(self._model.outputs) + len(self._model.inputs)
        scalar = samples * 10 * size + (
            10 * min(self._span, self._window.count) * signals if samples else 0
        )
        vector = (samples + 2 * e + 2) * size * (size + 1) * bool(samples)
        solve = (
            2 * p * e * width * (p + width + 2)
            + 2 * p * p * (p + 4)
            + 2 * size * size * (2 * e + 1)
        )
        return SerialCost(scalar, vector + solve * solved)


def _equations(model: Model) -> tuple[Ints, Floats, Ints]:
    """The output that measures each state, the state's factor on it, and the rows to regress."""
    system = model.system(model.start)
    n = system.n
    moved = set(system.where[:, 1].tolist())
    sources: dict[int, int] = {}
    for o, row in enumerate(system.matrix[n:, :-2]):
        (columns,) = row.nonzero()
        if n + o not in moved and len(columns) == 1 and columns[0] < n:
            sources.setdefault(int(columns[0]), o)
    if missing := [name for i, name in enumerate(model.states) if i not in sources]:
        raise InputError(
            f"it needs an output for every state, and there is none for {listed(missing)}; "
            "measure them, or use cm or ekf"
        )
    outputs = np.array([sources[i] for i in range(n)])
    return outputs, 1 / system.C[outputs, np.arange(n)], np.array(sorted(moved), dtype=np.int64)


@kernel
def _accumulate(
    rows: Floats,
    sources: Ints,
    factors: Floats,
    equations: Ints,
    linear: Floats,
    dt: float,
    share: float,
    filters: Floats,
    gram: Floats,
) -> None:
    """Add vvᵀ for each step between the `rows`, through two lags in series. A step with a missing
    value is left out, and the filters start again after it."""
    n = len(sources)
    r = len(linear)
    q = rows.shape[1] - r
    v = np.empty(len(gram))
    for t in range(len(rows) - 1):
        v[0] = 1.0
        total = 1.0
        for i in range(n):
            v[1 + i] = factors[i] * (rows[t, sources[i]] + rows[t + 1, sources[i]]) / 2
        for j in range(r):
            v[1 + n + j] = rows[t, q + j] + linear[j] * (rows[t + 1, q + j] - rows[t, q + j]) / 2
        for e in range(len(equations)):
            i = equations[e]
            if i < n:
                v[1 + n + r + e] = factors[i] * (rows[t + 1, sources[i]] - rows[t, sources[i]]) / dt
            else:
                v[1 + n + r + e] = (rows[t, i - n] + rows[t + 1, i - n]) / 2
        for i in range(len(v)):
            total += v[i]
        # Filters that start from zero keep the equations true, since the constant 1 is filtered
        # too.
        fresh = math.isnan(filters[0, 0])
        for i in range(len(v)):
            first = 0.0 if fresh else filters[0, i]
            second = 0.0 if fresh else filters[1, i]
            filters[0, i] = math.nan if math.isnan(total) else first + share * (v[i] - first)
            filters[1, i] = v[i] = second + share * (filters[0, i] - second)
        for i in range(0 if math.isnan(total) else len(v)):
            for j in range(i + 1):
                gram[i, j] = gram[j, i] = gram[i, j] + v[i] * v[j]
