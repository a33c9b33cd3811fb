"""Goes back to the last good gains when the flight gets worse under newer ones.

Gains are good once they have flown for a while with no more than the usual error. An error that
leaps under gains for another θ is blamed on them, and the good ones return for a pause that doubles
each time. If the error still grows once they have had time to act, the aircraft has changed and
they are good no longer. A θ that is blamed twice is barred until then.
"""

import math
from collections import deque
from typing import Any, NamedTuple

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel

# These times are in response times: the reciprocal of the reference models' frequency.
ERROR_MEMORY = 1.0  # over which the error is averaged, so that one noisy sample does not count
GRACE = 1.5  # that the good gains get to act, in which the error may still grow
PROBATION = 6.0  # that gains must fly well to become good: a whole manoeuvre and its settling
FIRST_PAUSE = 6.0  # for which the good gains are kept, while the estimate gets new data
FORGETTING = 120.0  # over which the usual error fades, so that it outlasts a lull in manoeuvres

WORSE = 2.5  # times the usual error is a leap; one manoeuvre differs from the next by less
GROSS = 0.35  # of the largest reference so far: a smaller error is never an emergency
STILL_WORSE = 1.6  # times the error in the grace: the good gains are then failing too
ANOTHER_THETA = 0.15  # of a parameter's scale: gains for a nearer θ are too alike to be blamed
USUAL_RISE = 0.2  # of the error, in a response time: slow, so that a divergence never seems usual
PAUSE_GROWTH = 2.0  # of the pause at each return, so that two sets of gains cannot alternate
BLAMES_TO_BAR = 2  # one blame may be a gust's fault


class Tried(NamedTuple):
    """A design, its θ, and when it took over."""

    time: float
    design: Any
    theta: Floats


class Monitor:
    """Follows the measured tracking error, cycle by cycle. `current` holds the gains in use.

    `scales` are the parameters' typical sizes. The errors of the `tracked` outputs count by their
    `weights`, and are sampled every `dt` seconds. `frequency` is that of the reference models.
    """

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
        self._response_time = 1 / frequency
        self._sample_weight = -math.expm1(-dt * frequency / ERROR_MEMORY)
        self._mean_square_error = 0.0
        self._peak_square_reference = 0.0
        self._usual_error = 0.0
        self._time = 0.0
        self._paused_until = 0.0
        self._grace_until = 0.0
        self._error_in_grace = 0.0
        self._next_pause = FIRST_PAUSE * self._response_time
        self._good: Tried | None = None
        self._blamed: deque[Floats] = deque(maxlen=BLAMES_TO_BAR)
        self._on_probation = deque([first])
        self.current = first

    def bars(self, theta: Floats) -> bool:
        """Whether a design for this θ must wait: in a pause, or if it has been blamed too often."""
        if self._time < self._paused_until:
            return True
        if len(self._blamed) < BLAMES_TO_BAR:
            return False
        return all(self._is_near(theta, each) for each in self._blamed)

    def adopted(self, tried: Tried) -> None:
        """Note that a design has taken over."""
        self.current = tried
        self._on_probation.append(tried)

    def forget(self) -> None:
        """Drop the good gains, as when they count on hardware that has failed."""
        self._good = None
        self._paused_until = 0.0
        self._on_probation.clear()
        self._blamed.clear()

    def read(self, time: float, rows: Floats, reference: Floats) -> Tried | None:
        """Take the new samples, and give the gains to go back to, if any."""
        self._mean_square_error, self._peak_square_reference = _follow(
            self._mean_square_error,
            self._peak_square_reference,
            rows,
            reference,
            self._tracked,
            self._weights,
            self._sample_weight,
        )
        error = math.sqrt(self._mean_square_error)
        self._usual_error *= math.exp((self._time - time) / (FORGETTING * self._response_time))
        self._time = time
        if time < self._paused_until:
            self._judge_good_gains(error)
            return None
        if self._has_leapt(error):
            return self._fall_back(error)
        self._note_calm(error, len(rows))
        return None

    def _has_leapt(self, error: float) -> bool:
        """Whether the error is both unusual and large. Before any command, none is large."""
        peak = math.sqrt(self._peak_square_reference)
        return peak > 0 and error > WORSE * self._usual_error and error > GROSS * peak

    def _note_calm(self, error: float, samples: int) -> None:
        """Promote the gains that have served their probation, and let the usual error rise."""
        proven_before = self._time - PROBATION * self._response_time
        while self._on_probation and self._on_probation[0].time < proven_before:
            self._good = self._on_probation.popleft()
        if error > self._usual_error:
            rise = USUAL_RISE * self._sample_weight * samples * error
            self._usual_error = min(error, self._usual_error + rise)

    def _fall_back(self, error: float) -> Tried | None:
        """After a leap of the error, blame the gains in use and start a pause, unless they are much
        the same as the good ones. Then it is the aircraft or the air that has changed."""
        self._on_probation.clear()
        if self._good is None or self._is_near(self.current.theta, self._good.theta):
            self._usual_error = error
            self._blamed.clear()
            return None
        self._grace_until = self._time + GRACE * self._response_time
        self._paused_until = self._time + self._next_pause
        self._error_in_grace = error
        self._next_pause *= PAUSE_GROWTH
        self._blamed.append(self.current.theta)
        return self._good

    def _judge_good_gains(self, error: float) -> None:
        """In a pause, give up the good gains if the error goes on growing under them."""
        if self._time < self._grace_until:
            self._error_in_grace = max(self._error_in_grace, error)
        elif error > STILL_WORSE * self._error_in_grace:
            self.forget()

    def _is_near(self, theta: Floats, other: Floats) -> bool:
        """Whether two θ would give much the same gains."""
        return bool((abs(theta - other) < ANOTHER_THETA * self._scales).all())


@kernel
def _follow(
    mean_square: float,
    peak_square: float,
    rows: Floats,
    reference: Floats,
    tracked: Ints,
    weights: Floats,
    sample_weight: float,
) -> tuple[float, float]:
    """The running mean square of the error and the peak square of the reference, after these rows.

    An output that is missing adds no error.
    """
    for t in range(len(rows)):
        error_square = 0.0
        reference_square = 0.0
        for c in range(len(tracked)):
            error = weights[c] * (rows[t, tracked[c]] - reference[t, c])
            if not math.isnan(error):
                error_square += error * error
            reference_square += (weights[c] * reference[t, c]) ** 2
        mean_square += sample_weight * (error_square - mean_square)
        peak_square = max(peak_square, reference_square)
    return mean_square, peak_square
