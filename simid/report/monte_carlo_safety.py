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
            cause = "".join(
                f" The failures go with {each['key']} near {cell(each['failed'])}, "
                f"and the passes with {cell(each['passed'])}."
                for each in chance["drivers"][:1]
            )
            yield (
                f"{method} missed the requirement of {wanted} in {missed:,} of "
                f"{counted(flown, 'trial')}.{cause}"
            )
    for method, found in list(study.statistics["methods"].items())[:1]:
        if found["task_misses"]:
            yield (
                f"The periodic tasks missed {counted(found['task_misses'], 'deadline')} in the "
                f"flights of {method}."
            )


def notes(study: MonteCarlo) -> Iterator[str]:
    """The notes of the runs."""
    for note, count in study.statistics["notes"].items():
        yield f"In {counted(count, 'trial')}: {note}"


def sections(study: MonteCarlo) -> Iterator[Table]:
    """The chance of meeting each requirement, what goes with missing it, and the margins."""
    chances = list(_chances(study))
    rows = [
        [
            method,
            wanted,
            each["count"],
            *(
                None if each[key] is None else percent(each[key])
                for key in ("probability", "low", "high")
            ),
        ]
        for method, wanted, each in chances
    ]
    caption = f"The chance of meeting each, with its {CONFIDENCE:.0%} Clopper-Pearson interval."
    yield Table(
        "Requirements",
        ["Method", "Requirement", "Trials met", "Chance", "From", "To"],
        rows,
        caption,
        brief=True,
    )
    keys = ("key", "failed", "failed_from", "failed_to", "passed", "p")
    rows = [
        [method, wanted, *map(each.get, keys)]
        for method, wanted, chance in chances
        for each in chance["drivers"]
    ]
    columns = [
        "Method",
        "Requirement",
        "Value",
        "Median if missed",
        "From",
        "To",
        "Median if met",
        "p",
    ]
    yield Table(
        "What goes with the failures", columns, rows, "The varied values that differ beyond chance."
    )
    rows = [
        [
            method,
            MARGIN_LABELS[key],
            *(each[name] for name in ("min", "p05", "median", "p95", "max")),
        ]
        for method, found in study.statistics["methods"].items()
        for key, each in found["margins"].items()
    ]
    caption = "Each flight's worst margin, over the trials in which it is finite."
    yield Table(
        "Stability margins",
        ["Method", "Margin", "Least", "5%", "Median", "95%", "Greatest"],
        rows,
        caption,
    )
