"""Screened samples in a plot of a recorded signal."""

import numpy as np
from matplotlib.axes import Axes

from simid.data.faults import KINDS
from simid.data.recording import Manoeuvre
from simid.report.style import ALARM, thin

_MARKERS = {"clipped": "^", "frozen": "s", "wild": "x"}


def mark_screened(axes: Axes, manoeuvre: Manoeuvre, signal: int) -> None:
    """Draw the marked samples of a signal, counted through the inputs and then the outputs."""
    if manoeuvre.marks is None:
        return
    values = (*manoeuvre.u.T, *manoeuvre.y.T)[signal]
    for code, kind in KINDS.items():
        if len(rows := np.flatnonzero(manoeuvre.marks[:, signal] == code)):
            points = thin(manoeuvre.time[rows], values[rows], 400)
            axes.plot(*points, _MARKERS[kind], color=ALARM, markersize=3.5, label=kind)
