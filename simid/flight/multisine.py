"""The phases that keep a multisine's excursions small for its power.

The measure is Morelli's relative peak factor, (max - min) / (2√2·rms), which is 1 for one sine.
It is lowered by minimising a norm of ever higher order (Guillaume and others, 1991), from
Schroeder's phases and from a few random ones.
"""

import functools

import numpy as np

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.numerics.dense import zeros

_POINTS = 12  # in a period of the highest harmonic
_EFFORT = 40_000  # harmonics times points, over all the starts; beyond it Schroeder's phases stay
_MOST_STARTS = 12
_STEPS = 240


@functools.lru_cache(maxsize=256)
def low_peak_phases(harmonics: tuple[int, ...]) -> Floats:
    """A phase for each harmonic of Σ sin(2π·harmonic·t + phase). The sum starts from zero."""
    count = len(harmonics)
    points = _POINTS * max(harmonics)
    order = np.arange(count)
    schroeder = -np.pi * order * (order + 1) / count
    if count * points > 10 * _EFFORT:
        return schroeder
    angles = 2 * np.pi * np.outer(harmonics, np.arange(points)) / points
    sines = np.sin(angles)
    cosines = np.cos(angles)
    starts = np.random.default_rng(0).uniform(
        0, 2 * np.pi, (min(max(_EFFORT // angles.size, 1), _MOST_STARTS), count)
    )
    starts[0] = schroeder
    spans = [_flatten(sines, cosines, phases) for phases in starts]
    phases = starts[np.argmin(spans)]
    signal = np.cos(phases) @ sines + np.sin(phases) @ cosines
    after = np.roll(signal, -1)
    crossing = np.argmax((signal <= 0) & (after > 0))
    shift = crossing + signal[crossing] / (signal[crossing] - after[crossing])
    return phases + 2 * np.pi * np.array(harmonics) * shift / points


@kernel
def _flatten(sines: Floats, cosines: Floats, phases: Floats) -> float:
    """Descend on a soft maximum plus a soft minimum that grow sharper. Overwrites `phases` with
    the best that were met, and returns their span."""
    count, points = sines.shape
    work = zeros(3, count)
    wave = zeros(1, points)[0]
    now = work[0]
    velocity = work[1]
    slope = work[2]
    best = np.inf
    for i in range(count):
        now[i] = phases[i]
    for step in range(_STEPS):
        wave[:] = 0.0
        for i in range(count):
            a = np.cos(now[i])
            b = np.sin(now[i])
            for t in range(points):
                wave[t] += a * sines[i, t] + b * cosines[i, t]
        top = 0.0
        bottom = 0.0
        for t in range(points):
            top = max(top, wave[t])
            bottom = min(bottom, wave[t])
        if top - bottom < best:
            best = top - bottom
            for i in range(count):
                phases[i] = now[i]
        sharpness = 6.0 * 25.0 ** (step / _STEPS) / (top - bottom) * 2
        above = 0.0
        below = 0.0
        for t in range(points):
            weight = np.exp(sharpness * (wave[t] - top if wave[t] > 0.0 else bottom - wave[t]))
            above = above + weight * (wave[t] > 0.0)
            below = below + weight * (wave[t] <= 0.0)
            wave[t] = weight if wave[t] > 0.0 else -weight
        for t in range(points):
            wave[t] /= above if wave[t] > 0.0 else below
        for i in range(count):
            a = np.cos(now[i])
            b = np.sin(now[i])
            slope[i] = 0.0
            for t in range(points):
                slope[i] += wave[t] * (a * cosines[i, t] - b * sines[i, t])
            velocity[i] = 0.85 * velocity[i] - 0.6 / sharpness * slope[i]
            now[i] += velocity[i]
    return best
