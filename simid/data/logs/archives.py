"""Compressed files and zip archives, unpacked into a scratch folder within the size limit."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from simid.base import limits
from simid.base.errors import InputError

MEMBERS = 1_000
COMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
ZIP = b"PK\x03\x04"


class Scratch(ExitStack):
    """Temporary files, which last until its `with` block ends and share one limit on size."""

    def __init__(self) -> None:
        super().__init__()
        self._folder: Path | None = None
        self._files = 0
        self._bytes = 0

    def write(self, chunks: Iterable[bytes]) -> Path:
        """A new file. Its name is ours, so an archive cannot choose where it goes."""
        if self._folder is None:
            self._folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="simid-")))
        self._files += 1
        path = self._folder / str(self._files)
        with path.open("wb") as file:
            for chunk in chunks:
                self._bytes += len(chunk)
                check_unpacked(self._bytes)
                file.write(chunk)
        return path


def check_unpacked(size: float) -> None:
    """Refuse a file that grows past the limit on logs."""
    limits.check("bytes when unpacked", size, limits.LOG_BYTES, "cut the log")


def decompress(path: Path, opener: Callable[..., Any], scratch: Scratch) -> Path:
    """The one file inside a compressed one."""
    with _unpacking(), opener(path) as file:
        return scratch.write(_chunks(file))


def members(path: Path) -> list[str]:
    """The files in a zip archive, without the hidden ones that operating systems add."""
    with _unpacking(), zipfile.ZipFile(path) as archive:
        entries = [each for each in archive.infolist() if not each.is_dir()]
    check_unpacked(sum(each.file_size for each in entries))
    names = sorted({each.filename for each in entries})
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    limits.check("files in the archive", len(names), MEMBERS, "pack fewer")
    return names


def extract(path: Path, name: str, scratch: Scratch) -> Path:
    """One file of a zip archive."""
    with _unpacking(), zipfile.ZipFile(path) as archive, archive.open(name) as file:
        return scratch.write(_chunks(file))


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(file.read, 1 << 20), b"")


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except RuntimeError:
        raise InputError("is encrypted or packed in an unknown way; unpack it first") from None
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if isinstance(error, OSError) and error.errno and error.errno != 22:
            raise InputError(f"cannot be unpacked ({error.strerror}); unpack it first") from None
        raise InputError("is damaged or cut short; copy or pack it again") from None
