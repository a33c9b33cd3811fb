"""Stand-ins for parameters, which turn a Python function of θ into expressions.

Calling the function once with symbols gives the same exact derivatives and the same speed as a
model file. The complex step, by contrast, is silently wrong for `abs` and for real arrays.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any

from simid.base import limits

_RANKS = {"+": 1, "-": 1, "*": 2, "/": 2, "**": 3}
_ATOM = 4


def _binary(operator: str, reflected: bool = False) -> Callable[["Symbol", Any], "Symbol"]:
    def method(self: "Symbol", other: Any) -> Any:
        if isinstance(other, Real):
            other = Symbol(repr(float(other)), 0 if float(other) < 0 else _ATOM)
        if not isinstance(other, Symbol):
            return NotImplemented
        left, right = (other, self) if reflected else (self, other)
        rank = _RANKS[operator]
        first = left.bracketed(rank + (operator == "**"))
        return Symbol(f"{first} {operator} {right.bracketed(rank + 1)}", rank)

    return method


def _function(name: str) -> Callable[["Symbol"], "Symbol"]:
    return lambda self: Symbol(f"{name}({self.text})")


class Symbol:
    """An expression under construction. NumPy calls the methods that are named as its functions."""

    def __init__(self, text: str, rank: int = _ATOM) -> None:
        limits.check("characters in an entry", len(text), limits.EXPRESSION_LENGTH, "simplify it")
        self.text = text
        self._rank = rank

    def bracketed(self, rank: int) -> str:
        """The text, in brackets if it binds less tightly than `rank`."""
        return self.text if self._rank >= rank else f"({self.text})"

    def __neg__(self) -> "Symbol":
        return Symbol(f"-{self.bracketed(_ATOM)}", 0)

    def __pos__(self) -> "Symbol":
        return self

    def __bool__(self) -> bool:
        raise TypeError("it branches on a parameter")

    def __eq__(self, other: object) -> bool:
        return bool(self)

    __hash__ = object.__hash__
    __add__ = _binary("+")
    __radd__ = _binary("+", True)
    __sub__ = _binary("-")
    __rsub__ = _binary("-", True)
    __mul__ = _binary("*")
    __rmul__ = _binary("*", True)
    __truediv__ = _binary("/")
    __rtruediv__ = _binary("/", True)
    __pow__ = _binary("**")
    __rpow__ = _binary("**", True)
    __abs__ = _function("abs")
    sin = _function("sin")
    cos = _function("cos")
    tan = _function("tan")
    arcsin = _function("asin")
    arccos = _function("acos")
    arctan = _function("atan")
    tanh = _function("tanh")
    exp = _function("exp")
    log = _function("log")
    sqrt = _function("sqrt")
