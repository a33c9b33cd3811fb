"""Simulate an adaptive flight controller that identifies its aircraft in real time.

The names here and in `simid.algebra` are the public interface. They load on first use, so that
`simid --help` does not wait for numba and python-control.
"""

from typing import TYPE_CHECKING, Any

from simid.base import lazy, views
from simid.base.errors import AccuracyWarning, InputError
from simid.base.version import VERSION

if TYPE_CHECKING:
    from simid import algebra as algebra
    from simid.algebra import confluent_inverse as confluent_inverse
    from simid.algebra import partial_fractions as partial_fractions
    from simid.data.logs.reader import read_log as read_log
    from simid.estimation.batch.fit import fit as fit
    from simid.estimation.online.identifier import OnlineIdentifier as OnlineIdentifier
    from simid.estimation.online.interface import Estimate as Estimate
    from simid.estimation.online.replay import replay as replay
    from simid.files.results.load import load as load
    from simid.files.scenarios import load_scenario as load_scenario
    from simid.files.toml import load_model as load_model
    from simid.model.model import Model as Model
    from simid.report.save import save as save
    from simid.sensitivity.api import component_matrices as component_matrices
    from simid.sensitivity.api import normal_equations as normal_equations
    from simid.sensitivity.api import sensitivities as sensitivities
    from simid.simulation.scenario import Scenario as Scenario
    from simid.simulation.simulate import simulate as simulate
    from simid.studies.budget import timing_budget as timing_budget
    from simid.studies.monte_carlo import monte_carlo as monte_carlo

__version__ = VERSION

_HOMES = {
    "confluent_inverse": "algebra",
    "partial_fractions": "algebra",
    "Model": "model.model",
    "sensitivities": "sensitivity.api",
    "normal_equations": "sensitivity.api",
    "component_matrices": "sensitivity.api",
    "OnlineIdentifier": "estimation.online.identifier",
    "Estimate": "estimation.online.interface",
    "replay": "estimation.online.replay",
    "fit": "estimation.batch.fit",
    "Scenario": "simulation.scenario",
    "simulate": "simulation.simulate",
    "monte_carlo": "studies.monte_carlo",
    "timing_budget": "studies.budget",
    "load_model": "files.toml",
    "load_scenario": "files.scenarios",
    "read_log": "data.logs.reader",
    "save": "report.save",
    "load": "files.results.load",
}
__all__ = ["AccuracyWarning", "InputError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "algebra":
        import simid.algebra

        return simid.algebra
    return lazy.load(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return sorted(__all__)


def _presenter() -> views.Presenter:
    import simid.report.views

    return simid.report.views


views.present_with(_presenter)
