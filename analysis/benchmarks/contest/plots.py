"""The plots of the sensitivity benchmark."""

import numpy as np
from matplotlib.figure import Figure

from simid.report.style import METHOD_COLOURS

PEERS = {"JAX": ("#333333", "s"), "CasADi": ("#777777", "^"), "SciPy": ("#aaaaaa", "D")}


def draw(found, counts, costs, folder):
    """Write contenders.png and parameters.png."""
    figure, axes = _figure("Problem", "Median time of a call (ms)")
    for name in next(iter(found.values())):
        times = [
            1e3 * np.median(figures[name].times) for figures in found.values() if name in figures
        ]
        colour, marker = PEERS.get(name) or (METHOD_COLOURS[name], "o")
        axes.semilogy(times, color=colour, marker=marker, label=name)
    axes.set_xticks(range(len(found)), [f"n = {n}, p = {p}\nN = {k}" for n, _, p, k in found])
    _save(figure, folder / "contenders.png")

    figure, axes = _figure("Parameters, p (n = 8, r = 3)", "Cost of one more sample (µs)")
    for method, cost in costs.items():
        axes.plot(counts, cost, color=METHOD_COLOURS[method], marker="o", label=method)
    axes.set_ylim(bottom=0)
    _save(figure, folder / "parameters.png")


def _figure(xlabel, ylabel):
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.grid(alpha=0.3)
    return figure, axes


def _save(figure, path):
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=130)
