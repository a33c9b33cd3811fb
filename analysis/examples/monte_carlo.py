"""A worked Monte Carlo study: how much probing does the F-4E need, and what does it cost?

Probing keeps the estimates fresh, and also disturbs the aircraft. This sweeps its amplitude while
the first guess, the sensor noise and the final flight condition vary from trial to trial.

    python analysis/examples/monte_carlo.py [RUNS]

The report goes to results/probing-study. If the script is stopped, running it again resumes.
"""

import sys
from pathlib import Path

import simid

FOLDER = Path("results/probing-study")
PROBING = "probing.de_cmd.amplitude"
RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 25

scenario = simid.load_scenario("f4e-envelope").with_values({"methods": ["cm", "fixed", "ideal"]})
names = scenario.model.parameter_names
last = len(scenario.settings.truth) - 1

# The first guess is also the truth unless that is stated, so state it before dispersing the guess.
start = dict(zip(names, scenario.model.start.tolist(), strict=True))
scenario = scenario.with_values({"truth[0].values": start})
dispersions = {
    "sensors.q.noise": {"uniform": [0.5, 3.0], "relative": True},
    f"truth[{last}].values.a21": {"normal": [1.0, 0.15], "relative": True},
    **{f"parameters.{name}": {"normal": [1.0, 0.1], "relative": True} for name in names},
}
amplitudes = [factor * scenario.value(PROBING) for factor in (0.0, 0.25, 1.0, 4.0)]

study = simid.monte_carlo(
    scenario,
    RUNS,
    dispersions=dispersions,
    sweep={PROBING: amplitudes},
    store=FOLDER / "trials.sqlite",
)

print("| Probing (rad) | Diverged | Chance below | Tracking RMS (g) | All estimates converged |")
print("|---|---|---|---|---|")
for point in study.statistics["points"]:
    cm = point["methods"]["cm"]
    divergence = cm["divergence"]
    median = cm["tracking_rms"]["median"] or float("nan")
    print(
        f"| {point['values'][PROBING]:g} | {divergence['count']} of {RUNS} "
        f"| {divergence['high']:.1%} | {median:.4f} | {cm['convergence_time']['count']} of {RUNS} |"
    )

worst = study.trials["cm.tracking_rms"].fillna(float("inf")).idxmax()
print("\nThe study:", simid.save(study, FOLDER))
print("Its worst trial:", simid.save(study.fly(worst), FOLDER / "worst"))
