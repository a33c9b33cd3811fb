"""The estimated poles through a flight or a replay, as a table and a figure."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simid.base.arrays import Complexes, Floats
from simid.estimation.online.history import History
from simid.files.formats import Columns
from simid.report import style
from simid.report.document import Plot
from simid.report.estimates import TIME, error_band, prefixed

_MOST_MODES = 10  # rows of panels that a page can show
_TITLE_INCHES = 0.15  # between the legend and the panels
_POINTS = 500  # of a line in a panel half a page wide


def columns(history: History, truth: Complexes | None = None) -> Columns:
    """The CSV columns. The poles are numbered from 1."""
    numbers = [str(k + 1) for k in range(history.poles.shape[1])]
    parts = {
        "real": history.poles.real,
        "imag": history.poles.imag,
        "real_stderr": history.pole_real_stderr,
        "imag_stderr": history.pole_imag_stderr,
    }
    if truth is not None:
        parts["true_real"] = truth.real
        parts["true_imag"] = truth.imag
    found = {"time": history.time}
    for name, values in parts.items():
        found |= prefixed(name, numbers, values)
    return found


def plot(method: str, history: History, find_truth: Callable[[], Complexes] | None = None) -> Plot:
    """A row of two panels for each mode: its poles' real and imaginary parts against time."""

    def draw() -> Figure:
        poles = history.poles
        truth = np.full_like(poles, complex(np.nan, np.nan)) if find_truth is None else find_truth()
        modes = _modes(poles)[:_MOST_MODES]
        height = 2.2 if len(modes) <= 3 else 1.6
        figure, panels = style.panels(2 * len(modes), columns=2, height=height, xlabel=TIME)
        for mode, real, imag in zip(modes, panels[::2], panels[1::2], strict=True):
            numbers = ", ".join(str(k + 1) for k in mode)
            real.set_ylabel(f"Poles {numbers}" if len(mode) > 1 else f"Pole {numbers}")
            own = poles[:, mode]
            true = truth[:, mode]
            lower = own.imag < 0  # its band would lie on that of the upper pole
            errors = np.where(lower, 0.0, history.pole_real_stderr[:, mode])
            _panel(real, method, history.time, own.real, errors, true.real)
            if own.imag.any() or (np.abs(true.imag) > 0).any():
                errors = np.where(lower, 0.0, history.pole_imag_stderr[:, mode])
                _panel(imag, method, history.time, np.abs(own.imag), errors, np.abs(true.imag))
            else:
                imag.text(0.5, 0.5, "real throughout", transform=imag.transAxes, ha="center")
                imag.set_yticks([])
        panels[0].set_title("Real part (1/s)")
        panels[1].set_title("Damped frequency (rad/s)")
        style.legend(figure, headroom=_TITLE_INCHES)
        return figure

    caption = (
        "The eigenvalues of the airframe's A matrix at the estimates, without the control law. A "
        "positive real part is unstable. The band is two standard errors each way, cut off at the "
        f"edge of a panel. The CSV file has every pole, and up to {_MOST_MODES} modes are drawn."
    )
    return Plot("Poles (eigenvalue paths)", draw, caption)


def _modes(poles: Complexes) -> list[list[int]]:
    """The columns in groups. A column goes with the one that is most often its conjugate."""
    conjugate = (poles[:, :, None] == poles[:, None, :].conj()) & (poles.imag != 0)[:, :, None]
    often = conjugate.sum(axis=0)
    left = list(range(poles.shape[1]))
    modes = []
    while left:
        first = left.pop(0)
        partner = max(left, key=often[first].__getitem__, default=first)
        if often[first, partner]:
            left.remove(partner)
            modes.append([first, partner])
        else:
            modes.append([first])
    return modes


def _panel(
    axes: Axes, method: str, time: Floats, values: Floats, stderr: Floats, truth: Floats
) -> None:
    """The columns of `values` with their errors, and those of `truth` where it is known."""
    for true in truth.T:
        if np.isfinite(true).any():
            line = style.thin(time, true, _POINTS)
            axes.plot(*line, color=style.TRUTH, linewidth=0.9, label="truth", zorder=3)
    for own in values.T:
        line = style.thin(time, own, _POINTS)
        axes.plot(*line, drawstyle="steps-post", **style.method_style(method))
    for own, errors in zip(values.T, stderr.T, strict=True):
        if np.isfinite(errors).any():
            error_band(axes, method, time, own, errors)
