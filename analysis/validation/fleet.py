"""The six built-in vehicles through what every real aircraft meets, with no tuning.

    python -m analysis.validation.fleet [--seeds N] [--method NAME]

A flight fails if it diverges, tracks more than 10% worse than gains fixed at the true start, or
ends with an estimate over five standard errors from the truth. The exit status is then 1.
"""

import argparse
import sys

import numpy as np

import simid
from analysis.support.markdown_table import print_table
from simid.simulation.simulate import simulate_compiled

ANGLE, RATE, SURFACE = np.radians([0.5, 0.2, 1.0]).round(4)
# For each vehicle: its sensors' offsets; their delay; and the state, airspeed and gain of its gust.
TROUBLES = {
    "citation": (
        {"alpha": ANGLE, "theta": ANGLE, "q": RATE, "de": SURFACE},
        0.04,
        {"alpha": {"speed": 420, "gain": 1 / 420}},
    ),
    "navion-pitch": (
        {"u": 2.0, "w": 1.5, "q": RATE, "theta": ANGLE, "de": SURFACE},
        0.04,
        {"w": {"speed": 176}},
    ),
    "himat": (
        {"v": 0.5, "alpha": ANGLE, "q": RATE, "theta": ANGLE, "de": SURFACE},
        0.02,
        {"alpha": {"speed": 900, "gain": 1 / 900}},
    ),
    "admire": (
        {"alpha": ANGLE, "beta": ANGLE, "p": RATE, "q": RATE, "r": RATE, "dc": SURFACE},
        0.04,
        {"alpha": {"speed": 237, "gain": 1 / 237}},
    ),
    "lynx": (
        {"theta": ANGLE, "phi": ANGLE, "p": RATE, "q": RATE, "r": RATE, "vz": 0.5, "lon": 1.0},
        0.04,
        {"vz": {"speed": 20, "length": 100, "gain": 0.5}},
    ),
    "missile": (
        {"alpha": ANGLE, "q": RATE, "nz": 0.1, "de": SURFACE},
        0.01,
        {"alpha": {"speed": 3110, "gain": 1 / 3110}},
    ),
}
CONDITIONS = ("clean", "offsets", "delay", "rough air", "no probing", "everything", "cruise")
SETTLING = 10.0
CRUISE = 600.0


def troubled(vehicle, condition, cruise=CRUISE):
    """The scenario, and the time from which its tracking counts.

    Gusts are of 3 ft/s, or 6 in rough air. "everything" adds noise on the surfaces' sensors to the
    offsets, the delay and the gusts. A cruise has no damage and no probing, but offsets and gusts:
    two doublets, a long time hands off, and two more.
    """
    scenario = simid.load_scenario(vehicle)
    offsets, delay, gusts = TROUBLES[vehicle]
    model = scenario.model
    values = {}
    if condition in ("offsets", "everything", "cruise"):
        values |= {f"sensors.{name}.bias": float(size) for name, size in offsets.items()}
    if condition in ("delay", "everything"):
        values |= {f"sensors.{name}.delay": delay for name in model.outputs}
    if condition in ("rough air", "everything", "cruise"):
        sigma = 6.0 if condition == "rough air" else 3.0
        values["turbulence"] = {name: gust | {"sigma": sigma} for name, gust in gusts.items()}
    if condition == "everything":
        values |= {
            f"sensors.{name}.noise": scenario.value(f"probing.{name}.amplitude") / 10
            for name in model.inputs
        }
    if condition in ("no probing", "cruise"):
        values["probing"] = {}
    if condition != "cruise":
        return scenario.with_values(values), SETTLING
    values |= {"truth": scenario.value("truth")[:1], "duration": cruise + 50}
    for name, signal in scenario.value("pilot").items():
        if width := signal["width"]:
            edges = (
                signal["start"]
                + width * np.add.outer([0, (cruise + 20) / width], np.arange(6)).ravel()
            )
            steps = {"shape": "steps", "times": edges.tolist(), "values": [1, -1, 0] * 4}
            values[f"pilot.{name}"] = signal | steps | {"width": None, "period": None}
    return scenario.with_values(values), cruise + 20


def scores(scenario, start, seed, method="cm"):
    """The error over fixed's and over ideal's, the worst final miss in standard errors, and the
    share of all estimates whose 95% interval held the truth."""
    run = simulate_compiled(scenario, seed, [method, "fixed", "ideal"])
    own, fixed, ideal = (
        np.inf if f.diverged else f.tracking_rms_after(start) for f in run.flights.values()
    )
    history = run.flights[method].identification
    misses = np.abs(history.theta - run.truth_at(history.time)) / history.stderr
    ratios = (own / fixed, own / ideal) if own < np.inf else (np.inf, np.inf)
    return *ratios, misses[-1].max(), np.mean(misses < 1.96)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--method", default="cm")
    options = parser.parse_args()
    rows = []
    failed = 0
    for condition in CONDITIONS:
        cases = [troubled(vehicle, condition) for vehicle in TROUBLES]
        found = [
            scores(*case, seed, options.method) for case in cases for seed in range(options.seeds)
        ]
        fixed, ideal, miss, covered = np.transpose(found)
        failures = int(np.sum(~((fixed <= 1.1) & (miss <= 5))))
        figures = np.median(fixed), fixed.max(), np.median(ideal)
        rows.append(
            [
                condition,
                (f"{failures} of {len(found)}"),
                *(f"{x:.2f}" for x in figures),
                f"{miss.max():.1f}",
                f"{covered.mean():.0%}",
            ]
        )
        failed += failures
    heads = [
        "Condition",
        "Failed",
        "× fixed, median",
        "worst",
        "× ideal, median",
        ("Worst final miss (σ)"),
        "Covered",
    ]
    print_table(heads, rows)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
