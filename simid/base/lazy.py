"""Public names that load on first use, and values that are found on first use."""

import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

T = TypeVar("T")


def load(package: str, homes: Mapping[str, str], name: str) -> Any:
    """A package's `__getattr__`. `homes` gives the module of each name, within the package."""
    if name not in homes:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    value = getattr(importlib.import_module(f"{package}.{homes[name]}"), name)
    setattr(sys.modules[package], name, value)
    return value


class Once(Generic[T]):
    """A function without arguments that does its work once, and then lets go of what that took."""

    _value: T

    def __init__(self, find: Callable[[], T] | None) -> None:
        self._find = find

    @classmethod
    def known(cls, value: T) -> "Once[T]":
        """One whose work is done. Unlike a lambda, it can be pickled."""
        once = cls(None)
        once._value = value
        return once

    def __call__(self) -> T:
        find = self._find
        if find is not None:
            self._value = find()
            self._find = None
        return self._value
