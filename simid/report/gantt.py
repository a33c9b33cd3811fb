"""The Gantt chart: which worker ran which stage, and when."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simid.computer.machine import Schedule, Task
from simid.report import style

MILLISECOND = 1e6
_MOST_CONTROL_BARS = 400
_STAGE_COLOURS = {
    "window": "#bbbbbb",
    "model": "#777777",
    "predictor gain": "#664400",
    "predictor": "#aa8855",
    "eigenvalues": "#332288",
    "powers": "#6699cc",
    "block form": "#225588",
    "decouple": "#44bbee",
    "inverse rows": "#aaddff",
    "components": "#44aa99",
    "quadrature": "#ddcc77",
    "discretise": "#9988dd",
    "propagate": "#ee8866",
    "join": "#cc6677",
    "self-check": "#ffaabb",
    "solve": "#882255",
    "residuals": "#dd99cc",
    "update": "#aa4499",
    "redesign": "#117733",
}
_OTHER_COLOUR = "#88bb44"  # for the control law's own stage


def gantt_figure(cycles: Mapping[str, Sequence[Schedule]]) -> Figure:
    """A panel for each name, with its consecutive cycles. All panels have the same time scale."""
    workers = max(each[0].layout.workers for each in cycles.values())
    span = max(max(each[-1].finish - each[0].start for each in cycles.values()), 1)
    # A deadline far beyond the last task is named rather than drawn, so that tasks stay legible.
    deadline = max(each[-1].deadline - each[0].start for each in cycles.values())
    span = max(span, deadline) if deadline <= 2 * span else span
    height = 1.3 + 0.22 * min(workers, 12)
    figure, panels = style.panels(len(cycles), height=height)
    for axes, (name, each) in zip(panels, cycles.items(), strict=True):
        _draw(axes, each, span)
        axes.set_ylabel(f"{name}: worker")
    style.legend(figure)
    return figure


def _draw(axes: Axes, schedules: Sequence[Schedule], span: int) -> None:
    origin, layout = schedules[0].start, schedules[0].layout
    tasks = [task for schedule in schedules for task in schedule.tasks]
    for stage in dict.fromkeys(task.stage for task in tasks):
        colour = _STAGE_COLOURS.get(stage, _OTHER_COLOUR)
        _bars(axes, [task for task in tasks if task.stage == stage], origin, colour, stage)
    _control(axes, schedules[0], span)
    deadlines = [(s.deadline - origin) / MILLISECOND for s in schedules]
    label = f"Time from the start of the cycle at {origin / 1e9:.6g} s (ms)"
    if shown := [time for time in deadlines if time <= span / MILLISECOND]:
        axes.vlines(shown, -1, layout.workers, style.ALARM, linestyles="--", label="deadline")
    else:
        label += f"; the deadline is at {deadlines[0]:.4g} ms"
    rows = range(0, layout.workers, -(-layout.workers // 12))
    axes.set_yticks(rows, [str(worker + 1) for worker in rows])
    axes.set(xlim=(0, 1.02 * span / MILLISECOND), ylim=(layout.workers - 0.5, -0.5))
    axes.set_xlabel(label)
    axes.grid(False)


def _control(axes: Axes, first: Schedule, span: int) -> None:
    """The control task on top of what it pre-empts; a band, where its runs are too many to see."""
    layout, origin = first.layout, first.start
    if span // layout.control_period <= _MOST_CONTROL_BARS:
        _bars(axes, layout.control_tasks(origin, origin + span), origin, "black", "control")
    else:
        share = min(layout.control_time / layout.control_period, 1.0)
        band = [Task("control", layout.workers - 1, origin, origin + span)]
        _bars(axes, band, origin, "black", f"control ({share:.0%})", height=0.8 * share)


def _bars(
    axes: Axes, tasks: Iterable[Task], origin: int, colour: str, label: str, height: float = 0.8
) -> None:
    rows = defaultdict(list)
    for task in tasks:
        begin, length = task.start - origin, task.finish - task.start
        rows[task.worker].append((begin / MILLISECOND, length / MILLISECOND))
    for index, (worker, bars) in enumerate(rows.items()):
        name = None if index else label
        axes.broken_barh(bars, (worker - 0.4, height), facecolor=colour, linewidth=0, label=name)
