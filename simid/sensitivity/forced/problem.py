"""What a forced pass is given, and what it returns."""

from typing import NamedTuple

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import zeros
from simid.numerics.vectors import LANES, load, multiply_add, store


class Forced(NamedTuple):
    """One recurrence, and a lane for each response of it that is wanted.

    `system` is F - I stacked on C, (n + q) × n. Column e of `forcing` is lane e's g stacked on
    its h, in rows of padded(lanes + 1). `source[e]` is the lane's column of `signals`, which has a
    row for each sample. Column 0 is zero: a lane with that source starts from s = g instead.
    `residuals` (samples × q) rides along as the lane after the last.
    """

    system: Floats
    forcing: Floats
    source: Ints
    signals: Floats
    residuals: Floats


class Sums(NamedTuple):
    """[J e]ᵀ[J e] on and above its diagonal, and every lane's s after the last sample."""

    products: Floats
    final: Floats


@kernel
def by_lane(signals: Floats, source: Ints, first: int, out: Floats) -> None:
    """Give each lane its own copy of its signal, from sample `first` on."""
    for t in range(min(len(out), len(signals) - first)):
        for lane in range(len(source)):
            out[t, lane] = signals[first + t, source[lane]]


@kernel
def initial_lanes(source: Ints, width: int) -> Floats:
    """A row that is one for the lanes that start from their g."""
    out = zeros(1, width)
    for lane in range(len(source)):
        out[0, lane] = 1.0 if source[lane] == 0 else 0.0
    return out


@kernel
def add_residuals(residuals: Floats, first: int, lane: int, jacobian: Floats) -> None:
    """Put the residuals from sample `first` on beside J, which has q rows for each sample."""
    q = residuals.shape[1]
    for row in range(len(jacobian)):
        jacobian[row, lane] = residuals[first + row // q, row % q]


@kernel
def add_lanewise(c: Floats, i: int, a: Floats, top: int, rows: int, b: Floats, j: int) -> None:
    """c[i + k] += a[top + k]·b[j], lane by lane, for each of so many rows."""
    for column in range(0, c.shape[1], LANES):
        factor = load(b, j * b.shape[1] + column)
        for k in range(rows):
            at = (i + k) * c.shape[1] + column
            store(
                c, at, multiply_add(load(a, (top + k) * a.shape[1] + column), factor, load(c, at))
            )
