"""From signals with their own time stamps to manoeuvres on an even grid."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simid.base import limits
from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.data.logs.angles import unwrapped
from simid.data.logs.stamps import Clock, find_clock
from simid.model.log_settings import LogSettings

MANOEUVRES = 10_000

_BRIDGED_STEPS = 5.5
_BRIDGED_SECONDS = 0.1
_EPSILON = 1e-9
_NOTES = 20

Span = tuple[float, float]


class Channel(NamedTuple):
    """One signal's samples at rising times. A `held` signal keeps each value until the next.
    One with a `period` wraps."""

    name: str
    t: Floats
    values: Floats
    held: bool
    period: float | None


class Piece(NamedTuple):
    """Row k of `values` holds every signal at `start + k·dt`, from `recorded` samples.

    For each column that had to be `resampled`, the times from the start and the values as logged.
    """

    start: float
    dt: float
    values: Floats
    recorded: int
    resampled: dict[int, tuple[Floats, Floats]]


class Aligner:
    """Cuts and resamples runs of a log, and keeps account of what that took."""

    def __init__(self, settings: LogSettings, precision: float) -> None:
        self._settings = settings
        self._precision = precision
        self._done: dict[str, dict[str, None]] = defaultdict(dict)
        self._filled: Counter[str] = Counter()

    def pieces(self, channels: Sequence[Channel], ranges: Sequence[Span]) -> list[Piece]:
        """The stretches within `ranges` that every signal covers without a long gap."""
        spans = list(ranges)
        for channel in channels:
            spans = _overlaps(spans, self._covered(channel.t))
        pieces = (self._piece(channels, *span) for span in spans)
        return [piece for piece in pieces if piece is not None]

    def notes(self) -> list[str]:
        """One line for each thing that was done, with the signals that it was done to."""
        notes = [f"{', '.join(names)}: {what}" for what, names in self._done.items()]
        if len(notes) > _NOTES:
            notes[_NOTES:] = [f"{len(notes) - _NOTES} more notes on resampling are not shown"]
        if self._filled:
            counts = ", ".join(f"{count} of {name}" for name, count in self._filled.items())
            notes.append(f"missing samples were filled in from their neighbours: {counts}")
        return notes

    def _covered(self, t: Floats) -> Floats:
        """The first and last time of each stretch between gaps, as rows."""
        if len(t) < 2:
            return np.empty((0, 2))
        steps = np.diff(t)
        longest = self._settings.max_gap
        multiple = 1.5
        if longest is None:
            longest = _BRIDGED_SECONDS
            multiple = _BRIDGED_STEPS
        gaps = np.flatnonzero(steps > longest + self._precision + _EPSILON)
        # A gap is judged by the steps around it, since the rate may change along a log.
        around = np.pad(steps, 5, mode="reflect")[gaps[:, None] + np.arange(11)]
        gaps = gaps[steps[gaps] > multiple * np.median(around, axis=1)] if len(gaps) else gaps
        return np.column_stack([t[np.r_[0, gaps + 1]], t[np.r_[gaps, -1]]])

    def _piece(self, channels: Sequence[Channel], first: float, last: float) -> Piece | None:
        slack = self._precision + _EPSILON
        inside = [
            slice(*np.searchsorted(channel.t, [first - slack, last + slack]))
            for channel in channels
        ]
        fastest = max(range(len(channels)), key=lambda i: inside[i].stop - inside[i].start)
        stamps = channels[fastest].t[inside[fastest]]
        if len(stamps) < 2:
            return None
        clock = find_clock(stamps, self._precision)
        rate = self._settings.sample_rate
        dt = clock.step if rate is None else 1 / rate
        span = stamps[-1] - stamps[0] if clock.jitter else clock.ticks[-1] * clock.step
        limits.check(
            "samples", span / dt, limits.SAMPLES, "give time_ranges or a lower sample_rate"
        )
        count = math.floor(span / dt + (0.5 if clock.jitter else 1e-6)) + 1
        limits.check("values", count * len(channels), limits.ARRAY_ENTRIES, "give time_ranges")
        grid = np.arange(count) * dt
        values = np.empty((count, len(channels)), order="F")
        resampled: dict[int, tuple[Floats, Floats]] = {}
        is_even = not clock.jitter and dt == clock.step and count == len(stamps)
        for i, channel in enumerate(channels):
            around = slice(max(inside[i].start - 1, 0), inside[i].stop + 1)
            own = slice(inside[i].start - around.start, inside[i].stop - around.start)
            logged = unwrapped(channel.values[around], channel.period, own.start)
            if is_even and np.array_equal(channel.t[inside[i]], stamps):
                values[:, i] = logged[own]
            else:
                times = self._times(channel.t, stamps, clock, inside[i])
                values[:, i] = _resampled(times, logged, grid, dt, channel.held)
                resampled |= {i: (times[own], logged[own])} if len(logged[own]) else {}
            self._record(channel, inside[i], stamps, clock, dt)
        return Piece(clock.start, dt, values, len(stamps), resampled) if count > 1 else None

    @staticmethod
    def _times(t: Floats, stamps: Floats, clock: Clock, inside: slice) -> Floats:
        """Times from the piece's start, with a sample more on each side, less any rounding."""
        t = t[max(inside.start - 1, 0) : inside.stop + 1]
        if clock.jitter:
            return t - clock.start
        even = np.interp(t, stamps, clock.ticks * clock.step)
        return even + np.minimum(t - stamps[0], 0) + np.maximum(t - stamps[-1], 0)

    def _record(
        self, channel: Channel, inside: slice, stamps: Floats, clock: Clock, dt: float
    ) -> None:
        t = channel.t[inside]
        own = clock
        if len(t) > 1 and not np.array_equal(t, stamps):
            own = find_clock(t, self._precision)
        how = f"{'held' if channel.held else 'interpolated linearly'} on a grid of {1 / dt:.4g} Hz"
        if missing := int(own.ticks[-1]) + 1 - len(own.ticks):
            self._filled[channel.name] += missing
        if not channel.held and (repeats := _repeats(channel.values[inside])) > 1:
            self._done[
                f"changes only every {repeats} samples and was used so; if it was measured more "
                "slowly, leave the repeats blank"
            ][channel.name] = None
        if len(t) < 2:
            what = f"fewer than two samples in a manoeuvre; {how}"
        elif not math.isclose(own.step, dt, rel_tol=0.02):
            what = f"sampled at {1 / own.step:.3g} Hz and {how}"
            what += " with no anti-alias filter" if own.step < dt else ""
        elif own.jitter or clock.jitter:
            worst = float(f"{1e3 * max(own.jitter, clock.jitter):.1g}")
            what = f"stamps uneven by up to {worst:g} ms; {how}"
        elif not math.isclose(own.step, dt) or not np.isin(t[:2], stamps).all():
            what = f"sampled at other instants and {how}"
        elif own.rounded:
            what = f"the stamps are rounded, and the samples were taken as even at {1 / dt:.6g} Hz"
        else:
            return
        self._done[what][channel.name] = None


