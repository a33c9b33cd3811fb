"""One panel of the study as data, and its plot, table and CSV."""

import csv
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from simid.report.style import METHOD_COLOURS

_COLOURS = {
    "product": "#0072b2",
    "partial-fractions": "#d55e00",
    "hermite": "#009e73",
    "kaufman": "#cc79a7",
    "numpy.linalg.inv": "#555555",
    "LU": "#555555",
    "product, kernel alone": "#56b4e9",
    **METHOD_COLOURS,
}
BOUND = ", Seyler's bound"


@dataclass(frozen=True)
class Sweep:
    """`points[i]` holds each method's figure at `x[i]`."""

    title: str
    xlabel: str
    x: list[float]
    points: list[dict[str, float]]
    log_x: bool = False

    def series(self):
        """Each method's figures along x."""
        return {name: [point[name] for point in self.points] for name in self.points[0]}


def worst(sweeps):
    """The cells of a table with each method's largest error in each sweep: header, then rows."""
    rows = [
        [sweep.title, *(_short(max(errors)) for errors in sweep.series().values())]
        for sweep in sweeps
    ]
    return ["Systems", *sweeps[0].series()], rows


def _short(error):
    if not error:
        return "0"
    return f"{error:.0e}".replace("e-0", "e-").replace("e+0", "e+") if error < np.inf else "fails"


def plot(sweeps, path, title, ylabel, limits=None):
    """Save the sweeps side by side. Figures beyond `limits` are drawn at the limit."""
    columns = min(len(sweeps), 3)
    rows = -(-len(sweeps) // columns)
    figure = Figure(figsize=(max(4.2 * columns, 8), 3.2 * rows + 1), layout="constrained")
    for index, sweep in enumerate(sweeps):
        axes = figure.add_subplot(rows, columns, index + 1, yscale="log")
        for name, values in sweep.series().items():
            shown = np.clip(values, *limits) if limits else values
            # Kaufman's line often lies exactly on that of partial fractions.
            line = ":" if name.endswith(BOUND) else "+--" if name == "kaufman" else ".-"
            axes.plot(sweep.x, shown, line, color=_COLOURS[name.removesuffix(BOUND)], label=name)
        axes.set(title=sweep.title, xlabel=sweep.xlabel, ylabel="" if index % columns else ylabel)
        if limits:
            axes.set_ylim(limits[0] / 3, limits[1] * 3)
        if sweep.log_x:
            axes.set_xscale("log")
        else:
            axes.locator_params(axis="x", integer=True)
        axes.grid(color="#e6e8eb")
    figure.suptitle(title)
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def write_csv(sweeps, path):
    """Every point, one a row."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["systems", "against", "x", *sweeps[0].series()])
        for sweep in sweeps:
            for x, point in zip(sweep.x, sweep.points, strict=True):
                writer.writerow([sweep.title, sweep.xlabel, x, *point.values()])
