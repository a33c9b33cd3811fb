"""Screening: the faulty samples of a recording, marked, bridged and put into words."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats
from simid.base.words import listed
from simid.data.faults import KINDS, WILD, input_marks, output_marks, stretches
from simid.data.recording import Log, Manoeuvre, Marks
from simid.model.model import Model

_MOST_WARNINGS = 12


class Fault(NamedTuple):
    """`samples` of a `signal` in a row, from `start` to `end` in seconds into the log, whose
    `kind` is "clipped", "frozen" or "wild"."""

    manoeuvre: str
    signal: str
    kind: str
    start: float
    end: float
    samples: int


def screen(model: Model, log: Log) -> Log:
    """The log with its faults marked and warned of, for an estimator that sees it only once.

    Mere suspicions are dropped; `fit` settles those by the model instead.
    """
    marked = [mark(model, each) for each in log.manoeuvres]
    manoeuvres = tuple(with_marks(each, np.maximum(marks_of(each), 0)) for each in marked)
    return Log(manoeuvres, log.notes, (*log.warnings, *fault_warnings(model, manoeuvres)))


def mark(model: Model, manoeuvre: Manoeuvre) -> Manoeuvre:
    """The manoeuvre with the marks of `simid.data.faults`, suspicions included."""
    r = len(model.inputs)
    equations = model.tables.model
    direct = [any(row) for row in equations.D or [()] * len(model.outputs)]

    def examine(j: int, values: Floats) -> Marks:
        return input_marks(values) if j < r else output_marks(values, direct[j - r])

    marks = marks_of(manoeuvre).copy()
    grid = manoeuvre.time - manoeuvre.start
    resampled = {each.signal for each in manoeuvre.logged}
    for j, values in enumerate((*manoeuvre.u.T, *manoeuvre.y.T)):
        if j not in resampled:
            marks[:, j] = examine(j, np.ascontiguousarray(values))
    for j, time, values in manoeuvre.logged:
        found = examine(j, values)
        for code in np.unique(found[found != 0]):
            marks[np.interp(grid, time, found == code) > 1e-6, j] = code
    return with_marks(manoeuvre, marks)


def marks_of(manoeuvre: Manoeuvre) -> Marks:
    """The marks of the inputs and then the outputs, which are zero if there are none."""
    shape = len(manoeuvre.y), manoeuvre.u.shape[1] + manoeuvre.y.shape[1]
    return np.zeros(shape, dtype=np.int8) if manoeuvre.marks is None else manoeuvre.marks


def with_marks(manoeuvre: Manoeuvre, marks: Marks) -> Manoeuvre:
    """The manoeuvre with other marks."""
    return replace(manoeuvre, marks=marks if marks.any() else None, logged=())


def bridged(manoeuvre: Manoeuvre) -> Manoeuvre:
    """The manoeuvre with a straight line across each stretch of marked samples."""
    if manoeuvre.marks is None:
        return manoeuvre
    values = np.hstack([manoeuvre.u, manoeuvre.y])
    r = manoeuvre.u.shape[1]
    for signal, bad in zip(values.T, manoeuvre.marks.T != 0, strict=True):
        if bad.any() and not bad.all():
            signal[bad] = np.interp(np.flatnonzero(bad), np.flatnonzero(~bad), signal[~bad])
    return replace(manoeuvre, u=values[:, :r].copy(), y=values[:, r:].copy())


def with_gaps(manoeuvre: Manoeuvre) -> Manoeuvre:
    """The manoeuvre with its wild inputs bridged, and NaN for every other marked sample."""
    if manoeuvre.marks is None:
        return manoeuvre
    inputs, outputs = np.hsplit(manoeuvre.marks, [manoeuvre.u.shape[1]])
    u = np.where((inputs != 0) & (inputs != WILD), np.nan, bridged(manoeuvre).u)
    return replace(manoeuvre, u=u, y=np.where(outputs != 0, np.nan, manoeuvre.y))


def faults(model: Model, manoeuvres: Sequence[Manoeuvre]) -> Iterator[Fault]:
    """Each stretch of marked samples, by manoeuvre, signal, kind and time."""
    for each in manoeuvres:
        if each.marks is None:
            continue
        time = each.time.tolist()
        for signal, marks in zip((*model.inputs, *model.outputs), each.marks.T, strict=True):
            for code, kind in KINDS.items():
                for first, stop in stretches(marks == code).tolist():
                    yield Fault(each.name, signal, kind, time[first], time[stop - 1], stop - first)


def fault_warnings(model: Model, manoeuvres: Sequence[Manoeuvre]) -> list[str]:
    """A sentence for each signal and kind of fault in each manoeuvre."""
    groups: dict[tuple[str, str, str], list[Fault]] = {}
    for fault in faults(model, manoeuvres):
        groups.setdefault(fault[:3], []).append(fault)
    lines = []
    for (name, signal, kind), found in groups.items():
        count = sum(each.samples for each in found)
        action = "left out"
        if signal in model.inputs:
            action = "bridged" if kind == "wild" else "left out with the response to them"
        samples = "1 sample was" if count == 1 else f"{count:,} samples were"
        when = listed([_when(each) for each in found], 5)
        lines.append(f"{name}: {signal} is {kind} at {when}; {samples} {action}.")
    if len(lines) > _MOST_WARNINGS:
        lines[_MOST_WARNINGS:] = [f"Screening found {len(lines) - _MOST_WARNINGS} more faults."]
    if lines:
        lines[-1] += " To keep such samples, set screen = false under [fit]."
    return lines


def _when(fault: Fault) -> str:
    start, end = (f"{round(each, 4):.10g}" for each in (fault.start, fault.end))
    return f"{start} s" if fault.samples == 1 else f"{start} to {end} s"
