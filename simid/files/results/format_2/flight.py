"""A flight and its scenario, from their fields in summary.json and their tables."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from simid.base.lazy import Once
from simid.computer.graph import SECOND
from simid.computer.machine import Schedule
from simid.computer.tasks import Periodic
from simid.computer.timeline import TaskRecord, Timeline, timeline
from simid.control.health import Alarm
from simid.estimation.online.history import History
from simid.estimation.online.interface import SerialCost
from simid.estimation.online.poles import find_poles
from simid.files.results.saved import Saved, Table, block, number, numbers
from simid.model.model import Model
from simid.simulation.cycle_cost import CycleWork
from simid.simulation.margins import Margins
from simid.simulation.requirements import MARGINS
from simid.simulation.result import Flight
from simid.simulation.scenario import Scenario
from simid.studies.stored_scenario import stored_scenario


def scenario_of(saved: Saved) -> Scenario:
    """The scenario of a run, a study or a budget."""
    summary = saved.summary
    tables = {key: value for key, value in summary["settings"].items() if key != "study"}
    return stored_scenario(tables, saved.name, summary["own_code"])


def flight(
    saved: Saved, scenario: Scenario, name: str, method: str, fields: dict[str, Any]
) -> Flight:
    """The flight whose tables are called `name`-flight and so on."""
    model = scenario.model
    pilot = scenario.settings.pilot
    table = saved.table(f"{name}-flight")
    time = table["time"].astype(float)
    reference = block(table, "reference", list(pilot))
    error = block(table, "output", list(pilot)) - reference
    error *= [command.weight for command in pilot.values()]
    samples = saved.arrays(f"{name}-samples")
    adaptive = "estimate" in fields
    estimates = saved.table(f"{name}-estimates") if adaptive else {}
    margins = None
    if fields["margins"]:
        columns = saved.table(f"{name}-margins")
        margins = Margins(columns["time"], *(block(columns, key, model.inputs) for key in MARGINS))
    found = Flight(
        method=method,
        time=time,
        outputs=block(table, "output", model.outputs),
        surfaces=block(table, "surface", model.inputs),
        measured=samples["measured"],
        tracked=tuple(pilot),
        reference=reference,
        error=error,
        diverged_at=fields["diverged_at"],
        saturated=fields["saturated"],
        redesigns=fields["redesigns"],
        refused_redesigns=dict(fields["refused_redesigns"]),
        identification=history(model, estimates, fields) if adaptive else None,
        schedules=tuple(_schedules(saved, scenario, name)) if adaptive else (),
        work=tuple(_work(saved.arrays(f"{name}-work"))),
        skipped_cycles=fields.get("skipped_cycles", 0),
        tasks={key: TaskRecord(**task) for key, task in fields["tasks"].items()},
        fall_backs=tuple(fields.get("fall_backs", ())),
        alarms=tuple(Alarm(**alarm) for alarm in fields.get("alarms", ())),
        probed=fields.get("probed", 0.0),
        find_margins=Once.known(margins),
        scenario=scenario,
        truth=samples["truth"],
    )
    stated = number(fields["tracking_rms"], found.tracking_rms)
    if not np.isclose(found.tracking_rms, stated, rtol=1e-4, atol=1e-12, equal_nan=True):
        raise ValueError(f"{name}-flight.csv does not give the tracking error in the summary")
    return found


def history(model: Model, table: Table, fields: dict[str, Any]) -> History:
    """An estimator's history, from its table and its part of summary.json.

    The covariance was not kept, so the poles' errors take those of the parameters as independent.
    """
    names = model.parameter_names
    theta = block(table, "estimate", names)
    stderr = block(table, "stderr", names)
    return History(
        tuple(names),
        table["time"].astype(float),
        theta,
        stderr,
        tuple(table["status"].tolist()),
        tuple(fields["undetermined"]),
        dict(fields["routes"]),
        numbers(fields["extras"]),
        tuple(fields["doubts"]),
        find_poles=Once(partial(find_poles, model, theta, stderr)),
    )


def work(fitted: bool, routes: tuple[str, ...]) -> CycleWork:
    """A cycle's work, whose operation counts are not kept."""
    return CycleWork(SerialCost(math.nan, math.nan, routes), fitted, ())


def _work(table: Table) -> Iterator[CycleWork]:
    for fitted, routes in zip(table.get("fitted", ()), table.get("routes", ()), strict=True):
        yield work(bool(fitted), tuple(routes.split()))


def _schedules(saved: Saved, scenario: Scenario, name: str) -> list[Schedule]:
    table = saved.table(f"{name}-cycles")
    times = [[round(SECOND * t) for t in table[key]] for key in ("start", "finish", "deadline")]
    columns: list[Any] = [*times, table["missed"].tolist(), table["aborted"].tolist()]
    if stages := saved.arrays(f"{name}-stages"):
        cuts = np.cumsum(stages["counts"])[:-1]
        names = np.split(stages["names"].astype(object)[stages["codes"]], cuts)
        columns.append([_timeline(saved, scenario, name)] * len(names))
        columns.append(map(tuple, names))
        columns.append(np.split(stages["placed"], cuts))
    return [Schedule(*row) for row in zip(*columns, strict=True)]


def _timeline(saved: Saved, scenario: Scenario, name: str) -> Timeline:
    kept = saved.arrays(f"{name}-periodic")
    rows = zip(kept["names"].tolist(), kept["periods"], kept["ticks"].tolist(), strict=True)
    tasks = tuple(
        Periodic(task, Fraction(int(numerator), int(denominator)), *ticks)
        for task, (numerator, denominator), ticks in rows
    )
    edf = scenario.settings.computer.scheduler == "edf"
    return timeline(tasks, int(kept["workers"]), edf, int(kept["end"]))
