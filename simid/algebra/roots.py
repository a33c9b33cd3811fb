"""Roots with their multiplicities, from coefficients that have been rounded.

Rounding scatters an m-fold root over a ring of radius ε^(1/m), so no fixed distance can tell it
from close simple roots. The test here is backward error: roots are merged only if a polynomial
that has them merged matches every coefficient to within rounding.

1. Computed roots form a cloud when the polynomial is lost in rounding all the way between them.
2. A cloud's power sums are accurate although its members are not. Prony's method turns them into
   one, two, ... distinct roots with weights, which must come out as whole numbers.
3. Gauss-Newton fits each such proposal to the coefficients, and the first that matches is kept.
   With its multiplicity fixed a root is well conditioned, so it comes out to nearly full accuracy.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simid.algebra.checks import (
    EPS,
    Numbers,
    backward_tolerance,
    polynomial,
    real_if_possible,
    require_finite,
)
from simid.algebra.clusters import connected, rising
from simid.algebra.series import expand, spread
from simid.base.arrays import Floats, Ints
from simid.base.errors import AccuracyWarning, InputError


def multiple_roots(
    coefficients: ArrayLike, *, tolerance: float | None = None
) -> tuple[Numbers, Ints]:
    """A polynomial's roots, with those that rounding has scattered made one again.

    Parameters
    ----------
    coefficients : array_like
        Highest power first.
    tolerance : float, optional
        Their relative error. The default is that of multiplying out the factors, which for degree
        n is 8nε, or up to 100 times more where the products cancel.

    Returns
    -------
    roots : ndarray
        The distinct roots, by rising modulus.
    multiplicities : ndarray of int

    Examples
    --------
    >>> from simid import algebra
    >>> roots, counts = algebra.multiple_roots([1, 4, 5, 2])
    >>> roots.round(9).tolist(), counts.tolist()
    ([-1.0, -2.0], [2, 1])
    """
    whole = polynomial("coefficients", coefficients)
    if not whole[0]:
        raise InputError("coefficients are all zero; give at least one that is not")
    tolerance = None if tolerance is None else backward_tolerance(tolerance)
    core = np.trim_zeros(whole, "b")
    roots = np.zeros(0, dtype=complex)
    counts = np.zeros(0, dtype=np.int64)
    if len(core) > 1:
        with np.errstate(all="ignore"):
            roots, counts = _nonzero_roots(core, tolerance)
    if len(core) < len(whole):
        roots = np.append(roots, 0)
        counts = np.append(counts, len(whole) - len(core))
    order = rising(roots)
    return real_if_possible(roots[order]), counts[order]


@dataclass(frozen=True)
class _Factors:
    """The polynomial cofactor(s)·Π(s - root)^count, and its backward error."""

    roots: Numbers
    counts: Ints
    cofactor: Numbers
    error: float = math.inf


def _nonzero_roots(core: Numbers, tolerance: float | None) -> tuple[Numbers, Ints]:
    # Scaling s by a power of two brings the roots' geometric mean near one and rounds nothing.
    shift = round((np.log2(abs(core[-1])) - np.log2(abs(core[0]))) / (len(core) - 1))
    powers = -shift * np.arange(len(core)) - np.frexp(abs(core[0]))[1]
    scaled = real_if_possible(np.ldexp(core.real, powers) + 1j * np.ldexp(core.imag, powers))
    monic = require_finite("the polynomial", scaled / scaled[0])
    sizes = _envelope(monic)
    computed = np.roots(monic).astype(complex)
    if tolerance is None:
        cancellation = np.clip((expand(-np.abs(computed)) / sizes).max(), 1, 100)
        tolerance = float(8 * len(computed) * EPS * cancellation)
    merged = _merge_clouds(monic, sizes, computed, tolerance)
    simple = np.roots(real_if_possible(merged.cofactor)) if len(merged.roots) else computed
    roots = np.concatenate([merged.roots, simple]).astype(complex)
    counts = np.concatenate([merged.counts, np.ones(len(simple), dtype=np.int64)])
    best = _fit(monic, sizes, _Factors(roots, counts, np.ones(1)))
    if not best.error <= max(1e-9, 10 * tolerance):
        message = f"the roots match the coefficients only to {best.error:.0e}; rescale or factor"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    roots, where = np.unique(best.roots * np.exp2(float(shift)), return_inverse=True)
    return require_finite("the roots", roots), np.bincount(where, counts).astype(np.int64)


def _envelope(monic: Numbers) -> Floats:
    """The size against which each coefficient's error counts: their log-concave hull.

    That is the coefficient's own size, unless cancellation has made it small, as in (s² + 1)².
    """
    known = np.flatnonzero(monic)
    logs = np.log(np.abs(monic[known]))
    corners = [0]
    while (last := corners[-1]) < len(known) - 1:
        slopes = (logs[last + 1 :] - logs[last]) / (known[last + 1 :] - known[last])
        corners.append(last + 1 + int(np.argmax(slopes)))
    return np.exp(np.interp(np.arange(len(monic)), known[corners], logs[corners]))


def _merge_clouds(monic: Numbers, sizes: Floats, computed: Numbers, tolerance: float) -> _Factors:
    """The roots of the clouds that resolve into multiple ones, and the cofactor that is left."""
    loose = np.ones(len(computed), dtype=bool)
    merged = _Factors(computed[:0], np.zeros(0, dtype=np.int64), monic)
    clouds = _clouds(monic, sizes, computed, tolerance)
    if len(clouds) < len(computed):
        # Most often each cloud is one root. Fitting all at once spares the cofactor's rounding.
        centres = np.array([computed[members].mean() for members in clouds])
        trial = _fit(monic, sizes, _Factors(centres, np.array([*map(len, clouds)]), np.ones(1)))
        if trial.error <= tolerance:
            return trial
    for members in clouds:
        cloud = computed[members]
        mirror = np.isin(computed, cloud.conj()) & np.isrealobj(monic)
        if len(cloud) == 1 or not loose[members].all():
            continue
        rest = loose & ~mirror
        rest[members] = False
        cofactor = expand(computed[rest][spread(computed[rest], np.ones(rest.sum(), dtype=int))])
        for roots, counts in _proposals(cloud):
            if mirror.any() and not mirror[members].any():
                roots = np.append(roots, roots.conj())
                counts = np.tile(counts, 2)
            start = _Factors(
                np.append(merged.roots, roots), np.append(merged.counts, counts), cofactor
            )
            if (trial := _fit(monic, sizes, start)).error <= tolerance:
                merged = trial
                loose = rest
                break
    return merged


def _clouds(monic: Numbers, sizes: Floats, roots: Numbers, tolerance: float) -> list[Ints]:
    def error_at(z: Numbers) -> Floats:
        """The relative change in the coefficients that makes z a root."""
        inside = np.abs(np.polyval(monic, z)) / np.polyval(sizes, np.abs(z))
        outside = np.abs(np.polyval(monic[::-1], 1 / z)) / np.polyval(sizes[::-1], np.abs(1 / z))
        return np.where(np.abs(z) <= 1, inside, outside)

    noise = np.maximum(error_at(roots), tolerance)
    # Uneven shares, so that evenly spaced roots do not stand in for the points between two.
    shares = np.array([0.27, 0.53, 0.79])[:, None, None]
    between = error_at(roots[:, None] + shares * (roots - roots[:, None])).max(axis=0)
    return connected(between <= 10 * np.maximum.outer(noise, noise))


def _proposals(cloud: Numbers) -> Iterator[tuple[Numbers, Ints]]:
    """Ever more distinct roots, with whole multiplicities, that share the cloud's power sums."""
    centre = cloud.mean()
    radius = np.abs(cloud - centre).max()
    yield np.array([centre]), np.array([len(cloud)])
    sums = np.vander((cloud - centre) / radius, 2 * len(cloud), increasing=True).sum(axis=0)
    for k in range(2, len(cloud)):
        index = np.add.outer(np.arange(k), np.arange(k))
        try:
            nodes = np.linalg.eigvals(np.linalg.solve(sums[index], sums[index + 1]))
            weights = np.linalg.solve(np.vander(nodes, increasing=True).T, sums[:k])
        except np.linalg.LinAlgError:
            continue
        counts = np.round(weights.real)
        if (
            np.abs(weights - counts).max() < 0.2
            and counts.min() >= 1
            and counts.sum() == len(cloud)
        ):
            yield centre + radius * nodes, counts.astype(np.int64)


