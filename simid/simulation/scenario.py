"""A scenario: an aircraft, what happens to it, and the controller and computer that fly it."""

import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from simid.base.errors import InputError, require_known
from simid.estimation.online.interface import Factory
from simid.estimation.online.registry import ESTIMATORS, IDENTIFIERS
from simid.model.model import Model
from simid.model.tables import ModelTables
from simid.simulation.keys import value_at, with_values_at
from simid.simulation.methods import BUILT_IN
from simid.simulation.tables import ScenarioTables

if TYPE_CHECKING:
    import control

_METHOD_NAME = re.compile(r"\w[\w-]{0,59}")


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
        return value_at(self.settings.model_dump(mode="json"), key)

    def with_values(self, values: Mapping[str, Any]) -> "Scenario":
        """A copy in which the settings at these keys are changed or added."""
        tables = with_values_at(self.settings.model_dump(mode="json"), values)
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
