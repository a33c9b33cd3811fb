"""Pole placement with several inputs, one real pole or conjugate pair at a time.

A pole λ can be given any eigenvector x for which (A - λ)x = Bw has a solution, by making Kx = w.
Take the one that needs the least gain, rotate it out of the problem, and go on with the rest.
This builds a Schur form of the closed loop, so a pole may repeat any number of times. The gain
does not depend on the order or signs of any factorisation, and changes smoothly with A and B
except where two different choices tie.
"""

import numpy as np

from simid.algebra.checks import Numbers
from simid.base.arrays import Complexes, Floats

_LATITUDES, _LONGITUDES = np.meshgrid(np.linspace(0.1, 1.4, 7), np.linspace(0, 5.76, 12))
_SPHERE = np.append(0, np.tan(_LATITUDES) * np.exp(1j * _LONGITUDES))
_PATCH = np.add.outer(np.linspace(-1, 1, 17), np.linspace(-1j, 1j, 17)).ravel()


def deflation_gain(a: Floats, b: Floats, poles: Complexes) -> Floats:
    """K for a controllable pair and poles in the order of `conjugate_set`; NaN if it fails."""
    gain = np.zeros(b.T.shape)
    rest = np.eye(len(a))
    with np.errstate(all="ignore"):
        # A common factor on B changes no choice, but one too large would drown A in rounding.
        scale = min(1.0, (np.abs(a).max() + np.abs(poles).max()) / np.abs(b).max()) or 1.0
        try:
            for pole in poles[poles.imag >= 0][::-1]:
                x, w = _cheapest_mode(rest.T @ a @ rest, rest.T @ b * scale, pole)
                turn, sizes, mix = np.linalg.svd(x)
                gain += (w @ mix.T / sizes) @ (rest @ turn[:, : len(sizes)]).T
                rest = rest @ turn[:, len(sizes) :]
        except np.linalg.LinAlgError:
            gain[:] = np.nan
    return gain * scale


def _cheapest_mode(a: Floats, b: Floats, pole: complex) -> tuple[Floats, Floats]:
    """Real X and W, with one column for a real pole and two for a pair, for which KX = W."""
    n = len(a)
    pencil = np.hstack([a - (pole if pole.imag else pole.real) * np.eye(n), -b])
    choices = np.linalg.qr(pencil.conj().T, mode="complete")[0][:, n:]
    choices = choices @ np.linalg.svd(choices[:n])[2].conj().T
    if not pole.imag:
        return choices[:n, :1], choices[n:, :1]
    mode = choices[:, 0] + _best_blend(choices[:n, :2], choices[n:, :2]) * choices[:, 1]
    parts = np.column_stack([mode.real, mode.imag])
    return parts[:n], parts[n:]


def _best_blend(x: Numbers, w: Numbers) -> complex:
    """The t for which the pair with eigenvector x·[1, t] needs the least gain.

    The cheapest complex vector alone will not do: it can be nearly real, and then it and its
    conjugate are nearly parallel and the gain is huge. The search narrows a grid.
    """
    x_sizes = np.linalg.norm(x, axis=0) ** 2
    w_sizes = np.linalg.norm(w, axis=0) ** 2
    xx = x.T @ x
    ww = w.T @ w
    points = _SPHERE
    width = 0.4
    for _ in range(8):
        weight = np.abs(points) ** 2
        x_size = x_sizes[0] + weight * x_sizes[1]
        w_size = w_sizes[0] + weight * w_sizes[1]
        x_square = xx[0, 0] + points * (2 * xx[0, 1] + points * xx[1, 1])
        w_square = ww[0, 0] + points * (2 * ww[0, 1] + points * ww[1, 1])
        area = np.maximum(x_size**2 - np.abs(x_square) ** 2, 0.0)
        cost = (x_size * w_size * (1 + 1e-12) - (w_square * x_square.conj()).real) / area
        best = complex(points[np.argmin(np.where(np.isnan(cost), np.inf, cost))])
        points = best + width * (1 + abs(best) ** 2) * _PATCH
        width = width / 6
    return best
