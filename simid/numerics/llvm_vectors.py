"""Vectors of eight numbers, which LLVM maps onto whatever registers the processor has.

This is the only code in simid that writes LLVM instructions. `plain_vectors` has the same
functions in plain Python, and says what each does.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

from simid.base.jit import kernel

LANES = 8
intrinsic: Callable[[Any], Any] = extending.intrinsic
_REGISTER = ir.VectorType(ir.DoubleType(), LANES)


class _Vector(types.Type):
    pass


@extending.register_model(_Vector)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _REGISTER)


_VECTOR = _Vector("simid_vector")


@kernel
def padded(width: int) -> int:
    """A width of whole vectors. Multiples of 128 are avoided: their rows collide in the cache."""
    width = -(-width // LANES) * LANES
    return width + LANES if width and width % 128 == 0 else width


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [values[1]])


def _repeat(builder: Any, number: Any) -> Any:
    lane = ir.IntType(32)
    first = builder.insert_element(_REGISTER(ir.Undefined), number, lane(0))
    return builder.shuffle_vector(first, first, ir.VectorType(lane, LANES)(None))


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, _REGISTER.as_pointer()), align=8)

    return _VECTOR(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, _REGISTER.as_pointer()), align=8)

    return types.none(array, types.intp, _VECTOR), generate


@intrinsic
def broadcast(_: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeat(builder, builder.load(_address(context, builder, signature, values)))

    return _VECTOR(array, types.intp), generate


@intrinsic
def repeat(_: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeat(builder, values[0])

    return _VECTOR(types.float64), generate


def _lane_by_lane(instruction: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values)

    return intrinsic(lambda _, a, b: (_VECTOR(_VECTOR, _VECTOR), generate))


add, multiply, divide = map(_lane_by_lane, ("fadd", "fmul", "fdiv"))


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        product = builder.fmul(values[0], values[1], flags=["contract"])
        return builder.fadd(product, values[2], flags=["contract"])

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), generate


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), LANES)
        unsigned = builder.and_(builder.bitcast(values[0], bits), bits([2**63 - 1] * LANES))
        return builder.bitcast(unsigned, _REGISTER)

    return _VECTOR(_VECTOR), generate


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = values[0]
        lane = ir.IntType(32)
        half = LANES // 2
        while half:
            low, high = (
                builder.shuffle_vector(total, total, ir.VectorType(lane, half)(list(part)))
                for part in (range(half), range(half, 2 * half))
            )
            total = builder.fadd(low, high)
            half = half // 2
        return builder.extract_element(total, lane(0))

    return types.float64(_VECTOR), generate
