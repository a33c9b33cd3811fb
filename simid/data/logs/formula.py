"""Which columns a signal comes from: one by its name or number, or several in an expression."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.data.logs.table import Column, has_column
from simid.model import expression

# A number, a function's name, or else a column: in quotes, or a name with dots and indices.
_OPERAND = re.compile(
    rf"{expression.NUMBER.pattern}|\w++(?=\s*\()|(['\"`])(?P<quoted>.+?)\1"
    rf"|(?P<bare>{expression.NAME.pattern}(?:\[\d+\]|\.\w+)*)"
)
_ARITHMETIC = re.compile(r"[-+*/^(\u2212×·]")


class Formula(NamedTuple):
    """The keys of the columns, and, if it is derived, the `text` in which they are _0, _1, ..."""

    keys: tuple[str | int, ...]
    text: str | None = None
    constants: Mapping[str, float] = {}

    @property
    def needs_radians(self) -> bool:
        """Whether it takes the sine, cosine or tangent of something."""
        return bool(re.search(r"\b(sin|cos|tan)\s*\(", self.text or ""))

    def evaluate(self, operands: Sequence[Floats]) -> Floats:
        """The signal from its columns."""
        if self.text is None:
            return operands[0]
        values = {**self.constants, **{f"_{i}": each for i, each in enumerate(operands)}}
        return np.asarray(expression.evaluate(self.text, values))


def mentioned(key: str | int) -> list[str]:
    """Every heading that `key` may refer to."""
    if isinstance(key, int):
        return []
    names = (found["quoted"] or found["bare"] for found in _OPERAND.finditer(key))
    return [key, *(filter(None, names) if _ARITHMETIC.search(key) else ())]


def find_formula(
    columns: Sequence[Column], key: str | int, constants: Mapping[str, float]
) -> Formula:
    """A heading that is spelt as `key` comes first, and then an expression in other headings."""
    if isinstance(key, int) or not _ARITHMETIC.search(key) or any(key in c[:2] for c in columns):
        return Formula((key,))
    keys: dict[str, int] = {}
    constants = {"pi": math.pi, **constants}

    def operand(found: re.Match[str]) -> str:
        name = found["quoted"] or found["bare"]
        if not name or (found["bare"] in constants and not any(name in c[:2] for c in columns)):
            return found[0]
        return f" _{keys.setdefault(name, len(keys))} "

    text = _OPERAND.sub(operand, key)
    formula = Formula(tuple(keys), text, constants)
    present = [has_column(columns, name) for name in keys]
    if not any(present) or (not all(present) and has_column(columns, key)):
        return Formula((key,))
    try:
        formula.evaluate([np.ones(1)] * len(keys))
    except InputError as error:
        if has_column(columns, key):
            return Formula((key,))
        raise InputError(
            f"there is no column {key[:80]!r}, nor is that an expression in columns, with quotes "
            f"round any that holds a space or a sign ({str(error).partition(';')[0]})"
        ) from None
    return formula
