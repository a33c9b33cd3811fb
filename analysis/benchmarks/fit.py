"""The time of a whole fit beside its peers, and its time and memory on long logs.

python -m analysis.benchmarks.fit [peers] [length]       (the peers need the `bench` extra)

Every contender fits the same 8 parameters to the same 1,250 samples, from the same start values
and a known initial state, and must agree with simid to a tenth of a standard error. A peer that is
given the true noise levels as weights needs only one solve. simid estimates them, and also
computes its corrected bounds and its checks. Each is run once, and then all are timed in turns.
"""

import multiprocessing
import sys
from functools import partial

import numpy as np
from scipy import linalg, optimize, signal

import simid
from analysis.support import fit_cases as cases
from analysis.support.markdown_table import print_chosen
from analysis.support.measuring import in_turns, process_peak, time_calls

START = np.array([-0.6, -0.1, -0.3, -12.0, -0.9, -4.5, 0.11, 0.015])


def matrices(theta):
    Za, Zq, Zde, Ma, Mq, Mde, Z0, M0 = theta
    return np.array([[Za, 1 + Zq], [Ma, Mq]]), np.array([[Zde, Z0], [Mde, M0]])


def by_lsim(theta, inputs, dt):
    system = (*matrices(theta), np.eye(2), np.zeros((2, 2)))
    return signal.lsim(system, inputs, dt * np.arange(len(inputs)), cases.TRIM_STATE)[1]


def by_lfilter(theta, inputs, dt):
    """The same response with no Python loop over samples: the quickest that SciPy can be made."""
    A, B = matrices(theta)
    block = np.zeros((6, 6))
    block[:2, :4] = np.c_[A, B] * dt
    block[2:4, 4:] = np.eye(2)
    step, level, rise = np.split(linalg.expm(block)[:2], 3, axis=1)
    push = np.vstack([cases.TRIM_STATE, inputs[:-1] @ level.T + np.diff(inputs, axis=0) @ rise.T])
    push[1:] += push[:-1] @ (step - np.trace(step) * np.eye(2)).T
    return signal.lfilter([1], [1, -np.trace(step), np.linalg.det(step)], push, axis=0)


def with_scipy(simulate, case, u, y, dt):
    inputs = np.c_[u, np.ones(len(u))]

    def residuals(theta):
        return ((y - simulate(theta, inputs, dt)) / case.noise).ravel()

    return lambda: optimize.least_squares(residuals, START, x_scale="jac").x


def likelihood_with_scipy(case, u, y, dt):
    """The same task as simid's: solve, estimate the noise, and repeat until it holds."""
    inputs = np.c_[u, np.ones(len(u))]

    def residuals(theta, noise):
        return ((y - by_lsim(theta, inputs, dt)) / noise).ravel()

    def run():
        theta = START
        noise = y.std(axis=0)
        while True:
            found = optimize.least_squares(residuals, theta, x_scale="jac", args=(noise,))
            change = np.sqrt((found.fun.reshape(y.shape) ** 2).mean(axis=0))
            theta = found.x
            noise = noise * change
            if np.abs(change - 1).max() < 0.01:
                return theta

    return run


def with_aeroid(case, u, y, dt):
    """Its JAX route is the quicker and more accurate of its two. It compiles in every call."""
    import aeroid
    import jax.numpy

    names = case.model.parameter_names
    stack = jax.numpy.stack

    def dynamics(t, x, u, p):
        alpha = p["Za"] * x[0] + (1 + p["Zq"]) * x[1] + p["Zde"] * u[0] + p["Z0"]
        return stack([alpha, p["Ma"] * x[0] + p["Mq"] * x[1] + p["Mde"] * u[0] + p["M0"]])

    model = aeroid.Model(("alpha", "q"), ("de",), dict(zip(names, START, strict=True)), dynamics)
    channels = {"alpha": y[:, 0], "q": y[:, 1], "de": u[:, 0]}
    data = aeroid.FlightData(dt * np.arange(len(u)), channels)
    options = {
        "x0": cases.TRIM_STATE,
        "weights": dict(zip(model.states, 1 / case.noise, strict=True)),
    }

    def run():
        found = aeroid.identify(model, data, names, gradient="jax", **options)
        return np.array([found.parameters[name] for name in names])

    return run


def peers():
    case = cases.short_period()
    log = case.measured(np.random.default_rng(0))
    equations = cases.SHORT_PERIOD["model"] | {"x0": cases.TRIM_STATE}
    model = simid.Model(cases.SHORT_PERIOD | {"model": equations, "fit": {"x0": "model"}})
    reference = simid.fit(model, log, start=START)
    stderr = np.sqrt(reference.covariance.diagonal())
    contenders = {
        "simid": lambda: simid.fit(model, log, start=START).theta,
        "simid with CLDE": lambda: simid.fit(model, log, start=START, method="clde").theta,
        "`least_squares` with `lsim`, noise estimated": likelihood_with_scipy(case, *log),
        "`least_squares` with `lsim`, noise given": with_scipy(by_lsim, case, *log),
        "`least_squares` with `lfilter` for this model, noise given": with_scipy(
            by_lfilter, case, *log
        ),
        "AeroID with JAX, noise given": with_aeroid(case, *log),
    }
    apart = {}
    for name, run in contenders.items():
        apart[name] = np.abs((run() - reference.theta) / stderr).max()
        if not apart[name] < 0.1:
            sys.exit(f"{name} is {apart[name]:.2g} standard errors from simid")
    timers = [partial(time_calls, run) for run in contenders.values()]
    medians = [np.median(times) for times in in_turns(timers, 3.0)]
    for name, seconds in zip(contenders, medians, strict=True):
        yield name, f"{1e3 * seconds:,.1f}", f"{seconds / medians[0]:,.1f}", f"{apart[name]:.3f}"


def long_fit(repeats):
    """In a process of its own, so that the peak memory is this fit's."""
    case = cases.short_period()  # it ends in trim, so its repeats join
    case = case._replace(u=np.tile(case.u, (repeats, 1)), y=np.tile(case.y, (repeats, 1)))
    log = case.measured(np.random.default_rng(0))
    run = partial(simid.fit, case.model, log, start=START)
    found = run()
    seconds = np.median(time_calls(run, 1.0))
    errors = (found.theta - case.model.start) / np.sqrt(found.covariance.diagonal())
    if not (found.converged and np.abs(errors).max() < 5):
        raise RuntimeError(f"the fit of {len(case.u)} samples missed the truth:\n{found}")
    return len(case.u), seconds, process_peak()


def length():
    for repeats in (1, 8, 80, 800):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            samples, seconds, peak = pool.apply(long_fit, (repeats,))
        yield (
            f"{samples:,}",
            f"{1e3 * seconds:,.1f}",
            f"{1e6 * seconds / samples:.2f}",
            f"{peak:.0f}",
        )


BENCHMARKS = {
    length: ("samples", "whole fit (ms)", "µs a sample", "peak memory of the process (MB)"),
    peers: ("contender", "whole fit (ms)", "times simid's", "standard errors from simid"),
}

if __name__ == "__main__":
    print_chosen(BENCHMARKS, __doc__.splitlines()[0])
