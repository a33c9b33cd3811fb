"""The entrance at which any estimator's answers are checked and completed."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, get_args

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError, require_known
from simid.base.words import described
from simid.estimation.online.interface import Estimate, Estimator, SerialCost, Status
from simid.model.model import Model


class Checked:
    """An estimator whose estimates hold arrays of the right shapes, NaN for unstated errors.

    An estimate that is not finite is a failed cycle, and θ̂ stays. `estimate` is the latest.
    """

    def __init__(self, name: str, estimator: Estimator, model: Model) -> None:
        if not (hasattr(estimator, "add") and hasattr(estimator, "update")):
            raise InputError(f"{name}: an estimator needs the methods add(u, y) and update()")
        self._name = name
        self._estimator = estimator
        self._p = len(model.start)
        first = getattr(estimator, "estimate", None)
        self.estimate = Estimate(model.start.copy(), np.full(self._p, np.nan), status="filling")
        if isinstance(first, Estimate):
            self.estimate = self._complete(first)
        self._before = self.estimate

    def cycle(self, u: Floats, y: Floats) -> Estimate:
        """Give the estimator the new samples, if there are any, and run its cycle."""
        try:
            if len(y):
                self._estimator.add(u, y)
            found = self._estimator.update()
        except Exception as error:
            raise InputError(
                f"the estimator {self._name} failed with {described(error)}"
            ) from error
        if not isinstance(found, Estimate):
            raise InputError(
                f"{self._name}: update() must return simid.Estimate(theta=...), "
                f"not a {type(found).__name__}"
            )
        self._before = self.estimate
        # Only the built-in estimators state a cost, and theirs need no check.
        self.estimate = found if found.cost is not None else self._complete(found)
        return self.estimate

    def discard(self) -> None:
        """Do without the last estimate, and let the estimator undo it if it can."""
        getattr(self._estimator, "discard", lambda: None)()
        self.estimate = replace(self._before, status="failed", cost=self.estimate.cost)

    def restart(self) -> None:
        """Tell the estimator of a gap in the data, if it wants to know."""
        getattr(self._estimator, "restart", lambda: None)()

    def _complete(self, found: Estimate) -> Estimate:
        require_known(f"{self._name}: the status", [found.status], get_args(Status))
        p = self._p
        operations = found.operations
        cost = found.cost
        if operations is not None and cost is None:
            if not isinstance(operations, Real) or not 0 <= float(operations) < np.inf:
                raise InputError(f"{self._name}: operations must be a count, not {operations!r}")
            cost = SerialCost(float(operations))
        theta = self._array("theta", found.theta, (p,))
        if not np.isfinite(theta).all():
            return replace(self.estimate, status="failed", operations=operations, cost=cost)
        stderr = np.full(p, np.nan)
        covariance = None
        if found.covariance is not None:
            covariance = self._array("covariance", found.covariance, (p, p))
            stderr = np.sqrt(np.abs(covariance.diagonal()))
        if found.stderr is not None:
            stderr = self._array("stderr", found.stderr, (p,))
        if not isinstance(found.extras, Mapping):
            raise InputError(f"{self._name}: extras must be a dictionary of names and numbers")
        values = self._array("extras", [*found.extras.values()], (len(found.extras),))
        extras = dict(zip(map(str, found.extras), values.tolist(), strict=True))
        return replace(
            found, theta=theta, stderr=stderr, covariance=covariance, extras=extras, cost=cost
        )

    def _array(self, field: str, value: Any, shape: tuple[int, ...]) -> Floats:
        """A copy, since an estimator may go on changing its own array."""
        try:
            array = np.array(value).astype(float, order="C", casting="same_kind")
        except (TypeError, ValueError):
            raise InputError(f"{self._name}: {field} must hold real numbers") from None
        if array.shape != shape:
            raise InputError(
                f"{self._name}: {field} must have shape {shape}, but has shape {array.shape}; "
                "give the model's own parameters, and anything else in extras"
            )
        return array
