"""The operations of a redesign, which analysis/operation_counts.py checks against the code."""

from simid.base.work import Chain, Step

# Counts that depend on the data, at values typical of aircraft.
_SAMPLING_PRODUCTS = 14
_STABILITY_SQUARINGS = 9
_DOUBLINGS = 13
_SCALAR_ROW = 6  # setting up a vector loop costs as much as this many entries of a scalar one


def redesign_cost(law: str, size: int, r: int, m: int) -> Chain:
    """The feedback gain, and then what every law shares: sampling, stability and feedforward.

    `size` counts the states and the lagging actuators, and `m` the pilot's commands.
    """
    order, joint = size + m, size + r
    sampling = _SAMPLING_PRODUCTS * (2 * joint**3 + 3 * joint**2)
    checks = (2 * _STABILITY_SQUARINGS + 9) * order**3 + 12 * order**2
    rows = 3 * order
    feedforward = m * rows * rows * (7 + 2 / 3 * rows + (6 * joint if r > m else 0))
    shared = _in_rows("redesign", (sampling + checks, order), (feedforward, rows))
    return (*_feedback(law, order, r), shared)


def _feedback(law: str, order: int, r: int) -> Chain:
    if law == "lqr":
        return (_in_rows("LQR gain", (_DOUBLINGS * (18 * order**3 + 30 * order**2), order)),)
    if law == "partial":
        return (Step("output gain", 160 * order**3),)
    if r == 1:
        return (Step("state gain", 38 * order**3),)
    # With several inputs the poles are placed one at a time, and each pair needs a search.
    return (Step("pole", 220 * order**2, 20_000),) * order


def _in_rows(stage: str, *parts: tuple[float, int]) -> Step:
    """A step from parts that are each so many operations, in loops of such a length."""
    scalar = sum(count * min(1.0, _SCALAR_ROW / length) for count, length in parts)
    return Step(stage, scalar, sum(count for count, _ in parts) - scalar)
