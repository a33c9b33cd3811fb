"""The join of the branches: ŷ = F·Y and ∂ŷ/∂θ = F·G, or the sums of least squares.

For the sums, F has been compressed to FᵀF or to a triangular R with RᵀR = FᵀF, at a cost that does
not depend on p. Then JᵀWJ = Σ w (RG)ᵀ(RG) over the outputs.

`components` holds G: its row is F's column, and it has a block of lanes for each output. Lane p
holds Y.
"""

import math

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import integers, zeros
from simid.numerics.eigenvalues import EPSILON
from simid.numerics.products import add_gram, add_row, aligned, clear, padded, refold, set_product
from simid.numerics.vectors import LANES, inner

BAND = 12  # rows of the triangular R in one product


@kernel
def output_rows(components: Floats, q: int, p: int) -> Floats:
    """-Yᵀ."""
    outputs = zeros(q, len(components))
    for k in range(len(components)):
        for o in range(q):
            outputs[o, k] = -components[k, o * (components.shape[1] // q) + p]
    return outputs


@kernel
def join_samples(
    signals: Floats, components: Floats, y: Floats, dy: Floats, energies: Floats, sizes: Floats
) -> None:
    """Fill `y` and `dy` (rows·q, p) from a chunk of F.

    Adds the squares of F's columns to `energies`, and those of each lane's result to `sizes`.
    """
    q = y.shape[1]
    p = dy.shape[1]
    length = signals.shape[1] // LANES
    f = zeros(24, len(energies))
    both = zeros(24, components.shape[1])
    lanes = refold(both, len(both) * q)
    for top in range(0, len(y), len(both)):
        count = min(len(both), len(y) - top)
        for t in range(count):
            at = (top + t) % length * LANES + (top + t) // length
            for k in range(len(energies)):
                f[t, k] = signals[k, at]
                energies[k] += f[t, k] * f[t, k]
        set_product(both[:count], f, components)
        for t in range(count):
            for o in range(q):
                y[top + t, o] = lanes[t * q + o, p]
                for k in range(p):
                    dy[(top + t) * q + o, k] = lanes[t * q + o, k]
                for k in range(p + 1):
                    sizes[k] += lanes[t * q + o, k] * lanes[t * q + o, k]


@kernel
def join_sums(
    sums: Floats, top: int, r: Floats, components: Floats, p: int, weights: Floats
) -> tuple[Floats, int]:
    """[J ŷ]ᵀW[J ŷ], as its upper half with [J ŷ]ᵀWe in one more row; and the rank of R.

    The residuals e start at column `top` of the `sums`. If `r` is empty, it is found from FᵀF.
    """
    columns = len(components)
    q = len(weights)
    order = integers(len(components))
    for k in range(columns):
        order[k] = k
    if not len(r):
        r = _factor(sums, order)
    # Each band of rows is moved left, over the zeros below the triangle.
    bands = zeros(len(r), columns)
    for i in range(len(r)):
        for k in range(i, columns):
            bands[i, k - i // BAND * BAND] = r[i, order[k]]

    width = padded(p + 1)
    lanes = refold(components, columns * q)
    g = aligned(columns, width)
    reduced = aligned(len(r), width)
    joined = aligned(p + 2, width)
    for o in range(q):
        root = math.sqrt(weights[o])
        clear(g)
        for k in range(columns):
            add_row(g, k, root, lanes, order[k] * q + o)
            add_row(joined, p + 1, root * sums[order[k], top + o], g, k)
        for row in range(0, len(r), BAND):
            set_product(reduced[row : row + BAND], bands[row:], g[row:])
        add_gram(joined[: p + 1], reduced)
    return joined, len(r)


@inner
def _factor(gram: Floats, order: Ints) -> Floats:
    """R from the upper half of FᵀF, by Cholesky with pivoting; it stops at the numerical rank.

    `order` is rearranged to list the columns in an order that makes R triangular.
    """
    columns = len(order)
    r = zeros(columns, padded(columns))
    left = zeros(1, columns)[0]
    for k in range(columns):
        left[k] = gram[k, k]
    for rank in range(columns):
        best = -1
        largest = 4 * EPSILON
        for i in range(rank, columns):
            k = order[i]
            if left[k] > largest * gram[k, k]:
                best = i
                largest = left[k] / gram[k, k]
        if best < 0:
            return r[:rank]
        pivot = order[best]
        order[best] = order[rank]
        order[rank] = pivot
        for k in range(columns):
            r[rank, k] = gram[min(k, pivot), max(k, pivot)]
        for i in range(rank):
            add_row(r, rank, -r[i, pivot], r, i)
        root = math.sqrt(left[pivot])
        for i in range(columns):
            k = order[i]
            entry = r[rank, k] / root if i > rank else root if i == rank else 0.0
            # No column has more left than the pivot; near the rank, noise would say so and grow.
            if entry * entry > 2.0 * largest * gram[k, k]:
                entry = math.copysign(math.sqrt(2.0 * largest * gram[k, k]), entry)
            r[rank, k] = entry
            left[k] -= entry * entry
    return r


@kernel
def unpack(joined: Floats, sums: Floats, top: int, q: int) -> tuple[Floats, Floats, Floats]:
    """JᵀWJ and JᵀWe from the result of a join, and each output's Σe² from the `sums`."""
    p = len(joined) - 2
    information = zeros(p, p)
    gradient = zeros(1, p)[0]
    squares = zeros(1, q)[0]
    for i in range(p):
        gradient[i] = joined[p + 1, i]
        for j in range(i, p):
            information[i, j] = joined[i, j]
            information[j, i] = joined[i, j]
    for o in range(q):
        squares[o] = sums[top + o, top + o]
    return information, gradient, squares
