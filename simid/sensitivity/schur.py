"""The route to the same component matrices that takes no powers of A.

Sylvester equations turn the Schur form into V⁻¹AV = D, with no entry between two branches. More
of them, one for each parameter, do the same for the derivative: D·X - X·D = -V⁻¹·∂A·V between
branches, which moves that coupling into ∂B and ∂C. Each branch is then a small system of its own,
whose components are its Newton polynomials. The Schur form need not be reordered for this.
"""

from simid.algebra.dense import identity, product, solve, transpose, zeros
from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.sensitivity.augment import moments
from simid.sensitivity.grouping import integers
from simid.sensitivity.products import add_product, add_row, refold, set_product, set_transposed


@kernel
def block_diagonalise(t: Floats, q: Floats, labels: Ints) -> tuple[Floats, Floats, Floats]:
    """D, V and V⁻¹ for the balanced A = QᵀTQ."""
    n, edges = len(t), _blocks(t)
    d, x = zeros(n, n), identity(n)
    for column in range(len(edges) - 1):
        left, right = edges[column], edges[column + 1]
        for row in range(column, -1, -1):
            top, bottom = edges[row], edges[row + 1]
            height = bottom - top
            rest = zeros(height * (right - left), 1)
            for e in range(len(rest)):
                i, j = top + e % height, left + e // height
                rest[e, 0] = t[i, j]
                for k in range(bottom, left):
                    rest[e, 0] += t[i, k] * x[k, j] - x[i, k] * d[k, j]
            target = d
            if labels[top] != labels[left]:
                target, rest = x, solve(_sylvester(t, top, bottom, left, right), rest)
            for e in range(len(rest)):
                target[top + e % height, left + e // height] = rest[e, 0]
    return d, product(transpose(q), x), solve(x, q)


@kernel
def _blocks(t: Floats) -> Ints:
    """Where each 1×1 or 2×2 diagonal block starts, and the end."""
    edges, count = integers(len(t) + 1), 1
    for i in range(1, len(t) + 1):
        if i == len(t) or t[i, i - 1] == 0.0:
            edges[count], count = i, count + 1
    return edges[:count]


@kernel
def _sylvester(t: Floats, top: int, bottom: int, left: int, right: int) -> Floats:
    """X → X·T_JJ - T_II·X for one block X, as a matrix that acts on its stacked columns."""
    height, width = bottom - top, right - left
    operator = zeros(height * width, height * width)
    for j in range(width):
        for i in range(height):
            for k in range(width):
                operator[j * height + i, k * height + i] += t[left + k, left + j]
            for k in range(height):
                operator[j * height + i, j * height + k] -= t[top + i, top + k]
    return operator


@kernel
def decouple(
    value: Floats, changes: Floats, d: Floats, v: Floats, v_inverse: Floats, labels: Ints
) -> Floats:
    """S in the coordinates of D. Its derivatives follow in place, uncoupled between branches."""
    n, rows, columns = len(d), len(value), value.shape[1]
    before, after = identity(rows), identity(columns)
    for i in range(n):
        for j in range(n):
            before[i, j], after[i, j] = v_inverse[i, j], v[i, j]
    modal = product(before, product(value, after))
    for i in range(n):
        for j in range(n):
            modal[i, j] = d[i, j]
    spare = zeros(len(changes), changes.shape[1])
    set_transposed(refold(spare, columns), after, refold(changes, columns))
    for j in range(columns):
        set_product(changes[j * rows : j * rows + rows], before, spare[j * rows : j * rows + rows])

    x = _turn(d, changes, rows, labels)
    for j in range(n):
        add_product(changes[j * rows + n : j * rows + rows], modal[n:], x[j * n : j * n + n])
        for channel in range(n, columns):
            for i in range(n):
                add_row(changes, channel * rows + i, -modal[j, channel], x, j * n + i)
    return modal


@kernel
def _turn(d: Floats, changes: Floats, rows: int, labels: Ints) -> Floats:
    """X, how each parameter turns V, with X[i, j] in row j·n + i. It spoils the coupling terms."""
    n, edges = len(d), _blocks(d)
    x = zeros(n * n, changes.shape[1])
    for column in range(len(edges) - 1):
        left, right = edges[column], edges[column + 1]
        for row in range(len(edges) - 2, -1, -1):
            top, bottom = edges[row], edges[row + 1]
            if labels[top] == labels[left]:
                continue
            height = bottom - top
            size = height * (right - left)
            inverse = solve(_sylvester(d, top, bottom, left, right), identity(size))
            for e in range(size):
                i, j = top + e % height, left + e // height
                for k in range(n):
                    if k >= bottom and d[i, k] != 0.0:
                        add_row(changes, j * rows + i, d[i, k], x, j * n + k)
                    if k < left and d[k, j] != 0.0:
                        add_row(changes, j * rows + i, -d[k, j], x, k * n + i)
                for f in range(size):
                    place = (left + f // height) * n + top + f % height
                    add_row(x, place, inverse[f, e], changes, j * rows + i)
    return x


@kernel
def components(
    first: int,
    stride: int,
    starts: Ints,
    labels: Ints,
    generator: Floats,
    modal: Floats,
    changes: Floats,
    out: Floats,
) -> None:
    """The component matrices of the branches first, first + stride, ..."""
    n = len(labels)
    c = modal.shape[1] - n
    for each in range(first, len(starts) - 1, stride):
        start, stop = starts[each], starts[each + 1]
        states, count, chain = integers((stop - start) // 2), 0, zeros(stop - start, 3)
        for i in range(n):
            if labels[i] == each:
                states[count], count = i, count + 1
        for k in range(start, stop):
            chain[k - start, 0], chain[k - start, 2] = generator[k, k], generator[start + 1, start]
            chain[k - start, 1] = generator[k - 1, k] if k > start else 0.0
        moments(modal, changes, n, states, chain, out[start * c : stop * c])
