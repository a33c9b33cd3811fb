"""How well the loop flies over many seeds, and how fast it is simulated.

python -m analysis.validation.flight_study [--seeds N]
"""

import argparse
from collections.abc import Iterator

import numpy as np

import simid
from analysis.support.markdown_table import print_table
from simid.base.arrays import Floats
from simid.simulation.result import Run
from simid.simulation.simulate import simulate_compiled


def runs(name: str, seeds: int, methods: str, values: dict | None = None) -> Iterator[Run]:
    scenario = simid.load_scenario(name).with_values(values or {})
    return (simulate_compiled(scenario, seed, methods.split()) for seed in range(seeds))


def errors(run: Run) -> Floats:
    """The relative error of each parameter at each cycle."""
    history = run.flights["cm"].identification
    return np.abs(history.theta / run.truth_at(history.time) - 1)


def rough(seeds: int) -> Iterator[dict[str, float]]:
    for run in runs("f4e-rough", seeds, "cm ideal fixed best-fixed"):
        cm, *others = run.flights.values()
        yield {
            f"tracking error, `cm` over `{other.method}`": cm.tracking_rms / other.tracking_rms
            for other in others
        } | {"worst final parameter error (%)": 100 * errors(run)[-1].max()}


def envelope(seeds: int) -> Iterator[dict[str, float]]:
    instant = runs("f4e-envelope", seeds, "cm clde", {"computer.instant": True})
    for run, pair in zip(runs("f4e-envelope", seeds, "cm best-fixed ideal"), instant, strict=True):
        cm, fixed, ideal = run.flights.values()
        routes = cm.identification.routes
        first, second = (flight.identification.theta for flight in pair.flights.values())
        yield {
            "tracking error, `cm` over `ideal`": cm.tracking_rms / ideal.tracking_rms,
            "tracking error, `cm` over `best-fixed`": cm.tracking_rms / fixed.tracking_rms,
            "worst final parameter error (%)": 100 * errors(run)[-1].max(),
            "passes not by the inverse (%)": 100
            - 100 * routes["vandermonde"] / sum(routes.values()),
            "`cm` against `clde`, relative θ̂, no computing time": np.abs(first / second - 1).max(),
        }


def damage(seeds: int) -> Iterator[dict[str, float]]:
    for run in runs("f4e-damage", seeds, "cm fixed"):
        cm, fixed = run.flights.values()
        times = cm.identification.time
        damaged = run.scenario.settings.truth[0].time
        last_off = np.flatnonzero(errors(run).max(axis=1) > 0.1)[-1]
        yield {
            "time until θ̂ stays within 10% (s)": times[last_off + 1] - damaged,
            "tracking error after the damage, `cm` over `fixed`": cm.tracking_rms_after(damaged)
            / fixed.tracking_rms_after(damaged),
        }


def unstable(seeds: int) -> Iterator[dict[str, float]]:
    """Each seed draws the side on which each parameter's first guess is 30% off."""
    scenario = simid.load_scenario("f16-unstable")
    truth = scenario.settings.truth[0].values
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        guess = {f"parameters.{k}": v * rng.choice([0.7, 1.3]) for k, v in truth.items()}
        run = simulate_compiled(scenario.with_values(guess), seed, ["cm"])
        yield {
            "diverged (1) or not (0)": run.flights["cm"].diverged,
            "worst final parameter error (%)": 100 * errors(run)[-1].max(),
        }


def turbulence(seeds: int) -> Iterator[list[str]]:
    flown = list(runs("b747-turbulence", seeds, "cm"))
    histories = [run.flights["cm"].identification for run in flown]
    truth = flown[0].truth[-1]
    final = np.array([history.theta[-1] for history in histories])
    stderr = np.mean([history.stderr[-1] for history in histories], axis=0)
    for label, row in {
        "bias (%)": 100 * (final.mean(axis=0) / truth - 1),
        "scatter (%)": 100 * final.std(axis=0) / np.abs(truth),
        "standard error (%)": 100 * stderr / np.abs(truth),
    }.items():
        yield [label, *(f"{value:.1f}" for value in row)]


def over_seeds(seeds: int) -> Iterator[list[str]]:
    studies = {
        "f4e-rough": rough,
        "f4e-envelope": envelope,
        "f4e-damage": damage,
        "f16-unstable": unstable,
    }
    for name, study in studies.items():
        rows = list(study(seeds))
        for figure in rows[0]:
            values = np.array([row[figure] for row in rows], dtype=float)
            yield [f"`{name}`", figure, f"{np.median(values):.3g}", f"{values.max():.3g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    arguments = parser.parse_args()
    print_table(["Scenario", "Figure", "Median", "Worst"], over_seeds(arguments.seeds))
    names = simid.load_scenario("b747-turbulence").model.parameter_names
    print_table(["`b747-turbulence`", *names], turbulence(arguments.seeds))


if __name__ == "__main__":
    main()
