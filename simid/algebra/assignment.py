"""Gains that put poles and zeros where they are wanted, on plain arrays.

Kaczorek and Traczyk work in phase variables, where the state answers the input as
[1, s, s², ...] / M₀(s) and the conditions on the gains form a confluent Vandermonde system.
Reaching phase variables loses digits, so the same conditions are set up in the controller
Hessenberg form. There the input and the states are a vector v(s) of polynomials of falling
degree, and any signal row·[u, x] vanishes at the roots of row·v(s). Poles are the roots of
u + k·y, and zeros those of the output. Divided differences of v take the place of its
derivatives, so roots may be distinct, close or repeated.

The gains do not depend on the meaning of s, so they serve continuous, shift and delta forms.
"""

import cmath
import math

import numpy as np
from numpy.typing import ArrayLike

from simid.algebra.checks import Numbers, conjugate_set, square_matrix
from simid.algebra.controllability import NEGLIGIBLE, controller_form, require_controllable
from simid.algebra.deflation import deflation_gain
from simid.base import limits
from simid.base.arrays import Complexes, Floats, real_array
from simid.base.errors import InputError
from simid.base.jit import kernel
from simid.numerics.dense import product, zeros

# The largest relative error allowed in the characteristic polynomial that a gain achieves.
TOLERANCE = 1e-4
_ASIDE = cmath.rect(0.5, 1.0)


def state_gain(A: ArrayLike, B: ArrayLike, poles: ArrayLike) -> Floats:
    """K, of shape (r, n), such that u = -Kx gives the n `poles`, which may repeat."""
    a = square_matrix("A", A)
    b = _input_matrix(B, len(a))
    wanted = conjugate_set("poles", poles)
    if len(wanted) != len(a):
        raise InputError(f"poles has {len(wanted)} entries; give one for each of {len(a)} states")
    return Placement(wanted).gain(a, b)


class Placement:
    """`state_gain` for one set of poles and many plants, whose arrays it does not check."""

    def __init__(self, poles: Complexes) -> None:
        self._poles = poles
        self._points = _test_points(poles.tolist())
        self._work = np.empty((len(poles), len(poles)), dtype=np.complex128)

    def gain(self, a: Floats, b: Floats) -> Floats:
        """Raises InputError unless the gain really gives the poles."""
        if b.shape[1] == 1:
            gain = _ackermann(*controller_form(a, b)[:2], self._poles)
        else:
            require_controllable(a, b)
            gain = deflation_gain(a, b, self._poles)
        _require_poles(a, b, gain, self._poles, self._points, self._work)
        return gain


def output_gain(
    A: ArrayLike, b: ArrayLike, C: ArrayLike, poles: ArrayLike
) -> tuple[Floats, Complexes]:
    """k, of shape (p,), such that u = -k·Cx gives the p `poles`; and the n - p other poles."""
    a = square_matrix("A", A)
    column = real_array("b", b, (len(a), 1))
    c = real_array("C", C, (None, len(a)))
    wanted = conjugate_set("poles", poles)
    if len(wanted) != len(c) or not 0 < len(c) <= len(a):
        raise InputError(
            f"{len(wanted)} poles are wanted from {len(c)} measurements of {len(a)} states; "
            "give one pole for each measurement, and between one measurement and one a state"
        )
    gain, others = assign_roots("poles", a, column, c, np.eye(1, len(a) + 1)[0], wanted)
    poles = np.concatenate([wanted, others])
    work = np.empty(a.shape, dtype=np.complex128)
    _require_poles(a, column, (gain @ c)[None], poles, _test_points(wanted.tolist()), work)
    return gain, others


@np.errstate(all="ignore")
def assign_roots(
    kind: str, a: Floats, b: Floats, c: Floats, signal: Floats, wanted: Complexes
) -> tuple[Floats, Complexes]:
    """k such that signal·[u, x] + k·cx has the `wanted` zeros; and its other zeros."""
    form, _, back = controller_form(a, b)
    if not np.isfinite(form).all():
        require_controllable(a, b)
        raise _too_sensitive()
    fixed = np.concatenate([signal[:1], signal[1:] @ back])
    free = c @ back
    table = _divided_differences(form, wanted)
    # On an orthonormal basis of the wanted modes, singular values are how well they are seen.
    modes, triangle = np.linalg.qr(table[1:])
    lengths = np.maximum(np.linalg.norm(free, axis=1), np.finfo(float).tiny)
    seen = free / lengths[:, None] @ modes
    if not np.isfinite(seen.sum() + lengths.sum()):
        raise _too_sensitive()
    if np.linalg.svd(seen, compute_uv=False)[-1] < NEGLIGIBLE or not triangle.diagonal().all():
        raise InputError(
            f"no gain on these measurements gives these {kind}: the measurements repeat one "
            f"another or are blind to such a motion; move the {kind} or measure other states"
        )
    gain = -np.linalg.solve(seen.T, np.linalg.solve(triangle.T, fixed @ table)).real / lengths
    states = fixed[1:] + gain @ free
    if not np.isfinite(states).all():
        raise _too_sensitive()
    if not signal[0]:
        noise = NEGLIGIBLE * (np.linalg.norm(fixed) + np.abs(gain) @ lengths)
        states[np.maximum.accumulate(np.abs(states)) <= noise] = 0.0
    return gain, _other_roots(kind, form, np.concatenate([signal[:1], states]), table)


