"""Everything that the flights of one run share: the clock, the aircraft, the signals, the noise."""

import math
import zlib
from fractions import Fraction

import numpy as np

from simid.base import limits
from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.computer.bus import send
from simid.computer.graph import SECOND
from simid.computer.machine import FlightComputer
from simid.computer.settings import ComputerSettings
from simid.computer.tasks import multiples
from simid.control.design import Designer
from simid.control.design_cost import step_cost
from simid.flight.actuators import Actuator, actuator_table
from simid.flight.jsbsim_plant import JsbsimAircraft
from simid.flight.plant import Aircraft, SystemAircraft
from simid.flight.reference import reference_states
from simid.flight.scheduled import ScheduledAircraft, true_parameters
from simid.flight.sensors import Sensor, install
from simid.flight.signals import generate
from simid.flight.turbulence import ROTATIONS, dryden
from simid.simulation.scenario import Scenario
from simid.simulation.stretch import Jobs, Rig

_CYCLE_RECORD = 1200  # the memory of a cycle's schedules and passes in two flights, in numbers
_RUNAWAY = 1e6  # the bound on an output that the scenario's envelope does not name


class World:
    """The plant advances in steps of `dt`, which divides the sampling and the control period.

    `ticks` holds each step's time in nanoseconds, and `job_starts` that of each control job. The
    sensors' `frames` may be lost, and all up to each one have come or been given up at `received`.
    `loop_delay` is the mean time from a sample to the actuators' receipt of its command.
    `timeline` is the schedule of the periodic tasks, which no flight changes.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario = scenario
        self._seed = seed
        settings = scenario.settings
        model = scenario.model
        sampling = _period(settings.sample_rate)
        self._control = _period(settings.control.rate)
        step = _common(sampling, self._control)
        step /= math.ceil(min(step / (settings.step or step), 1e9) - 1e-9)
        count = settings.duration / step
        _check_size(scenario, count)
        if settings.duration < max(sampling, self._control):
            raise InputError("duration is shorter than one sample or control step; lengthen it")
        self.dt = float(step)
        self.steps = math.floor(count + 1e-9)
        _check_signals(scenario, self.dt)
        self.sample_stride = int(sampling / step)
        self.time = np.arange(self.steps + 1, dtype=np.float64) * self.dt
        self.ticks = multiples(step, self.steps + 1)
        self.end = int(self.ticks[-1])
        self.actuators = [settings.actuators.get(name, Actuator()) for name in model.inputs]
        self.reference = reference_states(list(settings.pilot.values()), self.time)
        self.aircraft = self._aircraft()
        self.designer = Designer(settings.control, model, self.actuators, settings.pilot)
        self.timeline = self.computer().timeline
        self.rig = self._rig(self._jobs())

    def stream(self, source: str) -> np.random.Generator:
        """The random numbers of one noise source, which no other setting can disturb."""
        key = (zlib.crc32(source.encode()),)
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))

    def computer(self, settings: ComputerSettings | None = None) -> FlightComputer:
        """The scenario's computer or another, with the same jitter for every flight."""
        control = step_cost(self.designer.nearest(self.designer.sound).layout)
        chosen = settings or self.scenario.settings.computer
        return FlightComputer(chosen, self.stream("computer"), self._control, control, self.end)

    def _jobs(self) -> Jobs:
        bus = self.scenario.settings.computer.bus
        ticks = self.ticks
        _, start, finish = self.timeline.jobs[0]
        self.job_starts = start[start <= self.end]
        finish = finish[start <= self.end]
        self.frames = send(bus, ticks[:: self.sample_stride], self.stream("sensor frames"))
        self.received = np.maximum.accumulate(self.frames.arrival)
        sample = self.frames.newest(self.job_starts)
        commands = send(bus, finish, self.stream("command frames"))
        arrival = commands.arrival[commands.useful]
        ages = (arrival - ticks[np.maximum(sample[commands.useful], 0) * self.sample_stride])[
            arrival <= self.end
        ]
        self.loop_delay = float(ages.mean()) / SECOND if len(ages) else math.inf
        steps = np.searchsorted(ticks, self.job_starts, "right") - 1
        within = np.searchsorted(ticks, arrival, "right") - 1
        return Jobs(
            steps,
            sample,
            commands.useful,
            within + (arrival - ticks[within]).astype(float) / (self.dt * SECOND),
        )

    def _rig(self, jobs: Jobs) -> Rig:
        settings = self.scenario.settings
        model = self.scenario.model
        signals = {
            name: settings.sensors.get(name, Sensor()) for name in model.outputs + model.inputs
        }
        streams = [self.stream(f"sensor {name}") for name in signals]
        return Rig(
            self.dt,
            *actuator_table(
                dict(zip(model.inputs, self.actuators, strict=True)), settings.faults, self.time
            ),
            generate([settings.probing.get(name) for name in model.inputs], self.time),
            install(signals, settings.faults, streams, self.time, self.sample_stride),
            np.array([settings.envelope.get(name, _RUNAWAY) for name in model.outputs]),
            self.aircraft.feedthrough,
            jobs,
        )

    def _aircraft(self) -> Aircraft:
        settings = self.scenario.settings
        model = self.scenario.model
        disturbed = settings.turbulence or settings.process_noise
        if settings.jsbsim is not None:
            if settings.truth or disturbed or self.scenario.plant is not None:
                raise InputError(
                    "[jsbsim] is the plant; remove truth, turbulence, "
                    "process_noise or your own plant"
                )
            return JsbsimAircraft(settings.jsbsim, model, self.time)
        truth = true_parameters(model, settings.truth, self.time)
        if self.scenario.plant is not None:
            if disturbed:
                raise InputError(
                    "turbulence and process_noise act on the model's states; "
                    "put them in your own plant"
                )
            known = truth if settings.truth else np.full_like(truth, np.nan)
            return SystemAircraft(self.scenario.plant, model, known, self.dt)
        aircraft = ScheduledAircraft(model, truth, self.dt)
        for name, gust in settings.turbulence.items():
            rows = map(model.states.index, gust.acts_on or [name] * (gust.axis in ROTATIONS))
            aircraft.blow(model.states.index(name), self._gust(name), list(rows))
        for name, intensity in settings.process_noise.items():
            white = self.stream(f"process noise {name}").standard_normal(len(self.time))
            aircraft.stepping.kicks[:, model.states.index(name)] += intensity * self.dt**0.5 * white
        return aircraft

    def _gust(self, name: str) -> Floats:
        """A pitch or yaw gust draws the very numbers of the linear gust whose gradient it is."""
        gusts = self.scenario.settings.turbulence
        linear = (
            each for each, gust in gusts.items() if gust.axis == ROTATIONS.get(gusts[name].axis)
        )
        return dryden(
            gusts[name], len(self.time), self.dt, self.stream(f"gust {next(linear, name)}")
        )


