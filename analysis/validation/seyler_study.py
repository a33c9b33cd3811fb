"""Repeat Seyler's 1979 study of the inverse Vandermonde matrix, and add what he left open.

Prints Markdown tables, and writes each as a plot and as CSV with every point.
"""

import argparse
import warnings
from pathlib import Path

from scipy.linalg import LinAlgWarning

from analysis.support.markdown_table import print_table
from analysis.validation.seyler import inverses, sensitivities
from analysis.validation.seyler.sweep import plot, worst, write_csv

ERROR_LABEL = "relative error, cut off at 1000"
ERROR_LIMITS = (1e-17, 1e3)


def publish(folder, name, title, sweeps, table, ylabel=ERROR_LABEL, limits=ERROR_LIMITS):
    """Print one part's table and save its plot and its points."""
    print_table(*table, f"### {title}")
    plot(sweeps, folder / f"{name}.png", title, ylabel, limits)
    write_csv(sweeps, folder / f"{name}.csv")


def inverse_accuracy(folder):
    """Against exact arithmetic, with each eigenvalue once, twice, and in a shorter word."""
    for name, title, multiplicity, single in [
        ("distinct", "Error of the inverse, distinct eigenvalues", 1, False),
        ("doubled", "Error of the inverse, every eigenvalue doubled", 2, False),
        ("float32", "Error of the inverse in float32, distinct eigenvalues", 1, True),
        ("float32_doubled", "Error of the inverse in float32, every eigenvalue doubled", 2, True),
    ]:
        with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
            sweeps = inverses.accuracy(multiplicity, single)
        publish(folder, name, title, sweeps, worst(sweeps))


def inverse_time(folder):
    """Seyler's Figure 4."""
    sweeps = inverses.timing()
    rows = [
        [sweep.title, sweep.x[i], *(f"{time:.0f}" for time in sweep.points[i].values())]
        for sweep in sweeps
        for i in (1, -1)
    ]
    table = ["Eigenvalues", "Order", *sweeps[0].series()], rows
    publish(folder, "time", "Time for one inverse, µs", sweeps, table, "time (µs)", None)


def sensitivity_accuracy(folder):
    """Against the exponential of the augmented matrix."""
    sweeps, routes = sensitivities.accuracy()
    header, rows = worst(sweeps)
    for row, taken in zip(rows, routes, strict=True):
        row.append(", ".join(f"{count} {route}" for route, count in taken.items()))
    table = [*header, "Routes of cm"], rows
    publish(folder, "sensitivities", "Error of the sensitivities", sweeps, table)


PARTS = {"inverse": inverse_accuracy, "time": inverse_time, "sensitivities": sensitivity_accuracy}


def main():
    """Run the parts that the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="run one part")
    parser.add_argument("--out", type=Path, default=Path("results/seyler"), help="plots go here")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in [arguments.only] if arguments.only else PARTS:
        PARTS[name](arguments.out)
    print(f"Plots and CSV files are in {arguments.out}")


if __name__ == "__main__":
    main()
