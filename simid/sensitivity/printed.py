"""The 1979 recipe's branches as printed, for comparison.

Only equal eigenvalues share a branch, and its rows come from Seyler's Eq. 25: derivatives of
N_l(s)/D_i(s), with the truncated polynomials N_l of the characteristic polynomial by Horner's
rule. A pair's modes are the real and imaginary parts of t^k e^(λt)/k!.
"""

import numpy as np

from simid.algebra.inversion import by_partial_fractions
from simid.base.arrays import Complexes, Floats, Ints


def printed_branches(values: Complexes) -> tuple[Ints, Floats, Floats]:
    """Where each branch's modes start (and the end), their generator J, and W."""
    distinct, counts = np.unique(values, return_counts=True)
    starts = [0]
    rows = []
    generator = np.zeros((2 * len(values), 2 * len(values)))
    for index in np.flatnonzero(distinct.imag >= 0):
        value = distinct[index]
        with np.errstate(all="ignore"):
            block = by_partial_fractions(distinct, 2 * counts, int(index))
        count = len(block)
        if value.imag:
            pole = np.array([[value.real, -value.imag], [value.imag, value.real]])
            rows += [part for row in block for part in (2 * row.real, -2 * row.imag)]
        else:
            pole = np.array([[value.real]])
            rows += list(block.real)
        own = slice(starts[-1], len(rows))
        generator[own, own] = np.kron(np.eye(count), pole) + np.eye(count * len(pole), k=-len(pole))
        starts.append(len(rows))
    return np.array(starts, dtype=np.int64), generator, np.array(rows)
