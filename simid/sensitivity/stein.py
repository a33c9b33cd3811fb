"""The Gram matrix of the modes from their sums with the channels, so that a sample costs O(n).

With f ← Φf + Γu, the sum S = Σffᵀ over a record from f(0) to f(N) obeys Stein's equation

    ΦSΦᵀ - S = f(N)f(N)ᵀ - f(0)f(0)ᵀ - ZΓᵀ - ΓZᵀ,    Z = Φ·Σfuᵀ + Γ·Σuuᵀ/2.

Multiplied on both sides by K = (Φ + I)⁻¹, it is Sylvester's equation ÃS + SÃᵀ = 2K(...)Kᵀ with
Ã = K(Φ - I). It is singular between two branches whose poles sum to zero, such as an integrator or
an undamped mode and itself. The sums between those are taken sample by sample.
"""

import math
from typing import NamedTuple

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import identity, product, scatter, solve, transpose, zeros
from simid.numerics.eigenvalues import EPSILON
from simid.numerics.products import padded
from simid.numerics.sylvester import sylvester
from simid.numerics.vectors import LANES, inner, load, multiply, multiply_add, repeat, store

_LEAST_GAP = 1e-3  # of |1 - μμ'| for two discrete poles; rounding errors grow as its inverse
_LONGEST = 16  # modes of a branch; the errors grow along its chain too
_PAIRS = 128  # of channels that are solved for at a time, so that their lanes stay in cache


def pays(samples: int, modes: int, c: int) -> bool:
    """Whether the equation costs less than the sums, as measured, and fits in memory."""
    return modes >= 8 and 24 <= modes * c <= 2000 and samples >= 400 + 1200 / c**2


@kernel
def solvable(starts: Ints, steps: Floats, samples: int) -> tuple[Floats, int]:
    """One at [mode, mode], on and above the diagonal blocks, where the equation is well posed;
    and how many of those lie on or above the diagonal."""
    modes = starts[-1]
    real = zeros(1, modes)[0]  # the parts of the eigenvalues of Δ
    imag = zeros(1, modes)[0]
    for i in range(modes):
        real[i] = steps[i, i]
    for i in range(modes - 1):
        if steps[i, i + 1] != 0.0:
            imag[i] = math.sqrt(abs(steps[i, i + 1] * steps[i + 1, i]))
            imag[i + 1] = imag[i]
    solved = zeros(modes, modes)
    least = max(_LEAST_GAP, 4.0 / samples) ** 2
    count = 0
    for a in range(len(starts) - 1):
        for b in range(a, len(starts) - 1):
            longest = max(starts[a + 1] - starts[a], starts[b + 1] - starts[b])
            apart = 1.0 if longest <= _LONGEST else 0.0
            for i in range(starts[a], starts[a + 1]):
                for k in range(starts[b], starts[b + 1]):
                    along = real[i] + real[k] + real[i] * real[k]
                    mine = imag[i] * (1.0 + real[k])
                    theirs = imag[k] * (1.0 + real[i])
                    cross = imag[i] * imag[k]
                    if not (along + cross) ** 2 + (mine - theirs) ** 2 > least:
                        apart = 0.0
                    if not (along - cross) ** 2 + (mine + theirs) ** 2 > least:
                        apart = 0.0
            for i in range(starts[a], starts[a + 1]):
                for k in range(starts[b], starts[b + 1]):
                    solved[i, k] = apart
                    count += apart > 0.0 and k >= i
    return solved, count


class _Factors(NamedTuple):
    """The parts of the right-hand side, each multiplied by K, with a row for each mode.

    A drive is a channel or, for the linear hold, its rise. `gamma` has a column for each of those
    two kinds. `begun` and `ended` are f(0) and f(N), and `noise` is the size of the terms that are
    rounded, each with a column for each channel. `crossed` is -2Z, with channel j's modes against
    drive d in column j·drives + d.
    """

    gamma: Floats
    begun: Floats
    ended: Floats
    noise: Floats
    crossed: Floats


