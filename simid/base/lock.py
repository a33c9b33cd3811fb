"""One writer at a time, among all processes and threads.

The lock is the operating system's, on an empty file. It ends with its process, so a file that a
killed command leaves behind blocks nobody.
"""

import contextlib
import errno
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

from simid.base.errors import InputError

_TAKEN = (errno.EAGAIN, errno.EACCES)
_ATTEMPTS = 20


@contextlib.contextmanager
def exclusively(file: Path, refusal: str) -> Iterator[None]:
    """Hold the lock `file`, or raise InputError(`refusal`) at once if it is held.

    Missing folders are made. Those still empty at the end are removed, as is the file.
    """
    file = Path(os.path.realpath(file.parent), file.name)
    made = [folder for folder in file.parents if not os.path.lexists(folder)]
    try:
        descriptor = _acquire(file, refusal)
        try:
            yield
        finally:
            _release(file, descriptor)
    finally:
        with contextlib.suppress(OSError):
            for folder in made:
                folder.rmdir()


def _acquire(file: Path, refusal: str) -> int:
    # The last holder may remove the file or its folder between any two of these steps.
    for attempts_left in reversed(range(_ATTEMPTS)):
        with contextlib.ExitStack() as undo:
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
                undo.callback(os.close, descriptor)
                if not _lock(file, descriptor):
                    break
                if os.path.samestat(os.fstat(descriptor), file.stat()):
                    undo.pop_all()
                    return descriptor
            except (FileNotFoundError, FileExistsError):
                # mkdir raises the second if it finds the folder, and then finds it gone.
                if not attempts_left:
                    raise
    raise InputError(refusal)


def _lock(file: Path, descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _TAKEN:
            return False
        warnings.warn(
            f"{file.parent} cannot be locked ({error.strerror}); let nothing else write there",
            stacklevel=1,
        )
    return True


def _release(file: Path, descriptor: int) -> None:
    """The file goes while it is still locked, except on Windows, which removes no open file."""
    if sys.platform == "win32":
        os.close(descriptor)
    with contextlib.suppress(OSError):
        file.unlink()
    if sys.platform != "win32":
        os.close(descriptor)
