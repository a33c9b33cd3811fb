"""Fly a scenario with each method through the same noise."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from simid.base.arrays import whole_number
from simid.base.errors import InputError, require_known
from simid.computer.machine import FlightComputer
from simid.control.interface import Refusal
from simid.control.law import GainLaw, Law, UserLaw
from simid.estimation.online.history import History
from simid.estimation.online.registry import ESTIMATORS, IDENTIFIERS, make
from simid.model.system import System
from simid.simulation.caveats import control_caveats, identifier_caveats
from simid.simulation.clock import Clock, WallClock
from simid.simulation.cycle_cost import control_task
from simid.simulation.loop import AdaptiveLoop, IdealLoop, Loop
from simid.simulation.result import Flight, Run
from simid.simulation.scenario import Scenario
from simid.simulation.world import World

_BASELINES = {"fixed": Loop, "ideal": IdealLoop}


def simulate(
    scenario: Scenario,
    seed: int = 0,
    *,
    methods: Sequence[str] | None = None,
    realtime: bool = False,
    threads: int = 1,
) -> Run:
    """Fly `scenario` with each of `methods`, by default the scenario's own.

    With `realtime` the adaptive flights keep pace with the wall clock and their cycles take the
    time that they really take here. `threads` real threads share each pass's branches.
    """
    if not isinstance(scenario, Scenario):
        raise InputError("simulate takes a Scenario; for a name or a file, use load_scenario")
    seed = whole_number("seed", seed, 0)
    methods = [methods] if isinstance(methods, str) else methods or scenario.settings.methods
    require_known("the method", methods, scenario.known_methods)
    world = World(scenario, seed)
    truth, chosen = world.aircraft.truth, list(dict.fromkeys(methods))
    notes = list(control_caveats(world))
    if set(chosen) - set(_BASELINES):
        notes += [*flight_computer(world).notes, *identifier_caveats(world)]
    if "ideal" in chosen and not np.isfinite(truth).all(axis=1).any():
        chosen.remove("ideal")
        notes.append("ideal was not flown: it needs the plant's true parameters, in [[truth]].")
    flights = {}
    for method in chosen:
        loop = fly(world, method, Clock(flight_computer(world)), threads)
        if realtime and method not in _BASELINES:
            # The flight above has loaded every kernel, which would otherwise count as latency.
            clock = WallClock(flight_computer(world), scenario.settings.computer.overrun == "abort")
            loop = fly(world, method, clock, threads)
            notes.append(_realtime_note(method, loop, clock))
        flights[method] = _record(method, loop)
    notes += world.aircraft.notes
    return Run(scenario, seed, world.time, truth, flights, tuple(notes))


def flight_computer(world: World) -> FlightComputer:
    """The scenario's computer, with the same jitter for every flight."""
    scenario, period = world.scenario, world.ticks[world.control_stride]
    jitter = world.stream("computer")
    return FlightComputer(scenario.settings.computer, jitter, period, control_task(scenario))


def fly(world: World, method: str, clock: Clock, threads: int) -> Loop:
    """One method's flight."""
    scenario = world.scenario
    settings, model = scenario.settings, scenario.model
    theta = model.start
    if method in _BASELINES:
        theta = np.where(np.isnan(world.aircraft.truth[0]), theta, world.aircraft.truth[0])
    law = _law(world, model.system(theta))
    if method in _BASELINES:
        loop = _BASELINES[method](world, law, clock)
    else:
        options = settings.estimators.get(method, {})
        if method in IDENTIFIERS:
            options = settings.identifier.model_dump(exclude={"rate"})
        factory, dt = (ESTIMATORS | scenario.estimators)[method], world.dt * world.sample_stride
        estimator = make(method, factory, model, dt, options, {"threads": threads})
        loop = AdaptiveLoop(world, law, clock, estimator)
    loop.fly()
    return loop


def _law(world: World, system: System) -> Law:
    scenario, control = world.scenario, world.scenario.settings.control
    start: Callable[[System], Law]
    if scenario.law is None:
        start = partial(GainLaw, world.designer, control.gain_limit)
    else:
        start = partial(UserLaw, scenario.law(), scenario.model)
    try:
        return start(system)
    except Refusal as reason:
        raise InputError(
            f"no control law can be designed at the start: {reason}; check [control] and the model"
        ) from None


def _record(method: str, loop: Loop) -> Flight:
    world, airframe = loop.world, loop.airframe
    model, pilot = world.scenario.model, world.scenario.settings.pilot
    diverged, last = airframe.has_diverged(), airframe.step
    if airframe.diverged_step is not None:
        last = airframe.diverged_step
        last -= last > 0 and not np.isfinite(airframe.history[last]).all()
    flown = slice(last + 1)
    reference = world.reference[flown, :, 0]
    tracked = airframe.outputs[flown, [model.outputs.index(name) for name in pilot]]
    adaptive = loop if isinstance(loop, AdaptiveLoop) else None
    return Flight(
        method=method,
        time=world.time[flown],
        outputs=airframe.outputs[flown],
        surfaces=airframe.surfaces[flown],
        measured=world.sensors.read(airframe.history, slice(last // world.sample_stride + 1)),
        tracked=tuple(pilot),
        reference=reference,
        error=(tracked - reference) * [command.weight for command in pilot.values()],
        diverged_at=float(world.time[last]) if diverged else None,
        saturated=airframe.actuators.saturated_steps / max(airframe.step, 1),
        redesigns=loop.redesigns,
        refused_redesigns=dict(loop.refusals),
        identification=History.of(model.parameter_names, adaptive.times, adaptive.estimates)
        if adaptive
        else None,
        schedules=tuple(adaptive.schedules) if adaptive else (),
        work=tuple(adaptive.work) if adaptive else (),
        skipped_cycles=adaptive.skipped if adaptive else 0,
    )


def _realtime_note(method: str, loop: Loop, clock: WallClock) -> str:
    assert isinstance(loop, AdaptiveLoop)
    latencies = np.array([schedule.latency for schedule in loop.schedules] or [0]) / 1e6
    late = np.array(clock.lateness)
    period = loop.world.ticks[loop.world.control_stride]
    return (
        f"{method} ran by the wall clock. Cycles took {np.median(latencies):.2f} ms (median) and "
        f"{latencies.max():.2f} ms at worst. {np.sum(late > period)} of {len(late)} control steps "
        f"were over a period late, and the latest was {late.max() / 1e6:.2f} ms late."
    )