def _fit(monic: Numbers, sizes: Floats, start: _Factors) -> _Factors:
    """Gauss-Newton on the roots and the cofactor; the best match that it meets."""
    roots = start.roots
    counts = start.counts
    cofactor = start.cofactor
    order = spread(roots, counts)
    twins = _twins(roots, counts) if np.isrealobj(monic) else None
    best = start
    stalls = 0
    for _ in range(30):
        if twins is not None:
            roots = (roots + roots[twins].conj()) / 2
            cofactor = cofactor.real
        value, slopes = _coefficients(roots, counts, order, cofactor)
        misfit = (monic - value)[1:] / sizes[1:]
        slopes = slopes / sizes[1:, None]
        error = float(np.abs(misfit).max())
        stalls += not error < best.error / 2
        if error < best.error:
            best = _Factors(roots, counts, cofactor, error)
        if stalls > 2 or not error or not np.isfinite(slopes.sum() + error):
            break
        lengths = np.abs(slopes).max(axis=0)
        step = np.linalg.lstsq(slopes / lengths, misfit, rcond=EPS)[0] / lengths
        cofactor = cofactor + np.append(0, step[len(roots) :])
        roots = roots + step[: len(roots)]
    return best


def _twins(roots: Numbers, counts: Ints) -> Ints | None:
    """The index of each root's conjugate, if they pair off."""
    twins = np.abs(roots[:, None] - roots.conj()).argmin(axis=1)
    paired = (twins[twins] == np.arange(len(roots))).all() and (counts[twins] == counts).all()
    return twins if paired else None


def _coefficients(
    roots: Numbers, counts: Ints, order: Ints, cofactor: Numbers
) -> tuple[Numbers, Numbers]:
    """The polynomial, and the slopes of all but its leading one in the roots and the cofactor."""
    factor = expand(roots[order])
    # Row i leaves out one factor (s - roots[i]).
    partial = np.zeros((len(roots), len(order)), dtype=complex)
    partial[:, 0] = -counts
    for step, index in enumerate(order):
        multipliers = np.full(len(roots), roots[index])
        if index not in order[:step]:
            multipliers[index] = 0
        partial[:, 1:] -= multipliers[:, None] * partial[:, :-1]
    slopes = [np.convolve(row, cofactor) for row in partial]
    slopes += [np.convolve(factor, unit) for unit in np.eye(len(cofactor) - 1)]
    return np.convolve(factor, cofactor), np.array(slopes).T
