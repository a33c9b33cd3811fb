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
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from simid.base.errors import InputError
from simid.base.lock import exclusively
from simid.files.formats import FORMAT, json_text

PAGE = "report.html"
SUMMARY = "summary.json"
ARRAYS = "arrays.npz"
STORE = "trials.sqlite"
_MANIFEST = ".simid-files.json"
# Every version can read the manifest, so it keeps the first format number. A higher one would lock
# an earlier version out of a folder in which it has a study to finish.
_MANIFEST_FORMAT = 1
_LOCK = ".simid-lock"
_REMEDY = "choose another folder with --out"


class _Entry(NamedTuple):
    command: str
    name: str
    digest: str


class _Manifest(NamedTuple):
    files: list[_Entry]
    store: Any  # the stamp of the store of trials when the files were written


@contextlib.contextmanager
def claim(
    path: str | os.PathLike[str], guarded: Sequence[str] = (PAGE, SUMMARY)
) -> Iterator["ResultFolder"]:
    """The folder at `path`, checked, and refused to every other writer until the block ends.

    A folder that had to be made is removed again if nothing was written.
    """
    busy = f"another simid is writing to {path}; wait for it to finish, or {_REMEDY}"
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(exclusively(Path(path, _LOCK), busy))
            tempfile.TemporaryFile(dir=path).close()
            folder = ResultFolder(path)
            folder.guard(guarded)
        except OSError as error:
            reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot write to {path}: {reason}; {_REMEDY}") from None
        yield folder


class ResultFolder:
    """A place for results. Get one from `claim`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._guarded: Sequence[str] = (PAGE, SUMMARY)

    def guard(self, names: Sequence[str]) -> None:
        """Refuse the folder, now and when writing, if a file of one of these names is a user's."""
        self._guarded = names
        self._own_files()

    def write(
        self, command: str, files: Mapping[str, Iterable[str] | bytes], *, whole: bool = True
    ) -> None:
        """Write `files`, each a name with bytes or pieces of text. If they are a `whole` result,
        the earlier files of `command` go."""
        self.path.mkdir(parents=True, exist_ok=True)
        old = self._own_files()
        with contextlib.ExitStack() as cleanup:
            with _uninterrupted():  # or Ctrl-C could strand the subfolder as it is made
                temporary = tempfile.TemporaryDirectory(prefix=".simid-", dir=self.path)
                stage = Path(cleanup.enter_context(temporary))
                new = []
            for wanted, pieces in files.items():
                name = self._free_name(wanted, {entry.name for entry in old})
                _write(stage / name, pieces)
                new.append(_Entry(command, name, _digest(stage / name)))
            # The manifest goes first and knows both generations, so it is true at every moment.
            earlier = _manifest(self.path)
            # A page alone leaves the record of the other files, and of the store, as it was.
            listed = [each._asdict() for each in (*(old if whole else earlier.files), *new)]
            store = _store_stamp(self.path) if whole else earlier.store
            manifest = {"format": _MANIFEST_FORMAT, "files": listed, "store": store}
            _write(stage / _MANIFEST, [json_text(manifest)])
            names = [entry.name for entry in new]
            with _uninterrupted():
                for name in (_MANIFEST, *names):
                    (stage / name).replace(self.path / name)
                for entry in old:
                    if whole and entry.command == command and entry.name not in names:
                        (self.path / entry.name).unlink(missing_ok=True)

    def _own_files(self) -> list[_Entry]:
        """The files that are as simid left them. The guarded ones must be, if present."""
        listed = _manifest(self.path).files
        present = set(os.listdir(self.path)) if listed else set()  # noqa: PTH208
        own = {
            entry.name: entry
            for entry in listed
            if entry.name in present and _digest(self.path / entry.name) == entry.digest
        }
        for name in self._guarded:
            if name not in own and _present(self.path / name):
                raise InputError(
                    f"{self.path / name} was not written by simid, or has been changed since; "
                    f"move it, or {_REMEDY}"
                )
        return list(own.values())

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


def intact_files(folder: Path, command: str) -> dict[str, bool]:
    """The files that `command` wrote, oldest first, and whether each is as it was left."""
    found: dict[str, bool] = {}
    with contextlib.suppress(InputError, OSError):  # reading can do without the manifest
        for entry in _manifest(folder).files:
            if entry.command == command:
                same = _digest(folder / Path(entry.name).name) == entry.digest
                found[entry.name] = found.pop(entry.name, False) or same
    return found


def store_is_newer(folder: Path) -> bool | None:
    """Whether the store of trials has changed since the summary was written; None if unknown."""
    with contextlib.suppress(InputError, OSError, LookupError):
        manifest = _manifest(folder)
        digests = [each.digest for each in manifest.files if each.name == SUMMARY]
        if manifest.store is not None and digests[-1] == _digest(folder / SUMMARY):
            return bool(manifest.store != _store_stamp(folder))
    return None


def _store_stamp(folder: Path) -> str:
    """A store can be huge, but its head holds its settings and a count of its transactions."""
    if not (folder / STORE).is_file():
        return ""
    with (folder / STORE).open("rb") as file:
        return hashlib.sha256(file.read(2**20)).hexdigest()


def _manifest(folder: Path) -> _Manifest:
    path = folder / _MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] <= FORMAT:
            files = [_Entry(*(str(each[k]) for k in _Entry._fields)) for each in manifest["files"]]
            return _Manifest(files, manifest.get("store"))
    except FileNotFoundError:
        return _Manifest([], None)
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path} is damaged; {_REMEDY}") from None
    raise InputError(
        f"{path} has format {manifest['format']}, and this simid reads up to {FORMAT}; "
        f"upgrade simid, or {_REMEDY}"
    )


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


def _write(path: Path, content: Iterable[str] | bytes) -> None:
    with path.open("wb") as file:
        if isinstance(content, bytes):
            file.write(content)
        else:
            file.writelines(piece.encode("utf-8", "backslashreplace") for piece in content)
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