def _repeats(values: Floats) -> int:
    """How many rows each value fills, if a logger seems to have repeated a slower signal."""
    lengths = np.diff(np.flatnonzero(values[1:] != values[:-1])[:100_000])
    if len(lengths) < 20:
        return 1
    usual = int(np.median(lengths))
    return usual if np.mean(lengths == usual) > 0.9 else 1


def _resampled(t: Floats, values: Floats, grid: Floats, dt: float, held: bool) -> Floats:
    if not held:
        return np.interp(grid, t, values)
    # The value in force in the middle of a step stands for the whole step.
    return values[np.maximum(np.searchsorted(t, grid + dt / 2) - 1, 0)]


def _overlaps(spans: Sequence[Span], covered: Floats) -> list[Span]:
    """The parts of `spans` that lie within the rows of `covered`, which are in order."""
    parts: list[Span] = []
    for first, last in spans:
        low = np.searchsorted(covered[:, 1], first)
        high = np.searchsorted(covered[:, 0], last)
        parts += [(max(first, a), min(last, b)) for a, b in covered[low:high].tolist()]
        if len(parts) > MANOEUVRES:
            raise InputError(
                f"gaps cut the log into more than {MANOEUVRES:,} parts; raise log.max_gap "
                "to bridge them, or give log.time_ranges"
            )
    return [(first, last) for first, last in parts if first < last]
