"""Families of awkward spectra, as systems in dense random coordinates."""

import numpy as np
from scipy.linalg import block_diag

from .reference import WIDE, from_dense, system_of


def _pair(real, imag):
    return np.array([[real, imag], [-imag, real]])


def _jordan(block, count):
    block = np.atleast_2d(block)
    return np.kron(np.eye(count), block) + np.eye(count * len(block), k=len(block))


def _gap(rng):
    return rng.choice([0.0, 1e-14, 1e-10, 1e-7, 1e-4, 1e-2, 0.1])


def _close(rng):
    pole = -rng.uniform(0.1, 20)
    gap = _gap(rng)
    return np.diag(pole - gap * np.arange(rng.integers(2, 5)))


def _chain(rng):
    return np.diag(-rng.uniform(0.1, 5) - _gap(rng) * np.arange(30))


def _complex(rng):
    real = -rng.uniform(0.05, 3)
    imag = rng.uniform(0.1, 20)
    if rng.random() < 0.5:
        return _jordan(_pair(real, imag), rng.integers(2, 4))
    return block_diag(_pair(real, imag), _pair(real, imag + _gap(rng)))


def _light(rng):
    frequency = rng.uniform(1, 40)
    return _pair(-frequency * 10 ** rng.uniform(-4, -1.5), frequency)


def _wide(rng):
    size = 10 ** rng.uniform(-3, 4)
    angle = rng.uniform(0.1, 1.5)
    return [[-size]] if rng.random() < 0.6 else size * _pair(-np.cos(angle), np.sin(angle))


def _ordinary(rng):
    real = -rng.uniform(0.1, 10)
    return [[real]] if rng.random() < 0.5 else _pair(real, rng.uniform(0.1, 10))


def _integrators(rng):
    return _jordan(0.0, rng.integers(1, 5)) if rng.random() < 0.5 else _ordinary(rng)


def _unstable(rng):
    return _ordinary(rng) if rng.random() < 0.5 else _pair(rng.uniform(0, 3), rng.uniform(0, 3))


FAMILIES = {
    "ordinary": _ordinary,
    "gaps from 0 to 0.1": _close,
    "one chain of gaps": _chain,
    "defective": lambda rng: _jordan(-rng.uniform(0.1, 20), rng.integers(2, 9)),
    "repeated complex": _complex,
    "integrators": _integrators,
    "unstable": _unstable,
    "lightly damped": _light,
    "1e-3 to 1e4 rad/s": _wide,
}


def dense_system(family, n, rng, p=6):
    """A system of order n with two inputs and a random start, and its twin for the reference.

    A, B and C have free entries. In dense coordinates even extended precision is not enough for
    the stiff families, so the twin is the same rounded system in nearly modal coordinates.
    """
    blocks = []
    while sum(map(len, blocks)) < n:
        blocks.append(FAMILIES[family](rng))
    modal = block_diag(*blocks)[:n, :n]
    basis = rng.normal(size=(n, n))
    inverse = np.linalg.inv(basis)
    missed = _exact(basis) @ _exact(inverse) - 2**200 * _exact(np.eye(n))
    a = basis @ modal @ inverse
    inverse = inverse.astype(WIDE) - inverse @ (missed / 4**200).astype(float)
    free = [rng.integers(n, size=2) for _ in range(p - 2)]
    free += [(rng.integers(n), n), (n, rng.integers(n))]
    b = rng.normal(size=(n, 2))
    c = rng.normal(size=(3, n))
    system = system_of(a, b, c, free=free, x0=rng.normal(size=n))

    before = block_diag(inverse, np.eye(3))
    after = block_diag(basis, np.eye(4))
    matrix = before @ system.matrix @ after
    residual = _exact(a) @ _exact(basis) - _exact(basis) @ _exact(modal)
    matrix[:n, :n] = modal + inverse @ (residual / 4**200).astype(float)
    return system, from_dense(matrix, before @ system.derivatives() @ after, n)


def _exact(matrix):
    """Whole numbers, in units of 2⁻²⁰⁰."""
    return np.frompyfunc(int, 1, 1)(matrix * 2.0**200)
