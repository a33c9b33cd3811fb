"""The parser of expressions. Text is only ever read as arithmetic, never executed.

sum     = product (("+" | "-") product)*
product = signed (("*" | "/") signed)*
signed  = ("+" | "-") signed | atom (("**" | "^") signed)?
atom    = number | name | function "(" sum ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from simid.base import limits
from simid.base.errors import InputError, require_known, suggest
from simid.model.tape import FUNCTIONS, Tape

NAME = re.compile(r"[^\W\d]\w*")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
_TYPESET = str.maketrans("\u2212\u2013×·", "--**")
_IN_NUMPY = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "**": "power"}


def parse(text: str, names: Mapping[str, int], tape: Tape) -> int:
    """Put the expression on `tape` and return its index. `names` holds the index of each name."""
    return _parse(text, names, tape)


def evaluate(text: str, values: Mapping[str, Any]) -> Any:
    """The value of the expression, whose names stand for numbers or arrays."""
    return _parse(text, values, _AtOnce())


class _AtOnce:
    """Takes the place of a tape, and does each operation as it comes."""

    number = staticmethod(np.float64)

    @staticmethod
    def apply(operation: str, *operands: Any) -> Any:
        return getattr(np, _IN_NUMPY.get(operation, operation))(*operands)


def _parse(text: str, names: Mapping[str, Any], tape: Tape | _AtOnce) -> Any:
    limits.check("characters in the expression", len(text), limits.EXPRESSION_LENGTH, "shorten it")
    parser = _Parser(_TOKEN.findall(text.translate(_TYPESET)), names, tape)
    result = parser.sum(0)
    parser.expect("", "an operator")
    return result


class _Parser:
    def __init__(self, tokens: list[str], names: Mapping[str, Any], tape: Any) -> None:
        self._ahead = ["", *reversed(tokens)]
        self._names = names
        self._tape = tape

    def _take(self, *choices: str) -> str | None:
        return self._ahead.pop() if self._ahead[-1] in choices else None

    def expect(self, token: str, wanted: str) -> None:
        if self._take(token) is None:
            raise self._fault(wanted)

    def _fault(self, wanted: str) -> InputError:
        found = repr(self._ahead[-1][:40]) if self._ahead[-1] else "the end"
        return InputError(
            f"expected {wanted} but found {found}; write numbers with a decimal point, "
            "names, + - * / ** and brackets"
        )

    def sum(self, depth: int) -> int:
        result = self._product(depth)
        while operator := self._take("+", "-"):
            result = self._tape.apply(operator, result, self._product(depth))
        return result

    def _product(self, depth: int) -> int:
        result = self._signed(depth)
        while operator := self._take("*", "/"):
            result = self._tape.apply(operator, result, self._signed(depth))
        return result

    def _signed(self, depth: int) -> int:
        limits.check("levels in the expression", depth, limits.EXPRESSION_DEPTH, "flatten it")
        if sign := self._take("+", "-"):
            factor = self._tape.number(1.0 if sign == "+" else -1.0)
            return self._tape.apply("*", factor, self._signed(depth + 1))
        base = self._atom(depth)
        if self._take("**", "^"):
            return self._tape.apply("**", base, self._signed(depth + 1))
        return base

    def _atom(self, depth: int) -> int:
        token = self._ahead[-1]
        if self._take("("):
            result = self.sum(depth + 1)
            self.expect(")", "')'")
            return result
        if NUMBER.fullmatch(token):
            if math.isinf(float(token)):
                raise InputError(f"the number {token[:40]} overflows; rescale the model")
            return self._tape.number(float(self._ahead.pop()))
        if not NAME.fullmatch(token):
            raise self._fault("a number, a name or '('")
        self._ahead.pop()
        if self._ahead[-1] == "(" and (token in FUNCTIONS or token not in self._names):
            require_known("the function", [token], FUNCTIONS)
            return self._tape.apply(token, self._atom(depth))
        if token not in self._names:
            raise InputError(
                f"the name {token!r} is not in [parameters] or [constants]; "
                + suggest(token, self._names)
            )
        return self._names[token]
