"""The report on a timing budget."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from simid.base.words import listed
from simid.report import budget_plots, budget_tables
from simid.report.document import Plot, Report, Table
from simid.report.gantt import gantt_figure
from simid.report.text import counted, percent, tracking_unit
from simid.simulation.result import Flight
from simid.studies.budget_bench import MOST_WORKERS
from simid.studies.budget_result import Budget, MethodBudget

_ON_TIME = "meets every deadline"


def describe(budget: Budget) -> Report:
    """The report: whether each method keeps up, what it needs to, and where its time goes."""
    rows = _rows(budget)
    return Report(
        command="budget",
        title=f"Timing budget of {budget.scenario.name}",
        conclusion=list(_conclusion(budget)),
        sections=list(_sections(budget)),
        summary={
            "deadline_s": budget.deadline_s,
            "control_load": budget.control_load,
            "processor": budget.processor,
            "methods": {method: _fields(each) for method, each in budget.methods.items()},
            "baselines": {name: _tracking(flight) for name, flight in budget.baselines.items()},
            "crossover": budget.crossover,
            **rows,
        },
        settings=budget.scenario.settings,
        seed=budget.seed,
        warnings=list(_warnings(budget)),
        notes=list(_assumptions(budget)),
        series={
            name: {key: [row[key] for row in table] for key in table[0]}
            for name, table in {**rows, "cycles": list(_cycles(budget))}.items()
            if table
        },
    )


def _conclusion(budget: Budget) -> Iterator[str]:
    processor, methods = budget.processor, budget.methods
    verdicts = listed([f"{method} {_verdict(each.flight)}" for method, each in methods.items()])
    if {_verdict(each.flight) for each in methods.values()} == {_ON_TIME}:
        verdicts = "both methods meet every deadline"
    yield (
        f"On the {processor.name} profile, with {counted(processor.workers, 'worker')} at "
        f"{processor.speed / 1e6:.4g} Mflop/s and a deadline of {1e3 * budget.deadline_s:.4g} ms, "
        f"{verdicts}."
    )
    for method, each in methods.items():
        yield f"{method} {_needs(each)}."
    flights = {**{method: each.flight for method, each in methods.items()}, **budget.baselines}
    unit = tracking_unit(budget.scenario)
    errors = [
        f"{method} {'diverged' if flight.diverged else format(flight.tracking_rms, '.3g')}"
        for method, flight in flights.items()
    ]
    yield f"RMS tracking error{f' ({unit})' if unit else ''}: {', '.join(errors)}."
    yield from _quicker(budget)


def _quicker(budget: Budget) -> Iterator[str]:
    """Which method has the shorter mean cycle, on one worker and on the scenario's own number."""
    for workers in sorted({1, budget.processor.workers}):
        (low, quick), (high, slow) = sorted(
            (row.latency_s, method)
            for method, each in budget.methods.items()
            for row in each.scaling
            if row.workers == workers
        )
        if math.isfinite(high):
            yield (
                f"On {counted(workers, 'worker')}, {quick} is the quicker: a mean cycle takes "
                f"{1e3 * low:.4g} ms, against {1e3 * high:.4g} ms for {slow}."
            )


def _verdict(flight: Flight) -> str:
    if not flight.schedules:
        return "ran no cycle"
    if not flight.deadline_misses:
        return _ON_TIME + (" until it diverges" if flight.diverged else "")
    return f"is late in {flight.deadline_misses:,} of {counted(len(flight.schedules), 'cycle')}"


def _needs(each: MethodBudget) -> str:
    workers = f"would not keep up at this rate even on {MOST_WORKERS} workers"
    if each.fewest_workers:
        workers = f"needs {counted(each.fewest_workers, 'worker')} at this rate"
    rate = "keeps up at no rate"
    if each.fastest_rate:
        rate = f"can identify at {each.fastest_rate:g} Hz"
    return f"{workers}, and {rate} on this computer"