def _divided_differences(form: Floats, nodes: Complexes) -> Numbers:
    """Column j is v[nodes[0], ..., nodes[j]], from s·x = form·v solved from its last row up."""
    n = len(form)
    table = np.zeros((n + 1, len(nodes)), dtype=complex)
    table[n, 0] = 1.0
    for k in range(n - 1, -1, -1):
        times_s = nodes * table[k + 1]
        times_s[1:] += table[k + 1, :-1]
        table[k] = (times_s - form[k, k + 1 :] @ table[k + 1 :]) / form[k, k]
    return table


def _other_roots(kind: str, form: Floats, row: Floats, table: Numbers) -> Complexes:
    """The roots of row·v(s) that were not assigned.

    All its roots are eigenvalues of the motion that keeps the signal at zero. The assigned ones
    span the table's columns, and are projected out rather than matched, which would blur them
    with a neighbour.
    """
    count = table.shape[1]
    lead = int(np.argmax(row != 0))
    if not row.any() or len(form) - lead < count:
        raise InputError(
            f"{count} {kind} can be had only by cancelling the whole output; "
            f"ask for no more {kind} than the plant has"
        )
    motion = form[lead:, lead + 1 :] - np.outer(form[lead:, lead], row[lead + 1 :] / row[lead])
    if not np.isfinite(motion).all():
        raise _too_sensitive()
    modes = np.linalg.qr(table[lead + 1 :])[0]
    rest = np.linalg.svd(np.hstack([modes.real, modes.imag]))[0][:, count:]
    return np.sort_complex(np.linalg.eigvals(rest.T @ motion @ rest))


@kernel
def _ackermann(form: Floats, forward: Floats, poles: Complexes) -> Floats:
    """In controller coordinates the gain is the last row of Π(H - pole) over the couplings."""
    n = form.shape[0]
    real = zeros(1, n)
    imag = zeros(1, n)
    real[0, n - 1] = 1.0
    for step in range(n):
        new_real = zeros(1, n)
        new_imag = zeros(1, n)
        for j in range(n):
            total = -poles[step] * complex(real[0, j], imag[0, j])
            for i in range(n):
                total += complex(real[0, i], imag[0, i]) * form[i, j + 1]
            coupling = form[n - 1 - step, n - 1 - step]
            new_real[0, j] = total.real / coupling
            new_imag[0, j] = total.imag / coupling
        real = new_real
        imag = new_imag
    return product(real, forward)


def _input_matrix(B: ArrayLike, n: int) -> Floats:
    try:
        flat = np.ndim(B) == 1
    except ValueError:
        flat = False
    b = real_array("B", B, (n, 1 if flat else None))
    if not b.size:
        raise InputError("B has no columns, so the pair (A, B) is uncontrollable; add an input")
    limits.check("inputs", b.shape[1], limits.SIGNALS, "use fewer")
    return b


def _require_poles(
    a: Floats, b: Floats, gain: Floats, poles: Complexes, points: Complexes, work: Complexes
) -> None:
    """Refuse a gain unless the closed loop, as floating point forms it, has all these `poles`.

    Eigenvalues would not do, since rounding alone moves an m-fold one by ε^(1/m). The
    characteristic polynomials are compared instead, at `points` beside the wanted poles.
    """
    if not _mismatch(a, b, gain, poles, points, work) <= TOLERANCE:
        require_controllable(a, b)
        raise _too_sensitive()


def _test_points(poles: list[complex]) -> Complexes:
    """Points half as far from each pole as it is from steady state, off any line of symmetry.

    Steady state is s = 0, or z = 1 if the poles can only be those of a stable sampled system.
    """
    sampled = max(map(abs, poles)) <= 1 and any(pole.real > 0 for pole in poles)
    sizes = [abs(pole - 1 if sampled else pole) for pole in poles]
    noise = 1e-12 * max(sizes)
    least = min((size for size in sizes if size > noise), default=1.0)
    return np.array([p + max(size, least) * _ASIDE for p, size in zip(poles, sizes, strict=True)])


@kernel
def _mismatch(
    a: Floats, b: Floats, gain: Floats, poles: Complexes, points: Complexes, work: Complexes
) -> float:
    """The sum over the points z of |det(z - a + b·gain) / Π(z - pole) - 1|."""
    n = len(poles)
    total = 0.0
    fed_back = product(b, gain)
    for point in points:
        for i in range(n):
            for j in range(n):
                work[i, j] = fed_back[i, j] - a[i, j]
            work[i, i] += point
        ratio = 1.0 + 0.0j
        for i in range(n):
            for below in range(i + 1, n):
                if abs(work[below, i]) > abs(work[i, i]):
                    ratio = -ratio
                    for j in range(i, n):
                        work[i, j], work[below, j] = work[below, j], work[i, j]
            if work[i, i] == 0 or point == poles[i]:
                return math.inf
            ratio *= work[i, i] / (point - poles[i])
            for below in range(i + 1, n):
                factor = work[below, i] / work[i, i]
                for j in range(i + 1, n):
                    work[below, j] -= factor * work[i, j]
        total += abs(ratio - 1.0)
    return total


def _too_sensitive() -> InputError:
    return InputError(
        "the gain is so large that rounding or overflow loses the poles: the pair (A, B) is nearly "
        "uncontrollable, or they are too far from its own; ask for nearer ones or add an input"
    )
