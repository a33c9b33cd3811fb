"""A result in a notebook. Its frames, figures and HTML all come from its report."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from simid.base.errors import InputError, require_known
from simid.report import style
from simid.report.document import Plot
from simid.report.page import fragment
from simid.report.reporters import reporter
from simid.report.save import describe
from simid.simulation.result import Flight, Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def frame(result: Any, table: str | None) -> pd.DataFrame:
    """One of the `frames` of the result's reporter, each of which is (index, columns)."""
    whole = _whole(result)
    tables = reporter(whole).frames(whole)
    name = next(iter(tables)) if table is None else table
    require_known("the table", [name], tables)
    index, columns = tables[name]
    found = pd.DataFrame({key: _entries(values) for key, values in columns.items()})
    found = found.set_index(index) if index else found
    if isinstance(result, Flight) and found.index.nlevels > 1:
        return found.droplevel("method")
    return found


def _entries(values: Any) -> Any:
    return list(values) if isinstance(values, tuple) else values


def figure(result: Any, title: str | None) -> "Figure":
    """The report's first figure whose title is, or else holds, `title`."""
    sections = describe(_whole(result)).sections
    plots = {each.title: each for each in sections if isinstance(each, Plot)}
    wanted = str(title or "").casefold()
    matches = [each for each in plots if wanted in each.casefold()]
    if not matches:
        raise InputError(f"there is no figure {title!r}; choose from {', '.join(map(repr, plots))}")
    best = min(matches, key=lambda each: each.casefold() != wanted)
    return style.on_screen(plots[best].draw)


def html(result: Any) -> str:
    """What the command would print, as HTML."""
    return fragment(describe(_whole(result)))


def _whole(result: Any) -> Any:
    """A flight is shown as a run of its own."""
    if not isinstance(result, Flight):
        return result
    if result.scenario is None or result.truth is None:
        raise InputError(
            f"only the figures of the flight {result.method} were saved, not its histories; "
            "fly the result's scenario again to see them"
        )
    return Run(result.scenario, 0, result.time, result.truth, {result.method: result})
