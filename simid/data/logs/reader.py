"""`read_log`: from a file or a frame to manoeuvres that an estimator can use."""

import math
import os
import stat
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simid.base import limits
from simid.base.arrays import Ints
from simid.base.errors import InputError
from simid.base.text import naming
from simid.data.logs.align import MANOEUVRES, Aligner, Channel, Piece, Span
from simid.data.logs.delimited import open_delimited
from simid.data.logs.frames import open_frame
from simid.data.logs.matlab import open_matlab
from simid.data.logs.px4 import open_px4
from simid.data.logs.signals import Signal, read_signals
from simid.data.logs.stamps import runs, spread
from simid.data.logs.table import TIME_NAMES, Table
from simid.data.recording import Log, Manoeuvre
from simid.model.log_settings import LogSettings
from simid.model.model import Model

_SHORTEST = 10  # samples; a shorter fragment of a split log is left out
_OTHER_FORMATS = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive; save the sheet as CSV",
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ"): "compressed; unpack it first",
    (b"\x89HDF", b"PAR1", b"\x93NUMPY"): "in a format that simid does not read; export it as CSV",
}


def read_log(source: Any, model: Model, /, **log: Any) -> Log:
    """The model's inputs and outputs from a recording, as evenly sampled manoeuvres.

    `source` is the path of a delimited text, MATLAB or PX4 file, a pandas frame, or a dictionary
    of arrays. Keywords replace the keys of the model's [log] table, as in
    `read_log(path, model, time_ranges=[[10, 25]], alpha="aoa")`. The result's `notes` say what
    was converted, resampled, split or left out.
    """
    if not isinstance(model, Model):
        raise InputError("expected a simid.Model after the log; see simid.load_model")
    settings = LogSettings.parse(model.tables.log.model_dump(exclude_defaults=True) | log)
    settings.check_signals(model.inputs, (*model.outputs, *model.states))
    wanted = {name: model.tables.model.units.get(name) for name in (*model.inputs, *model.outputs)}
    is_file = isinstance(source, str | os.PathLike)
    name = Path(source).name if is_file else "frame"
    # Overflow in absurd input ends as infinity, which is refused by name.
    with naming(source if is_file else name), np.errstate(all="ignore"):
        table = (
            _open_file(Path(source), settings, wanted) if is_file else open_frame(source, settings)
        )
        signals = read_signals(table, wanted, settings)
        held = model.inputs if model.tables.fit.hold == "zero" else ()
        pieces = _pieces(signals, held, _ranges(settings, name), settings, table.notes)
    r = len(model.inputs)
    manoeuvres = tuple(
        Manoeuvre(
            name if len(pieces) == 1 else f"{name} #{number}",
            piece.dt,
            piece.values[:, :r].copy(),
            piece.values[:, r:].copy(),
            piece.start,
        )
        for number, piece in enumerate(pieces, 1)
    )
    return Log(manoeuvres, tuple(f"{name}: {note}" for note in dict.fromkeys(table.notes)))


def _open_file(path: Path, settings: LogSettings, signals: Collection[str]) -> Table:
    """The file's first bytes decide its kind, so that a wrong suffix does no harm."""
    status = path.stat()
    if not (stat.S_ISREG(status.st_mode) or path.is_dir()):
        raise InputError("is a pipe or a device; save the log as a file first")
    limits.check("bytes", status.st_size, limits.LOG_BYTES, "cut the log")
    with path.open("rb") as file:
        start = file.read(20)
    is_old_matlab = path.suffix.lower() == ".mat" and b"\0" in start
    if start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.0 MAT", b"MATLAB 7.3 MAT")) or is_old_matlab:
        return open_matlab(path)
    if start.startswith(b"ULog\x01"):
        return open_px4(path)
    for marks, complaint in _OTHER_FORMATS.items():
        if start.startswith(marks):
            raise InputError(f"is {complaint}")
    keys = [settings.signal(name).column or name for name in signals]
    keys += [settings.time.column] if settings.time and settings.time.column else TIME_NAMES
    return open_delimited(path, settings, [key for key in keys if isinstance(key, str)])


