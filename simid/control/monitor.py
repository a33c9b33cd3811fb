"""Goes back to the last good gains when the flight gets worse under newer ones.

Gains are good once they have flown for a while with no more than the usual error. An error that
leaps under gains for another θ is blamed on them, and the good ones return for a pause that doubles
each time. If the error still grows once they have had time to act, the aircraft has changed and
they are good no longer. A θ that is blamed twice is barred until then.
"""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel

# Times are in units of the reference models' time constant.
_MEMORY = 1.0
_GRACE = 1.5
_PROOF = 6.0
_PAUSE = 6.0
_FORGETTING = 120.0
_WORSE = 2.5  # times the usual error
_GROSS = 0.35  # of the largest reference so far: a smaller error is never an emergency
_STILL_WORSE = 1.6
_ANOTHER = 0.15  # of a parameter's scale


class Tried(NamedTuple):
    """A design, its θ, and when it took over."""

    time: float
    design: Any
    theta: Floats


class Monitor:
    """Follows the measured tracking error, cycle by cycle."""

    def __init__(
        self,
        first: Tried,
        scales: Floats,
        tracked: Ints,
        weights: Floats,
        frequency: float,
        dt: float,
    ) -> None:
        self._scales = scales
        self._tracked = tracked
        self._weights = weights
        self._unit = 1 / frequency
        self._share = -math.expm1(-dt * frequency / _MEMORY)
        self._levels = np.zeros(2)  # the recent mean square of the error, and the peak reference
        self._usual = 0.0
        self._time = 0.0
        self._paused_until = 0.0
        self._returned = 0.0
        self._at_return = 0.0
        self._pause = _PAUSE * self._unit
        self._good: Tried | None = None
        self._blamed: deque[Floats] = deque(maxlen=2)
        self._waiting = deque([first])
        self.current = first

    def bars(self, theta: Floats) -> bool:
        """Whether a design for this θ must wait."""
        twice = len(self._blamed) == 2 and all(self._near(theta, each) for each in self._blamed)
        return twice or self._time < self._paused_until

    def _near(self, theta: Floats, other: Floats) -> bool:
        return bool((np.abs(theta - other) < _ANOTHER * self._scales).all())

    def adopted(self, tried: Tried) -> None:
        """Note that a design has taken over."""
        self.current = tried
        self._waiting.append(tried)

    def forget(self) -> None:
        """Drop the good gains, as when they count on hardware that has failed."""
        self._good = None
        self._paused_until = 0.0
        self._waiting.clear()
        self._blamed.clear()

    def read(self, time: float, rows: Floats, reference: Floats) -> Tried | None:
        """Take the new samples, and give the gains to go back to, if any."""
        error, peak = _follow(
            self._levels, rows, reference, self._tracked, self._weights, self._share
        )
        self._usual *= math.exp((self._time - time) / (_FORGETTING * self._unit))
        self._time = time
        good = self._good
        if time < self._paused_until:
            if time < self._returned + _GRACE * self._unit:
                self._at_return = max(self._at_return, error)
            elif error > _STILL_WORSE * self._at_return:
                self.forget()
            return None
        if error <= _WORSE * self._usual or error <= _GROSS * peak or not peak:
            while self._waiting and self._waiting[0].time < time - _PROOF * self._unit:
                self._good = self._waiting.popleft()
            self._usual = max(
                self._usual, min(error, self._usual + 0.2 * self._share * len(rows) * error)
            )
            return None
        self._waiting.clear()
        if good is None or self._near(self.current.theta, good.theta):
            self._usual = error  # the gains are not to blame
            self._blamed.clear()
            return None
        self._returned = time
        self._paused_until = time + self._pause
        self._at_return = error
        self._pause *= 2
        self._blamed.append(self.current.theta)
        return good


@kernel
def _follow(
    levels: Floats, rows: Floats, reference: Floats, tracked: Ints, weights: Floats, share: float
) -> tuple[float, float]:
    for t in range(len(rows)):
        squares = 0.0
        size = 0.0
        for c in range(len(tracked)):
            error = weights[c] * (rows[t, tracked[c]] - reference[t, c])
            squares += 0.0 if math.isnan(error) else error * error
            size += (weights[c] * reference[t, c]) ** 2
        levels[0] += share * (squares - levels[0])
        levels[1] = max(levels[1], size)
    return math.sqrt(levels[0]), math.sqrt(levels[1])
