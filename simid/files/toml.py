"""Model files and scenario files, as editors on any system save them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from simid.base import limits
from simid.base.errors import InputError, require_known
from simid.base.text import FilePath, detect_encoding, naming
from simid.model.model import Model
from simid.model.tables import FORMAT as FORMAT
from simid.model.tables import ModelTables, check_format

_LOG_SUFFIXES = (".csv", ".tsv", ".mat", ".ulg")
_UNDECODED = "\ufffd"
# Checked before parsing, because tomllib's time grows with the square of a dotted key's length.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{0,99}+"|'[^'\n]{0,99}+')[ \t]*+){50}""")
_HINTS = (
    ("[“”‘’]", "use straight quotes"),
    (r"[\u2212\u2013]", "use a plain - for minus"),
    (r"[\u00a0\u2000-\u200b\u202f\ufeff]", "replace its invisible characters by plain spaces"),
    (_UNDECODED, "save the file as UTF-8"),
    (r"=\s*[-+]?\d+,\d", "write numbers with a decimal point"),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "write a digit on each side of a decimal point"),
    (r"\b(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r'"[^"]*\\', "put text that holds a backslash in single quotes"),
    ("^```", "remove this line, which is Markdown"),
    (r"^\s*(//|;|%)", "start a comment with #"),
    (r".[=\[,]\s*(?!true|false)[^\W\d]\w*\s*($|[-+*/,\]}])", "put text in quotes"),
)


def read_toml(path: FilePath) -> dict[str, Any]:
    """The tables of a TOML file, without its `format` key, which is checked."""
    with naming(path):
        if Path(path).suffix.lower() in _LOG_SUFFIXES:
            raise InputError("is named like a log, but a TOML file is needed here; check the order")
        with Path(path).open("rb") as file:
            data = file.read(limits.TOML_BYTES + 1)
        if len(data) > limits.TOML_BYTES:
            raise InputError(
                f"is larger than the limit of {limits.TOML_BYTES:,} bytes; is it a TOML file?"
            )
        tables = _parse(_decode(data))
        check_format(tables.pop("format", FORMAT))
        return tables


def load_model(path: FilePath) -> Model:
    """Read the model of a model file or of a scenario file.

    Parameters
    ----------
    path : str or path
        A TOML file. `simid new short-period` gives one to start from.

    Returns
    -------
    Model

    Examples
    --------
    >>> import pathlib, simid, tempfile
    >>> text = '''
    ... model = { states = ["p"], inputs = ["da"], A = [["Lp"]], B = [[8.0]] }
    ... parameters = { Lp = -2.0 }
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "roll.toml")
    ...     _ = path.write_text(text)
    ...     simid.load_model(path)
    Model(states=['p'], inputs=['da'], outputs=['p'], parameters=['Lp'])
    """
    tables = read_toml(path)
    with naming(path):
        if "duration" in tables:
            from simid.simulation.tables import ScenarioTables  # slow to import

            require_known("the key", tables, ScenarioTables.model_fields)
            tables = {key: tables[key] for key in tables if key in ModelTables.model_fields}
        return Model(tables)


def _decode(data: bytes) -> str:
    text = data.decode(detect_encoding(data) or "utf-8", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("is not a text file; give a model or a scenario in TOML")
    return re.sub(r"\r+\n?", "\n", text)


def _parse(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise InputError("a key has more than 50 dotted parts; shorten it")
    try:
        tables = tomllib.loads(text)
        shown = repr(tables)  # fails for what would later break a message
    except tomllib.TOMLDecodeError as error:
        raise InputError(_describe(str(error), text)) from None
    except RecursionError:
        raise InputError("its brackets are nested too deeply; flatten them") from None
    except ValueError:
        raise InputError("a whole number has thousands of digits; shorten it") from None
    # A legacy code page does no harm in comments, but elsewhere it cannot be guessed.
    if _UNDECODED in shown:
        found = re.search(rf"(?m)^[^#\n]*{_UNDECODED}", text)
        line = text.count("\n", 0, found.start() if found else text.find(_UNDECODED)) + 1
        raise InputError(f"line {line} has text in an unknown code page; save the file as UTF-8")
    return tables


def _describe(error: str, text: str) -> str:
    """A syntax error with its line, and the likely slip."""
    lines = text.rstrip("\n").split("\n")
    cause, _, place = error.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()[:1000]
    if "overwrite" in cause or "twice" in cause:
        remedy = "give each key and table once"
    else:
        code = line.partition("#")[0]
        hints = (hint for pattern, hint in _HINTS if re.search(pattern, code))
        remedy = next(hints, "check the quotes, commas and brackets here and just above")
    return f"line {number}: {cause[:1].lower()}{cause[1:100]} in {line[:60]!r}; {remedy}"
