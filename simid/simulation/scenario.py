"""A scenario: an aircraft, what happens to it, and the controller and computer that fly it."""

import copy
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from simid.base.errors import InputError, require_known
from simid.estimation.online.interface import Factory
from simid.estimation.online.registry import ESTIMATORS, IDENTIFIERS
from simid.model.model import Model
from simid.model.tables import ModelTables
from simid.simulation.methods import BUILT_IN
from simid.simulation.tables import ScenarioTables

if TYPE_CHECKING:
    import control

_METHOD_NAME = re.compile(r"\w[\w-]{0,59}")
_KEY = re.compile(r"[^.\[\]]+(\.[^.\[\]]+|\[\d{1,9}\])*")
_PART = re.compile(r"\[(\d+)\]|([^.\[\]]+)")


class Scenario:
    """`tables` is a scenario file as a dictionary; see also `simid.load_scenario`.

    `model` stands in for the model's tables. `plant` is a python-control system to fly in place
    of the model. `law()` makes a control law: an object with `design(system)` and
    `command(gains, reading)`.
    """

    def __init__(
        self,
        tables: Mapping[str, Any],
        *,
        name: str = "scenario",
        model: Model | None = None,
        plant: "control.NonlinearIOSystem | None" = None,
        law: Callable[[], Any] | None = None,
        estimators: Mapping[str, Factory] | None = None,
    ) -> None:
        if not isinstance(tables, Mapping):
            raise InputError("Scenario takes a dictionary; for a name or a file, use load_scenario")
        if law is not None and not callable(law):
            raise InputError("law must be a class or function that makes a fresh law for a flight")
        if model is not None:
            tables = {**tables, **model.tables.model_dump()}
        self.name, self.plant, self.law = name, plant, law
        self.settings = ScenarioTables.parse(tables)
        self.estimators = _checked(estimators)
        require_known("methods: the method", self.settings.methods, self.known_methods)
        tabled = (ESTIMATORS.keys() - IDENTIFIERS.keys()) | self.estimators.keys()
        require_known("estimators: the estimator", self.settings.estimators, sorted(tabled))
        self.model = Model({key: getattr(self.settings, key) for key in ModelTables.model_fields})

    @property
    def known_methods(self) -> tuple[str, ...]:
        """Every method that this scenario can fly."""
        return (*BUILT_IN, *self.estimators)

    def value(self, key: str) -> Any:
        """The setting at a key such as "computer.workers" or "truth[1].values.a11"."""
        node: Any = self.settings.model_dump(mode="json")
        for part in _parts(key):
            _check_part(key, node, part)
            if isinstance(part, str):
                require_known(f"{key}: the key", [part], node)
            node = node[part]
        return node

    def with_values(self, values: Mapping[str, Any]) -> "Scenario":
        """A copy in which the settings at these keys are changed or added."""
        tables: Any = self.settings.model_dump(mode="json")
        for key, value in values.items():
            node, (*path, last) = tables, _parts(key)
            for part in path:
                _check_part(key, node, part)
                if isinstance(part, str) and node.get(part) is None:
                    node[part] = {}
                node = node[part]
            _check_part(key, node, last)
            if path == ["parameters"] and last in node and not isinstance(value, Mapping):
                value = node[last] | {"start": value}
            elif path == ["parameters"] or path == ["constants"]:
                require_known(f"{path[0]}: the name", [str(last)], node)
            node[last] = copy.deepcopy(value)
        return Scenario(
            tables, name=self.name, plant=self.plant, law=self.law, estimators=self.estimators
        )

    def __repr__(self) -> str:
        return f"Scenario({self.name!r}, {self.settings.duration:g} s, {self.model!r})"


def _checked(estimators: Mapping[str, Factory] | None) -> dict[str, Factory]:
    if not isinstance(estimators or {}, Mapping):
        raise InputError('estimators must be a dictionary such as {"mine": Mine}')
    taken = {name.casefold() for name in (*BUILT_IN, "truth", "value")}
    for name, factory in (estimators or {}).items():
        # The name heads columns and names files, also where case does not tell files apart.
        if not isinstance(name, str) or not _METHOD_NAME.fullmatch(name):
            raise InputError(f"estimators: {name!r} is no name; use letters, digits, - and _")
        if name.casefold() in taken:
            raise InputError(f"estimators: the name {name!r} is taken; choose another")
        if not callable(factory):
            raise InputError(f"estimators: give {name!r} the class itself, not an instance of it")
        taken.add(name.casefold())
    return dict(estimators or {})


def _parts(key: str) -> list[str | int]:
    if not _KEY.fullmatch(key):
        raise InputError(f"{key!r} is not a key; write one such as truth[1].values.a11")
    return [int(index) if index else name for index, name in _PART.findall(key)]


def _check_part(key: str, node: Any, part: str | int) -> None:
    if isinstance(node, list):
        if not isinstance(part, int) or part >= len(node):
            raise InputError(f"{key}: this list has {len(node)} entries; index it from [0]")
    elif not isinstance(node, dict) or isinstance(part, int):
        raise InputError(f"{key}: there is no {part!r} at that place; check the key")
