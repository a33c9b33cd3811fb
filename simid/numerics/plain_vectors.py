"""Vectors of one number: the fallback for `llvm_vectors`, in plain Python.

A place `at` counts entries from the start of a C-ordered array, and is not checked.
"""

from typing import TypeVar, cast

from numba.extending import register_jitable

from simid.base.arrays import Floats
from simid.base.jit import kernel

LANES = 1
F = TypeVar("F")


def inner(function: F) -> F:
    """Mark a function that only kernels call, which may take vectors. Keep it private: the cache
    does not notice an edit to an inner function of another module."""
    return cast(F, register_jitable(error_model="numpy")(function))


@kernel
def padded(width: int) -> int:
    """A width of whole vectors."""
    return width


@inner
def load(array: Floats, at: int) -> float:
    """The vector that starts at a place."""
    return array.flat[at]


@inner
def store(array: Floats, at: int, vector: float) -> None:
    """Write a vector from a place on."""
    array.flat[at] = vector


@inner
def broadcast(array: Floats, at: int) -> float:
    """One entry in every lane."""
    return array.flat[at]


@inner
def repeat(number: float) -> float:
    """A number in every lane."""
    return number


@inner
def add(a: float, b: float) -> float:
    """a + b."""
    return a + b


@inner
def multiply(a: float, b: float) -> float:
    """a·b."""
    return a * b


@inner
def divide(a: float, b: float) -> float:
    """a/b."""
    return a / b


@inner
def multiply_add(a: float, b: float, c: float) -> float:
    """a·b + c."""
    return a * b + c


@inner
def absolute(a: float) -> float:
    """|a|."""
    return abs(a)


@inner
def lane_sum(vector: float) -> float:
    """The sum of the lanes."""
    return vector
