"""The [model] table from a Python function, and from and to a python-control system."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simid.base.errors import InputError
from simid.model.symbol import Symbol
from simid.model.system import System
from simid.model.tables import Equations

if TYPE_CHECKING:
    import control


def traced_equations(
    function: Callable[[Any], Any],
    parameters: Sequence[str],
    names: Mapping[str, Sequence[str] | None],
) -> dict[str, Any]:
    """Call `function` with symbols. Signals without `names` are numbered."""
    try:
        result = function(np.array([Symbol(name) for name in parameters], dtype=object))
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"the model function cannot be differentiated ({error}); build its matrices from "
            "lists or object arrays, with arithmetic and NumPy's sin, cos, exp and the like"
        ) from error
    except IndexError as error:
        raise InputError(
            f"the model function failed ({error}); there are {len(parameters)} parameters"
        ) from error
    if isinstance(result, tuple | list) and 2 <= len(result) <= 4:
        result = dict(zip("ABCD", result, strict=False))
    if not isinstance(result, Mapping) or not {"A", "B"} <= result.keys():
        raise InputError("the model function must return (A, B[, C[, D]]) or a dictionary of them")
    table = {key: _entries(value) for key, value in result.items()}
    first_row = table["B"][0] if isinstance(table["B"], list) and table["B"] else []
    along = {"states": ("x", table["A"]), "inputs": ("u", first_row)}
    if table.get("C") is not None:
        along["outputs"] = ("y", table["C"])
    for kind, (letter, items) in along.items():
        count = len(items) if isinstance(items, list) else 1
        table.setdefault(kind, [f"{letter}{i}" for i in range(count)])
    return table | {kind: list(given) for kind, given in names.items() if given is not None}


def _entries(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_entries(item) for item in value]
    return value.text if isinstance(value, Symbol) else value


def state_space_equations(
    system: "control.StateSpace", free: Mapping[str, tuple[str, int, int]]
) -> tuple[dict[str, Any], dict[str, float]]:
    """The table with the `free` entries named, and their values as start values."""
    if not hasattr(system, "A") or system.isdtime(strict=True):
        raise InputError("expected a continuous-time control.StateSpace; convert it first")
    if not isinstance(free, Mapping):
        raise InputError("free must be a dictionary such as {'Mq': ('A', 1, 1)}")
    table = {key: getattr(system, key).tolist() for key in "ABCD"}
    start = {}
    for name, place in free.items():
        try:
            key, row, column = place
            start[name] = float(table[key][row][column])
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError(
                f"free[{name!r}] is {place!r}; give an entry of A, B, C or D that is not yet "
                "taken, such as ('A', 1, 0)"
            ) from None
        table[key][row][column] = name
    labels = {
        "states": system.state_labels,
        "inputs": system.input_labels,
        "outputs": system.output_labels,
    }
    return table | labels, start


def as_state_space(system: System, equations: Equations) -> "control.StateSpace":
    """A, B, C and D of `system`, with the signals named as in `equations`."""
    import control  # over a second to import

    matrices = system.A, system.B, system.C, system.D
    # A user's own defaults for python-control must not sample the system or drop its states.
    return control.ss(*matrices, dt=0, remove_useless_states=False, **signal_labels(equations))


def signal_labels(equations: Equations) -> dict[str, list[str]]:
    """The keywords that give a python-control system the model's names."""
    return {
        "states": control_labels(equations.states),
        "inputs": control_labels(equations.inputs),
        "outputs": control_labels(equations.output_names),
    }


def control_labels(names: Sequence[str]) -> list[str]:
    """`names` as python-control allows them: each dot becomes _, and a clash gets another _."""
    labels: list[str] = []
    for name in names:
        label = name.replace(".", "_")
        while label != name and (label in names or label in labels):
            label += "_"
        labels.append(label)
    return labels
