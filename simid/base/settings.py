"""Validated, frozen settings whose faults come out as one line."""

import reprlib
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from simid.base.errors import InputError, suggest


def _number(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError(f"expected a number, but got {reprlib.repr(value)}")
    return value


Number = Annotated[float, BeforeValidator(_number)]
Integer = Annotated[int, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]


class Settings(BaseModel):
    """A table of settings. Unknown keys, NaN and infinity are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        if cls.model_config["extra"] == "forbid":
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggest(str(key), cls.model_fields)}")
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in data.items()}

    @classmethod
    def parse(cls, data: Any) -> Self:
        """Validate `data`; the first fault becomes an InputError that names its key."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError(_describe(error, data)) from None


def _describe(error: ValidationError, data: Any) -> str:
    # Of the branches of a union, the one that got furthest is the one the user meant.
    faults = error.errors()
    first = _path(faults[0], data)
    fault = max(
        (f for f in faults if _path(f, data).startswith(first)),
        key=lambda f: (len(_path(f, data)), f["type"] == "value_error"),
    )
    if fault["type"] == "missing":
        text = "this key is required; add it"
    elif fault["type"] == "value_error":
        text = str(fault["ctx"]["error"])
    else:
        expected = fault["msg"].replace("Input should be", "expected").replace("a valid", "a")
        if fault["type"] in ("model_type", "dict_type"):
            expected = "expected a table"
        elif fault["type"] in ("int_type", "int_from_float"):
            expected = "expected a whole number"
        elif fault["type"].startswith(("greater_than", "less_than")):
            expected = expected.replace("expected", "expected a number")
        expected = expected.replace("Tuple should", "the list should").replace(
            " after validation", ""
        )
        text = f"{expected.replace('tuple', 'list')}, but got {reprlib.repr(fault['input'])}"
    path = _path(fault, data)
    return f"{path}: {text}" if path else text


def _path(fault: Mapping[str, Any], data: Any) -> str:
    """The fault's place as the user wrote it, without pydantic's labels for union branches."""

    def parts(node: Any) -> Iterator[str]:
        for part in fault["loc"]:
            if isinstance(node, np.ndarray):
                node = node.tolist()
            if isinstance(node, Mapping) and part in node:
                node = node[part]
                yield f".{part}" if str(part).isprintable() else f".{part!r}"
            elif isinstance(node, list | tuple) and isinstance(part, int) and part < len(node):
                node = node[part]
                yield f"[{part}]"
        if fault["type"] == "missing":
            yield f".{fault['loc'][-1]}"

    return "".join(parts(data)).lstrip(".")
