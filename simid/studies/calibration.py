"""Fit a processor profile to this machine.

Random models are flown and each cycle is timed. A cycle's time is linear in the profile's prices:
one for a scalar operation, one for a vector operation, and a fixed one for each stage, which here
is mostly the interpreter's. Non-negative least squares on the relative error finds them from
each cycle's fastest repeat, and the jitter is what the median repeat takes beyond that.
"""

import platform
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from simid.base.version import VERSION
from simid.base.views import Viewable
from simid.base.work import all_steps
from simid.computer.graph import SECOND, Prices, task_graph
from simid.computer.profiles import MOST_JITTER, Profile
from simid.simulation.cycle_cost import CycleWork, cycle_phases
from simid.simulation.scenario import Scenario
from simid.studies.host_timing import Timing, time_flights
from simid.studies.synthetic import random_scenario

# n, r, p, the control law and the window in seconds; each is flown with it and without.
_WORKLOADS = (
    (2, 1, 3, "partial", 2.0),
    (2, 1, 6, "lqr", 8.0),
    (3, 1, 9, "poles", 5.0),
    (4, 1, 4, "partial", 4.0),
    (4, 2, 10, "poles", 2.0),
    (5, 2, 20, "lqr", 6.0),
    (6, 1, 8, "poles", 3.0),
    (6, 3, 40, "lqr", 3.0),
    (7, 2, 16, "poles", 8.0),
    (9, 3, 24, "lqr", 4.0),
    (10, 3, 56, "lqr", 7.0),
)
_FASTEST = 1e-12  # seconds an operation: keeps a price that the data cannot see above zero


class Comparison(NamedTuple):
    """The mean time of a flight's cycles on one worker."""

    name: str
    method: str
    measured_s: float
    predicted_s: float

    @property
    def error(self) -> float:
        """The relative error of the prediction."""
        return self.predicted_s / self.measured_s - 1


@dataclass(frozen=True)
class Calibration(Viewable):
    """A profile of this machine, and how well it fits the flights that it came from."""

    profile: Profile
    comparisons: list[Comparison]
    repeats: int


def workloads() -> list[Scenario]:
    """The flights that a calibration times. None of them is an aircraft."""
    found = []
    for n, r, p, law, window in _WORKLOADS:
        for span in (None, window):
            scenario = random_scenario(n, r, p, law=law, window=span)
            found.append(_leisurely(scenario) if law == "lqr" else scenario)
    return found


def _leisurely(scenario: Scenario) -> Scenario:
    """With lagging actuators and one cycle a second: the more that is simulated
    between two cycles, the less of a cycle's code and data the caches still hold."""
    return scenario.with_values(
        {
            "duration": 20.0,
            "identifier.rate": 1.0,
            "actuators": {name: {"lag": 0.1} for name in scenario.model.inputs},
        }
    )


def calibrate(*, repeats: int = 5) -> Calibration:
    """Measure this machine, flying each workload `repeats` times."""
    timings = time_flights(workloads(), repeats)
    profile = fit_profile(timings)
    return Calibration(profile, [compare(profile, timing) for timing in timings], repeats)


def compare(profile: Profile, timing: Timing) -> Comparison:
    """What was measured, beside what one worker of `profile` takes with its mean jitter."""
    prices = Prices.of(profile)
    ticks = [task_graph(cycle_phases(cycle, 1), prices).work for cycle in timing.cycles]
    predicted = float(np.mean(ticks)) * (1 + profile.jitter) / SECOND
    return Comparison(timing.name, timing.method, float(timing.typical.mean()), predicted)


def fit_profile(timings: list[Timing]) -> Profile:
    """The one-worker profile that best explains `timings`, each flight counting equally."""
    counts = [_counts(cycle) for timing in timings for cycle in timing.cycles]
    stages = list(dict.fromkeys(stage for each in counts for stage in each.tasks))
    # A scalar operation costs a vector one plus an excess, so that simd is at least 1.
    design = np.array(
        [
            [each.scalar + each.vector, each.scalar, *(each.tasks[stage] for stage in stages)]
            for each in counts
        ]
    )
    seconds = np.concatenate([timing.fastest for timing in timings])
    weights = np.concatenate([[len(t.cycles) ** -0.5] * len(t.cycles) for t in timings])
    design *= (weights / seconds)[:, None]
    scale = np.linalg.norm(design, axis=0)
    jitter = np.mean([timing.typical.sum() / timing.fastest.sum() - 1 for timing in timings])
    scaled_prices, _ = nnls(design / scale, weights)
    vector, excess, *fixed = scaled_prices / scale
    vector = max(vector, _FASTEST)
    return Profile(
        name="host",
        assumptions=f"Measured by simid {VERSION} on one thread of {platform.machine()} "
        f"{platform.system()}, Python {platform.python_version()}. The stage overheads are mostly "
        "the interpreter's. Dispatch to other workers was not measured.",
        speed=_rounded(1 / (vector + excess)),
        simd=_rounded(1 + excess / vector),
        stage_overheads={name: _rounded(t) for name, t in zip(stages, fixed, strict=True) if t},
        jitter=_rounded(min(float(jitter), MOST_JITTER)),
    )


class _Counts(NamedTuple):
    """A cycle's operations of each kind, and its tasks by stage."""

    scalar: float
    vector: float
    tasks: Counter[str]


def _counts(cycle: CycleWork) -> _Counts:
    steps = all_steps(cycle_phases(cycle, 1))
    scalar = sum(step.scalar for step in steps)
    vector = sum(step.vector for step in steps)
    return _Counts(scalar, vector, Counter(step.stage for step in steps))


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