def _ranges(settings: LogSettings, name: str) -> list[Span] | None:
    """The ranges for this log. A table of ranges must list every log, lest a slip go unseen."""
    ranges = settings.time_ranges
    if isinstance(ranges, dict):
        listed = ranges.get(name) or ranges.get(Path(name).stem)
        if listed is None:
            raise InputError(f"log.time_ranges has no entry {name!r}; add one for this log")
        ranges = listed
    return None if ranges is None else [(first, last) for first, last in ranges]


def _pieces(
    signals: Sequence[Signal],
    held: Collection[str],
    ranges: list[Span] | None,
    settings: LogSettings,
    notes: list[str],
) -> list[Piece]:
    origin = min(signal.stamps.origin for signal in signals)
    aligner = Aligner(settings, max(signal.stamps.precision for signal in signals))
    stretches = list(_runs(signals, held, origin, notes))
    pieces: list[Piece] = []
    for first, last in ranges or [(-math.inf, math.inf)]:
        shift = origin if first > origin / 2 else 0.0  # a range may be given in Unix time
        span = [(first - shift, last - shift)]
        found = [piece for channels in stretches for piece in aligner.pieces(channels, span)]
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


def _runs(
    signals: Sequence[Signal], held: Collection[str], origin: float, notes: list[str]
) -> Iterator[list[Channel]]:
    """The signals' channels, once for each time that the clock starts."""
    orders: dict[int, list[Ints]] = {}
    for signal in signals:
        if id(signal.stamps) not in orders:
            orders[id(signal.stamps)] = runs(signal.stamps.seconds, notes)
        if lost := np.count_nonzero(np.isnan(signal.stamps.seconds) & ~np.isnan(signal.values)):
            notes.append(f"values with no time stamp were left out: {lost}")
    count = max(map(len, orders.values()))
    limits.check("restarts of the time", count, MANOEUVRES, "sort the rows")
    if count > 1 and len(orders) > 1:
        raise InputError("one of several time columns goes back; cut the log where it does")
    for run in range(count):
        yield [
            _channel(signal, orders[id(signal.stamps)][run], signal.name in held, origin, notes)
            for signal in signals
        ]


def _channel(signal: Signal, rows: Ints, held: bool, origin: float, notes: list[str]) -> Channel:
    """The signal in those rows, with one value at each time."""
    t, values = signal.stamps.seconds[rows] + (signal.stamps.origin - origin), signal.values[rows]
    known = ~np.isnan(values)
    repeats = np.diff(t[known]) == 0
    differing = np.count_nonzero(repeats & (np.diff(values[known]) != 0))
    if differing and repeats.mean() > 0.1:
        t, repeats = spread(t), repeats & False
        notes.append("several rows share each time stamp, and were spaced evenly")
    t, values = t[known], values[known]
    if repeats.any():
        notes.append("of rows with the same time stamp, the first was kept")
    rising = np.diff(t, prepend=-math.inf) > 0
    return Channel(signal.name, t[rising], values[rising], held)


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
    spans = ", ".join(f"{piece.start:.6g} to {_end(piece):.6g} s" for piece in kept[:6])
    notes.append(
        f"{where} was split where its time jumps or a signal drops out, which left "
        f"{len(kept)} manoeuvre{'s' * (len(kept) > 1)}: {spans}{', ...' * (len(kept) > 6)}"
    )
    return kept


def _extents(stretches: Sequence[Sequence[Channel]]) -> str:
    spans = {
        f"{channel.t[0]:.6g} to {channel.t[-1]:.6g} s"
        if len(channel.t)
        else "no time": channel.name
        for channel in stretches[0]
    }
    return ", ".join(f"{name} covers {span}" for span, name in list(spans.items())[:4])
