"""The scenario of a result that was saved. Its settings were kept, but never a script's code."""

from collections.abc import Mapping
from typing import Any, NoReturn

from simid.base.errors import InputError
from simid.computer.profiles import Profile
from simid.simulation.methods import BUILT_IN
from simid.simulation.scenario import Scenario


def has_code(scenario: Scenario) -> bool:
    """Whether it takes more than its settings to fly the scenario."""
    return scenario.plant is not None or scenario.law is not None or bool(scenario.estimators)


def stored_scenario(tables: Mapping[str, Any], name: str, own_code: bool) -> Scenario:
    """The scenario. One that had a script's code refuses to fly, rather than fly without it."""
    named = [*tables["methods"], *tables.get("estimators", ())]
    estimators = {method: _absent for method in named if method not in BUILT_IN}
    return Scenario(tables, name=name, law=_absent if own_code else None, estimators=estimators)


def with_processor(scenario: Scenario, used: Profile) -> Scenario:
    """The scenario on the processor that it was flown on, if its built-in profile has changed."""
    if scenario.settings.computer.processor == used:
        return scenario
    return scenario.with_values(
        {
            "computer.profile": used.model_dump(),
            "computer.clock": 1.0,
            "computer.speed": None,
            "computer.overhead": None,
        }
    )


def _absent(*_: Any, **__: Any) -> NoReturn:
    raise InputError(
        "this scenario was flown with a script's own plant, law or estimator, and code is never "
        "saved; fly it from that script"
    )
