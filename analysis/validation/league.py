"""The league table: every built-in estimator, and the best fixed gains, on every built-in scenario.

    python -m analysis.validation.league [--seeds N] [SCENARIO...]

Each figure is the median over the seeds, with default settings for every estimator.
"""

import argparse

import numpy as np

import simid
from analysis.support.markdown_table import print_table
from simid.base.work import operations
from simid.files.scenarios import built_in
from simid.simulation.simulate import simulate_compiled

ESTIMATORS = ("cm", "clde", "ekf", "rls")
SETTLING = 5.0


def figures(run, method):
    """Tracking over ideal's; the RMS parameter error; coverage; recovery time; Mflop/s."""
    flight = run.flights[method]
    ideal = run.flights["ideal"]
    tracking = np.inf if flight.diverged else flight.tracking_rms / ideal.tracking_rms
    if not (history := flight.identification):
        return tracking, *[np.nan] * 4
    error = history.theta - run.truth_at(history.time)
    shares = error / np.abs(run.truth).max(axis=0)
    work = sum(operations(cycle.estimator.phases(1)) for cycle in flight.work)
    accuracy = np.sqrt(np.mean(shares[history.time > SETTLING] ** 2))
    covered = np.mean(np.abs(error) < 1.96 * history.stderr)
    return (
        tracking,
        100 * accuracy,
        100 * covered,
        recovery(run, history, error),
        work / flight.time[-1] / 1e6,
    )


def recovery(run, history, error):
    """The time from a jump until the estimates have, for good, covered three quarters of it.

    The jump and the error are both taken as relative to the parameters, at the median of those
    that jumped, so that one which the data cannot show does not decide.
    """
    jumps = [each["time"] for each in run.scenario.value("truth") if each["jump"]]
    if not jumps:
        return np.nan
    before, after = run.truth_at(np.array([jumps[0] - 0.1, jumps[0]]))
    left = np.median(np.abs(error[:, before != after] / (after - before)[before != after]), axis=1)
    late = np.flatnonzero(left > 0.25)[-1] + 1
    return history.time[late] - jumps[0] if late < len(left) else np.inf


def row(name, seeds):
    scenario = simid.load_scenario(name)
    found = {}
    scenario = scenario.with_values({"identifier": {"rate": scenario.value("identifier.rate")}})
    for method in (*ESTIMATORS, "best-fixed"):
        try:
            runs = [simulate_compiled(scenario, seed, [method, "ideal"]) for seed in range(seeds)]
            found[method] = np.median([figures(run, method) for run in runs], axis=0)
        except simid.InputError:  # rls needs every state measured, and JSBSim its extra
            found[method] = np.full(5, np.nan)

    def cell(column, methods, form):
        values = (found[method][column] for method in methods)
        return " / ".join(
            "-" if np.isnan(x) else "∞" if np.isinf(x) else format(x, form) for x in values
        )

    rivals = ("cm", "ekf", "rls")
    cells = [cell(k, rivals, form) for k, form in ((1, ".1f"), (2, ".0f"), (3, ".1f"))]
    return [
        f"`{name}`",
        cell(0, (*rivals, "best-fixed"), ".2f"),
        *cells,
        cell(4, ESTIMATORS, ".3g"),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help="names or files; by default the built-in ones")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    heads = [
        "Scenario",
        "Tracking × ideal: cm / ekf / rls / best-fixed",
        "Error of θ̂ (%): cm / ekf / rls",
        "Covered (%)",
        "Recovery (s)",
        "Mflop/s: cm / clde / ekf / rls",
    ]
    print_table(heads, (row(name, options.seeds) for name in options.scenarios or built_in()))
