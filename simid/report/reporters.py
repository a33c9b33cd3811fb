"""Which module reports on each kind of result."""

from typing import Any, Protocol

from simid.base.errors import InputError
from simid.estimation.batch.fit_result import Fit
from simid.estimation.online.replay import Replay
from simid.report import budget, calibration, fit, monte_carlo, replay, run
from simid.report.document import Frames, Report
from simid.simulation.result import Run
from simid.studies.budget_result import Budget
from simid.studies.calibration import Calibration
from simid.studies.monte_carlo import MonteCarlo


class Reporter(Protocol):
    """A module that reports on one kind of result."""

    def describe(self, result: Any, /) -> Report:
        """Its report."""

    def frames(self, result: Any, /) -> Frames:
        """The tables of its `to_pandas`."""


_REPORTERS: dict[type, Reporter] = {
    Run: run,
    Fit: fit,
    Replay: replay,
    MonteCarlo: monte_carlo,
    Budget: budget,
    Calibration: calibration,
}


def reporter(result: object) -> Reporter:
    """The module for this kind of result."""
    for kind, found in _REPORTERS.items():
        if isinstance(result, kind):
            return found
    raise InputError(
        f"a {type(result).__name__} cannot be saved; "
        "give the result of simulate, fit, replay, monte_carlo or timing_budget"
    )
