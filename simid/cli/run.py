"""simid run."""

from typing import Annotated

import typer

from simid.cli.options import (
    Out,
    ScenarioName,
    Seed,
    Sets,
    changed_scenario,
    deliver,
    result_folder,
)


def run(
    scenario: ScenarioName,
    seed: Seed = 0,
    sets: Sets = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Pace by the wall clock and report real latencies.")
    ] = False,
    threads: Annotated[
        int,
        typer.Option(
            min=1, metavar="N", help="Threads that share the branches of a sensitivity pass."
        ),
    ] = 1,
    out: Out = None,
) -> None:
    """Fly a scenario with each method, and compare them."""
    folder = result_folder(out, "run", scenario)
    loaded = changed_scenario(scenario, sets)

    from simid.simulation.simulate import simulate

    deliver(simulate(loaded, seed, realtime=realtime, threads=threads), folder)
