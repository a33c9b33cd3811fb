"""The worst error of each method on published aircraft and on awkward spectra.

    python -m analysis.validation.sensitivity_accuracy

The tests use the same truth, aircraft and families of spectra, from `systems`.
"""

import warnings
from collections import Counter, defaultdict

import numpy as np

from analysis.support.markdown_table import print_table
from analysis.support.systems.aircraft import fleet
from analysis.support.systems.reference import error, reference, sums_error
from analysis.support.systems.spectra import FAMILIES, dense_system
from simid.sensitivity.engine import Engine

DT = 0.02
SAMPLES = 200
LONG = 1000
ORDERS = (2, 3, 4, 6, 8, 12, 16, 20, 30) * 4


def cases(rng):
    """The name of a group, a system and its twin for the reference."""
    for name, build in fleet().items():
        model = build()
        yield name.split()[0].replace("747-", "747, "), *[model.system(model.start)] * 2
    for family in FAMILIES:
        for n in ORDERS:
            yield family, *dense_system(family, n, rng)


def random_record(twin, inputs, samples, rng):
    """Random inputs and a hold; the exact outputs and their derivatives; and noisy outputs."""
    u = rng.normal(size=(samples, inputs))
    hold = rng.choice(["zero", "linear"])
    y, dy = reference(twin, u, DT, hold)
    measured = y + 0.1 * y.std(axis=0) * rng.normal(size=y.shape)
    return u, hold, y, dy, measured


def errors(system, twin, rng):
    """Those of cm-1979, cm, cm's normal equations and CLDE; and cm's route."""
    u, hold, y, dy, measured = random_record(twin, system.r, SAMPLES, rng)
    weights = np.ones(system.q)
    printed, cm, clde = (
        Engine(each).sensitivities(system, u, DT, hold) for each in ("cm-1979", "cm", "clde")
    )
    sums = Engine().normal_equations(system, u, measured, DT, weights, hold)
    found = error(printed, y, dy), error(cm, y, dy), sums_error(sums, measured, weights, y, dy)
    return np.nan_to_num([*found, error(clde, y, dy)], nan=np.inf, posinf=np.inf), cm.route


def long_error(system, twin, rng):
    """That of cm's normal equations on a record so long that Stein's equation may serve it."""
    u, hold, y, dy, measured = random_record(twin, system.r, LONG, rng)
    weights = np.ones(system.q)
    sums = Engine().normal_equations(system, u, measured, DT, weights, hold)
    return sums_error(sums, measured, weights, y, dy)


def main():
    warnings.simplefilter("ignore")  # cm-1979 warns, and overflows
    rng = np.random.default_rng(0)
    groups = defaultdict(list)
    long_rng = np.random.default_rng(1)
    long = defaultdict(list)
    for name, system, twin in cases(rng):
        groups[name].append(errors(system, twin, rng))
        long[name].append(long_error(system, twin, long_rng))
    rows = []
    for name, results in groups.items():
        worst = np.insert(np.max([e for e, _ in results], axis=0), 3, np.max(long[name]))
        routes = ", ".join(f"{k} {route}" for route, k in Counter(r for _, r in results).items())
        rows.append([name, *(f"{each:.0e}" for each in worst), routes])
    heads = ["Systems", "`cm-1979`", "`cm`", "its sums", "long sums", "`clde`", "Routes of `cm`"]
    print_table(heads, rows)


if __name__ == "__main__":
    main()
