"""The figures of a run that show how the aircraft flew, and how its computer kept up."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simid.base.arrays import Floats
from simid.report import style
from simid.report.estimates import TIME, mark_deadline
from simid.report.gantt import gantt_figure
from simid.report.text import with_unit
from simid.simulation.result import Flight, Run

_MILLISECOND = 1e6
_SECOND = 1e9


def tracking(run: Run) -> Figure:
    """Each commanded output beside its reference, and below it the difference."""
    model = run.scenario.model
    longest = max(run.flights.values(), key=lambda flight: len(flight.time))
    figure, panels = style.panels(2 * len(longest.tracked), height=2.0, xlabel=TIME)
    for j, name in enumerate(longest.tracked):
        outputs = {m: f.outputs[:, model.outputs.index(name)] for m, f in run.flights.items()}
        errors = {m: outputs[m] - f.reference[:, j] for m, f in run.flights.items()}
        response, error = panels[2 * j : 2 * j + 2]
        reference = style.thin(longest.time, longest.reference[:, j])
        response.plot(*reference, color=style.TRUTH, linewidth=0.8, label="reference", zorder=3)
        _histories(response, run, outputs)
        _histories(error, run, errors)
        response.set_ylabel(label := with_unit(name, model.tables.model.units))
        error.set_ylabel(f"Error in {label}")
    style.legend(figure)
    return figure


def effort(run: Run) -> Figure:
    """The position of each control surface."""
    model = run.scenario.model
    figure, panels = style.panels(len(model.inputs), height=2.0, xlabel=TIME)
    for j, (axes, name) in enumerate(zip(panels, model.inputs, strict=True)):
        _histories(axes, run, {m: flight.surfaces[:, j] for m, flight in run.flights.items()})
        axes.set_ylabel(with_unit(name, model.tables.model.units))
    style.legend(figure)
    return figure


def _histories(axes: Axes, run: Run, values: dict[str, Floats]) -> None:
    """A line for each flight, the adaptive ones on top. Those that diverged may leave the panel."""
    flights = sorted(run.flights.values(), key=lambda f: (f.diverged, bool(f.identification)))
    for flight in flights:
        if flight.diverged and not flights[0].diverged:
            axes.set_ylim(axes.get_ylim())
        look = style.method_style(flight.method)
        look.update(linewidth=1.0, zorder=2.5 if flight.identification else 2)
        axes.plot(*style.thin(flight.time, values[flight.method]), **look)
        if flight.diverged_at is not None:
            label = f"{flight.method} diverged"
            axes.axvline(flight.diverged_at, color=look["color"], linestyle=":", label=label)


def latency(flights: Sequence[Flight]) -> Figure:
    """How long each cycle took, beside its deadline."""
    figure, (axes,) = style.panels(height=2.2, xlabel=TIME)
    for flight in flights:
        start, finish, deadline = np.array([each[:3] for each in flight.schedules], float).T
        line = style.thin(start / _SECOND, (finish - start) / _MILLISECOND)
        axes.plot(*line, **style.method_style(flight.method))
    mark_deadline(axes, (deadline - start).max() / _MILLISECOND, "Latency (ms)")
    style.legend(figure)
    return figure


def timeline(flights: Sequence[Flight]) -> Figure:
    """The workers during each method's slowest cycle."""
    return gantt_figure({f.method: [max(f.schedules, key=lambda s: s.latency)] for f in flights})
