"""Time and peak memory of `simid.read_log` on logs of a million rows, each in a new process."""

import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np

import simid
from analysis.support.markdown_table import print_table
from analysis.support.measuring import process_peak

ROWS = 1_000_000
COLUMNS = ("de", "alpha", "q", "az", "theta")
KINDS = ("CSV", "CSV, decimal commas", "CSV, ISO dates and a slow column", "MATLAB")


def write(kind: str, path: Path) -> None:
    """A time and five signals at 100 Hz."""
    import pandas as pd
    from scipy.io import savemat

    values = np.random.default_rng(0).normal(size=(ROWS, len(COLUMNS))).round(5)
    frame = pd.DataFrame(values, columns=COLUMNS)
    k = np.arange(ROWS)
    frame.insert(0, "t", k / 100)
    if "ISO" in kind:
        frame["t"] = np.datetime_as_string(np.datetime64("2024-01-01T23:00:00.000") + 10 * k)
        frame.loc[k % 5 > 0, "q"] = np.nan
    if kind == "MATLAB":
        savemat(path, {name: frame[name].to_numpy() for name in frame}, appendmat=False)
    else:
        marks = {"sep": ";", "decimal": ","} if "commas" in kind else {}
        frame.to_csv(path, index=False, **marks)


def measure(path: Path) -> tuple[int, float, float]:
    """The samples read, the processor seconds, and the whole process's peak in megabytes."""
    table = {
        "states": ["alpha", "q"],
        "inputs": ["de"],
        "A": [[-1, 1], [-3, -1]],
        "B": [[0], ["b"]],
    }
    model = simid.Model({"model": table, "parameters": {"b": 1}})
    read_log = simid.read_log
    before = time.process_time()
    (manoeuvre,) = read_log(path, model).manoeuvres
    seconds = time.process_time() - before
    return len(manoeuvre.u), seconds, process_peak()


def rows():
    """Write and read each kind of log."""
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, context.Pool(1, maxtasksperchild=1) as pool:
        path = Path(folder, "log")
        for kind in KINDS:
            pool.apply(write, (kind, path))
            samples, seconds, peak = pool.apply(measure, (path,))
            size = path.stat().st_size / 1e6
            yield kind, f"{size:.0f}", f"{samples:,}", f"{seconds:.1f}", f"{peak:.0f}"


if __name__ == "__main__":
    print_table(["Log", "File, MB", "Samples", "Time, s", "Peak memory, MB"], rows())
