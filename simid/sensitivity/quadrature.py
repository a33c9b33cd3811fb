"""The quadrature integrals F: each branch's modes, convolved with each channel.

They obey f' = Jf + (u, 0, ...), which is stepped exactly for the input hold. The initial state's
channel has no input and starts from (1, 0, ...), so its integrals are the free modes. Mode k of
channel j is column k·c + j of F; any columns after those hold the channels themselves.
"""

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import zeros
from simid.sensitivity.discretise import LINEAR, transition

BLOCK = 128  # samples; a chunk of any multiple of this gives the same bits
_NEGLIGIBLE = 1e-290  # below this a dying mode is cut off, as subnormal numbers are slow


@kernel
def recurrences(
    first: int, stride: int, starts: Ints, generator: Floats, dt: float, hold: int, steps: Floats
) -> None:
    """The increments of the branches first, first + stride, ...

    A mode's row of `steps` has the weights of its branch's modes, and ends with those of u[k]
    and u[k+1] - u[k].
    """
    nowhere, no_slopes = np.empty((0, 3), dtype=np.int64), np.empty(0)
    for each in range(first, len(starts) - 1, stride):
        start, size = starts[each], starts[each + 1] - starts[each]
        matrix = zeros(size, size + 3)
        matrix[0, size] = 1.0
        for i in range(size):
            for j in range(size):
                matrix[i, j] = generator[start + i, start + j]
        step = transition(matrix, nowhere, no_slopes, size, len(no_slopes), dt, hold)[0]
        for i in range(size):
            for j in range(size):
                steps[start + i, j] = step[i, j]
            steps[start + i, -2] = step[i, size]
            steps[start + i, -1] = step[i, size + 2] if hold == LINEAR else 0.0


@kernel
def quadrature(
    first: int,
    stride: int,
    starts: Ints,
    steps: Floats,
    channels: Ints,
    u: Floats,
    sample: int,
    state: Floats,
    f: Floats,
) -> None:
    """Fill the branches' columns of `f` from `sample` on. `state` is carried between calls."""
    c, r, modes = len(channels), u.shape[1], len(steps)
    drives = zeros(c, BLOCK + 1)
    for top in range(0, len(f), BLOCK):
        block = f[top : top + BLOCK]
        for j in range(c):
            channel = channels[j]
            for t in range(len(block) + 1):
                now = min(sample + top + t, len(u) - 1)
                drives[j, t] = u[now, channel] if channel < r else 1.0 if channel == r else 0.0
            if first == 0 and state.shape[1] > modes:
                for t in range(len(block)):
                    block[t, modes * c + j] = drives[j, t]
        for each in range(first, len(starts) - 1, stride):
            start, stop = starts[each], starts[each + 1]
            step = steps[start:stop]
            for j in range(c):
                x = state[j][start:stop]
                if sample + top == 0:
                    x[0] = 1.0 if channels[j] > r else 0.0
                for k in range(len(x)):
                    if abs(x[k]) < _NEGLIGIBLE:
                        x[k] = 0.0
                if len(x) <= 4:
                    _short(step, drives[j], x, block, start * c + j, c)
                else:
                    _long(step, drives[j], x, block, start * c + j, c)


@kernel
def _short(step: Floats, drive: Floats, x: Floats, f: Floats, column: int, c: int) -> None:
    """The usual branch, of one real eigenvalue or one pair, kept in registers."""
    last = len(x) - 1
    x0, x1, x2, x3 = x[0], x[1], x[last - 1], x[last]
    row0, row1, row2, row3 = _row(step, 0), _row(step, 1), _row(step, last - 1), _row(step, last)
    # Unsigned, so that numba does not test each index for wrapping round.
    at0, at1 = np.uintp(column), np.uintp(column + c)
    at2, at3 = np.uintp(column + 2 * c), np.uintp(column + 3 * c)
    for t in range(len(f)):
        now, rise = drive[t], drive[t + 1] - drive[t]
        f[t, at0], f[t, at1] = x0, x1
        if last > 1:
            f[t, at2], f[t, at3] = x2, x3
            rest2 = row2[4] * now + row2[5] * rise + (row2[0] * x0 + row2[1] * x1)
            rest3 = row3[4] * now + row3[5] * rise + (row3[0] * x0 + row3[1] * x1)
            x2, x3 = (
                (x2 + rest2) + (row2[2] * x2 + row2[3] * x3),
                (x3 + rest3) + (row3[2] * x2 + row3[3] * x3),
            )
        x0, x1 = (
            (x0 + (row0[4] * now + row0[5] * rise)) + (row0[0] * x0 + row0[1] * x1),
            (x1 + (row1[4] * now + row1[5] * rise)) + (row1[0] * x0 + row1[1] * x1),
        )
    x[last - 1], x[last] = x2, x3
    x[0], x[1] = x0, x1


@kernel
def _row(step: Floats, i: int) -> tuple[float, float, float, float, float, float]:
    return step[i, 0], step[i, 1], step[i, 2], step[i, 3], step[i, -2], step[i, -1]


@kernel
def _long(step: Floats, drive: Floats, x: Floats, f: Floats, column: int, c: int) -> None:
    """Any branch. A mode depends on those before it and, in a pair, on the next."""
    size = len(x)
    for t in range(len(f)):
        now, rise = drive[t], drive[t + 1] - drive[t]
        for i in range(size):
            f[t, column + i * c] = x[i]
        after = 0.0  # the next mode, before this step changed it
        for i in range(size - 1, -1, -1):
            total = step[i, -2] * now + step[i, -1] * rise + step[i, i + 1] * after
            for j in range(i + 1):
                total += step[i, j] * x[j]
            after = x[i]
            x[i] += total
