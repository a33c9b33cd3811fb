"""Scenario files, the built-in ones among them."""

import os
from pathlib import Path
from typing import Any

from simid.base.errors import InputError, suggest
from simid.base.text import FilePath, naming
from simid.files.profiles import resolve_profile
from simid.files.toml import load_model, read_toml
from simid.simulation.scenario import Scenario

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the scenarios inside the package; a checkout has them beside it.
FOLDER = next(f for f in (_PACKAGE / "scenarios", _PACKAGE.parent / "scenarios") if f.is_dir())


def built_in() -> dict[str, Path]:
    """The built-in scenarios by name. Files such as NAME.model.toml are not scenarios."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml")) if "." not in path.stem}


def load_scenario(scenario: FilePath) -> Scenario:
    """Read a built-in scenario or a scenario file.

    Parameters
    ----------
    scenario : str or path
        A name from `simid list`, or else the path of a TOML file. A model or a profile that the
        file names is looked for beside it.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> import simid
    >>> scenario = simid.load_scenario("f4e-damage")
    >>> scenario.model.outputs
    ('nz', 'q', 'de')
    >>> scenario.with_values({"duration": 20}).value("duration")
    20.0
    """
    known = built_in()
    text = os.fspath(scenario)
    path = known.get(text, Path(text))
    if text == path.stem and not os.path.isfile(path):  # noqa: PTH113 (never raises)
        if any(each.name.partition(".")[0] == text for each in FOLDER.iterdir()):
            raise InputError(f"{text} is an example, not a scenario; start with: simid new {text}")
        raise InputError(f"there is no scenario or file {text!r}; {suggest(text, known)}")
    if path.suffix == ".py":
        raise InputError(f"{path} is a script; run it with python")
    tables = read_toml(path)
    with naming(path):
        if isinstance(tables.get("model"), str):
            tables = _with_model_file(tables, path.parent)
        if "computer" in tables:
            tables["computer"] = resolve_profile(tables["computer"], path.parent)
        return Scenario(tables, name=path.stem)


def _with_model_file(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Replace `model = "FILE"` by that file's tables. The scenario's own entries win."""
    model = load_model(folder / tables["model"]).tables.model_dump()
    merged = model | tables | {"model": model["model"]}
    for key in ("parameters", "constants"):
        if isinstance(merged[key], dict):
            merged[key] = model[key] | merged[key]
    return merged