@kernel
def complete(
    steps: Floats, solved: Floats, begun: Floats, ended: Floats, top: int, sums: Floats
) -> Floats:
    """Fill in FᵀF where it is `solved`. Returns each row's largest error, on a unit diagonal.

    `begun` and `ended` are f(0) and f(N), as [channel, mode]. The channels and their rises end
    before row `top` of `sums`. Each pair of channels has a lane of the equation, and another
    that carries noise of the size of the rounding errors, to measure what becomes of them. The
    diagonal, which has been summed as well, is a second measure.
    """
    c, modes = begun.shape
    shifted = zeros(modes, modes)
    increment = zeros(modes, modes)
    for i in range(modes):
        for k in range(modes):
            increment[k, i] = steps[i, k]
            shifted[k, i] = steps[i, k]
        shifted[i, i] += 2.0
    inverse = solve(shifted, identity(modes))
    cayley = product(increment, inverse)
    factors = _factors(transpose(inverse), steps, begun, ended, top, sums)

    # The solver wants upper triangles on both sides, so the left-hand modes are reversed.
    left = zeros(modes, modes)
    wanted = zeros(modes, modes)
    for i in range(modes):
        for k in range(modes):
            left[modes - 1 - i, modes - 1 - k] = -cayley[k, i]
            wanted[modes - 1 - i, k] = solved[i, k]
    errors = zeros(1, top)[0]
    reciprocals = zeros(1, top)[0]  # of the norms of F's columns
    for row in range(modes * c):
        reciprocals[row] = 1.0 / math.sqrt(sums[row, row])
    group = max(_PAIRS // c, 1)
    for first in range(0, c, group):
        count = min(group, c - first)
        sources = _right_hand_sides(factors, solved, first, count)
        solution = sylvester(left, cayley, wanted, sources, modes)
        _store(solution, solved, first, count, c, reciprocals, sums, errors)
    return errors


@inner
def _factors(
    k_matrix: Floats, steps: Floats, begun: Floats, ended: Floats, top: int, sums: Floats
) -> _Factors:
    """With M = Σfuᵀ, K·Z = K·(Γ·Σuuᵀ/2 - M) + M, because KΦ = I - K."""
    c, modes = begun.shape
    first_drive = modes * c
    drives = top - first_drive
    kinds = drives // c
    gamma = zeros(modes, kinds)
    crossed = zeros(modes, c * drives)
    for i in range(modes):
        for kind in range(kinds):
            gamma[i, kind] = steps[i, modes + kind]
        for j in range(c):
            for d in range(drives):
                total = -sums[i * c + j, first_drive + d]
                for kind in range(kinds):
                    own = first_drive + kind * c + j
                    other = first_drive + d
                    total += 0.5 * gamma[i, kind] * sums[min(own, other), max(own, other)]
                crossed[i, j * drives + d] = total
    gamma = product(k_matrix, gamma)
    crossed = product(k_matrix, crossed)
    ended = product(k_matrix, transpose(ended))
    noise = zeros(modes, c)
    for i in range(modes):
        for j in range(c):
            for d in range(drives):
                at = j * drives + d
                crossed[i, at] = -2.0 * (crossed[i, at] + sums[i * c + j, first_drive + d])
            noise[i, j] = 0.25 * math.sqrt(sums[i * c + j, i * c + j]) + abs(ended[i, j])
            for kind in range(kinds):
                own = first_drive + kind * c + j
                noise[i, j] += abs(gamma[i, kind]) * math.sqrt(sums[own, own])
    return _Factors(gamma, product(k_matrix, transpose(begun)), ended, noise, crossed)


@inner
def _right_hand_sides(factors: _Factors, solved: Floats, first: int, count: int) -> Floats:
    """The sources of `sylvester` for so many channels j from `first` on, against every channel h.

    The pair's lane is (j - first)·c + h, and its noise is count·c lanes further on. The entry for
    the modes i and k is a sum of terms mine[i]·theirs[k], of which the first is the noise.
    """
    gamma, begun, ended, noise, crossed = factors
    modes, c = begun.shape
    kinds = gamma.shape[1]
    terms = 3 + 2 * kinds
    width = padded(2 * count * c)
    mine = zeros(modes * terms, width)
    theirs = zeros(modes * terms, width)
    for i in range(modes):
        row = i * terms
        for j in range(first, first + count):
            for h in range(c):
                lane = (j - first) * c + h
                mine[row, count * c + lane] = noise[i, j]
                theirs[row, count * c + lane] = noise[i, h]
                mine[row + 1, lane] = -2.0 * begun[i, j]
                theirs[row + 1, lane] = begun[i, h]
                mine[row + 2, lane] = 2.0 * ended[i, j]
                theirs[row + 2, lane] = ended[i, h]
                for kind in range(kinds):
                    term = row + 3 + 2 * kind
                    mine[term, lane] = crossed[i, (j * kinds + kind) * c + h]
                    theirs[term, lane] = gamma[i, kind]
                    mine[term + 1, lane] = gamma[i, kind]
                    theirs[term + 1, lane] = crossed[i, (h * kinds + kind) * c + j]
    sources = zeros(modes * modes, width)
    for i in range(modes):
        for k in range(modes):
            if not solved[i, k]:
                continue
            row = k * modes + modes - 1 - i
            for at in range(0, width, LANES):
                a = i * terms * width + at
                b = k * terms * width + at
                total = multiply(multiply(load(mine, a), load(theirs, b)), repeat(scatter(row)))
                for term in range(1, terms):
                    step = term * width
                    total = multiply_add(load(mine, a + step), load(theirs, b + step), total)
                store(sources, row * width + at, total)
    return sources


@inner
def _store(
    solution: Floats,
    solved: Floats,
    first: int,
    count: int,
    c: int,
    reciprocals: Floats,
    sums: Floats,
    errors: Floats,
) -> None:
    """Move the solution for `_right_hand_sides` into the `sums`, and raise the rows' `errors`."""
    modes = len(solved)
    for i in range(modes):
        for k in range(i, modes):
            if not solved[i, k]:
                continue
            row = k * modes + modes - 1 - i
            for j in range(first, first + count):
                a = i * c + j
                upper = j if i == k else 0  # only the upper half of the sums is kept
                for h in range(upper, c):
                    b = k * c + h
                    lane = (j - first) * c + h
                    error = 2 * EPSILON * abs(solution[row, count * c + lane])
                    if a == b:
                        error += abs(solution[row, lane] - sums[a, a])
                    else:
                        sums[a, b] = solution[row, lane]
                    if error != 0.0:
                        error *= reciprocals[a] * reciprocals[b]
                        if math.isnan(error):
                            error = math.inf
                        errors[a] = max(errors[a], error)
                        errors[b] = max(errors[b], error)
