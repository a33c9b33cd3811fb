"""What every reader of a user's file does: open it, find its encoding, name it in errors."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager

from simid.base.errors import InputError

FilePath = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Without a mark, wide encodings show in which bytes of four are zero in ASCII text.
_ZEROS = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}


@contextmanager
def naming(file: FilePath) -> Iterator[None]:
    """Put the file's name before any InputError, and make one of a failure to read."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{file}: there is no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{file}: this is a folder; name a file in it") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror or error})") from None


def detect_encoding(head: bytes) -> str | None:
    """The Unicode encoding of a file that starts with `head`, or None if it has none."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:400]
    zeros = tuple(start[i::4].count(0) > len(start) / 8 for i in range(4))
    if zeros in _ZEROS:
        return _ZEROS[zeros]
    # A stray byte does not make UTF-8 a code page, and the last character of `head` may be cut.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return "utf-8" if 2 * text.count("\ufffd") <= beyond_ascii else None
