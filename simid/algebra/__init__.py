"""Confluent Vandermonde matrices and the tools that the four papers build on them.

The names load on first use, because every kernel of simid imports this package.
"""

from typing import TYPE_CHECKING, Any

from simid.base import lazy

if TYPE_CHECKING:
    from simid.algebra.equation import Equation as Equation
    from simid.algebra.fractions import PartialFractions as PartialFractions
    from simid.algebra.fractions import expansion_matrix as expansion_matrix
    from simid.algebra.fractions import partial_fractions as partial_fractions
    from simid.algebra.jordan import JordanForm as JordanForm
    from simid.algebra.jordan import jordan_form as jordan_form
    from simid.algebra.phase_variables import phase_to_jordan as phase_to_jordan
    from simid.algebra.roots import multiple_roots as multiple_roots
    from simid.algebra.signals import Signal as Signal
    from simid.algebra.synthesis import Assignment as Assignment
    from simid.algebra.synthesis import assign as assign
    from simid.algebra.synthesis import place as place
    from simid.algebra.vandermonde import confluent_determinant as confluent_determinant
    from simid.algebra.vandermonde import confluent_inverse as confluent_inverse
    from simid.algebra.vandermonde import confluent_vandermonde as confluent_vandermonde

_HOMES = {
    "confluent_vandermonde": "vandermonde",
    "confluent_inverse": "vandermonde",
    "confluent_determinant": "vandermonde",
    "multiple_roots": "roots",
    "partial_fractions": "fractions",
    "PartialFractions": "fractions",
    "expansion_matrix": "fractions",
    "Equation": "equation",
    "Signal": "signals",
    "jordan_form": "jordan",
    "JordanForm": "jordan",
    "phase_to_jordan": "phase_variables",
    "place": "synthesis",
    "assign": "synthesis",
    "Assignment": "synthesis",
}
__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    return lazy.load(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return sorted(__all__)
