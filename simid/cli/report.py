"""simid report."""

from pathlib import Path
from typing import Annotated

import typer

from simid.base.errors import InputError
from simid.base.version import VERSION
from simid.cli import options, output


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="A result folder, or a study's trials.sqlite.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the whole result here instead.")
    ] = None,
) -> None:
    """Write the report of a saved result again, without flying."""
    from simid.files.folder import PAGE, SUMMARY, claim
    from simid.files.results.load import find
    from simid.studies.monte_carlo import MonteCarlo

    if not folder.exists():
        raise InputError(f"{folder} does not exist; name a folder that a command wrote")
    home = folder.parent if folder.is_file() else folder
    in_place = out is None or out.resolve() == home.resolve()
    place = output.invocation.get().held.enter_context(claim(out or home, guarded=()))
    result, is_summarised = find(folder)
    page_only = in_place and is_summarised
    if in_place and not page_only and isinstance(result, MonteCarlo) and result.version != VERSION:
        output.tell(
            f"only the page is written, so that simid {result.version} can still go on with its "
            "study; add --out for all the files"
        )
        page_only = True
    try:
        place.guard((PAGE,) if page_only else (PAGE, SUMMARY))
    except InputError:
        if not in_place:
            raise
        place.guard((PAGE,))
        output.tell(f"warning: {home / SUMMARY} may be yours, so only the page is written")
        page_only = True
    options.deliver(result, place, page_only=page_only)
