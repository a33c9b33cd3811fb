"""The list of commands, and how their failures reach the user.

A command's module imports the rest of simid inside its function, so that --help is quick.
"""

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from simid.base.errors import InputError
from simid.base.version import VERSION
from simid.cli import budget, calibrate, examples, fit, montecarlo, replay, report, run
from simid.cli.output import RequirementMissed, computing, tell

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("run")(computing(run.run))
app.command("list")(examples.list_examples)
app.command("new")(examples.new)
app.command("fit")(computing(fit.fit))
app.command("replay")(computing(replay.replay))
app.command("montecarlo")(computing(montecarlo.montecarlo))
app.command("budget")(computing(budget.budget))
app.command("report")(computing(report.report))
app.command("calibrate")(computing(calibrate.calibrate))


@app.callback(invoke_without_command=True)
def _simid(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Simulate an adaptive flight controller that identifies its aircraft in real time."""
    if version or context.invoked_subcommand is None:
        print(f"simid {VERSION}" if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status.

    That is 0 when done, 2 for bad input, 3 for a missed requirement and 1 for any other failure.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal has Greek letters
    try:
        _invoke(list(sys.argv[1:] if arguments is None else arguments))
    except typer.Exit as stop:
        return stop.exit_code
    except RequirementMissed as missed:
        tell(str(missed))
        return 3
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("SIMID_DEBUG"):
            raise
        status, message = _explain(error)
        tell(message)
        return status
    return 0


def program() -> int:
    """`main` as a whole process. Loading the libraries makes many objects and little garbage, so
    the collector runs seldom, and not at the exit."""
    gc.set_threshold(200_000, 20, 20)
    status = main()
    gc.freeze()
    return status


def _invoke(arguments: list[str]) -> None:
    command = typer.main.get_command(app)
    with warnings.catch_warnings(), command.make_context("simid", arguments) as context:
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        command.invoke(context)


def _explain(error: BaseException) -> tuple[int, str]:
    """The exit status and the message. Notes added to the exception say what can be done next."""
    remedies = getattr(error, "__notes__", [])
    if isinstance(error, InputError):
        return 2, str(error)
    if hasattr(error, "format_message"):  # typer does not export the class of its usage errors
        path = getattr(getattr(error, "ctx", None), "command_path", "simid")
        return 2, f"{error.format_message().rstrip('.')}; see {path} --help"
    if isinstance(error, KeyboardInterrupt):
        cause = "interrupted"
    elif isinstance(error, OSError):
        cause = ": ".join(map(str, filter(None, [error.filename, error.strerror or error])))
    else:
        cause = f"{type(error).__name__}: {error}; set SIMID_DEBUG=1 to see where"
    return 1, "; ".join([cause, *remedies])
