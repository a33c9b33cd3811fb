"""MATLAB files: vectors, matrices and structures of them, as columns."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from simid.base import limits
from simid.base.errors import InputError
from simid.files.logs.table import Column, Table

_COMPRESSED = 15
_MATRIX_COLUMNS = 1_000
_DEPTH = 10


def open_matlab(path: Path) -> Table:
    """Each numeric vector by its dotted name, and each column of a matrix as "data(:,2)"."""
    found = list(_vectors("", _load(path), 0))
    if not found:
        raise InputError(
            "holds no numeric vectors; MATLAB's tables and timeseries cannot be read, so save "
            "table2struct(T, 'ToScalar', true) or their Time and Data"
        )
    columns = [
        Column(name, name, None, str(len(values)))
        if name.endswith(")")
        else Column.from_heading(name, str(len(values)))
        for name, values in found
    ]
    return Table(
        columns,
        lambda numbers, stamps: {i: found[i][1].astype(np.float64) for i in (*numbers, *stamps)},
        [],
    )


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat  # slow to import

    with path.open("rb") as file:
        header = file.read(128)
        if header.startswith(b"MATLAB 7.3"):
            raise InputError(
                "is a MATLAB v7.3 (HDF5) file; in MATLAB, load it and save it again with "
                "save('log.mat', '-v7')"
            )
        try:
            if header.startswith(b"MATLAB"):
                size = _unpacked_size(file, "<" if header.endswith(b"IM") else ">")
                limits.check("bytes when unpacked", size, limits.LOG_BYTES, "save fewer variables")
            file.seek(0)
            with warnings.catch_warnings(action="ignore"):
                return loadmat(file, simplify_cells=True)
        except InputError:
            raise
        except Exception:  # SciPy raises many kinds of exception for a damaged file
            raise InputError(
                "is damaged or is not a MATLAB file; save it again with save('log.mat', '-v7')"
            ) from None


def _unpacked_size(file: BinaryIO, order: str) -> int:
    """The bytes that the variables declare, read without unpacking them."""
    total = 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(file.read(min(size, 1000)), 8)
            _, size = struct.unpack(f"{order}II", inner)
        total += size
        file.seek(end)
    return total


def _vectors(name: str, value: Any, depth: int) -> Iterator[tuple[str, NDArray[Any]]]:
    if depth > _DEPTH:
        return
    if isinstance(value, dict):
        for key, inner in value.items():
            if not key.startswith("__"):
                yield from _vectors(f"{name}.{key}".lstrip("."), inner, depth + 1)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1:
        if value.ndim == 1:
            yield name, value
        elif value.ndim == 2 and min(value.shape) <= _MATRIX_COLUMNS:
            # Time runs along the longer side.
            is_tall = value.shape[0] >= value.shape[1]
            for i, vector in enumerate(value.T if is_tall else value, 1):
                yield f"{name}(:,{i})" if is_tall else f"{name}({i},:)", vector
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for i, inner in enumerate(np.ravel(value) if isinstance(value, np.ndarray) else value, 1):
            yield from _vectors(f"{name}({i})", inner, depth + 1)
