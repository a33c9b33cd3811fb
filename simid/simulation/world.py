"""Everything that the flights of one run share: the clock, the aircraft, the signals, the noise."""

import math
import zlib
from fractions import Fraction

import numpy as np

from simid.base import limits
from simid.base.errors import InputError
from simid.computer.graph import SECOND
from simid.control.design import Designer
from simid.flight.actuators import Actuator
from simid.flight.jsbsim_plant import JsbsimAircraft
from simid.flight.plant import Aircraft, SystemAircraft
from simid.flight.reference import reference_states
from simid.flight.scheduled import ScheduledAircraft, true_parameters
from simid.flight.sensors import Sensor, Sensors
from simid.flight.signals import generate
from simid.flight.turbulence import dryden
from simid.simulation.scenario import Scenario

_CYCLE_RECORD = 1200  # the memory of a cycle's schedules and passes in two flights, in numbers


class World:
    """The plant advances in steps of `dt`, which divides the sampling and the control period."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario, self._seed = scenario, seed
        settings, model = scenario.settings, scenario.model
        sampling, control = (
            _period(rate) for rate in (settings.sample_rate, settings.control.rate)
        )
        step = _common(sampling, control)
        step /= math.ceil(min(step / (settings.step or step), 1e9) - 1e-9)
        count = settings.duration / step
        _check_size(scenario, count)
        if settings.duration < max(sampling, control):
            raise InputError("duration is shorter than one sample or control step; lengthen it")
        self.dt, self.steps = float(step), math.floor(count + 1e-9)
        _check_signals(scenario, self.dt)
        self.sample_stride, self.control_stride = int(sampling / step), int(control / step)
        self.time = np.arange(self.steps + 1, dtype=np.float64) * self.dt
        self.ticks: list[int] = np.rint(self.time * SECOND).astype(np.int64).tolist()

        self.actuators = [settings.actuators.get(name, Actuator()) for name in model.inputs]
        self.probing = generate([settings.probing.get(name) for name in model.inputs], self.time)
        self.reference = reference_states(list(settings.pilot.values()), self.time)
        signals = model.outputs + model.inputs
        self.sensors = Sensors(
            [settings.sensors.get(name, Sensor()) for name in signals],
            [self.stream(f"sensor {name}") for name in signals],
            len(self.time),
            self.sample_stride,
            self.dt,
        )
        self.aircraft = self._aircraft()
        self.designer = Designer(settings.control, model, self.actuators, settings.pilot)

    def stream(self, source: str) -> np.random.Generator:
        """The random numbers of one noise source, which no other setting can disturb."""
        key = (zlib.crc32(source.encode()),)
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))

    def _aircraft(self) -> Aircraft:
        settings, model = self.scenario.settings, self.scenario.model
        if settings.jsbsim is not None:
            if settings.truth or settings.turbulence or self.scenario.plant is not None:
                raise InputError(
                    "[jsbsim] is the plant; remove truth, turbulence or your own plant"
                )
            return JsbsimAircraft(settings.jsbsim, model, self.time)
        truth = true_parameters(model, settings.truth, self.time)
        if self.scenario.plant is not None:
            if settings.turbulence:
                raise InputError("turbulence acts on the model's states; put it in your own plant")
            known = truth if settings.truth else np.full_like(truth, np.nan)
            return SystemAircraft(self.scenario.plant, model, known, self.dt)
        gusts = np.zeros((len(self.time), len(model.states)))
        for name, gust in settings.turbulence.items():
            stream = self.stream(f"gust {name}")
            gusts[:, model.states.index(name)] = dryden(gust, len(self.time), self.dt, stream)
        return ScheduledAircraft(model, truth, gusts, self.dt)


def _check_size(scenario: Scenario, steps: float) -> None:
    settings, model = scenario.settings, scenario.model
    remedy = "shorten the flight, or make one rate a multiple of the other"
    limits.check("steps in the flight", steps, limits.FLIGHT_STEPS, remedy)
    cycles, p = settings.duration * settings.identifier.rate, len(model.start)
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
