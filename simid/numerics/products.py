"""Matrix products for the kernels, on one tile of vector registers.

Nearly all the arithmetic of both methods is done here. BLAS lost on three counts: a call costs
more than most of these products, its threads slow them further, and its last digits depend on the
number of those threads.

Every matrix is C-ordered. The result and the right-hand factor have the same width, which comes
from `padded`. The result's rows and the right-hand factor's rows set the other two sizes.
"""

import numpy as np

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.numerics.vectors import (
    LANES,
    absolute,
    add,
    broadcast,
    inner,
    load,
    multiply_add,
    repeat,
    store,
)
from simid.numerics.vectors import padded as padded

_DEPTH = 128  # rows of the right-hand factor that stay in the first cache
_SET = 0
_ADD = 1
_ADD_UPPER = 2


@kernel
def unfilled(rows: int, width: int) -> Floats:
    """An empty matrix that starts on a cache line, so that none of its vectors straddles two."""
    room = np.empty(rows * width + 8)
    skip = -np.intp(room.ctypes.data) // 8 % 8
    return room[skip : skip + rows * width].reshape(rows, width)


@kernel
def clear(c: Floats) -> None:
    """c = 0."""
    whole = c.size - c.size % LANES
    for at in range(0, whole, LANES):
        store(c, at, repeat(0.0))
    for at in range(whole, c.size):
        c.flat[at] = 0.0


@kernel
def aligned(rows: int, width: int) -> Floats:
    """The same as `unfilled`, of zeros."""
    out = unfilled(rows, width)
    clear(out)
    return out


@inner
def _multiply(c: Floats, a: Floats, b: Floats, down: int, along: int, mode: int) -> None:
    """The left factor's entry (i, k) lies i·down + k·along places into `a`.

    A tile is one vector wide, and six, four or one rows high.
    """
    width = c.shape[1]
    for first in range(0, len(b), _DEPTH):
        last = min(first + _DEPTH, len(b))
        keep = mode != _SET or first > 0
        for j in range(0, width, LANES):
            i = 0
            rows = min(len(c), j + LANES) if mode == _ADD_UPPER else len(c)
            while i < rows:
                left = rows - i
                height = 6 if left >= 6 and left != 8 else 4 if left >= 4 else 1
                t0 = t1 = t2 = t3 = t4 = t5 = repeat(0.0)
                a_at = i * down + first * along
                b_at = first * width + j
                end = last * width
                if height == 1:
                    while b_at < end:
                        t0 = multiply_add(broadcast(a, a_at), load(b, b_at), t0)
                        a_at = a_at + along
                        b_at = b_at + width
                elif height == 4:
                    while b_at < end:
                        right = load(b, b_at)
                        t0 = multiply_add(broadcast(a, a_at), right, t0)
                        t1 = multiply_add(broadcast(a, a_at + down), right, t1)
                        t2 = multiply_add(broadcast(a, a_at + 2 * down), right, t2)
                        t3 = multiply_add(broadcast(a, a_at + 3 * down), right, t3)
                        a_at = a_at + along
                        b_at = b_at + width
                else:
                    while b_at < end:
                        right = load(b, b_at)
                        t0 = multiply_add(broadcast(a, a_at), right, t0)
                        t1 = multiply_add(broadcast(a, a_at + down), right, t1)
                        t2 = multiply_add(broadcast(a, a_at + 2 * down), right, t2)
                        t3 = multiply_add(broadcast(a, a_at + 3 * down), right, t3)
                        t4 = multiply_add(broadcast(a, a_at + 4 * down), right, t4)
                        t5 = multiply_add(broadcast(a, a_at + 5 * down), right, t5)
                        a_at = a_at + along
                        b_at = b_at + width
                for row in range(i, i + height):
                    at = row * width + j
                    store(c, at, add(load(c, at), t0) if keep else t0)
                    t0 = t1
                    t1 = t2
                    t2 = t3
                    t3 = t4
                    t4 = t5
                i += height


