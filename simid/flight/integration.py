"""A nonlinear system, advanced one step while its input runs in a straight line.

No substep straddles two steps, so no pulse is stepped over. SciPy's solvers would have to start
afresh at each step, because the input jumps there; here the substep's length carries over.
"""

from collections.abc import Callable

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError

Rates = Callable[[float, Floats, Floats], Floats]
"""x' at a time, a state and an input."""
_Change = Callable[[float, Floats], Floats]  # dt·x' at a share of the step, and a state

# Dormand and Prince's pair of orders 5 and 4. The last stage is at the new state.
_NODES = (0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])

# A substep's error counts against the largest value that each state has had, whatever its unit.
TOLERANCE = 1e-7
# Friction or a relay can switch in every substep, however short, so short ones may err by more.
ROUGH_TOLERANCE = 1e-3
_SHORT = 1 / 32  # of a step: substeps up to this length have the rough tolerance
_SHORTEST = 1 / 1024  # of a step: this bounds the time that one step can take
_NOTABLE = 1e-5  # a substep's error that is worth counting
_ISOLATED = 8  # more notable errors than this in one step are not one kink being crossed
_HOPELESS = 64  # failures in one step at the shortest length
_NEARLY_ALL = 0.999  # of what is left of a step: a substep this long takes it all
_GROWING = 1e-3  # of a pole's size: a smaller real part may be the error of the Jacobian
_LEAST_SIZE = 1e-6  # of the largest state: a state that only rounding moves has no size of its own
_NUDGE = 1e-7  # of a state, for the Jacobian's differences: about the root of the rounding error
_SIZE_AT_REST = 1e-3  # what is nudged in place of a state when all are zero
_SAFETY = 0.9  # of the substep that would just meet the tolerance, so that few are rejected
_LEAST_GROWTH = 0.2  # factors on a substep's length, beyond which the error estimate is not trusted
_MOST_GROWTH = 5.0


class RungeKutta:
    """Runge-Kutta substeps with error control. `is_rough` says if the last step missed TOLERANCE
    at more than an isolated kink."""

    def __init__(self, rates: Rates, states: int, dt: float) -> None:
        self._rates = rates
        self._dt = dt
        self._share = 1.0
        self._peak = np.zeros(states)
        self.is_rough = False

    def step(self, time: float, x: Floats, begin: Floats, end: Floats) -> Floats:
        """The state one step after `time`, or NaN once the system has run away."""

        def change(share: float, state: Floats) -> Floats:
            u = begin + share * (end - begin)
            return self._dt * self._rates(time + share * self._dt, state, u)

        if not (x.size and np.isfinite(x).all()):
            return x
        with np.errstate(all="ignore"):
            return self._cross(change, x, time)

    def _cross(self, change: _Change, x: Floats, time: float) -> Floats:
        """Take substeps to the end of the step, shortening each until it meets its tolerance."""
        slopes = np.zeros((len(_NODES), len(x)))
        slopes[0] = change(0.0, x)
        done = 0.0
        rough = 0
        failures = 0
        while done < 1:
            is_last = self._share >= _NEARLY_ALL * (1 - done)
            length = 1 - done if is_last else self._share
            new, error = self._attempt(change, done, length, x, slopes)
            is_short = self._share <= _SHORT
            tolerance = ROUGH_TOLERANCE if is_short else TOLERANCE
            if error > tolerance and self._share <= _SHORTEST:
                # The rates jump, and the substep stands, or the system or the method runs away.
                failures += 1
                pole = _fastest_pole(change, done + length, new if error < np.inf else x)
                is_quick = abs(pole) * _SHORTEST > 1
                is_growing = pole.real > _GROWING * abs(pole)
                if not is_growing and (is_quick or failures > _HOPELESS):
                    raise InputError(
                        f"plant changes too quickly at {time:g} s for substeps of "
                        f"{_SHORTEST * self._dt:.2g} s; set a shorter step, slow its fastest "
                        "pole, or smooth a switch such as sign(v) to tanh(v / width)"
                    )
                if error == np.inf or is_quick:
                    return np.full_like(x, np.nan)
            elif error > tolerance:
                floor = _SHORTEST if is_short else _SHORT
                self._share = max(floor, length * _growth(error, tolerance))
                continue
            x = new
            done = 1.0 if is_last else done + length
            slopes[0] = slopes[-1]
            self._peak = np.maximum(self._peak, np.abs(x))
            if error > _NOTABLE:
                rough += 1
            if length >= self._share:  # a remnant says nothing about the right length
                least = min(_SHORT, length * _growth(error, ROUGH_TOLERANCE))
                wanted = max(length * _growth(error, TOLERANCE), least, _SHORTEST)
                self._share = min(wanted, 1.0)
        self.is_rough = rough > _ISOLATED
        return x

    def _attempt(
        self,
        change: _Change,
        start: float,
        length: float,
        x: Floats,
        slopes: Floats,
    ) -> tuple[Floats, float]:
        """The state after a substep and its relative error. Overwrites `slopes[1:]`."""
        for i in range(1, len(_NODES)):
            new = x + length * (_STAGES[i, :i] @ slopes[:i])
            try:
                slopes[i] = change(start + _NODES[i] * length, new)
            except InputError:
                # Too long a substep can overshoot the range of a user's table.
                if self._share <= _SHORTEST:
                    raise
                return x, np.inf
        size = np.maximum(self._peak, np.abs(new))
        size += _LEAST_SIZE * size.max() + np.finfo(float).tiny
        error = float((length * np.abs(_ERROR @ slopes) / size).max())
        return new, error if np.isfinite(error) else np.inf


def _fastest_pole(change: _Change, share: float, x: Floats) -> complex:
    """The largest eigenvalue of the Jacobian at `x`, times the step; zero if it has none."""
    nudges = _NUDGE * np.where(x == 0, np.abs(x).max() or _SIZE_AT_REST, x)
    try:
        here = change(share, x)
        jacobian = np.array([change(share, x + each) - here for each in np.diag(nudges)]).T / nudges
        return max(np.linalg.eigvals(jacobian), key=abs)
    except (InputError, np.linalg.LinAlgError):
        return 0j


def _growth(error: float, tolerance: float) -> float:
    """The factor on a substep's length that would just meet the tolerance, with a margin."""
    if not error:
        return _MOST_GROWTH
    return min(_MOST_GROWTH, max(_LEAST_GROWTH, _SAFETY * (tolerance / error) ** (1 / 5)))
