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
    """direct(s) + Σ residues[i][j] / (s - poles[i])**(j + 1), with poles by rising modulus.

    `direct` has its highest power first, and is empty for a strictly proper fraction.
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
    """Expand numerator / denominator (highest power first), or one python-control system.

    `tolerance` is the relative error of the denominator's coefficients, as in `multiple_roots`.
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
        group, repeats = poles[near] / pole, counts[near]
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
    poles, counts = transfer.poles, transfer.counts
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
    """Hwang and Chang's H, whose column j holds the residues of s^j / Π(s - pole)^multiplicity.

    H times a numerator's n coefficients, lowest power first, gives its residues, pole by pole.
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
