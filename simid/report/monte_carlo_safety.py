"""What a study says about requirements, margins and its runs' notes."""

from collections.abc import Iterator

from simid.report.document import Table
from simid.report.requirements import demand
from simid.report.safety import MARGIN_LABELS
from simid.report.text import cell, counted, percent
from simid.studies.monte_carlo import MonteCarlo
from simid.studies.trial_statistics import CONFIDENCE, Statistics


def _chances(study: MonteCarlo) -> Iterator[tuple[str, str, Statistics]]:
    require = study.plan.scenario.settings.require
    limits = require.limits if require else {}
    for method, found in study.statistics["methods"].items():
        for key, chance in found["requirements"].items():
            yield method, demand(key, limits.get(key, float("nan"))), chance


def verdict(study: MonteCarlo) -> Iterator[str]:
    """One sentence, if there are requirements."""
    if study.met is None:
        return
    if study.met:
        yield "Passed: every trial met every requirement."
    elif all(chance["count"] == study.runs for _, _, chance in _chances(study)):
        left = counted(study.plan.count - study.runs, "more trial")
        yield f"Unfinished: no requirement has been missed so far, but a verdict needs {left}."
    else:
        yield "Failed: not every trial met every requirement."


def warnings(study: MonteCarlo) -> Iterator[str]:
    """Each requirement that was missed, with the value that most clearly goes with that."""
    flown = study.runs - study.statistics["invalid"]
    for method, wanted, chance in _chances(study):
        if missed := flown - chance["count"]:
            cause = ""
            if chance["drivers"]:
                clearest = chance["drivers"][0]
                cause = (
                    f" The failures go with {clearest['key']} near {cell(clearest['failed'])}, "
                    f"and the passes with {cell(clearest['passed'])}."
                )
            yield (
                f"{method} missed the requirement of {wanted} in {missed:,} of "
                f"{counted(flown, 'trial')}.{cause}"
            )
    method, found = next(iter(study.statistics["methods"].items()))
    if found["task_misses"]:
        yield (
            f"The periodic tasks missed {counted(found['task_misses'], 'deadline')} in the "
            f"flights of {method}."
        )


def notes(study: MonteCarlo) -> Iterator[str]:
    """The notes of the runs."""
    for note, count in study.statistics["notes"].items():
        yield f"In {counted(count, 'trial')}: {note}"


def sections(study: MonteCarlo) -> list[Table]:
    """The chance of meeting each requirement, what goes with missing it, and the margins."""
    return [_chance_table(study), _driver_table(study), _margin_table(study)]


def _chance_table(study: MonteCarlo) -> Table:
    rows = []
    for method, wanted, chance in _chances(study):
        shares = [chance[key] for key in ("probability", "low", "high")]
        shown = [None if share is None else percent(share) for share in shares]
        rows.append([method, wanted, chance["count"], *shown])
    columns = ["Method", "Requirement", "Trials met", "Chance", "From", "To"]
    caption = f"The chance of meeting each, with its {CONFIDENCE:.0%} Clopper-Pearson interval."
    return Table("Requirements", columns, rows, caption, brief=True)


def _driver_table(study: MonteCarlo) -> Table:
    headings = {
        "key": "Value",
        "failed": "Median if missed",
        "failed_from": "From",
        "failed_to": "To",
        "passed": "Median if met",
        "p": "p",
    }
    rows = [
        [method, wanted, *map(driver.get, headings)]
        for method, wanted, chance in _chances(study)
        for driver in chance["drivers"]
    ]
    columns = ["Method", "Requirement", *headings.values()]
    caption = "The varied values that differ significantly."
    return Table("What goes with the failures", columns, rows, caption)


def _margin_table(study: MonteCarlo) -> Table:
    headings = {"min": "Least", "p05": "5%", "median": "Median", "p95": "95%", "max": "Greatest"}
    rows = [
        [method, MARGIN_LABELS[key], *(spread[name] for name in headings)]
        for method, found in study.statistics["methods"].items()
        for key, spread in found["margins"].items()
    ]
    caption = "Each flight's worst margin, over the trials in which it is finite."
    return Table("Stability margins", ["Method", "Margin", *headings.values()], rows, caption)
