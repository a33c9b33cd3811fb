"""The stretches of a screened manoeuvre over which the model can run without a break."""

import math
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Bools, Floats
from simid.data.faults import WILD, stretches
from simid.data.recording import Manoeuvre

# A steady gain is wrong after a longer gap, and an unstable predictor would drift away in it.
_LONGEST_COAST = 5
_SHORTEST = 10


class Segment(NamedTuple):
    """The `rows` of the manoeuvre with that index, their outputs, and which of those are missing.

    A segment that starts after a fault, or on one, is `resumed`: its state must be estimated.
    """

    manoeuvre: int
    rows: slice
    y: Floats
    missing: Bools | None
    resumed: bool


def cut(index: int, manoeuvre: Manoeuvre, filtered: bool, delay: float) -> list[Segment]:
    """The manoeuvre without the times at which an input is unknown, which last `delay` seconds
    longer than its fault. For a `filtered` fit, long gaps in an output are cut out as well."""
    count = len(manoeuvre.y)
    marks = manoeuvre.marks
    if marks is None:
        return [Segment(index, slice(0, count), manoeuvre.y, None, False)]
    inputs, outputs = np.hsplit(marks, [manoeuvre.u.shape[1]])
    usable = np.ones(count, dtype=bool)
    missing = outputs != 0
    for first, stop in stretches(((inputs != 0) & (np.abs(inputs) != WILD)).any(axis=1)):
        usable[first : stop + math.ceil(delay / manoeuvre.dt)] = False
    for gaps in missing.T if filtered else ():
        for first, stop in stretches(gaps):
            usable[first:stop] &= stop - first <= _LONGEST_COAST
    segments = []
    for first, stop in stretches(usable).tolist():
        if stop - first >= min(_SHORTEST, count):
            rows = slice(first, stop)
            resumed = bool(first or missing[0].any())
            gaps = missing[rows] if missing[rows].any() else None
            segments.append(Segment(index, rows, manoeuvre.y[rows], gaps, resumed))
    return segments
