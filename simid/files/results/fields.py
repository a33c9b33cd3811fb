"""A result as an archive of its fields, and back.

The fields' annotations say how each is written and what is made of it again, so a new field needs
no code here. It does need a default, which it takes when an earlier archive lacks it. The archive
holds only JSON and plain arrays. It names no class, so it cannot choose what code runs.

| Annotation | In the JSON |
|---|---|
| A dataclass or a named tuple | An object with its fields |
| `tuple`, `list`; `dict` | A list; a list of pairs |
| `X | None` | null, or as X |
| An array | Its place in the archive's flat array of that dtype, and its shape |
| `Callable[[], X]`, a value found on first use | As X |
| Validated settings | Their tables |
| A class in `STAND_INS` | Its number among the shared objects, each written as its stand-in |
| Numbers, text, truth values and `Any` | Themselves |

Renaming a field, or changing its meaning, takes a new format and an upgrade of the old.
"""

import dataclasses
import enum
import functools
import io
import json
import math
import typing
from collections.abc import Callable, Mapping
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple

import numpy as np

from simid.base.lazy import Once
from simid.base.settings import Settings
from simid.files.formats import plain
from simid.files.results.stand_ins import STAND_INS, VARIANTS

_TREE = "fields.json"  # the array of bytes that holds the JSON


class Form(enum.Enum):
    """The rows of the table above."""

    RECORD = enum.auto()
    SEQUENCE = enum.auto()
    FIXED_TUPLE = enum.auto()
    DICT = enum.auto()
    OPTIONAL = enum.auto()
    ARRAY = enum.auto()
    DEFERRED = enum.auto()
    SETTINGS = enum.auto()
    STAND_IN = enum.auto()
    COMPLEX = enum.auto()
    PLAIN = enum.auto()


class Layout(NamedTuple):
    """An annotation taken apart: `list[int]` has the `kind` list and the `parts` (int,)."""

    form: Form
    kind: Any = None
    parts: tuple[Any, ...] = ()


def archive(result: object) -> bytes:
    """The bytes of a NumPy archive that holds `result`."""
    writer = _Writer()
    tree = {"result": writer.write(type(result), result), "shared": writer.shared}
    arrays = {dtype: np.concatenate(pieces) for dtype, pieces in writer.arrays.items()}
    arrays[_TREE] = np.frombuffer(json.dumps(tree).encode(), np.uint8)
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)  # type: ignore[arg-type]
    return file.getvalue()


def restore(kind: type, arrays: Mapping[str, np.ndarray]) -> Any:
    """The result of this `kind`, from the `arrays` of its archive."""
    tree = json.loads(arrays[_TREE].tobytes())
    return _Reader(arrays, tree["shared"]).read(kind, tree["result"])


@functools.cache
def layout_of(annotation: Any) -> Layout:
    """How values with this annotation are kept. A TypeError says that they cannot be."""
    annotation = getattr(annotation, "__value__", annotation)  # of an alias
    kind = typing.get_origin(annotation) or annotation
    kind = typing.get_origin(getattr(kind, "__value__", None)) or kind  # of a generic alias
    parts = typing.get_args(annotation)
    if kind in (bool, int, float, str, Any, Literal):
        return Layout(Form.PLAIN)
    if kind is complex:
        return Layout(Form.COMPLEX)
    if kind is np.ndarray:
        return Layout(Form.ARRAY)
    if kind in STAND_INS:
        return Layout(Form.STAND_IN, STAND_INS[kind])
    if kind in (UnionType, typing.Union) and len(parts) == 2 and parts[1] is NoneType:
        return Layout(Form.OPTIONAL, parts=parts[:1])
    if kind is list or (kind is tuple and parts[-1] is Ellipsis):
        return Layout(Form.SEQUENCE, kind, parts[:1])
    if kind is tuple:
        return Layout(Form.FIXED_TUPLE, kind, parts)
    if kind in (dict, Mapping):
        return Layout(Form.DICT, parts=parts)
    if kind is Callable and not parts[0]:
        return Layout(Form.DEFERRED, parts=parts[1:])
    if isinstance(kind, type) and issubclass(kind, Settings):
        return Layout(Form.SETTINGS, kind)
    if dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"):
        return Layout(Form.RECORD, kind)
    raise TypeError(f"{annotation} cannot be saved; make it a dataclass, or give it a stand-in")


