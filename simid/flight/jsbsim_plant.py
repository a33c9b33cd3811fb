"""A nonlinear JSBSim aircraft as the plant, with an autothrottle that follows a speed schedule.

Signals are departures from the trim at the start: angles in radians, and controls in JSBSim's
normalised commands. The truth is JSBSim's own linearisation about level flight at the scheduled
speed, which the flight does not read.
"""

import math

import numpy as np

from simid.base import limits
from simid.base.arrays import Floats
from simid.base.errors import InputError, require_known
from simid.flight.jsbsim_settings import JsbsimSettings
from simid.flight.jsbsim_trim import INPUTS, STATES, linearised, trimmed
from simid.model.model import Model

_LONGEST_STEP = 0.0025  # s: JSBSim's integrators are of low order, and a command acts a step late
_SPEED_RATIO = 1.08  # between the speeds that are linearised; the truth is interpolated
_GAIN = 0.015  # throttle per knot: slow beside the short period, so that the two do not mix
_INTEGRAL_GAIN = 0.001  # throttle per knot-second
_THROTTLE_RATE = 0.04  # per second; thrust pitches the aircraft, so it moves gently
_LEAST_PUSH = 0.1  # knots a second for full throttle: a weaker engine gets no feedforward
_SPEED_SLACK = 0.05  # of the scheduled speed: the derivatives are then a tenth from the truth
_ALTITUDE_SLACK = 5_000.0  # ft: the air's density is then about 15% from that of the truth
_MOST_ITERATIONS = 50  # of Gauss-Newton; a model that is linear in θ needs two


class JsbsimSchedule:
    """The `speed`, the trim `throttle` and the `truth` at each of the steps at `time`."""

    def __init__(self, settings: JsbsimSettings, model: Model, time: Floats) -> None:
        self.equations = model.tables.model
        self._symbols = model.parameter_names, model.tables.constants
        self.settings = settings
        self.dt = float(time[1] - time[0])
        steps = time[-1] / _LONGEST_STEP
        limits.check("steps of JSBSim", steps, limits.FLIGHT_STEPS, "shorten the flight")
        states, self.inputs, self.outputs = _plant_names(settings, model)
        knots = np.array(settings.speeds)
        self.speed = np.interp(time, knots[:, 0], knots[:, 1])
        low = self.speed.min()
        high = self.speed.max()
        between = np.geomspace(low, high, 1 + math.ceil(math.log(high / low, _SPEED_RATIO)))
        speeds = np.unique([self.speed[0], *between, *np.clip(knots[:, 1], low, high)])
        trims = [linearised(settings.aircraft, settings.altitude, speed) for speed in speeds]
        self.throttle = np.interp(self.speed, speeds, [trim.throttle for trim in trims])
        push = np.interp(self.speed, speeds, [trim.push for trim in trims])
        self.throttle += np.gradient(self.speed, self.dt) / np.where(
            push > _LEAST_PUSH, push, np.inf
        )

        columns = [[*STATES, *INPUTS].index(name) for name in (*states, *self.inputs)]
        origin = trims[speeds.searchsorted(self.speed[0])].point
        thetas = []
        for trim in trims:
            slopes = trim.slopes[np.ix_(columns[: len(states)], columns)]
            bias = -slopes @ (trim.point - origin)[columns]
            thetas.append(_matching_parameters(model, np.column_stack([slopes, bias])))
        self.truth = np.empty((len(time), len(model.start)))
        for i, values in enumerate(np.transpose(thetas)):
            self.truth[:, i] = np.interp(self.speed, speeds, values)

    def suits(self, model: Model, time: Floats) -> bool:
        """Whether it holds for this model and covers these steps."""
        return (
            model.tables.model == self.equations
            and (model.parameter_names, model.tables.constants) == self._symbols
            and time[1] - time[0] == self.dt
            and len(time) <= len(self.speed)
        )


def _plant_names(settings: JsbsimSettings, model: Model) -> tuple[list[str], ...]:
    """The plant's names for the model's states, inputs and outputs."""
    require_known("jsbsim.signals: the signal", settings.signals, model.states + model.inputs)
    if model.tables.model.C is not None:
        raise InputError("with [jsbsim], outputs must be states; remove model.C")
    states, inputs, outputs = (
        [settings.signals.get(name, name) for name in names]
        for names in (model.states, model.inputs, model.outputs)
    )
    require_known("jsbsim.signals: the plant's state", states, STATES)
    require_known("jsbsim.signals: the plant's input", inputs, INPUTS)
    if len({*states, *inputs}) < len(states) + len(inputs):
        raise InputError("jsbsim.signals gives two signals the same name; change one")
    return states, inputs, outputs


