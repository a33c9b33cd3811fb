"""simid replay."""

from pathlib import Path
from typing import Annotated

import typer

from simid.cli.options import ModelFile, Out, assignments, deliver, result_folder


def replay(
    model: ModelFile,
    log: Annotated[Path, typer.Argument(metavar="LOG", help="The recording.")],
    sets: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A key of a scenario's [identifier] table, as in window=5 or rate=10. "
            "May be repeated.",
        ),
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="How to compute sensitivities: cm or clde.")
    ] = "cm",
    out: Out = None,
) -> None:
    """Run the online identifier over a recording."""
    given = {k.removeprefix("identifier."): v for k, v in assignments("--set", sets).items()}
    folder = result_folder(out, "replay", log)

    from simid.data.logs.reader import read_log
    from simid.estimation.online.replay import replay as identify
    from simid.files.toml import load_model
    from simid.simulation.tables import IdentifierSettings

    settings = IdentifierSettings.parse(given).model_dump(exclude_unset=True)
    loaded = load_model(model)
    deliver(identify(loaded, read_log(log, loaded), method=method, **settings), folder)
