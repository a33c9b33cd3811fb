"""The integrals φ_k * z of a block's signals, a chunk of samples at a time.

Both arrays of a chunk are laid out as in `quadrature`, whose kernels fill them.
"""

from typing import NamedTuple

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import zeros
from simid.numerics.products import aligned, set_transposed
from simid.numerics.vectors import LANES
from simid.sensitivity.block.branches import Branches, Modes
from simid.sensitivity.block.problem import Block
from simid.sensitivity.gram import whole_tiles
from simid.sensitivity.quadrature import gather, initial_state, quadrature


class Filtered(NamedTuple):
    """Some channels through some modes: the `chunk`'s rows, and the `state` after it, as
    [channel, mode]."""

    chunk: Floats
    state: Floats


class Integrals(NamedTuple):
    """The lanes' `signals` through the single modes, followed by the residuals, and the `measured`
    channels through the doubled modes. The first so many signals are `mixed` from the latter."""

    signals: Filtered
    measured: Filtered
    mixed: int


@kernel
def start_integrals(block: Block, branches: Branches, mixed: int, length: int) -> Integrals:
    """The integrals before the first sample, for chunks whose segments have this `length`."""
    columns = block.signals.shape[1]
    q = block.residuals.shape[1]
    signals = _start(branches.single, block.used, columns, q, length)
    measured = _start(branches.doubled, block.channels, columns, 0, length if mixed else 0)
    return Integrals(signals, measured, mixed)


@kernel
def _start(own: Modes, channels: Ints, columns: int, q: int, length: int) -> Filtered:
    rows = whole_tiles((len(own.generator) + 1) * len(channels) + q)
    return Filtered(aligned(rows, length * LANES), initial_state(own.starts, channels, columns))


@kernel
def read_chunk(block: Block, integrals: Integrals, sample: int) -> None:
    """Take the signals, the channels and the residuals from this `sample` on."""
    signals, measured, mixed = integrals
    none = zeros(0, 0)
    gather(
        block.signals, block.residuals, block.used, False, sample, signals.state.size, signals.chunk
    )
    if mixed:
        top = measured.state.size
        gather(block.signals, none, block.channels, False, sample, top, measured.chunk)


@kernel
def integrate(
    first: int, stride: int, branches: Branches, integrals: Integrals, count: int
) -> None:
    """Each branch's quadrature over `count` samples: 2m modes of the measured channels, and m of
    the known signals, for a branch of m eigenvalues."""
    signals, measured, mixed = integrals
    if mixed:
        starts, _, steps = branches.doubled
        quadrature(first, stride, starts, steps, False, count, 0, measured.state, measured.chunk)
    starts, _, steps = branches.single
    quadrature(first, stride, starts, steps, False, count, mixed, signals.state, signals.chunk)


@kernel
def mix(integrals: Integrals, mixing: Floats) -> None:
    """The predicted states' integrals: the doubled modes, times their component matrices."""
    signals, measured, mixed = integrals
    c = len(signals.state)
    channels, doubled = measured.state.shape
    for k in range(len(mixing)):
        rows = signals.chunk[k * c : k * c + mixed]
        set_transposed(rows, mixing[k], measured.chunk[: doubled * channels])
        for i in range(mixed):
            total = 0.0
            for m in range(doubled):
                for j in range(channels):
                    total += mixing[k, m * channels + j, i] * measured.state[j, m]
            signals.state[i, k] = total
