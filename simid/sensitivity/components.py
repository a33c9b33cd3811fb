"""Seyler's component matrices of A(θ), as an object to look at."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from simid.base import limits
from simid.base.arrays import Complexes, Floats, Ints, real_array
from simid.base.errors import InputError
from simid.model.system import System
from simid.numerics.eigenvalues import EPSILON
from simid.sensitivity.engine import Engine
from simid.sensitivity.record import Record


@dataclass(frozen=True, eq=False)
class ComponentMatrices:
    """e^(At) = Σ_j Σ_k matrices[j][k]·t^k e^(λ_j t)/k!, and its derivatives by θ likewise.

    An eigenvalue of multiplicity m has 2m terms:
    `matrices[j]` is (2m, n, n) and `derivatives[j]`, the lower-left blocks of the augmented
    system's component matrices, is (2m, n, n, p). The last m are the pseudo modes that the
    derivatives need; their `matrices` are null.

    Attributes
    ----------
    eigenvalues, multiplicities : ndarray
        The distinct eigenvalues, from slow to fast, and how often each occurs.
    matrices, derivatives : tuple of ndarray
        As above.
    """

    eigenvalues: Complexes
    multiplicities: Ints
    matrices: tuple[Complexes, ...] = field(repr=False)
    derivatives: tuple[Complexes, ...] = field(repr=False)
    _system: System = field(repr=False)

    @property
    def eigenvalue_sensitivities(self) -> Complexes:
        """∂λ_j/∂θ_i, as [j, i]. A repeated eigenvalue may split; this is then for their mean."""
        traces = np.array([np.trace(each[1]) for each in self.derivatives])
        return traces / self.multiplicities[:, None]

    def modes(self, t: ArrayLike) -> tuple[Complexes, ...]:
        """For each eigenvalue, t^k e^(λt)/k! as [time, k], or as [k] for one time.

        Parameters
        ----------
        t : array_like
            In seconds.

        Returns
        -------
        tuple of ndarray
        """
        times = real_array("t", t, (None,) * min(np.ndim(t), 1))[..., None]
        return tuple(
            np.exp(value * times) * np.cumprod(_ratios(times, 2 * count), axis=-1)
            for value, count in zip(self.eigenvalues, self.multiplicities, strict=True)
        )

    def transition(self, t: float) -> Floats:
        """e^(At), (n, n). It stays accurate where close eigenvalues make `matrices` huge.

        Parameters
        ----------
        t : float
            In seconds.

        Returns
        -------
        ndarray, shape (n, n)
        """
        return self._exponential(t)[0]

    def transition_derivatives(self, t: float) -> Floats:
        """∂e^(At)/∂θ, (n, n, p).

        Parameters
        ----------
        t : float
            In seconds.

        Returns
        -------
        ndarray, shape (n, n, p)
        """
        return self._exponential(t)[1]

    def _exponential(self, t: float) -> tuple[Floats, Floats]:
        """Each column is a free response, from components that are grouped to suit this t."""
        t = float(real_array("t", t, ()))
        system = self._system
        matrix = system.matrix.copy()
        matrix[: system.n] *= t
        system = system._replace(matrix=matrix, slopes=t * system.slopes)
        rest = np.zeros((2, system.r))
        engine = Engine()
        runs = [
            engine.sensitivities(system.starting_at(x0), rest, 1.0, "zero")
            for x0 in np.eye(system.n)
        ]
        value = np.stack([run.y[1] for run in runs], axis=1)
        slopes = np.stack([run.dy[1] for run in runs], axis=1)
        if not (np.isfinite(value).all() and np.isfinite(slopes).all()):
            raise InputError(f"e^(At) overflows at t = {t:g}; give a time nearer to zero")
        return value, slopes


def _ratios(times: Floats, count: int) -> Floats:
    """1, t, t/2, t/3, ..."""
    k = np.arange(count)
    return np.where(k == 0, 1.0, times / np.maximum(k, 1))


def expand(system: System) -> ComponentMatrices:
    """The component matrices of a system's A, by the Schur route with B = C = I."""
    n = system.n
    p = system.p
    entries = 2 * n**3 * (p + 8)
    limits.check(
        "component matrix entries", entries, limits.ARRAY_ENTRIES // 4, "use a smaller model"
    )
    rate = max(np.abs(np.linalg.eigvals(system.A)).max(), 1e-3 * np.abs(system.A).max()) or 1.0
    record = Record(_bare(system, n), np.zeros((1, n)), 1.0 / float(rate), "zero", 1)
    record.find_eigenvalues()
    clusters = _coinciding(record.t, record.values)
    partners = np.arange(n) + np.sign(record.values.imag).astype(int)
    names, labels = np.unique(np.minimum(clusters, clusters[partners]), return_inverse=True)
    expansion = record.by_schur(labels) if record.sweeps >= 0 else None
    if expansion is None or not np.isfinite(expansion.components).all():
        raise InputError("the component matrices of A overflow; rescale the states or the time")

    newton = expansion.components.reshape(2 * n, n, n, -1)[..., : p + 1].swapaxes(1, 2)
    found: list[tuple[complex, Complexes]] = []
    for branch in range(len(names)):
        own = slice(*expansion.starts[branch : branch + 2])
        paired = len(set(clusters[labels == branch])) > 1
        found += _classical(expansion.generator[own, own], newton[own], paired)
    found.sort(key=lambda each: (abs(each[0]), each[0].real, -each[0].imag))
    return ComponentMatrices(
        np.array([value for value, _ in found], dtype=complex),
        np.array([len(terms) // 2 for _, terms in found]),
        tuple(terms[..., p] for _, terms in found),
        tuple(terms[..., :p] for _, terms in found),
        _bare(system, 0),
    )


def _bare(system: System, inputs: int) -> System:
    """A alone, with every state as an output and the first `inputs` columns of I as B."""
    n = system.n
    matrix = np.zeros((2 * n, n + inputs + 2))
    matrix[:n, :n] = system.A
    matrix[:n, n:-2] = np.eye(n, inputs)
    matrix[n:, :n] = np.eye(n)
    inside = (system.where[:, 1:] < n).all(axis=1)
    return System(matrix, system.where[inside], system.slopes[inside], n, system.p)


def _coinciding(t: Floats, values: Complexes) -> Ints:
    """A label that eigenvalues share if rounding errors in the matrix can bring them together.

    That is so when the point half way between two neighbours is an eigenvalue of a matrix within
    rounding of this one. No fixed distance would do: m equal eigenvalues scatter by ε^(1/m).
    """
    n = len(values)
    labels = np.arange(n)
    noise = 8 * n * EPSILON * np.linalg.norm(t, 2)
    for i, j in zip(*np.triu_indices(n, 1), strict=True):
        middle = (values[i] + values[j]) / 2
        half = abs(values[i] - values[j]) / 2
        neighbours = np.abs(values - middle).min() >= 0.99 * half - noise
        if neighbours and labels[i] != labels[j]:
            distance = np.linalg.svd(t - middle * np.eye(n), compute_uv=False)[-1]
            if distance <= noise:
                labels[labels == labels[j]] = labels[i]
    return labels


def _classical(generator: Floats, newton: Floats, paired: bool) -> list[tuple[complex, Complexes]]:
    """A branch's eigenvalue, or pair, with components Z_k that go with t^k e^(λt)/k!.

    The component of the Newton polynomial π is the sum of Z_k times π's Taylor coefficients.
    """
    size = len(generator)
    sigma = generator[1, 0]
    above = np.diagonal(generator, 1)
    value = complex(np.trace(generator) / size, np.sqrt(-above * sigma).sum() / (size / 2) * paired)
    count = size // 2 if paired else size
    series = np.zeros((size, count), dtype=complex)
    series[0, 0] = 1.0
    for k in range(size - 1):
        series[k + 1, 1:] = series[k, :-1]
        series[k + 1] += (value - generator[k, k]) * series[k] - (
            above[k - 1] * series[k - 1] if k else 0
        )
        series[k + 1] /= sigma
    taylor = np.hstack([series, series.conj()]) if paired else series
    terms = np.einsum("kl,l...->k...", np.linalg.inv(taylor)[:count], newton)
    return [(value, terms), (value.conjugate(), terms.conj())] if paired else [(value, terms)]
