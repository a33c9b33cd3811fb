"""A folder of results, written so that nothing is lost.

A manifest in the folder holds a digest of each file that simid put there. Only a file that still
has its digest is ever replaced or removed; any other is the user's. New files are completed in a
hidden subfolder first and then renamed into place, so a full disk or Ctrl-C changes nothing.
A writer holds the folder's lock from before it computes until it has written.
"""

import contextlib
import hashlib
import itertools
import json
import os
import signal
import tempfile
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from simid.base.errors import InputError
from simid.base.lock import exclusively
from simid.files.formats import FORMAT, json_text

PAGE = "report.html"
SUMMARY = "summary.json"
_MANIFEST = ".simid-files.json"
_LOCK = ".simid-lock"
_REMEDY = "choose another folder with --out"


class _Entry(NamedTuple):
    command: str
    name: str
    digest: str


@contextlib.contextmanager
def claim(path: str | os.PathLike[str]) -> Iterator["ResultFolder"]:
    """The folder at `path`, checked, and refused to every other writer until the block ends.

    A folder that had to be made is removed again if nothing was written.
    """
    busy = f"another simid is writing to {path}; wait for it to finish, or {_REMEDY}"
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(exclusively(Path(path, _LOCK), busy))
            tempfile.TemporaryFile(dir=path).close()
            folder = ResultFolder(path)
        except OSError as error:
            reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot write to {path}: {reason}; {_REMEDY}") from None
        yield folder


class ResultFolder:
    """A place for results. Get one from `claim`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._own_files()

    def write(self, command: str, files: Mapping[str, Iterable[str]]) -> None:
        """Replace the earlier results of `command` by `files`, each a name and pieces of text."""
        self.path.mkdir(parents=True, exist_ok=True)
        old = self._own_files()
        with contextlib.ExitStack() as cleanup:
            with _uninterrupted():  # or Ctrl-C could strand the subfolder as it is made
                temporary = tempfile.TemporaryDirectory(prefix=".simid-", dir=self.path)
                stage, new = Path(cleanup.enter_context(temporary)), []
            for wanted, pieces in files.items():
                name = self._free_name(wanted, {entry.name for entry in old})
                _write_text(stage / name, pieces)
                new.append(_Entry(command, name, _digest(stage / name)))
            # The manifest goes first and knows both generations, so it is true at every moment.
            listed = [entry._asdict() for entry in (*old, *new)]
            _write_text(stage / _MANIFEST, [json_text({"format": FORMAT, "files": listed})])
            names = [entry.name for entry in new]
            with _uninterrupted():
                for name in (_MANIFEST, *names):
                    (stage / name).replace(self.path / name)
                for entry in old:
                    if entry.command == command and entry.name not in names:
                        (self.path / entry.name).unlink(missing_ok=True)

    def _own_files(self) -> list[_Entry]:
        """The files that are as simid left them. The page and the summary must be, if present."""
        listed = self._manifest()
        present = set(os.listdir(self.path)) if listed else set()  # noqa: PTH208
        own = {
            entry.name: entry
            for entry in listed
            if entry.name in present and _digest(self.path / entry.name) == entry.digest
        }
        for name in (PAGE, SUMMARY):
            if name not in own and _present(self.path / name):
                raise InputError(
                    f"{self.path / name} was not written by simid, or has been changed since; "
                    f"move it, or {_REMEDY}"
                )
        return list(own.values())

    def _manifest(self) -> list[_Entry]:
        path = self.path / _MANIFEST
        try:
            manifest = json.loads(path.read_bytes())
            if manifest["format"] <= FORMAT:
                return [
                    _Entry(*(str(each[k]) for k in _Entry._fields)) for each in manifest["files"]
                ]
        except FileNotFoundError:
            return []
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{path} is damaged; {_REMEDY}") from None
        raise InputError(
            f"{path} has format {manifest['format']}, and this simid reads up to {FORMAT}; "
            f"upgrade simid, or {_REMEDY}"
        )

    def _free_name(self, wanted: str, own: set[str]) -> str:
        """`wanted`, or a numbered variant if that is a user's file: the work is done by now."""
        path = Path(wanted)
        variants = (f"{path.stem}-{number}{path.suffix}" for number in itertools.count(2))
        name = next(
            each
            for each in itertools.chain([wanted], variants)
            if each in own or not _present(self.path / each)
        )
        if name != wanted:
            warnings.warn(
                f"{self.path / wanted} is yours and was kept; the new file is {name}", stacklevel=1
            )
        return name


def _present(path: Path) -> bool:
    try:
        path.lstat()
    except FileNotFoundError:
        return False
    return True


def _digest(path: Path) -> str:
    if path.is_symlink() or not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write_text(path: Path, pieces: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.writelines(pieces)
        file.flush()
        os.fsync(file.fileno())


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the block has ended. Only the main thread ever receives it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if received:
            signal.raise_signal(signal.SIGINT)
