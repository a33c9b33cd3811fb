"""What a simulation returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from simid.base.arrays import Floats
from simid.base.views import Viewable
from simid.computer.machine import Schedule
from simid.computer.timeline import TaskRecord
from simid.control.health import Alarm
from simid.estimation.online.history import History
from simid.simulation.cycle_cost import CycleWork
from simid.simulation.margins import Margins
from simid.simulation.requirements import Check

if TYPE_CHECKING:
    from simid.simulation.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Flight(Viewable):
    """One controller's flight. Histories end where it diverged, if it did.

    `outputs` (N, q) are true values, `surfaces` (N, r) actuator positions and `reference` (N, m)
    the reference model's response for the `tracked` outputs, from which `error` is the weighted
    difference. `measured` holds what the sensors gave for (outputs, surfaces), a row a sample.
    `saturated` is the share of time at an actuator limit. `identification`, and each cycle's
    schedule and work, belong to the adaptive controllers, as do the times of the `fall_backs` to
    the last good gains, and the `alarms` about failed hardware. `tasks` records each periodic task,
    and `probed` is the share of the flight in which probing on demand was on.
    """

    method: str
    time: Floats
    outputs: Floats
    surfaces: Floats
    measured: Floats
    tracked: tuple[str, ...]
    reference: Floats
    error: Floats
    diverged_at: float | None
    saturated: float
    redesigns: int
    refused_redesigns: dict[str, int]
    identification: History | None
    schedules: tuple[Schedule, ...]
    work: tuple[CycleWork, ...]
    skipped_cycles: int
    tasks: dict[str, TaskRecord] = field(default_factory=dict)
    fall_backs: tuple[float, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    probed: float = 1.0
    find_margins: Callable[[], Margins | None] | None = None
    scenario: "Scenario | None" = None
    truth: Floats | None = None

    @cached_property
    def margins(self) -> Margins | None:
        """The margins of the gains in use, or None if the run's notes say why there are none."""
        return self.find_margins() if self.find_margins else None

    @property
    def deadline_misses(self) -> int:
        """The number of cycles that had not finished by their deadline."""
        return sum(schedule.missed for schedule in self.schedules)

    @property
    def diverged(self) -> bool:
        """Whether the flight left its bounds and was stopped."""
        return self.diverged_at is not None

    @property
    def tracking_rms(self) -> float:
        """The root-mean-square distance from the reference model, over the time flown."""
        return self.tracking_rms_after(0.0)

    def tracking_rms_after(self, start: float) -> float:
        """The same from `start` seconds on; NaN if the flight ended before then."""
        error = self.error[self.time >= start]
        with np.errstate(over="ignore"):
            return float(np.sqrt(np.mean(error**2))) if error.size else float("nan")

    def __repr__(self) -> str:
        ending = "diverged at" if self.diverged else "flew"
        return f"Flight({self.method!r}, {ending} {self.time[-1]:g} s, RMS {self.tracking_rms:.3g})"


@dataclass(frozen=True, eq=False)
class Run(Viewable):
    """A scenario flown by each method through the same noise.

    `truth` (N, p) holds the true parameters at `time`, and NaN where the plant does not tell them.
    """

    scenario: "Scenario"
    seed: int
    time: Floats
    truth: Floats
    flights: dict[str, Flight]
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # A flight needs the names and the truth to show itself.
        flights = {
            method: each
            if each.scenario
            else replace(each, scenario=self.scenario, truth=self.truth[: len(each.time)])
            for method, each in self.flights.items()
        }
        object.__setattr__(self, "flights", flights)

    @cached_property
    def checks(self) -> list[Check]:
        """Each requirement of the scenario's [require] table, on each adaptive flight."""
        require = self.scenario.settings.require
        return require.check(self.flights) if require else []

    @property
    def met(self) -> bool | None:
        """Whether every requirement was met; None if there is no [require] table."""
        return all(check.met for check in self.checks) if self.checks else None

    def truth_at(self, times: Floats) -> Floats:
        """The true parameters at the last sample up to each of `times`."""
        return self.truth[np.searchsorted(self.time, times + 1e-9) - 1]

    def __repr__(self) -> str:
        return f"Run({self.scenario.name!r}, seed={self.seed}, flights={[*self.flights.values()]})"
