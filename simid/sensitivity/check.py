"""The self-check: an estimate of each parameter's rounding error, relative to its own result.

A sum loses the digits by which its terms outweigh it. So the check adds up the sizes of the terms
behind each parameter's sensitivities, and sets ε times that against the size of the result:

- on both routes, Σ ‖F_k‖ |G_k|, with an allowance for the drift of the recurrences;
- on the Vandermonde route, Σ ‖F_k‖ |W_kl| |C̄ Ā^l B̄|, where the powers of A lose their digits;
- on the Schur route, the noise of the change of coordinates, which does not shrink with a weak
  parameter's effect. Three extra lanes measure it: they perturb every entry of A, of B and of C.
  After a Newton step on the blocks, a fourth carries the error that may be left in them.

The Gram matrix squares the first of these ratios. To them is added Seyler's own check, which
catches inexact eigenvalues: the pseudo modes that doubling brings in must not show in the output.
"""

import math

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel, vector_kernel
from simid.numerics.dense import scatter, zeros
from simid.numerics.eigenvalues import EPSILON
from simid.numerics.products import add_row, clear, padded, refold

PROBES = 3
TOLERANCE = 2e-10
GRAM_TOLERANCE = 1e-9


@vector_kernel
def find_paths(value: Floats, changes: Floats, n: int) -> Floats:
    """Zero at [channel·q + output, lane] where no path leads through that lane's entries."""
    rows, columns, width = len(value), value.shape[1], changes.shape[1]
    q, c = rows - n, columns - n
    # Number the states, then the channels, then the outputs. [i, j] is positive if j reaches i.
    reaches = zeros(columns + q, padded(columns + q))
    for i in range(len(reaches)):
        reaches[i, i] = 1.0
    for i in range(rows):
        for j in range(columns):
            if value[i, j] != 0.0:
                reaches[i if i < n else i + c, j] = 1.0
    for k in range(n):
        for i in range(len(reaches)):
            if reaches[i, k] > 0.0:
                add_row(reaches, i, 1.0, reaches, k)
    paths = zeros(c * q, width)
    driven, sizes = zeros(c, width), zeros(1, width)
    for i in range(rows):
        clear(driven)
        for j in range(columns):
            for k in range(width):
                sizes[0, k] = abs(changes[j * rows + i, k])
            for channel in range(c):
                if reaches[j, n + channel] > 0.0:
                    add_row(driven, channel, 1.0, sizes, 0)
        for o in range(q):
            for channel in range(c if reaches[columns + o, i if i < n else i + c] > 0.0 else 0):
                add_row(paths, channel * q + o, 1.0, driven, channel)
    return paths


@kernel
def add_probes(changes: Floats, paths: Floats, n: int, q: int, p: int) -> Floats:
    """Fill the probes' lanes, and return how strongly each lane perturbs A, B and C.

    The strengths, squared, are in rows 3·channel + (0, 1, 2); without a path they are zero.
    """
    c = len(paths) // q
    totals, strengths = zeros(2 + c, p + 1), zeros(PROBES * c, p + 1)
    for j in range(n + c):
        for i in range(n + q if j < n else n):
            probe = 1 if j >= n else 0 if i < n else 2
            total, row = totals[2 + j - n if j >= n else probe // 2], changes[j * (n + q) + i]
            for k in range(p + 1):
                total[k] += row[k] * row[k]
            row[p + 1 + probe] = scatter(j * (n + q) + i)
    for row_of_paths in range(c * q):
        channel = row_of_paths // q
        for k in range(p + 1):
            if paths[row_of_paths, k] != 0.0:
                strengths[PROBES * channel, k] = totals[0, k] / n
                strengths[PROBES * channel + 1, k] = totals[2 + channel, k]
                strengths[PROBES * channel + 2, k] = totals[1, k]
    return strengths


@vector_kernel
def clear_unreachable(paths: Floats, n: int, q: int, p: int, components: Floats) -> None:
    """Make exactly zero what the structure says is zero, in place of rounding noise."""
    lanes = refold(components, len(components) * q)
    for row in range(2 * n * len(paths)):
        entries, live = lanes[row], paths[row % len(paths)]
        for k in range(p + 1):
            entries[k] = entries[k] if live[k] != 0.0 else 0.0


@vector_kernel
def self_check(
    starts: Ints,
    components: Floats,
    inverse: Floats,
    evidence: Floats,
    doubted: bool,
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
    shared = 4 * _pseudo_modes(starts, components, norms, c, weights, sizes)
    doubt = output = 0.0
    for channel in range(c if doubted else 0):
        doubt, output = doubt + terms[channel, p + 1 + PROBES], output + terms[channel, p]
    shared += doubt / output if doubt else 0.0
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
            error = EPSILON * (drift * joined + formed) / size + shared
            if not (error < math.inf and size < math.inf):
                return math.inf, math.inf
            worst = max(worst, error)
            worst_gram = max(worst_gram, (4 + drift / 6) * EPSILON * (joined / size) ** 2)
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
