"""From a result to its folder: summary.json, CSV series, report.html and its own fields."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from simid.base.version import VERSION
from simid.files.folder import ARRAYS, PAGE, SUMMARY, ResultFolder, claim
from simid.files.formats import FORMAT, csv_chunks, json_text
from simid.files.results.fields import archive
from simid.report.document import Report
from simid.report.page import page
from simid.report.reporters import reporter


def save(result: object, folder: str | os.PathLike[str]) -> Path:
    """Write what the matching command would write: report.html, summary.json and CSV files.

    Parameters
    ----------
    result
        What `simulate`, `fit`, `replay`, `monte_carlo`, `timing_budget` or `load` returned.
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
        return write(result, report, claimed)


def describe(result: object) -> Report:
    """The report on `result`. That of one that was loaded says what it said before."""
    report = reporter(result).describe(result)
    origin = getattr(result, "_origin", None)
    if origin is None:
        return report
    return replace(
        report,
        version=origin.version,
        title=origin.title or report.title,
        conclusion=origin.conclusion,
        warnings=origin.warnings,
        notes=origin.notes,
    )


def summary_text(report: Report) -> str:
    """The text of summary.json."""
    header = {key: getattr(report, key) for key in ("version", "command", "seed", "title")}
    remarks = {key: getattr(report, key) for key in ("conclusion", "warnings", "notes", "met")}
    return json_text(
        {"format": FORMAT, **header, **remarks, **report.summary, "settings": report.settings}
    )


def write(result: object, report: Report, folder: ResultFolder) -> Path:
    """Write a result and its report's files, all or none, and return the path of the page."""
    files: dict[str, Iterable[str] | bytes] = {
        **{f"{name}.csv": csv_chunks(columns) for name, columns in report.series.items()},
        **{name: [text] for name, text in report.files.items()},
        ARRAYS: archive(result),
        PAGE: [page(report)],
        SUMMARY: [summary_text(report)],
    }
    folder.write(report.command, files)
    return folder.path / PAGE


def write_page(report: Report, folder: ResultFolder) -> Path:
    """Write the page alone. An earlier version's page may show more than was saved beside it, so
    it is kept under that version's name."""
    files: dict[str, Iterable[str] | bytes] = {PAGE: [page(report)]}
    if (folder.path / PAGE).is_file():
        earlier = (folder.path / PAGE).read_bytes()
        found = re.search(rb'name="generator" content="simid ([\w.]+)"', earlier[:2_000])
        if found and (version := found[1].decode()) != VERSION:
            files[f"report-{version}.html"] = earlier
    folder.write(report.command, files, whole=False)
    return folder.path / PAGE
