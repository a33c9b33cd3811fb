"""Switch off each heuristic of the identifier, the guard and the monitors in turn, and fly.

    python -m analysis.validation.heuristics [--seeds N] [--out FOLDER] [WORD...]

Each heuristic gets a process of its own, which edits one module as it imports it. With words, only
the heuristics whose description or place holds one of them are tried. Scores that are already in
the folder are used again, so empty it after changing the code.
"""

import argparse
import json
import multiprocessing
from pathlib import Path

import numpy as np

from analysis.support.markdown_table import print_table
from analysis.validation.heuristics.switches import SWITCHES, fly_without

WRONG = 5.0  # standard errors


def scores(switch, seeds, folder):
    """The flights' names, and their scores as columns."""
    name = "all-on" if switch is None else f"{switch.module}.{switch.name}={switch.off}"
    file = folder / f"{name.replace('*', '^')} x{seeds}.json"
    if not file.exists():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            file.write_text(json.dumps(pool.apply(fly_without, (switch, seeds))))
    found = json.loads(file.read_text())
    return [each.partition(" #")[0] for each in found], np.transpose(list(found.values()))


def failures(columns):
    """The flights that diverged, ended confidently wrong, or raised the wrong alarms."""
    tracking, _, miss, _, wrong_alarms = columns
    return int(np.sum(np.isinf(tracking) | (miss > WRONG) | (wrong_alarms > 0)))


def changes(names, off, on):
    """The mean change of a figure in per cent, and the flight that gained most by the heuristic."""
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.nan_to_num(off / on, nan=1.0, posinf=np.inf)
    flown = np.isfinite(ratios) & (ratios > 0)
    mean = np.expm1(np.log(ratios[flown]).mean())
    worst = ratios.argmax()
    if ratios[worst] < 1.005:
        return f"{100 * mean:+.1f}", "none"
    loss = "diverges" if np.isinf(ratios[worst]) else f"×{ratios[worst]:.2f}"
    return f"{100 * mean:+.1f}", f"{loss}: {names[worst]}"


def row(switch, names, off, on):
    return [
        switch.heuristic,
        f"`{switch.module.rpartition('.')[2]}.{switch.name}`",
        f"{failures(off) - failures(on):+d}",
        *changes(names, off[0], on[0]),
        *changes(names, off[1], on[1]),
        f"{100 * (off[3].mean() - on[3].mean()):+.1f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("results/heuristics"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    chosen = [
        each for each in SWITCHES if any(word in repr(each) for word in options.words or [""])
    ]
    names, on = scores(None, options.seeds, options.out)
    print(f"With every heuristic, {failures(on)} of {len(names)} flights fail.\n")
    rows = (row(each, *scores(each, options.seeds, options.out), on) for each in chosen)
    heads = ["Heuristic", "Where", "Failures", "Tracking (%)", "Its worst loss"]
    print_table([*heads, "Error of θ̂ (%)", "Its worst loss", "Covered (points)"], rows)


if __name__ == "__main__":
    main()
