"""The figures of a fit."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from simid.base.arrays import Floats, Ints
from simid.estimation.batch.fit_result import Fit, Prediction
from simid.report.document import Plot
from simid.report.fit_marks import mark_screened
from simid.report.style import METHOD_COLOURS, MUTED, TRUTH, legend, panels, thin
from simid.report.text import with_unit

_MOST_MANOEUVRES = 8
_MOST_SIGNALS = 12
_MOST_PARAMETERS = 60
_MOST_LAGS = 200


def plots(fit: Fit) -> Iterator[Plot]:
    """Each manoeuvre against the model, the residuals' colour, and the correlations."""
    model = fit.start_model
    crowded = max(len(model.inputs), len(model.outputs)) > _MOST_SIGNALS
    for use, predictions in (("Fitted", fit.predictions), ("Held out", fit.held_out)):
        caption = "Inputs are shown as logged, before any delay. Dashed lines are ± 2 × the fit's "
        caption += "residual rms."
        if crowded or len(predictions) > _MOST_MANOEUVRES:
            caption += " Not every manoeuvre or signal is drawn; the CSV files hold them all."
        for each in predictions[:_MOST_MANOEUVRES]:
            yield Plot(f"{use}: {each.manoeuvre.name}", partial(_histories, fit, each), caption)
    yield Plot(
        "Autocorrelation of the residuals",
        partial(_autocorrelations, fit),
        "White residuals stay within the band at 95% of lags. Otherwise the Cramér-Rao bounds "
        "do not hold, and the standard errors must be used.",
    )
    if len(known := np.flatnonzero(np.isfinite(fit.correlation.diagonal()))) > 1:
        yield Plot(
            "Correlations between the estimates",
            partial(_correlations, fit, known[:_MOST_PARAMETERS]),
            "Near ±1, an error in one estimate can be made up for by the other. Fixed and "
            f"undetermined parameters, and any after the first {_MOST_PARAMETERS}, are left out.",
        )


def _histories(fit: Fit, prediction: Prediction) -> Figure:
    """A row for each output, with its residual beside it, and then the inputs."""
    model = fit.start_model
    manoeuvre = prediction.manoeuvre
    time = prediction.time
    outputs = model.outputs[:_MOST_SIGNALS]
    inputs = model.inputs[:_MOST_SIGNALS]
    residuals = prediction.residuals
    units = model.tables.model.units
    colour = METHOD_COLOURS.get(fit.method, MUTED)
    figure, axes = panels(2 * len(outputs) + len(inputs), columns=2, height=1.9, xlabel="Time (s)")
    for j, name in enumerate(outputs):
        left, right = axes[2 * j : 2 * j + 2]
        left.plot(*thin(time, manoeuvre.y[:, j]), color=TRUTH, linewidth=0.7, label="measured")
        left.plot(*thin(time, prediction.y[:, j]), color=colour, label="model")
        left.set_ylabel(with_unit(name, units))
        mark_screened(left, manoeuvre, len(model.inputs) + j)
        right.plot(
            *thin(time, residuals[:, j]), color=MUTED, linewidth=0.7, label="measured - model"
        )
        for sign in (-2, 2):
            right.axhline(sign * fit.noise[name], color=TRUTH, linewidth=0.6, linestyle="--")
        right.set_ylabel(f"Residual of {with_unit(name, units)}")
    for j, (name, panel) in enumerate(zip(inputs, axes[2 * len(outputs) :], strict=True)):
        panel.plot(*thin(time, manoeuvre.u[:, j]), color=TRUTH, linewidth=0.7)
        mark_screened(panel, manoeuvre, j)
        panel.set_ylabel(with_unit(name, units))
    legend(figure)
    return figure


def _autocorrelations(fit: Fit) -> Figure:
    longest = max(fit.predictions, key=lambda each: len(each.y))
    outputs = fit.start_model.outputs[:_MOST_SIGNALS]
    residuals = np.nan_to_num(longest.residuals)
    lags = np.arange(1, min(len(residuals) // 4, _MOST_LAGS) + 2)
    band = 1.96 / np.sqrt(len(residuals))
    figure, axes = panels(len(outputs), columns=2, xlabel=f"Lag (s) in {longest.manoeuvre.name}")
    for name, residual, panel in zip(outputs, residuals.T, axes, strict=False):
        panel.axhspan(-band, band, color=MUTED, alpha=0.3, linewidth=0)
        panel.plot(lags * longest.manoeuvre.dt, _autocorrelation(residual, len(lags)), color=TRUTH)
        panel.set(ylabel=name, ylim=(-1, 1))
    return figure


def _autocorrelation(residual: Floats, lags: int) -> Floats:
    residual = np.ascontiguousarray(residual)
    sums = np.array([residual[lag:] @ residual[:-lag] for lag in range(1, lags + 1)])
    return sums / (residual @ residual or 1.0)


def _correlations(fit: Fit, shown: Ints) -> Figure:
    names = np.array(list(fit.parameters), dtype=object)[shown]
    values = fit.correlation[np.ix_(shown, shown)]
    count = len(shown)
    figure, (axes,) = panels(height=min(max(0.36 * count + 1, 3), 10))
    axes.set_position((0.14, 0.16, 0.76, 0.82))
    mesh = axes.pcolormesh(values, cmap="RdBu_r", vmin=-1, vmax=1)
    figure.colorbar(mesh, cax=figure.add_axes((0.92, 0.16, 0.015, 0.82)), label="Correlation")
    axes.set_xticks(np.arange(count) + 0.5, names, rotation=45 if count <= 16 else 90)
    axes.set_yticks(np.arange(count) + 0.5, names)
    axes.invert_yaxis()
    axes.grid(False)
    if count <= 16:
        for (i, j), value in np.ndenumerate(values):
            colour = "white" if abs(value) > 0.6 else TRUTH
            axes.text(j + 0.5, i + 0.5, f"{value:.2f}", ha="center", va="center", color=colour)
    return figure
