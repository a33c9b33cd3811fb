"""The augmented systems of all the parameters at once, laid out for products across them.

A channel is a column that drives the system: an input, the constant 1 or the initial state. With
c channels in use, the value is S = [A B; C D], (n + q) × (n + c), in balanced coordinates. The
derivative of S[i, j] by parameter k is at [j·(n + q) + i, k]. Lane p, after the parameters, holds
[0 B; 0 D]: the output is linear in those, so that lane's sensitivity is the output itself.
"""

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import integers, zeros
from simid.numerics.products import add_product, add_row, aligned, clear, refold, set_transposed
from simid.numerics.vectors import inner


@kernel
def used_channels(matrix: Floats, places: Ints, n: int) -> tuple[Ints, bool]:
    """The columns after A that are or may become non-zero, and whether D is among them."""
    used = integers(matrix.shape[1])
    direct = False
    for i in range(len(matrix)):
        for j in range(n, matrix.shape[1]):
            if matrix[i, j] != 0.0:
                used[j] = 1
                direct = direct or i >= n
    for k in range(len(places)):
        if places[k, 2] >= n:
            used[places[k, 2]] = 1
            direct = direct or places[k, 1] >= n
    channels = integers(len(used))
    count = 0
    for j in range(n, len(used)):
        if used[j]:
            channels[count] = j - n
            count = count + 1
    return channels[: max(count, 1)], direct


@kernel
def augment(
    matrix: Floats,
    places: Ints,
    slopes: Floats,
    p: int,
    scale: Floats,
    channels: Ints,
    components: Floats,
) -> tuple[Floats, Floats]:
    """S and its derivatives, for a `System`'s first arrays, the balancing `scale` and the
    `channels` in use. D's part goes straight to the last rows of `components`, if any."""
    n = len(scale)
    rows = len(matrix)
    c = len(channels)
    q = rows - n
    width = components.shape[1] // q
    value = zeros(rows, n + c)
    changes = aligned((n + c) * rows, width)
    columns = integers(matrix.shape[1])
    for j in range(n + c):
        source = j if j < n else n + channels[j - n]
        columns[source] = j
        for i in range(rows):
            value[i, j] = matrix[i, source] * _unit(scale, j) / _unit(scale, i)
            if j >= n:
                changes[j * rows + i, p] = value[i, j]
    for k in range(len(places)):
        i = places[k, 1]
        j = columns[places[k, 2]]
        changes[j * rows + i, places[k, 0]] = slopes[k] * _unit(scale, j) / _unit(scale, i)
    for j in range(len(components) - 2 * n * c):
        lanes = refold(components, len(components) * q)
        for o in range(q):
            add_row(lanes, (2 * n * c + j) * q + o, 1.0, changes, (n + j) * rows + n + o)
    return value, changes


@inner
def _unit(scale: Floats, i: int) -> float:
    return scale[i] if i < len(scale) else 1.0


@kernel
def moments(
    value: Floats, changes: Floats, n: int, generator: Floats, start: int, stop: int, out: Floats
) -> None:
    """Add C̄ π_k(Ā) B̄ to out[k·c + channel, output·width + lane], for k from `start` to `stop`.

    Ā is that of the states from start/2 to stop/2 alone. The polynomials π_k are those of the
    tridiagonal `generator` (see `grouping`).
    """
    first = start // 2
    m = (stop - start) // 2
    q = len(value) - n
    c = value.shape[1] - n
    width = changes.shape[1]
    rows = m + q
    a = zeros(rows, m)
    da = zeros(m * rows, width)
    x = zeros(m, c)
    x_before = zeros(m, c)
    dx = zeros(c * m, width)
    dx_before = zeros(c * m, width)
    both = zeros(c * rows, width)
    for i in range(rows):
        row = first + i if i < m else n + i - m
        for j in range(m):
            a[i, j] = value[row, first + j]
            add_row(da, j * rows + i, 1.0, changes, (first + j) * len(value) + row)
        if i < m:
            for j in range(c):
                x[i, j] = value[row, n + j]
                add_row(dx, j * m + i, 1.0, changes, (n + j) * len(value) + row)

    lanes = refold(out, len(out) * q)
    by_channel = refold(both, c)
    by_column = refold(da, m)
    gain = 1.0 / generator[start + 1, start]
    for k in range(start, stop):
        back = -generator[k - 1, k] if k > start else 0.0
        for i in range(m):
            a[i, i] = value[first + i, first + i] - generator[k, k]
        set_transposed(by_channel, x, by_column)
        for j in range(c):
            add_product(both[j * rows : j * rows + rows], a, dx[j * m : j * m + m])
            for o in range(q):
                add_row(lanes, (k * c + j) * q + o, 1.0, both, j * rows + m + o)
            for i in range(m):
                add_row(both, j * rows + i, back, dx_before, j * m + i)
        clear(dx_before)
        for j in range(c):
            for i in range(m):
                add_row(dx_before, j * m + i, gain, both, j * rows + i)
                total = back * x_before[i, j]
                for h in range(m):
                    total += a[i, h] * x[h, j]
                x_before[i, j] = gain * total
        x, x_before = x_before, x
        dx, dx_before = dx_before, dx
