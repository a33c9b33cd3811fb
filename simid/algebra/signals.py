"""Signals in closed form: sums of delayed modes t^k e^(λt) / k!."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simid.algebra.checks import EPS, Numbers, show
from simid.algebra.fractions import residues, transfer_residues
from simid.algebra.series import divided_differences
from simid.algebra.transfer import Transfer, factored
from simid.base.arrays import Complexes, Floats, Ints, positive_number, real_array
from simid.base.errors import InputError


class Term(NamedTuple):
    """coefficient · τ^power / power! · e^(pole·τ) for τ = t - start ≥ 0, and zero before."""

    coefficient: complex
    pole: complex
    power: int
    start: float


@dataclass(frozen=True, eq=False)
class Piece:
    """The signal that begins at `start` and has the transform top(s) / Π(s - pole)^count."""

    top: Numbers
    poles: Numbers
    counts: Ints
    residues: tuple[Numbers, ...]
    start: float = 0.0

    def through(self, top: Numbers, poles: Numbers, counts: Ints) -> "Piece":
        """This piece after a transfer function. A pole that both have is a resonance."""
        count_of = dict(zip(poles.tolist(), counts.tolist(), strict=True))
        for pole, count in zip(self.poles.tolist(), self.counts.tolist(), strict=True):
            same = next((z for z in poles.tolist() if abs(z - pole) <= 16 * EPS * abs(z)), pole)
            count_of[same] = count_of.get(same, 0) + count
        top = np.convolve(self.top, top)
        poles = np.array([*count_of])
        counts = np.array([*count_of.values()], dtype=np.int64)
        return Piece(top, poles, counts, residues(top, poles, counts), self.start)

    def terms(self) -> list[Term]:
        """The modes whose coefficient is not zero."""
        return [
            Term(complex(coefficient), complex(pole), power, self.start)
            for pole, row in zip(self.poles, self.residues, strict=True)
            for power, coefficient in enumerate(row)
            if coefficient
        ]

    def values(self, elapsed: Floats) -> Floats:
        """The sum of the modes, or the Newton form where that sum loses three digits."""
        total = np.zeros(len(elapsed))
        size = np.zeros(len(elapsed))
        for coefficient, pole, power, _ in self.terms():
            growth = power * np.log(elapsed) - math.lgamma(power + 1) if power else 0.0
            mode = coefficient * np.exp(pole * elapsed + growth)
            total = total + mode.real
            size = size + np.abs(mode)
        doubtful = np.flatnonzero(size > 1e3 * np.abs(total))
        nodes = np.sort_complex(np.repeat(self.poles, self.counts))[::-1]
        batch = 1 + 100_000 // (1 + len(nodes) ** 2)
        weights = divided_differences(self.top, nodes) if len(doubtful) else nodes
        for first in range(0, len(doubtful), batch):
            chosen = doubtful[first : first + batch]
            total[chosen] = (_exponential_differences(nodes, elapsed[chosen]) @ weights).real
        return total


def _exponential_differences(nodes: Complexes, times: Floats) -> Complexes:
    """Entry (i, k) is the divided difference of e^(s·times[i]) over nodes[k:].

    That is the last column of e^(Jt), where J has the nodes on its diagonal and ones above it.
    Scaling and squaring never divides by a gap between nodes, so they may be as close as they like.
    """
    n = len(nodes)
    diagonal = np.arange(len(nodes))
    squarings = max(math.frexp(np.abs(nodes).max() * times.max())[1] + 1, 0)
    steps = np.ldexp(times, -squarings)[:, None, None]
    power = np.zeros((len(times), n, n), dtype=complex)
    for order in range(n + 16, 0, -1):
        shifted = nodes[:, None] * power
        shifted[:, :-1] += power[:, 1:]
        power = np.eye(n) + shifted * (steps / order)
    for _ in range(squarings):
        power = power @ power
        steps = 2 * steps
        power[:, diagonal, diagonal] = np.exp(steps[:, 0] * nodes)
    return power[:, :, -1]


@dataclass(frozen=True, eq=False, repr=False)
class Signal:
    """A real function of time in closed form. Call it with times; add, subtract and scale it.

    Make one with a class method, or get one from an `Equation`. Impulses drive an equation, but
    are left out of a signal's values and terms.

    Attributes
    ----------
    terms : list of (coefficient, pole, power, start)
        Each is coefficient · τ^power / power! · e^(pole·τ) for τ = t - start ≥ 0.

    Examples
    --------
    >>> from simid.algebra import Signal
    >>> doublet = Signal.pulse(1, 1) - Signal.pulse(2, 1)
    >>> (0.5 * doublet)([0.5, 1.5, 2.5, 3.5]).tolist()
    [0.0, 0.5, -0.5, 0.0]
    """

    pieces: tuple[Piece, ...]

    # Makes `numpy_number * signal` a Signal rather than an array of them.
    __array_ufunc__ = None

    @classmethod
    def from_laplace(
        cls, numerator: Any, denominator: ArrayLike | None = None, *, start: float = 0.0
    ) -> "Signal":
        """The signal with a rational Laplace transform.

        Parameters
        ----------
        numerator : array_like or python-control system
            Coefficients, highest power first, or a whole system with one input and one output.
        denominator : array_like, optional
            Coefficients, highest power first. Leave it out with a system.
        start : float
            When it begins, in seconds.

        Returns
        -------
        Signal

        Examples
        --------
        >>> from simid.algebra import Signal
        >>> print(Signal.from_laplace([1], [1, 1], start=2)(3.0).round(4))  # exp(-1)
        0.3679
        """
        transfer = continuous_transfer(numerator, denominator)
        begin = float(real_array("start", start, ()))
        if begin < 0:
            raise InputError(f"start is {begin:g}; signals begin at or after time 0")
        rows = transfer_residues(transfer)
        return cls((Piece(transfer.top, transfer.poles, transfer.counts, rows, begin),))

    @classmethod
    def impulse(cls, start: float = 0.0) -> "Signal":
        """Unit area at one instant.

        Parameters
        ----------
        start : float
            The instant, in seconds.

        Returns
        -------
        Signal

        Examples
        --------
        >>> from simid.algebra import Equation, Signal
        >>> Equation([1], [1, 0]).forced(Signal.impulse(1))([0, 2]).tolist()
        [0.0, 1.0]
        """
        return cls.from_laplace([1], [1], start=start)

    @classmethod
    def step(cls, start: float = 0.0) -> "Signal":
        """One from `start` on.

        Parameters
        ----------
        start : float
            When it begins, in seconds.

        Returns
        -------
        Signal

        Examples
        --------
        >>> from simid.algebra import Signal
        >>> Signal.step(1)([0, 2]).tolist()
        [0.0, 1.0]
        """
        return cls.from_laplace([1], [1, 0], start=start)

    @classmethod
    def ramp(cls, start: float = 0.0) -> "Signal":
        """Unit slope from `start` on.

        Parameters
        ----------
        start : float
            When it begins, in seconds.

        Returns
        -------
        Signal

        Examples
        --------
        >>> from simid.algebra import Signal
        >>> Signal.ramp(1)([0, 3]).round(9).tolist()
        [0.0, 2.0]
        """
        return cls.from_laplace([1], [1, 0, 0], start=start)

    @classmethod
    def pulse(cls, start: float, width: float) -> "Signal":
        """One for a while, and zero before and after.

        Parameters
        ----------
        start, width : float
            When it begins and how long it lasts, in seconds.

        Returns
        -------
        Signal

        Examples
        --------
        >>> from simid.algebra import Signal
        >>> Signal.pulse(5, 0.2)([4.9, 5.1, 5.3]).tolist()
        [0.0, 1.0, 0.0]
        """
        return cls.step(start) - cls.step(float(start) + positive_number("width", width))

    @classmethod
    def sine(cls, frequency: float, start: float = 0.0) -> "Signal":
        """sin(frequency·(t - start)) from `start` on.

        Parameters
        ----------
        frequency : float
            In rad/s.
        start : float
            When it begins, in seconds.

        Returns
        -------
        Signal

        Examples
        --------
        >>> from simid.algebra import Signal
        >>> print(Signal.sine(2)(0.5).round(4))
        0.8415
        """
        rate = positive_number("frequency", frequency)
        return cls.from_laplace([rate], [1, 0, rate * rate], start=start)

    @property
    def terms(self) -> list[Term]:
        """The closed form, as (coefficient, pole, power, start) for each mode."""
        sums: dict[tuple[complex, int, float], complex] = {}
        for term in (term for piece in self.pieces for term in piece.terms()):
            sums[term[1:]] = sums.get(term[1:], 0) + term.coefficient
        return [Term(coefficient, *mode) for mode, coefficient in sums.items() if coefficient]

    def __call__(self, t: ArrayLike) -> Floats:
        """The values at the times `t`, which need no order or spacing."""
        shape = np.shape(np.asarray(t, dtype=object))
        times = real_array("t", t, shape).ravel()
        total = np.zeros(len(times))
        with np.errstate(all="ignore"):
            for piece in self.pieces:
                begun = times >= piece.start
                total[begun] += piece.values(times[begun] - piece.start)
        if not np.isfinite(total).all():
            first = times[~np.isfinite(total)].min()
            raise InputError(f"overflow in the signal at t = {first:g}; ask for earlier times")
        return total.reshape(shape)[()]

    def __add__(self, other: "Signal") -> "Signal":
        return Signal(self.pieces + other.pieces) if isinstance(other, Signal) else NotImplemented

    def __sub__(self, other: "Signal") -> "Signal":
        return self + -other if isinstance(other, Signal) else NotImplemented

    def __neg__(self) -> "Signal":
        return self * -1.0

    def __mul__(self, factor: float) -> "Signal":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        gain = float(real_array("factor", factor, ()))
        return Signal(
            tuple(
                replace(p, top=gain * p.top, residues=tuple(gain * row for row in p.residues))
                for p in self.pieces
            )
        )

    __rmul__ = __mul__

    def __repr__(self) -> str:
        lines = [
            f"  ({show(c)}) τ^{k}/{k}! exp(({show(pole)}) τ), τ = t - {start:g} ≥ 0"
            for c, pole, k, start in self.terms
        ]
        return "\n".join(["Signal, the sum of", *lines]) if lines else "Signal with no modes"


def continuous_transfer(
    numerator: Any, denominator: ArrayLike | None, tolerance: float | None = None
) -> Transfer:
    """A function of s with real coefficients, as `factored` gives it."""
    transfer = factored(numerator, denominator, tolerance)
    if getattr(numerator, "dt", 0):
        raise InputError("the system is sampled; closed-form responses need a continuous one")
    if np.iscomplexobj(transfer.top) or np.iscomplexobj(transfer.bottom):
        raise InputError(
            "the coefficients are complex, as from complex poles without their conjugates; "
            "give real ones"
        )
    return transfer
