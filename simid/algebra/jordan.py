"""The Jordan form of a general real matrix.

Rounding splits a repeated eigenvalue, but leaves the mean of the pieces accurate. Starting from
the whole spectrum, a group of m eigenvalues is taken for one if Kublanovskaya's staircase finds m
generalised null vectors of A - mean·I within the tolerance. Otherwise it is cut at its widest
gap and each part is tried. So the form is exact for a matrix close to A, and has the fewest
distinct eigenvalues that this search finds.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from simid.algebra.checks import (
    EPS,
    Numbers,
    backward_tolerance,
    real_if_possible,
    require_finite,
    square_matrix,
    state_matrices,
)
from simid.algebra.clusters import rising, split
from simid.algebra.controllability import balance
from simid.base.arrays import Floats, Ints
from simid.base.errors import AccuracyWarning, InputError

TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False)
class JordanForm:
    """z' = Jz + Bu, y = Cz + Du, from `jordan_form` or `phase_to_jordan`.

    Attributes
    ----------
    J, B, C, D : ndarray
        For a bare matrix, B, C and D are empty.
    eigenvalues, sizes : ndarray
        Those of each Jordan block.
    transform, inverse : ndarray
        x = transform·z and z = inverse·x.
    dt : float, bool or None
        The system's time base, as in python-control.
    commutativity : ndarray or None
        Csáki's T, if the form came from phase variables.

    Examples
    --------
    >>> from simid import algebra
    >>> algebra.jordan_form([[-1, 1], [0, -1]]).J.tolist()
    [[-1.0, 1.0], [0.0, -1.0]]
    """

    eigenvalues: Numbers
    sizes: Ints
    transform: Numbers
    inverse: Numbers
    B: Numbers
    C: Numbers
    D: Floats
    dt: float | bool | None = 0
    commutativity: Numbers | None = None

    @property
    def J(self) -> Numbers:
        """The Jordan matrix."""
        above = np.ones(self.sizes.sum())
        above[np.cumsum(self.sizes) - 1] = 0
        return np.diag(np.repeat(self.eigenvalues, self.sizes)) + np.diag(above[:-1], 1)

    def to_control(self) -> Any:
        """The real Jordan form, since python-control cannot hold complex matrices.

        Returns
        -------
        control.StateSpace
            Each complex state and its conjugate become its real and imaginary parts, side by side.

        Examples
        --------
        >>> from simid import algebra
        >>> algebra.phase_to_jordan([1], [1, 6, 25]).to_control().A.round(9).tolist()
        [[-3.0, -4.0], [4.0, -3.0]]
        """
        import control

        if not self.D.size:
            raise InputError("this form has no inputs or outputs; give jordan_form a whole system")
        diagonal = np.repeat(self.eigenvalues, self.sizes)
        unit = np.eye(len(diagonal))
        rows = []
        for value in dict.fromkeys(diagonal[diagonal.imag >= 0].tolist()):
            for z, twin in zip(
                unit[diagonal == value], unit[diagonal == value.conjugate()], strict=True
            ):
                rows += [(z + twin) / 2, (z - twin) / 2j] if value.imag else [z]
        to_real = np.array(rows)
        back = np.linalg.inv(to_real)
        matrices = to_real @ self.J @ back, to_real @ self.B, self.C @ back, self.D
        return control.ss(*(matrix.real for matrix in matrices), self.dt)


def jordan_form(system: Any, *, tolerance: float = TOLERANCE) -> JordanForm:
    """The Jordan form of any real matrix or state-space system.

    Parameters
    ----------
    system : array_like or control.StateSpace
        A real square matrix, or a whole system.
    tolerance : float
        The change in the balanced A, relative to its norm, that may be spent on making
        eigenvalues coincide.

    Returns
    -------
    JordanForm
        Its blocks come by rising modulus, the largest first.

    Examples
    --------
    >>> from simid import algebra
    >>> algebra.jordan_form([[0, 1, 0], [-1, -2, 0], [0, 0, -1]]).sizes.tolist()
    [2, 1]
    """
    if hasattr(system, "den"):
        raise InputError("a transfer function has no states; use phase_to_jordan for it")
    if hasattr(system, "nstates"):
        a, b, c, d = state_matrices(system)
        dt = system.dt
    else:
        a = square_matrix("A", system)
        dt = 0
        b = a[:, :0]
        c = a[:0]
        d = a[:0, :0]
    tolerance = backward_tolerance(tolerance)
    balanced, scale = balance(a)
    with np.errstate(all="ignore"):
        size = float(require_finite("the Jordan form", np.linalg.svd(balanced)[1])[0])
        groups = eigenvalue_groups(balanced, np.linalg.eigvals(balanced), tolerance * size)
        blocks = [
            (complex(value), chain)
            for value, levels in groups
            for chain in _chains(balanced - value * np.eye(len(a)), levels)
        ]
        blocks += [(value.conjugate(), chain.conj()) for value, chain in blocks if value.imag]
        values = real_if_possible(np.array([value for value, _ in blocks], dtype=complex))
        order = rising(values)
        chains = require_finite("the Jordan chains", np.hstack([blocks[i][1] for i in order]))
        sizes = np.array([blocks[i][1].shape[1] for i in order], dtype=np.int64)
        transform = scale * chains
        inverse = _invert(chains) / scale.T
    require_finite("the Jordan chains", inverse)
    return JordanForm(values[order], sizes, transform, inverse, inverse @ b, c @ transform, d, dt)


def _invert(chains: Numbers) -> Numbers:
    lengths = np.abs(chains).max(axis=0)
    directions = require_finite("the Jordan chains", chains / lengths)
    loss = EPS * np.linalg.cond(directions)
    if not loss < 1:
        raise InputError(
            "the Jordan form is lost in rounding, because eigenvectors are nearly parallel; "
            "raise tolerance to merge their eigenvalues"
        )
    if loss > 1e-8:
        message = (
            f"the transform is good only to {loss:.0e}, because eigenvectors are nearly parallel; "
            "raise tolerance to merge their eigenvalues"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return np.linalg.inv(directions) / lengths[:, None]


def eigenvalue_groups(
    a: Floats, group: Numbers, slack: float
) -> Iterator[tuple[complex, list[Numbers]]]:
    """Each distinct eigenvalue within `group` and its staircase, but none below the real axis."""
    if group.imag.max() < 0:
        return
    value = group.mean() if group.imag.min() > 0 else group.real.mean()
    shifted = a - value * np.eye(len(a))
    levels = _staircase(shifted, len(group), slack, force=bool((group == group[0]).all()))
    if levels:
        yield value, levels
    else:
        for part in split(group):
            yield from eigenvalue_groups(a, group[part], slack)


def _staircase(shifted: Numbers, count: int, slack: float, force: bool) -> list[Numbers]:
    """Orthonormal bases of what the null space of each power adds, `count` vectors in all.

    Empty if there are fewer. With `force`, for a group that cannot be cut, a step takes its best
    vector whatever the slack.
    """
    rest = np.eye(len(shifted))
    width = count
    levels = []
    while count:
        _, strengths, turn = np.linalg.svd(rest.conj().T @ shifted @ rest)
        width = min(max(int(np.count_nonzero(strengths <= slack)), int(force)), width, count)
        if not width:
            return []
        rest = rest @ turn.conj().T
        levels.append(rest[:, -width:])
        rest = rest[:, :-width]
        count = count - width
    return levels


def _chains(shifted: Numbers, levels: list[Numbers]) -> list[Numbers]:
    """Jordan chains, the longest first, each with a unit eigenvector as its first column."""
    chains: list[list[Numbers]] = []
    for depth in range(len(levels) - 1, -1, -1):
        level = levels[depth]
        below = np.hstack(levels[: depth + 1])
        for chain in chains:
            chain.insert(0, below @ (below.conj().T @ (shifted @ chain[0])))
        taken = np.array([chain[0] for chain in chains]).reshape(-1, len(shifted)).T
        require_finite("the Jordan chains", taken)
        fresh = level @ np.linalg.svd(level.conj().T @ taken)[0][:, len(chains) :]
        chains += [[vector] for vector in fresh.T]
    return [np.array(chain).T / _signed_length(chain[0]) for chain in chains]


def _signed_length(vector: Numbers) -> complex:
    """The divisor that leaves unit length and the largest entry real and positive."""
    largest = vector[np.argmax(np.abs(vector))]
    return largest * np.linalg.norm(vector / largest)