def _matching_parameters(model: Model, target: Floats) -> Floats:
    """The θ whose [A B bias] is nearest to `target`, by Gauss-Newton; NaN where it is not fixed."""
    theta = model.start.copy()
    n = len(target)
    for _ in range(_MOST_ITERATIONS):
        system = model.system(theta)
        jacobian = system.derivatives()[:, :n, :-1].reshape(len(theta), target.size).T
        inverse = np.linalg.pinv(jacobian, rcond=1e-10)
        step = inverse @ (target - system.matrix[:n, :-1]).ravel()
        theta += step
        if np.all(np.abs(step) <= 1e-9 * (1 + np.abs(theta))):
            return np.where(np.diag(inverse @ jacobian) > 1 - 1e-6, theta, np.nan)
    return np.full_like(theta, np.nan)


class JsbsimFlight:
    """One JSBSim aircraft, flown from its trim. It has these `outputs` after so many `step`s.

    `straying` says when it first left the schedule, if it has.
    """

    def __init__(self, schedule: JsbsimSchedule) -> None:
        settings = schedule.settings
        self._schedule = schedule
        self._integral = 0.0
        self._parts = math.ceil(schedule.dt / _LONGEST_STEP - 1e-9)
        substep = schedule.dt / self._parts
        self._fdm = trimmed(settings.aircraft, settings.altitude, schedule.speed[0], substep)
        node = self._fdm.get_property_manager().get_node
        engines = range(self._fdm.get_propulsion().get_num_engines())
        self._throttles = [node(f"fcs/throttle-cmd-norm[{i}]") for i in engines]
        self._controls = [node(INPUTS[name][1]) for name in schedule.inputs]
        self._states = [node(STATES[name][1]) for name in schedule.outputs]
        self._speed = node("velocities/vc-kts")
        self._altitude = node("position/h-sl-ft")
        self._u0 = np.array([control.get_double_value() for control in self._controls])
        self._y0 = np.array([state.get_double_value() for state in self._states])
        self._is_lost = False
        self.step = 0
        self.outputs = np.zeros(len(self._states))
        self.straying = ""

    def is_at(self, outputs: Floats) -> bool:
        """Whether these are its outputs now."""
        return outputs.tolist() == self.outputs.tolist() or bool(np.isnan(self.outputs).any())

    def advance(self, begin: Floats, end: Floats) -> None:
        """Fly one step while the controls run in a straight line from `begin` to `end`."""
        # JSBSim must not be run underground or on NaN; the flight then counts as diverged.
        if not (self._altitude.get_double_value() > 0 and np.isfinite(end).all()):
            self._is_lost = True
        if self._is_lost:
            self.outputs = np.full_like(self._y0, np.nan)
        else:
            self._hold_speed()
            moves = list(zip(self._controls, self._u0 + begin, end - begin, strict=True))
            for part in range(1, self._parts + 1):
                for control, start, change in moves:
                    control.set_double_value(start + change * part / self._parts)
                self._fdm.run()
            self.outputs = np.array([state.get_double_value() for state in self._states]) - self._y0
        self.step += 1

    def _hold_speed(self) -> None:
        """One step of the autothrottle, whose integral rests while the throttle is limited."""
        schedule = self._schedule
        wanted = schedule.speed[self.step]
        error = wanted - self._speed.get_double_value()
        demand = schedule.throttle[self.step] + _GAIN * error + self._integral
        now = self._throttles[0].get_double_value()
        reach = _THROTTLE_RATE * schedule.dt
        setting = min(max(demand, now - reach, 0.0), now + reach, 1.0)
        if setting == demand:
            self._integral += _INTEGRAL_GAIN * error * schedule.dt
        for throttle in self._throttles:
            throttle.set_double_value(setting)
        self._note_straying(error, wanted)

    def _note_straying(self, error: float, wanted: float) -> None:
        climb = self._altitude.get_double_value() - self._schedule.settings.altitude
        has_strayed = abs(error) > _SPEED_SLACK * wanted or abs(climb) > _ALTITUDE_SLACK
        if has_strayed and not self.straying:
            self.straying = (
                f"At {self.step * self._schedule.dt:.0f} s a flight was {-error:+.0f} kt and "
                f"{climb:+.0f} ft from the schedule. The truth shown holds on the schedule."
            )
