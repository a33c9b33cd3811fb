"""What the identifier estimates beside θ, and where each unknown sits in its vector.

    [ θ | constants | common delay, outputs' delays, inputs' delays | x | rates ]

θ holds the free parameters. They and the constants drift, and each of them has a rate.

Offsets on the sensors and a trim that moves all come to a constant in each state equation, and one
in each output that depends on the others. The offsets themselves would multiply θ, and a Kalman
filter that is linearised about a wandering θ̂ then becomes sure of offsets that it cannot see.
"""

from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.model.model import Model
from simid.model.system import System


class Layout(NamedTuple):
    """The sizes: `free` parameters, `drifting` unknowns with them, and x from `state` on.

    A row of `entries` is (unknown, row, column, index of the slope) for each entry of the system's
    matrix that a drifting unknown moves. A constant has the slope one, and the index -1.
    `linear` is one for each input that moves in a straight line between samples.
    """

    n: int
    r: int
    q: int
    free: int
    drifting: int
    state: int
    dt: float
    entries: Ints
    linear: Floats


class Lanes(NamedTuple):
    """The lanes of a pass. Each row of `shares` is (lane, unknown, sign), and J's column for an
    unknown is the sum of its lanes. The pass bears on the first `unknowns`, and reads so many
    distinct `signals`.
    """

    source: Ints
    shares: Ints
    unknowns: int
    signals: int
    direct: bool
    ramp: bool


def free_parameters(model: Model) -> Ints:
    """The indices of the parameters that are not fixed."""
    return np.flatnonzero([not each.fixed for each in model.tables.parameters.values()])


def scales(model: Model) -> Floats:
    """The typical size of each parameter."""
    return np.array([each.size for each in model.tables.parameters.values()], dtype=float)


def lay_out(model: Model, dt: float, linear: Floats) -> Layout:
    """The layout for a model."""
    system = model.system(model.start)
    free = free_parameters(model).tolist()
    n = system.n
    r = system.r
    q = system.q
    entries = [
        (free.index(parameter), row, column, index)
        for index, (parameter, row, column) in enumerate(system.where.tolist())
        if parameter in free and column <= n + r
    ]
    own = {unknown for unknown, _, column, _ in entries if column == n + r}
    constants = constant_rows(system, [free[each] for each in sorted(own)])
    entries += [(len(free) + i, row, n + r, -1) for i, row in enumerate(constants)]
    drifting = len(free) + len(constants)
    table = np.array(entries, dtype=np.int64).reshape(-1, 4)
    return Layout(n, r, q, len(free), drifting, drifting + 1 + q + r, dt, table, linear)


def constant_names(model: Model, layout: Layout) -> list[str]:
    """What a report calls each constant."""
    rows = [
        *(f"bias.{name}" for name in model.states),
        *(f"offset.{name}" for name in model.outputs),
    ]
    return [rows[row] for _, row, _, index in layout.entries.tolist() if index < 0]


def _hidden(system: System) -> list[int]:
    """The states that are in no output and settle by themselves. A constant in their equations
    would only shift them, and the other constants can do the same."""
    n = system.n
    matrix = system.matrix
    found = list[int]()
    sensed = {column for _, row, column in system.where.tolist() if row >= n}
    for i in range(n):
        if matrix[i, i] and i not in sensed and not matrix[n:, i].any():
            block = matrix[np.ix_([*found, i], [*found, i])]
            found += [i] * bool(abs(np.linalg.det(block / block.diagonal())) > 0.1)
    return found


def constant_rows(system: System, own: list[int]) -> list[int]:
    """The rows of the system that need a constant, if the `own` parameters are constants already.

    With own parameters, a row is left out if they and a shift of the state can stand in for it.
    """
    n = system.n
    unit = np.eye(len(system.matrix))
    independent = _adding_rank(np.empty((0, n)), system.C)
    rows = [*(n + o for o in range(system.q) if o not in independent), *range(n)]
    if own:
        rows.sort(key=lambda row: row < n and not system.C[:, row].any())
        covered = np.vstack([system.matrix[:, :n].T, system.derivatives()[own, :, -2]])
        rows = [rows[i] for i in _adding_rank(covered, unit[rows])]
        return sorted(rows)
    return sorted({*rows} - {*_hidden(system)})


def _adding_rank(basis: Floats, candidates: Floats) -> list[int]:
    """The candidate rows that add to the rank of the basis and of those before them."""
    rows = np.vstack([basis, candidates])
    for axis in (0, 1, 0, 1):  # so that units do not decide
        rows = rows / np.maximum(np.abs(rows).max(axis=axis, keepdims=True), 1e-300)
    counts = range(len(basis), len(rows) + 1)
    ranks = [np.linalg.matrix_rank(rows[:count], 1e-9) if count else 0 for count in counts]
    return np.flatnonzero(np.diff(ranks)).tolist()


def lanes(layout: Layout, system: System, ramp: bool) -> Lanes:
    """The lanes in the order in which `linearise` fills them; with `ramp`, the rates' too."""
    n, r, q, _, drifting, state, _, entries, _ = layout
    width = n + r + 1
    # The signals: zero; (x, u, 1) over the step and at the sample; the slopes of u over the step,
    # of u at the sample and of the outputs; and the first two sets again, times the time.
    columns = [1 + j + width * (i >= n and j < n + r) for _, i, j, _ in entries.tolist()]
    slopes = 1 + 2 * width
    direct = bool(
        system.D.any()
        or ((entries[:, 1] >= n) & (entries[:, 2] >= n) & (entries[:, 2] < n + r)).any()
    )
    found = [
        (column, [(int(unknown), 1)])
        for column, unknown in zip(columns, entries[:, 0], strict=True)
    ]
    found += [(slopes + 2 * r + o, [(drifting + 1 + o, 1)]) for o in range(q)]
    for j in range(2 * r if direct else r):
        found.append((slopes + j, [(drifting + 1 + q + j % r, 1), (drifting, -1)]))
    found += [(0, [(state + i, 1)]) for i in range(n)]
    for column, unknown in zip(columns if ramp else (), entries[:, 0].tolist(), strict=False):
        found.append((slopes + 2 * r + q + column - 1, [(state + n + unknown, 1)]))
    source = np.array([column for column, _ in found], dtype=np.int64)
    shares = [(lane, *share) for lane, (_, own) in enumerate(found) for share in own]
    unknowns = state + n + drifting * ramp
    return Lanes(source, np.array(shares), unknowns, len({0, *source.tolist()}), direct, ramp)