@kernel
def set_product(c: Floats, a: Floats, b: Floats) -> None:
    """c = a·b."""
    _multiply(c, a, b, a.shape[1], 1, _SET)


@kernel
def add_product(c: Floats, a: Floats, b: Floats) -> None:
    """c += a·b."""
    _multiply(c, a, b, a.shape[1], 1, _ADD)


@kernel
def set_transposed(c: Floats, a: Floats, b: Floats) -> None:
    """c = aᵀ·b."""
    _multiply(c, a, b, 1, a.shape[1], _SET)


@kernel
def add_transposed(c: Floats, a: Floats, b: Floats) -> None:
    """c += aᵀ·b."""
    _multiply(c, a, b, 1, a.shape[1], _ADD)


@kernel
def add_symmetric(c: Floats, a: Floats, b: Floats) -> None:
    """c += aᵀ·b, on and above the diagonal. What lies below it is not to be read."""
    _multiply(c, a, b, 1, a.shape[1], _ADD_UPPER)


@kernel
def add_gram(c: Floats, a: Floats) -> None:
    """c += aᵀ·a, on and above the diagonal. What lies below it is not to be read."""
    _multiply(c, a, a, 1, a.shape[1], _ADD_UPPER)


@kernel
def add_row(c: Floats, i: int, factor: float, b: Floats, j: int) -> None:
    """c[i] += factor·b[j], over the width of c."""
    at = i * c.shape[1]
    source = j * b.shape[1]
    scale = repeat(factor)
    end = at + c.shape[1]
    while at < end:
        store(c, at, multiply_add(scale, load(b, source), load(c, at)))
        at = at + LANES
        source = source + LANES


@kernel
def set_row(c: Floats, i: int, b: Floats, j: int) -> None:
    """c[i] = b[j], over the width of c."""
    for k in range(0, c.shape[1], LANES):
        store(c, i * c.shape[1] + k, load(b, j * b.shape[1] + k))


@kernel
def add_magnitudes(c: Floats, i: int, factor: float, b: Floats, j: int) -> None:
    """c[i] += factor·|b[j]|, over the width of c."""
    at = i * c.shape[1]
    source = j * b.shape[1]
    scale = repeat(factor)
    end = at + c.shape[1]
    while at < end:
        store(c, at, multiply_add(scale, absolute(load(b, source)), load(c, at)))
        at = at + LANES
        source = source + LANES


@kernel
def add_recurrence(x: Floats, a: Floats, steps: int) -> None:
    """x[t+1] += x[t] + a·x[t] for each t in turn, where x[t] is a block of len(a) rows.

    It has its own tile: for small blocks, slicing `x` would cost more than the product.
    """
    n = len(a)
    width = x.shape[1]
    down = a.shape[1]
    block = n * width
    for t in range(steps):
        for j in range(t * block, t * block + width, LANES):
            for i in range(0, n, 4):
                # Rows past the last one repeat it, and are not stored.
                last = min(3, n - 1 - i)
                a0 = i * down
                a1 = (i + min(1, last)) * down
                a2 = (i + min(2, last)) * down
                a3 = (i + last) * down
                t0 = t1 = t2 = t3 = repeat(0.0)
                for k in range(n):
                    right = load(x, j + k * width)
                    t0 = multiply_add(broadcast(a, a0 + k), right, t0)
                    t1 = multiply_add(broadcast(a, a1 + k), right, t1)
                    t2 = multiply_add(broadcast(a, a2 + k), right, t2)
                    t3 = multiply_add(broadcast(a, a3 + k), right, t3)
                for row in range(i, i + last + 1):
                    at = j + row * width
                    store(x, at + block, add(add(load(x, at + block), load(x, at)), t0))
                    t0 = t1
                    t1 = t2
                    t2 = t3


@kernel
def refold(a: Floats, rows: int) -> Floats:
    """The same numbers in the same memory, as a matrix of `rows` rows."""
    return a.reshape(rows, a.size // rows)
