"""Which parameters the data cannot tell apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Bools, Floats
from simid.data.recording import Manoeuvre
from simid.estimation.batch.quadratic import RESOLUTION
from simid.model.system import System

# Noise counts as white if its means over this many samples are about as small as that implies.
_RUN = 10


class Feedback(NamedTuple):
    """The inputs that are only feedback, and the directions in θ (columns) that this hides."""

    inputs: tuple[int, ...]
    null_space: Floats


def groups(*bases: Floats) -> list[list[int]]:
    """The unknowns (rows) that take part in sets of orthonormal directions, in linked groups."""
    linked = np.zeros((max(map(len, bases)),) * 2, dtype=bool)
    for each in bases:
        linked[: len(each), : len(each)] |= np.abs(each @ each.T) > 1e-6
    left = set(np.flatnonzero(linked.diagonal()).tolist())
    found = []
    while left:
        group = [min(left)]
        left.remove(group[0])
        for member in group:
            joined = [each for each in sorted(left) if linked[member, each]]
            left.difference_update(joined)
            group += joined
        found.append(sorted(group))
    return found


def feedback(
    system: System, free: Bools, inputs: Sequence[Floats], outputs: Sequence[Floats]
) -> Feedback:
    """Find inputs that are u = Ky + c but for sensor noise, over all the manoeuvres.

    The data then shows A + BKC, but not A and B. The information matrix does not reveal this,
    because the noise in u passes for excitation; so the question is put to the model's structure:
    which changes of θ leave the equations as they are, for every x and u that obey the law?
    """
    n = system.n
    r = system.r
    u = np.concatenate(inputs)
    y = np.concatenate(outputs)
    sensed = np.flatnonzero(~system.D.any(axis=1))  # an output with feedthrough holds u itself
    regressors = np.column_stack([y[:, sensed], np.ones(len(y))])
    laws = {j: law for j in range(r) if (law := _law(regressors, u[:, j])) is not None}
    if not laws:
        return Feedback((), np.zeros((np.count_nonzero(free), 0)))
    reachable = np.eye(n + r + 2)  # columns: the values of [x, u, 1, x0's column] that occur
    for j, law in laws.items():
        reachable[n + j] = law[:-1] @ system.matrix[n + sensed]
        reachable[n + j, -2] += law[-1]
    effects = (system.derivatives()[free] @ reachable).reshape(np.count_nonzero(free), -1)
    sizes = np.linalg.norm(effects, axis=1, keepdims=True)
    effects /= np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(effects @ effects.T)
    return Feedback(tuple(laws), vectors[:, values < RESOLUTION])


def integral_feedback(manoeuvre: Manoeuvre) -> bool:
    """Whether some input is a PI law of the outputs, but for white noise."""
    swing = manoeuvre.y - manoeuvre.y.mean(axis=0)
    ramp = np.linspace(-1, 1, len(swing))
    regressors = np.column_stack([swing, swing.cumsum(axis=0), ramp, np.ones(len(swing))])
    return any(_law(regressors, signal) is not None for signal in manoeuvre.u.T)


def _law(regressors: Floats, signal: Floats) -> Floats | None:
    """The fewest coefficients that give `signal` but for white noise, or None if none do."""
    variance = signal.var()
    samples = len(signal)
    if samples < 4 * _RUN or not variance > 1e-24 * signal[0] ** 2:
        return None
    used = np.ones(regressors.shape[1], dtype=bool)
    law, left = _regress(regressors, signal, used)
    noise = left @ left / samples
    means = left[: samples - samples % _RUN].reshape(-1, _RUN).mean(axis=1)
    white = _RUN * (means @ means) / len(means) < 2.5 * noise
    if noise > variance / 4 or not (white or noise < 1e-8 * variance):
        return None
    for i in range(len(used)):
        used[i] = False
        fewer, left = _regress(regressors, signal, used)
        used[i] = left @ left / samples > 1.1 * noise + 1e-16 * variance
        law = law if used[i] else fewer
    return law


def _regress(regressors: Floats, signal: Floats, used: Bools) -> tuple[Floats, Floats]:
    """The least-squares coefficients, zero where not `used`, and what they leave of `signal`."""
    law = np.zeros(len(used))
    law[used] = np.linalg.lstsq(regressors[:, used], signal, rcond=None)[0]
    return law, signal - regressors @ law
