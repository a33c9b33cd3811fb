"""The public entrances: check the input once, then hand it to the engine."""

import functools
import warnings

import numpy as np
from numpy.typing import ArrayLike

from simid.base import limits
from simid.base.arrays import Floats, positive_number, real_array
from simid.base.errors import AccuracyWarning, InputError, require_known
from simid.base.jit import vector_kernel
from simid.model.model import Model, Theta, require_model
from simid.model.system import System
from simid.sensitivity.clde import rounding_error
from simid.sensitivity.components import ComponentMatrices, expand
from simid.sensitivity.engine import Engine
from simid.sensitivity.results import NormalEquations, Sensitivities

_HOLDS = ("zero", "linear")
_ones = functools.cache(np.ones)


def sensitivities(
    model: Model,
    theta: Theta,
    u: ArrayLike,
    dt: float,
    x0: ArrayLike | None = None,
    hold: str = "zero",
    method: str = "cm",
    *,
    threads: int = 1,
) -> Sensitivities:
    """The outputs `.y` (N, q) and their exact derivatives by θ, `.dy` (N, q, p).

    `u` is (N, r), sampled every `dt` seconds and held ("zero") or interpolated ("linear") between
    samples. y[0] belongs to `x0`, which by default is the model's own. `method` is "cm", "clde"
    or "cm-1979"; `.route` says what really computed the result.
    """
    system, u, dt = _checked(model, theta, u, dt, x0, hold)
    remedy = "use normal_equations, which does not store them, or a shorter record"
    limits.check("sensitivities", len(u) * system.q * system.p, limits.ARRAY_ENTRIES, remedy)
    result = Engine(method, threads).sensitivities(system, u, dt, hold)
    _warn_if_fragile(result.route, system, len(u) * dt)
    _require_finite(result.y, result.dy)
    return result


def normal_equations(
    model: Model,
    theta: Theta,
    u: ArrayLike,
    y: ArrayLike,
    dt: float,
    weights: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    hold: str = "zero",
    method: str = "cm",
    *,
    threads: int = 1,
) -> NormalEquations:
    """`.information` = JᵀWJ and `.gradient` = JᵀW(y - ŷ), without storing J = ∂ŷ/∂θ.

    `y` is the (N, q) measured output and `weights` the (q,) diagonal of W, ones by default. The
    other arguments are those of `sensitivities`.
    """
    system, u, dt = _checked(model, theta, u, dt, x0, hold)
    y = real_array("y", y, (len(u), system.q))
    if weights is None:
        weights = _ones(system.q)
    else:
        weights = real_array("weights", weights, (system.q,))
        if weights.min() < 0:
            raise InputError(f"weights must not be negative, but one is {weights.min():g}")
    result = Engine(method, threads).normal_equations(system, u, y, dt, weights, hold)
    _warn_if_fragile(result.route, system, len(u) * dt)
    _require_finite(result.information, result.gradient)
    return result


def component_matrices(model: Model, theta: Theta = None) -> ComponentMatrices:
    """The modes of A(θ), their component matrices, and the derivatives of both by θ."""
    return expand(_system(model, theta))


def _system(model: Model, theta: Theta) -> System:
    require_model(model)
    return model.system(model.theta(theta))


def _checked(
    model: Model, theta: Theta, u: ArrayLike, dt: float, x0: ArrayLike | None, hold: str
) -> tuple[System, Floats, float]:
    system = _system(model, theta)
    if hold not in _HOLDS:
        require_known("the hold", [str(hold)], _HOLDS)
    u = real_array("u", u, (None, system.r))
    if not len(u):
        raise InputError("u has no samples; give at least one row")
    limits.check("samples", len(u), limits.SAMPLES, "split the record")
    if x0 is not None:
        system = system.starting_at(real_array("x0", x0, (system.n,)))
    return system, u, positive_number("dt", dt)


def _warn_if_fragile(route: str, system: System, duration: float) -> None:
    """CLDE has no self-check. In suspect coordinates, see what A's last bits do to a response."""
    n = system.n
    if route != "clde" or rounding_error(system.matrix, n, duration) < 1e-12:
        return
    nudged = system.matrix.copy()
    nudged[:n, :n] *= 1 + 2.0**-52 * np.random.default_rng(0).choice([-1, 1], (n, n))
    steps, engine = np.ones((65, system.r)), Engine()
    y, other = (
        engine.response(system._replace(matrix=matrix), steps, duration / 64, "zero")
        for matrix in (system.matrix, nudged)
    )
    if np.isfinite([y, other]).all() and np.abs(y - other).max() > 1e-9 * np.abs(y).max():
        warnings.warn(
            "the coupled equations lose digits in coordinates as ill conditioned as these; "
            "choose states that are less nearly dependent, or shorten the record",
            AccuracyWarning,
            stacklevel=3,
        )


def _require_finite(first: Floats, second: Floats) -> None:
    if not (_finite(first.ravel()) and _finite(second.ravel())):
        raise InputError(
            "the response overflows: the model grows too fast for a record this long; "
            "shorten the record or change theta"
        )


@vector_kernel
def _finite(values: Floats) -> bool:
    """Several times quicker than NumPy on small results, and with no copy of large ones."""
    total = 0.0
    for i in range(len(values)):
        total += 0.0 * values[i]
    return total == 0.0
