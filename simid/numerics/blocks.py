"""A = V·D·V⁻¹, with one diagonal block of D for each branch.

Sylvester equations clear the entries between branches from the Schur form, which need not be
reordered for that. The result is right for a matrix within ε‖A‖ of A, and in stiff or badly
conditioned coordinates that is not enough: a slow pole has then lost most of its digits. There the
residual A·V - V·D is taken in twice the working precision, and one Newton step removes it.
"""

import math
from typing import NamedTuple

from simid.base.arrays import Complexes, Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import identity, integers, norm, product, scatter, solve, zeros
from simid.numerics.eigenvalues import EPSILON, SchurForm, eigenvalues
from simid.numerics.products import padded
from simid.numerics.sylvester import diagonal_blocks, invert_between, sylvester

_HARMLESS = 1e-11  # an error that is not worth the Newton step


class Blocks(NamedTuple):
    """D with its eigenvalues and their branches, V and V⁻¹.

    After a Newton step, `doubt` is a change of D as large as the error that may be left in it.
    """

    d: Floats
    values: Complexes
    labels: Ints
    v: Floats
    v_inverse: Floats
    doubt: Floats | None


def block_diagonalise(
    matrix: Floats, form: SchurForm, labels: Ints, duration: float
) -> Blocks | None:
    """The blocks of the balanced matrix[:n, :n] in the order of their labels, in Schur form.

    `form` is from `eigenvalues`, and `labels` gives each eigenvalue's block. The blocks are made
    accurate enough for responses that last `duration`. None means that QR did not converge.
    """
    values, scale, t, q, _ = form
    n = len(t)
    order = labels.argsort(kind="stable")
    d, v, v_inverse = _separate(t, q, labels, order)
    labels = labels[order]
    if _exposure(t, v, v_inverse, values, labels, duration) < _HARMLESS:
        return Blocks(d, values[order], labels, v, v_inverse, None)
    errors = _residual(matrix, scale, d, v, v_inverse)
    x = sylvester(d, d, between(labels), errors, n)
    d, v, v_inverse = _correct(d, v, v_inverse, errors, x, labels)
    values, scale, d, q, sweeps = eigenvalues(d, n, duration)
    if sweeps < 0:
        return None
    doubt = _doubt(d, errors, x, labels)
    return Blocks(d, values, labels, *_rotate(v, v_inverse, scale, q), doubt)


@kernel
def between(labels: Ints) -> Floats:
    """One at the entries of D between two blocks, and zero within a block.

    For a change E of D, V·(I + X) keeps the blocks apart to first order if X·D - D·X = E there.
    """
    out = zeros(len(labels), len(labels))
    for i in range(len(labels)):
        for j in range(len(labels)):
            out[i, j] = 0.0 if labels[i] == labels[j] else 1.0
    return out


@kernel
def _doubt(d: Floats, errors: Floats, x: Floats, labels: Ints) -> Floats:
    """Within each block, the step's second-order term and the rounding of the new Schur form."""
    n = len(d)
    sizes = zeros(3, n)
    out = zeros(n, n)
    for j in range(n):
        for i in range(n):
            branch = labels[j]
            sizes[0, branch] = max(sizes[0, branch], abs(d[i, j]))
            sizes[1, branch] = max(sizes[1, branch], abs(errors[j * n + i, 0]))
            sizes[2, branch] += abs(errors[i * n + j, 0] * x[j * n + i, 0])
    for j in range(n):
        for i in range(n):
            if labels[i] == labels[j]:
                size = sizes[0, labels[j]]
                residual = sizes[1, labels[j]]
                second = sizes[2, labels[j]]
                out[i, j] = (min(8 * EPSILON * size, residual) + second) * scatter(j * n + i)
    return out


@kernel
def _exposure(
    t: Floats, v: Floats, v_inverse: Floats, values: Complexes, labels: Ints, duration: float
) -> float:
    """What a change of ε‖A‖ may do to a response, over the time that its slowest mode lasts.

    A branch of m eigenvalues may be a Jordan chain, along which the change grows as t^m.
    """
    decay = math.inf
    sizes = integers(len(t))
    longest = 2
    for i in range(len(t)):
        sizes[labels[i]] += 1
        decay = min(decay, -values[i].real)
        longest = max(longest, sizes[labels[i]])
    growth = 1.0 + norm(t) / max(decay, 1.0 / duration)
    return EPSILON * norm(v) * norm(v_inverse) * math.pow(growth, float(longest))


