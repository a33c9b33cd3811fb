"""A block's branches: their rows of the inverse, their component matrices and their quadrature.

In the modes φ of `grouping`, taken in steps of one sample, F^t = Σ φ_k(t) Z_k. So a lane needs only
the integrals φ_k * z of its signal with the n *single* modes, the first half of each branch.

For a known signal they come straight from the quadrature. For the predicted states they are the
lower half of the state of a doubled system, with J the single modes' generator and e a one at the
first mode of each branch:

    Ā_i = [F - I   0]        B̄_i = [B     ]
          [e·M_i   J],             [e·N_i ].

Ā_i has every eigenvalue twice, so its response is a mix of the 2n *doubled* modes of the measured
channels. The weights are its component matrices Σ_l W[m, l] Ā_i^l B̄_i, with W the 2n×2n confluent
Vandermonde inverse. These n systems serve all the unknowns.

The Schur route builds no inverse, and takes the predicted states as known signals.

The kernels that take `first` and `stride` do the branches first, first + stride, ... and write
only to those branches' rows, so that threads can share them out.
"""

from typing import NamedTuple

import numpy as np

from simid.base.arrays import Complexes, Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import combine, integers, product, zeros
from simid.numerics.products import add_row, padded, set_product
from simid.sensitivity import vandermonde
from simid.sensitivity.block.problem import Block
from simid.sensitivity.discretise import DELTA
from simid.sensitivity.grouping import modes
from simid.sensitivity.quadrature import recurrences


class Modes(NamedTuple):
    """Branch i has the modes from starts[i] to starts[i + 1]. `generator` is their J, and `steps`
    is for `quadrature`."""

    starts: Ints
    generator: Floats
    steps: Floats


class Branches(NamedTuple):
    """What both routes find.

    Rows m·n to (m + 1)·n of `components` hold Z_m, for each doubled mode m. Those of the second
    half of a branch, Seyler's pseudo modes, are null. Single mode k is doubled mode places[k].
    """

    single: Modes
    doubled: Modes
    places: Ints
    components: Floats


class Doubling(NamedTuple):
    """What the Vandermonde route finds beside that.

    `powers` stacks (F - I)^l. doubled_powers[k, l·c + j, i] is the entry of Ā_i^l B̄_i for the
    single mode k and the channel j. `mixing` holds the component matrices in the same way, with the
    doubled mode m in place of the power l.
    """

    nodes: Complexes
    inverse: Floats
    powers: Floats
    doubled_powers: Floats
    mixing: Floats


@kernel
def lay_out(
    values: Complexes, labels: Ints, samples: float, length: int
) -> tuple[Branches, Complexes]:
    """The branches' modes with room for the rest, and their nodes. A segment has this `length`."""
    n = len(values)
    starts, nodes, generator = modes(values, labels, samples)
    doubled = Modes(starts, generator, zeros(8 * n, max(2 * n + 2, length)))
    single = Modes(integers(len(starts)), zeros(n, n), zeros(4 * n, max(n + 2, length)))
    places = integers(n)
    for branch in range(len(starts) - 1):
        start = starts[branch] // 2
        stop = starts[branch + 1] // 2
        single.starts[branch + 1] = stop
        for k in range(start, stop):
            places[k] = start + k
            for h in range(start, stop):
                single.generator[k, h] = generator[start + k, start + h]
    return Branches(single, doubled, places, zeros(2 * n * n, padded(n))), nodes


