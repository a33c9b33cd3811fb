"""Partial fractions by Hwang and Chang's long division of series."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simid.algebra.checks import Numbers, require_finite, show, spectrum
from simid.algebra.series import cofactor_series, long_division, power_series, taylor
from simid.algebra.transfer import Transfer, factored
from simid.base.arrays import Ints
from simid.base.errors import AccuracyWarning


@dataclass(frozen=True, eq=False)
class PartialFractions:
    """direct(s) + Σ residues[i][j] / (s - poles[i])**(j + 1). Call it with s for its value.

    Attributes
    ----------
    poles : ndarray
        The distinct poles, by rising modulus.
    residues : tuple of ndarray
        For each pole, its coefficients from the first order up.
    multiplicities : ndarray of int
        How often each pole occurs.
    direct : ndarray
        The polynomial part, highest power first; empty for a strictly proper fraction.

    Examples
    --------
    >>> from simid import algebra
    >>> f = algebra.partial_fractions([1, 3], [1, 1])
    >>> f.direct.tolist(), float(f(1.0))
    ([1.0], 2.0)
    """

    poles: Numbers
    residues: tuple[Numbers, ...]
    direct: Numbers

    @property
    def multiplicities(self) -> Ints:
        """How often each pole occurs."""
        return np.array([len(row) for row in self.residues], dtype=np.int64)

    def __call__(self, s: ArrayLike) -> Numbers:
        """The sum of the terms at `s`."""
        points = np.asarray(s)
        total = np.polyval(self.direct, points)
        for pole, row in zip(self.poles, self.residues, strict=True):
            total = total + np.polyval(np.append(row[::-1], 0), 1 / (points - pole))
        return total


def partial_fractions(
    numerator: Any, denominator: ArrayLike | None = None, *, tolerance: float | None = None
) -> PartialFractions:
    """Expand a transfer function in partial fractions, with any repeated poles.

    Parameters
    ----------
    numerator : array_like or python-control system
        Coefficients, highest power first, or a whole system with one input and one output.
    denominator : array_like, optional
        Coefficients, highest power first. Leave it out with a system.
    tolerance : float, optional
        The relative error of the denominator, as in `multiple_roots`, or of a state-space
        system's A, as in `jordan_form`. Poles that it cannot tell apart are one repeated pole.

    Returns
    -------
    PartialFractions
        The `poles`, their `residues` and the polynomial part `direct`.

    Warns
    -----
    AccuracyWarning
        If poles are so close that their residues are huge and cancel.

    Examples
    --------
    >>> import simid
    >>> f = simid.partial_fractions([1], [1, 1, 0, 0])  # -1/s + 1/s² + 1/(s + 1)
    >>> f.poles.tolist(), [row.tolist() for row in f.residues]
    ([0.0, -1.0], [[-1.0, 1.0], [1.0]])
    """
    transfer = factored(numerator, denominator, tolerance)
    top, bottom, poles, counts, _ = transfer
    rows = transfer_residues(transfer)
    if doubt := _split_at_zero(poles, counts) or _cancellation(poles, counts):
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    if np.isrealobj(top) and np.isrealobj(bottom):
        # Rounding would leave conjugate residues unequal in the last place, and real ones complex.
        row_of = dict(zip(poles.tolist(), rows, strict=True))
        rows = tuple(
            row / 2 + row_of.get(z.conjugate(), row.conj()).conj() / 2 for z, row in row_of.items()
        )
    terms = max(len(top) - len(bottom) + 1, 0) if top[0] else 0
    with np.errstate(all="ignore"):
        direct = long_division(top[:terms], np.append(bottom, np.zeros(terms)))
    return PartialFractions(poles, rows, require_finite("the polynomial part", direct))


def _split_at_zero(poles: Numbers, counts: Ints) -> str:
    """A warning if the smallest poles look like a repeated one at zero that rounding has split."""
    for k in range(2, len(poles)):
        if abs(poles[k - 1]) < abs(poles[k]) / 10:
            factor = np.poly(np.repeat(poles[:k] / abs(poles[k]), counts[:k]))
            if np.abs(factor[1:]).max() < 1e-10:
                return (
                    f"the poles within {abs(poles[k - 1]):.1g} of zero nearly coincide, so their "
                    "residues are huge and cancel; if they are one repeated pole, give the "
                    "state-space system and raise tolerance, or set the last coefficients to zero"
                )
    return ""


def _cancellation(poles: Numbers, counts: Ints) -> str:
    """A warning if the terms of neighbouring poles are so large that their sum loses 8 digits."""
    for pole in poles[poles != 0]:
        near = np.abs(poles - pole) < abs(pole) / 10
        if near.sum() == 1:
            continue
        # The expansion of these poles alone, scaled to lie about one, seen from s = 1.5.
        group = poles[near] / pole
        repeats = counts[near]
        rows = residues(np.ones(1), group, repeats)
        size = sum(np.abs(row) @ 2.0 ** np.arange(1, len(row) + 1) for row in rows)
        if size > 1e8 * 2.0 ** repeats.sum():
            return (
                f"the poles near {show(pole)} nearly coincide, so their residues are huge and "
                "cancel; if they are one repeated pole, raise tolerance"
            )
    return ""


def transfer_residues(transfer: Transfer) -> tuple[Numbers, ...]:
    """Each pole's coefficients, lowest order first."""
    poles = transfer.poles
    counts = transfer.counts
    with np.errstate(all="ignore"):
        return tuple(_divide(transfer.top_series(i), poles, counts, i) for i in range(len(poles)))


def residues(top: Numbers, poles: Numbers, counts: Ints) -> tuple[Numbers, ...]:
    """Each pole's coefficients in top(s) / Π(s - pole)^count, lowest order first."""
    with np.errstate(all="ignore"):
        return tuple(
            _divide(taylor(top, pole, counts[index]), poles, counts, index)
            for index, pole in enumerate(poles)
        )


def expansion_matrix(poles: ArrayLike, multiplicities: ArrayLike | None = None) -> Numbers:
    """Hwang and Chang's H, which turns any numerator into its residues at known poles.

    Parameters
    ----------
    poles : array_like
        Distinct real or complex numbers.
    multiplicities : array_like of int, optional
        How often each occurs; once by default.

    Returns
    -------
    ndarray, shape (n, n)
        Column j holds the residues of s^j / Π(s - pole)^multiplicity, pole by pole.

    Examples
    --------
    >>> from simid import algebra
    >>> H = algebra.expansion_matrix([-1, -2])
    >>> (H @ [3, 1]).tolist()  # the numerator 3 + s, lowest power first
    [2.0, -1.0]
    """
    values, counts = spectrum(poles, multiplicities)
    with np.errstate(all="ignore"):
        blocks = [
            _divide(power_series(pole, counts[index], counts.sum()), values, counts, index)
            for index, pole in enumerate(values)
        ]
    return np.vstack(blocks)


def _divide(series: Numbers, poles: Numbers, counts: Ints, index: int) -> Numbers:
    """Their Eq. 20. The other poles enter as factors, never through expanded coefficients."""
    others = require_finite("the residues", cofactor_series(poles, counts, index))
    return require_finite("the residues", long_division(series, others)[::-1])
