"""The part of the state that the inputs reach, found by orthogonal steps."""

import math

import numpy as np

from simid.algebra.checks import require_finite, show
from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.base.jit import kernel
from simid.numerics.dense import copy, norm, zeros

# A coupling below this share of the balanced A's norm cannot be told from rounding.
NEGLIGIBLE = 1e-13


@kernel
def balance(a: Floats) -> tuple[Floats, Floats]:
    """D⁻¹·a·D with rows and columns of like size, and the column of powers of two that is D.

    The diagonal counts towards the sizes, so rounding noise is never scaled up into a coupling.
    """
    n = a.shape[0]
    out = copy(a)
    scale = zeros(n, 1)
    for i in range(n):
        scale[i, 0] = 1.0
    for _ in range(1000):
        settled = True
        for i in range(n):
            row = 0.0
            column = 0.0
            for j in range(n):
                row += abs(out[i, j])
                column += abs(out[j, i])
            if row > 0 and column > 0 and (row > 3 * column or column > 3 * row):
                factor = 2.0 if row > column else 0.5
                for j in range(n):
                    out[i, j] /= factor
                    out[j, i] *= factor
                scale[i, 0] *= factor
                settled = False
        if settled:
            break
    return out, scale


@kernel
def controller_form(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """The triangular [T·b, T·a·T⁻¹] of a single-input pair, then T and T⁻¹.

    T is a balancing followed by a rotation, from Arnoldi's process with every vector made
    orthogonal twice. Entry (k, k) says how strongly the input reaches coordinate k; where it is
    negligible the results are NaN.
    """
    n = a.shape[0]
    a, scale = balance(a)
    form = zeros(n, n + 1)
    basis = zeros(n + 1, n)
    for k in range(n + 1):
        for i in range(n):
            if k == 0:
                basis[k, i] = b[i, 0] / scale[i, 0]
            else:
                for j in range(n):
                    basis[k, i] += a[i, j] * basis[k - 1, j]
        for step in range(2 * k):
            earlier = step % k
            overlap = 0.0
            for i in range(n):
                overlap += basis[earlier, i] * basis[k, i]
            for i in range(n):
                basis[k, i] -= overlap * basis[earlier, i]
            form[earlier, k] += overlap
        if k < n:
            length = 0.0
            for i in range(n):
                length = math.hypot(length, basis[k, i])
            form[k, k] = length if k == 0 or length > NEGLIGIBLE * norm(a) else math.nan
            for i in range(n):
                basis[k, i] /= form[k, k]
    forward = zeros(n, n)
    back = zeros(n, n)
    for k in range(n):
        for i in range(n):
            forward[k, i] = basis[k, i] / scale[i, 0]
            back[i, k] = basis[k, i] * scale[i, 0]
    return form, forward, back


@np.errstate(all="ignore")
def require_controllable(a: Floats, b: Floats) -> None:
    """Refuse a pair with modes that no input moves, and name them."""
    rest, scale = balance(a)
    size = norm(rest) or 1.0
    reach = b / scale
    reach = size * (reach / np.maximum(np.abs(reach).max(axis=0), np.finfo(float).tiny))
    require_finite("the balanced B", reach)
    while len(rest):
        turn, strengths, _ = np.linalg.svd(reach)
        rank = np.count_nonzero(strengths > NEGLIGIBLE * size)
        if not rank:
            modes = ", ".join(show(mode) for mode in np.linalg.eigvals(rest)[:6])
            raise InputError(
                f"the pair (A, B) is uncontrollable: no input moves the modes at {modes}; "
                "remove them from the model or add an input"
            )
        rest = turn.T @ rest @ turn
        reach = rest[rank:, :rank]
        rest = rest[rank:, rank:]
