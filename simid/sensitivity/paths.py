"""The sensitivities that are zero by the model's structure.

The Schur route's change of coordinates leaves rounding noise in them, which is cleared here.
"""

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import integers, zeros
from simid.numerics.products import add_row, padded, refold


@kernel
def find_paths(value: Floats, places: Ints, slopes: Floats, channels: Ints, p: int) -> Floats:
    """Zero at [channel·q + output, lane] where no path leads through that lane's entries.

    `value` is S of `augment`, and `places` and `slopes` are the system's sparse derivatives.
    """
    rows, columns = value.shape
    c = len(channels)
    n = columns - c
    width = padded(p + 1)
    q = rows - n
    # Number the states, then the channels, then the outputs. [i, j] is positive if j reaches i.
    reaches = zeros(columns + q, padded(columns + q))
    driven = zeros(rows * c, width)
    for i in range(len(reaches)):
        reaches[i, i] = 1.0
    for i in range(rows):
        for j in range(columns):
            if value[i, j] != 0.0:
                reaches[i if i < n else i + c, j] = 1.0
                if j >= n:
                    driven[i * c + j - n, p] = 1.0
    for k in range(n):
        for i in range(len(reaches)):
            if reaches[i, k] > 0.0:
                add_row(reaches, i, 1.0, reaches, k)
    column_of = integers(n + channels[-1] + 1)
    for j in range(columns):
        column_of[j if j < n else n + channels[j - n]] = j
    for k in range(len(places)):
        if slopes[k] != 0.0:
            for channel in range(c):
                if reaches[column_of[places[k, 2]], n + channel] > 0.0:
                    driven[places[k, 1] * c + channel, places[k, 0]] = 1.0
    paths = zeros(c * q, width)
    for i in range(rows):
        for o in range(q):
            if reaches[columns + o, i if i < n else i + c] > 0.0:
                for channel in range(c):
                    add_row(paths, channel * q + o, 1.0, driven, i * c + channel)
    return paths


@kernel
def clear_unreachable(paths: Floats, n: int, p: int, components: Floats, strengths: Floats) -> None:
    """Make zero the components that have no path, and the `strengths` of channels with none."""
    c = len(strengths) // 3
    q = len(paths) // c
    lanes = refold(components, len(components) * q)
    for row in range(c * q):
        for k in range(p + 1):
            if paths[row, k] == 0.0:
                for mode in range(2 * n):
                    lanes[mode * c * q + row, k] = 0.0
    for channel in range(c):
        for k in range(p + 1):
            total = 0.0
            for o in range(q):
                total += paths[channel * q + o, k]
            if total == 0.0:
                for probe in range(3):
                    strengths[3 * channel + probe, k] = 0.0
