"""Time a trial, a study and `simid run`, in turns with another checkout of simid.

    git worktree add ../first a22330f
    python -m analysis.benchmarks.trial ../first [TRIALS]

Each figure is the median over the turns, with compiled kernels and each checkout's own
f4e-envelope.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FLY = """
import simid, sys, time
scenario = simid.load_scenario("f4e-envelope")
scenario = scenario.with_values({"methods": ["cm", "clde", "fixed", "ideal"]})
simid.simulate(scenario)
start = time.perf_counter()
%s
print(time.perf_counter() - start)
"""
TRIAL = FLY % "[simid.simulate(scenario, seed) for seed in range(4)]"
STUDY = FLY % "simid.monte_carlo(scenario, int(sys.argv[1]))"


def python(checkout, *arguments):
    """What a fresh interpreter printed, and how long it took."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        paths = os.environ | {"PYTHONPATH": str(checkout)}
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=folder, env=paths, stdout=subprocess.PIPE, check=True)
        return done.stdout, time.perf_counter() - start


def main(other, trials="100"):
    checkouts = Path(__file__).resolve().parents[2], Path(other).resolve()
    cases = {
        "one trial": (3, lambda at: float(python(at, "-c", TRIAL)[0]) / 4),
        "simid run": (3, lambda at: python(at, "-m", "simid", "run", "f4e-envelope")[1]),
        f"{trials} trials": (1, lambda at: float(python(at, "-c", STUDY, trials)[0])),
    }
    print("| | This checkout, s | The other, s | Ratio |\n|---|---|---|---|")
    for name, (turns, seconds) in cases.items():
        times = [[seconds(each) for each in checkouts] for _ in range(turns)]
        here, there = map(statistics.median, zip(*times, strict=True))
        print(f"| {name} | {here:.3g} | {there:.3g} | {there / here:.1f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
