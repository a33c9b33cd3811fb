"""--json, --quiet and --open, and the exit status of a missed requirement.

`computing` gives these options to a command, whose own function need not know of them.
"""

import contextlib
import functools
import inspect
import os
import sys
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from simid.base import progress

Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Open = Annotated[bool, typer.Option("--open", help="Open the report in a web browser.")]
_QUIET = "SIMID_QUIET"
_OPTIONS = {"as_json": Json, "quiet": Quiet, "open_page": Open}


class RequirementMissed(Exception):
    """The results were written, and they miss a requirement."""


@dataclass(frozen=True)
class Invocation:
    """The command that is running. What enters `held` is released when it ends."""

    as_json: bool
    quiet: bool
    open_page: bool
    stdout: TextIO
    held: contextlib.ExitStack


invocation: ContextVar[Invocation] = ContextVar("invocation")


def computing(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, which ends in `options.deliver`, with the shared options and with progress."""

    @functools.wraps(command)
    def with_options(*, as_json: bool, quiet: bool, open_page: bool, **arguments: Any) -> None:
        with contextlib.ExitStack() as held:
            token = invocation.set(Invocation(as_json, quiet, open_page, sys.stdout, held))
            held.callback(invocation.reset, token)
            listener = not quiet and (progress.has_screen() or progress.Lines())
            held.enter_context(progress.reporting(listener))
            if quiet and _QUIET not in os.environ:
                os.environ[_QUIET] = "1"  # for the compiler's notice, also in worker processes
                held.callback(os.environ.pop, _QUIET)
            if as_json:
                held.enter_context(contextlib.redirect_stdout(sys.stderr))
            command(**arguments)

    signature = inspect.signature(command)
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=False, annotation=kind)
        for name, kind in _OPTIONS.items()
    ]
    parameters = [*signature.parameters.values(), *added]
    vars(with_options)["__signature__"] = signature.replace(parameters=parameters)
    with_options.__annotations__ = command.__annotations__ | _OPTIONS
    return with_options


def tell(message: str) -> None:
    """Print one line on standard error."""
    from simid.report.text import printable

    print("simid:", printable(" ".join(message.splitlines())), file=sys.stderr)


def open_in_browser(page: Path) -> None:
    """Show `page`, or say that there is nothing to show it in."""
    import webbrowser

    with contextlib.suppress(webbrowser.Error):
        if webbrowser.open(page.resolve().as_uri()):
            return
    tell(f"warning: no web browser was found; open {page} yourself")
