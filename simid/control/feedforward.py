"""The feedforward that, with the feedback as it is, follows a step of each command most closely.

The command u = -Kx + Nw adds N times the reference states w: the response, its rate and the
pilot's command. N minimises the discounted sum of the squared errors, plus a little of the effort.
That is a linear least-squares problem on the stable closed loop, so it has an answer whatever the
zeros are. Inverting the model instead fails on a slow or an unstable zero.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.flight.reference import REFERENCE_STATES, Command
from simid.numerics import dense
from simid.numerics.lyapunov import lyapunov

EFFORT = 1e-4  # of what the feedback's design would charge: just enough to share work among inputs
DISCOUNT = 0.015  # of the reference's frequency: the rate at which later errors cease to count
STEERED_DISCOUNT = 0.1  # the same for a law that steers its integrals, and lets a held command fade


class DiscountedReferences(NamedTuple):
    """The `decay` of the cost's root in one step. For each command, the discounted transition E of
    w, and its `moments` W = Σ wwᵀ after a unit step."""

    decay: float
    transitions: Floats
    moments: Floats


def discounted_references(
    commands: Sequence[Command], dt: float, discount: float
) -> DiscountedReferences:
    """The reference models in steps of `dt`, under a `discount` in 1/s."""
    decay = math.exp(-discount * dt)
    transitions = np.array([decay * command.transition(dt) for command in commands])
    at_first = np.diag([0.0, 0.0, 1.0])
    moments = np.array([lyapunov(np.ascontiguousarray(each.T), at_first) for each in transitions])
    return DiscountedReferences(decay, transitions, moments)


@kernel
def feedforward(
    step: Floats, push: Floats, errors: Floats, direct: Floats, references: DiscountedReferences
) -> Floats:
    """N, (r, 3m), for the discounted loop x ← step·x + push·v with the cost |errors·x + direct·v|².

    v is the r inputs' share Nw, followed by the reference of each of the m commands. The cost of
    the whole response has a term in v at each step, and one in v and the x that earlier v left.
    """
    m = len(references.moments)
    r = push.shape[1] - m
    cost = lyapunov(step, dense.product(dense.transpose(errors), errors))
    pushed = dense.product(dense.transpose(push), cost)
    back = dense.transpose(direct)
    at_once = dense.combine(1.0, dense.product(pushed, push), 1.0, dense.product(back, direct))
    later = dense.combine(1.0, dense.product(pushed, step), 1.0, dense.product(back, errors))
    out = dense.zeros(r, REFERENCE_STATES * m)
    for command in range(m):
        # Each term of v is one of its entries times one of w's. All but the last, which is the
        # reference itself, have an entry of N as their factor.
        count = REFERENCE_STATES * r
        of_v = dense.integers(count + 1)
        of_w = dense.integers(count + 1)
        for term in range(count):
            of_v[term] = term // REFERENCE_STATES
            of_w[term] = term % REFERENCE_STATES
        of_v[count] = r + command
        moments = references.moments[command]
        overlap = _overlap(step, push, references.transitions[command], moments, of_v, of_w)
        normal = dense.zeros(count + 1, count + 1)
        for e in range(count + 1):
            for f in range(count + 1):
                total = at_once[of_v[e], of_v[f]] * moments[of_w[e], of_w[f]] / 2
                for i in range(len(step)):
                    total += later[of_v[e], i] * overlap[of_w[e] * len(step) + i, f]
                normal[e, f] += total
                normal[f, e] += total
        known = dense.zeros(count, 1)
        for term in range(count):
            known[term, 0] = -normal[term, count]
        factors = dense.solve(dense.leading(normal[:count], count), known)
        for term in range(count):
            out[of_v[term], REFERENCE_STATES * command + of_w[term]] = factors[term, 0]
    return out


@kernel
def _overlap(
    step: Floats, push: Floats, transition: Floats, moments: Floats, of_v: Ints, of_w: Ints
) -> Floats:
    """Σ w ⊗ x over the response to each term, as a column: Σ (E ⊗ step)^d·(EW ⊗ push) over d."""
    order = len(step)
    moved = dense.product(transition, moments)
    left = dense.identity(REFERENCE_STATES * order)
    right = dense.zeros(REFERENCE_STATES * order, len(of_v))
    for a in range(REFERENCE_STATES):
        for i in range(order):
            for b in range(REFERENCE_STATES):
                for j in range(order):
                    left[a * order + i, b * order + j] -= transition[a, b] * step[i, j]
            for term in range(len(of_v)):
                right[a * order + i, term] = moved[a, of_w[term]] * push[i, of_v[term]]
    return dense.solve(left, right)
