"""The self-check: an estimate of each parameter's rounding error, relative to its own result.

A sum loses the digits by which its terms outweigh it. So the check adds up the sizes of the terms
behind each parameter's sensitivities, and sets ε times that against the size of the result:

- on both routes, Σ ‖F_k‖ |G_k|, with an allowance for the drift of the recurrences;
- on the Vandermonde route, Σ ‖F_k‖ |W_kl| |C̄ Ā^l B̄|, where the powers of A lose their digits;
- on the Schur route, the noise of the change of coordinates, which does not shrink with a weak
  parameter's effect. Three extra lanes measure it: they perturb every entry of A, of B and of C.

The Gram matrix squares the first of these ratios. To them is added Seyler's own check, which
catches inexact eigenvalues: the pseudo modes that doubling brings in must not show in the output.
"""

import math

from simid.algebra.dense import zeros
from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.sensitivity.eigenvalues import EPSILON
from simid.sensitivity.products import add_row, padded, refold

PROBES = 3
TOLERANCE = 2e-10
GRAM_TOLERANCE = 1e-9


@kernel
def add_probes(value: Floats, changes: Floats, n: int, p: int) -> Floats:
    """Fill the probes' lanes, and return how strongly each lane perturbs A, B and C.

    The strengths, squared, are in rows 3·channel + (0, 1, 2). They are zero where no path leads
    from the channel, through the lane's entries, to an output.
    """
    rows, c, width = len(value), value.shape[1] - n, changes.shape[1]
    paths = _paths(value, n)
    strengths, column = zeros(PROBES * c, width), zeros(2, width)
    noise = n
    for j in range(n + c):
        for k in range(width):
            column[0, k] = column[1, k] = 0.0
        for i in range(rows if j < n else n):
            part, row = 0 if i < n else 1, j * rows + i
            if i >= n or paths[n, i] > 0.0:
                for k in range(p + 1):
                    column[part, k] += changes[row, k] * changes[row, k]
            noise = (noise + 12345) * 48271 % 2147483647  # a fixed sequence that looks random
            changes[row, p + 1 + (1 if j >= n else 2 * part)] = noise / 2.0**30 - 1.0
        for channel in range(c):
            if j == n + channel:
                add_row(strengths, PROBES * channel + 1, 1.0, column, 0)
            elif j < n and paths[j, n + channel] > 0.0:
                add_row(strengths, PROBES * channel, 1.0 / n, column, 0)
                add_row(strengths, PROBES * channel + 2, 1.0, column, 1)
    return strengths


@kernel
def _paths(value: Floats, n: int) -> Floats:
    """Positive at [i, j] where state or channel j reaches state i; row n stands for any output."""
    paths = zeros(n + 1, padded(value.shape[1]))
    for i in range(len(value)):
        for j in range(value.shape[1]):
            if value[i, j] != 0.0:
                paths[min(i, n), j] = 1.0
    for k in range(n):
        for i in range(n + 1):
            if paths[i, k] > 0.0:
                add_row(paths, i, 1.0, paths, k)
    return paths


@kernel
def clear_unreachable(strengths: Floats, n: int, p: int, q: int, components: Floats) -> None:
    """Make exactly zero what the structure says is zero, in place of rounding noise."""
    c, lanes = len(strengths) // PROBES, refold(components, len(components) * q)
    for channel in range(c):
        row = PROBES * channel
        for k in range(p + 1):
            if strengths[row, k] + strengths[row + 1, k] + strengths[row + 2, k] == 0.0:
                for mode in range(2 * n):
                    for o in range(q):
                        lanes[(mode * c + channel) * q + o, k] = 0.0


@kernel
def self_check(
    starts: Ints,
    components: Floats,
    inverse: Floats,
    evidence: Floats,
    c: int,
    weights: Floats,
    energies: Floats,
    sizes: Floats,
    samples: int,
) -> tuple[float, float]:
    """The worst estimated error of a sensitivity, and the worst that a Gram matrix adds.

    `evidence` is the powers that go with the `inverse` W or, if W is empty, the strengths.
    """
    p, modes = len(sizes) - 1, len(inverse)
    norms, reach = zeros(1, len(energies))[0], zeros(1, modes * c)[0]
    for k in range(len(energies)):
        norms[k] = math.sqrt(energies[k])
    for k in range(modes):
        for power in range(modes):
            for channel in range(c):
                reach[power * c + channel] += norms[k * c + channel] * abs(inverse[k, power])
    terms = _terms(components, norms, c, weights)
    deeper = _terms(evidence, reach, c, weights) if modes else terms
    drift, worst, worst_gram = 2.0 + 0.25 * math.sqrt(samples), 0.0, 0.0
    pseudo = _pseudo_modes(starts, components, norms, c, weights, sizes)
    for k in range(p + 1):
        joined = formed = 0.0
        for channel in range(c):
            joined += terms[channel, k]
            if modes:
                formed += deeper[channel, k]
            for probe in range(0 if modes else PROBES):
                strength = math.sqrt(evidence[PROBES * channel + probe, k])
                formed += strength * terms[channel, p + 1 + probe]
        if joined + formed != 0.0:
            size = math.sqrt(sizes[k])
            error = EPSILON * (drift * joined + formed) / size + 4 * pseudo
            if not (error < math.inf and size < math.inf):
                return math.inf, math.inf
            worst = max(worst, error)
            worst_gram = max(worst_gram, 4 * EPSILON * (joined / size) * (joined / size))
    return worst, worst_gram


@kernel
def _pseudo_modes(
    starts: Ints, components: Floats, norms: Floats, c: int, weights: Floats, sizes: Floats
) -> float:
    """How much of the output the second half of each branch's modes carry. It should be none."""
    width, p = components.shape[1] // len(weights), len(sizes) - 1
    stray = whole = 0.0
    for each in range(len(starts) - 1):
        middle = (starts[each] + starts[each + 1]) // 2
        for k in range(starts[each] * c, starts[each + 1] * c):
            square = 0.0
            for o in range(len(weights)):
                square += weights[o] * components[k, o * width + p] ** 2
            whole += norms[k] * math.sqrt(square)
            stray += norms[k] * math.sqrt(square) if k >= middle * c else 0.0
    return stray / min(whole, math.sqrt(sizes[p])) if stray else 0.0


@kernel
def _terms(components: Floats, norms: Floats, c: int, weights: Floats) -> Floats:
    """Σ norms[k]·|components[k]| for each channel and lane, as a weighted norm over the outputs."""
    q = len(weights)
    width = components.shape[1] // q
    totals, out = zeros(c, q * width), zeros(c, width)
    for k in range(len(norms)):
        total, row, factor = totals[k % c], components[k], norms[k]
        for j in range(len(row)):
            total[j] += factor * abs(row[j])
    for channel in range(c):
        for j in range(width):
            square = 0.0
            for o in range(q):
                square += weights[o] * totals[channel, o * width + j] ** 2
            out[channel, j] = math.sqrt(square)
    return out
