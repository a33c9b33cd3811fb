"""How far a long computation has got.

The code that does the work counts it with `track`. Whoever calls it chooses the listener with
`reporting`, so no argument has to pass through the layers between. Only the outermost count is
heard: a study reports its trials, and not the flights within each.
"""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from simid.base.errors import InputError

Callback = Callable[[str, int, int], object]
"""Called with what is counted, how many are done, and how many there are."""
Progress = bool | Callback
"""A callback, True for a bar in a terminal or a notebook, or False for nothing."""

_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def reporting(progress: Progress) -> Iterator[None]:
    """Send the counts made within this block to `progress`. True keeps an outer block's choice."""
    if not callable(progress) and progress not in (True, False, None):
        raise InputError("progress must be True, False or a function of (what, done, total)")
    chosen = progress if callable(progress) else bool(progress)
    outer = _listener.get()
    token = _listener.set(outer if chosen is True and outer is not None else chosen)
    try:
        yield
    finally:
        _listener.reset(token)


@contextlib.contextmanager
def track(what: str, total: int, done: int = 0) -> Iterator[Callable[..., None]]:
    """Count `total` pieces of work. Call the function that is yielded after each, or with a number
    after that many."""
    listener = _listener.get()
    with contextlib.ExitStack() as stack:
        stack.enter_context(reporting(False))
        if listener is True and has_screen():
            listener = stack.enter_context(_bar())

        def advance(count: int = 1) -> None:
            nonlocal done
            done += count
            if callable(listener):
                listener(what, done, total)

        advance(0)
        yield advance


def has_screen() -> bool:
    """Whether standard error is a terminal or a notebook, where a bar can be redrawn."""
    from rich.console import Console

    console = Console(stderr=True)
    return console.is_terminal or console.is_jupyter


class Lines:
    """A callback for log files: a plain line on standard error, at most once in `seconds`."""

    def __init__(self, seconds: float = 10.0) -> None:
        self._seconds = seconds
        self._last = time.monotonic()

    def __call__(self, what: str, done: int, total: int) -> None:
        if (now := time.monotonic()) - self._last >= self._seconds:
            self._last = now
            print(f"simid: {what}: {done:,} of {total:,} done", file=sys.stderr, flush=True)


@contextlib.contextmanager
def _bar() -> Iterator[Callback]:
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        *bars.Progress.get_default_columns(),
        bars.MofNCompleteColumn(),
        console=Console(stderr=True),
        refresh_per_second=2,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # what is printed to a pipe must stay in the pipe
    ) as bar:

        def show(what: str, done: int, total: int) -> None:
            if not bar.task_ids:
                bar.add_task(what, total=total, completed=done)
            bar.update(bar.task_ids[0], completed=done)

        yield show
