"""Accuracy of the sensitivities themselves, which Seyler recommended testing."""

import warnings
from collections import Counter

import control
import numpy as np
from scipy.linalg import block_diag, expm

import simid

from .sweep import Sweep

METHODS = ("cm-1979", "cm", "clde")
DT = 0.02
SAMPLES = 200
PARAMETERS = 4


def _oscillator(frequency, damping):
    return frequency * np.array([[-damping, 1], [-1, -damping]])


def _close_pair(gap):
    return np.diag([-10, -9, -5, -5 + gap]) + np.diag([0, 0, 1], 1)


def _repeated_pair(times):
    return np.kron(np.eye(times), _oscillator(3, 0.3)) + np.eye(2 * times, k=2)


_GAPS = [1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1]
_FAMILIES = [
    (
        "Real poles 0.5 apart",
        "order",
        range(2, 21, 2),
        lambda n: np.diag(-0.5 * np.arange(1, n + 1)),
    ),
    (
        "Damping 0.02, 1 to 40 rad/s",
        "order",
        range(2, 31, 4),
        lambda n: block_diag(*(_oscillator(w, 0.02) for w in np.geomspace(1, 40, n // 2))),
    ),
    ("A close pair", "gap", _GAPS, _close_pair),
    (
        "One fast pole",
        "condition index",
        [25, 250, 2500],
        lambda c: np.diag([-4.0 * c, -9, -5, -4]),
    ),
    ("One Jordan block", "multiplicity", range(1, 7), lambda k: np.eye(k, k=1) - 2 * np.eye(k)),
    ("A repeated complex pair", "multiplicity", range(1, 5), _repeated_pair),
]


def _truth(a, b, entries, u):
    """∂x/∂A[i, j] for each entry, from the exponential of the augmented matrix."""
    n = len(a)
    histories = []
    for entry in entries:
        augmented = block_diag(a, a, 0)
        augmented[:n, -1:] = b
        augmented[n + entry[0], entry[1]] = 1
        step = expm(augmented * DT)[:-1]
        states = [np.zeros(2 * n)]
        for value in u[:-1]:
            states.append(step @ np.append(states[-1], value))
        histories.append(np.array(states)[:, n:])
    return np.dstack(histories)


def errors(modes, rng, routes):
    """Each method's worst error for these modes in random coordinates. Counts cm's `routes`."""
    n = len(modes)
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    a = turn @ modes @ turn.T
    b = rng.normal(size=(n, 1))
    u = rng.normal(size=(SAMPLES, 1))
    entries = [divmod(int(k), n) for k in rng.permutation(n * n)[:PARAMETERS]]
    free = {f"a{i}_{j}": ("A", i, j) for i, j in entries}
    model = simid.Model.from_state_space(control.ss(a, b, np.eye(n), 0), free)
    truth = _truth(a, b, entries, u)
    found = {}
    for method in METHODS:
        try:
            with warnings.catch_warnings(action="ignore", category=simid.AccuracyWarning):
                result = simid.sensitivities(model, model.start, u, DT, method=method)
        except simid.InputError:
            found[method] = np.inf
            continue
        found[method] = (np.abs(result.dy - truth) / np.abs(truth).max(axis=(0, 1))).max()
        if method == "cm":
            routes[result.route] += 1
    return found


def accuracy():
    """The sweeps, and for each how often cm took each route."""
    rng = np.random.default_rng(0)
    sweeps = []
    routes = []
    for title, xlabel, x, modes in _FAMILIES:
        routes.append(Counter())
        points = [errors(modes(value), rng, routes[-1]) for value in x]
        sweeps.append(Sweep(title, xlabel, list(x), points, log_x=not isinstance(x, range)))
    return sweeps, routes
