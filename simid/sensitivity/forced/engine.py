"""One forced pass, in the order of Seyler's Figure 3.

    eigenvalues → group → inverse rows → component matrices → quadrature → join

`cm` goes down the routes until one passes its self-check: the confluent Vandermonde inverse, the
Schur form, and the coupled equations.
"""

import warnings

from simid.base.errors import AccuracyWarning, require_known
from simid.numerics.blocks import block_diagonalise
from simid.numerics.eigenvalues import EPSILON, eigenvalues
from simid.sensitivity.forced.coupled import coupled_equations
from simid.sensitivity.forced.expansion import Expansion, by_schur, by_vandermonde
from simid.sensitivity.forced.gram import join_sums
from simid.sensitivity.forced.join import join_samples
from simid.sensitivity.forced.problem import Forced, Sums
from simid.sensitivity.forced.work import Pass, gram_pays
from simid.sensitivity.grouping import group

METHODS = ("cm", "clde", "cm-1979")
_TOLERANCE = 1e-10
_GRAM_TOLERANCE = 1e-8
_REST = 15  # passes that go straight to the Schur form after the inverse has failed
_LARGEST_ORDER = 40  # beyond it, the n component matrices cost more than any record saves


class ForcedEngine:
    """One stream of related passes by one of the `METHODS`."""

    def __init__(self, method: str) -> None:
        require_known("the method", [str(method)], METHODS)
        self._method = method
        self._rest = 0

    def sums(self, problem: Forced, signals: int) -> tuple[Sums, Pass]:
        """The sums, and the record of the work. The lanes use so many distinct `signals`."""
        samples, q = problem.residuals.shape
        n = problem.system.shape[1]
        sizes = n, q, len(problem.source), signals, samples
        tried: tuple[str, ...] = ()
        if self._method != "clde" and n <= _LARGEST_ORDER:
            expansion, tried = self._expand(problem, float(samples))
            if expansion is not None:
                starts, generator, components, _, cancellation = expansion
                branches = len(starts) - 1
                joins = ("samples",)
                if gram_pays(*sizes, branches):
                    products, final, growth = join_sums(problem, starts, generator, components)
                    if EPSILON * cancellation**2 * (1 + growth / samples) < _GRAM_TOLERANCE:
                        return Sums(products, final), Pass(*sizes, tried, branches, ("gram",))
                    joins = ("gram", "samples")  # type: ignore[assignment]
                found = Sums(*join_samples(problem, starts, generator, components))
                return found, Pass(*sizes, tried, branches, joins)
        return Sums(*coupled_equations(problem)), Pass(*sizes, (*tried, "clde"))

    def _expand(self, problem: Forced, samples: float) -> tuple[Expansion | None, tuple[str, ...]]:
        """Component matrices that have passed the self-check, if any do, and the routes tried."""
        system = problem.system
        printed = self._method == "cm-1979"
        form = values, scale, _, _, sweeps = eigenvalues(system, system.shape[1], samples)
        if sweeps < 0:
            return None, ()
        labels = group(values, samples, 0.0 if printed else 1.0)
        tried: tuple[str, ...] = ()
        if self._rest:
            self._rest -= 1
        else:
            found = Expansion(*by_vandermonde(system, values, scale, labels, samples))
            tried = ("vandermonde",)
            if printed and found.error > _TOLERANCE:
                message = "cm-1979 failed its self-check, so its estimates may be wrong; use cm"
                warnings.warn(message, AccuracyWarning, stacklevel=2)
            if printed or found.error <= _TOLERANCE:
                return found, tried
            self._rest = _REST
        blocks = block_diagonalise(system, form, labels, samples)
        if blocks is None:
            return None, (*tried, "schur")
        found = Expansion(*by_schur(system, scale, tuple(blocks[:5]), samples))  # type: ignore[arg-type]
        return found if found.error <= _TOLERANCE else None, (*tried, "schur")
