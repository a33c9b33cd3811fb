"""Which functions report on each kind of result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from simid.base.errors import InputError
from simid.estimation.batch.fit_result import Fit
from simid.estimation.online.replay import Replay
from simid.report import budget, calibration, fit, monte_carlo, replay, run
from simid.report.document import Frames, Report
from simid.simulation.result import Run
from simid.studies.budget_result import Budget
from simid.studies.calibration import Calibration
from simid.studies.monte_carlo import MonteCarlo


class Reporter(NamedTuple):
    """A result's report, and the tables of its `to_pandas`."""

    describe: Callable[[Any], Report]
    frames: Callable[[Any], Frames]


_REPORTERS: dict[type, Reporter] = {
    Run: Reporter(run.describe, run.frames),
    Fit: Reporter(fit.describe, fit.frames),
    Replay: Reporter(replay.describe, replay.frames),
    MonteCarlo: Reporter(monte_carlo.describe, monte_carlo.frames),
    Budget: Reporter(budget.describe, budget.frames),
    Calibration: Reporter(calibration.describe, calibration.frames),
}


def reporter(result: object) -> Reporter:
    """The functions for this kind of result."""
    for kind, found in _REPORTERS.items():
        if isinstance(result, kind):
            return found
    raise InputError(
        f"a {type(result).__name__} cannot be saved; "
        "give the result of simulate, fit, replay, monte_carlo or timing_budget"
    )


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
