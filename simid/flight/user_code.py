"""Calls into a script's own plant or control law."""

from collections.abc import Callable
from typing import Any

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import UserCodeError
from simid.base.words import described


def values_from(
    what: str, time: float, count: int, function: Callable[..., Any], *arguments: Any
) -> Floats:
    """The `count` numbers that a user's function returns. Its own exception stays as the cause."""
    try:
        result = function(*arguments)
    except Exception as error:
        raise UserCodeError(f"{what} failed at {time:g} s with {described(error)}") from error
    try:
        values = np.asarray(result).astype(float, casting="same_kind").ravel()
    except (TypeError, ValueError):
        raise UserCodeError(f"{what} must return real numbers, but did not at {time:g} s") from None
    if len(values) != count:
        raise UserCodeError(f"{what} must return {count} value(s), not {len(values)}")
    return values
