"""State with named fields that kernels can change in place.

A named tuple cannot be changed, and a kernel cannot take an ordinary object. A `Record` class
declares the fields of a NumPy structured array, whose entries both can use as attributes:

    class Sensor(Record):
        last: float
        repeats: int

    sensors = Sensor.table(3)
    sensors[0].repeats += 1
"""

import functools
import inspect
from collections.abc import Iterator, Sequence
from typing import Any, Protocol, Self, TypeVar, cast

import numpy as np

R = TypeVar("R", covariant=True)
K = TypeVar("K", bound="Record")

_FIELD_TYPES = {float: np.float64, int: np.int64, bool: np.bool_}


class Table(Protocol[R]):
    """A structured array. `table[i]` is a record, and `table.name` holds that field of each."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[R]: ...

    def __getitem__(self, index: int) -> R: ...

    def __getattr__(self, name: str) -> Any: ...


class Record:
    """Declares fields by annotating them as float, int or bool. Each starts at zero, unless the
    class gives it another value."""

    @classmethod
    @functools.cache
    def dtype(cls) -> np.dtype[np.void]:
        """NumPy's type of one record."""
        fields = [(name, _FIELD_TYPES[kind]) for name, kind in inspect.get_annotations(cls).items()]
        return np.dtype((np.record, np.dtype(fields, align=True)))

    @classmethod
    def table(cls, count: int) -> Table[Self]:
        """So many new records."""
        records = np.zeros(count, cls.dtype())
        for name in inspect.get_annotations(cls):
            records[name] = getattr(cls, name, 0)
        return cast(Table[Self], records.view(np.recarray))


def table_of(kind: type[K], rows: Sequence[tuple[Any, ...]]) -> Table[K]:
    """A record of this kind for each row of values."""
    return cast(Table[K], np.array(rows, kind.dtype()).view(np.recarray))
