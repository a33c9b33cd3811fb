"""The files of a result folder, read as data: nothing in them is ever run or unpickled."""

import contextlib
import html
import json
import re
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.base.text import naming
from simid.files.folder import ARRAYS, PAGE, SUMMARY, intact_files
from simid.files.formats import FORMAT, unquoted

Table = dict[str, Any]


class NewerFormat(InputError):
    """The folder is of a later version of simid."""


class Saved:
    """The result whose `summary` is in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._added: dict[str, Table] = {}
        with naming(folder / SUMMARY):
            try:
                self.summary: dict[str, Any] = json.loads((folder / SUMMARY).read_bytes())
                self.command = str(self.summary["command"])
                self.format = int(self.summary["format"])
                self.version = str(self.summary["version"])
            except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
                raise InputError("is damaged, or is not simid's; restore it from a copy") from None
        if self.format > FORMAT:
            raise NewerFormat(
                f"{folder / SUMMARY}: has format {self.format}, and this simid reads up to "
                f"{FORMAT}; upgrade simid"
            )

    @property
    def title(self) -> str | None:
        """The report's title. Format 1 has it only in the page."""
        if "title" in self.summary:
            return str(self.summary["title"])
        try:
            with (self.folder / PAGE).open(encoding="utf-8", errors="replace") as page:
                found = re.search("<title>(.*)</title>", page.read(5_000))
        except OSError:
            return None
        return html.unescape(found[1]) if found else None

    @property
    def name(self) -> str:
        """The name of what was flown or replayed, or else the folder's."""
        folder = self.folder.resolve().name.removesuffix(f"-{self.command}")
        return (self.title or "").partition(" of ")[2] or folder

    @cached_property
    def archive(self) -> dict[str, np.ndarray]:
        """The arrays of arrays.npz."""
        path = self._file(ARRAYS)
        with naming(path), path.open("rb") as file:
            try:
                return dict(np.load(file, allow_pickle=False))
            except Exception:  # zipfile, zlib and NumPy each have errors of their own
                raise InputError("is damaged; restore it from a copy") from None

    def arrays(self, name: str) -> Table:
        """The arrays NAME/COLUMN of format 2, which are none if that table was not kept."""
        if self.format == 1:
            return self._added.get(name, {})
        prefix = f"{name}/"
        keys = [key for key in self.archive if key.startswith(prefix)]
        return {key.removeprefix(prefix): self.archive[key] for key in keys}

    def add_arrays(self, name: str, table: Table) -> None:
        """Supply a table of `arrays` to format 1, which has none."""
        self._added[name] = table

    def table(self, name: str) -> Table:
        """The columns of a table, from arrays.npz or its CSV file."""
        if kept := self.arrays(name):
            return kept
        frame = self.frame(name)
        return {key: frame[key].to_numpy() for key in frame}

    def frame(self, name: str) -> pd.DataFrame:
        """A CSV file, with every digit that it has. An empty cell is NaN."""
        path = self._file(f"{name}.csv")
        with naming(path):
            try:
                cells = pd.read_csv(path, dtype=object, na_filter=False)
            except ValueError as error:
                raise InputError(f"is damaged ({error}); restore it from a copy") from None
        return pd.DataFrame({key: _column(cells[key].to_numpy()) for key in cells})

    def is_changed(self, name: str) -> bool:
        """Whether the file is known to differ from what simid wrote."""
        return not self._intact.get(name, True)

    @cached_property
    def _intact(self) -> dict[str, bool]:
        return intact_files(self.folder, self.command)

    def _file(self, wanted: str) -> Path:
        """The file that was written as `wanted`, which has a number if that name was taken."""
        stem, _, suffix = wanted.rpartition(".")
        variant = re.compile(rf"{re.escape(stem)}(-\d+)?\.{suffix}")
        listed = [name for name in self._intact if variant.fullmatch(name)]
        name = max(reversed(listed), key=self._intact.__getitem__, default=wanted)
        if not (path := self.folder / name).exists():
            raise InputError(f"{path} is missing; put it back beside {SUMMARY}")
        if self.is_changed(name):
            warnings.warn(f"{path} has been changed since simid wrote it", stacklevel=1)
        return path


def _column(cells: Any) -> Any:
    """Whole numbers, other numbers, truth values or text. Python's own parser is the exact one."""
    values = np.where(cells == "", "nan", cells)
    for kind in (np.int64, float):
        with contextlib.suppress(ValueError, OverflowError):
            return values.astype(kind)
    if set(cells) <= {"True", "False"}:
        return cells == "True"
    return [unquoted(cell) if cell else np.nan for cell in cells]


def block(table: Table, prefix: str, names: Sequence[str]) -> Floats:
    """The columns PREFIX.NAME side by side."""
    return np.array([table[f"{prefix}.{name}"] for name in names], dtype=float).T


def number(value: Any, otherwise: float = np.nan) -> float:
    """A number of summary.json, where null stands for NaN or for infinity."""
    return otherwise if value is None else float(value)


def numbers(values: dict[str, Any]) -> dict[str, float]:
    """Named numbers of summary.json."""
    return {name: number(value) for name, value in values.items()}
