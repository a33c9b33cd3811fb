"""A timing budget from its folder."""

import math
from typing import Any

import numpy as np

from simid.computer.graph import SECOND
from simid.computer.machine import Schedule
from simid.computer.profiles import Profile
from simid.files.results.format_2 import remarks
from simid.files.results.format_2.flight import flight, scenario_of, work
from simid.files.results.saved import Saved, number
from simid.files.results.stand_ins import FlightFigures, MethodFigures
from simid.simulation.requirements import Check
from simid.simulation.result import Flight
from simid.simulation.scenario import Scenario
from simid.studies.budget_result import (
    Budget,
    MethodBudget,
    Outcome,
    Scaling,
    Size,
    Stage,
    TaskBudget,
)
from simid.studies.stored_scenario import with_processor


def restore(saved: Saved) -> Budget:
    """The budget."""
    summary = saved.summary
    scenario = with_processor(scenario_of(saved), Profile.parse(summary["processor"]))

    def rows(name: str, kind: Any, method: str | None = None) -> list[Any]:
        """A list of the summary as named tuples. A field that it lacks takes its default."""
        null = math.inf if kind is TaskBudget else math.nan
        return [
            kind(
                **{
                    key: null if row[key] is None else row[key]
                    for key in kind._fields
                    if key in row
                }
            )
            for row in summary.get(name, ())
            if method in (None, row.get("method"))
        ]

    methods: dict[str, MethodBudget] = {}
    for method, each in summary["methods"].items():
        instant = {"tracking_rms": each["instant_tracking_rms"]}
        methods[method] = MethodFigures(
            flight=_flight(saved, scenario, method, each),
            instant=_flight(saved, scenario, f"{method}.instant", instant),
            stages=rows("stages", Stage, method),
            scaling=rows("budget", Scaling, method),
            fewest_workers=each["fewest_workers"],
            fastest_rate=each["fastest_rate_hz"],
            clocks=rows("clocks", Outcome, method),
            slowest_clock=each["slowest_clock"],
            spare_load=each["spare_load"],
            remedies=each["remedies"],
            utilisation=number(each["utilisation"]),
        )
    return Budget(
        scenario=scenario,
        seed=summary["seed"],
        methods=methods,
        baselines={m: _flight(saved, scenario, m, f) for m, f in summary["baselines"].items()},
        sizes=rows("sizes", Size),
        control_load=summary["control_load"],
        notes=remarks.own(saved, "warnings"),
        tasks=rows("tasks", TaskBudget),
        checks=[
            # Only an infinite margin is null and yet meets its limit.
            check._replace(value=math.inf) if check.met and math.isnan(check.value) else check
            for check in rows("requirements", Check)
        ],
    )


def _flight(saved: Saved, scenario: Scenario, name: str, figures: dict[str, Any]) -> Flight:
    method = name.removesuffix(".instant")
    if fields := saved.summary["flights"].get(name):
        return flight(saved, scenario, name, method, fields)
    # A budget of format 1, even if it was saved again in format 2, has no histories.
    cycles = []
    if figures.get("cycles"):
        cycles = [row for row in saved.frame("cycles").itertuples() if row.method == method]
    period = round(SECOND * saved.summary["deadline_s"])
    redesigns = {(row["method"], row["clock"]): row["redesigns"] for row in saved.summary["clocks"]}
    nothing = np.empty(0)
    starts = [round(SECOND * row.start_s) for row in cycles]
    return FlightFigures(
        method=method,
        time=nothing,
        outputs=nothing,
        surfaces=nothing,
        measured=nothing,
        tracked=tuple(scenario.settings.pilot),
        reference=nothing,
        error=nothing,
        diverged_at=math.nan if figures.get("diverged") else None,
        saturated=math.nan,
        redesigns=redesigns.get((name, 1), 0),
        refused_redesigns={},
        identification=None,
        schedules=tuple(
            Schedule(at, at + round(SECOND * row.latency_s), at + period, row.missed, row.aborted)
            for at, row in zip(starts, cycles, strict=True)
        ),
        work=tuple(work(row.passes > 0, ("unknown",) * row.passes) for row in cycles),
        skipped_cycles=figures.get("skipped_cycles", 0),
        tracking_rms=number(figures["tracking_rms"]),
    )
