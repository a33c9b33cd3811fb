"""Outputs that are logged late.

Interpolating a measurement would thin its noise between samples, and draw an estimated delay to the
half samples. So the measurement moves by whole samples only, m = ⌈delay/dt⌉, and the model supplies
the rest: its output at the lead g = m·dt - delay after each sample. With z = [x, u, u', 1] and
z' = Mz within a sample, that output is c·e^(gM)·z, where c is the output's row of [C D 0 bias].
"""

import math
from collections.abc import Sequence

import numpy as np

from simid.base.arrays import Bools, Floats
from simid.model.system import System

_MOST_TERMS = 80


def whole_samples(delays: Floats, dt: float) -> list[int]:
    """m for each delay."""
    return [math.ceil(min(each / dt, 1e12) - 1e-9) for each in delays]


def advanced(
    y: Floats, missing: Bools | None, shifts: Sequence[int], longest: Sequence[int]
) -> tuple[Floats, Bools]:
    """Each output earlier by its shift, and what is then missing. The samples before its `longest`
    shift never count, so that every delay is judged on the same measurements."""
    rows = np.arange(len(y))[:, None] + shifts
    outside = (rows < longest) | (rows >= len(y))
    places = np.minimum(rows, len(y) - 1), np.arange(y.shape[1])
    return y[places], outside if missing is None else outside | missing[places]


def input_rates(u: Floats, dt: float, hold: str) -> Floats:
    """u' within each sample."""
    return np.diff(u, axis=0, append=u[-1:]) / dt * (hold == "linear")


def with_leads(system: System, leads: Floats, estimated: Sequence[int]) -> System:
    """The system whose outputs are ahead by `leads` seconds. It has `input_rates` as r more
    inputs, and one more parameter for the delay of each `estimated` output."""
    n = system.n
    r = system.r
    p = system.p
    # Layer 0 is the matrix, and the others are its derivatives.
    layers = np.concatenate([system.matrix[None], system.derivatives()])
    layers = np.insert(layers, [n + r] * r, 0.0, axis=2)
    rates = np.zeros((p + 1, n + 2 * r + 1, n + 2 * r + 1))
    rates[:, :n] = layers[:, :n, :-1]
    rates[0, n : n + r, n + r : -1] = np.eye(r)
    term = layers[:, n:, :-1].copy()
    for order in range(1, _MOST_TERMS):
        product = term @ rates[0]
        product[1:] += term[0] @ rates[1:]
        term = product * (leads[:, None] / order)
        layers[:, n:, :-1] += term
        if not (np.abs(term) > 1e-15 * np.abs(layers[:, n:, :-1])).any():
            break
    by_delay = np.zeros((len(estimated), *layers.shape[1:]))
    for i, j in enumerate(estimated):
        by_delay[i, n + j, :-1] = -layers[0, n + j, :-1] @ rates[0]
    derivatives = np.concatenate([layers[1:], by_delay])
    places = np.ascontiguousarray(np.argwhere(derivatives))
    return System(layers[0].copy(), places, derivatives[derivatives != 0], n, len(derivatives))
