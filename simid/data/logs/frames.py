"""A pandas frame, or a dictionary of arrays."""

from collections.abc import Collection, Mapping
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simid.base.errors import InputError
from simid.data.logs.dates import StampReader
from simid.data.logs.numbers import CellError, NumberReader
from simid.data.logs.table import Column, Table, describe
from simid.data.logs.units import is_plain, parse_unit
from simid.model.log_settings import LogSettings


def open_frame(source: Any, settings: LogSettings) -> Table:
    """The columns of a frame, then its index if that is named or holds times."""
    import pandas as pd  # slow to import

    if isinstance(source, Mapping):
        try:
            items = [(key, pd.Series(values)) for key, values in source.items()]
        except (TypeError, ValueError):
            raise InputError("each entry must be a vector; give one for each signal") from None
    elif isinstance(source, pd.DataFrame):
        items = list(source.items())
        index = source.index
        if index.nlevels == 1 and (index.name is not None or index.dtype.kind in "mMf"):
            items.append((index.name or "time", pd.Series(index)))
    else:
        raise InputError(
            f"expected a path, a pandas frame or a dictionary of arrays, but got a "
            f"{type(source).__name__}"
        )
    columns = [_column(key, str(len(series))) for key, series in items]

    def read(numbers: Collection[int], stamps: Collection[int]) -> dict[int, NDArray[Any]]:
        arrays = {}
        for i in (*numbers, *stamps):
            try:
                arrays[i] = _array(items[i][1], settings, is_stamps=i in stamps)
            except CellError as error:
                cell = str(items[i][1].iloc[error.position])[:40]
                where = f"row {error.position + 1}, {describe(columns, i)}"
                raise InputError(f"{where}: {cell!r} {error}") from None
        return arrays

    return Table(columns, read, [])


def _column(key: Any, group: str) -> Column:
    """Two levels of heading are a name and its unit, or else a dotted name."""
    if not isinstance(key, tuple):
        return Column.from_heading(str(key), group)
    levels = [str(level) for level in key if not str(level).startswith("Unnamed:") and level != ""]
    if len(levels) > 1 and (parse_unit(levels[-1]) or is_plain(levels[-1])):
        return Column.from_heading(f"{'.'.join(levels[:-1])} ({levels[-1].strip('[]()')})", group)
    return Column.from_heading(".".join(levels), group)


def _array(series: Any, settings: LogSettings, is_stamps: bool) -> NDArray[Any]:
    kind = series.dtype.kind
    if kind in "biuf":
        return series.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    if is_stamps and kind in "mM":
        return (series - series.min() if kind == "M" else series).to_numpy("timedelta64[ns]")
    cells = [
        "" if blank else cell.isoformat() if isinstance(cell, date) else str(cell)
        for cell, blank in zip(series, series.isna(), strict=True)
    ]
    numbers = NumberReader(settings.decimal)
    pattern = settings.time.format if settings.time else None
    return (StampReader(numbers, pattern) if is_stamps else numbers)(cells)
