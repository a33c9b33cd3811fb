"""The join of the branches: ŷ = F·Y and ∂ŷ/∂θ = F·G, or the sums of least squares.

For the sums, F is first compressed to a small R with RᵀR = FᵀF, at a cost that does not depend
on p; then JᵀWJ = Σ w (RG)ᵀ(RG) over the outputs. R comes from the Gram matrix FᵀF, which is quick
but squares the conditioning, or else from reflections, which do not. The residuals are formed
sample by sample, so nothing cancels when they are small.
"""

import math

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel, vector_kernel
from simid.numerics.dense import zeros
from simid.numerics.eigenvalues import EPSILON
from simid.numerics.products import (
    add_gram,
    add_row,
    add_transposed,
    clear,
    refold,
    set_product,
)
from simid.sensitivity.grouping import integers
from simid.sensitivity.quadrature import BLOCK

BAND = 12  # rows of the triangular R in one product


@kernel
def join_samples(
    f: Floats, components: Floats, y: Floats, dy: Floats, energies: Floats, sizes: Floats
) -> None:
    """Fill `y` and `dy` (rows·q, p). Add the squares of F's columns, and of each lane's result."""
    q, p = y.shape[1], dy.shape[1]
    both = zeros(24, components.shape[1])
    lanes = refold(both, len(both) * q)
    for top in range(0, len(f), len(both)):
        count = min(len(both), len(f) - top)
        set_product(both[:count], f[top:], components)
        for t in range(count):
            for k in range(len(energies)):
                energies[k] += f[top + t, k] * f[top + t, k]
            for o in range(q):
                y[top + t, o] = lanes[t * q + o, p]
                for k in range(p):
                    dy[(top + t) * q + o, k] = lanes[t * q + o, k]
                for k in range(p + 1):
                    sizes[k] += lanes[t * q + o, k] * lanes[t * q + o, k]


@kernel
def compress(
    f: Floats, components: Floats, p: int, y: Floats, orthogonal: bool, square: Floats, pull: Floats
) -> None:
    """Fold a chunk of F into `square`: FᵀF or, if `orthogonal`, R itself. This may spoil `f`.

    `pull` gathers Fᵀe for the residuals e, and their sums of squares in its last row.
    """
    columns, q = len(components), y.shape[1]
    outputs, residuals = zeros(columns, pull.shape[1]), zeros(BLOCK, pull.shape[1])
    for k in range(columns):
        for o in range(q):
            outputs[k, o] = components[k, o * (components.shape[1] // q) + p]
    for top in range(0, len(f), BLOCK):
        block = f[top : top + BLOCK]
        e = residuals[: len(block)]
        set_product(e, block, outputs)
        for o in range(q):
            pull[columns, o] += _subtract(y[top:], e, o)
        add_transposed(pull[:columns], block, e)
        if orthogonal:
            _absorb(square, block)
        else:
            add_gram(square, block)


@vector_kernel
def _subtract(y: Floats, e: Floats, o: int) -> float:
    """Turn column o of `e` from fitted values into residuals, and sum their squares."""
    total = 0.0
    for t in range(len(e)):
        e[t, o] = y[t, o] - e[t, o]
        total += e[t, o] * e[t, o]
    return total


@kernel
def _absorb(r: Floats, block: Floats) -> None:
    """Reflect the rows of `block` into the triangular `r`."""
    column, shares = zeros(1, len(block)), zeros(1, r.shape[1])
    for k in range(len(r)):
        for t in range(len(block)):
            column[0, t] = block[t, k]
        set_product(shares, column, block)
        if shares[0, k] < 1e-280:
            continue
        length = math.copysign(math.sqrt(r[k, k] * r[k, k] + shares[0, k]), r[k, k])
        head = r[k, k] + length
        for j in range(r.shape[1]):
            shares[0, j] = (head * r[k, j] + shares[0, j]) / (length * head) if j > k else 0.0
        add_row(r, k, -head, shares, 0)
        r[k, k] = -length
        for t in range(len(block)):
            add_row(block, t, -column[0, t], shares, 0)


@kernel
def _factor(gram: Floats, order: Ints) -> Floats:
    """R from the upper half of FᵀF, by Cholesky with pivoting; it stops at the numerical rank.

    `order` is rearranged to list the columns in an order that makes R triangular.
    """
    columns = len(gram)
    r, left = zeros(columns, gram.shape[1]), zeros(1, columns)[0]
    for k in range(columns):
        left[k] = gram[k, k]
    for rank in range(columns):
        best, largest = -1, 4 * EPSILON
        for i in range(rank, columns):
            k = order[i]
            if left[k] > largest * gram[k, k]:
                best, largest = i, left[k] / gram[k, k]
        if best < 0:
            return r[:rank]
        pivot = order[best]
        order[best], order[rank] = order[rank], pivot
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
def join_sums(
    square: Floats, orthogonal: bool, pull: Floats, components: Floats, p: int, weights: Floats
) -> tuple[Floats, Floats, Floats, Floats, int]:
    """JᵀWJ, JᵀWe, the squares of F's columns and of each lane's result, and the rank of R."""
    columns, q = len(components), len(weights)
    order, energies, sizes = integers(columns), zeros(1, columns)[0], zeros(1, p + 1)[0]
    for k in range(columns):
        order[k], energies[k] = k, 0.0 if orthogonal else square[k, k]
        for i in range(k + 1 if orthogonal else 0):
            energies[k] += square[i, k] * square[i, k]
    r = square if orthogonal else _factor(square, order)
    # Each band of rows is moved left, over the zeros below the triangle.
    bands = zeros(len(r), columns)
    for i in range(len(r)):
        for k in range(i, columns):
            bands[i, k - i // BAND * BAND] = r[i, order[k]]

    width, lanes = components.shape[1] // q, refold(components, columns * q)
    g, reduced, sums = zeros(columns, width), zeros(len(r), width), zeros(p + 1, width)
    gradient, information = zeros(1, width), zeros(p, p)
    for o in range(q):
        root = math.sqrt(weights[o])
        clear(g)
        for k in range(columns):
            add_row(g, k, root, lanes, order[k] * q + o)
            add_row(gradient, 0, root * pull[order[k], o], g, k)
        for top in range(0, len(r), BAND):
            set_product(reduced[top : top + BAND], bands[top:], g[top:])
        add_gram(sums, reduced)
    for i in range(p + 1):
        sizes[i] = sums[i, i]
        for j in range(i, p):
            information[i, j] = information[j, i] = sums[i, j]
    return information, gradient[0][:p], energies, sizes, len(r)
