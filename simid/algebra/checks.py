"""What the algebra tools check on the way in and on the way out."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simid.base import limits
from simid.base.arrays import Complexes, Floats, Ints, positive_number, real_array, unmasked
from simid.base.errors import InputError

# Real where the data are real, and complex otherwise.
Numbers = NDArray[Any]

EPS = float(np.finfo(np.float64).eps)
# The sensitivity equations double the order of a model.
MAX_ORDER = 2 * limits.STATES
_NOT_A_SYSTEM = "give a numerator and a denominator, or a control.TransferFunction or StateSpace"


def complex_vector(name: str, value: ArrayLike) -> Complexes:
    """`value` as a new vector of finite numbers. A single number is a vector of one."""
    try:
        array = np.asarray(unmasked(value))
        if array.dtype.kind in "US":
            raise TypeError
        vector = np.array(array, dtype=np.complex128, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a list of real or complex numbers") from None
    if vector.ndim != 1:
        raise InputError(f"{name} must be a flat list, but has shape {vector.shape}")
    limits.check(f"entries in {name}", len(vector), MAX_ORDER + 1, "use a lower order")
    if not np.isfinite(vector).all():
        index = int(np.argmin(np.isfinite(vector)))
        raise InputError(f"{name}[{index}] is {show(vector[index])}; give finite numbers, not NaN")
    return vector


def spectrum(eigenvalues: ArrayLike, multiplicities: ArrayLike | None) -> tuple[Numbers, Ints]:
    """Distinct eigenvalues and how often each occurs, which is once unless told."""
    values = complex_vector("eigenvalues", eigenvalues)
    if not len(values):
        raise InputError("eigenvalues is empty; give at least one")
    given: Any = np.ones(len(values)) if multiplicities is None else multiplicities
    listed: Any = [given] if np.isscalar(given) else given
    counts = real_array("multiplicities", listed, values.shape)
    for index, (value, count) in enumerate(zip(values, counts, strict=True)):
        if count < 1 or count % 1:
            raise InputError(
                f"the multiplicity of eigenvalue {show(value)} is {count:g}; "
                "give a whole number of at least 1"
            )
        if value in values[:index]:
            raise InputError(
                f"eigenvalue {show(value)} is listed twice; list it once and raise its multiplicity"
            )
    limits.check("sum of the multiplicities", counts.sum(), MAX_ORDER, "use a lower order")
    return real_if_possible(values), counts.astype(np.int64)


def conjugate_set(name: str, value: ArrayLike) -> Complexes:
    """Roots of a real polynomial, by rising modulus, each lower root just after its conjugate.

    Roots that are real, or conjugate, to nine digits are made exactly so.
    """
    waiting = sorted(complex_vector(name, value).tolist(), key=lambda z: (abs(z), z.real))
    roots = []
    while waiting:
        root = waiting.pop(0)
        slack = 1e-9 * abs(root)
        if abs(root.imag) <= slack:
            roots.append(complex(root.real))
            continue
        twin = next((z for z in waiting if abs(z - root.conjugate()) <= slack), None)
        if twin is None:
            raise InputError(
                f"{name} has {show(root)} without its conjugate; "
                f"real gains need {show(root.conjugate())} as often"
            )
        waiting.remove(twin)
        roots += [complex(root.real, abs(root.imag)), complex(root.real, -abs(root.imag))]
    return np.array(roots, dtype=np.complex128)


def polynomial(name: str, value: ArrayLike) -> Numbers:
    """Coefficients, highest power first, without leading zeros. The zero polynomial is [0]."""
    coefficients = complex_vector(name, value)
    if not len(coefficients):
        raise InputError(f"{name} is empty; give its coefficients, highest power first")
    first = int(np.argmax(coefficients != 0)) if coefficients.any() else -1
    return real_if_possible(coefficients[first:])


def rational(numerator: Any, denominator: ArrayLike | None) -> tuple[Numbers, Numbers]:
    """Numerator and monic denominator, from two lists or from a control.TransferFunction."""
    if denominator is None:
        numerator, denominator = _transfer_coefficients(numerator)
    top = polynomial("numerator", numerator)
    bottom = polynomial("denominator", denominator)
    if not bottom[0]:
        raise InputError("denominator is zero; give at least one coefficient that is not")
    with np.errstate(all="ignore"):
        top = top / bottom[0]
        bottom = bottom / bottom[0]
    return require_finite("the numerator", top), require_finite("the denominator", bottom)


def _transfer_coefficients(system: Any) -> tuple[Numbers, Numbers]:
    import control

    if not isinstance(system, control.TransferFunction):
        raise InputError(_NOT_A_SYSTEM)
    require_siso(system)
    return system.num[0][0], system.den[0][0]


def require_siso(system: Any) -> None:
    """Refuse anything but a python-control system with one input and one output."""
    if not hasattr(system, "issiso"):
        raise InputError(_NOT_A_SYSTEM)
    if not system.issiso():
        raise InputError(
            f"the system has {system.noutputs} outputs and {system.ninputs} inputs; "
            "choose one of each, as in system[0, 0]"
        )


def state_matrices(system: Any) -> tuple[Floats, Floats, Floats, Floats]:
    """The finite A, B, C and D of a control.StateSpace."""
    b, c, d = (real_array(name, getattr(system, name), (None, None)) for name in "BCD")
    return square_matrix("A", system.A), b, c, d


def square_matrix(name: str, value: ArrayLike) -> Floats:
    """A finite real square matrix within the limit on states."""
    matrix = real_array(name, value, (None, None))
    if matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} must be square and not empty, but has shape {matrix.shape}")
    limits.check("states", len(matrix), limits.STATES, "reduce the model")
    return matrix


def backward_tolerance(tolerance: float) -> float:
    """The relative change in the data that the user lets count as rounding."""
    chosen = positive_number("tolerance", tolerance)
    if chosen > 0.01:
        raise InputError(f"tolerance is a relative error and at most 0.01, but is {chosen:g}")
    return chosen


def require_finite(what: str, result: Numbers) -> Numbers:
    """`result`, unless it left the range of floating-point numbers."""
    if not np.isfinite(result).all():
        raise InputError(f"overflow in {what}; change the unit of time or use a lower order")
    return result


def real_if_possible(values: Numbers) -> Numbers:
    """`values` as reals when no imaginary part would be lost."""
    return values if values.imag.any() else values.real.copy()


def show(value: complex) -> str:
    """A number for a message, with no imaginary part unless it has one."""
    return f"{value:.6g}" if value.imag else f"{value.real + 0.0:.6g}"
