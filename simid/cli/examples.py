"""simid list and simid new."""

import json
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from simid.cli.output import Json, Quiet


def list_examples(as_json: Json = False) -> None:
    """List the built-in scenarios and examples."""
    from simid.files.examples import examples
    from simid.files.scenarios import built_in
    from simid.files.toml import read_toml
    from simid.report.document import Table
    from simid.report.terminal import say, show_table

    scenarios = {name: read_toml(path).get("description", "") for name, path in built_in().items()}
    others = {
        name: _command([Path(file.name) for file in files])
        for name, files in examples().items()
        if name not in scenarios
    }
    if as_json:
        print(json.dumps({"scenarios": scenarios, "examples": others}, indent=2))
        return
    show_table(Table("Scenarios", ["Scenario", "Description"], [*scenarios.items()]))
    show_table(Table("Examples", ["Example", "After simid new, use it with"], [*others.items()]))
    say("simid run NAME flies a scenario, and simid new NAME copies any of these out to edit.")


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from simid list.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to copy into.")] = Path(),
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Copy a built-in scenario or example out to edit."""
    from simid.files.examples import copy_example
    from simid.report.terminal import say

    made = copy_example(name, out)
    if as_json:
        print(json.dumps({"files": [*map(str, made)], "next": _command(made)}, indent=2))
    elif not quiet:
        say(f"Wrote {' and '.join(map(str, made))}. Next: {_command(made)}")


def _command(files: Sequence[Path]) -> str:
    """The command that uses an example's files."""
    paths = {file.suffix: shlex.quote(str(file)) for file in files}
    if ".py" in paths:
        return f"python {paths['.py']}"
    if ".csv" in paths:
        return f"simid fit {paths['.toml']} {paths['.csv']}"
    return f"simid run {paths['.toml']}"
