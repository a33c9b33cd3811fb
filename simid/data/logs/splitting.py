"""From a table's signals to its unbroken pieces within the chosen ranges of time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from simid.base import limits
from simid.base.arrays import Bools, Floats, Ints
from simid.base.errors import InputError
from simid.base.words import counted
from simid.data.logs.align import MANOEUVRES, Aligner, Channel, Piece, Span
from simid.data.logs.coarse_stamps import is_coarse, spaced
from simid.data.logs.signals import Signal
from simid.data.logs.stamps import CALENDAR, runs
from simid.model.log_settings import LogSettings

_MOST_SPANS = 6  # that a note spells out
_SHORTEST = 10  # samples; a shorter fragment of a split log is left out


def split(
    signals: Sequence[Signal], ranges: list[Span] | None, settings: LogSettings, notes: list[str]
) -> list[Piece]:
    """The pieces in the order of the `ranges`. Faults outside those do no harm."""
    origin = min(signal.stamps.origin for signal in signals)
    clocks = {id(s.stamps): s.stamps.seconds + (s.stamps.origin - origin) for s in signals}
    spans = [
        # A range may be given in Unix time.
        (first - origin, last - origin) if first > origin / 2 > CALENDAR / 2 else (first, last)
        for first, last in ranges or [(-math.inf, math.inf)]
    ]
    for signal in signals:
        _check_damage(signal, clocks[id(signal.stamps)], spans, notes)
    try:
        stretches = list(_runs(signals, clocks, own := list[str]()))
    except InputError:
        clocks = {key: np.where(_within(t, spans), t, np.nan) for key, t in clocks.items()}
        if ranges is None or any(np.isnan(t).all() for t in clocks.values()):
            raise
        stretches = list(_runs(signals, clocks, own := list[str]()))
    notes += own
    aligner = Aligner(settings, max(signal.stamps.precision for signal in signals))
    pieces: list[Piece] = []
    for span, (first, last) in zip(spans, ranges or spans, strict=True):
        found = [piece for channels in stretches for piece in aligner.pieces(channels, [span])]
        where = f"log.time_ranges [{first:g}, {last:g}]" if ranges else "the log"
        if not found:
            raise InputError(
                f"{where} holds no two samples of all signals together; {_extents(stretches)}"
            )
        pieces += _without_fragments(found, where, notes)
        limits.check("manoeuvres", len(pieces), MANOEUVRES, "give fewer time_ranges")
    recorded = sum(max(len(channel.t) for channel in channels) for channels in stretches)
    if ranges is None and (lost := recorded - sum(piece.recorded for piece in pieces)) > 0:
        notes.append(f"samples in short fragments, or where a signal is absent, left out: {lost}")
    notes += aligner.notes()
    return pieces


def _within(t: Floats, spans: Sequence[Span]) -> Bools:
    inside = np.zeros(len(t), dtype=bool)
    for first, last in spans:
        inside |= (t >= first - 1e-9) & (t <= last + 1e-9)
    return inside


def _check_damage(signal: Signal, t: Floats, spans: Sequence[Span], notes: list[str]) -> None:
    """Refuse the first damaged row within the spans. One with no stamp lies between others."""
    if not signal.damage:
        return
    stamped = np.flatnonzero(~np.isnan(t))
    times = np.interp([row for row, _ in signal.damage], stamped, t[stamped])
    for (_, message), matters in zip(signal.damage, _within(times, spans), strict=True):
        if matters:
            raise InputError(message)
    notes.append(f"passed over, outside the ranges: {signal.damage[0][1].partition(';')[0]}")


def _runs(
    signals: Sequence[Signal], clocks: dict[int, Floats], notes: list[str]
) -> Iterator[list[Channel]]:
    """The signals' channels, once for each time that the clock starts."""
    orders = {key: runs(t, notes) for key, t in clocks.items()}
    for signal in signals:
        if lost := np.count_nonzero(np.isnan(signal.stamps.seconds) & ~np.isnan(signal.values)):
            notes.append(f"values with no time stamp were left out: {lost}")
    count = max(map(len, orders.values()))
    limits.check("restarts of the time", count, MANOEUVRES, "sort the rows")
    if count > 1 and len(orders) > 1:
        raise InputError("one of several time columns goes back; cut the log where it does")
    for run in range(count):
        rows = {key: order[run] for key, order in orders.items()}
        times = {key: clocks[key][rows[key]] for key in rows}
        for key, t in times.items():
            if is_coarse(t, (s.values[rows[key]] for s in signals if id(s.stamps) == key)):
                times[key] = spaced(t)
                notes.append("several rows share a time stamp, and were spaced evenly")
        yield [_channel(s, rows[id(s.stamps)], times[id(s.stamps)], notes) for s in signals]


def _channel(signal: Signal, rows: Ints, t: Floats, notes: list[str]) -> Channel:
    """The signal in those rows, with one value at each time."""
    values = signal.values[rows]
    if not (known := ~np.isnan(values)).all():
        t = t[known]
        values = values[known]
    if not (rising := np.diff(t, prepend=-math.inf) > 0).all():
        notes.append("of rows with the same time stamp, the first was kept")
        t = t[rising]
        values = values[rising]
    return Channel(signal.name, t, values, signal.held, signal.period)


def _end(piece: Piece) -> float:
    return piece.start + (len(piece.values) - 1) * piece.dt


def _without_fragments(pieces: list[Piece], where: str, notes: list[str]) -> list[Piece]:
    if len(pieces) == 1:
        return pieces
    kept = [piece for piece in pieces if len(piece.values) >= _SHORTEST]
    if not kept:
        raise InputError(
            f"jumps in time cut {where} into {len(pieces)} parts of under {_SHORTEST} samples; "
            "raise log.max_gap to bridge them, or check the time column"
        )
    spans = ", ".join(f"{piece.start:.6g} to {_end(piece):.6g} s" for piece in kept[:_MOST_SPANS])
    if len(kept) > _MOST_SPANS:
        spans += ", ..."
    notes.append(
        f"{where} was split where its time jumps or a signal drops out, which left "
        f"{counted(len(kept), 'manoeuvre')}: {spans}"
    )
    return kept


def _extents(stretches: Sequence[Sequence[Channel]]) -> str:
    spans = {}
    for channel in stretches[0]:
        span = f"{channel.t[0]:.6g} to {channel.t[-1]:.6g} s" if len(channel.t) else "no time"
        spans[span] = channel.name
    return ", ".join(f"{name} covers {span}" for span, name in list(spans.items())[:4])
