"""PX4 ULog files, through pyulog. Each topic has its own time stamps."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simid.base.errors import InputError
from simid.base.extras import import_extra
from simid.data.logs.table import Column, Table


def open_px4(path: Path) -> Table:
    """Each field as "topic.field"; a topic's later instances are "topic_1" and so on."""
    pyulog = import_extra("pyulog", "px4")
    try:
        # pyulog prints its complaints, and raises many kinds of exception for a damaged file.
        with path.open("rb") as file, contextlib.redirect_stdout(io.StringIO()):
            log = pyulog.ULog(file)
    except Exception:
        raise InputError("is damaged or is not a PX4 log; download it again") from None
    columns = []
    arrays = []
    for data in log.data_list:
        topic = f"{data.name}_{data.multi_id}" if data.multi_id else data.name
        for field, values in (*data.data.items(), *_euler_angles(data.data)):
            name = f"{topic}.{field}"
            columns.append(Column(name, name, _unit(field), topic))
            arrays.append(values)
    if not columns:
        raise InputError("holds no logged topics; check that logging had started")
    return Table(
        columns,
        lambda numbers, stamps: {i: arrays[i].astype(np.float64) for i in (*numbers, *stamps)},
        ["parts of the file are damaged and were skipped"] if log.file_corruption else [],
    )


def _unit(field: str) -> str | None:
    """PX4 logs in SI units and radians unless a field's name says otherwise."""
    if field in ("timestamp", "timestamp_sample"):
        return "us"
    return "deg" if field.endswith("_deg") else None


def _euler_angles(fields: Mapping[str, NDArray[Any]]) -> Iterator[tuple[str, NDArray[Any]]]:
    """Roll, pitch and yaw of a topic that holds an attitude only as a quaternion."""
    if "roll" in fields or not all(f"q[{i}]" in fields for i in range(4)):
        return
    w, x, y, z = (fields[f"q[{i}]"].astype(np.float64) for i in range(4))
    yield "roll", np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    yield "pitch", np.arcsin(np.clip(2 * (w * y - z * x), -1, 1))
    yield "yaw", np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
