"""From phase variables to the Jordan form (Csáki; the equation numbers are his)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simid.algebra.checks import Numbers, rational, require_finite, state_matrices
from simid.algebra.fractions import expansion_matrix
from simid.algebra.inversion import kaufman_block
from simid.algebra.jordan import JordanForm
from simid.algebra.roots import multiple_roots
from simid.algebra.series import cofactor_series, toeplitz
from simid.algebra.vandermonde import confluent_inverse, confluent_vandermonde
from simid.base.arrays import Floats, Ints
from simid.base.errors import InputError, require_known


def phase_to_jordan(
    numerator: Any,
    denominator: ArrayLike | None = None,
    *,
    method: str = "commutativity",
    variant: str = "principal",
    tolerance: float | None = None,
) -> JordanForm:
    """The Jordan form of a transfer function, or of a control.StateSpace in phase variables.

    Parameters
    ----------
    numerator : array_like or python-control system
        Coefficients, highest power first, or a whole system with one input and one output.
    denominator : array_like, optional
        Coefficients, highest power first. Leave it out with a system.
    method : {"commutativity", "partial-fractions"}
        The transform L = VT, or Csáki's first method, which inverts nothing.
    variant : {"principal", "ones"}
        B has a one at the foot of each block (his Eq. 10), or ones throughout (Eq. 11).
    tolerance : float, optional
        As in `multiple_roots`.

    Returns
    -------
    JordanForm

    Examples
    --------
    >>> from simid import algebra
    >>> form = algebra.phase_to_jordan([1], [1, 4, 5, 2])  # 1 / ((s + 1)²(s + 2))
    >>> form.sizes.tolist(), form.C.round(9).tolist()
    ([2, 1], [[1.0, -1.0, 1.0]])
    """
    require_known("method", [str(method)], _METHODS)
    require_known("variant", [str(variant)], ["principal", "ones"])
    a, _, c, d = phase_variables(numerator, denominator)
    whole = np.append(1.0, -a[-1, ::-1])
    values, counts = multiple_roots(whole, tolerance=tolerance)
    last = np.cumsum(counts) - 1
    with np.errstate(all="ignore"):
        transform, inverse = _METHODS[method](whole, values, counts)
        b = np.eye(len(a))[last].sum(axis=0)[:, None]
        if variant == "ones":
            # Each new state is the sum of the principal ones from it to the foot (Eq. 24*).
            sums = _block_toeplitz([np.ones(count) for count in counts])
            transform = transform @ np.linalg.inv(sums)
            inverse = sums @ inverse
            b = sums @ b
        # The first row of V picks the first row of each block of T.
        commutativity = _block_toeplitz(np.split(transform[0], last[:-1] + 1))
        c = c @ transform
    require_finite("the Jordan form", np.vstack([transform, inverse, c]))
    dt = getattr(numerator, "dt", 0)
    return JordanForm(values, counts, transform, inverse, b, c, d, dt, commutativity)


def _through_commutativity(whole: Floats, values: Numbers, counts: Ints) -> tuple[Numbers, Numbers]:
    """L = VT and its inverse: T from the last column of V⁻¹ (Eq. 75), and T⁻¹ from Eq. 139."""
    w = confluent_inverse(values, counts)
    t = _block_toeplitz([part[::-1] for part in np.split(w[:, -1], np.cumsum(counts)[:-1])])
    tau = _block_toeplitz([cofactor_series(values, counts, i) for i in range(len(values))])
    return confluent_vandermonde(values, counts) @ t, tau @ w


def _through_fractions(whole: Floats, values: Numbers, counts: Ints) -> tuple[Numbers, Numbers]:
    """Row l of L holds the partial fractions of s^l / D (Eq. 20); L⁻¹ is Kaufman's Q upturned."""
    blocks = np.split(expansion_matrix(values, counts), np.cumsum(counts)[:-1])
    q = [kaufman_block(whole, z, k)[::-1] for z, k in zip(values, counts, strict=True)]
    return np.vstack([block[::-1] for block in blocks]).T, np.vstack(q)


_METHODS = {"commutativity": _through_commutativity, "partial-fractions": _through_fractions}


def _block_toeplitz(series: list[Numbers]) -> Numbers:
    """A matrix that commutes with J, from the first row of each of its blocks."""
    from scipy.linalg import block_diag

    return block_diag(*(toeplitz(row) for row in series))


@np.errstate(all="ignore")
def phase_variables(
    numerator: Any, denominator: ArrayLike | None = None
) -> tuple[Floats, Floats, Floats, Floats]:
    """A, B, C and D of Eq. 1, in which each state is the derivative of the one before."""
    if hasattr(numerator, "nstates") and not hasattr(numerator, "den"):
        a, b, c, d = state_matrices(numerator)
        unit = np.eye(len(a))
        if not (np.array_equal(a[:-1], unit[1:]) and np.array_equal(b, unit[:, -1:])):
            raise InputError(
                "the system is not in phase variables (ones above the diagonal of A, "
                "B = [0, ..., 0, 1]); use jordan_form, or pass control.tf(system)"
            )
        return a, b, c, d
    top, bottom = rational(numerator, denominator)
    n = len(bottom) - 1
    if not n or len(top) > n + 1 or np.iscomplexobj(top) or np.iscomplexobj(bottom):
        raise InputError(
            f"a transfer function of degrees {len(top) - 1} over {n} has no phase variables here; "
            "give a proper one, with real coefficients and at least one pole"
        )
    top = np.append(np.zeros(n + 1 - len(top)), top)
    unit = np.eye(n)
    a = np.vstack([unit[1:], -bottom[:0:-1]])
    c = require_finite("the phase variables", top - top[0] * bottom)
    return a, unit[:, -1:].copy(), c[None, :0:-1].copy(), top[None, :1]
