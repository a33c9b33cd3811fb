"""Seyler's 43 test systems (1979, Table I), and the kinds of spectrum that he left untested.

The scan of the table has lost minus signs, which are restored here. For tests 26 and 27 it shows
one more zero than continues the series of decades; the series is followed.
"""

import numpy as np


def _symmetric(order):
    pairs = [sign * k / 2 for k in range(order // 2, 0, -1) for sign in (1, -1)]
    return pairs + [0.0] * (order % 2)


_SMALL = (-0.1, -0.01, -0.001, -0.0001, 0.0)
GROUPS = {
    "order": [_symmetric(n) for n in (2, 3, *range(4, 21, 2))],
    "close pair": [
        [-10, -9, -5, last] for last in (-4, -4.2, -4.4, -4.6, -4.8, -4.9, -4.99, -4.999, -4.9999)
    ],
    "one large": [[-(10.0**k), -9, -5, -4] for k in range(2, 9)],
    "one near zero": [[-10, -9, -5, last] for last in (-1, -0.8, -0.6, -0.4, -0.2, *_SMALL)],
    "large and near zero": [[-1000, -9, -5, last] for last in (-1, *_SMALL)],
}
SYSTEMS = [np.array(values, dtype=float) for group in GROUPS.values() for values in group]


def oscillatory(order):
    """Conjugate pairs with a damping ratio of 0.24, a little over 0.5 rad/s apart."""
    return np.array(
        [k * (-0.125 + sign * 0.5j) for k in range(1, order // 2 + 1) for sign in (1, -1)]
    )
