"""The operations of the stages that a record and a block share."""

from simid.base.work import Step
from simid.sensitivity.discretise import TERMS


def inverse_rows(size: int, nodes: int) -> Step:
    """The rows of a branch that has `size` of the `nodes`."""
    own = nodes * (8 * nodes + size * (4 * size + 6))
    others = (nodes - size) * size * (4 * size + 13)
    return Step("inverse rows", own + others)


def transition(size: int, n: int, lanes: float, hold: str, squarings: int) -> float:
    """The exponential of a size × size matrix, and the derivatives of its top n rows."""
    term = size * (2 * size + 1) * (size + n * lanes)
    if hold == "delta":
        return term
    return TERMS * term + squarings * 2 * size * (size * (size + 1) + n * lanes * (size + n + 1))


def recurrences(size: int, drives: int, hold: str, squarings: int, length: int) -> float:
    """The step of a branch with `size` modes, and its leap over a segment of this `length`."""
    leap = 2 * length * (size + drives) * size * (size + 1)
    return transition(size + drives, size, 0, hold, squarings) + leap


def quadrature(size: int, drives: int, length: int) -> float:
    """One channel through a branch with `size` modes, for one segment."""
    leap = size * (2 * length * drives + size + 4)
    step = size * (size + 2 * drives + 2)
    return leap + (length - 1) * step


def gram(rows: int, q: int, modes: int, c: int, pairs: int) -> float:
    """One sample's products of so many `rows` with each other and with q residuals, except those
    of the `pairs` of modes that are left to Stein's equation."""
    unsummed = pairs * c * c - min(pairs, modes) * c * (c + 1) / 2
    return 2 * q * (rows + 1) + rows * (rows + 1) - 2 * unsummed


def stein(modes: int, c: int, drives: int, pairs: int) -> Step:
    """Stein's equation for so many `pairs` of modes."""
    transform = modes * modes * (14 / 3 * modes + 2 * (drives + 2 * c + c * c * drives))
    return Step("join", 50 * pairs, transform + pairs * 2 * c * c * (22 + 4 * drives))
