"""The truth for sensitivities: the exponential of the augmented matrix, in extended precision."""

import numpy as np

from simid.model.system import System

WIDE = np.longdouble


def excess(a):
    """e^a - I for a stack of matrices."""
    squarings = max(4, int(np.log2(float(np.abs(a).sum(axis=-1).max()) + 1e-300)) + 4)
    scaled = a / WIDE(2) ** squarings
    total = term = scaled
    for order in range(2, 14):
        term = term @ scaled / order
        total = total + term
    for _ in range(squarings):
        total = 2 * total + total @ total
    return total


def reference(system, u, dt, hold="zero"):
    """y (N, q) and dy (N, q, p), from one doubled system for each parameter."""
    n = system.n
    r = system.r
    p = system.p
    value = system.matrix.astype(WIDE)
    slope = np.zeros((p, *system.matrix.shape), WIDE)
    slope[tuple(system.where.T)] = system.slopes
    x, dx, held, ramp = np.split(np.arange(2 * n + 2 * r + 1), [n, 2 * n, 2 * n + r + 1])
    rate = np.zeros((p, 2 * n + 2 * r + 1, 2 * n + 2 * r + 1), WIDE)
    rate[:, x[:, None], np.r_[x, held]] = value[:n, :-1] * dt
    rate[:, dx[:, None], np.r_[x, held]] = slope[:, :n, :-1] * dt
    rate[:, dx[:, None], dx] = value[:n, :n] * dt
    rate[:, held[:-1], ramp] = hold == "linear"
    step = (rate if hold == "delta" else excess(rate))[:, : 2 * n]

    u = np.asarray(u, WIDE)
    inputs = np.hstack([u, np.ones((len(u), 1)), np.diff(u, axis=0, append=u[-1:])])
    z = np.zeros((len(u), p, rate.shape[1]), WIDE)
    z[:, :, 2 * n :] = inputs[:, None]
    z[0, :, :n] = value[:n, -1]
    z[0, :, n : 2 * n] = slope[:, :n, -1]
    for k in range(len(u) - 1):
        z[k + 1, :, : 2 * n] = z[k, :, : 2 * n] + (step @ z[k, :, :, None])[:, :, 0]
    seen = z[:, 0, np.r_[x, held]]
    dy = np.einsum("oi,tpi->top", value[n:, :n], z[:, :, dx])
    dy += np.einsum("poi,ti->top", slope[:, n:, :-1], seen)
    return (seen @ value[n:, :-1].T).astype(float), dy.astype(float)


def error(result, y, dy):
    """The worst error of y and of each parameter's history, relative to its own largest value."""
    got = np.dstack([result.y, result.dy])
    want = np.dstack([y, dy])
    sizes = np.abs(want).max(axis=(0, 1))
    return (np.abs(got - want).max(axis=(0, 1)) / np.maximum(sizes, 1e-300)).max()


def sums_error(result, measured, weights, y, dy):
    """The worst error of JᵀWJ and JᵀWe, with each column of J and e scaled to unit length."""
    columns = np.dstack([dy, measured - y]) * np.sqrt(weights)[:, None]
    columns = columns.reshape(-1, columns.shape[2])
    want = columns.T @ columns
    lengths = np.maximum(np.sqrt(np.diag(want)), 1e-150)
    got = np.column_stack([result.information, result.gradient])
    return (np.abs(got - want[:-1]) / np.outer(lengths[:-1], lengths)).max()


def from_dense(matrix, derivatives, n):
    """A system from its matrix and the (p, *matrix.shape) array of its derivatives."""
    places = np.nonzero(derivatives)
    where = np.stack(places, axis=1).astype(np.int64)
    return System(np.ascontiguousarray(matrix), where, derivatives[places], n, len(derivatives))


def system_of(a, b, c=None, *, free, bias=0.0, x0=0.0, d=0.0):
    """A system whose parameters are the entries of `System.matrix` at the places in `free`."""
    n, r = np.shape(b)
    c = np.eye(n) if c is None else c
    matrix = np.zeros((n + len(c), n + r + 2))
    matrix[:n, :n] = a
    matrix[:n, n:-2] = b
    matrix[:n, -2] = bias
    matrix[:n, -1] = x0
    matrix[n:, :n] = c
    matrix[n:, n:-2] = d
    where = np.array([(k, *place) for k, place in enumerate(free)], dtype=np.int64).reshape(-1, 3)
    return System(matrix, where, np.ones(len(free)), n, len(free))


def general_system(rng, n=3, r=2, q=2, p=5):
    """A stable system in which every entry depends on every parameter."""
    matrix = rng.normal(size=(n + q, n + r + 2))
    matrix[:n, :n] -= (np.linalg.eigvals(matrix[:n, :n]).real.max() + 0.3) * np.eye(n)
    derivatives = rng.normal(size=(p, *matrix.shape))
    matrix[n:, -1] = 0.0
    derivatives[:, n:, -1] = 0.0
    return from_dense(matrix, derivatives, n)
