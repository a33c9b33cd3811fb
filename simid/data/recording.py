"""Recorded signals on an even time grid: what the estimators are given."""

from dataclasses import dataclass

from simid.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Manoeuvre:
    """One unbroken stretch of a recording, in the model's signal order and units.

    `u` is (N, r) and `y` is (N, q). Sample k was taken `start + k·dt` seconds into the log.
    Input delays are not applied here: the estimators do that, since a delay may be an unknown.
    """

    name: str
    dt: float
    u: Floats
    y: Floats
    start: float = 0.0


@dataclass(frozen=True)
class Log:
    """A recording, split where its time jumps, and what was done to it on the way."""

    manoeuvres: tuple[Manoeuvre, ...]
    notes: tuple[str, ...] = ()
