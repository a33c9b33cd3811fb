"""The operations of a redesign, which analysis/operation_counts.py checks against the code."""

from simid.base.work import Step, in_rows

# Counts that depend on the data, at values typical of aircraft.
_SAMPLING_PRODUCTS = 9
_STABILITY_SQUARINGS = 9


def redesign_cost(size: int, r: int, m: int) -> Step:
    """What every law shares: sampling, stability and feedforward.

    `size` counts the states and the lagging actuators, and `m` the pilot's commands.
    """
    order, joint = size + m, size + r
    sampling = _SAMPLING_PRODUCTS * (2 * joint**3 + 3 * joint**2)
    checks = (2 * _STABILITY_SQUARINGS + 9) * order**3 + 12 * order**2
    rows = 3 * order
    feedforward = m * rows * rows * (7 + 2 / 3 * rows + (6 * joint if r > m else 0))
    return in_rows("redesign", (sampling + checks, order), (feedforward, rows))
