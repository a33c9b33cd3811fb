"""From a result to its folder: summary.json, CSV series and report.html."""

import importlib
import os
from collections.abc import Iterable
from pathlib import Path

from simid.base.errors import InputError
from simid.base.version import VERSION
from simid.files.folder import PAGE, SUMMARY, ResultFolder, claim
from simid.files.formats import FORMAT, csv_chunks, json_text
from simid.report.document import Report
from simid.report.page import page

# Each kind of result, and the module of simid.report whose `describe(result)` gives its Report.
_DESCRIBED_IN = {
    "Run": "run",
    "Fit": "fit",
    "Replay": "replay",
    "MonteCarlo": "monte_carlo",
    "Budget": "budget",
    "Calibration": "calibration",
}


def save(result: object, folder: str | os.PathLike[str]) -> Path:
    """Write what the matching command would write: report.html, summary.json and CSV files.

    Parameters
    ----------
    result
        What `simulate`, `fit`, `monte_carlo` or `timing_budget` returned.
    folder : str or path
        It is made if need be. Earlier results in it are replaced, and no other file is.

    Returns
    -------
    pathlib.Path
        The path of report.html.

    Raises
    ------
    InputError
        If the folder cannot be written, or simid is already writing to it.

    Examples
    --------
    >>> import simid, tempfile
    >>> scenario = simid.load_scenario("f4e-damage").with_values({"duration": 2})
    >>> run = simid.simulate(scenario, methods=["fixed"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = simid.save(run, folder)
    ...     page.name, page.with_name("summary.json").exists()
    ('report.html', True)
    """
    report = describe(result)
    with claim(folder) as claimed:
        return write(report, claimed)


def describe(result: object) -> Report:
    """The report on `result`."""
    kind = type(result)
    if kind.__name__ not in _DESCRIBED_IN or not kind.__module__.startswith("simid."):
        raise InputError(
            f"a {kind.__name__} cannot be saved; "
            "give the result of simulate, fit, monte_carlo or timing_budget"
        )
    return importlib.import_module(f"simid.report.{_DESCRIBED_IN[kind.__name__]}").describe(result)


def summary_text(report: Report) -> str:
    """The text of summary.json."""
    header = {"format": FORMAT, "version": VERSION, "command": report.command, "seed": report.seed}
    remarks = {key: getattr(report, key) for key in ("conclusion", "warnings", "notes", "met")}
    return json_text({**header, **remarks, **report.summary, "settings": report.settings})


def write(report: Report, folder: ResultFolder) -> Path:
    """Write the report's files, all or none, and return the path of the page."""
    files: dict[str, Iterable[str]] = {
        **{f"{name}.csv": csv_chunks(columns) for name, columns in report.series.items()},
        **{name: [text] for name, text in report.files.items()},
        PAGE: [page(report)],
        SUMMARY: [summary_text(report)],
    }
    folder.write(report.command, files)
    return folder.path / PAGE
