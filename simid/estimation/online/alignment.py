"""The samples, shifted in time by their estimated delays.

A row of samples holds the outputs and then the inputs. NaN is a missing value.
"""

import math

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.estimation.online.unknowns import Layout

_BRIDGE = 3  # samples: a missing input is bridged from neighbours this near, and else stays missing
SLACK = 0.05
"""Samples: so small a shift into the future is not worth waiting a sample for."""


@kernel
def output_shift(layout: Layout, point: Floats, o: int) -> float:
    """By how many samples output o is read later."""
    return point[layout.common_delay + 1 + o] / layout.dt


@kernel
def input_shift(layout: Layout, point: Floats, j: int) -> float:
    """The same for input j. The outputs' common delay is applied to the inputs instead, which are
    read that much earlier, so that it needs no samples from the future."""
    return (point[layout.common_delay + 1 + layout.q + j] - point[layout.common_delay]) / layout.dt


@kernel
def lookahead(layout: Layout, point: Floats) -> int:
    """How many later samples it takes to align one sample and the step after it.

    An output's cubic would like one more, but does nearly as well without it.
    """
    most = 0.0
    for o in range(layout.q):
        most = max(most, output_shift(layout, point, o))
    for j in range(layout.r):
        most = max(most, input_shift(layout, point, j) + layout.linear[j])
    return math.ceil(most - SLACK)


@kernel
def output_at(rows: Floats, j: int, place: float) -> float:
    """Column j at a fractional row, by a cubic, which neither damps the signal nor colours its
    noise as much as a line would. Beside a missing value it is the nearest sample."""
    whole = math.floor(place)
    last = len(rows) - 1
    fraction = place - whole
    a = rows[min(max(whole - 1, 0), last), j]
    b = rows[min(max(whole, 0), last), j]
    c = rows[min(max(whole + 1, 0), last), j]
    d = rows[min(max(whole + 2, 0), last), j]
    curvature = (2 - fraction) * (a - 2 * b + c) + (1 + fraction) * (b - 2 * c + d)
    value = b + fraction * (c - b) + fraction * (fraction - 1) * curvature / 6
    if math.isnan(value):
        return b if fraction < 0.5 else c
    return value


@kernel
def input_at(rows: Floats, j: int, place: float) -> float:
    """Column j at a fractional row, by a line between the nearest samples that are there."""
    last = len(rows) - 1
    place = min(max(place, 0.0), float(last))
    before = math.floor(place)
    after = min(before + 1, last)
    for _ in range(_BRIDGE):
        if before > 0 and math.isnan(rows[before, j]):
            before -= 1
        if after < last and math.isnan(rows[after, j]):
            after += 1
    if before == after or math.isnan(rows[after, j]):
        return rows[before, j]
    share = (place - before) / (after - before)
    return rows[before, j] + share * (rows[after, j] - rows[before, j])
