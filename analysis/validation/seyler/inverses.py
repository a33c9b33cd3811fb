"""Accuracy and time of the inverse, by each method."""

import timeit
from functools import partial

import numpy as np

from simid.algebra import confluent_inverse, confluent_vandermonde
from simid.algebra.branch import inverse_rows
from simid.algebra.inversion import CSAKI_METHODS

from .exact import exact_inverse, row_error, seyler_bound
from .sweep import BOUND, Sweep
from .systems import GROUPS, oscillatory

NUMPY = "numpy.linalg.inv"


def _csaki(rows, values, counts):
    """A named method without the public function's checks, in the precision of `values`."""
    return np.vstack([rows(values, counts, index) for index in range(len(values))])


def _inverters(values, counts, vandermonde):
    named = {name: partial(_csaki, rows, values, counts) for name, rows in CSAKI_METHODS.items()}
    default = {"product": partial(confluent_inverse, values, counts)}
    # The kernel is compiled for double precision only, and NumPy would quietly widen to it.
    if np.finfo(values.dtype).bits == 32:
        from scipy.linalg import lu_factor, lu_solve

        unit = np.eye(len(vandermonde), dtype=values.dtype)
        return named | {
            "LU": lambda: lu_solve(
                lu_factor(vandermonde, check_finite=False), unit, check_finite=False
            )
        }
    return default | named | {NUMPY: partial(np.linalg.inv, vandermonde)}


@np.errstate(all="ignore")
def errors(values, multiplicity, single=False):
    """Each method's true error, and Seyler's bound on it for the default and for NumPy."""
    kinds = (np.float32, np.complex64) if single else (np.float64, np.complex128)
    values = np.array(values).astype(kinds[np.iscomplexobj(values)])
    counts = np.full(len(values), multiplicity)
    truth = exact_inverse(values, counts)
    vandermonde = confluent_vandermonde(values, counts).astype(values.dtype)
    found = {}
    bounds = {}
    for name, invert in _inverters(values, counts, vandermonde).items():
        try:
            inverse = invert()
        except np.linalg.LinAlgError:
            inverse = np.full(truth.shape, np.nan)
        found[name] = row_error(inverse, truth)
        if name in ("product", NUMPY):
            rows = seyler_bound(vandermonde, inverse).max(axis=1) / np.abs(truth).max(axis=1)
            bounds[name + BOUND] = rows.max()
    return {name: np.inf if np.isnan(error) else error for name, error in (found | bounds).items()}


def _condition(values):
    """|λ|max / |λ|min. An eigenvalue of zero is put one decade past the others of its series."""
    sizes = np.abs(values)
    return sizes.max() / (sizes.min() or 1e-5)


_INDEX = "condition index |λ|max / |λ|min"
_INDEX_TO_ZERO = "condition index (last point: λ = 0)"
_SERIES = [
    ("Tests 1-11, order 2 to 20", GROUPS["order"], "distinct eigenvalues", len),
    ("Tests 12-20, a close pair", GROUPS["close pair"], "smallest gap", lambda v: v[3] - v[2]),
    ("Tests 21-27, one large", GROUPS["one large"], _INDEX, _condition),
    ("Tests 28-37, one near zero", GROUPS["one near zero"], _INDEX_TO_ZERO, _condition),
    ("Tests 38-43, large and near zero", GROUPS["large and near zero"], _INDEX_TO_ZERO, _condition),
    (
        "Complex pairs, order 2 to 16",
        [*map(oscillatory, range(2, 17, 2))],
        "distinct eigenvalues",
        len,
    ),
]


def accuracy(multiplicity, single=False):
    """His five series and one of complex pairs, with every eigenvalue `multiplicity` times."""
    return [
        Sweep(
            title,
            xlabel,
            [position(values) for values in systems],
            [errors(values, multiplicity, single) for values in systems],
            log_x=position is not len,
        )
        for title, systems, xlabel, position in _SERIES
    ]


def _microseconds(values, multiplicity):
    values, counts = np.array(values), np.full(len(values), multiplicity)
    nodes = np.repeat(values, counts).astype(complex)
    starts = range(0, len(nodes), multiplicity)
    calls = _inverters(values, counts, confluent_vandermonde(values, counts))
    calls["product, kernel alone"] = lambda: [
        inverse_rows(nodes, i, i + multiplicity) for i in starts
    ]
    return {
        name: 1e6 * min(timeit.repeat(call, number=1, repeat=15)) for name, call in calls.items()
    }


def timing():
    """The least of 15 times for one inverse, against the order of V."""
    orders = range(2, 21, 2)
    real = [values for values in GROUPS["order"] if len(values) in orders]
    pairs = [*map(oscillatory, orders)]
    return [
        Sweep(title, "order of V", [k * n for n in orders], [_microseconds(v, k) for v in systems])
        for title, systems, k in [
            ("Real", real, 1),
            ("Real, doubled", real, 2),
            ("Complex, doubled", pairs, 2),
        ]
    ]
