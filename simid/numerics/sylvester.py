"""Sylvester equations X·B - A·X = E for A and B in real Schur form (Bartels and Stewart)."""

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import eliminate, integers, zeros
from simid.numerics.products import add_row, padded


@kernel
def diagonal_blocks(t: Floats) -> Ints:
    """Where each 1×1 or 2×2 diagonal block starts, and the end."""
    edges = integers(len(t) + 1)
    count = 1
    for i in range(1, len(t) + 1):
        if i == len(t) or t[i, i - 1] == 0.0:
            edges[count] = i
            count = count + 1
    return edges[:count]


@kernel
def invert_between(
    a: Floats, top: int, height: int, b: Floats, left: int, width: int, out: Floats
) -> None:
    """Invert X → X·B_JJ - A_II·X for two diagonal blocks, as a matrix on X's stacked columns.

    `out` has four rows and two halves of padded(4) columns. The inverse is put in the second.
    """
    half = out.shape[1] // 2
    size = height * width
    for e in range(size):
        for f in range(size):
            out[e, f] = 0.0
            out[e, half + f] = 1.0 if e == f else 0.0
    for j in range(width):
        for i in range(height):
            for k in range(width):
                out[j * height + i, k * height + i] += b[left + k, left + j]
            for k in range(height):
                out[j * height + i, j * height + k] -= a[top + i, top + k]
    if size == 1:
        out[0, half] = 1.0 / out[0, 0]
    else:
        eliminate(out, size, half)


@kernel
def sylvester(a: Floats, b: Floats, wanted: Floats, sources: Floats, rows: int) -> Floats:
    """X for many E at once, one in each column of `sources`, whose width is padded.

    E[i, j] is in row j·rows + i of `sources`, which is overwritten, and X[i, j] in row j·n + i of
    the result. A and B are block diagonal, and X is zero in the blocks where `wanted` is.
    """
    n = len(a)
    downs = diagonal_blocks(a)
    acrosses = diagonal_blocks(b)
    x = zeros(n * n, sources.shape[1])
    inverse = zeros(4, 2 * padded(min(n * n, 4)))
    half = inverse.shape[1] // 2
    ends = integers(n)
    starts = integers(n)
    for i in range(n):
        for k in range(i + 1, n):
            ends[i] = k + 1 if a[i, k] != 0.0 else ends[i]
        while starts[i] < i and b[starts[i], i] == 0.0:
            starts[i] += 1
    for column in range(len(acrosses) - 1):
        left = acrosses[column]
        width = acrosses[column + 1] - acrosses[column]
        for row in range(len(downs) - 2, -1, -1):
            top = downs[row]
            height = downs[row + 1] - downs[row]
            if wanted[top, left] == 0.0:
                continue
            invert_between(a, top, height, b, left, width, inverse)
            for j in range(left, left + width):
                for i in range(top, top + height):
                    for k in range(top + height, ends[i]):
                        add_row(sources, j * rows + i, a[i, k], x, j * n + k)
                    for k in range(starts[j], left):
                        add_row(sources, j * rows + i, -b[k, j], x, k * n + i)
                    e = half + (j - left) * height + i - top
                    for across in range(width):
                        for down in range(height):
                            place = (left + across) * n + top + down
                            factor = inverse[across * height + down, e]
                            add_row(x, place, factor, sources, j * rows + i)
    return x