@kernel
def powers(block: Block, single: Modes, nodes: Complexes) -> Doubling:
    """The first 2n powers of F - I and of the doubled systems, with room for the rest."""
    n, c = block.drive.shape
    states = len(block.readout)
    plain = zeros(2 * n * n, padded(n))
    for i in range(n):
        plain[i, i] = 1.0
    for top in range(n, len(plain), n):
        set_product(plain[top : top + n], block.system, plain[top - n : top])

    doubled = np.zeros((n, 2 * n * c, padded(states)))
    upper = block.drive  # the upper half of Ā^l B̄, which is (F - I)^l B
    driving = zeros(c, padded(states))  # what enters the first modes: N, and then M·upper
    for i in range(states):
        for j in range(c):
            driving[j, i] = block.feedthrough[i, j]
    for power in range(2 * n):
        _next_power(single, driving, power, doubled)
        seen = product(block.readout, upper)
        for i in range(states):
            for j in range(c):
                driving[j, i] = seen[i, j]
        upper = product(block.system[:n], upper)
    return Doubling(nodes, zeros(2 * n, 2 * n), plain, doubled, np.zeros(doubled.shape))


@kernel
def _next_power(single: Modes, driving: Floats, power: int, doubled: Floats) -> None:
    """The lower half of Ā^l B̄, which is J times that of the power before, plus e·driving."""
    c = len(driving)
    for branch in range(len(single.starts) - 1):
        start = single.starts[branch]
        stop = single.starts[branch + 1]
        for j in range(c):
            add_row(doubled[start], power * c + j, 1.0, driving, j)
        if power == 0:
            continue
        for k in range(start, stop):
            for h in range(max(k - 1, start), min(k + 2, stop)):
                factor = single.generator[k, h]
                if factor != 0.0:
                    for j in range(c):
                        add_row(doubled[k], power * c + j, factor, doubled[h], (power - 1) * c + j)


@kernel
def by_vandermonde(
    first: int, stride: int, branches: Branches, doubling: Doubling, length: int
) -> None:
    """Each branch's rows of the 2n×2n inverse, and its component matrices from those rows."""
    starts, generator, _ = branches.doubled
    nodes, inverse, plain_powers, doubled_powers, mixing = doubling
    vandermonde.inverse_rows(first, stride, starts, nodes, generator, inverse)
    vandermonde.components(first, stride, starts, inverse, plain_powers, branches.components)
    for k in range(len(mixing)):
        vandermonde.components(first, stride, starts, inverse, doubled_powers[k], mixing[k])
    _recurrences(first, stride, branches.doubled, length)
    _recurrences(first, stride, branches.single, length)


@kernel
def by_schur(
    first: int,
    stride: int,
    branches: Branches,
    d: Floats,
    v: Floats,
    v_inverse: Floats,
    scale: Floats,
    length: int,
) -> None:
    """Each branch's component matrices, as the Newton polynomials of its own block of D.

    V·D·V⁻¹ is F - I in the balanced coordinates, whose units are `scale`.
    """
    n = len(d)
    starts, generator, _ = branches.single
    for branch in range(first, len(starts) - 1, stride):
        start = starts[branch]
        size = starts[branch + 1] - start
        left = zeros(n, size)
        shifted = zeros(size, size)
        now = zeros(size, padded(n))  # π_k(D)·V⁻¹
        before = zeros(size, padded(n))
        for i in range(size):
            for j in range(n):
                left[j, i] = scale[j] * v[j, start + i]
                now[i, j] = v_inverse[start + i, j] / scale[j]
            for j in range(size):
                shifted[i, j] = d[start + i, start + j]
        for k in range(start, start + size):
            top = branches.places[k] * n
            set_product(branches.components[top : top + n], left, now)
            if k + 1 < start + size:
                for i in range(size):
                    shifted[i, i] = d[start + i, start + i] - generator[k, k]
                gain = 1.0 / generator[k + 1, k]
                back = generator[k - 1, k] if k > start else 0.0
                after = combine(gain, product(shifted, now), -gain * back, before)
                before = now
                now = after
    _recurrences(first, stride, branches.single, length)


@kernel
def _recurrences(first: int, stride: int, own: Modes, length: int) -> None:
    squarings = integers(len(own.starts))  # the modes are sampled already, and need none
    recurrences(first, stride, own.starts, own.generator, 1.0, DELTA, length, own.steps, squarings)
