"""Does a calibrated profile predict cycles that it has not seen?

    python -m analysis.benchmarks.calibration

Fits a profile to random models, as `simid calibrate` does, and compares it with the cycles of each
built-in scenario on one thread. Both sets are timed in the same rounds, so that a change in the
host's speed meets them alike. A cycle's time is the median of five. The exit status is 1 if a
scenario's mean cycle is mispredicted by more than 30%.
"""

import sys

import simid
from analysis.support.markdown_table import print_table
from simid.files.scenarios import built_in
from simid.studies.calibration import Comparison, compare, fit_profile, workloads
from simid.studies.host_timing import time_flights

TOLERANCE = 0.3


def flyable() -> list[simid.Scenario]:
    """The built-in scenarios, without those that need an extra which is not installed."""
    found = []
    for name in built_in():
        try:
            scenario = simid.load_scenario(name)
            simid.simulate(scenario, methods=["fixed"])
        except simid.InputError as reason:
            print(f"Left out {name}: {reason}\n")
        else:
            found.append(scenario)
    return found


def cells(row: Comparison) -> list[str]:
    """One line of the table."""
    times = (f"{1e6 * seconds:,.0f}" for seconds in (row.measured_s, row.predicted_s))
    return [f"`{row.name}`", f"`{row.method}`", *times, f"{row.error:+.0%}"]


def main() -> int:
    """Print the table and return the exit status."""
    scenarios = flyable()
    timings = time_flights([*workloads(), *scenarios], repeats=5)
    unseen = {scenario.name for scenario in scenarios}
    profile = fit_profile([timing for timing in timings if timing.name not in unseen])
    rows = [compare(profile, timing) for timing in timings if timing.name in unseen]
    print_table(
        ["Scenario", "Method", "Measured cycle, µs", "Predicted, µs", "Error"], map(cells, rows)
    )
    worst = max(abs(row.error) for row in rows)
    print(
        f"The worst error is {worst:.0%}. The profile has {profile.speed / 1e9:.2g} Gflop/s in "
        f"scalar code and {profile.speed * profile.simd / 1e9:.2g} Gflop/s in vector loops."
    )
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
