"""The contest of the sensitivity benchmark: every contender on many random models of one size."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import numpy as np

from analysis.benchmarks.contest.peers import CONTENDERS
from analysis.benchmarks.contest.problems import make_problem
from analysis.support.measuring import in_turns, process_peak, time_calls

CASADI_ORDER = 4  # at n = 8 its generated C takes over a minute to compile
SLOW_PEERS, THEIR_MODELS = ("CasADi", "SciPy"), 3  # slow to build and to run, so they meet few
_RESIDENT = []  # in a contender's process, its function and θ


class Figures(NamedTuple):
    """A contender's median time and its error on each model, and its peak memory on the first."""

    times: np.ndarray
    errors: np.ndarray
    megabytes: float


def timings(call, theta, seconds):
    """The times of calls for about so many seconds, and of one at least."""
    rng = np.random.default_rng()
    return time_calls(call, seconds, lambda: [theta * (1 + 1e-3 * rng.normal(size=len(theta)))])


def measure(size, models, seconds):
    """Each contender's figures. It has a process of its own, and only one runs at a time."""
    names = [name for name in CONTENDERS if name != "CasADi" or size[0] <= CASADI_ORDER]
    times = {name: [] for name in names}
    errors = {name: [] for name in names}
    peaks = {}
    context = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        pools = {name: stack.enter_context(ProcessPoolExecutor(1, context)) for name in names}

        def call(name, *task):
            return pools[name].submit(*task).result()

        for seed in range(models):
            present = [name for name in names if seed < THEIR_MODELS or name not in SLOW_PEERS]
            expected = make_problem(*size, seed).reference()
            for name in present:
                errors[name].append(call(name, _prepare, name, size, seed, expected))
            timers = [partial(call, name, _resident_timings) for name in present]
            for name, taken in zip(present, in_turns(timers, seconds, rounds=4), strict=True):
                times[name].append(np.median(taken))
                peaks.setdefault(name, call(name, process_peak))
    return {
        each: Figures(np.array(times[each]), np.array(errors[each]), peaks[each]) for each in names
    }


def ratios(figures, name):
    """By how much `cm` beats a contender: on the median model, and on average over the tenth of
    the models on which it does worst."""
    theirs = figures[name].times
    found = np.sort(theirs / figures["cm"].times[: len(theirs)])
    return np.median(found), found[: -(-len(found) // 10)].mean()


def _prepare(name, size, seed, expected):
    """Give this process a contender on one model, and return its error."""
    problem = make_problem(*size, seed)
    call = CONTENDERS[name](problem)
    _RESIDENT[:] = call, problem.theta
    information, gradient = call(problem.theta)
    scale = np.sqrt(np.diag(expected[0]))
    return max(
        np.abs((information - expected[0]) / np.outer(scale, scale)).max(),
        np.abs((gradient - expected[1]) / scale).max() / np.abs(expected[1] / scale).max(),
    )


def _resident_timings(seconds):
    return timings(*_RESIDENT, seconds)
