"""The Gram matrix of the modes from their sums with the channels, so that a sample costs O(n).

With f ← Φf + Γu, the sum S = Σffᵀ over a record from f(0) to f(N) obeys Stein's equation

    ΦSΦᵀ - S = f(N)f(N)ᵀ - f(0)f(0)ᵀ - ZΓᵀ - ΓZᵀ,    Z = Φ·Σfuᵀ + Γ·Σuuᵀ/2.

Multiplied on both sides by K = (Φ + I)⁻¹, it is Sylvester's equation ÃS + SÃᵀ = 2K(...)Kᵀ with
Ã = K(Φ - I). It is singular between two branches whose poles sum to zero, such as an integrator or
an undamped mode and itself. The sums between those are taken sample by sample.
"""

import math

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import identity, product, scatter, solve, transpose, zeros
from simid.numerics.eigenvalues import EPSILON
from simid.numerics.products import padded
from simid.numerics.sylvester import sylvester
from simid.numerics.vectors import LANES, load, multiply, multiply_add, repeat, store

_LEAST_GAP = 1e-3  # of |1 - μμ'| for two discrete poles; rounding errors grow as its inverse
_LONGEST = 16  # modes of a branch; the errors grow along its chain too


def pays(samples: int, modes: int, c: int) -> bool:
    """Whether the equation costs less than the sums, as measured, and fits in memory."""
    return modes >= 8 and 24 <= modes * c <= 2000 and samples >= 400 + 1200 / c**2


@kernel
def solvable(starts: Ints, steps: Floats, samples: int) -> tuple[Floats, int]:
    """One at [mode, mode], on and above the diagonal blocks, where the equation is well posed;
    and how many of those lie on or above the diagonal."""
    modes = starts[-1]
    real, imag = zeros(1, modes)[0], zeros(1, modes)[0]  # of the eigenvalues of Δ
    for i in range(modes):
        real[i] = steps[i, i]
    for i in range(modes - 1):
        if steps[i, i + 1] != 0.0:
            imag[i] = imag[i + 1] = math.sqrt(abs(steps[i, i + 1] * steps[i + 1, i]))
    solved = zeros(modes, modes)
    least = max(_LEAST_GAP, 4.0 / samples) ** 2
    count = 0
    for a in range(len(starts) - 1):
        for b in range(a, len(starts) - 1):
            longest = max(starts[a + 1] - starts[a], starts[b + 1] - starts[b])
            apart = 1.0 if longest <= _LONGEST else 0.0
            for i in range(starts[a], (starts[a] + starts[a + 1]) // 2):
                for k in range(starts[b], (starts[b] + starts[b + 1]) // 2):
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
    drives = top - modes * c
    kinds = drives // c  # of drive: the channel and, for the linear hold, its rise
    shifted = zeros(modes, modes)
    increment = zeros(modes, modes)
    # The columns are Γ, f(0), f(N), and Z - M for each channel and drive.
    factors = zeros(modes, 2 + 2 * c + c * drives)
    for i in range(modes):
        for k in range(modes):
            increment[k, i] = steps[i, k]
            shifted[k, i] = steps[i, k] + (2.0 if i == k else 0.0)
        factors[i, 0] = steps[i, modes]
        factors[i, 1] = steps[i, modes + 1]
        for j in range(c):
            factors[i, 2 + j] = begun[j, i]
            factors[i, 2 + c + j] = ended[j, i]
            for d in range(drives):
                total = -sums[i * c + j, modes * c + d]
                for kind in range(kinds):
                    own = (modes + kind) * c + j
                    other = modes * c + d
                    total += 0.5 * factors[i, kind] * sums[min(own, other), max(own, other)]
                factors[i, 2 + 2 * c + j * drives + d] = total
    inverse = solve(shifted, identity(modes))
    cayley = product(increment, inverse)
    factors = product(transpose(inverse), factors)
    # The right-hand side is a sum of terms mine[i]·theirs[k], lane by lane. The first is the noise.
    terms = 3 + 2 * kinds
    width = padded(2 * c * c)
    mine = zeros(modes * terms, width)
    theirs = zeros(modes * terms, width)
    reciprocals = zeros(1, top)[0]  # of the norms of F's columns
    for i in range(modes):
        for j in range(c):
            norm = math.sqrt(sums[i * c + j, i * c + j])
            reciprocals[i * c + j] = 1.0 / norm
            row = i * terms
            size = 0.25 * norm + abs(factors[i, 2 + c + j])
            for kind in range(kinds):
                own = (modes + kind) * c + j
                z = 2 + 2 * c + j * drives + kind * c
                size += abs(factors[i, kind]) * math.sqrt(sums[own, own])
                for h in range(c):
                    entry = -2.0 * (factors[i, z + h] + sums[i * c + j, (modes + kind) * c + h])
                    first = row + 3 + 2 * kind
                    second = row + 4 + 2 * kind
                    mine[first, j * c + h] = theirs[second, h * c + j] = entry
                    theirs[first, j * c + h] = mine[second, j * c + h] = factors[i, kind]
            for h in range(c):
                mine[row, (c + j) * c + h] = theirs[row, (c + h) * c + j] = size
                start = factors[i, 2 + j]
                end = factors[i, 2 + c + j]
                mine[row + 1, j * c + h] = -2.0 * start
                theirs[row + 1, h * c + j] = start
                mine[row + 2, j * c + h] = 2.0 * end
                theirs[row + 2, h * c + j] = end

    # The solver wants upper triangles on both sides, so the left-hand modes are reversed.
    left = zeros(modes, modes)
    wanted = zeros(modes, modes)
    sources = zeros(modes * modes, width)
    last = modes - 1
    for i in range(modes):
        for k in range(modes):
            left[last - i, last - k] = -cayley[k, i]
            wanted[last - i, k] = solved[i, k]
            row = k * modes + last - i
            if solved[i, k]:
                for at in range(0, width, LANES):
                    a = i * terms * width + at
                    b = k * terms * width + at
                    total = multiply(multiply(load(mine, a), load(theirs, b)), repeat(scatter(row)))
                    for term in range(1, terms):
                        step = term * width
                        total = multiply_add(load(mine, a + step), load(theirs, b + step), total)
                    store(sources, row * width + at, total)
    x = sylvester(left, cayley, wanted, sources, modes)
    errors = zeros(1, top)[0]
    for i in range(modes):
        for k in range(i, modes):
            row = k * modes + last - i
            if solved[i, k]:
                for j in range(c):
                    for h in range(j if i == k else 0, c):
                        a = i * c + j
                        b = k * c + h
                        found = x[row, j * c + h]
                        error = 2 * EPSILON * abs(x[row, (c + j) * c + h])
                        if a == b:
                            error += abs(found - sums[a, a])
                        else:
                            sums[a, b] = found
                        if error != 0.0:
                            error *= reciprocals[a] * reciprocals[b]
                            error = error if error < math.inf else math.inf
                            errors[a], errors[b] = max(errors[a], error), max(errors[b], error)
    return errors
