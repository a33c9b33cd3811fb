"""A timing budget from its folder."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from simid.computer.graph import SECOND
from simid.computer.machine import Schedule
from simid.computer.profiles import Profile
from simid.files.saved import Saved, number
from simid.report.restore.flight import flight, scenario_of, work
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

NOT_IN_FORMAT_1 = "the flights' histories or the workers' timeline"


@dataclass(frozen=True, eq=False, repr=False)
class _Figures(Flight):
    """A flight of which only the figures and the cycles were kept."""

    tracking_rms: float = math.nan

    def __repr__(self) -> str:
        return f"Flight({self.method!r}, RMS {self.tracking_rms:.3g}, no histories)"


@dataclass(frozen=True, eq=False)
class _Method(MethodBudget):
    """A method whose utilisation is as saved, since format 1 has no timeline to find it from."""

    utilisation: float = math.nan


def restore(saved: Saved) -> Budget:
    """The budget."""
    summary = saved.summary
    scenario = scenario_of(saved)
    # A built-in profile may have changed since.
    if scenario.settings.computer.processor != (used := Profile.parse(summary["processor"])):
        changes = {"computer.profile": used.model_dump(), "computer.clock": 1.0}
        changes |= {f"computer.{key}": None for key in ("speed", "overhead")}
        scenario = scenario.with_values(changes)

    def rows(name: str, kind: Any, method: str | None = None) -> list[Any]:
        null = math.inf if kind is TaskBudget else math.nan
        return [
            kind(*(null if row[key] is None else row[key] for key in kind._fields))
            for row in summary.get(name, ())
            if method in (None, row.get("method"))
        ]

    methods: dict[str, MethodBudget] = {}
    for method, each in summary["methods"].items():
        instant = {"tracking_rms": each["instant_tracking_rms"]}
        methods[method] = _Method(
            flight=_flight(saved, scenario, method, each),
            instant=_flight(saved, scenario, f"{method}.instant", instant),
            stages=rows("stages", Stage, method),
            scaling=rows("budget", Scaling, method),
            fewest_workers=each["fewest_workers"],
            fastest_rate=each["fastest_rate_hz"],
            clocks=rows("clocks", Outcome, method),
            slowest_clock=each.get("slowest_clock"),
            spare_load=each.get("spare_load"),
            remedies=each.get("remedies", []),
            utilisation=number(each["utilisation"]),
        )
    return Budget(
        scenario=scenario,
        seed=summary["seed"],
        methods=methods,
        baselines={m: _flight(saved, scenario, m, f) for m, f in summary["baselines"].items()},
        sizes=rows("sizes", Size),
        control_load=summary["control_load"],
        notes=(),
        tasks=rows("tasks", TaskBudget),
        checks=[
            # Only an infinite margin is null and yet meets its limit.
            check._replace(value=math.inf) if check.met and math.isnan(check.value) else check
            for check in rows("requirements", Check)
        ],
    )


def _flight(saved: Saved, scenario: Scenario, name: str, figures: dict[str, Any]) -> Flight:
    method = name.removesuffix(".instant")
    if fields := saved.summary.get("flights", {}).get(name):
        return flight(saved, scenario, name, method, fields)
    cycles = []
    if figures.get("cycles"):
        cycles = [row for row in saved.frame("cycles").itertuples() if row.method == method]
    period = round(SECOND * saved.summary["deadline_s"])
    nothing = np.empty(0)
    starts = [round(SECOND * row.start_s) for row in cycles]
    return _Figures(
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
        redesigns=next(
            (
                row["redesigns"]
                for row in saved.summary["clocks"]
                if (row["method"], row["clock"]) == (name, 1)
            ),
            0,
        ),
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
