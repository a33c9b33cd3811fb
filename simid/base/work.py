"""How a computation states its cost to the simulated flight computer."""

from collections.abc import Iterable
from typing import NamedTuple

_SCALAR_ROW = 6  # setting up a vector loop costs as much as this many entries of a scalar one


class Step(NamedTuple):
    """Floating-point operations of one task.

    `vector` operations sit in long loops that a SIMD unit speeds up; `scalar` ones do not.
    """

    stage: str
    scalar: float
    vector: float = 0.0


Chain = tuple[Step, ...]
"""Steps that run one after another."""

Phase = tuple[Chain, ...]
"""Chains that may run side by side. A phase starts when the one before it has ended."""


def serial(*steps: Step) -> Phase:
    """A phase with nothing to run in parallel."""
    return (steps,)


def all_steps(phases: Iterable[Phase]) -> list[Step]:
    """The steps of every chain of every phase."""
    return [step for phase in phases for chain in phase for step in chain]


def operations(phases: Iterable[Phase]) -> float:
    """The scalar and vector operations together."""
    return sum(step.scalar + step.vector for step in all_steps(phases))


def in_rows(stage: str, *parts: tuple[float, int]) -> Step:
    """A step from parts that are each so many operations, in loops of such a length."""
    scalar = sum(count * min(1.0, _SCALAR_ROW / length) for count, length in parts)
    return Step(stage, scalar, sum(count for count, _ in parts) - scalar)


def split(stage: str, scalar: float, vector: float, parts: int) -> Phase:
    """A phase of so many equal tasks."""
    return ((Step(stage, scalar / parts, vector / parts),),) * parts
