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
_EFFORT = 40_000  # harmonics times points, over all the starts, which bounds the time taken
_LARGEST = 400_000  # harmonics times points, beyond which Schroeder's phases stay
_MOST_STARTS = 12  # more seldom find a lower peak
_STEPS = 240  # of each descent
_FIRST_SHARPNESS = 12.0  # of the soft extremes, over the span: so blunt that all peaks count
_SHARPENING = 25.0  # factor by the last step, when only the highest peaks do
_MOMENTUM = 0.85  # share of the last step that is kept, which carries it over small ridges
_STEP_SIZE = 0.6  # over the sharpness, which is about the curvature


@functools.lru_cache(maxsize=256)
def low_peak_phases(harmonics: tuple[int, ...]) -> Floats:
    """A phase for each harmonic of Σ sin(2π·harmonic·t + phase). The sum starts from zero."""
    count = len(harmonics)
    points = _POINTS * max(harmonics)
    order = np.arange(count)
    schroeder = -np.pi * order * (order + 1) / count
    if count * points > _LARGEST:
        return schroeder
    angles = 2 * np.pi * np.outer(harmonics, np.arange(points)) / points
    sines = np.sin(angles)
    cosines = np.cos(angles)
    tries = min(max(_EFFORT // angles.size, 1), _MOST_STARTS)
    starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (tries, count))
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
    wave = zeros(1, points)[0]
    now = zeros(1, count)[0]
    velocity = zeros(1, count)[0]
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
        sharpness = _FIRST_SHARPNESS * _SHARPENING ** (step / _STEPS) / (top - bottom)
        _to_slopes(wave, top, bottom, sharpness)
        for i in range(count):
            a = np.cos(now[i])
            b = np.sin(now[i])
            slope = 0.0
            for t in range(points):
                slope += wave[t] * (a * cosines[i, t] - b * sines[i, t])
            velocity[i] = _MOMENTUM * velocity[i] - _STEP_SIZE / sharpness * slope
            now[i] += velocity[i]
    return best


@kernel
def _to_slopes(wave: Floats, top: float, bottom: float, sharpness: float) -> None:
    """Replace each point of the wave by the derivative of its soft span by that point."""
    above = 0.0
    below = 0.0
    for t in range(len(wave)):
        if wave[t] > 0.0:
            wave[t] = np.exp(sharpness * (wave[t] - top))
            above += wave[t]
        else:
            wave[t] = -np.exp(sharpness * (bottom - wave[t]))
            below -= wave[t]
    for t in range(len(wave)):
        if wave[t] > 0.0:
            wave[t] /= above
        else:
            wave[t] /= below
