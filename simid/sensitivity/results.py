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
    """The outputs `y` (N, q) and their derivatives by θ, `dy` (N, q, p)."""

    y: Floats
    dy: Floats
    work: Work = field(repr=False)


@dataclass(frozen=True, eq=False)
class NormalEquations(_Routed):
    """JᵀWJ, JᵀW(y - ŷ), and each output's unweighted sum of squared residuals."""

    information: Floats
    gradient: Floats
    squares: Floats
    work: Work = field(repr=False)
