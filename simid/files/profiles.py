"""Processor profiles as files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from simid.base.text import FilePath, naming
from simid.computer.profiles import PROFILES, Profile
from simid.files.toml import FORMAT, read_toml


def resolve_profile(computer: Any, folder: FilePath = ".") -> Any:
    """A [computer] table in which a profile's path, relative to `folder`, has become its contents.

    The scenario then stands alone: it can be stored, or sent to another machine. A bare word is
    the name of a built-in profile. Faults in the table itself are left to its validation.
    """
    name = computer.get("profile") if isinstance(computer, Mapping) else None
    if not isinstance(name, str) or name in PROFILES or Path(name).stem == name:
        return computer
    path = Path(folder, name)
    tables = read_toml(path)
    with naming(path):
        return {**computer, "profile": Profile.parse(tables).model_dump()}


def profile_text(profile: Profile) -> str:
    """The text of a profile file."""
    return tomli_w.dumps({"format": FORMAT, **profile.model_dump(exclude_none=True)})
