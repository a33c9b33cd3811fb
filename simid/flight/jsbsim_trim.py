"""Load a JSBSim aircraft safely, trim it, and ask for JSBSim's own linearisation."""

import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError, require_known
from simid.base.extras import import_extra

# For each signal: its name in JSBSim's linearisation, and its property.
STATES = {
    "alpha": ("Alpha", "aero/alpha-rad"),
    "q": ("Q", "velocities/q-rad_sec"),
    "theta": ("Theta", "attitude/theta-rad"),
    "beta": ("Beta", "aero/beta-rad"),
    "p": ("P", "velocities/p-rad_sec"),
    "r": ("R", "velocities/r-rad_sec"),
    "phi": ("Phi", "attitude/phi-rad"),
}
INPUTS = {
    "de": ("DeCmd", "fcs/elevator-cmd-norm"),
    "da": ("DaCmd", "fcs/aileron-cmd-norm"),
    "dr": ("DrCmd", "fcs/rudder-cmd-norm"),
}
_TRIM_TABS = {"de": "fcs/pitch-trim-cmd-norm"}

# <input> listens on a port, <output> writes a file or a socket, <child> loads another aircraft.
_DIRECTIVES = {"input", "output", "child"}


class Trim(NamedTuple):
    """Level flight at one speed. `push` is the knots a second that a unit of throttle adds.

    The columns of `slopes`, [A B], and the entries of `point` follow STATES and then INPUTS.
    """

    point: Floats
    slopes: Floats
    throttle: float
    push: float


def aircraft_file(aircraft: str) -> Path:
    """The very file that JSBSim will load, once it is known to open no port and write no file."""
    path = Path(aircraft)
    if path.suffix != ".xml":
        folder = Path(import_extra("jsbsim", "jsbsim").get_default_root_dir(), "aircraft")
        known = sorted(
            file.stem for file in folder.glob("*/*.xml") if file.stem == file.parent.name
        )
        require_known("jsbsim.aircraft: the aircraft", [aircraft], known)
        path = folder / aircraft / f"{aircraft}.xml"
    try:
        # JSBSim is given a folder and a name, adds .xml, and reads a backslash as a slash.
        target = Path(os.path.realpath(path))
        path = target if target.suffix == ".xml" else Path(os.path.realpath(path.parent), path.name)
        if "\\" in path.as_posix():
            raise ValueError("JSBSim takes no backslash in a name")
        root = ElementTree.parse(path).getroot()
    except (OSError, ValueError, LookupError, ElementTree.ParseError) as error:
        raise InputError(f"jsbsim.aircraft: {aircraft!r} cannot be read ({error})") from None
    if found := _DIRECTIVES & {element.tag.rpartition("}")[2] for element in root}:
        raise InputError(
            f"jsbsim.aircraft: {aircraft!r} has an <{min(found)}> element, which could open a "
            "port or write a file; give the path of a copy without it"
        )
    return path


@contextmanager
def _quietly() -> Iterator[ModuleType]:
    """JSBSim, without the pages that it prints about every aircraft that it loads."""
    jsbsim = import_extra("jsbsim", "jsbsim")
    before = jsbsim.get_logger()
    jsbsim.set_logger(jsbsim.FGLogger())
    try:
        yield jsbsim
    finally:
        jsbsim.set_logger(before)


def trimmed(aircraft: str, altitude: float, speed: float, dt: float | None = None) -> Any:
    """A new `FGFDMExec` in level flight, with its gear up and its fuel load frozen.

    `dt` is its step. Actuators and filters copy that as they load, so it cannot be set later.
    """
    path = aircraft_file(aircraft)
    with _quietly() as jsbsim:
        fdm = jsbsim.FGFDMExec(None)
        fdm.set_aircraft_path(str(path.parent))
        fdm.set_output_path(os.devnull)  # a flight control system can ask for a file of the state
        if dt is not None:
            fdm.set_dt(dt)
        try:
            if not fdm.load_model(path.stem, False):
                raise jsbsim.BaseError
            fdm["ic/h-sl-ft"] = altitude
            fdm["ic/vc-kts"] = speed
            fdm["gear/gear-cmd-norm"] = 0
            fdm["gear/gear-pos-norm"] = 0
            fdm["propulsion/fuel_freeze"] = 1
            fdm.run_ic()
            if not fdm.get_propulsion().get_num_engines():
                raise jsbsim.TrimFailureError
            fdm["propulsion/set-running"] = -1
            fdm.do_trim(1)
        except jsbsim.TrimFailureError:
            raise InputError(
                f"jsbsim: {aircraft!r} has no level flight at {speed:g} kt and {altitude:g} ft "
                "that JSBSim can find; change the speeds or the altitude"
            ) from None
        except RuntimeError:
            raise InputError(f"jsbsim.aircraft: JSBSim cannot load {aircraft!r}") from None
    return fdm


def linearised(aircraft: str, altitude: float, speed: float) -> Trim:
    """The trim at a speed. It is remembered, since every trial of a study asks again."""
    path = aircraft_file(aircraft)
    return _linearised(aircraft, (path, path.stat().st_mtime_ns), altitude, speed)


@functools.lru_cache(maxsize=256)
def _linearised(aircraft: str, _version: object, altitude: float, speed: float) -> Trim:
    # Linearising disturbs the aircraft and leaves its step at zero, so this one is never flown.
    fdm = trimmed(aircraft, altitude, speed)
    values = {name: fdm[path] for name, (_, path) in (STATES | INPUTS).items()}
    for name, tab in _TRIM_TABS.items():
        values[name] += fdm[tab]
    throttle = fdm["fcs/throttle-cmd-norm"]
    true_speed = fdm["velocities/vt-fps"]
    with _quietly() as jsbsim:
        linear = jsbsim.FGLinearization(fdm)
    names = [*linear.x_names, *linear.u_names]
    columns = [names.index(name) for name, _ in (STATES | INPUTS).values()]
    slopes = np.hstack([linear.system_matrix, linear.input_matrix])
    push = slopes[names.index("Vt"), names.index("ThtlCmd")] * speed / true_speed
    point = np.array(list(values.values()))
    return Trim(point, slopes[np.ix_(columns[: len(STATES)], columns)], throttle, push)
