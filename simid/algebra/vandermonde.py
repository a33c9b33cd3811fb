"""The confluent Vandermonde matrix V of Csáki's Eq. 9, its inverse and its determinant."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from simid.algebra.branch import inverse_rows
from simid.algebra.checks import Numbers, require_finite, spectrum
from simid.algebra.inversion import CSAKI_METHODS, Rows
from simid.algebra.series import power_series, spread
from simid.base.arrays import Ints
from simid.base.errors import AccuracyWarning, InputError, require_known

_SMALLEST = float(np.finfo(np.float64).tiny)


def confluent_vandermonde(
    eigenvalues: ArrayLike, multiplicities: ArrayLike | None = None
) -> Numbers:
    """The confluent Vandermonde matrix V.

    Parameters
    ----------
    eigenvalues : array_like
        Distinct real or complex numbers.
    multiplicities : array_like of int, optional
        How often each occurs; once by default.

    Returns
    -------
    ndarray, shape (n, n)
        For each eigenvalue λ, the column [1, λ, λ², ...] and its k-th derivatives over k!.

    Examples
    --------
    >>> from simid import algebra
    >>> algebra.confluent_vandermonde([2, 3], [2, 1]).tolist()
    [[1.0, 0.0, 1.0], [2.0, 1.0, 3.0], [4.0, 4.0, 9.0]]
    """
    values, counts = spectrum(eigenvalues, multiplicities)
    with np.errstate(all="ignore"):
        blocks = [power_series(z, k, counts.sum()) for z, k in zip(values, counts, strict=True)]
    return require_finite("the Vandermonde matrix", np.vstack(blocks).T.copy())


def confluent_inverse(
    eigenvalues: ArrayLike, multiplicities: ArrayLike | None = None, *, method: str = "product"
) -> Numbers:
    """The inverse W of the confluent Vandermonde matrix.

    Parameters
    ----------
    eigenvalues : array_like
        Distinct real or complex numbers.
    multiplicities : array_like of int, optional
        How often each occurs; once by default.
    method : {"product", "partial-fractions", "hermite", "kaufman"}
        "product" is the accurate one, which the identification loop uses. The others are Csáki's,
        and give an `AccuracyWarning` when they lose half their digits.

    Returns
    -------
    ndarray, shape (n, n)
        The rows of each eigenvalue, in the order given; real if the eigenvalues are.

    Examples
    --------
    >>> import simid
    >>> simid.confluent_inverse([-1, -2], [2, 1])[-1].tolist()  # (s + 1)², lowest power first
    [1.0, 2.0, 1.0]
    """
    require_known("method", [str(method)], ["product", *CSAKI_METHODS])
    values, counts = spectrum(eigenvalues, multiplicities)
    with np.errstate(all="ignore"):
        inverse = require_finite(
            "the inverse", _stack(_by_products(values, counts), values, counts)
        )
        sizes = np.abs(inverse).max(axis=1, keepdims=True)
        if sizes.min() < _SMALLEST:
            raise InputError(
                "overflow in the eigenvalues' products, so a row of the inverse underflows; "
                "change the unit of time or use a lower order"
            )
        if method == "product":
            return inverse
        named = require_finite("the inverse", _stack(CSAKI_METHODS[method], values, counts))
        error = (np.abs(named - inverse) / sizes).max()
    if error > 1e-8:
        message = f"method {method!r} is off by {error:.0e} here; use the default method"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return named


def _by_products(values: Numbers, counts: Ints) -> Rows:
    """The loop's kernel, given the other eigenvalues in an order that keeps its products small."""
    order = spread(values, counts)

    def rows(values: Numbers, counts: Ints, index: int) -> Numbers:
        nodes = values[np.concatenate([order[order == index], order[order != index]])]
        block = inverse_rows(nodes.astype(np.complex128), 0, int(counts[index]))
        return block if np.iscomplexobj(values) else block.real

    return rows


def _stack(rows: Rows, values: Numbers, counts: Ints) -> Numbers:
    """All the rows. In the spectrum of a real system, a conjugate's are its twin's conjugates."""
    count_of = dict(zip(values.tolist(), counts, strict=True))
    real_system = all(count_of.get(z.conjugate()) == k for z, k in count_of.items())
    blocks: dict[complex, Numbers] = {}
    for index, z in enumerate(count_of):
        if real_system and z.conjugate() in blocks:
            blocks[z] = blocks[z.conjugate()].conj()
        else:
            block = rows(values, counts, index)
            blocks[z] = block.real if real_system and not z.imag else block
    return np.vstack(list(blocks.values()))


def confluent_determinant(
    eigenvalues: ArrayLike, multiplicities: ArrayLike | None = None, *, derivatives: bool = False
) -> complex:
    """det V = Π (λⱼ - λᵢ)^(kᵢkⱼ) over i < j, for multiplicities k.

    Parameters
    ----------
    eigenvalues : array_like
        Distinct real or complex numbers.
    multiplicities : array_like of int, optional
        How often each occurs; once by default.
    derivatives : bool
        Give Kaczorek and Traczyk's Eq. 5 instead. Their derivatives are not divided by k!, which
        multiplies the result by 1!·2!···(k-1)! for each eigenvalue.

    Returns
    -------
    float or complex
        A float if the eigenvalues are real.

    Examples
    --------
    >>> from simid import algebra
    >>> algebra.confluent_determinant([-1, -2, -3], [3, 2, 1])
    -8.0
    """
    values, counts = spectrum(eigenvalues, multiplicities)
    nodes = np.repeat(values, counts).tolist()
    factors = [late - early for j, late in enumerate(nodes) for early in nodes[:j] if late != early]
    if derivatives:
        factors += [i for count in counts for k in range(count) for i in range(2, k + 1)]
    # The exponent is carried apart, so that only the result has to be in range.
    mantissa = 1.0 + 0.0j
    exponent = 0
    for factor in factors:
        mantissa *= factor
        shift = math.frexp(max(abs(mantissa.real), abs(mantissa.imag)))[1]
        mantissa = complex(math.ldexp(mantissa.real, -shift), math.ldexp(mantissa.imag, -shift))
        exponent += shift
    require_finite("the determinant", np.array(mantissa))
    if not -1021 <= exponent <= 1024:
        raise InputError(
            f"{'overflow' if exponent > 0 else 'underflow'} in the determinant, which is about "
            f"1e{exponent * math.log10(2):.0f}; change the unit of time"
        )
    real = math.ldexp(mantissa.real, exponent)
    imag = math.ldexp(mantissa.imag, exponent)
    return complex(real, imag) if np.iscomplexobj(values) else real
