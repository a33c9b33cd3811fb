"""The feedforward that, with the feedback as it is, follows a step of each command most closely.

The command u = -Kx + Nw adds N times the reference states w: the response, its rate and the
pilot's command. N minimises the discounted sum of the squared errors, plus a little of the effort.
That is a linear least-squares problem on the stable closed loop, so it has an answer whatever the
zeros are. Inverting the model instead fails on a slow or an unstable zero.
"""

from collections.abc import Sequence

import numpy as np

from simid.base.arrays import Floats
from simid.base.jit import kernel
from simid.flight.reference import Command
from simid.numerics import dense
from simid.numerics.lyapunov import lyapunov

EFFORT = 1e-4  # of what the feedback's design would charge for it
# Of the reference's frequency: the rate at which later errors cease to count. The second is for a
# law that steers its integrals, and so lets a held command fade.
DISCOUNTS = 0.015, 0.1


def reference_tables(commands: Sequence[Command], dt: float, decay: float) -> Floats:
    """For each command, the discounted transition E of w stacked on W = Σ wwᵀ after a step."""
    tables = []
    for command in commands:
        step = decay * command.transition(dt)
        moments = lyapunov(np.ascontiguousarray(step.T), np.diag([0.0, 0.0, 1.0]))
        tables.append(np.vstack([step, moments]))
    return np.array(tables)


@kernel
def feedforward(
    step: Floats, push: Floats, errors: Floats, direct: Floats, references: Floats
) -> Floats:
    """N, (r, 3m), for the discounted loop x ← step·x + push·v with the cost |errors·x + direct·v|².

    v is the r inputs' share Nw, followed by the reference of each of the m commands.
    """
    order = len(step)
    m = len(references)
    r = push.shape[1] - m
    cost = lyapunov(step, dense.product(dense.transpose(errors), errors))
    pushed = dense.product(dense.transpose(push), cost)
    back = dense.transpose(direct)
    at_once = dense.combine(1.0, dense.product(pushed, push), 1.0, dense.product(back, direct))
    later = dense.combine(1.0, dense.product(pushed, step), 1.0, dense.product(back, errors))
    out = dense.zeros(r, 3 * m)
    for command in range(m):
        transition = references[command, :3]
        moments = references[command, 3:]
        moved = dense.product(transition, moments)
        # X = Σ (E ⊗ step)^d·(EW ⊗ push) holds the overlap of the responses at every lag d. Its
        # columns are the 3r entries of N, and then the reference itself.
        left = dense.identity(3 * order)
        right = dense.zeros(3 * order, 3 * r + 1)
        for a in range(3):
            for i in range(order):
                for b in range(3):
                    for j in range(order):
                        left[a * order + i, b * order + j] -= transition[a, b] * step[i, j]
                for e in range(3 * r + 1):
                    right[a * order + i, e] = (
                        moved[a, e % 3] * push[i, e // 3 + command * (e == 3 * r)]
                    )
        overlap = dense.solve(left, right)
        normal = dense.zeros(3 * r + 1, 3 * r + 1)
        for e in range(3 * r + 1):
            one = e // 3 + command * (e == 3 * r)
            for f in range(3 * r + 1):
                total = at_once[one, f // 3 + command * (f == 3 * r)] * moments[e % 3, f % 3] / 2
                for i in range(order):
                    total += later[one, i] * overlap[e % 3 * order + i, f]
                normal[e, f] += total
                normal[f, e] += total
        square = dense.zeros(3 * r, 3 * r)
        known = dense.zeros(3 * r, 1)
        for e in range(3 * r):
            known[e, 0] = -normal[e, 3 * r]
            for f in range(3 * r):
                square[e, f] = normal[e, f]
        found = dense.solve(square, known)
        for e in range(3 * r):
            out[e // 3, 3 * command + e % 3] = found[e, 0]
    return out
