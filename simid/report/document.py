"""A report as data. The page, the terminal and the result folder are three views of it.

All strings are plain text. Each view escapes them in its own way, so pass users' names as they are.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from simid.base.version import VERSION
from simid.files.formats import Columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """Rows of text and numbers; None and NaN show as a dash. A `brief` table is also printed."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""
    brief: bool = False


@dataclass(frozen=True)
class Plot:
    """A figure. `draw` is called when the page is made, and starts with `style.panels`."""

    title: str
    draw: Callable[[], "Figure"]
    caption: str = ""


@dataclass(frozen=True)
class Report:
    """Everything that one command leaves behind.

    `conclusion` and `warnings` are sentences that open the page and are printed; `notes` close
    both. `summary` holds the fields of summary.json beside the format, version, `seed` and
    `settings`. `series` maps the name of a CSV file, without its suffix, to its columns, and
    `files` maps the name of any other file to its text. `met` says whether the result meets its
    requirements, and is None if it has none. `version` is that of the simid that computed the
    result.
    """

    command: str
    title: str
    conclusion: Sequence[str]
    sections: Sequence[Table | Plot]
    summary: Mapping[str, Any]
    settings: Any
    seed: int | None = None
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    series: Mapping[str, Columns] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    met: bool | None = None
    version: str = VERSION


Frames = dict[str, tuple[list[str], Columns]]
"""What `to_pandas` offers, the default first: each table's index, and its columns."""


def columns_of(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """Rows as columns, with None where a row lacks one."""
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: [row.get(key) for row in rows] for key in keys}
