"""From a folder to the result that was saved there."""

import contextlib
import importlib
import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from simid.base.errors import InputError, require_known
from simid.base.views import Origin
from simid.files.folder import PAGE, STORE, SUMMARY, store_is_newer
from simid.files.saved import Saved
from simid.report.save import describe
from simid.studies.stored_study import stored_study

_RESTORED_IN = {
    "run": "run",
    "fit": "fit",
    "replay": "replay",
    "montecarlo": "monte_carlo",
    "budget": "budget",
    "calibrate": "calibration",
}
_STUDY_TABLES = ("trials.csv", "envelopes.csv")
# The fields of a result whose sentences its report lists among its own, and in which list.
_SENTENCES = {
    "run": {"notes": "notes"},
    "replay": {"notes": "notes", "warnings": "warnings"},
    "budget": {"notes": "warnings"},
}


def load(folder: str | os.PathLike[str]) -> Any:
    """Read back the result that a command or `save` wrote, with this version or an earlier one.

    Nothing is flown, nothing in the folder is changed, and nothing in it is run as code.

    Parameters
    ----------
    folder : str or path
        A result folder. For a study its trials.sqlite is enough, and may be named itself. If that
        has changed since the summary was written, as after a kill, it is what counts.

    Returns
    -------
    Run, Fit, Replay, MonteCarlo, Budget or Calibration
        What `simulate`, `fit`, `replay`, `monte_carlo` or `timing_budget` returned.

    Raises
    ------
    InputError
        If there is no result, or its files are damaged or of a newer format.

    Examples
    --------
    >>> import simid, tempfile
    >>> scenario = simid.load_scenario("f4e-damage").with_values({"duration": 2})
    >>> run = simid.simulate(scenario, methods=["fixed"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = simid.save(run, folder)
    ...     again = simid.load(folder)
    >>> again.flights["fixed"].tracking_rms == run.flights["fixed"].tracking_rms
    True
    """
    return find(folder)[0]


def find(folder: str | os.PathLike[str]) -> tuple[Any, bool]:
    """The result, and whether it is the one that the folder's summary describes."""
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"load takes the path of a folder, but got a {type(folder).__name__}")
    path = Path(folder)
    if path.is_file() and path.name not in (SUMMARY, PAGE):
        return _from_store(path, None), False
    home = path.parent if path.is_file() else path
    store = home / STORE
    has_summary = (home / SUMMARY).is_file()
    if path.is_file() or not store.is_file():
        if not has_summary:
            problem = f"has no {SUMMARY} or {STORE}" if home.is_dir() else "does not exist"
            raise InputError(f"{home} {problem}; name a folder that a command or save wrote")
        return _from_files(Saved(home)), True
    if not has_summary:
        return _from_store(store, None), False
    newer = store_is_newer(home)
    saved = None
    try:
        saved = Saved(home)
        is_study = saved.command == "montecarlo"
        if is_study and (newer is None or any(map(saved.is_changed, _STUDY_TABLES))):
            newer = True
        if not newer:
            return _from_files(saved), True
    except InputError as error:
        if "upgrade simid" in str(error) or (saved and saved.command != "montecarlo"):
            raise
        warnings.warn(f"{error}. The study was read from {STORE}", stacklevel=3)
        return _from_store(store, saved), False
    try:
        return _from_store(store, saved), False
    except InputError as error:
        warnings.warn(f"{error}. The result was read from {SUMMARY}", stacklevel=3)
        return _from_files(saved), True


def _from_store(store: Path, saved: Saved | None) -> Any:
    name = store.resolve().parent.name.removesuffix("-montecarlo")
    description = ""
    with _readable(store):
        if saved and saved.command == "montecarlo":
            name = saved.name
            description = saved.summary.get("settings", {}).get("description", "")
        return stored_study(store, name, description)


def _from_files(saved: Saved) -> Any:
    require_known(f"{saved.folder / SUMMARY}: the command", [saved.command], _RESTORED_IN)
    module = importlib.import_module(f"simid.report.restore.{_RESTORED_IN[saved.command]}")
    with _readable(saved.folder):
        result = module.restore(saved)
        if saved.command == "montecarlo":
            return replace(result, version=saved.version)
        said = {key: [*map(str, saved.summary[key])] for key in ("conclusion", "warnings", "notes")}
        # What the report would not say by itself came from the result.
        derived = describe(result)
        own = {
            field: tuple(each for each in said[key] if each not in getattr(derived, key))
            for field, key in _SENTENCES.get(saved.command, {}).items()
        }
        result = replace(result, **own)
    if saved.summary["format"] == 1 and (lost := getattr(module, "NOT_IN_FORMAT_1", None)):
        said["notes"].append(
            f"This was computed by simid {saved.version}, which did not save {lost}."
        )
    title = saved.title or (f"Replay of {saved.name}" if saved.command == "replay" else None)
    origin = Origin(saved.version, title, **{key: tuple(each) for key, each in said.items()})
    object.__setattr__(result, "_origin", origin)
    return result


@contextlib.contextmanager
def _readable(path: Path) -> Iterator[None]:
    """Files that lack a field, or whose fields do not fit together, are bad input."""
    try:
        yield
    except InputError as error:
        raise error if str(path) in str(error) else InputError(f"{path}: {error}") from None
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        if os.environ.get("SIMID_DEBUG"):
            raise
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} is damaged ({cause}); restore it from a copy") from None