def _check_size(scenario: Scenario, steps: float) -> None:
    settings = scenario.settings
    model = scenario.model
    remedy = "shorten the flight, or make one rate a multiple of the other"
    limits.check("steps in the flight", steps, limits.FLIGHT_STEPS, remedy)
    cycles = settings.duration * settings.identifier.rate
    p = len(model.start)
    limits.check("identification cycles", cycles, limits.FLIGHT_STEPS, "lower identifier.rate")
    width = p + len(model.states) + 4 * (len(model.inputs) + len(model.outputs))
    numbers = steps * width + cycles * (4 * p + _CYCLE_RECORD)
    remedy = "shorten the flight or lower its rates"
    limits.check("numbers in the histories", numbers, limits.ARRAY_ENTRIES, remedy)


def _check_signals(scenario: Scenario, dt: float) -> None:
    for table in ("pilot", "probing"):
        for name, signal in getattr(scenario.settings, table).items():
            if dt > signal.longest_step * (1 + 1e-9):
                raise InputError(
                    f"{table}.{name} is too quick for steps of {dt:g} s; "
                    f"slow it, or set step to {signal.longest_step:g} or less"
                )


def _period(rate: float) -> Fraction:
    if not 1e-3 <= rate <= 1e6:
        raise InputError(f"a rate of {rate:g} Hz is out of range; give one from 0.001 to 1,000,000")
    return 1 / Fraction(rate).limit_denominator(1000)


def _common(a: Fraction, b: Fraction) -> Fraction:
    """The longest step that divides both periods."""
    return Fraction(math.gcd(a.numerator, b.numerator), math.lcm(a.denominator, b.denominator))
