"""Arithmetic as a straight-line program: built once, differentiated exactly, run by a kernel."""

import math

import numpy as np

from simid.base import limits
from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel

BINARY = ("+", "-", "*", "/", "**")
FUNCTIONS = ("sin", "cos", "tan", "asin", "acos", "atan", "tanh", "exp", "log", "sqrt", "abs")
_CODES = {name: code for code, name in enumerate((*BINARY, *FUNCTIONS, "sign"))}


def check_derivatives(count: int) -> None:
    """Long sums take few operations, yet each partial sum has a derivative for each term."""
    limits.check("derivatives in the model", count, limits.MODEL_DERIVATIVES, "simplify it")


class Tape:
    """A list of values, each known by its index: the parameters, then numbers and results."""

    def __init__(self, parameters: int) -> None:
        self._parameters = parameters
        self._values = [0.0] * parameters
        self._numbers: dict[float, int] = {}
        self._results: dict[tuple[str, int, int], int] = {}
        self.zero = self.number(0.0)
        self.one = self.number(1.0)

    def number(self, value: float) -> int:
        """The index of a constant."""
        if value not in self._numbers:
            self._numbers[value] = len(self._values)
            self._values.append(value)
        return self._numbers[value]

    def apply(self, operation: str, a: int, b: int | None = None) -> int:
        """The index of `a operation b`, or of the function `operation` of a."""
        if operation == "*" and self.one in (a, b) and b is not None:
            return a if b == self.one else b
        key = (operation, a, a if b is None else b)
        if key not in self._results:
            count = len(self._results) + 1
            limits.check("operations in the model", count, limits.MODEL_OPERATIONS, "simplify it")
            self._results[key] = len(self._values)
            self._values.append(0.0)
        return self._results[key]

    def differentiate(self) -> dict[int, dict[int, int]]:
        """For each value that depends on θ, the index of its derivative by each parameter."""
        slopes = {i: {i: self.one} for i in range(self._parameters)}
        held = 0
        for (operation, a, b), result in list(self._results.items()):
            total: dict[int, int] = {}
            for side, operand in enumerate((a, b) if operation in BINARY else (a,)):
                if operand not in slopes:
                    continue
                partial = self._partial(operation, side, a, b, result)
                if partial == self.one and not total:
                    total = dict(slopes[operand])
                    continue
                for parameter, inner in slopes[operand].items():
                    term = self.apply("*", partial, inner)
                    known = total.get(parameter)
                    total[parameter] = term if known is None else self.apply("+", known, term)
            if total:
                slopes[result] = total
                held += len(total)
                check_derivatives(held)
        return slopes

    def _partial(self, operation: str, side: int, a: int, b: int, result: int) -> int:
        """∂result/∂a for side 0, and ∂result/∂b for side 1."""
        do = self.apply
        one = self.one
        minus = self.number(-1.0)
        match operation, side:
            case ("+", _) | ("-", 0):
                return one
            case "-", 1:
                return minus
            case "*", _:
                return a if side else b
            case "/", _:
                return do("/", do("*", minus, result) if side else one, b)
            case "**", 0:
                return self.zero if b == self.zero else do("*", b, do("**", a, do("-", b, one)))
            case "**", 1:
                return do("*", result, do("log", a))
            case "sin", _:
                return do("cos", a)
            case "cos", _:
                return do("*", minus, do("sin", a))
            case "tan" | "tanh", _:
                return do("+" if operation == "tan" else "-", one, do("*", result, result))
            case "asin" | "acos", _:
                root = do("sqrt", do("-", one, do("*", a, a)))
                return do("/", one if operation == "asin" else minus, root)
            case "atan", _:
                return do("/", one, do("+", one, do("*", a, a)))
            case "exp", _:
                return result
            case "log", _:
                return do("/", one, a)
            case "sqrt", _:
                return do("/", self.number(0.5), result)
            case _:
                return do("sign", a)

    def program(self) -> tuple[Ints, Floats]:
        """The instructions and the initial values that `run` takes."""
        rows = [(_CODES[name], a, b, result) for (name, a, b), result in self._results.items()]
        return np.array(rows, dtype=np.int64).reshape(-1, 4), np.array(self._values)


@kernel
def _evaluate(code: int, a: float, b: float) -> float:
    # The codes are the positions in _CODES.
    if code < 5:
        if code < 2:
            return a + b if code == 0 else a - b
        return a * b if code == 2 else a / b if code == 3 else math.pow(a, b)
    if code < 8:
        return math.sin(a) if code == 5 else math.cos(a) if code == 6 else math.tan(a)
    if code < 11:
        return math.asin(a) if code == 8 else math.acos(a) if code == 9 else math.atan(a)
    if code < 14:
        return math.tanh(a) if code == 11 else math.exp(a) if code == 12 else math.log(a)
    return math.sqrt(a) if code == 14 else abs(a) if code == 15 else math.copysign(1.0, a)


@kernel
def run(program: Ints, initial: Floats, theta: Floats, wanted: Ints, out: Floats) -> int:
    """Fill `out` with the `wanted` values at θ. Returns the first that is not finite, or -1."""
    values = np.empty(len(initial))
    for i in range(len(initial)):
        values[i] = theta[i] if i < len(theta) else initial[i]
    for k in range(len(program)):
        a = values[program[k, 1]]
        b = values[program[k, 2]]
        values[program[k, 3]] = _evaluate(program[k, 0], a, b)
    fault = -1
    for i in range(len(wanted) - 1, -1, -1):
        out[i] = values[wanted[i]]
        if not math.isfinite(out[i]):
            fault = i
    return fault


@kernel
def run_many(program: Ints, initial: Floats, thetas: Floats, wanted: Ints, out: Floats) -> int:
    """`run` for each row of `thetas` and `out`. Returns the number of rows before a fault."""
    for k in range(len(thetas)):
        if run(program, initial, thetas[k], wanted, out[k]) >= 0:
            return k
    return len(thetas)
