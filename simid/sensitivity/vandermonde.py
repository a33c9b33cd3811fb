"""Seyler's route to the component matrices: Z_k = Σ_l W[k, l] Ā^l, seen through C̄ and B̄.

The kernels that take `first` and `stride` do the branches first, first + stride, ... and write
only to those branches' rows, so that threads can share them out.
"""

import math

from simid.algebra import branch
from simid.base.arrays import Complexes, Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import zeros
from simid.numerics.products import refold, set_product
from simid.sensitivity.augment import moments
from simid.sensitivity.grouping import WIDE_REACH, group

# Of `cancellation`, times 3ⁿ for the powers of a dense A. Random models begin to fail above it.
_MOST_FOR_A_RECORD = 5e5
# A predictor's expansion is in error by about 1e-14 times the cancellation, so this leaves the
# self-check a factor of ten.
_MOST_FOR_A_BLOCK = 2e3


@kernel
def cancellation(values: Complexes, labels: Ints) -> float:
    """Roughly by how much the terms W[k, l]·Ā^l outweigh their sum, for these branches.

    A branch's row of W is the product of (s - z)/(λ - z) over the other branches' nodes z, and the
    powers of Ā grow like those of the largest eigenvalue.
    """
    largest = 0.0
    for i in range(len(values)):
        largest = max(largest, abs(values[i]))
    worst = 0.0
    for i in range(len(values)):
        total = 1.0
        for j in range(len(values)):
            if labels[j] != labels[i]:
                total *= (largest + abs(values[j])) / abs(values[i] - values[j])
        worst = max(worst, total * total)
    return worst


@kernel
def is_well_conditioned(values: Complexes, labels: Ints) -> bool:
    """Whether this route is likely to pass the self-check on a record."""
    return cancellation(values, labels) * math.pow(3.0, len(values)) <= _MOST_FOR_A_RECORD


@kernel
def branches_for_a_block(values: Complexes, samples: float) -> Ints:
    """The most branches with which this route is likely to pass the self-check on a block.

    The reach of the groups is doubled until it is, or until they are as wide as they may be.
    """
    reach = 1.0
    labels = group(values, samples, reach)
    while reach < WIDE_REACH and not cancellation(values, labels) <= _MOST_FOR_A_BLOCK:
        reach *= 2
        labels = group(values, samples, reach)
    return labels


@kernel
def powers(value: Floats, changes: Floats, n: int) -> Floats:
    """C̄ Ā^l B̄ for l < 2n, laid out like the components."""
    shift = zeros(2 * n, 2 * n)
    for k in range(1, 2 * n):
        shift[k, k - 1] = 1.0
    out = zeros(2 * n * (value.shape[1] - n), (len(value) - n) * changes.shape[1])
    moments(value, changes, n, shift, 0, 2 * n, out)
    return out


@kernel
def inverse_rows(
    first: int, stride: int, starts: Ints, nodes: Complexes, generator: Floats, inverse: Floats
) -> None:
    """The branches' rows of W, for their real modes.

    A pair's complex rows fold into real ones because Im f[..., z] = Im z · f[..., z, z̄].
    """
    for each in range(first, len(starts) - 1, stride):
        start = starts[each]
        stop = starts[each + 1]
        rows = branch.inverse_rows(nodes, start, stop)
        unit = 1.0
        for k in range(start, stop):
            for power in range(len(nodes)):
                entry = rows[k - start, power].real
                if nodes[k].imag < 0.0:
                    entry += nodes[k].imag * rows[k - start - 1, power].imag
                inverse[k, power] = unit * entry
            unit /= generator[start + 1, start]


@kernel
def components(
    first: int, stride: int, starts: Ints, inverse: Floats, powers: Floats, out: Floats
) -> None:
    """The branches' component matrices, from their rows of W and the `powers`."""
    by_power = refold(powers, len(inverse))
    by_mode = refold(out[: len(powers)], len(inverse))
    for each in range(first, len(starts) - 1, stride):
        start = starts[each]
        stop = starts[each + 1]
        set_product(by_mode[start:stop], inverse[start:stop], by_power)
