"""The self-check of a block's component matrices.

A made-up sensitivity is stepped by F itself, and compared with its expansion in the modes. That
measures the error of the eigenvalues, the inverse and the powers together, before any sample is
touched. Sizes are taken in the balanced coordinates, whose units are `scale`.
"""

import math

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.numerics.dense import product, scatter, zeros
from simid.numerics.eigenvalues import EPSILON
from simid.sensitivity.block.branches import Branches, Modes
from simid.sensitivity.block.problem import Block
from simid.sensitivity.check import CHECKED_SAMPLES


@kernel
def check_single(block: Block, branches: Branches, scale: Floats) -> float:
    """The relative error of F^t g = Σ φ_k(t) Z_k g."""
    n = len(scale)
    forcing = _made_up_forcing(scale)
    parts = _parts(branches, forcing)
    samples = len(block.signals)
    return _distance(block.system[:n], forcing, branches.single, parts, scale, samples)


@kernel
def check_doubled(block: Block, branches: Branches, mixing: Floats, scale: Floats) -> float:
    """The relative error of a lane whose signal is a mix of all the predicted states, after a
    pulse in all the measured channels."""
    n, c = block.drive.shape
    states = len(block.readout)
    forcing = _made_up_forcing(scale)
    pulse = zeros(c, 1)
    for j in range(c):
        size = 0.0
        for i in range(n):
            size += abs(block.drive[i, j]) / scale[i]
        if size > 0.0:
            pulse[j, 0] = _share(n + j) / size
    blend = zeros(1, states)
    for i in range(states):
        size = 0.0
        for j in range(n):
            size += abs(block.readout[i, j]) * scale[j]
        if size > 0.0:
            blend[0, i] = _share(n + c + i) / size
    signal = product(blend, block.readout)[0]
    at_once = product(product(blend, block.feedthrough), pulse)[0, 0]

    # Seyler's own doubled system, for this one lane: [F 0; g·signal F].
    augmented = zeros(2 * n, 2 * n)
    start = zeros(1, 2 * n)[0]
    for i in range(n):
        for j in range(n):
            augmented[i, j] = block.system[i, j]
            augmented[n + i, j] = forcing[i] * signal[j]
            augmented[n + i, n + j] = block.system[i, j]
        for j in range(c):
            start[i] += block.drive[i, j] * pulse[j, 0]
        start[n + i] = forcing[i] * at_once
    shares = zeros(2 * n, n)  # of doubled mode m in the signal's integral k
    for k in range(n):
        for m in range(2 * n):
            for j in range(c):
                total = 0.0
                for i in range(states):
                    total += mixing[k, m * c + j, i] * blend[0, i]
                shares[m, k] += total * pulse[j, 0]
    parts = product(shares, _parts(branches, forcing))
    return _distance(augmented, start, branches.doubled, parts, scale, len(block.signals))


@kernel
def _share(index: int) -> float:
    """A number from 1/2 to 3/2 that looks random."""
    return 1.0 + 0.5 * scatter(index)


@kernel
def _made_up_forcing(scale: Floats) -> Floats:
    forcing = zeros(1, len(scale))[0]
    for i in range(len(scale)):
        forcing[i] = scale[i] * _share(i)
    return forcing


@kernel
def _parts(branches: Branches, forcing: Floats) -> Floats:
    """Z_k·g for each single mode, as rows."""
    n = len(forcing)
    parts = zeros(n, n)
    for k in range(n):
        for i in range(n):
            for j in range(n):
                parts[k, i] += branches.components[branches.places[k] * n + i, j] * forcing[j]
    return parts


@kernel
def _distance(
    matrix: Floats, start: Floats, own: Modes, parts: Floats, scale: Floats, samples: int
) -> float:
    """How far Σ φ_k(t)·parts[k] is from the last n states of x ← x + matrix·x, as a share of them.

    The rounding errors that the size of the terms would bring into other sums are added.
    """
    count, n = parts.shape
    size = len(start)
    x = zeros(2, size)
    phi = zeros(2, count)
    lengths = zeros(1, count)[0]
    for i in range(size):
        x[0, i] = start[i]
    for branch in range(len(own.starts) - 1):
        phi[0, own.starts[branch]] = 1.0
    for k in range(count):
        for i in range(n):
            lengths[k] += abs(parts[k, i]) / scale[i]
    distance = 0.0
    whole = 0.0
    for t in range(min(samples, CHECKED_SAMPLES) + 1):
        now = t % 2
        after = 1 - now
        for i in range(n):
            expanded = 0.0
            for k in range(count):
                expanded += phi[now, k] * parts[k, i]
            distance += abs(expanded - x[now, size - n + i]) / scale[i]
            whole += abs(x[now, size - n + i]) / scale[i]
        for i in range(size):
            total = x[now, i]
            for j in range(size):
                total += matrix[i, j] * x[now, j]
            x[after, i] = total
        for k in range(count):
            distance += EPSILON * abs(phi[now, k]) * lengths[k]
            total = phi[now, k]
            for h in range(max(k - 1, 0), min(k + 2, count)):
                total += own.generator[k, h] * phi[now, h]
            phi[after, k] = total
    if distance == 0.0:
        return 0.0
    error = distance / whole
    return math.inf if math.isnan(error) else error
