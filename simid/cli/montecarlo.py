"""simid montecarlo."""

import re
from typing import Annotated, Any

import typer

from simid.base.errors import InputError
from simid.cli.options import (
    Out,
    ScenarioName,
    Seed,
    Sets,
    assignments,
    changed_scenario,
    deliver,
    result_folder,
    result_path,
    toml_value,
)

_DISTRIBUTION = re.compile(r"(\*?)\s*(\w+)\s*\((.*)\)")

Disperse = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=DRAW",
        help="Draw a setting from normal(MEAN,SD), uniform(LOW,HIGH) or list(A,B,...). "
        "With * in front, the draw multiplies the scenario's value. May be repeated.",
    ),
]
Sweep = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=A,B,...", help="Try each of these values. Repeat it for a grid."),
]
Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="J", help="Local processes.  [default: one a core]")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Send the trials to this Dask scheduler.")
]
Tolerance = Annotated[
    float, typer.Option(metavar="SHARE", help="How near the truth a converged estimate stays.")
]
TrialNumber = Annotated[
    int | None,
    typer.Option(min=0, metavar="K", help="Fly only this trial, and report on it in DIR/trial-K."),
]
Restart = Annotated[
    bool, typer.Option("--restart", help="Discard the folder's stored trials instead of resuming.")
]


def montecarlo(
    scenario: ScenarioName,
    runs: Annotated[int, typer.Option(min=1, metavar="N", help="Trials at each point of a sweep.")],
    seed: Seed = 0,
    sets: Sets = None,
    disperse: Disperse = None,
    sweep: Sweep = None,
    tolerance: Tolerance = 0.1,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    trial: TrialNumber = None,
    restart: Restart = False,
    out: Out = None,
) -> None:
    """Fly a scenario many times, and give the statistics."""
    draws = {key: _dispersion(value) for key, value in assignments("--disperse", disperse).items()}
    grid = {key: _list(value) for key, value in assignments("--sweep", sweep).items()}
    path = result_path(out, "montecarlo", scenario)
    # A single trial has a folder of its own, so it can be looked at while the study runs.
    folder = result_folder(path if trial is None else path / f"trial-{trial}", "", scenario)
    loaded = changed_scenario(scenario, sets)

    from simid.files.folder import STORE
    from simid.studies.monte_carlo import monte_carlo, plan_study

    if trial is not None:
        deliver(plan_study(loaded, runs, seed, draws, grid, tolerance).fly(trial), folder)
        return
    study = monte_carlo(
        loaded,
        runs,
        seed,
        dispersions=draws,
        sweep=grid,
        tolerance=tolerance,
        jobs=jobs,
        scheduler=scheduler,
        store=folder.path / STORE,
        restart=restart,
    )
    deliver(study, folder)


def _dispersion(value: Any) -> Any:
    """The table that "normal(0, 1)" stands for. A table may be given as it is."""
    if isinstance(value, dict):
        return value
    if not (match := _DISTRIBUTION.fullmatch(str(value))):
        raise InputError(
            f"--disperse needs normal(MEAN,SD), uniform(LOW,HIGH) or list(A,B), but got {value!r}"
        )
    return {match[2]: _list(match[3]), "relative": bool(match[1])}


def _list(value: Any) -> list[Any]:
    """The values in "1,2", "late,skip" or a TOML list."""
    if not isinstance(value, str):
        return value if isinstance(value, list) else [value]
    whole = toml_value(f"[{value}]")
    return whole if isinstance(whole, list) else [value]
