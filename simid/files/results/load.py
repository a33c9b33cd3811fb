"""From a folder to the result that was saved there."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from simid.base.errors import InputError, require_known
from simid.base.views import Origin
from simid.estimation.batch.fit_result import Fit
from simid.estimation.online.replay import Replay
from simid.files.folder import ARRAYS, PAGE, STORE, SUMMARY, store_is_newer
from simid.files.results import fields, format_1
from simid.files.results.format_2 import budget, calibration, fit, monte_carlo, replay, run
from simid.files.results.saved import NewerFormat, Saved
from simid.simulation.result import Run
from simid.studies.budget_result import Budget
from simid.studies.calibration import Calibration
from simid.studies.monte_carlo import MonteCarlo
from simid.studies.stored_study import stored_study


class _Kind(NamedTuple):
    result: type
    from_format_2: Callable[[Saved], Any]


KINDS = {
    "run": _Kind(Run, run.restore),
    "fit": _Kind(Fit, fit.restore),
    "replay": _Kind(Replay, replay.restore),
    "montecarlo": _Kind(MonteCarlo, monte_carlo.restore),
    "budget": _Kind(Budget, budget.restore),
    "calibrate": _Kind(Calibration, calibration.restore),
}
"""What each command saves."""

# If one of these was edited, a study is read from its store.
_STUDY_FILES = (ARRAYS, "trials.csv", "envelopes.csv")


class Found(NamedTuple):
    """A result, and whether it is the one that the folder's summary describes."""

    result: Any
    is_summarised: bool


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
    return find(folder).result


def find(folder: str | os.PathLike[str]) -> Found:
    """The result in a folder, or the one that a file belongs to."""
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"load takes the path of a folder, but got a {type(folder).__name__}")
    path = Path(folder)
    if path.is_file():
        if path.name not in (SUMMARY, PAGE):
            return _from_store(path, None)
        home = path.parent
        has_store = False
    else:
        home = path
        has_store = (home / STORE).is_file()
    has_summary = (home / SUMMARY).is_file()
    if has_summary and has_store:
        return _from_the_later(home)
    if has_summary:
        return _from_files(Saved(home))
    if has_store:
        return _from_store(home / STORE, None)
    problem = f"has no {SUMMARY} or {STORE}" if home.is_dir() else "does not exist"
    raise InputError(f"{home} {problem}; name a folder that a command or save wrote")


def _from_the_later(home: Path) -> Found:
    """From the summary or the store, whichever is later. If that is damaged, from the other."""
    saved = None
    try:
        saved = Saved(home)
        if not _store_counts(saved):
            return _from_files(saved)
    except NewerFormat:
        raise
    except InputError as error:
        if saved and saved.command != "montecarlo":
            raise
        warnings.warn(f"{error}. The study was read from {STORE}", stacklevel=4)
        return _from_store(home / STORE, saved)
    try:
        return _from_store(home / STORE, saved)
    except InputError as error:
        warnings.warn(f"{error}. The result was read from {SUMMARY}", stacklevel=4)
        return _from_files(saved)


def _store_counts(saved: Saved) -> bool:
    is_newer = store_is_newer(saved.folder)
    if saved.command != "montecarlo":
        return bool(is_newer)
    return is_newer is None or is_newer or any(map(saved.is_changed, _STUDY_FILES))


def _from_store(store: Path, saved: Saved | None) -> Found:
    name = store.resolve().parent.name.removesuffix("-montecarlo")
    description = ""
    trials = None
    with _readable(store):
        if saved and saved.command == "montecarlo":
            name = saved.name
            description = saved.summary.get("settings", {}).get("description", "")
            trials = saved.summary.get("runs")
        return Found(stored_study(store, name, description, trials), is_summarised=False)


def _from_files(saved: Saved) -> Found:
    require_known(f"{saved.folder / SUMMARY}: the command", [saved.command], KINDS)
    kind = KINDS[saved.command]
    with _readable(saved.folder):
        if saved.format == 1:
            format_1.upgrade(saved)
        if saved.format <= 2:
            result = kind.from_format_2(saved)
        else:
            result = fields.restore(kind.result, saved.archive)
        if isinstance(result, MonteCarlo):  # its report follows from its trials alone
            return Found(replace(result, version=saved.version), is_summarised=True)
        object.__setattr__(result, "_origin", _origin(saved))
    return Found(result, is_summarised=True)


def _origin(saved: Saved) -> Origin:
    def sentences(key: str) -> tuple[str, ...]:
        return tuple(map(str, saved.summary[key]))

    return Origin(
        version=saved.version,
        title=saved.title,
        conclusion=sentences("conclusion"),
        warnings=sentences("warnings"),
        notes=sentences("notes"),
    )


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
