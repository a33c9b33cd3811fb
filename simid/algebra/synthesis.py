"""Pole and zero assignment on python-control systems."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simid.algebra.assignment import assign_roots, output_gain, state_gain
from simid.algebra.checks import conjugate_set, require_finite, state_matrices
from simid.algebra.phase_variables import phase_variables
from simid.base.arrays import Complexes, Floats, real_array
from simid.base.errors import InputError, require_known


@dataclass(frozen=True, eq=False)
class Assignment:
    """The design that `assign` makes from the measurements m.

    Attributes
    ----------
    feedback : ndarray, shape (p,)
        u = r - feedback·m.
    parallel : ndarray, shape (p,)
        parallel·m is added to the output.
    other_poles, other_zeros : ndarray
        Those that were not assigned, and may be unstable. `other_zeros` is None if no zeros were
        asked for.
    closed_loop : control.StateSpace
        From r to the output.

    Examples
    --------
    >>> import control
    >>> from simid import algebra
    >>> design = algebra.assign(control.tf([1], [1, 5, 0]), poles=[-2])
    >>> sorted(design.closed_loop.poles().real.round(9).tolist())
    [-3.0, -2.0]
    """

    feedback: Floats
    parallel: Floats
    other_poles: Complexes
    other_zeros: Complexes | None
    closed_loop: Any


def place(A: Any, B: ArrayLike, poles: ArrayLike | None = None) -> Floats:
    """The state feedback u = -Kx that gives the poles wanted.

    Call it as `place(A, B, poles)` or as `place(system, poles)`.

    Parameters
    ----------
    A : array_like, shape (n, n), or python-control system
    B : array_like, shape (n, r)
    poles : array_like, shape (n,)
        They may repeat any number of times. Complex ones need their conjugates.

    Returns
    -------
    ndarray, shape (r, n)
        K. With several inputs it is kept small, in the units given.

    Raises
    ------
    InputError
        If the pair is uncontrollable, or the gain would miss its poles.

    Examples
    --------
    >>> from simid import algebra
    >>> algebra.place([[0, 1], [0, 0]], [[0], [1]], [-2, -2]).round(9).tolist()
    [[4.0, 4.0]]
    """
    if poles is not None:
        return state_gain(A, B, poles)
    return state_gain(*_realise(A)[:2], B)


@np.errstate(all="ignore")
def assign(
    system: Any,
    poles: ArrayLike,
    zeros: ArrayLike = (),
    *,
    measured: Sequence[int | str] | ArrayLike | None = None,
) -> Assignment:
    """Assign p poles, and up to p zeros, of a single-input system from p measurements.

    Parameters
    ----------
    system : control.StateSpace or control.TransferFunction
        A transfer function is taken in phase variables, as Kaczorek and Traczyk take it.
    poles : array_like, shape (p,)
    zeros : array_like, optional
        Fewer than p use the first measurements only.
    measured : list of int or str, or array_like of shape (p, n), optional
        States by index or name, or a matrix; by default the first p states.

    Returns
    -------
    Assignment
        Look at its `other_poles`, which may be unstable.

    Examples
    --------
    >>> import control
    >>> from simid import algebra
    >>> design = algebra.assign(control.tf([1], [1, 5, 0]), poles=[-2])
    >>> design.feedback.round(9).tolist(), design.other_poles.real.round(9).tolist()
    ([6.0], [-3.0])
    """
    import control

    a, b, c, d = _realise(system)
    if b.shape[1] != 1:
        raise InputError(f"the system has {b.shape[1]} inputs; choose one, or use place")
    wanted_poles = conjugate_set("poles", poles)
    wanted_zeros = conjugate_set("zeros", zeros)
    if len(wanted_poles) > len(a):
        raise InputError(f"poles has {len(wanted_poles)} entries; give at most {len(a)}, the order")
    names = getattr(system, "state_labels", None) or [f"x[{i}]" for i in range(len(a))]
    m = np.eye(len(wanted_poles), len(a)) if measured is None else _measurements(measured, names)
    feedback, other_poles = output_gain(a, b, m, wanted_poles)
    parallel = np.zeros(len(m))
    other_zeros = None
    count = len(wanted_zeros)
    if count:
        if len(c) != 1 or count > len(m):
            raise InputError(
                f"{count} zeros are wanted of {len(c)} outputs from {len(m)} measurements; "
                "choose one output, and no more zeros than measurements"
            )
        signal = np.append(d, c)
        parallel[:count], other_zeros = assign_roots("zeros", a, b, m[:count], signal, wanted_zeros)
    gain = (feedback @ m)[None]
    output = require_finite("the closed loop", c + parallel @ m - d @ gain)
    closed_loop = control.ss(
        a - b @ gain,
        b,
        output,
        d,
        system.dt,
        states=names,
        outputs=system.output_labels,
    )
    return Assignment(feedback, parallel, other_poles, other_zeros, closed_loop)


def _realise(system: Any) -> tuple[Floats, Floats, Floats, Floats]:
    import control

    if isinstance(system, control.TransferFunction):
        return phase_variables(system)
    if isinstance(system, control.StateSpace):
        return state_matrices(system)
    raise InputError(
        f"system must be a control.StateSpace or TransferFunction, not {type(system).__name__}; "
        "make one with control.ss or control.tf"
    )


def _measurements(measured: Any, names: list[str]) -> Floats:
    entries = np.array(measured, dtype=object, ndmin=1)
    if entries.ndim != 1:
        return real_array("measured", measured, (None, len(names)))
    index_of = {key: i for i, name in enumerate(names) for key in (name, str(i))}
    require_known("measured state", map(str, entries), index_of)
    return np.eye(len(names))[[index_of[str(entry)] for entry in entries]]
