"""The throughput and memory of `simid montecarlo`, as a Markdown table.

    python -m analysis.benchmarks.monte_carlo [--few 100] [--many 1000]

Each row is a whole command in a new process: start-up, all four methods in every trial, the store
and the report. The kernels are compiled beforehand. Needs a Unix, for the peak memory.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from analysis.support.markdown_table import print_table

COMMAND = """
import resource, sys
from simid.cli.main import main
status = main(sys.argv[1:])
whom = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
print(*(resource.getrusage(who).ru_maxrss for who in whom))
sys.exit(status)
"""
START = 4  # a study of this many trials stands for the start-up and the report
MEGABYTE = 1e6 if sys.platform == "darwin" else 1e6 / 1024


class Measurement(NamedTuple):
    seconds: float
    main_memory: float
    worker_memory: float
    statistics: Any


def measure(scenario: str, runs: int, jobs: int) -> Measurement:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--runs", str(runs), "--jobs", str(jobs), "--out", folder]
        began = time.perf_counter()
        printed = subprocess.check_output(
            [sys.executable, "-c", COMMAND, "montecarlo", scenario, *options]
        )
        seconds = time.perf_counter() - began
        statistics = json.loads(Path(folder, "summary.json").read_text())["statistics"]
    own, workers = (int(each) / MEGABYTE for each in printed.split()[-2:])
    return Measurement(seconds, own, workers, statistics)


def cells(runs: int, jobs: int, found: Measurement) -> list[str]:
    times = f"{found.seconds:.1f}", f"{runs / found.seconds:.2f}"
    worker = f"{found.worker_memory:.0f}" if jobs > 1 else "-"
    return [f"{runs:,}", str(jobs), *times, f"{found.main_memory:.0f}", worker]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenario", default="f4e-envelope")
    parser.add_argument("--few", type=int, default=100)
    parser.add_argument("--many", type=int, default=1000)
    options = parser.parse_args()

    measure(options.scenario, START, 1)
    starts = [measure(options.scenario, START, jobs).seconds for jobs in (1, 2)]
    studies = (options.few, 1), (options.few, 2), (options.many, 2)
    one, two, many = found = [measure(options.scenario, *study) for study in studies]
    heads = ["Trials", "Processes", "Time (s)", "Trials a second", "Main (MB)"]
    rows = [cells(*study, each) for study, each in zip(studies, found, strict=True)]
    print_table([*heads, "Largest worker (MB)"], rows)
    steady = (one.seconds - starts[0]) / (two.seconds - starts[1])
    same = "identical" if one.statistics == two.statistics else "DIFFERENT"
    print(
        f"On {options.few:,} trials, two processes give {one.seconds / two.seconds:.2f} times "
        f"the throughput of one ({steady:.2f} without start-up and report), with {same} "
        f"statistics. From {options.few:,} trials to "
        f"{options.many:,}, the main process's peak memory changes by "
        f"{many.main_memory / two.main_memory - 1:+.1%} and a worker's by "
        f"{many.worker_memory / two.worker_memory - 1:+.1%}."
    )


if __name__ == "__main__":
    main()
