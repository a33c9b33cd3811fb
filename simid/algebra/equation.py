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
    """denominator(d/dt) y = numerator(d/dt) u, solved in closed form.

    It is factored and inverted once; every response after that reuses the result.

    Parameters
    ----------
    numerator : array_like or python-control system
        Coefficients, highest power first, or a whole system with one input and one output.
    denominator : array_like, optional
        Coefficients, highest power first. Leave it out with a system.
    tolerance : float, optional
        The relative error of the denominator, as in `multiple_roots`, or of a state-space
        system's A, as in `jordan_form`. Poles that it cannot tell apart are one repeated pole.

    Attributes
    ----------
    poles, multiplicities : ndarray
        The denominator's distinct roots, by rising modulus, and how often each occurs.
    expansion : ndarray
        H, from a numerator (lowest power first) to its residues.
    hankel : ndarray
        Λ, from the initial values to the numerator of the free response.
    inverse : ndarray
        V⁻¹, from the initial values to the coefficients of the modes. It equals HΛ, but comes
        from `confluent_inverse`, because that product cancels.

    Examples
    --------
    >>> from simid.algebra import Equation, Signal
    >>> lag = Equation([1], [1, 1])
    >>> y = lag.free([3]) + lag.forced(Signal.step())  # 1 + 2 exp(-t)
    >>> y([0, 1]).round(4).tolist()
    [3.0, 1.7358]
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
        """The response with no input.

        Parameters
        ----------
        initial : array_like, shape (n,)
            y, y', y'', ... just before time 0.

        Returns
        -------
        Signal

        Examples
        --------
        >>> from simid.algebra import Equation
        >>> print(Equation([1], [1, 0, 1]).free([0, 1])(1.0).round(4))  # sin(1)
        0.8415
        """
        values = real_array("initial", initial, (len(self.hankel),))
        with np.errstate(all="ignore"):
            top = require_finite("the free response", (self.hankel @ values)[::-1])
            modes = require_finite("the free response", self.inverse @ values)
        rows = tuple(np.split(modes, np.cumsum(self.multiplicities)[:-1]))
        return Signal((Piece(top, self.poles, self.multiplicities, rows),))

    def forced(self, u: Signal) -> Signal:
        """The response from rest. Add `free` for the whole response.

        Parameters
        ----------
        u : Signal
            The input, which may resonate.

        Returns
        -------
        Signal

        Examples
        --------
        >>> from simid.algebra import Equation, Signal
        >>> print(Equation([1], [1, 0]).forced(Signal.ramp())(4.0).round(9))  # t²/2
        8.0
        """
        if not isinstance(u, Signal):
            raise InputError(f"u must be a Signal, such as Signal.step(), not {type(u).__name__}")
        return Signal(
            tuple(p.through(self._top, self.poles, self.multiplicities) for p in u.pieces)
        )
