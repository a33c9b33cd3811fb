"""Matrix products for the kernels, on one tile of vector registers.

Nearly all the arithmetic of both methods is done here. BLAS lost on three counts: a call costs
more than most of these products, its threads slow them further, and its last digits depend on the
number of those threads. numba's own loops do not keep a tile in registers, so the innermost loop
is written out for LLVM, which maps its vectors onto whatever the processor has.

Every matrix is C-ordered. The result and the right-hand factor have the same width, which comes
from `padded`. The result's rows and the right-hand factor's rows set the other two sizes.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from simid.base.arrays import Floats
from simid.base.jit import kernel

LANES = 8
_DEPTH = 128  # rows of the right-hand factor that stay in the first cache
_SET, _ADD, _ADD_UPPER = 0, 1, 2
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@kernel
def padded(width: int) -> int:
    """A width of whole vectors. Multiples of 128 are avoided: their rows collide in the cache."""
    width = -(-width // LANES) * LANES
    return width + LANES if width and width % 128 == 0 else width


@contextmanager
def _loop(builder: Any, count: Any) -> Iterator[Any]:
    """A loop that LLVM leaves rolled. Unrolled, it compiles slowly and runs no faster."""
    with cgutils.for_range(builder, count) as loop:
        yield loop.index
        last = builder.block
    module = builder.module
    hint = module.add_metadata(["llvm.loop.unroll.disable"])
    node = ir.MDValue(module, [hint], name=str(len(module.metadata)))
    node.operands = (node, hint)  # a loop's metadata starts with itself
    last.terminator.set_metadata("llvm.loop", node)


def _vector_at(builder: Any, data: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _multiply_add(builder: Any, scalar: Any, vector: Any, total: Any) -> Any:
    lane = ir.IntType(32)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, lane(0))
    spread = builder.shuffle_vector(first, first, ir.VectorType(lane, LANES)(None))
    product = builder.fmul(spread, vector, flags=["contract"])
    return builder.fadd(product, total, flags=["contract"])


def _tile(height: int) -> Any:
    """An intrinsic for `height` rows and one vector of columns. Places count from the start."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        c, a, b = (
            context.make_array(signature.args[k])(context, builder, values[k]).data
            for k in range(3)
        )
        c_at, a_at, b_at, width, down, along, depth, add = values[3:]

        def place(origin: Any, index: Any, step: Any) -> Any:
            return builder.add(origin, builder.mul(index, step))

        rows = [width.type(i) for i in range(height)]
        totals = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in rows]
        with _loop(builder, depth) as k:
            right = builder.load(_vector_at(builder, b, place(b_at, k, width)), align=8)
            top = place(a_at, k, along)
            for row, total in zip(rows, totals, strict=True):
                left = builder.load(builder.gep(a, [place(top, row, down)]))
                builder.store(_multiply_add(builder, left, right, builder.load(total)), total)
        for row, total in zip(rows, totals, strict=True):
            target = _vector_at(builder, c, place(c_at, row, width))
            before = builder.select(add, builder.load(target, align=8), _VECTOR(None))
            builder.store(builder.fadd(before, builder.load(total)), target, align=8)

    def typed(_, c, a, b, c_at, a_at, b_at, width, down, along, depth, add):  # type: ignore[no-untyped-def]
        return types.none(c, a, b, *[types.intp] * 7, types.boolean), generate

    return intrinsic(typed)


_six_rows, _four_rows, _one_row = _tile(6), _tile(4), _tile(1)


@kernel
def _multiply(c: Floats, a: Floats, b: Floats, down: int, along: int, mode: int) -> None:
    """The left factor's entry (i, k) lies i·down + k·along places into `a`."""
    width = c.shape[1]
    for k in range(0, len(b), _DEPTH):
        depth, add = min(_DEPTH, len(b) - k), mode != _SET or k > 0
        for j in range(0, width, LANES):
            i, rows = 0, min(len(c), j + LANES) if mode == _ADD_UPPER else len(c)
            while i < rows:
                c_at, a_at, b_at = i * width + j, i * down + k * along, k * width + j
                if rows - i >= 6 and rows - i != 8:
                    _six_rows(c, a, b, c_at, a_at, b_at, width, down, along, depth, add)
                    i += 6
                elif rows - i >= 4:
                    _four_rows(c, a, b, c_at, a_at, b_at, width, down, along, depth, add)
                    i += 4
                else:
                    _one_row(c, a, b, c_at, a_at, b_at, width, down, along, depth, add)
                    i += 1


