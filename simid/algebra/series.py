"""Polynomials (highest power first) and truncated Taylor series (lowest power first).

Results keep the number type of the arguments, so the same code runs in single precision and,
on arrays of `Fraction`, exactly.
"""

from typing import Any

import numpy as np

from simid.algebra.checks import Numbers
from simid.base.arrays import Ints


def spread(roots: Numbers, counts: Ints) -> Ints:
    """Indices of `roots`, each `counts` times, in an order that is safe to multiply out.

    Each next root is the farthest from those before it (Leja's order), which keeps the partial
    products as small as the whole. Multiplying 60 points round a circle in turn loses every digit.
    """
    points = roots.astype(complex)
    distance = np.zeros(len(points))
    left = counts.copy()
    order = []
    score = np.abs(points)
    for _ in range(counts.sum()):
        share = left / counts
        due = np.flatnonzero(share == share.max())
        chosen = due[np.argmax(score[due])]
        order.append(chosen)
        left[chosen] -= 1
        gaps = np.abs(points - points[chosen])
        distance = distance + np.log(np.where(gaps > 0, gaps, 1.0))
        score = distance
    return np.array(order, dtype=np.int64)


def expand(nodes: Numbers) -> Numbers:
    """Π(s - node), multiplied in the order given."""
    coefficients = np.zeros(len(nodes) + 1, dtype=nodes.dtype)
    coefficients[0] = 1
    for node in nodes:
        coefficients[1:] = coefficients[1:] - node * coefficients[:-1]
    return coefficients


def divided_differences(coefficients: Numbers, nodes: Numbers) -> Numbers:
    """p[nodes[0]], p[nodes[0], nodes[1]], ... by repeated synthetic division."""
    out = np.zeros(len(nodes), dtype=np.result_type(coefficients, nodes))
    for coefficient in coefficients:
        out = nodes * out + np.concatenate([np.array([coefficient], dtype=out.dtype), out[:-1]])
    return out


def taylor(coefficients: Numbers, point: Any, terms: int) -> Numbers:
    """The first `terms` of the polynomial's series about `point`."""
    return divided_differences(coefficients, np.array([point] * terms))


def cofactor_series(roots: Numbers, counts: Ints, index: int) -> Numbers:
    """Csáki's d: the series about one root of the product over the others, to its multiplicity."""
    series = np.zeros(counts[index], dtype=roots.dtype)
    series[0] = 1
    for gap in np.repeat(np.delete(roots[index] - roots, index), np.delete(counts, index)):
        series[1:] = gap * series[1:] + series[:-1]
        series[0] *= gap
    return series


def long_division(top: Numbers, bottom: Numbers) -> Numbers:
    """The series top / bottom. Further axes of `top` hold further numerators."""
    quotient = top.astype(np.result_type(top, bottom))
    for k in range(len(quotient)):
        quotient[k] = (quotient[k] - bottom[k:0:-1] @ quotient[:k]) / bottom[0]
    return quotient


def reciprocal(series: Numbers) -> Numbers:
    """The series 1 / series (Csáki's Eq. 77)."""
    one = np.zeros_like(series)
    one[0] = 1
    return long_division(one, series)


def power_series(point: Any, terms: int, powers: int) -> Numbers:
    """Column l is the series of s^l about `point`: a transposed block of Csáki's V."""
    table = np.zeros((terms, powers), dtype=np.array([point]).dtype)
    table[0, 0] = 1
    for power in range(1, powers):
        table[:, power] = point * table[:, power - 1]
        table[1:, power] += table[:-1, power - 1]
    return table


def toeplitz(series: Numbers) -> Numbers:
    """The upper triangular matrix with series[k] on its k-th diagonal."""
    index = np.arange(len(series))
    return np.triu(series[index - index[:, None]])
