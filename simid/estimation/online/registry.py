"""The built-in estimators by name, and how any estimator is made."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

from simid.base.errors import InputError, UserCodeError
from simid.base.words import described
from simid.estimation.online.checked import Checked
from simid.estimation.online.identifier import OnlineIdentifier
from simid.estimation.online.interface import Factory
from simid.estimation.online.rivals import ekf, rls
from simid.model.model import Model
from simid.sensitivity.engine import METHODS

IDENTIFIERS: dict[str, Factory] = {name: partial(OnlineIdentifier, method=name) for name in METHODS}
"""The identifier with each way to compute sensitivities, and the loop of the thesis. These read
[identifier]."""

ESTIMATORS: dict[str, Factory] = {
    **IDENTIFIERS,
    "ekf": ekf.Ekf,
    "rls": rls.Rls,
}


def make(
    name: str,
    factory: Factory,
    model: Model,
    dt: float,
    settings: Mapping[str, Any],
    offered: Mapping[str, Any],
) -> Checked:
    """A fresh estimator. It gets all its `settings`, and those `offered` keywords that it names."""
    try:
        named = inspect.signature(factory).parameters
    except (TypeError, ValueError):
        named = {}  # type: ignore[assignment]
    keywords = {key: value for key, value in offered.items() if key in named} | dict(settings)
    label = "identifier" if name in IDENTIFIERS else name
    try:
        estimator = factory(model, dt, **keywords)
    except InputError as reason:
        raise InputError(f"{label}: {reason}") from None
    except Exception as error:
        raise UserCodeError(
            f"{label}: the estimator could not be made from (model, dt): {described(error)}"
        ) from error
    return Checked(name, estimator, model, built_in=factory in ESTIMATORS.values())
