"""Numbers in text, with either decimal mark and with digits in groups."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np

from simid.base.arrays import Floats

BLANKS = frozenset(
    ("", "nan", "-nan", "-nan(ind)", "nat", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "null")
) | {"none", "nil", "-", "--", "---", "\u2013", "\u2014", "?", ".", "\\n"}

_SPACERS = " '\u2019\u00a0\u2009\u202f"
_MINUS = str.maketrans("\u2212\u2013dD", "--ee")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})++|\d++)"
    number = rf"(?:{whole}(?:[{mark}]\d*+)?|[{mark}]\d++)(?:[eEdD][-+\u2212]?\d++)?"
    return re.compile(rf"[-+\u2212\u2013]?{number}")


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": _MINUS | str.maketrans("", "", _SPACERS + ","),
    ",": _MINUS | str.maketrans(",", ".", _SPACERS + "."),
}


Complain = Callable[[int, str, bool], None]
"""Takes a cell's position, what to say of it, and whether the other cells can still be read."""


def is_number(cell: str) -> bool:
    """Whether a trimmed cell is a number under either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def is_blank(cell: str) -> bool:
    """Whether a trimmed cell says that there is no value."""
    return cell.casefold() in BLANKS


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that can be read in one way only. "1,234" is not such a cell."""
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark in _NUMBERS if _NUMBERS[mark].fullmatch(cell.strip())]
            if len(fitting) == 1:
                return fitting[0]
    return None


class NumberReader:
    """Reads one column, a block of cells at a time, under one decimal mark.

    The mark is the one `given`, else the one that the column shows, else the file's `usual` one.
    """

    def __init__(self, given: str | None, usual: str | None = None) -> None:
        self._mark = given
        self._usual = usual

    def __call__(self, cells: Sequence[str], complain: Complain) -> Floats:
        """The cells as floats, with NaN for blanks and for those that it complains of."""
        text = "\n".join(cells)
        if self._mark is None and ("." in text or "," in text):
            self._mark = decimal_mark(cells) or self._usual or self._default_mark(cells, complain)
        mark = self._mark or "."
        if "_" not in text and ("," if mark == "." else ".") not in text:
            quick = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
            quick = [cell or "nan" for cell in quick] if "" in quick else quick
            with suppress(ValueError):
                return np.fromiter(map(float, quick), float, len(quick))
        return np.array([_number(i, cell.strip(), mark, complain) for i, cell in enumerate(cells)])

    @staticmethod
    def _default_mark(cells: Sequence[str], complain: Complain) -> str:
        for i, cell in enumerate(cells):
            if "," in cell and is_number(cell.strip()):
                doubt = "has a comma that may mark decimals or thousands"
                complain(i, f'{doubt}; set log.decimal to "," or "."', False)
        return "."


def _number(position: int, cell: str, mark: str, complain: Complain) -> float:
    if is_blank(cell):
        return np.nan
    if _NUMBERS[mark].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[mark]))
    fault = "is not a number; correct it, or empty it if the value is missing"
    if is_number(cell):
        fault = f"does not use the column's decimal mark, {mark!r}; write them all alike"
    complain(position, fault, True)
    return np.nan
