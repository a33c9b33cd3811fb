"""A transfer function and its poles, from coefficients or from a python-control system."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simid.algebra.checks import (
    Numbers,
    backward_tolerance,
    polynomial,
    rational,
    require_finite,
    require_siso,
    state_matrices,
)
from simid.algebra.roots import multiple_roots
from simid.algebra.series import taylor
from simid.base.arrays import Ints


class Transfer(NamedTuple):
    """top(s) / bottom(s), where the monic bottom(s) is Π(s - pole)^count.

    `long_top` is the numerator before rounding, if it came from state space.
    """

    top: Numbers
    bottom: Numbers
    poles: Numbers
    counts: Ints
    long_top: Numbers | None = None

    def top_series(self, index: int) -> Numbers:
        """The numerator's series about one pole, to its multiplicity."""
        pole = self.poles[index]
        terms = self.counts[index]
        if self.long_top is None:
            return taylor(self.top, pole, terms)
        from simid.algebra.state_space import long_taylor

        series = long_taylor(self.long_top, complex(pole), terms)
        return series if np.iscomplexobj(self.poles) else series.real


def factored(
    numerator: Any, denominator: ArrayLike | None, tolerance: float | None = None
) -> Transfer:
    """The transfer function of two lists of coefficients, or of one python-control system."""
    if denominator is not None or not hasattr(numerator, "A"):
        top, bottom = rational(numerator, denominator)
        return Transfer(top, bottom, *multiple_roots(bottom, tolerance=tolerance))
    from simid.algebra.state_space import long_coefficients, matrix_poles  # slow to import

    require_siso(numerator)
    if not numerator.nstates:
        return factored(numerator.D[0], [1], tolerance)
    a, b, c, d = state_matrices(numerator)
    long_top, long_bottom = long_coefficients(a, b, c, d)
    top, bottom = (
        require_finite("the transfer function", each.astype(float))
        for each in (long_top, long_bottom)
    )
    with np.errstate(all="ignore"):
        poles = matrix_poles(a, None if tolerance is None else backward_tolerance(tolerance))
    return Transfer(polynomial("numerator", top), bottom, *poles, long_top)
