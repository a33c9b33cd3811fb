"""The 1979 recipe's branches as printed, for comparison.

Only equal eigenvalues share a branch, and its rows come from Seyler's Eq. 25: derivatives of
N_l(s)/D_i(s), with the truncated polynomials N_l of the characteristic polynomial by Horner's
rule. A pair's modes are the real and imaginary parts of t^k e^(λt)/k!.
"""

import numpy as np

from simid.base.arrays import Complexes, Floats, Ints


def printed_branches(values: Complexes) -> tuple[Ints, Floats, Floats]:
    """Where each branch's modes start (and the end), their generator J, and W."""
    nodes = np.repeat(values, 2)
    characteristic = np.poly(nodes).real.astype(np.float64)
    starts, rows = [0], []
    generator = np.zeros((len(nodes), len(nodes)))
    for value in np.unique(values[values.imag >= 0]):
        with np.errstate(all="ignore"):
            block = _rows(value, nodes, characteristic)
        count = len(block)
        if value.imag:
            turn = np.array([[value.real, -value.imag], [value.imag, value.real]])
            rows += [part for row in block for part in (2 * row.real, -2 * row.imag)]
        else:
            turn = np.array([[value.real]])
            rows += list(block.real)
        own = slice(starts[-1], len(rows))
        generator[own, own] = np.kron(np.eye(count), turn) + np.eye(count * len(turn), k=-len(turn))
        starts.append(len(rows))
    return np.array(starts, dtype=np.int64), generator, np.array(rows)


def _rows(value: complex, nodes: Complexes, characteristic: Floats) -> Complexes:
    """One eigenvalue's rows, by Taylor series about it."""
    count = int(np.count_nonzero(nodes == value))
    reciprocal = np.eye(1, count, dtype=complex)[0]
    for other in nodes[nodes != value]:
        series = -((1 / (other - value)) ** np.arange(1, count + 1))
        reciprocal = np.convolve(reciprocal, series)[:count]
    truncated, columns = np.zeros(count, dtype=complex), []
    for coefficient in characteristic[:-1]:
        truncated = value * truncated + np.concatenate([[coefficient], truncated[:-1]])
        columns.append(np.convolve(truncated, reciprocal)[:count])
    return np.array(columns)[::-1, ::-1].T
