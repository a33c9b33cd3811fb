"""simid budget."""

import json
from typing import Annotated

import typer

from simid.cli import options


def budget(
    scenario: options.ScenarioName,
    profile: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE", help="A processor profile, in place of the scenario's."),
    ] = None,
    workers: Annotated[
        list[int] | None,
        typer.Option(metavar="N", help="A number of workers to compare. May be repeated."),
    ] = None,
    clock: Annotated[
        list[float] | None,
        typer.Option(metavar="X", help="A multiple of the clock rate to fly at. May be repeated."),
    ] = None,
    seed: options.Seed = 0,
    sets: options.Sets = None,
    out: options.Out = None,
) -> None:
    """Find out whether adaptation keeps up on a flight computer."""
    folder = options.result_folder(out, "budget", scenario)
    if profile is not None:
        sets = [f"computer.profile={json.dumps(profile, ensure_ascii=False)}", *(sets or ())]
    loaded = options.changed_scenario(scenario, sets)

    from simid.studies.budget import timing_budget

    result = timing_budget(loaded, seed, workers=workers or None, clocks=clock or None)
    options.deliver(result, folder)