@kernel
def _separate(t: Floats, q: Floats, labels: Ints, order: Ints) -> tuple[Floats, Floats, Floats]:
    """D, V and V⁻¹ for QᵀTQ, with the states put in `order`."""
    n = len(t)
    edges = diagonal_blocks(t)
    d = zeros(n, n)
    x = identity(n)
    operator = zeros(4, 2 * padded(min(n * n, 4)))
    half = operator.shape[1] // 2
    for column in range(len(edges) - 1):
        left = edges[column]
        width = edges[column + 1] - edges[column]
        for row in range(column, -1, -1):
            top = edges[row]
            height = edges[row + 1] - edges[row]
            apart = labels[top] != labels[left]
            if apart:
                invert_between(t, top, height, t, left, width, operator)
            for e in range(height * width):
                i = top + e % height
                j = left + e // height
                rest = t[i, j]
                for k in range(top + height, left):
                    rest += t[i, k] * x[k, j] - x[i, k] * d[k, j]
                d[i, j] = 0.0 if apart else rest
                if apart:
                    for f in range(height * width):
                        x[top + f % height, left + f // height] += operator[f, half + e] * rest
    inverse = solve(x, q)
    blocks = zeros(n, n)
    v = zeros(n, n)
    v_inverse = zeros(n, n)
    for i in range(n):
        for j in range(n):
            blocks[i, j] = d[order[i], order[j]]
            v_inverse[i, j] = inverse[order[i], j]
            for k in range(order[j] + 1):
                v[i, j] += q[k, i] * x[k, order[j]]
    return blocks, v, v_inverse


@kernel
def _residual(a: Floats, scale: Floats, d: Floats, v: Floats, v_inverse: Floats) -> Floats:
    """V⁻¹(A·V - V·D) for the balanced A, as the first column of `sylvester`'s sources."""
    n = len(d)
    errors = zeros(n * n, padded(min(n, 1)))
    for j in range(n):
        for i in range(n):
            high = 0.0
            low = 0.0
            for k in range(2 * n):
                left = a[i, k] * scale[k] / scale[i] if k < n else -v[i, k - n]
                right = v[k, j] if k < n else d[k - n, j]
                if right != 0.0:
                    high, low = _add_exactly(high, low, left, right)
            for k in range(n):
                errors[j * n + k, 0] += v_inverse[k, i] * (high + low)
    return errors


@kernel
def _add_exactly(high: float, low: float, a: float, b: float) -> tuple[float, float]:
    """high + low + a·b as two numbers, by Dekker's product and Knuth's sum."""
    a_big = 134217729.0 * a
    b_big = 134217729.0 * b
    a_top = a_big - (a_big - a)
    b_top = b_big - (b_big - b)
    a_rest = a - a_top
    b_rest = b - b_top
    term = a * b
    low += a_rest * b_rest - (((term - a_top * b_top) - a_rest * b_top) - a_top * b_rest)
    total = high + term
    taken = total - high
    return total, low + ((high - (total - taken)) + (term - taken))


@kernel
def _correct(
    d: Floats, v: Floats, v_inverse: Floats, errors: Floats, x: Floats, labels: Ints
) -> tuple[Floats, Floats, Floats]:
    """D, V and V⁻¹ after the Newton step."""
    n = len(d)
    step = identity(n)
    for j in range(n):
        for i in range(n):
            step[i, j] += x[j * n + i, 0]
            if labels[i] == labels[j]:
                d[i, j] += errors[j * n + i, 0]
    return d, product(v, step), solve(step, v_inverse)


@kernel
def _rotate(v: Floats, v_inverse: Floats, scale: Floats, q: Floats) -> tuple[Floats, Floats]:
    """V·S·Qᵀ and its inverse."""
    n = len(v)
    forth = zeros(n, n)
    back = zeros(n, n)
    for i in range(n):
        for j in range(n):
            for k in range(n):
                forth[i, j] += v[i, k] * scale[k] * q[j, k]
                back[i, j] += q[i, k] / scale[k] * v_inverse[k, j]
    return forth, back
