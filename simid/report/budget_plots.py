"""The figures of a timing budget."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure

from simid.computer.graph import SECOND
from simid.report import style
from simid.report.text import tracking_label
from simid.studies.budget_result import Budget, Outcome


def latencies(budget: Budget) -> Figure:
    """Each cycle's latency at the time that it started."""
    figure, (axes,) = style.panels(height=2.8)
    for method, each in budget.methods.items():
        starts = [schedule.start / SECOND for schedule in each.schedules]
        colour = style.method_colour(method)
        size = 14 if method == "cm" else 5
        axes.scatter(*style.thin(starts, 1e3 * each.latencies), s=size, color=colour, label=method)
    _deadline(axes, budget)
    axes.set(xlabel="Time (s)", ylabel="Latency (ms)")
    style.legend(figure)
    return figure


def speed_up(budget: Budget) -> Figure:
    """Speed-up, and the latency of the slowest cycle, against the number of workers."""
    figure, (gain, worst) = style.panels(2, columns=2, height=3.4)
    for method, each in budget.methods.items():
        workers = [row.workers for row in each.scaling]
        ratio = [row.speed_up for row in each.scaling]
        slowest = np.array([row.worst_s for row in each.scaling])
        gain.plot(workers, ratio, marker="o", **style.method_style(method))
        worst.plot(workers, 1e3 * slowest, marker="o", **style.method_style(method))
    gain.set_ylim(0, 1.3 * gain.get_ylim()[1])
    gain.plot(workers, workers, color=style.MUTED, label="perfect speed-up")
    _deadline(worst, budget)
    for axes, label in ((gain, "Speed-up of the mean cycle"), (worst, "Worst latency (ms)")):
        axes.set(xlabel="Workers", ylabel=label, xlim=(0, 1.03 * workers[-1] + 0.5))
        axes.locator_params(axis="x", integer=True)
    style.legend(figure)
    return figure


def _deadline(axes: Axes, budget: Budget) -> None:
    """Draw the deadline, unless it is so far above the latencies that it would flatten them."""
    deadline = 1e3 * budget.deadline_s
    if deadline < 4 * axes.get_ylim()[1]:
        axes.axhline(deadline, color=style.ALARM, linestyle="--", label="deadline")
    axes.set_ylim(bottom=0)


def tracking(budget: Budget) -> Figure:
    """Tracking error and the number of redesigns against the speed of a worker."""
    figure, (error, gains) = style.panels(
        2, height=2.6, xlabel="Scalar speed of a worker (Mflop/s)"
    )
    speed = budget.processor.speed / 1e6
    for method, each in budget.methods.items():
        _outcomes(error, gains, method, speed, each.clocks)
    for name, flight in budget.baselines.items():
        if not flight.diverged:
            error.axhline(flight.tracking_rms, **style.method_style(name))
    gains.set(xscale="log", ylabel="Redesigns in the flight", ylim=(0, None))
    gains.margins(x=0.03)
    clocks = next(iter(budget.methods.values())).clocks
    overloaded = speed * clocks[0].clock * clocks[0].control_load
    for axes in (error, gains):
        axes.axvline(speed, color=style.MUTED, linestyle=":", label="this processor")
        if clocks[0].control_load >= 1:
            left = speed * clocks[0].clock / 1.2
            label = "control overloads its worker"
            axes.axvspan(left, overloaded, color=style.MUTED, alpha=0.15, linewidth=0, label=label)
    error.set_ylabel(tracking_label(budget.scenario))
    error.set_ylim(0, 1.05 * error.get_ylim()[1])
    style.legend(figure)
    return figure


def _outcomes(error: Axes, gains: Axes, method: str, speed: float, flights: list[Outcome]) -> None:
    speeds = speed * np.array([flight.clock for flight in flights])
    diverged = np.array([flight.diverged for flight in flights], dtype=bool)
    rms = np.where(diverged, np.nan, [flight.tracking_rms for flight in flights])
    redesigns = [flight.redesigns for flight in flights]
    colour = style.method_colour(method)
    error.plot(speeds, rms, **style.method_style(method))
    faces = ["white" if flight.deadline_misses else colour for flight in flights]
    error.scatter(speeds, rms, facecolors=faces, edgecolors=colour, zorder=3)
    gains.plot(speeds, redesigns, marker=".", **style.method_style(method))
    if diverged.any():
        lost = speeds[diverged]
        error.plot(
            lost,
            np.full(len(lost), 0.97 if method == "cm" else 0.9),
            "x",
            color=colour,
            transform=error.get_xaxis_transform(),
            label=f"{method} diverged",
        )


def crossover(budget: Budget) -> Figure:
    """A grid of n and p, with the ratio of the two latencies in each cell."""
    figure, (axes,) = style.panels(height=3.6)
    orders = sorted({size.n for size in budget.sizes})
    counts = sorted({size.p for size in budget.sizes})
    ratios = np.full((len(orders), len(counts)), np.nan)
    for size in budget.sizes:
        row = orders.index(size.n)
        column = counts.index(size.p)
        ratio = size.clde_s / size.cm_s
        ratios[row, column] = ratio
        axes.text(column, row, f"{ratio:.2f}", ha="center", va="center")
    colours = [style.METHOD_COLOURS["clde"], "white", style.METHOD_COLOURS["cm"]]
    axes.pcolormesh(
        np.arange(len(counts) + 1) - 0.5,
        np.arange(len(orders) + 1) - 0.5,
        ratios,
        cmap=LinearSegmentedColormap.from_list("winner", colours),
        norm=LogNorm(1 / 4, 4),
        alpha=0.7,
    )
    axes.set_xticks(range(len(counts)), map(str, counts))
    axes.set_yticks(range(len(orders)), map(str, orders))
    axes.set(xlabel="Parameters, p", ylabel="States, n")
    axes.grid(False)
    for method in ("cm", "clde"):
        label = f"{method} is the quicker"
        axes.fill([], [], color=style.METHOD_COLOURS[method], alpha=0.7, label=label)
    style.legend(figure)
    return figure
