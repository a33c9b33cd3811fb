"""simid list and simid new."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer


def list_examples() -> None:
    """List the built-in scenarios and examples."""
    from simid.files.examples import examples
    from simid.files.scenarios import built_in
    from simid.files.toml import read_toml
    from simid.report.document import Table
    from simid.report.terminal import say, show_table

    scenarios = built_in()
    rows = [[name, read_toml(path).get("description", "")] for name, path in scenarios.items()]
    show_table(Table("Scenarios", ["Scenario", "Description"], rows))
    rows = [
        [name, _command([Path(file.name) for file in files])]
        for name, files in examples().items()
        if name not in scenarios
    ]
    show_table(Table("Examples", ["Example", "After simid new, use it with"], rows))
    say("simid run NAME flies a scenario, and simid new NAME copies any of these out to edit.")


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from simid list.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to copy into.")] = Path(),
) -> None:
    """Copy a built-in scenario or example out to edit."""
    from simid.files.examples import copy_example
    from simid.report.terminal import say

    made = copy_example(name, out)
    say(f"Wrote {' and '.join(map(str, made))}. Next: {_command(made)}")


def _command(files: Sequence[Path]) -> str:
    """The command that uses an example's files."""
    paths = {file.suffix: shlex.quote(str(file)) for file in files}
    if ".py" in paths:
        return f"python {paths['.py']}"
    if ".csv" in paths:
        return f"simid fit {paths['.toml']} {paths['.csv']}"
    return f"simid run {paths['.toml']}"
