"""What is saved in place of the few objects that are not made from fields.

A stand-in is a named tuple that is made by `of(value)`, and gives the value back by `restore()`.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simid.computer.profiles import Profile
from simid.computer.tasks import Periodic
from simid.computer.timeline import Timeline, timeline
from simid.estimation.online.interface import Cost, SerialCost
from simid.model.model import Model
from simid.simulation.result import Flight
from simid.simulation.scenario import Scenario
from simid.studies.budget_result import MethodBudget
from simid.studies.stored_scenario import has_code, stored_scenario, with_processor


class _Scenario(NamedTuple):
    """A script's own code is never saved."""

    name: str
    tables: Any
    own_code: bool
    processor: Profile

    @classmethod
    def of(cls, scenario: Scenario) -> "_Scenario":
        settings = scenario.settings
        return cls(scenario.name, settings, has_code(scenario), settings.computer.processor)

    def restore(self) -> Scenario:
        scenario = stored_scenario(self.tables, self.name, self.own_code)
        return with_processor(scenario, self.processor)


class _Model(NamedTuple):
    tables: Any

    @classmethod
    def of(cls, model: Model) -> "_Model":
        return cls(model.tables)

    def restore(self) -> Model:
        return Model(self.tables)


class _Timeline(NamedTuple):
    """The periodic tasks' schedule is far larger than what it follows from."""

    tasks: tuple[Periodic, ...]
    workers: int
    edf: bool
    end: int

    @classmethod
    def of(cls, found: Timeline) -> "_Timeline":
        return cls(found.tasks, found.workers, found.edf, found.end)

    def restore(self) -> Timeline:
        return timeline(*self)


class _Cost(NamedTuple):
    """A cost may be of a script's own class, so its operation counts are not kept."""

    routes: tuple[str, ...]

    @classmethod
    def of(cls, cost: Cost) -> "_Cost":
        return cls(cost.routes)

    def restore(self) -> Cost:
        return SerialCost(math.nan, math.nan, self.routes)


class _Fraction(NamedTuple):
    numerator: int
    denominator: int

    @classmethod
    def of(cls, fraction: Fraction) -> "_Fraction":
        return cls(fraction.numerator, fraction.denominator)

    def restore(self) -> Fraction:
        return Fraction(*self)


class _Frame(NamedTuple):
    """Columns of numbers are arrays. The others may hold text, lists or tables."""

    headings: list[str]
    labels: np.ndarray
    numbers: dict[str, np.ndarray]
    others: dict[str, list[Any]]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "_Frame":
        numbers = {key: frame[key].to_numpy() for key in frame if frame[key].dtype.kind in "biuf"}
        others = {key: frame[key].tolist() for key in frame if key not in numbers}
        return cls(list(frame), frame.index.to_numpy(), numbers, others)

    def restore(self) -> pd.DataFrame:
        columns = self.numbers | {key: pd.Series(cells) for key, cells in self.others.items()}
        return pd.DataFrame({key: columns[key] for key in self.headings}).set_axis(self.labels)


STAND_INS: dict[Any, Any] = {
    Scenario: _Scenario,
    Model: _Model,
    Timeline: _Timeline,
    Cost: _Cost,
    Fraction: _Fraction,
    pd.DataFrame: _Frame,
}


@dataclass(frozen=True, eq=False, repr=False)
class FlightFigures(Flight):
    """A budget's flight of which format 1 kept only the figures and the cycles."""

    tracking_rms: float = math.nan

    def __repr__(self) -> str:
        return f"Flight({self.method!r}, RMS {self.tracking_rms:.3g}, no histories)"


@dataclass(frozen=True, eq=False)
class MethodFigures(MethodBudget):
    """A method whose utilisation is as saved, since format 1 has no timeline to find it from."""

    utilisation: float = math.nan


VARIANTS: dict[Any, Any] = {Flight: FlightFigures, MethodBudget: MethodFigures}
"""Subclasses that hold as a field what their parents work out. That field tells them apart."""