# The casts keep numba from compiling `_multiply` once for each constant.


@kernel
def set_product(c: Floats, a: Floats, b: Floats) -> None:
    """c = a·b."""
    _multiply(c, a, b, a.shape[1], np.intp(1), np.intp(_SET))  # type: ignore[arg-type]


@kernel
def add_product(c: Floats, a: Floats, b: Floats) -> None:
    """c += a·b."""
    _multiply(c, a, b, a.shape[1], np.intp(1), np.intp(_ADD))  # type: ignore[arg-type]


@kernel
def set_transposed(c: Floats, a: Floats, b: Floats) -> None:
    """c = aᵀ·b."""
    _multiply(c, a, b, np.intp(1), a.shape[1], np.intp(_SET))  # type: ignore[arg-type]


@kernel
def add_transposed(c: Floats, a: Floats, b: Floats) -> None:
    """c += aᵀ·b."""
    _multiply(c, a, b, np.intp(1), a.shape[1], np.intp(_ADD))  # type: ignore[arg-type]


@kernel
def add_gram(c: Floats, a: Floats) -> None:
    """c += aᵀ·a, on and above the diagonal. What lies below it is not to be read."""
    _multiply(c, a, a, np.intp(1), a.shape[1], np.intp(_ADD_UPPER))  # type: ignore[arg-type]


@intrinsic
def add_row(_, c, i, factor, b, j):  # type: ignore[no-untyped-def]
    """c[i] += factor·b[j], over the width of c. For use inside kernels."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        c, b = (context.make_array(signature.args[k])(context, builder, values[k]) for k in (0, 3))
        width, source_width = (builder.extract_value(each.shape, 1) for each in (c, b))
        c_at, b_at = builder.mul(values[1], width), builder.mul(values[4], source_width)
        with _loop(builder, builder.udiv(width, width.type(LANES))) as vector:
            at = builder.mul(vector, width.type(LANES))
            target = _vector_at(builder, c.data, builder.add(c_at, at))
            source = builder.load(_vector_at(builder, b.data, builder.add(b_at, at)), align=8)
            total = _multiply_add(builder, values[2], source, builder.load(target, align=8))
            builder.store(total, target, align=8)

    return types.none(c, types.intp, types.float64, b, types.intp), generate


@kernel
def add_recurrence(x: Floats, a: Floats, steps: int) -> None:
    """x[t+1] += x[t] + a·x[t] for each t in turn, where x[t] is a block of len(a) rows.

    It calls the tiles itself: for small blocks, slicing `x` would cost more than the product.
    """
    n, width, down = len(a), x.shape[1], a.shape[1]
    for t in range(steps):
        for i in range(t * n, t * n + n):
            add_row(x, i + n, 1.0, x, i)
        for j in range(0, width, LANES):
            b_at = t * n * width + j
            for i in range(0, n - 3, 4):
                _four_rows(x, a, x, b_at + (n + i) * width, i * down, b_at, width, down, 1, n, True)
            for i in range(n - n % 4, n):
                _one_row(x, a, x, b_at + (n + i) * width, i * down, b_at, width, down, 1, n, True)


@kernel
def add_row_recurrence(z: Floats, b: Floats, n: int, steps: int) -> None:
    """z[t+1, :n] = z[t, :n] + z[t]·b for each t in turn. `b` is zero beyond column n."""
    width = z.shape[1]
    for t in range(steps):
        for i in range(n):
            z[t + 1, i] = z[t, i]
        for j in range(0, n, LANES):
            _one_row(z, z, b, (t + 1) * width + j, t * width, j, width, 0, 1, len(b), True)


@kernel
def clear(c: Floats) -> None:
    """c = 0."""
    c.fill(0.0)


@kernel
def refold(a: Floats, rows: int) -> Floats:
    """The same numbers in the same memory, as a matrix of `rows` rows."""
    return a.reshape(rows, a.size // rows)
