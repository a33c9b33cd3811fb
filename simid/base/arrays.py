"""Array types, and the checks that arrays and numbers pass at the public entrances."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simid.base.errors import InputError

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def real_array(
    name: str, value: ArrayLike, shape: tuple[int | None, ...], missing: bool = False
) -> Floats:
    """`value` as a finite array of the one kind that kernels are compiled for.

    None in `shape` allows any length. A vector is taken for a matrix of one column.
    NaN is let through if values may be `missing`.
    """
    try:
        array = np.asarray(value)
        if array.dtype.kind in "cUS":
            raise TypeError
        array = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
    if array.ndim == 1 and shape[1:] == (1,):
        array = array[:, None]
    if array.ndim != len(shape) or any(
        want is not None and want != got for want, got in zip(shape, array.shape, strict=True)
    ):
        wanted = str(shape).replace("None", "N")
        raise InputError(f"{name} must have shape {wanted}, but has shape {array.shape}")
    bad = np.isinf(array) if missing else ~np.isfinite(array)
    if bad.any():
        index = np.argwhere(bad)[0].tolist()
        raise InputError(f"{name}{index} is {array[tuple(index)]}; give finite numbers")
    # A read-only array is another type to numba and would compile every kernel again.
    return array if array.flags.writeable else array.copy()


def positive_number(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0.0 < number < math.inf:
        raise InputError(f"{name} must be a finite number above zero, but is {value!r}")
    return number


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """`value` as an int from `least` to `most`."""
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        end = "up" if most == math.inf else f"to {most}"
        raise InputError(f"{name} must be a whole number from {least} {end}, but is {value!r}")
    return int(value)
