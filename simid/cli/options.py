"""What the commands share: their common options, and the way a result is handed over."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simid.base.errors import InputError
from simid.cli import output

if TYPE_CHECKING:
    from simid.files.folder import ResultFolder
    from simid.simulation.scenario import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name (see simid list) or a file.")
]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.")]
Screen = Annotated[
    bool | None,
    typer.Option(
        "--screen/--no-screen",
        help="Do without clipped, frozen and wild samples.  [default: screen]",
    ),
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Fixes every random number.")]
Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a setting, as in computer.workers=2 or 'methods=[cm,fixed]'. May be repeated.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for the results.  [default: under results/]"),
]
_ASSIGNMENT = re.compile(r"""((?:\."[^"]*"|\.'[^']*'|[^=])*+)=(.*)""", re.DOTALL)


def assignments(option: str, texts: Sequence[str] | None) -> dict[str, Any]:
    """The KEY=VALUE arguments of `option`. A value is read as TOML, or else as a bare word."""
    values = {}
    for text in texts or ():
        found = _ASSIGNMENT.fullmatch(text)
        key, value = map(str.strip, found.groups()) if found else ("", "")
        if not (key and value):
            raise InputError(f"{option} needs KEY=VALUE, but got {text!r}")
        values[key] = toml_value(value)
    return values


def toml_value(text: str) -> Any:
    """`text` as a TOML value, or as what TOML is too strict for (.5, [cm, fixed]), or as itself."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if words := re.fullmatch(r"\[([^][{}]*)]", text):
            return [toml_value(word) for word in map(str.strip, words[1].split(",")) if word]
        try:
            return float(text)
        except ValueError:
            return text
    return value


def changed_scenario(name: str, sets: Sequence[str] | None) -> "Scenario":
    """The scenario with the changes of --set, in which a processor profile may be a file."""
    values = assignments("--set", sets)

    from simid.files.profiles import resolve_profile
    from simid.files.scenarios import load_scenario

    if (key := "computer.profile") in values:
        values[key] = resolve_profile({"profile": values[key]})["profile"]
    return load_scenario(name).with_values(values)


def result_path(out: Path | None, command: str, name: str | Path) -> Path:
    """`out`, or else results/NAME-COMMAND, after the scenario or file that was given."""
    stem = re.sub(r"[^\w.-]+", "_", Path(name).stem.removesuffix(".model"))[:60]
    return Path("results", f"{stem}-{command}") if out is None else out


def result_folder(out: Path | None, command: str, name: str | Path) -> "ResultFolder":
    """The folder at `result_path`, checked and held until the command ends. Call this first."""
    from simid.files.folder import claim

    return output.invocation.get().held.enter_context(claim(result_path(out, command, name)))


def deliver(result: object, folder: "ResultFolder", *, page_only: bool = False) -> None:
    """Write the result's files and print it, which is done even if writing fails."""
    from simid.report import terminal
    from simid.report.save import describe, summary_text, write, write_page

    report = describe(result)
    asked = output.invocation.get()
    try:
        path = write_page(report, folder) if page_only else write(result, report, folder)
    except OSError as error:
        error.add_note(f"the results could not be written to {folder.path}")
        raise
    finally:
        if asked.as_json:
            asked.stdout.write(summary_text(report))
        elif asked.quiet:
            for warning in report.warnings:
                output.tell(f"warning: {warning}")
        else:
            terminal.show(report)
    if not (asked.as_json or asked.quiet):
        terminal.say(f"Report: {path}")
    if asked.open_page:
        output.open_in_browser(path)
    if report.met is not None and not report.met:
        raise output.RequirementMissed(f"a requirement was missed or is unproven; see {path}")