def _warnings(budget: Budget) -> Iterator[str]:
    yield from budget.notes
    for method, each in budget.methods.items():
        if each.instant.diverged:
            yield (
                f"{method} diverges at {each.instant.diverged_at:.4g} s even with no computing "
                "time, so its budget covers only the cycles until then."
            )
        elif each.flight.diverged:
            yield f"{method} diverged at {each.flight.diverged_at:.4g} s on this computer."


def _assumptions(budget: Budget) -> Iterator[str]:
    processor = budget.processor
    yield (
        f"Times come from operation counts, at {processor.speed / 1e6:.4g} Mflop/s a worker "
        f"({processor.speed * processor.simd / 1e6:,.6g} in vector loops), with "
        f"{1e6 * processor.overhead:.4g} µs a dispatch and {percent(processor.jitter)} jitter."
    )
    if processor.assumptions:
        yield f"The {processor.name} profile, before any overrides: {processor.assumptions}"


def _sections(budget: Budget) -> Iterator[Table | Plot]:
    yield budget_tables.deadlines(budget)
    slowest = {
        method: [max(each.schedules, key=lambda schedule: schedule.latency)]
        for method, each in budget.methods.items()
        if each.schedules
    }
    if slowest:
        caption = "The control task runs on the last worker and pre-empts the task there."
        yield Plot("The slowest cycle", partial(gantt_figure, slowest), caption)
        yield Plot("Latency along the flight", partial(budget_plots.latencies, budget))
    yield from budget_tables.stages(budget)
    yield Plot(
        "Speed-up against workers",
        partial(budget_plots.speed_up, budget),
        "Seyler's Figure 2 is the diagonal. The serial stages, the number of branches and the "
        "dispatch overhead hold a whole cycle below it. CLDE is split by parameter.",
    )
    yield budget_tables.scaling(budget)
    yield Plot(
        "Tracking against processor speed",
        partial(budget_plots.tracking, budget),
        "Each point is a flight through the same noise, with every time scaled by the clock. "
        "A hollow point missed deadlines.",
    )
    if budget.sizes:
        yield Plot(
            "Where cm overtakes CLDE",
            partial(budget_plots.crossover, budget),
            "The latency of one sensitivity pass by CLDE over that by cm, on this computer, for "
            "random dense models with every state measured and this scenario's inputs and window. "
            "The initial state adds n unknowns to the p parameters.",
        )
        yield budget_tables.crossover(budget)


def _tracking(flight: Flight) -> dict[str, Any]:
    return {"tracking_rms": flight.tracking_rms, "diverged": flight.diverged}


def _fields(each: MethodBudget) -> dict[str, Any]:
    return {
        **_tracking(each.flight),
        "instant_tracking_rms": each.instant.tracking_rms,
        "cycles": len(each.flight.schedules),
        "deadline_misses": each.flight.deadline_misses,
        "skipped_cycles": each.flight.skipped_cycles,
        "latency_s": {f"p{level}": each.latency(level) for level in budget_tables.PERCENTILES},
        "work_s": each.work_s,
        "critical_path_s": each.critical_path_s,
        "utilisation": each.utilisation,
        "fewest_workers": each.fewest_workers,
        "fastest_rate_hz": each.fastest_rate,
    }


def _rows(budget: Budget) -> dict[str, list[dict[str, Any]]]:
    """The tables that are both fields of the summary and CSV files."""
    rows = {
        name: [
            {"method": method, **row._asdict()}
            for method, each in budget.methods.items()
            for row in getattr(each, field)
        ]
        for name, field in (("budget", "scaling"), ("stages", "stages"), ("clocks", "clocks"))
    }
    return {**rows, "sizes": [size._asdict() for size in budget.sizes]}


def _cycles(budget: Budget) -> Iterator[dict[str, Any]]:
    for method, each in budget.methods.items():
        for schedule, work in zip(each.flight.schedules, each.flight.work, strict=True):
            yield {
                "method": method,
                "start_s": schedule.start / 1e9,
                "latency_s": schedule.latency / 1e9,
                "passes": len(work.estimator.routes) if work.estimator else 0,
                "missed": schedule.missed,
                "aborted": schedule.aborted,
            }
