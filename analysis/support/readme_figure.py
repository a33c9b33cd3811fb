"""Draw docs/images/f4e-rough.png from a run with seed 0."""

from pathlib import Path

import simid
from simid.report import style

run = simid.simulate(simid.load_scenario("f4e-rough"), methods=["best-fixed", "cm"])
history = run.flights["cm"].identification
figure, (tracking, *panels) = style.panels(3, columns=1, height=1.3, xlabel="Time (s)")
for method, flight in run.flights.items():
    tracking.plot(flight.time, flight.error[:, 0], **style.method_style(method))
tracking.set_ylabel("Error in nz (g)")
labels = {"a21": "a21 (rad/s² per g)", "a23": "a23 (1/s²)"}
for axes, (name, label) in zip(panels, labels.items(), strict=True):
    i = history.parameter_names.index(name)
    axes.plot(run.time, run.truth[:, i], color=style.TRUTH, label="truth")
    axes.plot(history.time, history.theta[:, i], **style.method_style("cm"))
    axes.set_ylabel(label)
style.legend(figure)
figure.savefig(Path(__file__).parents[2] / "docs/images/f4e-rough.png", dpi=100)
