"""The closed-form response of a linear differential equation (Hwang and Chang, Eq. 23)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simid.algebra.checks import require_finite
from simid.algebra.fractions import expansion_matrix
from simid.algebra.series import toeplitz
from simid.algebra.signals import Piece, Signal, continuous_transfer
from simid.algebra.vandermonde import confluent_inverse
from simid.base.arrays import real_array
from simid.base.errors import InputError


class Equation:
    """denominator(d/dt) y = numerator(d/dt) u, from two lists or one python-control system.

    It is factored and inverted once; every response after that reuses the result.

    Attributes:
        poles, multiplicities: the denominator's distinct roots, by rising modulus.
        expansion: H, from a numerator (lowest power first) to its residues.
        hankel: Λ, from the initial values to the numerator of the free response.
        inverse: V⁻¹, from the initial values to the coefficients of the modes. It equals HΛ, but
            comes from `confluent_inverse`, because that product cancels.
    """

    def __init__(
        self,
        numerator: Any,
        denominator: ArrayLike | None = None,
        *,
        tolerance: float | None = None,
    ) -> None:
        transfer = continuous_transfer(numerator, denominator, tolerance)
        self._top, bottom, self.poles, self.multiplicities, _ = transfer
        if len(bottom) == 1:
            raise InputError("denominator is a constant; give an equation of order 1 or more")
        self.expansion = expansion_matrix(self.poles, self.multiplicities)
        self.hankel = toeplitz(bottom[:-1])[:, ::-1]
        self.inverse = confluent_inverse(self.poles, self.multiplicities)

    def free(self, initial: ArrayLike) -> Signal:
        """The response with no input from the n values y(0), y'(0), y''(0), ..."""
        values = real_array("initial", initial, (len(self.hankel),))
        with np.errstate(all="ignore"):
            top = require_finite("the free response", (self.hankel @ values)[::-1])
            modes = require_finite("the free response", self.inverse @ values)
        rows = tuple(np.split(modes, np.cumsum(self.multiplicities)[:-1]))
        return Signal((Piece(top, self.poles, self.multiplicities, rows),))

    def forced(self, u: Signal) -> Signal:
        """The response from rest to the input `u`. Add `free` for the whole response."""
        if not isinstance(u, Signal):
            raise InputError(f"u must be a Signal, such as Signal.step(), not {type(u).__name__}")
        return Signal(
            tuple(p.through(self._top, self.poles, self.multiplicities) for p in u.pieces)
        )
