"""A study from its CSV files, where its store of trials is missing or no newer."""

import ast
import contextlib
from typing import Any

import pandas as pd

from simid.files.results.format_2.flight import scenario_of
from simid.files.results.saved import Saved, block
from simid.studies.monte_carlo import MonteCarlo, study_of
from simid.studies.trial_plan import Plan, StudySettings

_ENVELOPE = ("min", "p05", "median", "p95", "max")


def restore(saved: Saved) -> MonteCarlo:
    """The study."""
    plan = Plan(scenario_of(saved), StudySettings.parse(saved.summary["settings"]["study"]))
    trials = saved.frame("trials")
    table = saved.table("envelopes")
    if len(trials) != saved.summary["runs"]:
        raise ValueError(f"trials.csv has {len(trials)} of {saved.summary['runs']} trials")
    for key in {"why", "notes"} & {*trials}:  # empty text, and not a missing value
        cells = zip(trials[key], trials["outcome"], strict=True)
        trials[key] = [
            "" if pd.isna(cell) and outcome != "invalid" else cell for cell, outcome in cells
        ]
    for key in trials:
        if key.startswith("value.") and trials[key].dtype.kind not in "fiub":
            trials[key] = trials[key].map(_value)
    envelopes = {channel: block(table, channel, _ENVELOPE) for channel in plan.channels}
    return study_of(plan, trials, envelopes, 0)


def _value(cell: Any) -> Any:
    """A list or a table that was swept or drawn, from its text."""
    if isinstance(cell, str) and cell.startswith(("[", "{")):
        with contextlib.suppress(ValueError, SyntaxError):
            return ast.literal_eval(cell)
    return cell