@functools.cache
def fields_of(record: Any) -> dict[str, Any]:
    """The annotation of each field that makes a dataclass or a named tuple."""
    annotations = typing.get_type_hints(record)
    if dataclasses.is_dataclass(record):
        names = [field.name for field in dataclasses.fields(record) if field.init]
    else:
        names = record._fields
    return {name: annotations[name] for name in names}


class _Writer:
    """Turns values into JSON's own, and collects their `arrays` and `shared` objects."""

    def __init__(self) -> None:
        self.arrays: dict[str, list[np.ndarray]] = {}
        self.shared: list[Any] = []
        self._sizes: dict[str, int] = {}
        # Each object is held beside its number, so that no other can take its id.
        self._numbers: dict[int, tuple[int, object]] = {}

    def write(self, annotation: Any, value: Any) -> Any:
        form, kind, parts = layout_of(annotation)
        match form:
            case Form.PLAIN:
                return plain(value, strict=False)
            case Form.COMPLEX:
                return [value.real, value.imag]
            case Form.ARRAY:
                return self._array(np.asarray(value))
            case Form.STAND_IN:
                return self._shared(kind, value)
            case Form.OPTIONAL:
                return None if value is None else self.write(parts[0], value)
            case Form.SEQUENCE:
                return [self.write(parts[0], each) for each in value]
            case Form.FIXED_TUPLE:
                return [self.write(*pair) for pair in zip(parts, value, strict=True)]
            case Form.DICT:
                return [list(map(self.write, parts, item)) for item in value.items()]
            case Form.DEFERRED:
                return [self.write(parts[0], value())]
            case Form.SETTINGS:
                return plain(value, strict=False)
            case Form.RECORD:
                return self._record(type(value), value)

    def _record(self, kind: Any, value: Any) -> dict[str, Any]:
        fields = fields_of(kind).items()
        return {name: self.write(part, getattr(value, name)) for name, part in fields}

    def _array(self, array: np.ndarray) -> Any:
        """An entry of the archive for each small array would make a long flight slow to save."""
        if array.dtype.kind not in "biufcU":
            raise TypeError(f"an array of {array.dtype} cannot be saved; use numbers or text")
        dtype = array.dtype.name
        start = self._sizes.get(dtype, 0)
        self._sizes[dtype] = start + array.size
        self.arrays.setdefault(dtype, []).append(array.ravel())
        return [dtype, start, array.shape]

    def _shared(self, stand_in: Any, value: object) -> int:
        if id(value) not in self._numbers:
            self.shared.append(self.write(stand_in, stand_in.of(value)))
            self._numbers[id(value)] = len(self.shared) - 1, value
        return self._numbers[id(value)][0]


class _Reader:
    """Undoes `_Writer`."""

    def __init__(self, arrays: Mapping[str, np.ndarray], shared: list[Any]) -> None:
        self._arrays = arrays
        self._shared = shared
        self._restored: dict[int, Any] = {}

    def read(self, annotation: Any, node: Any) -> Any:
        form, kind, parts = layout_of(annotation)
        match form:
            case Form.PLAIN:
                return node
            case Form.COMPLEX:
                return complex(*node)
            case Form.ARRAY:
                dtype, start, shape = node
                return self._arrays[dtype][start : start + math.prod(shape)].reshape(shape)
            case Form.STAND_IN:
                if node not in self._restored:
                    self._restored[node] = self.read(kind, self._shared[node]).restore()
                return self._restored[node]
            case Form.OPTIONAL:
                return None if node is None else self.read(parts[0], node)
            case Form.SEQUENCE:
                return kind(self.read(parts[0], each) for each in node)
            case Form.FIXED_TUPLE:
                return tuple(self.read(*pair) for pair in zip(parts, node, strict=True))
            case Form.DICT:
                return {self.read(parts[0], key): self.read(parts[1], each) for key, each in node}
            case Form.DEFERRED:
                return Once.known(self.read(parts[0], node[0]))
            case Form.SETTINGS:
                return kind.parse(node)
            case Form.RECORD:
                return self._record(kind, node)

    def _record(self, kind: Any, node: dict[str, Any]) -> Any:
        if kind in VARIANTS:
            added = fields_of(VARIANTS[kind]).keys() - fields_of(kind).keys()
            if added <= node.keys():
                kind = VARIANTS[kind]
        fields = fields_of(kind).items()
        return kind(**{name: self.read(part, node[name]) for name, part in fields if name in node})
