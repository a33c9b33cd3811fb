"""What a pass returns."""

from dataclasses import dataclass, field

from simid.base.arrays import Floats
from simid.sensitivity.work import Work


class _Routed:
    work: Work

    @property
    def route(self) -> str:
        """What computed the result: "vandermonde", "schur" or "clde"."""
        return self.work.route


@dataclass(frozen=True, eq=False)
class Sensitivities(_Routed):
    """What `sensitivities` returns.

    Attributes
    ----------
    y, dy : ndarray, shapes (N, q) and (N, q, p)
        The outputs, and their derivatives by θ.
    route : str
        What computed them: "vandermonde", "schur" or "clde".
    """

    y: Floats
    dy: Floats
    work: Work = field(repr=False)


@dataclass(frozen=True, eq=False)
class NormalEquations(_Routed):
    """What `normal_equations` returns.

    Attributes
    ----------
    information, gradient : ndarray, shapes (p, p) and (p,)
        JᵀWJ and JᵀW(y - ŷ).
    squares : ndarray, shape (q,)
        Each output's unweighted sum of squared residuals.
    route : str
        What computed them: "vandermonde", "schur" or "clde".
    """

    information: Floats
    gradient: Floats
    squares: Floats
    work: Work = field(repr=False)
